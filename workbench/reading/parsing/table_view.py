"""The rows of a raw table that are still wanted, and the column that plays each role.

An error names the file, row, column and value. A `row` is a position in the raw table, an `index`
is a position among the rows that are kept, and a row's number is the one in the user's file.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from itertools import filterfalse
from typing import Any, Literal, Self, TypedDict

import numpy as np

from pensopt.core.checks import Mask
from pensopt.core.errors import InputError, ItemError, join_names, show, warn
from pensopt.reading.parsing import vocabulary
from pensopt.reading.parsing.cell_types import is_date_column
from pensopt.reading.parsing.dates import DateOrder
from pensopt.reading.parsing.numbers import possible_marks
from pensopt.reading.parsing.raw_table import RawTable
from pensopt.reading.parsing.schema import Schema
from pensopt.reading.parsing.text import is_sheet_error

LEAVE_OUT = "leave the row out with `where`."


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


class TableView:
    """A raw table seen through a schema and the user's options. `Table` adds typed columns."""

    def __init__(self, raw: RawTable, schema: Schema, options: TableOptions) -> None:
        self.raw, self.schema, self.options = raw, schema, options
        self.name, self.headers = raw.name, raw.headers
        self.where_columns: set[int] = set()  # the columns that `where` names
        self._rows: Sequence[int] | None = None  # None while all are kept
        self._added_roles: set[str] = set()  # roles whose column is not the file's
        self._file_names: tuple[str, ...] = (raw.name,)  # that its errors may begin with
        self._own_width = len(raw.headers) - raw.index_columns
        candidates = schema.assign_roles(raw, self.named_roles)
        self.roles = {role: columns[0] for role, columns in candidates.items()}
        self._rival_columns = {
            role: columns for role, columns in candidates.items() if len(columns) > 1
        }
        if schema.detects_dates and "date" in schema.roles and "date" not in self:
            self._detect_date_column()

    def _detect_date_column(self) -> None:
        """Find the dates by their cells, as publishers often leave them without a known header."""
        if "time" in self.named_roles or not self.headers:
            return
        first = next(filterfalse(self.raw.is_empty, range(len(self.headers))), 0)
        for column in (first, *range(self._own_width, len(self.headers))):
            own_roles = [role for role in self.roles if self.roles[role] == column]
            is_free = own_roles == ["time"] or not (own_roles or "time" in self)
            if is_free and is_date_column(self.raw.columns[column]):
                self.roles["date"] = column
                return

    def view(self, rows: Sequence[int] | None = None, **roles: int) -> Self:
        """The same table with these `rows` of the raw one, and these columns for some `roles`."""
        view = copy(self)
        view._rows = self._rows if rows is None else rows
        view.roles = self.roles | roles
        view._rival_columns = {
            role: columns for role, columns in self._rival_columns.items() if role not in roles
        }
        return view

    # Rows

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def rows(self) -> Sequence[int]:
        """The rows of the raw table that are still kept."""
        return range(len(self.raw.row_numbers)) if self._rows is None else self._rows

    def keep(self, is_wanted: Mask) -> None:
        indexes = np.flatnonzero(is_wanted)
        self._rows = (indexes if self._rows is None else np.array(self._rows)[indexes]).tolist()

    def row_number(self, index: int) -> int:
        return self.raw.row_numbers[index if self._rows is None else self._rows[index]]

    def indexes_after_blanks(self) -> list[int]:
        """The indexes of the rows that follow a blank or left-out row in the file."""
        follows_gap = np.diff(self.raw.row_numbers, prepend=self.raw.row_numbers[0]) > 1
        indexes: list[int] = np.flatnonzero(follows_gap[self._rows or slice(None)]).tolist()
        return indexes

    # Roles and columns

    def __contains__(self, role: str) -> bool:
        return role in self.roles

    @property
    def named_roles(self) -> Mapping[str, str | int]:
        """The roles to which the user gave a column, in `columns`."""
        return self.options.get("columns", {})

    def is_decided(self, role: str) -> bool:
        """Whether the role has a column, and only one."""
        return role in self.roles and role not in self._rival_columns

    def first_role(self, *roles: str) -> str:
        """The first of these roles that is present. One that the user gave goes before others."""
        self.require_role(*roles)
        preferred = [role for role in roles if role in (*self.named_roles, *self._added_roles)]
        return next(role for role in (*preferred, *roles) if role in self.roles)

    def column(self, role: str) -> int:
        """The column of a role. A choice between rivals is asked for only now that it matters."""
        if columns := self._rival_columns.get(role):
            raise InputError(
                f"{self.name} has {len(columns)} columns for {role}: "
                f"{self.raw.show_columns(columns)}. "
                f"Choose one with columns = {{ {role} = {columns[0] + 1} }}."
            )
        self.require_role(role)
        return self.roles[role]

    def full_header(self, role: str) -> str:
        """The header of a role's column, with any header above or below it."""
        return self.raw.full_name(self.column(role))

    def spare_columns(self) -> list[int]:
        """The columns that have no role, in order."""
        return sorted(set(range(len(self.headers))) - set(self.roles.values()))

    def cells(self, role: str) -> Sequence[Any]:
        return self.column_cells(self.column(role))

    def column_cells(self, column: int) -> Sequence[Any]:
        cells = self.raw.columns[column]
        return cells if self._rows is None else [cells[row] for row in self._rows]

    def add_column(self, role: str, cells: Sequence[Any]) -> None:
        """Give a role a cell for each row that is still kept. They take no `scale` or `unit`."""
        if self._rows is not None:
            by_row = dict(zip(self._rows, cells, strict=True))
            cells = [by_row.get(row, "") for row in range(len(self.raw.row_numbers))]
        self.roles[role] = len(self.headers)
        self.headers.append(role)
        self.raw.columns.append(cells)
        self._added_roles.add(role)
        self._rival_columns.pop(role, None)

    def set_constant(self, role: str, value: object) -> None:
        """Give a role one value for all rows, in place of any column."""
        if role in self and not self.raw.is_empty(self.roles[role]):
            column = self.raw.show_columns([self.roles[role]])
            warn(f"{self.name}: {role} = {show(value)} is used in place of {column}.")
        self.add_column(role, [value] * len(self))

    def adopt(self, column: int) -> str:
        """Give a column with no role one, named by its header."""
        role = re.sub(r"\s*\([%‰]\)$", "", self.headers[column]) or f"column {column + 1}"
        if self.roles.setdefault(role, column) != column:
            raise InputError(f"{self.name} has two columns for {role!r}. Rename one of them.")
        return role

    def adopt_other_columns(self, keep_blank: bool = False) -> list[str]:
        """Adopt each spare column of numbers, and with `keep_blank` each empty one too."""
        series, left_out = [], []
        for column in filter(self._may_be_series, self.spare_columns()):
            header = self.headers[column]
            has_figures = any(map(_is_figure, self.raw.columns[column]))
            if has_figures or (keep_blank and header and self.raw.is_empty(column)):
                series.append(column)
            elif header:
                left_out.append(header)
        if left_out:
            warn(f"{self.name}: left out, as it holds no numbers, column {join_names(left_out)}.")
        return [self.adopt(column) for column in series]

    def _may_be_series(self, column: int) -> bool:
        """Whether a column is neither a program's index nor a label that `where` has chosen."""
        is_index = column >= self._own_width or (column == 0 and not self.headers[0])
        is_chosen_by = column in self.where_columns and len(self) > 1
        return not is_index and not (is_chosen_by and len(set(self.column_cells(column))) == 1)

    # Errors

    def require_role(self, *roles: str) -> None:
        """Stop unless one of these roles has a column."""
        if not self.roles.keys().isdisjoint(roles):
            return
        wanted = " or ".join(roles)
        if self.raw.inline and len(self.roles) == len(self.headers):
            raise InputError(f"{self.name} has no {wanted}. Add it.")
        raise InputError(
            f"{self.name} has no column for {wanted}. Its headers are: {self.show_headers()}. "
            f'Name one with columns = {{ {roles[0]} = "header" }}, or give its position.'
        )

    def require_even_rows(self) -> None:
        """Stop at a row that is still wanted, and has its cells under the wrong headers."""
        ragged_rows = self.raw.ragged_rows
        for row in (self._rows or ragged_rows) if ragged_rows else ():
            if row in ragged_rows:
                raise InputError(
                    f"{self.name}, row {self.raw.row_numbers[row]} {ragged_rows[row]}. "
                    "Put quotes around any cell that holds the separator, or set `separator`."
                )

    def require(self, holds: Any, role: str, problem: str) -> None:
        """Stop at the role's cell in the first row for which `holds` is false."""
        if not np.all(holds):
            raise self.error(role, int(np.argmin(holds)), problem)

    def error(self, role: str, index: int, problem: str) -> InputError:
        """The error for one cell. Its `problem` follows the cell's value in the message."""
        cell = self.cells(role)[index]
        place = self.place(self.roles[role], index)
        if is_sheet_error(cell):
            return InputError(f"{place}: {_describe_sheet_error(cell)}")
        value = "the empty cell" if cell in ("", None) else show(cell)
        return InputError(f"{place}: {value} {problem}")

    @contextmanager
    def locate_errors(self, **roles: str) -> Iterator[None]:
        """Trace errors back to this table. `roles` maps a field to the role it was read from."""
        try:
            yield
        except InputError as error:
            if isinstance(error, ItemError):
                role = roles.get(error.field, error.field)
                if role in self.roles and error.index < len(self):
                    raise self.error(role, error.index, error.problem) from None
            if str(error).startswith(self._file_names):
                raise
            raise InputError(f"{self.name}: {error}") from None

    def place(self, column: int, index: int) -> str:
        """The file, row and column of a cell, as a message names them."""
        row = self.raw.added_places.get(self.rows[index])
        row = row or f"{self.name}, row {self.row_number(index)}"
        return f"{row}, column {show(self.raw.full_name(column) or column + 1)}"

    def show_headers(self) -> str:
        """The file's own headers, as a message lists them."""
        added_columns = {self.roles[role] for role in self._added_roles}
        names = map(self.raw.full_name, sorted(set(range(len(self.headers))) - added_columns))
        return join_names(map(show, filter(None, names)), 30) or "none"


def _is_figure(cell: object) -> bool:
    """Whether a cell is a number, or an error where one should be."""
    if isinstance(cell, str):
        return bool(possible_marks(cell)) or is_sheet_error(cell)
    return isinstance(cell, int | float)


def _describe_sheet_error(cell: object) -> str:
    if cell == vocabulary.UNCALCULATED:
        return "the formula has no stored value. Open the workbook in a spreadsheet, and save it."
    return f"the cell holds the error {cell}. Mend it in the spreadsheet, or {LEAVE_OUT}"
