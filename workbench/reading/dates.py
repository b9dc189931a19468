"""Dates as people and spreadsheets spell them."""

import calendar
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Literal, TypeAlias

from pensopt.reading.headers import text_of
from pensopt.reading.numerals import unguarded

DateOrder: TypeAlias = Literal["day-first", "month-first"]

_ENGLISH = "january february march april may june july august september october november december"
_ITALIAN = (
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre"
)
_MONTHS = {
    name[:length]: number
    for names in (_ENGLISH, _ITALIAN)
    for number, name in enumerate(names.split(), 1)
    for length in (3, 4, None)
}
_CLOCK = re.compile(r"[T ,]+\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$", re.I)
_NUMERIC = re.compile(r"(\d{1,2}) ?[-/.] ?(\d{1,2}) ?[-/.] ?(\d{4}|\d\d)", re.ASCII)
_QUARTER = re.compile(r"(\d{4})[ -]?[QT]([1-4])|[QT]([1-4])[ /-]?(\d{4})", re.ASCII | re.I)
_YEAR_DOT_MONTH = re.compile(r"((?:1[6-9]|2[0-3])\d\d)[.,](0[1-9]|1[0-2]?)", re.ASCII)
_SERIAL_ZERO = date(1899, 12, 30)


def _bare(text: str) -> str:
    return _CLOCK.sub("", unguarded(text[:60])).strip()


def evident_order(cells: Iterable[object]) -> DateOrder | None:
    """The order shown by the first date with a part above 12."""
    for cell in cells:
        parts = isinstance(cell, str) and _NUMERIC.fullmatch(_bare(cell))
        if parts and (int(parts[1]) > 12) != (int(parts[2]) > 12):
            return "day-first" if int(parts[1]) > 12 else "month-first"
    return None


def with_months_spelt(cells: Sequence[object]) -> Sequence[object]:
    """A column like 1871.01 to 1871.12 as months, where 1871.1 is October. Others stay as they are.

    Only the whole column tells these from fractions of a year.
    """
    found = []
    for cell in cells:
        parts = _YEAR_DOT_MONTH.fullmatch(str(cell))
        if parts is None and re.fullmatch(r"[\d.,]+", str(cell)):
            return cells
        found.append(parts)
    if not any(parts and len(parts[2]) == 2 for parts in found):
        return cells
    return [f"{p[1]}-{p[2]:0<2}" if p else cell for p, cell in zip(found, cells, strict=True)]


def month_of_year(cell: object) -> int | None:
    """1 to 12, for a month of no year: `10`, `M10`, `Oct` or `ottobre`."""
    text = text_of(cell).strip(" .").casefold()
    if parts := re.fullmatch(r"m?(0?[1-9]|1[0-2])", text):
        return int(parts[1])
    return _MONTHS.get(text)


def periods_a_year(cell: object) -> int:
    """1 for a year such as `2023`, 4 for a quarter, and 12 for anything finer."""
    text = _bare(text_of(cell))
    return 1 if re.fullmatch(r"[12]\d{3}", text) else 4 if _QUARTER.fullmatch(text) else 12


def parse_date(cell: object, order: DateOrder, earliest_year: int) -> date | None:
    """A two-digit year falls in the century from `earliest_year`. A month or a quarter alone
    is its last day."""
    if isinstance(cell, date):
        return cell.date() if isinstance(cell, datetime) else cell
    if isinstance(cell, str) and len(cell) == 10 and cell[4] == cell[7] == "-":
        with suppress(ValueError):  # the quick way for the usual spelling
            return day if 1700 <= (day := date.fromisoformat(cell)).year <= 2400 else None
    text = _bare(cell if isinstance(cell, str) else text_of(cell))
    if re.fullmatch(r"[1-9]\d{4}", text, re.ASCII):  # a spreadsheet's day number
        return _SERIAL_ZERO + timedelta(int(text))
    if fields := _fields(text, order):
        year, month, number = fields
        if year < 100:
            year = earliest_year + (year - earliest_year) % 100
        if 1700 <= year <= 2400:
            with suppress(ValueError):
                return date(
                    year, month, calendar.monthrange(year, month)[1] if number < 0 else number
                )
    return None


def _fields(text: str, order: DateOrder) -> tuple[int, int, int] | None:
    """Year, month and day; the day is -1 where none is given."""
    if parts := _NUMERIC.fullmatch(text):
        first, second, year = map(int, parts.groups())
        return (year, second, first) if order == "day-first" else (year, first, second)
    for pattern in (
        r"(\d{4})(\d\d)(\d\d)?",
        r"(\d{4})[-/M](\d\d?)()",
        r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)",
    ):
        if parts := re.fullmatch(pattern, text, re.ASCII):
            return int(parts[1]), int(parts[2]), int(parts[3] or -1)
    if parts := re.fullmatch(r"(\d\d?)[-/](\d{4})", text, re.ASCII):
        return int(parts[2]), int(parts[1]), -1
    if parts := _QUARTER.fullmatch(text):
        return int(parts[1] or parts[4]), 3 * int(parts[2] or parts[3]), -1
    months = [_MONTHS[word] for word in re.findall("[a-z]+", text.casefold()) if word in _MONTHS]
    numbers = re.findall("[0-9]+", text)
    if not months:
        return None
    if len(numbers) == 2:
        day, year = map(int, numbers[::-1] if len(numbers[0]) == 4 else numbers)
        return year, months[-1], day
    return (int(numbers[0]), months[-1], -1) if list(map(len, numbers)) == [4] else None
