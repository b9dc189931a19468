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

_PIECE = 500_000  # bytes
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
        widths = [len(row.values) for row in self.rows]
        usual = int(np.argmax(np.bincount(widths)))
        for position, row in enumerate(self.rows):
            if columns := [column for column in row.texts if column >= self.first]:
                raise self.error(position, columns[0] - self.first, "is not a number. Correct it.")
            if len(row.values) != usual:
                raise InputError(
                    f"{self.name}, row {row.number} has {len(row.values):,} columns, where row "
                    f"{self.rows[widths.index(usual)].number} has {usual:,}. Give every row "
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
    for start, kind in vocabulary.OTHER_FORMATS.items():
        if file.content.startswith(start):
            raise InputError(f"{file.name} is {kind}. Give a CSV file or a workbook.")
    if is_workbook(file):
        rows = _sheet_rows(file, sheet, options["decimal"])
    elif sheet is None:
        rows = NumberRows(file.name, list(_text_rows(file, options)))
    else:
        raise InputError(f"{file.name} is no workbook, so it has no sheet {show(sheet)}.")
    if not len(rows):
        raise InputError(f"{rows.name} is empty. Give it rows of numbers.")
    return rows


def _sheet_rows(file: File, sheet: str | int | None, mark: str | None) -> NumberRows:
    grids = sheet_grids(file, sheet)
    grid, *others = [grid for grid in grids if grid.rows] or grids[:1] or [Grid(file.name, [], [])]
    if others:
        names = join_names(tab.name.rpartition(", sheet ")[2] for tab in (grid, *others))
        raise InputError(
            f"{file.name} has the sheets {names}. Give it as `file`, and name a sheet in `series`."
        )
    return NumberRows(grid.name, list(_parse_grid(grid, mark or _decimal_mark(grid) or ".")))


def _text_rows(file: File, options: TextOptions) -> Iterator[NumberRow]:
    separator, mark, lines_before = options["separator"], options["decimal"], 0
    for piece in _pieces(file, options["encoding"]):
        plain = _plain_lines(piece, separator, mark) if separator and mark else None
        if plain is not None:
            for number, values in enumerate(plain, lines_before + 1):
                yield NumberRow(number, values, {}, {})
        elif (grid := text_grid(file.name, piece, separator)).rows:
            separator, mark = grid.separator, mark or _decimal_mark(grid)
            for row in _parse_grid(grid, mark or "."):
                yield row._replace(number=lines_before + row.number)
        lines_before += piece.count("\n")


def _pieces(file: File, encoding: str | None) -> Iterator[str]:
    """The text in runs of whole lines. Plain ASCII is never decoded all at once, to save memory."""
    content = file.content
    if encoding or not content.isascii() or b"\0" in content:
        content = file.text(encoding).encode()
    start = 0
    while start < len(content):
        end = content.find(b"\n", start + _PIECE) + 1 or len(content)
        yield File(file.name, content[start:end]).text("utf-8")
        start = end


def _plain_lines(text: str, separator: str, mark: str) -> Array | None:
    """Some lines' numbers by NumPy's parser, or None unless they are a plain, full matrix."""
    text = text if mark in (".", separator) else text.replace(mark, ".")
    lines = [line.rstrip(separator) for line in text.removesuffix("\n").split("\n")]
    if not all(map(str.strip, lines)):
        return None
    with suppress(ValueError):
        values = np.loadtxt(lines, delimiter=separator.strip(" ") or None, comments=None, ndmin=2)
        return values if np.isfinite(values).all() else None
    return None


def _decimal_mark(grid: Grid) -> str | None:
    """The mark that the first rows show, or None if they have no decimals."""
    cells = list(chain.from_iterable(grid.rows[:_EVIDENCE_ROWS]))
    if mark := evident_mark(cells):
        return mark
    for cell in cells:
        if isinstance(cell, str) and "," in cell and len(possible_marks(cell)) == 2:
            raise InputError(
                f'{grid.name}: {show(cell)} could have decimals or thousands. Set decimal = "." '
                'or ",".'
            )
    return "." if any(isinstance(cell, str) and "." in cell for cell in cells) else None


def _parse_grid(grid: Grid, mark: str) -> Iterator[NumberRow]:
    is_sheet = grid.separator is None
    formats: dict[int, dict[int, float]] = {}
    for column, divisors in grid.percent_formats.items():
        for number, divisor in divisors.items():
            formats.setdefault(number, {})[column] = divisor
    for number, cells in zip(grid.row_numbers, grid.rows, strict=True):
        rest = None if number in formats else _plain_numbers(cells[1:], mark, is_sheet)
        if rest is None:
            yield _parse_row(number, cells, mark, formats.get(number, {}))
        else:  # only the first cell may be special, as a label is
            row = _parse_row(number, cells[:1], mark, {})
            yield row._replace(values=np.concatenate([row.values, rest]))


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
