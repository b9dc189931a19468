"""Improvement scales: with a row for each age and year, or with the years as headers."""

import re
from typing import Unpack

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, warn
from pensopt.reading import qualifiers
from pensopt.reading.demography import parse_age
from pensopt.reading.mortality_history import CALENDAR_YEAR, whole_ages, years_and_ages
from pensopt.reading.parsing.schema import Schema
from pensopt.reading.parsing.source import Source, open_table
from pensopt.reading.parsing.stacking import require_distinct
from pensopt.reading.parsing.table import Table
from pensopt.reading.parsing.table_view import TableOptions
from pensopt.reading.roles import AGE
from pensopt.scenarios.demography.improvement import (
    PLAUSIBLE_FALL,
    ImprovementScale,
    scale_from_rates,
)

IMPROVEMENT = Schema(
    {
        "age": f"{AGE}, ages, attained age, age year",
        "year": CALENDAR_YEAR,
        "rate": "rate, improvement, improvement rate, mortality improvement, "
        "mortality improvement rate, s, tasso, miglioramento",
    },
    {},
    qualifiers=(qualifiers.UNIT,),
    scaled=("rate",),
    is_freeform=True,  # a wide scale's header may hold nothing but years
)
# As in `2021`, `2037+`, `2021 (%)`, or the `X2021` that R makes of it.
YEAR_HEADER = re.compile(
    r"(?:[xy]|year[ _]?|[≤≥]|[<>]=)? ?([12]\d{3})(?:[.,]0+)? ?(?:\+|and (?:later|after))?"
    r" ?(?:\(?%\)?)?",
    re.I,
)
_FACTORS = "If it is a factor on mortality, give 1 less its ratio to that of the year before."


def read_improvement_scale(source: Source, **options: Unpack[TableOptions]) -> ImprovementScale:
    """Read the yearly fall in mortality, by single years of age and calendar years.

    The table is long, with the columns `age`, `year` and `rate`; or wide, with `age` and then the
    years as headers. The rate for a year is the fall from the year before.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains. Figures in
            percent need `unit="percent"`, or a % sign.

    Returns:
        The scale, to be a life table's `improvement`.
    """
    table = open_table(source, IMPROVEMENT, options)
    years = {
        column: float(match[1])
        for column in table.spare_columns()
        if (match := YEAR_HEADER.fullmatch(table.headers[column]))
    }
    if "year" not in table and not years:
        raise InputError(
            f"{table.name} has no years. Add a column `year`, or head a column of rates with each "
            "year. If the rates hold in every year, set year = 2000 beside the file: outside a "
            "scale, its nearest year holds."
        )
    is_long = "year" in table and ("rate" in table or not years)
    rates = _long_rates(table) if is_long else _wide_rates(table, years)
    if (rates < 0).mean() > 0.5:
        warn(
            f"{table.name}: most rates are below 0, so mortality rises. A rate is the fall from "
            "the year before. If these are changes, set scale = -1, or -0.01 for percent."
        )
    with table.locate_errors(age="", year="", rate=""):
        return scale_from_rates(rates)


def _long_rates(table: Table) -> "pd.Series[float]":
    year, age = years_and_ages(table, _parse_age)
    return pd.Series(_rates(table), pd.MultiIndex.from_arrays([age, year]))


def _wide_rates(table: Table, years: dict[int, float]) -> "pd.Series[float]":
    if "year" in table or "rate" in table:
        raise InputError(
            f"{table.name} has years as headers, and also a `year` or a `rate`. Remove that. The "
            "year of time 0 is a key of the life table."
        )
    if "age" not in table and not table.headers[0]:  # the corner is often blank
        table = table.view(age=0)
    age = whole_ages(table, _parse_age)
    require_distinct(table, "age", age)
    table.require(~pd.Index(age).duplicated(), "age", "is repeated. Give each age once.")
    if (is_repeat := pd.Index(years.values()).duplicated()).any():
        columns = table.raw.show_columns([list(years)[np.argmax(is_repeat)]])
        raise InputError(f"{table.name}: {columns} repeats a year. Give each year once.")
    others = [column for column in table.spare_columns() if column not in years]
    if unread := [column for column in others if _may_hold_rates(table, column)]:
        warn(f"{table.name}: left out, as it names no one year, {table.raw.show_columns(unread)}.")
    rates = [_rates(table.view(rate=column)) for column in years]
    cells = pd.MultiIndex.from_product([age.tolist(), list(years.values())])
    return pd.Series(np.column_stack(rates).ravel(), cells)


def _may_hold_rates(table: Table, column: int) -> bool:
    """Whether a `column` has figures, and is not one by which `where` chose the rows."""
    has_figures = np.isfinite(table.view(rate=column).numbers_or_nan("rate")).any()
    return bool(has_figures) and column not in table.where_columns


def _parse_age(text: str) -> float | None:
    """An age, which may stand for all younger ones too, as `≤ 20` does."""
    youngest = re.fullmatch(r"(?:≤|<=) ?(\d+)|(\d+) (?:and|or) (?:under|younger)", text, re.I)
    return float(youngest[1] or youngest[2]) if youngest else parse_age(text)


def _rates(table: Table) -> Array:
    rates = table.rates("rate", plausible=PLAUSIBLE_FALL, hint=_FACTORS)
    table.require(abs(rates) < 1, "rate", "must be between -100% and 100% a year. Check the unit.")
    return rates
