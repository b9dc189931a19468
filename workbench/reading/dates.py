"""Dates as people and spreadsheets spell them."""

import calendar
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import Literal, TypeAlias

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


def parse_date(cell: object, order: DateOrder, earliest_year: int) -> date | None:
    """A two-digit year falls in the century from `earliest_year`. A month alone is its last day."""
    if isinstance(cell, date):
        return cell.date() if isinstance(cell, datetime) else cell
    text = _bare(f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell))
    if re.fullmatch(r"[1-9]\d{4}", text, re.ASCII):  # a spreadsheet's day number
        return _SERIAL_ZERO + timedelta(int(text))
    if fields := _fields(text, order):
        year, month, day = fields
        if year < 100:
            year = earliest_year + (year - earliest_year) % 100
        if 1700 <= year <= 2400:
            with suppress(ValueError):
                return date(year, month, calendar.monthrange(year, month)[1] if day < 0 else day)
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
    months = [_MONTHS[word] for word in re.findall("[a-z]+", text.casefold()) if word in _MONTHS]
    numbers = re.findall("[0-9]+", text)
    if not months:
        return None
    if len(numbers) == 2:
        day, year = map(int, numbers[::-1] if len(numbers[0]) == 4 else numbers)
        return year, months[-1], day
    return (int(numbers[0]), months[-1], -1) if list(map(len, numbers)) == [4] else None
