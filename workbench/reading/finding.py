"""Finding a table within a grid: its header, in one row or two, and its rows of data."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import takewhile
from typing import Any

from pensopt.core.errors import InputError, listed, show, warn
from pensopt.reading import vocabulary
from pensopt.reading.dates import parse_date
from pensopt.reading.grid import Grid, Row
from pensopt.reading.headers import folded, rate_divisor, text_of
from pensopt.reading.layout import Cells, Layout
from pensopt.reading.numerals import is_blank, is_broken, possible_marks

_TITLE_ROWS = 60
_COMMENT = re.compile(r"#(\s|$)|#.* |```")


def find_table(grids: list[Grid], layout: Layout, chosen: Mapping[str, str | int]) -> Cells:
    """The table in the grid whose headers best fit the `layout` and the `chosen` columns."""
    grid, scores = _best_grid(grids, layout, chosen)
    top, headed = (0, True) if grid.records else _top_row(grid, scores, layout)
    if grid.records:
        kept = list(range(1, len(grid.rows)))
    else:
        kept = _data_rows(grid, top + headed, grid.rows[top] if headed else ())
    if not kept:
        raise InputError(f"{grid.name} has a header but no rows. Add the data.")
    widths = set(map(len, rows := [grid.rows[at] for at in kept]))
    header = _texts(grid.rows[top]) if headed else [""] * max(widths)
    above = [_texts(row) for row in grid.rows[:top]]
    if headed and not (grid.records or layout.plain) and len(rows) > 1 and _is_wordy(*rows[:2]):
        lower, number = _texts(rows.pop(0)), grid.numbers[kept.pop(0)]
        if not layout.recognised([one for one in lower if not _is_unit(one)], chosen):
            warn(f"{grid.name}: row {number} is taken as the columns' units, or a second header.")
        header, names = _two_rows(header, lower)
    else:
        names = _paths(header) if grid.records else _names_from_above(header, above)
    misshapen = {}
    if grid.separator and widths != {len(header)}:
        misshapen = _misshapen(rows, len(header), grid.separator)
    width = max(len(header), *widths)
    if widths != {width}:
        rows = [row + ("",) * (width - len(row)) for row in rows]
    columns: list[Sequence[Any]] = [[row[at] for row in rows] for at in range(width)]
    return Cells(
        grid.name,
        header + [""] * (width - len(header)),
        columns,
        [grid.numbers[at] for at in kept],
        grid.separator,
        other_names=names,
        titles=" ".join(cell for row in above for cell in row),
        misshapen=misshapen,
    )


def _best_grid(
    grids: list[Grid], layout: Layout, chosen: Mapping[str, str | int]
) -> tuple[Grid, list[int]]:
    """The grid with the most known headers in a row, and their count in each of its first rows."""

    def counts(grid: Grid) -> list[int]:
        if grid.records:
            leaves = [str(path).rpartition(".")[2] for path in grid.rows[0][: grid.records]]
            return [layout.recognised(leaves, chosen)]
        return [layout.recognised(row, chosen) for row in grid.rows[:_TITLE_ROWS]]

    scores = [counts(grid) for grid in grids]
    best = [at for at, score in enumerate(scores) if max(score) == max(map(max, scores))]
    if len(best) > 1:
        sheets = listed(grids[at].name.rpartition(", sheet ")[2] for at in best)
        file, kind = (
            grids[0].name.rpartition(", sheet ")[0],
            "lists" if grids[0].records else "sheets",
        )
        raise InputError(f"{file} has several {kind}: {sheets}. Choose one with `sheet`.")
    return grids[best[0]], scores[best[0]]


def is_datum(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float | date)
    return bool(possible_marks(cell)) or (len(cell) < 20 and bool(parse_date(cell, "day-first", 0)))


def _texts(row: Row) -> list[str]:
    return [" ".join(text_of(cell).split()) for cell in row]


def _filled(row: Sequence[object]) -> int:
    return len(row) - row.count("")


def _top_row(grid: Grid, scores: list[int], layout: Layout) -> tuple[int, bool]:
    """The first row after any titles, and whether it is a header rather than data."""
    counts = [_filled(row) for row in grid.rows[: 4 * _TITLE_ROWS]]
    usual = max(Counter(counts).most_common(), key=lambda pair: (pair[0] > 1, pair[1], pair[0]))[0]
    wide = [at for at in range(len(scores)) if counts[at] >= usual - (usual > 2)] or [0]
    if max(scores) > 1:
        return scores.index(max(scores)), True
    if layout.plain:
        return wide[0], True
    numeric = [at for at in wide if sum(map(is_datum, grid.rows[at])) * 2 >= counts[at]]
    named = [at for at in wide if scores[at]]
    if named and (not numeric or named[0] <= numeric[0] + 3):
        return max((at for at in named if not numeric or at <= numeric[0]), default=named[0]), True
    # Where rows of parameters may follow the header, the first of a run of them is the header.
    labelled = list(takewhile(lambda at: not is_datum(grid.rows[at][0]), wide))
    is_run = 3 < len(labelled) < len(wide) and all(grid.rows[at][0] != "" for at in labelled)
    if layout.keys and is_run and counts[labelled[0]] == usual:
        return labelled[0], True
    above = [at for at in wide if numeric and at < numeric[0]]
    return (above[-1], True) if above else (wide[0], not numeric)


def _is_wordy(row: Row, below: Row) -> bool:
    """Whether a row under the header holds units or a second header, not data."""
    plain = [cell for cell in map(str, row) if not _is_unit(cell)]
    wordy = not any(re.search(r"\d", cell) or len(cell) > 16 or is_broken(cell) for cell in plain)
    return wordy and len(row) > 1 and sum(map(is_datum, below)) > 1


def _is_unit(text: str) -> bool:
    rate = len(text) < 20 and rate_divisor(text) is not None and not is_datum(text)
    return rate or (len(text) > 1 and folded(text) in vocabulary.PER_YEAR)


def _spanned(titles: list[str], width: int) -> list[str]:
    """A merged cell has its text in its first column only."""
    spanned = titles + [""] * (width - len(titles))
    for at in range(1, len(spanned)):
        spanned[at] = spanned[at] or spanned[at - 1]
    return spanned


def _two_rows(upper: list[str], lower: list[str]) -> tuple[list[str], dict[int, list[str]]]:
    """The headers and other names from a header and the row below it."""
    width = max(len(upper), len(lower))
    titles, lower = _spanned(upper, width), lower + [""] * (width - len(lower))
    upper = upper + [""] * (width + 1 - len(upper))
    headers, names = [], {}
    for at, (title, below) in enumerate(zip(titles, lower, strict=True)):
        merged = not upper[at] or (at + 1 < width and not upper[at + 1] and lower[at + 1])
        if not below:
            headers.append(upper[at])
        elif _is_unit(below) and upper[at]:
            headers.append(f"{title} ({below})")
        else:
            headers.append(below if merged else title)
            names[at] = [f"{title} {below}".strip(), below]
    return headers, names


def _is_header(row: list[str]) -> bool:
    """A label beside an amount or a date is a note, but years may head columns."""
    figures = [cell for cell in row if is_datum(cell)]
    return _filled(row) > 1 and not (_filled(row) == 2 and figures)


def _names_from_above(header: list[str], above: list[list[str]]) -> dict[int, list[str]]:
    """Each column's further names, from the rows above the header that are no mere title."""
    names: dict[int, list[str]] = {}
    for row in [row for row in reversed(above[-8:]) if _is_header(row)]:
        titles = _spanned(row, len(header))
        for at, (title, own) in enumerate(zip(titles, header, strict=False)):
            if title and at not in names:
                names[at] = [f"{title} {own}".strip()]
            elif title and at < len(row) and row[at]:
                names[at].append(f"{title} {own}".strip())
    return names


def _paths(header: list[str]) -> dict[int, list[str]]:
    """A nested field, `price.ask`, also goes by its last part."""
    return {at: [path, path.rpartition(".")[2]] for at, path in enumerate(header) if "." in path}


def _data_rows(grid: Grid, start: int, header: Row) -> list[int]:
    """Leaves out comments, repeated headers, totals and closing notes, and says so."""
    rows, end = grid.rows, len(grid.rows)
    while end > start and _is_note(rows[end - 1], header, grid.separator):
        end -= 1
    first = header[0] if header else None
    odd = [
        at
        for at, row in enumerate(rows[start:end], start)
        if row[0] == first or (type(row[0]) is str and row[0][:1] in "#`")
    ]
    skipped = [at for at in odd if rows[at] == header or _COMMENT.match(str(rows[at][0]))]
    if left_out := [*skipped, *range(end, len(rows))]:
        named = (f"{grid.numbers[at]} ({show(next(filter(None, rows[at]), 0))})" for at in left_out)
        warn(f"{grid.name}: left out as notes or totals, row {listed(named, 4)}.")
    return sorted(set(range(start, end)) - set(skipped)) if skipped else list(range(start, end))


def _is_note(row: Row, header: Row, separator: str | None) -> bool:
    cells = [cell for cell in row if cell != ""]
    if folded(cells[0]) in vocabulary.TOTALS:
        return True
    if _filled(header) < 2 or any(map(is_datum, cells[:1])) or is_blank(cells[0]):
        return False
    prose = " " in str(cells[0]) or str(cells[0]).endswith(":") or separator == " "
    return prose and (len(cells) == 1 or not any(map(is_datum, cells)))


def _misshapen(rows: list[Row], width: int, separator: str) -> dict[int, str]:
    """A row of the wrong width has its cells under the wrong headers."""
    return {
        at: f"has {len(row)} cells, and the header {width}"
        for at, row in enumerate(rows)
        if len(row) > width or (len(row) < width and separator == " ")
    }
