"""Finding a table within a grid: its header, its rows, and the column for each role."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import zip_longest
from typing import Any

from pensopt.core.errors import InputError, listed, show, unknown, warn
from pensopt.reading.dates import parse_date
from pensopt.reading.grid import Grid, Row
from pensopt.reading.numerals import is_blank, possible_marks

_TITLE_ROWS = 60
_TOTALS = {"total", "totals", "totale", "totali", "grandtotal", "sum", "somma", "totalegenerale"}


def folded(header: object) -> str:
    """Without case, accents, spaces or punctuation."""
    text = unicodedata.normalize("NFKD", text_of(header)).casefold()
    return "".join(char for char in text if char.isalnum())


def text_of(cell: object) -> str:
    """A workbook stores the label 7 as 7.0."""
    return (
        f"{cell:.0f}"
        if isinstance(cell, float) and cell.is_integer()
        else unicodedata.normalize("NFC", str(cell))
    )


def _stem(header: str) -> str:
    """Also without a note in brackets, such as a unit."""
    return folded(re.sub(r"[(\[].*?[)\]]", "", header))


@dataclass(frozen=True)
class Layout:
    """A kind of table. Each role lists the headers that name it, best first, joined by commas.

    A bare `scale` multiplies the roles in `scaled`. An `open` table has further columns that the
    user names.
    """

    roles: Mapping[str, str]
    scaled: tuple[str, ...]
    open: bool = False

    def names(self, role: str) -> list[str]:
        return [folded(name) for name in (self.roles[role] or role).split(",")] + [folded(role)]

    def recognised(self, row: Sequence[object], chosen: Mapping[str, str | int]) -> int:
        """How many of a row's cells are headers of this kind of table."""
        known = {name for role in self.roles for name in self.names(role)}
        known |= {_stem(header) for header in chosen.values() if isinstance(header, str)}
        return len({_stem(cell) for cell in row[:500] if isinstance(cell, str)} & known)

    def assign(
        self, name: str, headers: list[str], chosen: Mapping[str, str | int]
    ) -> dict[str, int]:
        """The column of each role that is present."""
        for role in chosen.keys() - self.roles.keys():
            if not self.open:
                raise InputError(f"{name}, columns: {unknown('role', role, self.roles)}")
        found = {role: column_named(name, headers, header) for role, header in chosen.items()}
        stems = [_stem(header) for header in headers]
        for role in self.roles:
            for alias in self.names(role) if role not in found else ():
                free = [
                    c for c, stem in enumerate(stems) if stem == alias and c not in found.values()
                ]
                free = [c for c in free if headers[c] == alias] or free  # the HMD has lx and Lx
                if len(free) > 1:
                    raise InputError(
                        f"{name} has {len(free)} columns for {role}: "
                        f"{listed(show(headers[column]) for column in free)}. "
                        f"Choose one with columns = {{ {role} = {free[0] + 1} }}."
                    )
                if free:
                    found[role] = free[0]
                    break
        return found


def column_named(name: str, headers: list[str], header: str | int) -> int:
    """By header text, or by position counted from 1."""
    if isinstance(header, int):
        if not 1 <= header <= len(headers):
            raise InputError(f"{name} has no column {header}. Count from 1 to {len(headers)}.")
        return header - 1
    for simplify in (str, folded, _stem):
        matches = [at for at, one in enumerate(headers) if simplify(one) == simplify(header)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise InputError(f"{name} has {len(matches)} columns {header!r}. Give its position.")
    raise InputError(f"{name}: {unknown('column', header, filter(None, headers))}")


@dataclass(frozen=True, eq=False)
class Cells:
    """A table's cells, by column, before any is interpreted."""

    name: str
    headers: list[str]
    columns: list[Sequence[Any]]
    numbers: Sequence[int]  # of the rows, in the file
    separator: str | None = None
    inline: bool = False


def find_table(grids: list[Grid], layout: Layout, chosen: Mapping[str, str | int]) -> Cells:
    scores = [[layout.recognised(row, chosen) for row in g.rows[:_TITLE_ROWS]] for g in grids]
    best = [at for at, score in enumerate(scores) if max(score) == max(map(max, scores))]
    if len(best) > 1:
        sheets = listed(grids[at].name.rpartition(", sheet ")[2] for at in best)
        file = grids[0].name.rpartition(", sheet ")[0]
        raise InputError(f"{file} has several sheets: {sheets}. Choose one with `sheet`.")
    grid = grids[best[0]]
    top, headed = _top_row(grid, scores[best[0]])
    headers = [" ".join(text_of(cell).split()) for cell in grid.rows[top]]
    kept = _data_rows(grid, top + headed, grid.rows[top] if headed else ())
    if not kept:
        raise InputError(f"{grid.name} has a header but no rows. Add the data.")
    if headed and len(kept) > 1 and _is_units(*(grid.rows[at] for at in kept[:2])):
        warn(f"{grid.name}: row {grid.numbers[kept[0]]} is taken as the columns' units.")
        units = zip_longest(headers, grid.rows[kept.pop(0)], fillvalue="")
        headers = [
            f"{header} ({unit})" if re.search("%|‰|per |bp", str(unit)) else header
            for header, unit in units
        ]
    rows = [grid.rows[at] for at in kept]
    if not headed:
        headers = [""] * max(map(len, rows))
    _check_widths(grid, kept, len(headers))
    width = max(len(headers), *set(map(len, rows)))
    rows = [row if len(row) == width else row + ("",) * (width - len(row)) for row in rows]
    columns: list[Sequence[Any]] = [[row[at] for row in rows] for at in range(width)]
    headers += [""] * (len(columns) - len(headers))
    return Cells(grid.name, headers, columns, [grid.numbers[at] for at in kept], grid.separator)


def is_datum(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float | date)
    return bool(possible_marks(cell)) or (len(cell) < 20 and bool(parse_date(cell, "day-first", 0)))


def _is_units(row: Row, below: Row) -> bool:
    wordy = not any(re.search(r"\d", str(cell)) or len(str(cell)) > 16 for cell in row)
    return wordy and len(row) > 1 and sum(map(is_datum, below)) > 1


def _filled(row: Sequence[object]) -> int:
    return len(row) - row.count("")


def _top_row(grid: Grid, scores: list[int]) -> tuple[int, bool]:
    """The first row after any titles, and whether it is a header rather than data."""
    counts = [_filled(row) for row in grid.rows[: 4 * _TITLE_ROWS]]
    usual = max(Counter(counts).most_common(), key=lambda pair: (pair[0] > 1, pair[1], pair[0]))[0]
    wide = [at for at in range(len(scores)) if counts[at] >= usual - (usual > 2)] or [0]
    if max(scores) > 1:
        return scores.index(max(scores)), True
    numeric = [at for at in wide if sum(map(is_datum, grid.rows[at])) * 2 >= counts[at]]
    named = [at for at in wide if scores[at]]
    if named and (not numeric or named[0] <= numeric[0] + 3):
        return max((at for at in named if not numeric or at <= numeric[0]), default=named[0]), True
    above = [at for at in wide if numeric and at < numeric[0]]
    return (above[-1], True) if above else (wide[0], not numeric)


def _data_rows(grid: Grid, start: int, header: Row) -> list[int]:
    """Leaves out comments, repeated headers, totals and closing notes, and says so."""
    end = len(grid.rows)
    while end > start and _is_note(grid.rows[end - 1], header, grid.separator):
        end -= 1
    kept: list[int] = []
    skipped = list(range(end, len(grid.rows)))
    for at in range(start, end):
        row = grid.rows[at]
        comment = str(row[0]).startswith(("#", "`")) and re.match(r"#(\s|$)|#.* |```", row[0])
        (skipped if comment or row == header else kept).append(at)
    if skipped:
        rows = listed(
            (f"{grid.numbers[at]} ({show(grid.rows[at][0])})" for at in sorted(skipped)), 4
        )
        warn(f"{grid.name}: left out as notes or totals, row {rows}.")
    return kept


def _is_note(row: Row, header: Row, separator: str | None) -> bool:
    cells = [cell for cell in row if cell != ""]
    if folded(cells[0]) in _TOTALS:
        return True
    if _filled(header) < 2 or any(map(is_datum, cells[:1])) or is_blank(cells[0]):
        return False
    prose = " " in str(cells[0]) or str(cells[0]).endswith(":") or separator == " "
    return prose and (len(cells) == 1 or not any(map(is_datum, cells)))


def _check_widths(grid: Grid, rows: list[int], width: int) -> None:
    """A row of the wrong width has its cells under the wrong headers."""
    for at in rows if grid.separator else ():
        found = len(grid.rows[at])
        if found > width or (found < width and grid.separator == " "):
            raise InputError(
                f"{grid.name}, row {grid.numbers[at]} has {found} cells, and the header {width}. "
                "Put quotes around any cell that holds the separator, or set `separator`."
            )
