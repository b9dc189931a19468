"""A table's columns as checked values. An error names the file, row, column and value."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from functools import cached_property
from typing import Any, Literal, TypedDict

import numpy as np

from pensopt.core.checks import Array, Mask
from pensopt.core.errors import InputError, ItemError, listed, show, warn
from pensopt.reading.dates import DateOrder, evident_order, parse_date
from pensopt.reading.layout import Cells, Layout, is_datum, text_of
from pensopt.reading.numerals import (
    evident_mark,
    is_blank,
    parse_number,
    parse_tenor,
    possible_marks,
    unguarded,
)

UNITS = {"decimal": 1.0, "percent": 100.0, "per-thousand": 1000.0, "basis-points": 10_000.0}
_HEADER_UNITS = {
    "percent": r"%|\bper ?cent(o|age|uale)?\b|\bpct\b",
    "per-thousand": r"‰|per (mille|thousand|1[.,]?000)",
    "basis-points": r"\bbps?\b|basis points",
}
_EVIDENCE_ROWS = 2000


class TableOptions(TypedDict, total=False):
    sheet: str | int
    columns: Mapping[str, str | int]  # role = header text, or position counted from 1
    where: Mapping[str, Any]
    scale: float | Mapping[str, float]
    unit: Literal["decimal", "percent", "per-thousand", "basis-points"]
    decimal: Literal[".", ","]
    date_order: DateOrder
    encoding: str
    separator: str


class Table:
    """`usual_order` settles dates when neither the options nor the file do."""

    def __init__(
        self, cells: Cells, layout: Layout, options: TableOptions, usual_order: DateOrder | None
    ) -> None:
        self.name, self.headers, self.options = cells.name, cells.headers, options
        self.roles = layout.assign(cells.name, cells.headers, options.get("columns", {}))
        self._cells, self._layout, self._usual_order = cells, layout, usual_order
        self._rows: Sequence[int] | None = None  # after `keep`

    def __len__(self) -> int:
        return len(self._cells.numbers if self._rows is None else self._rows)

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    @property
    def inline(self) -> bool:
        return self._cells.inline

    def keep(self, chosen: Mask) -> None:
        rows = np.flatnonzero(chosen)
        self._rows = (rows if self._rows is None else np.array(self._rows)[rows]).tolist()

    def adopt(self, column: int) -> str:
        """Give a column with no role one, named by its header."""
        role = re.sub(r"\s*\([%‰]\)$", "", self.headers[column]) or f"column {column + 1}"
        if self.roles.setdefault(role, column) != column:
            raise InputError(f"{self.name} has two columns for {role!r}. Rename one of them.")
        return role

    def others(self) -> list[str]:
        """Every column of numbers that has no role, adopted. A first one with no header is an
        index that a program added."""
        spare = [
            at
            for at, name in enumerate(self.headers)
            if at not in self.roles.values() and (name or at)
        ]
        numeric = [at for at in spare if any(map(is_datum, self._cells.columns[at]))]
        if wordy := [self.headers[at] for at in spare if at not in numeric and self.headers[at]]:
            warn(f"{self.name}: left out, as it holds no numbers, column {listed(wordy)}.")
        return [self.adopt(at) for at in numeric]

    def first_of(self, *roles: str) -> str:
        """The first of these roles that is present. One named in `columns` goes before others."""
        named = [role for role in roles if role in self.options.get("columns", {})]
        for role in (*named, *roles):
            if role in self.roles:
                return role
        wanted = " or ".join(roles)
        if self.inline:
            raise InputError(f"{self.name} has no {wanted}. Add it.")
        raise InputError(
            f"{self.name} has no column for {wanted}. Its headers are: "
            f"{listed((show(header) for header in self.headers if header), 15) or 'none'}. "
            f'Name one with columns = {{ {roles[0]} = "header" }}, or give its position.'
        )

    def cells(self, role: str) -> Sequence[Any]:
        column = self._cells.columns[self.roles[self.first_of(role)]]
        return column if self._rows is None else [column[row] for row in self._rows]

    def row_number(self, index: int) -> int:
        return self._cells.numbers[index if self._rows is None else self._rows[index]]

    def error(self, role: str, index: int, problem: str) -> InputError:
        row = self.row_number(index)
        header, cell = self.headers[self.roles[role]], self.cells(role)[index]
        column = show(header) if header else self.roles[role] + 1
        value = "the empty cell" if cell == "" else show(cell)
        return InputError(f"{self.name}, row {row}, column {column}: {value} {problem}")

    def require(self, holds: Any, role: str, problem: str) -> None:
        if not np.all(holds):
            raise self.error(role, int(np.argmin(holds)), problem)

    @contextmanager
    def blame(self, **roles: str) -> Iterator[None]:
        """Trace errors back to this table. `roles` maps a field to the role it was read from."""
        try:
            yield
        except InputError as error:
            if isinstance(error, ItemError):
                role = roles.get(error.field, error.field)
                if role in self.roles and error.index < len(self):
                    raise self.error(role, error.index, error.problem) from None
            if str(error).startswith(self.name):
                raise
            raise InputError(f"{self.name}: {error}") from None

    def text(self, role: str, blank: str | None = None) -> list[str]:
        names = ["" if c is None or c != c else unguarded(text_of(c)) for c in self.cells(role)]
        if blank is None:
            self.require([bool(name) for name in names], role, "is not a name. Fill it in.")
        return [name or blank or "" for name in names]

    def numbers(self, role: str, blank: float | None = None, *, per_100: bool = False) -> Array:
        """`blank` stands for an empty cell. `5%` is 0.05, or 5 in a column that is `per_100`."""
        values, percent = self._parse(role, blank)
        if not per_100:
            values[percent] /= 100
        return values * (self.scale(role) or 1)

    def scale(self, role: str) -> float | None:
        """The factor set for a role. A column that the user named counts as a scaled one."""
        scale, layout = self.options.get("scale"), self._layout
        adopted = role not in layout.roles and not role.startswith("where ")
        if isinstance(scale, Mapping):
            return scale.get(role, scale.get(layout.scaled[0]) if adopted else None)
        return scale if adopted or role in layout.scaled else None

    def rates(self, role: str, blank: float | None = None, *, plausible: float = 0.25) -> Array:
        """As decimals. A bare number above `plausible` may be in percent, so it needs a unit."""
        values, percent = self._parse(role, blank)
        header = self.headers[self.roles[role]].casefold()
        hinted = next((u for u, hint in _HEADER_UNITS.items() if re.search(hint, header)), None)
        unit, scale = self.options.get("unit"), self.scale(role)
        if unit is None and scale is None:
            bare = abs(np.where(percent | np.isnan(values), 0, values))
            doubt = 'Set unit = "percent", "per-thousand" or "decimal".'
            if hinted is None:
                self.require(bare <= plausible, role, f"is too large for a decimal rate. {doubt}")
            elif hinted == "percent" and self._cells.separator is None and 0 < bare.max() <= 0.25:
                # A spreadsheet shows 0.04 as 4%, and 4 as 4: its header fits both.
                self.require(bare == 0, role, f"may or may not be in percent. {doubt}")
        divisor = UNITS[unit or (hinted if scale is None else None) or "decimal"]
        return np.where(percent, values / 100, values / divisor * (scale or 1))

    def years(self, role: str, spelling: Callable[[str], float | None] = parse_tenor) -> Array:
        """Numbers of years, or tenors such as `6M`."""
        return self._parse(role, None, spelling)[0] * (self.scale(role) or 1)

    def holds_dates(self, role: str) -> bool:
        """Whether a column that may hold dates or years holds dates."""
        sample = [cell for cell in self.cells(role)[:20] if not is_blank(cell)]
        orders: tuple[DateOrder, ...] = ("day-first", "month-first")
        dated = sum(any(parse_date(cell, order, 1950) for order in orders) for cell in sample)
        return 2 * dated >= max(len(sample), 1)

    def dates(self, role: str, earliest_year: int | None = None) -> list[date]:
        found = self.optional_dates(role, earliest_year)
        self.require([day is not None for day in found], role, "is not a date. Fill it in.")
        return [day for day in found if day is not None]

    def optional_dates(self, role: str, earliest_year: int | None = None) -> list[date | None]:
        """Two-digit years count from `earliest_year`; by default they lie in the past."""
        cells, earliest = self.cells(role), earliest_year or date.today().year - 98
        whole = self._cells.columns[self.roles[role]]
        order = self.options.get("date_order") or evident_order(whole) or self._file_order
        found = [parse_date(cell, order or "day-first", earliest) for cell in cells]
        read = [day is not None or is_blank(cell) for day, cell in zip(found, cells, strict=True)]
        self.require(read, role, f"is not a {order or 'valid'} date. Write it like 2031-12-25.")
        if order is None:
            other = [parse_date(cell, "month-first", earliest) for cell in cells]
            doubt = 'could be either way round. Set date_order = "day-first" or "month-first".'
            self.require(np.equal(np.array(found), np.array(other)), role, doubt)
        return found

    @cached_property
    def _file_order(self) -> DateOrder | None:
        shown = {evident_order(column[:_EVIDENCE_ROWS]) for column in self._cells.columns} - {None}
        return shown.pop() if len(shown) == 1 else self._usual_order

    @cached_property
    def _file_mark(self) -> str | None:
        shown = {evident_mark(column[:_EVIDENCE_ROWS]) for column in self._cells.columns} - {None}
        return shown.pop() if len(shown) == 1 else None

    def _mark(self, role: str) -> str:
        """The decimal mark: as set, as the column shows, or as the rest of the file shows."""
        if mark := self.options.get("decimal") or evident_mark(
            self._cells.columns[self.roles[role]]
        ):
            return mark
        # Where commas separate the cells, a point can only be a decimal point.
        doubtful = "," if self._cells.separator == "," or self.inline else ".,"
        for index, cell in enumerate(self.cells(role)):
            marked = isinstance(cell, str) and (doubtful[0] in cell or doubtful[-1] in cell)
            if marked and len(possible_marks(cell)) == 2:
                if self._file_mark:
                    return self._file_mark
                doubt = 'could have decimals or thousands. Set decimal = "." or ",".'
                raise self.error(role, index, doubt)
        return "."

    def _parse(
        self, role: str, blank: float | None, special: Callable[[str], float | None] | None = None
    ) -> tuple[Array, Mask]:
        cells, mark = self.cells(role), self._mark(role)
        percent = np.zeros(len(cells), dtype=bool)
        if mark == "." and (plain := _plain_numbers(cells)) is not None:
            return plain, percent
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            found: tuple[float, bool] | None = None
            if isinstance(cell, str):
                years = special(cell) if special else None
                found = parse_number(cell, mark) if years is None else (years, False)
            elif isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) < 1e308:
                found = cell, False
            if blank is not None and is_blank(cell):
                found = blank, False
            elif found is None or not np.isfinite(float(found[0])):
                raise self.error(role, index, _not_a_number(cell, mark))
            values[index], percent[index] = found
        return values, percent


def _plain_numbers(cells: Sequence[Any]) -> Array | None:
    """The quick way, for a column with nothing special in it."""
    kinds = set(map(type, cells))
    if kinds <= {int, float} or (kinds == {str} and "_" not in "".join(cells)):
        with suppress(ValueError, OverflowError):
            values = np.fromiter(map(float, cells), float, len(cells))
            return values if np.isfinite(values).all() else None
    return None


def _not_a_number(cell: object, mark: str) -> str:
    if is_blank(cell):
        return "is not a number. Fill it in, or leave the row out."
    if isinstance(cell, str) and possible_marks(cell):
        return f"does not fit the column's decimal mark {mark!r}. Use one mark throughout."
    return "is not a number. Correct it, or leave the row out."
