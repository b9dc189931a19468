"""The scenario set of De Nederlandsche Bank (DNB), as its workbook or its stacked CSV file.

It gives no curves outright, but three states X on each path, and the φ and Ψ of
v(t, t + τ) = exp(φ(τ, t) + Ψ(τ)·X(t)). The set keeps those, and works out a curve when asked.
"""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Literal

import numpy as np

from pensopt.core.checks import Array, choice
from pensopt.core.errors import InputError, join_names, warn
from pensopt.reading.parsing.encoding import File
from pensopt.reading.parsing.number_rows import (
    NumberRows,
    TextOptions,
    is_workbook,
    read_number_rows,
)
from pensopt.reading.scenario_checks import WILD_RATE, warn_unless_decimal_returns
from pensopt.reading.scenario_matrices import FileSource, as_file, counts_up
from pensopt.scenarios.sets import ImpliedKinds, ScenarioSet
from pensopt.scenarios.tabulated_curves import AffineCurves

SHEETS = (
    "1_Toestandsvariabele_1",
    "2_Toestandsvariabele_2",
    "3_Toestandsvariabele_3",
    "4_Aandelenrendement",
    "5_Prijsinflatie_EU",
    "6_Prijsinflatie_NL",
    "7_Renteparameter_phi_N",
    "8_Renteparameter_Psi_N",
)
_SERIES = ("equities", "inflation_eu", "inflation")
_STATES, _BY_PATH, _TENORS = 3, 6, 100  # blocks of states, blocks of paths, rows of φ in the CSV


def read_dnb_scenarios(
    file: FileSource,
    *,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> ScenarioSet:
    """Read a scenario set in the layout of the Dutch central bank, with any paths and years.

    The series are `equities`, `inflation_eu` and `inflation`, which is the Dutch one. Each is the
    change over a year as a decimal, and 0 at year 0. Every path has a curve in each year from 0.

    Args:
        file: The path of the workbook, or of the CSV file that stacks its eight sheets.
        decimal: The decimal mark, if it is not detected.
        encoding: The encoding of the text, if it is not detected.
        separator: The character between the cells, if it is not detected.

    Returns:
        The scenarios, in yearly steps.
    """
    choice("decimal", decimal or ".", (".", ","))
    options = TextOptions(decimal=decimal, encoding=encoding, separator=separator)
    blocks: list[Array] = []
    file = as_file(file)
    for rows in _blocks(file, options):
        _refuse_header(rows)
        blocks.append(rows.matrix())
        _require_shape(rows, blocks)
    *by_path, intercepts, loadings = blocks
    for name, returns in zip(_SERIES, by_path[_STATES:], strict=True):
        warn_unless_decimal_returns(file.name, name, returns, "The layout has 0.05 for 5%.")
    states, changes = np.stack(by_path[:_STATES], axis=2), np.stack(by_path[_STATES:], axis=2)
    time, tenors = np.arange(float(states.shape[1])), np.arange(1.0, len(loadings) + 1)
    curves = AffineCurves(time, states, tenors, time, intercepts, loadings)
    _warn_of_wild_rates(file.name, curves)
    return ScenarioSet(
        np.pad(changes, ((0, 0), (1, 0), (0, 0))),
        time,
        _SERIES,
        holds=ImpliedKinds(dict.fromkeys(_SERIES, "returns")),
        curves=curves,
    )


def _blocks(file: File, options: TextOptions) -> Iterator[NumberRows]:
    if is_workbook(file):
        return (read_number_rows(file, sheet, options) for sheet in SHEETS)
    rows = read_number_rows(file, None, options)
    for position, row in enumerate(rows.rows):  # before the rows are counted, as a header is one
        for column in row.texts:
            raise rows.error(position, column, "is not a number. The layout has only numbers.")
    paths, spare = divmod(len(rows) - 2 * _TENORS, _BY_PATH)
    if spare or paths < 1:
        raise InputError(
            f"{file.name} has {len(rows):,} rows, which are not six equal blocks of paths, then "
            f"{_TENORS} rows of φ and {_TENORS} of Ψ: {_describe_widths(rows)}. Give every block "
            "all its rows."
        )
    _require_even_states(rows[: _STATES * paths], paths)
    edges = np.cumsum([0, *[paths] * _BY_PATH, _TENORS, _TENORS])
    return (
        NumberRows(f"{file.name}, block {sheet}", rows.rows[start:end])
        for sheet, (start, end) in zip(SHEETS, pairwise(edges), strict=True)
    )


def _refuse_header(rows: NumberRows) -> None:
    """A row that counts the years would pass for a path, or shift every tenor by one."""
    if len(rows.rows[0].values) >= 3 and counts_up(rows.rows[0].values):
        raise InputError(
            f"{rows.name}, row {rows.rows[0].number} counts the columns, but the layout has no "
            "headers. Remove it."
        )


def _warn_of_wild_rates(file_name: str, curves: AffineCurves) -> None:
    """Warn of the largest rate at the first or last tenor, if no market could have it."""
    ends = [0, -1]
    logs = curves.intercepts[ends].T + curves.factors @ curves.loadings[ends].T
    rates = -logs / curves.tenors[ends]
    path, year, end = np.unravel_index(np.argmax(abs(rates)), rates.shape)
    if abs(rate := rates[path, year, end]) > WILD_RATE:
        warn(
            f"{file_name}: on path {path + 1}, the {curves.tenors[ends][end]:g}-year rate is "
            f"{rate:.0%} in year {year}. Check the states, φ and Ψ, and the decimal mark."
        )


def _describe_widths(rows: NumberRows) -> str:
    runs = [list(run) for _, run in groupby(rows.rows, lambda row: len(row.values))]
    spans = [(run[0].number, run[-1].number, len(run[0].values)) for run in runs]
    return join_names((f"rows {top} to {end} have {width} columns" for top, end, width in spans), 6)


def _require_even_states(states: NumberRows, paths: int) -> None:
    """All paths start alike, so year 0 shows where one state's rows end and the next's begin."""
    lengths = [len(list(run)) for _, run in groupby(row.values[0] for row in states.rows)]
    if len(lengths) == _STATES and set(lengths) != {paths}:
        raise InputError(
            f"{states.name}: by their values in year 0, the three states from row "
            f"{states.rows[0].number} have {join_names(map(str, lengths))} rows. Give every block "
            "the same paths."
        )


def _require_shape(rows: NumberRows, blocks: list[Array]) -> None:
    """Refuse the last of the `blocks`, which is read from `rows`, unless it fits those before."""
    (paths, dates), position = blocks[0].shape, len(blocks) - 1
    if position < _STATES:
        shape, meaning = (paths, dates), "path and a column for each year from 0"
    elif position < _BY_PATH:
        shape, meaning = (paths, dates - 1), "path and a column for each year from 1"
    elif position == _BY_PATH:
        shape, meaning = (len(rows), dates), "tenor and a column for each year from 0"
    else:
        shape, meaning = (len(blocks[-2]), _STATES), "tenor and a column for each state"
    if (found := blocks[-1].shape) != shape:
        raise InputError(
            f"{rows.name}, from row {rows.rows[0].number}, has {found[0]:,} rows of {found[1]:,} "
            f"numbers, but the blocks before it call for {shape[0]:,} rows of {shape[1]:,}. Give "
            f"it a row for each {meaning}."
        )
