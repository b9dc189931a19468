"""Cumulative probabilities of default, by year and rating."""

import re
from typing import Unpack

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.credit import DefaultTable
from pensopt.core.errors import InputError, warn
from pensopt.reading import vocabulary
from pensopt.reading.anything import is_number
from pensopt.reading.layout import Layout
from pensopt.reading.numerals import parse_tenor
from pensopt.reading.source import Source, open_table
from pensopt.reading.stacking import require_distinct
from pensopt.reading.table import Table, TableOptions

DEFAULTS = Layout(vocabulary.DEFAULTS, scaled=("probability",), open=True, plain=True)
_FALLS = "is below the year before. Give the cumulative probability, and not each year's own."


def read_default_table(source: Source, **options: Unpack[TableOptions]) -> DefaultTable:
    """Read the probability that a bond of each rating has defaulted by each year.

    The table has the columns `year`, `rating` and `probability`; or a row for each rating with the
    years as headers; or a row for each year with the ratings as headers.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains. Figures in
            percent need `unit="percent"`, or a % sign.

    Returns:
        The cumulative probabilities as decimals, for use in `Credit`.
    """
    table = open_table(source, DEFAULTS, options)
    years = {at: year for at, name in enumerate(table.headers) if (year := _year_in(name))}
    if "rating" in table and "year" in table and not years:
        time, probability = _long(table)
    elif years and ("rating" in table or 0 not in years) and not _has_years_down(table):
        time, probability = _row_for_each_rating(table, years)
    else:
        time, probability = _row_for_each_year(table)
    with table.blame(time="", probability=""):
        return DefaultTable(time[time > 0], {k: one[time > 0] for k, one in probability.items()})


def _year_in(header: str) -> float | None:
    """The year that a header such as `5`, `5Y` or `Year 5` names, or None."""
    text = re.sub(r"\s*\(?%\)?$", "", header)
    if parts := re.fullmatch(r"(?:yr\.? ?)?(\d{1,3}(?:[.,]\d+)?)", text, re.I):
        return float(parts[1].replace(",", "."))
    # Moody's A1 and Baa3 are no tenors.
    return parse_tenor(text) if re.match(r"\d|y|anno", text, re.I) else None


def _has_years_down(table: Table) -> bool:
    """Whether each row is a year. Headers alone cannot tell, as ratings may be numbers too."""
    return "year" in table and "rating" not in table and all(table.numbers_or_nan("year") >= 0)


def _probabilities(table: Table, role: str) -> Array:
    found = table.rates(role)
    table.require((found >= 0) & (found <= 1), role, "is no probability. Check it, and `unit`.")
    return found


def _years(table: Table) -> Array:
    year = table.years("year")
    table.require((year >= 0) & (year <= 200), "year", "is no horizon. Count years from today.")
    return year


def _require_once(table: Table, role: str, keys: "pd.Index") -> None:
    require_distinct(table, role, pd.factorize(keys)[0].tolist())
    table.require(~keys.duplicated(), role, "is repeated. Remove one of its rows.")


def _long(table: Table) -> tuple[Array, dict[str, Array]]:
    year, rating = _years(table), table.text("rating")
    if "probability" not in table and len(others := table.others()) == 1:
        table.roles["probability"] = table.roles[others[0]]
    figure = _probabilities(table, "probability")
    keys = pd.MultiIndex.from_arrays([rating, year])
    _require_once(table, "year", keys)
    rises = pd.Series(figure).iloc[np.argsort(year)].groupby(pd.Series(rating)).diff().sort_index()
    table.require(~(rises.to_numpy() < 0), "probability", _FALLS)
    time, given = np.unique(year[year > 0]), dict(zip(keys, figure, strict=True))
    for name in dict.fromkeys(rating):
        if missing := [one for one in time if (name, one) not in given]:
            raise InputError(
                f"{table.name}: {name} has no row for year {missing[0]:g}. "
                "Give every rating the same years."
            )
    return time, {name: np.array([given[name, t] for t in time]) for name in dict.fromkeys(rating)}


def _row_for_each_rating(table: Table, years: dict[int, float]) -> tuple[Array, dict[str, Array]]:
    if "rating" not in table:
        spare = [at for at in range(len(table.headers)) if at not in years]
        table.roles["rating"] = next((at for at in spare if not table.source.is_empty(at)), 0)
    rating = table.text("rating")
    others = set(range(len(table.headers))) - {*years, table.column("rating")}
    if unread := [at for at in sorted(others) if any(map(is_number, table.column_cells(at)))]:
        warn(f"{table.name}: left out, as its header is no year, {table.source.shown(unread)}.")
    _require_once(table, "rating", pd.Index(rating))
    columns = sorted(years, key=years.__getitem__)
    figures = [np.zeros(len(table))]
    for column in columns:
        one_year = table.view(probability=column)
        figures.append(_probabilities(one_year, "probability"))
        one_year.require(figures[-1] >= figures[-2], "probability", _FALLS)
    time = np.array([years[column] for column in columns])
    return time, dict(zip(rating, np.column_stack(figures[1:]), strict=True))


def _row_for_each_year(table: Table) -> tuple[Array, dict[str, Array]]:
    if "probability" in table:
        table.first_of("rating")
    year = _years(table)
    _require_once(table, "year", pd.Index(year))
    order = np.argsort(year)
    in_order = table.view([table.rows[at] for at in order])
    named = [role for role in table.options.get("columns", {}) if role not in DEFAULTS.roles]
    probability = {}
    for rating in named or in_order.others():
        probability[rating] = _probabilities(in_order, rating)
        in_order.require(np.diff(probability[rating], prepend=0) >= 0, rating, _FALLS)
    if not probability:
        raise InputError(f"{table.name} has no probabilities. Add a column for each rating.")
    return year[order], probability
