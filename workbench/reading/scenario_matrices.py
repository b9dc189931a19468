"""Scenarios as generators export them: a matrix for each series, as paths x years."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from pensopt.core.checks import Array, choice, labels, within_limit
from pensopt.core.errors import InputError, show, warn
from pensopt.finance.curves import Compounding
from pensopt.reading.parsing import headings, vocabulary
from pensopt.reading.parsing.encoding import File
from pensopt.reading.parsing.number_rows import NumberRow, NumberRows, TextOptions, read_number_rows
from pensopt.reading.parsing.text import fold, is_blank, is_sheet_error
from pensopt.reading.scenario_checks import add_spot_curves, warn_unless_decimal_returns
from pensopt.scenarios.sets import ImpliedKinds, ScenarioSet, spot_tenor
from pensopt.scenarios.simulation import MAX_VALUES

FileSource: TypeAlias = str | PathLike[str] | File
RateUnit: TypeAlias = Literal["decimal", "percent", "per-thousand", "basis-points"]

_PATH_HEADER = re.compile(r"(scenario|path|sim|simulation|trial|simulazione|run)s?(id|no|nr)?|id")
_NUMBERED_PATH = re.compile(rf"({_PATH_HEADER.pattern})\d+")
_SUMMARY = re.compile(r"mean|average|avg|median|total|sum|min|max|std|stdev|sd|media|totale")
_FILE_ENDING = re.compile(r"\.(csv|tsv|txt|dat|xls[xmb]?|ods)$", re.I)
_FIRST_CALENDAR_YEAR = 1900
_SHORT_PERIOD = re.compile(r"month|quarter|week|\bday|^\W*[mq]\W*\d|\d\W*(m|mo|q|w)$", re.I)
_CALENDAR_YEAR = re.compile(r"(?<!\d)(19|2[01])\d\d(?!\d)")


@dataclass(frozen=True, eq=False)
class _Matrix:
    """One series as paths x years, with the `place` that it came from, and its paths' `names`."""

    series: str
    place: str
    values: Array
    names: list[str]

    @property
    def last_year(self) -> int:
        return _first_year(self.series) + int(self.values.shape[1]) - 1


def as_file(source: FileSource) -> File:
    if not isinstance(source, str | PathLike | File):
        raise InputError(f"{show(source)} is not a file. Give its path.")
    return source if isinstance(source, File) else File.read(Path(source))


def names_sheet(entry: object, has_workbook: bool) -> bool:
    """Whether an `entry` of `series` is a sheet of the workbook, and no file of its own."""
    is_name = isinstance(entry, str) and not _FILE_ENDING.search(entry)
    return has_workbook and (is_name or isinstance(entry, int))


def read_scenario_matrices(
    series: Mapping[str, FileSource | int],
    *,
    file: FileSource | None = None,
    compounding: Compounding | None = None,
    unit: RateUnit | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> ScenarioSet:
    """Read scenarios from a matrix for each series: a row for each path, a column for each year.

    `rate`, and spot rates named like `spot_10` or `spot_0.25`, start at year 0. Any other series
    starts at year 1, and is 0 at year 0. The spot rates give each path its curves. Labels of rows
    and columns are left out.

    Args:
        series: For each series' name, the path of its file, or its sheet of `file`.
        file: The path of a workbook that has those sheets.
        compounding: How often the spot rates compound: "annual", the default, "semiannual" or
            "continuous".
        unit: That of all the figures with no % sign. By default they are decimals.
        decimal: The decimal mark, if it is not detected.
        encoding: The encoding of the text, if it is not detected.
        separator: The character between the cells, if it is not detected.

    Returns:
        The scenarios, in yearly steps.
    """
    if not isinstance(series, Mapping) or not series:
        raise InputError('series must give each name its file or sheet, as spot_1 = "short.csv".')
    choice("unit", unit or "decimal", vocabulary.RATE_UNITS)
    choice("decimal", decimal or ".", (".", ","))
    book = None if file is None else as_file(file)
    if book and not any(names_sheet(entry, True) for entry in series.values()):
        raise InputError(f"series names no sheet of {book.name}. Name its sheets, or remove file.")
    options = TextOptions(decimal=decimal, encoding=encoding, separator=separator)
    matrices: list[_Matrix] = []
    for name, entry in zip(labels("series", list(series)), series.values(), strict=True):
        matrices.append(_matrix(name, _rows(entry, book, options), unit))
        _require_same_paths_and_years(matrices[0], matrices[-1])
        size = matrices[0].values.size * len(series)
        within_limit("scenario values", size, MAX_VALUES, "Give fewer paths or series.")
    _require_same_order(matrices)
    return add_spot_curves("the matrices", _stack(matrices), compounding)


def _first_year(series: str) -> int:
    return 0 if series.casefold() == "rate" or spot_tenor(series) is not None else 1


def _rows(entry: FileSource | int, book: File | None, options: TextOptions) -> NumberRows:
    if book and isinstance(entry, str | int) and names_sheet(entry, True):
        return read_number_rows(book, entry, options)
    if isinstance(entry, int):
        raise InputError(f"series names sheet {entry}, but of no workbook. Give it as file.")
    return read_number_rows(as_file(entry), None, options)


def _matrix(series: str, rows: NumberRows, unit: RateUnit | None) -> _Matrix:
    header, body = _split_labels(rows)
    values = body.matrix(vocabulary.RATE_UNITS[unit or "decimal"])
    if header is not None:
        _warn_of_paths_in_columns(body, header)
        _warn_of_other_years(series, body, header, values.shape[1])
    elif body.first and _label(body.rows[0], body.first - 1) == "":
        warn(
            f"{rows.name}: column {body.first} is empty, so {series} is read from column "
            f"{body.first + 1}, as year {_first_year(series)} on. If a year is missing, fill it in."
        )
    _check_unit(series, body, values, unit)
    _warn_of_labels_read_as_figures(body)
    names = [_label(row, body.first - 1) for row in body.rows] if body.first else []
    return _Matrix(series, rows.name, values, names)


def _check_unit(series: str, body: NumberRows, values: Array, unit: RateUnit | None) -> None:
    remedy = 'If the figures are in percent, set unit = "percent"; if not, unit = "decimal".'
    if _first_year(series) == 0:
        if unit is None and np.median(abs(values)) > headings.USUAL_RATE:
            row, column = np.argwhere(abs(values) > headings.USUAL_RATE)[0]
            raise body.error(row, column, f"is too large for a decimal rate. {remedy}")
        for row, column in np.argwhere(values <= -1)[:1]:
            raise body.error(row, column, "is a rate of -100% or less. Correct it, or the unit.")
    elif unit is None:
        warn_unless_decimal_returns(body.name, series, values, remedy)


def _warn_of_labels_read_as_figures(body: NumberRows) -> None:
    """Warn of a first column or row like 3, 17, 25, which has gaps and so was not left out."""
    if not _has_fractions(body):
        return
    if _could_be_labels(np.array([row.values[body.first] for row in body.rows])):
        warn(
            f"{body.name}: column {body.first + 1} is read as figures, though it has only whole "
            "numbers. If it names the paths, head it Scenario."
        )
    elif _could_be_labels(body.rows[0].values[body.first :]):
        warn(
            f"{body.name}: row {body.rows[0].number} is read as a path, though it has only whole "
            "numbers. If it heads the columns, remove it: each column is a year."
        )


def _could_be_labels(figures: Array) -> bool:
    """Whether some figures are three or more different whole numbers, with none below 0."""
    is_whole = np.all(figures % 1 == 0) and figures.min() >= 0
    return bool(is_whole and len(np.unique(figures)) == len(figures) >= 3)


def _label(row: NumberRow, column: int) -> str:
    return row.texts.get(column, f"{row.values[column]:.15g}")


def _is_text(row: NumberRow) -> bool:
    """Whether a row is a title, a header or a note, and no path whose figures are missing."""
    cells = list(row.texts.values())
    is_broken = any(map(is_sheet_error, cells)) or all(map(is_blank, cells))
    return len(cells) == len(row.values) and not is_broken


def counts_up(figures: Array) -> bool:
    """Whether some figures are 0, 1, 2 and so on, or count likewise from 1 or a calendar year."""
    if len(figures) < 2 or not np.all(np.diff(figures) == 1):
        return False
    return bool(figures[0] in (0, 1) or figures[0] >= _FIRST_CALENDAR_YEAR)


def _split_labels(rows: NumberRows) -> tuple[NumberRow | None, NumberRows]:
    """The row that heads the years if there is one, and the figures without any labels."""
    filled = [position for position, row in enumerate(rows.rows) if not _is_text(row)]
    if not filled:
        raise InputError(f"{rows.name} has no numbers. Give a row of them for each path.")
    header = rows.rows[filled[0] - 1] if filled[0] else None
    body, margin = rows[filled[0] : filled[-1] + 1], 0
    while all(row.texts.get(margin) == "" for row in body.rows):
        margin += 1
    body = replace(body, first=margin)
    if len(body) > 1 and _heads_years(body):
        header, body = body.rows[0], body[1:]
    body, first = _without_summaries(body), margin
    while all(not is_blank(row.texts.get(first)) for row in body.rows):
        first += 1
    if first == margin and _numbers_paths(body, header):
        first += 1
    if bare := [row.number for row in body.rows if len(row.values) <= first]:
        raise InputError(
            f"{rows.name}, row {bare[0]} has only a label. Give a number for each year."
        )
    return header, replace(body, first=first)


def _heads_years(body: NumberRows) -> bool:
    """Whether the first row, though it has numbers, heads the columns."""
    top, below = body.rows[0], body.rows[1]
    corner = top.texts.get(body.first, "")
    if _PATH_HEADER.fullmatch(fold(corner)) and corner != below.texts.get(body.first):
        return True
    if not counts_up(top.values[~np.isnan(top.values)]):
        return False
    if top.texts.keys() - below.texts.keys():
        return True
    if is_header := _has_fractions(body[1:]):
        warn(f"{body.name}: row {top.number} is left out, as it counts the years.")
    return is_header


def _numbers_paths(body: NumberRows, header: NumberRow | None) -> bool:
    """Whether the first column, though it has numbers, names the paths."""
    corner = header.texts.get(body.first) if header and len(header.values) > 1 else None
    if corner and _PATH_HEADER.fullmatch(fold(corner)):
        return True
    if not counts_up(np.array([row.values[body.first] for row in body.rows])):
        return False
    if corner == "":
        return True
    if is_label := _has_fractions(body):
        warn(f"{body.name}: column {body.first + 1} is left out, as it counts the paths.")
    return is_label


def _has_fractions(body: NumberRows) -> bool:
    return any(np.any(row.values % 1 > 0) for row in body.rows)


def _without_summaries(body: NumberRows) -> NumberRows:
    """The rows without those that are labelled as a mean, a total or the like."""
    paths = [
        row for row in body.rows if not _SUMMARY.fullmatch(fold(row.texts.get(body.first, "")))
    ]
    if not 0 < len(paths) < len(body):
        return body
    warn(f"{body.name}: left out {len(body) - len(paths)} rows that are labelled as summaries.")
    return replace(body, rows=paths)


def _warn_of_paths_in_columns(body: NumberRows, header: NumberRow) -> None:
    last = _label(header, len(header.values) - 1)
    if len(header.values) > 1 and _NUMBERED_PATH.fullmatch(fold(last)):
        warn(
            f"{body.name}: a column is headed {show(last)}, but each column is read as a year. "
            "Transpose the matrix, so that each row is a path."
        )


def _year_in(label: str) -> float | None:
    """The only number in a column's `label`, or the year of the date that it is."""
    if match := re.fullmatch(r"\D*?(\d+\.?\d*)\D*", label):
        return float(match[1])
    return float(match[0]) if (match := _CALENDAR_YEAR.search(label)) else None


def _warn_of_other_years(series: str, body: NumberRows, header: NumberRow, count: int) -> None:
    """Warn if the columns' labels number them otherwise than they are read."""
    cells = [_label(header, column) for column in range(len(header.values))]
    years = np.array([year for year in map(_year_in, cells[-count:]) if year is not None])
    if len(years) < count:
        return
    first = _first_year(series)
    is_yearly = np.all(np.diff(years) == 1) and not _SHORT_PERIOD.search(cells[-1])
    if not is_yearly or first != years[0] < _FIRST_CALENDAR_YEAR:
        warn(
            f"{body.name}: the columns are headed {show(cells[-count])} to {show(cells[-1])}, but "
            f"{series} is read as years {first} to {first + count - 1}. Give it those years, or "
            "give a table with a column `year`."
        )


def _require_same_paths_and_years(first: _Matrix, other: _Matrix) -> None:
    if len(other.values) != len(first.values):
        raise InputError(
            f"{other.place} has {len(other.values):,} paths, but {first.place} has "
            f"{len(first.values):,}. Give every series the same paths."
        )
    if other.last_year != first.last_year:
        raise InputError(
            f"{other.place} has {other.values.shape[1]} columns, so {other.series} ends in year "
            f"{other.last_year}, but {first.series} in {first.place} ends in year "
            f"{first.last_year}. Give every series the same last year: rate and the spot_ series "
            "start at year 0, and the rest at year 1."
        )


def _require_same_order(matrices: list[_Matrix]) -> None:
    """Refuse paths that have the same names in another order, as they are matched by position."""
    labelled = [matrix for matrix in matrices if matrix.names]
    for other in labelled[1:]:
        first = labelled[0]
        if other.names != first.names and sorted(other.names) == sorted(first.names):
            raise InputError(
                f"{other.place} lists the paths in another order than {first.place}. Sort them "
                "alike."
            )


def _stack(matrices: list[_Matrix]) -> ScenarioSet:
    names = [matrix.series for matrix in matrices]
    time = np.arange(min(map(_first_year, names)), matrices[0].last_year + 1)
    values = np.zeros((len(matrices[0].values), len(time), len(names)))
    for position, matrix in enumerate(matrices):
        values[:, -matrix.values.shape[1] :, position] = matrix.values
    holds = ImpliedKinds({name: "rates" for name in names if _first_year(name) == 0})
    return ScenarioSet(values, time, names, holds=holds)
