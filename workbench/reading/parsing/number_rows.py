"""A file or a sheet as rows of numbers, for matrices that have no headers to go by.

Such a file may hold many millions of cells. So text is split a piece at a time, and only the cells
that are no numbers are kept as they were written.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple, TypedDict

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, join_names, show
from pensopt.reading.parsing import vocabulary
from pensopt.reading.parsing.encoding import File
from pensopt.reading.parsing.excel import sheet_grids
from pensopt.reading.parsing.grid import Grid, Row, text_grid
from pensopt.reading.parsing.numbers import evident_mark, parse_number, possible_marks
from pensopt.reading.parsing.text import is_blank, is_sheet_error, text_of

_PIECE = 2_000_000  # characters
_EVIDENCE_ROWS = 200


class TextOptions(TypedDict):
    """The options of `read_table` that say how text spells numbers. None leaves one to be found."""

    decimal: str | None
    encoding: str | None
    separator: str | None


class NumberRow(NamedTuple):
    """One row, without the blank cells at its end."""

    number: int  # in the file
    values: Array  # NaN where there is no number
    texts: dict[int, str]  # those cells, by column from 0
    divisors: dict[int, float]  # what makes a decimal of each cell that shows a % sign


@dataclass(frozen=True, eq=False)
class NumberRows:
    """Some rows of the file or sheet that messages call `name`, from the column `first` on."""

    name: str
    rows: Sequence[NumberRow]
    first: int = 0

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: slice) -> "NumberRows":
        return replace(self, rows=self.rows[rows])

    def error(self, row: int, column: int, problem: str) -> InputError:
        """An error in the cell at this position, with its place in the file and what it holds."""
        line, column = self.rows[row], self.first + column
        cell = line.texts.get(column, line.values[column])
        return InputError(
            f"{self.name}, row {line.number}, column {column + 1}: {show(cell)} {problem}"
        )

    def matrix(self, divisor: float = 1.0) -> Array:
        """The numbers over the `divisor` of their unit. The rows must be full, and equally long."""
        widths = np.array([len(row.values) for row in self.rows])
        usual = int(np.argmax(np.bincount(widths)))
        for position, row in enumerate(self.rows):
            if columns := [column for column in row.texts if column >= self.first]:
                raise self.error(position, columns[0] - self.first, "is not a number. Correct it.")
            if len(row.values) != usual:
                raise InputError(
                    f"{self.name}, row {row.number} has {len(row.values):,} columns, where row "
                    f"{self.rows[np.argmax(widths == usual)].number} has {usual:,}. Give every row "
                    "the same length."
                )
        values = np.array([row.values for row in self.rows]) / divisor
        for position, row in enumerate(self.rows):
            for column, own in row.divisors.items():
                values[position, column] = row.values[column] / own
        return np.asarray(values[:, self.first :])


def is_workbook(file: File) -> bool:
    return file.content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_number_rows(file: File, sheet: str | int | None, options: TextOptions) -> NumberRows:
    """The rows of a text `file`, or of a workbook's `sheet`, which may be None if it has one."""
    grids = _grids(file, sheet, options)
    if (first := next(grids, None)) is None:
        place = file.name if sheet is None else f"{file.name}, sheet {sheet}"
        raise InputError(f"{place} is empty. Give it a row of numbers for each path.")
    mark = options["decimal"] or _decimal_mark(first)
    rows = [row for grid in chain([first], grids) for row in _parse_grid(grid, mark)]
    return NumberRows(first.name, rows)


def _grids(file: File, sheet: str | int | None, options: TextOptions) -> Iterator[Grid]:
    for start, kind in vocabulary.OTHER_FORMATS.items():
        if file.content.startswith(start):
            raise InputError(f"{file.name} is {kind}. Give a CSV file or a workbook.")
    if not is_workbook(file):
        if sheet is not None:
            raise InputError(f"{file.name} is no workbook, so it has no sheet {show(sheet)}.")
        return _text_grids(file.name, file.text(options["encoding"]), options["separator"])
    grids = [grid for grid in sheet_grids(file, sheet) if grid.rows]
    if len(grids) > 1:
        names = join_names(grid.name.rpartition(", sheet ")[2] for grid in grids)
        raise InputError(
            f"{file.name} has the sheets {names}. Give it as `file`, and name a sheet in `series`."
        )
    return iter(grids)


def _text_grids(name: str, text: str, separator: str | None) -> Iterator[Grid]:
    start = lines = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        grid = text_grid(name, text[start:end], separator)
        if grid.rows:
            yield replace(grid, row_numbers=[lines + number for number in grid.row_numbers])
            separator = grid.separator
        start, lines = end, lines + text.count("\n", start, end)


def _decimal_mark(grid: Grid) -> str:
    cells = list(chain.from_iterable(grid.rows[:_EVIDENCE_ROWS]))
    if mark := evident_mark(cells):
        return mark
    for cell in cells:
        if isinstance(cell, str) and "," in cell and len(possible_marks(cell)) == 2:
            raise InputError(
                f'{grid.name}: {show(cell)} could have decimals or thousands. Set decimal = "." '
                'or ",".'
            )
    return "."


def _parse_grid(grid: Grid, mark: str) -> Iterator[NumberRow]:
    formats: dict[int, dict[int, float]] = {}
    for column, divisors in grid.percent_formats.items():
        for number, divisor in divisors.items():
            formats.setdefault(number, {})[column] = divisor
    for number, cells in zip(grid.row_numbers, grid.rows, strict=True):
        values = None if number in formats else _plain_numbers(cells, mark, grid.separator is None)
        if values is not None:
            yield NumberRow(number, values, {}, {})
        elif len((row := _parse_row(number, cells, mark, formats.get(number, {}))).values):
            yield row


def _plain_numbers(cells: Sequence[Any], mark: str, is_sheet: bool) -> Array | None:
    """A row's numbers by the quick way, or None if any cell is special."""
    if is_sheet and not set(map(type, cells)) <= {int, float}:
        return None
    if not is_sheet:
        if "_" in "".join(cells):  # Python would read 1_000
            return None
        cells = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
    with suppress(ValueError, OverflowError):
        values = np.fromiter(map(float, cells), float, len(cells))
        return values if np.isfinite(values).all() else None
    return None


def _parse_row(number: int, cells: Row, mark: str, formats: dict[int, float]) -> NumberRow:
    width = len(cells)
    while width > 1 and is_blank(cells[width - 1]) and not is_sheet_error(cells[width - 1]):
        width -= 1  # short rows may be padded, as with NA
    row = NumberRow(number, np.full(width, np.nan), {}, {})
    for column, cell in enumerate(cells[:width]):
        value, divisor = _parse_cell(cell, mark, formats.get(column))
        if not np.isfinite(value):
            row.texts[column] = text_of(cell)
            continue
        row.values[column] = value
        if divisor:
            row.divisors[column] = divisor
    return row


def _parse_cell(cell: Any, mark: str, format_divisor: float | None) -> tuple[float, float | None]:
    """A cell's number or NaN, and what makes a decimal of it if it shows a % sign."""
    if type(cell) in (int, float):
        return cell, format_divisor
    if not isinstance(cell, str):
        return np.nan, None
    if mark == "." and "_" not in cell:
        with suppress(ValueError):
            return float(cell), None
    value, is_percent = parse_number(cell, mark) or (np.nan, False)
    return value, 100.0 if is_percent else None
