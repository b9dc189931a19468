"""A table's columns as text, numbers, rates, times or dates, in the units that head them."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from pensopt.core.checks import Array, Mask
from pensopt.reading.parsing import headings, vocabulary
from pensopt.reading.parsing.dates import (
    DateOrder,
    are_split_years,
    evident_order,
    is_date,
    is_day_number,
    may_be_either_order,
    parse_date,
    spell_out_periods,
)
from pensopt.reading.parsing.numbers import evident_mark, parse_number, parse_tenor, possible_marks
from pensopt.reading.parsing.raw_table import RawTable
from pensopt.reading.parsing.schema import Quantity, Schema
from pensopt.reading.parsing.table_view import LEAVE_OUT, TableOptions, TableView
from pensopt.reading.parsing.text import fold, is_blank, is_sheet_error, strip_guard, text_of
from pensopt.reading.parsing.units import rate_divisor, time_units_per_year

_NOT_AVAILABLE = ("#N/A", "#N/D")
_PERCENT_IN_DOUBT = (
    'may or may not be in percent. Set unit = "decimal" if the sheet shows it with a % sign, and '
    'else unit = "percent".'
)
FILTER_PREFIX = "where "  # of a role that only chooses rows, and so takes no `scale`
_EVIDENCE_ROWS = 2000
_FROM_1900_TO_1904 = timedelta(1462)


class Table(TableView):
    """What a reader gets: a view whose columns it asks for by role, each as one type.

    `usual_order` settles dates when neither the options nor the file do.
    """

    def __init__(
        self, raw: RawTable, schema: Schema, options: TableOptions, usual_order: DateOrder | None
    ) -> None:
        super().__init__(raw, schema, options)
        self._usual_order = usual_order

    def raw_text(self, role: str) -> list[str]:
        """A role's cells as text, none of which is refused."""
        cells = self.cells(role)
        text = _column_text(cells)
        if text is not None and text.isascii() and "'" not in text and '="' not in text:
            return list(cells)
        return [
            "" if cell is None or cell != cell else strip_guard(text_of(cell)) for cell in cells
        ]

    def text(self, role: str, blank: str | None = None) -> list[str]:
        """A role's cells as names. `blank` stands for an empty one, which is otherwise refused."""
        names = self.raw_text(role)
        unusable = vocabulary.BROKEN | ({""} if blank is None else set())
        if not unusable.isdisjoint(names):
            problem = "is not a name. Fill it in, or name another column in `columns`."
            self.require([name not in unusable for name in names], role, problem)
        return [name or blank or "" for name in names]

    def numbers_or_nan(self, role: str) -> Array:
        """A role's numbers as written, and NaN for any text. In a freeform table `5%` is 0.05."""
        values, percent = self._parse(role, np.nan, lenient=True)
        return np.where(percent, values / 100, values) if self.schema.is_freeform else values

    def numbers(self, role: str, blank: float | None = None, *, per_100: bool = False) -> Array:
        """A role's numbers, times their `scale` or the periods in a year that head them.

        `blank` stands for an empty cell. `5%` is 0.05, or 5 in a column that is `per_100`.
        """
        values, percent = self._parse(role, blank)
        scale, column = self.scale(role), self.roles[role]
        if not per_100:
            values[percent] /= 100
        elif scale is None and column in self.raw.percent_formats:
            values[self._format_divisors(role) == 1] *= 100
        quantity = self.schema.quantities.get(role)
        return values * headings.amount_factor(self.raw, column, role, quantity, scale)

    def _format_divisors(self, role: str) -> Array:
        """What makes a decimal of each cell that a workbook shows with a % sign, and else 0."""
        formats, numbers = self.raw.percent_formats.get(self.roles[role]), self.raw.row_numbers
        if not formats:
            return np.zeros(len(self))
        divisors = np.array([formats.get(numbers[row], 0.0) for row in self.rows])
        return np.where([isinstance(cell, str) for cell in self.cells(role)], 0.0, divisors)

    def scale(self, role: str) -> float | None:
        """The factor set for a role. A column that the user named counts as a scaled one."""
        if role in self._added_roles:
            return 1.0
        scale, schema = self.options.get("scale"), self.schema
        is_adopted = role not in schema.roles and not role.startswith(FILTER_PREFIX)
        if isinstance(scale, Mapping):
            return scale.get(role, scale.get(schema.scaled[0]) if is_adopted else None)
        return scale if is_adopted or role in schema.scaled else None

    def rates(
        self,
        role: str,
        blank: float | None = None,
        *,
        plausible: float = headings.USUAL_RATE,
        hint: str = "",
    ) -> Array:
        """A role's rates as decimals.

        A bare number above `plausible` may be in percent, so it needs a unit. `hint` is another
        remedy for such a number.
        """
        values, percent = self._parse(role, blank)
        column, formats = self.roles[role], self._format_divisors(role)
        unit = None if role in self._added_roles else self.options.get("unit")
        scale = self.scale(role)
        if role in self.schema.roles:
            headings.warn_of_short_period(self.raw, column)
        divisor = vocabulary.RATE_UNITS[unit] if unit else 1
        if unit is None and scale is None:
            is_settled = percent | np.isnan(values) | (formats > 0)
            bare: Array = np.where(is_settled, 0, abs(values))
            divisor = self._stated_divisor(role, bare, plausible, hint) if bare.any() else 1
        # A `scale` is for the figures as they are stored, whatever their format.
        divisors = np.where(formats > 0, formats if scale is None else 1, divisor)
        return np.where(percent, values / 100, values / divisors * (scale or 1))

    def _stated_divisor(self, role: str, bare: Array, plausible: float, hint: str) -> float:
        """The unit that the header or the title gives to the sizes of the `bare` figures."""
        column = self.roles[role]
        divisor = rate_divisor(self.raw.full_name(column))
        if divisor == 100 and self.raw.separator is None and bare.max() <= headings.USUAL_RATE:
            # A spreadsheet shows 0.04 as 4%, and 4 as 4: its header fits both.
            self.require(bare == 0, role, _PERCENT_IN_DOUBT)
        if divisor := divisor or self._title_divisor:
            if role not in self.schema.roles:
                headings.warn_of_unlikely_unit(self.raw, column, bare[bare > 0], divisor)
            return divisor
        doubt = 'Set unit = "percent", "per-thousand", "basis-points" or "decimal".'
        problem = f"is too large for a decimal rate. {doubt} {hint}".strip()
        self.require(bare <= plausible, role, problem)
        return 1

    @cached_property
    def _title_divisor(self) -> float | None:
        return headings.divisor_under_titles(self.raw)

    def returns(
        self,
        role: str,
        blank: float | None = None,
        *,
        plausible: float = np.inf,
        is_return: bool = True,
    ) -> Array:
        """Simple returns as decimals, also where the header says that they are log returns.

        Unless it `is_return` for certain, a series such as `log GDP` may be no return at all.
        """
        values = self.rates(role, blank, plausible=plausible)
        is_log = headings.holds_log_returns(self.raw, self.roles[role], is_return)
        return np.expm1(values) if is_log else values

    def years(
        self,
        role: str,
        spelling: Callable[[str], float | None] = parse_tenor,
        blank: float | None = None,
    ) -> Array:
        """A role's times in years: numbers in the header's unit of time, or tenors such as `6M`."""
        values, is_spelt = self._parse(role, blank, spelling)
        if (scale := self.scale(role)) is not None:
            return values * scale
        sizes: Any = self._time_units_per_year(role) or 1
        if re.search(vocabulary.WORKING_DAYS, self.headers[self.roles[role]], re.I):
            self.raw.warn_of_column(
                self.roles[role],
                f"is read with 365 days to a year. For 252, set scale = {{ {role} = {1 / 252:.10f} "
                "}.",
            )
        is_span = self.schema.quantities.get(role) is Quantity.SPAN
        for column in self.raw.columns_headed(vocabulary.TIME_UNIT) if is_span else ():
            units = [vocabulary.PER_YEAR.get(fold(cell)) for cell in self.column_cells(column)]
            sizes = sizes if None in units else np.array(units)
        return np.where(is_spelt, values, values / sizes)

    def _time_units_per_year(self, role: str) -> float | None:
        return time_units_per_year(self.full_header(role))

    def holds_dates(self, role: str) -> bool:
        """Whether a column that may hold dates or years holds dates."""
        filled_cells = (cell for cell in spell_out_periods(self.cells(role)) if not is_blank(cell))
        sample = list(islice(filled_cells, 20))
        if self._time_units_per_year(role) == vocabulary.PER_YEAR["days"]:
            # Whole numbers then count days, and are not a spreadsheet's dates.
            sample = [cell for cell in sample if not text_of(cell).isdecimal()]
        date_count = sum(map(is_date, sample))
        return 2 * date_count >= max(len(sample), 1)

    def dates(
        self, role: str, earliest_year: int | None = None, *, periods: bool = True
    ) -> list[date]:
        """A role's dates, as `optional_dates` reads them, with no blank."""
        days = self.optional_dates(role, earliest_year, periods=periods)
        self.require(
            [day is not None for day in days], role, f"is not a date. Fill it in, or {LEAVE_OUT}"
        )
        return [day for day in days if day is not None]

    def optional_dates(
        self,
        role: str,
        earliest_year: int | None = None,
        *,
        lenient: bool = False,
        periods: bool = True,
    ) -> list[date | None]:
        """A role's dates, with None for a blank, and if `lenient` for any other text.

        Two-digit years count from `earliest_year`; by default they lie in the past. With `periods`,
        a column such as 19951, 19952 holds quarters, and not a spreadsheet's days of 1954.
        """
        cells = spell_out_periods(self.cells(role)) if periods else self.cells(role)
        if are_split_years(cells) and not lenient:
            problem = "is a financial year, which names no day. Give dates, or calendar years."
            raise self.error(role, 0, problem)
        earliest = earliest_year or date.today().year - 98
        all_cells = self.raw.columns[self.roles[role]]
        order = self.options.get("date_order") or evident_order(all_cells) or self._file_order
        days = [parse_date(cell, order or "day-first", earliest) for cell in cells]
        if None in days and not lenient:
            blank = [is_blank(cell) and not is_sheet_error(cell) for cell in cells]
            is_read = [day is not None or empty for day, empty in zip(days, blank, strict=True)]
            problem = f"is not a {order or 'valid'} date. Write it like 2031-12-25, or {LEAVE_OUT}"
            self.require(is_read, role, problem)
        if order is None and any(map(may_be_either_order, cells)):
            month_first = [parse_date(cell, "month-first", earliest) for cell in cells]
            doubt = 'could be either way round. Set date_order = "day-first" or "month-first".'
            self.require(np.equal(np.array(days), np.array(month_first)), role, doubt)
        if self.raw.counts_from_1904:
            pairs = zip(days, cells, strict=True)
            return [
                day + _FROM_1900_TO_1904 if day and is_day_number(cell) else day
                for day, cell in pairs
            ]
        return days

    @cached_property
    def _file_order(self) -> DateOrder | None:
        orders = {evident_order(column[:_EVIDENCE_ROWS]) for column in self.raw.columns} - {None}
        return orders.pop() if len(orders) == 1 else self._usual_order

    @cached_property
    def _file_mark(self) -> str | None:
        marks = {evident_mark(column[:_EVIDENCE_ROWS]) for column in self.raw.columns} - {None}
        return marks.pop() if len(marks) == 1 else None

    def _decimal_mark(self, role: str) -> str:
        """The decimal mark: as set, as the column shows, or as the rest of the file shows."""
        all_cells = self.raw.columns[self.roles[role]]
        text = _column_text(all_cells)
        if text is not None and "." not in text and "," not in text:
            return "."
        if mark := self.options.get("decimal") or evident_mark(all_cells):
            return mark
        # Where commas separate the cells, a point can only be a decimal point.
        doubtful_marks = "," if self.raw.separator == "," or self.raw.inline else ".,"
        for index, cell in enumerate(self.cells(role)):
            has_mark = isinstance(cell, str) and (
                doubtful_marks[0] in cell or doubtful_marks[-1] in cell
            )
            if has_mark and len(possible_marks(cell)) == 2:
                if self._file_mark:
                    return self._file_mark
                doubt = 'could have decimals or thousands. Set decimal = "." or ",".'
                raise self.error(role, index, doubt)
        return "."

    def _parse(
        self,
        role: str,
        blank: float | None,
        spelling: Callable[[str], float | None] | None = None,
        lenient: bool = False,
    ) -> tuple[Array, Mask]:
        """The values, and which of them had their own unit: a % sign, or one by `spelling`."""
        cells, mark = self.cells(role), self._decimal_mark(role)
        percent = np.zeros(len(cells), dtype=bool)
        if mark == "." and (plain := _plain_numbers(cells)) is not None:
            return plain, percent
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            parsed: tuple[float, bool] | None = None
            if isinstance(cell, str):
                years = spelling(cell) if spelling else None
                parsed = parse_number(cell, mark) if years is None else (years, True)
            elif isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) < 1e308:
                parsed = cell, False
            # An error may stand for a missing figure, but never for a default such as no limit.
            if blank is not None and (
                np.isnan(blank) and cell in _NOT_AVAILABLE
                if is_sheet_error(cell)
                else is_blank(cell)
            ):
                parsed = blank, False
            elif lenient and parsed is None:
                parsed = np.nan, False
            elif parsed is None or not np.isfinite(float(parsed[0])):
                raise self.error(role, index, _describe_non_number(cell, mark))
            values[index], percent[index] = parsed
        return values, percent


def _column_text(cells: Sequence[Any]) -> str | None:
    """All of a column's text, to search at once; None unless every cell is text."""
    try:
        return "".join(cells)
    except TypeError:
        return None


def _plain_numbers(cells: Sequence[Any]) -> Array | None:
    """A column's numbers by the quick way, or None if any cell is special."""
    text = _column_text(cells)
    if set(map(type, cells)) <= {int, float} if text is None else "_" not in text:
        with suppress(ValueError, OverflowError):
            values = np.fromiter(map(float, cells), float, len(cells))
            return values if np.isfinite(values).all() else None
    return None


def _describe_non_number(cell: object, mark: str) -> str:
    if is_blank(cell):
        return f"is not a number. Fill it in, or {LEAVE_OUT}"
    if isinstance(cell, str) and possible_marks(cell):
        return f"does not fit the column's decimal mark {mark!r}. Use one mark throughout."
    return f"is not a number. Correct it, or {LEAVE_OUT}"
