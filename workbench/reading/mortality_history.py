"""Deaths and exposures: in one table, or in the Human Mortality Database's (HMD) pair of files."""

import re
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias, Unpack, get_args

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, choice
from pensopt.core.errors import InputError, show, warn
from pensopt.reading import qualifiers
from pensopt.reading.demography import parse_age, single_ages
from pensopt.reading.parsing import vocabulary
from pensopt.reading.parsing.schema import Quantity, Schema
from pensopt.reading.parsing.source import Source, open_table
from pensopt.reading.parsing.stacking import require_distinct
from pensopt.reading.parsing.table import Table
from pensopt.reading.parsing.table_view import TableOptions
from pensopt.reading.roles import AGE
from pensopt.scenarios.demography.axes import FIRST_YEAR, LAST_YEAR, OLDEST
from pensopt.scenarios.demography.experience import MortalityHistory

HmdSex: TypeAlias = Literal["female", "male", "total"]
AgeSpelling: TypeAlias = Callable[[str], float | None]

CALENDAR_YEAR = "year, calendar year, period, anno, t"
_SEXES = {
    "female": "female, females, women, femmine, donne",
    "male": "male, males, men, maschi, uomini",
    "total": "total, both sexes, persons, totale",
}
_COUNTS = {
    "deaths": "deaths, death, number of deaths, actual deaths, dx, dxt, decessi, morti",
    "exposure": "exposure, exposures, central exposure, exposure to risk, exposed to risk, "
    "central exposed to risk, person years, ext, esposizione, esposti al rischio",
}


def _schema(counts: dict[str, str]) -> Schema:
    return Schema(
        {"year": CALENDAR_YEAR, "age": AGE, **counts},
        dict.fromkeys(counts, Quantity.HEADCOUNT),
        qualifiers=(qualifiers.SCALE,),
        scaled=tuple(counts),
        keys=("year",),
    )


MORTALITY_HISTORY, BY_SEX = _schema(_COUNTS), _schema(_SEXES)
# What the HMD's titles call its other files, which have the same columns.
_OTHER_FILES = {
    "deaths": re.compile(r"death rates|exposure to risk|population size|\(cohort", re.I),
    "exposures": re.compile(r"death rates|deaths \(|population size|\(cohort", re.I),
}


class Counts(NamedTuple):
    """One of the HMD's files. Its `rows` are by year and age, with a `count` and its `place`."""

    name: str
    country: str | None
    rows: pd.DataFrame
    open_age: int | None


def read_mortality_history(
    source: Source,
    exposures: Source | None = None,
    sex: HmdSex | None = None,
    **options: Unpack[TableOptions],
) -> MortalityHistory:
    """Read deaths and exposures by single years of age and calendar years.

    One table has the columns `year`, `age`, `deaths` and `exposure`, which is central and in
    person-years. Or else there is the Human Mortality Database's pair of files, such as
    `Deaths_1x1.txt` and `Exposures_1x1.txt`, with a column for each sex.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns. Of a pair of
            files, it is that of deaths.
        exposures: The pair's second file.
        sex: The column to take from a pair: `female`, `male` or `total`.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains.

    Returns:
        The history, for `fit_mortality`.
    """
    if exposures is not None:
        if sex is None:
            raise InputError("sex is missing. Choose from: female, male, total.")
        deaths = read_counts(source, "deaths", sex, **options)
        return pair_counts(deaths, read_counts(exposures, "exposures", sex, **options))
    if sex is not None:
        raise InputError(
            "sex chooses a column of a pair of files, `deaths` and `exposures`. Give both, or "
            f'choose rows of one table, as with where = {{ sex = "{sex}" }}.'
        )
    table = open_table(source, MORTALITY_HISTORY, options)
    if "deaths" not in table and BY_SEX.count_known_headers(table.headers, {}) > 3:
        raise InputError(
            f"{table.name} has a column for each sex, as one of a pair of files has. Give "
            "`deaths` and `exposures`, each with its file, and `sex`."
        )
    year, age = years_and_ages(table)
    if re.search(r"\binitial", table.full_header("exposure"), re.I):
        warn(
            f"{table.name}: {show(table.full_header('exposure'))} is read as central exposure. If "
            "it counts those alive at the year's start, take half of the deaths from it."
        )
    counts = _figures(table, "deaths"), _figures(table, "exposure")
    return MortalityHistory(year, age, *counts, _open_age(table, age), _places(table))


def read_counts(source: Source, holds: str, sex: HmdSex, **options: Unpack[TableOptions]) -> Counts:
    """One `sex`'s column of the HMD's file that `holds` "deaths" or "exposures"."""
    choice("sex", sex, get_args(HmdSex))
    table = open_table(source, BY_SEX, options)
    # The HMD's title has tabs in it, and so may be taken for an upper header.
    title = " ".join([*table.raw.titles, table.raw.full_name(0)])
    if other := _OTHER_FILES[holds].search(title):
        raise InputError(
            f"{table.name} is given as the {holds}, but its title says {other[0].strip('( ')!r}. "
            f"Give the file of {holds} by calendar year, such as {holds.title()}_1x1.txt."
        )
    year, age = years_and_ages(table)
    index = pd.MultiIndex.from_arrays([year, age], names=["year", "age"])
    rows = pd.DataFrame({"count": _figures(table, sex), "place": _places(table)}, index)
    country = re.match(r"(.+?),? (Deaths|Exposure to risk) \(", title)
    return Counts(table.name, country[1] if country else None, rows, _open_age(table, age))


def pair_counts(deaths: Counts, exposures: Counts) -> MortalityHistory:
    """The history in two files, whose rows are matched by year and age."""
    if deaths.country and exposures.country and deaths.country != exposures.country:
        warn(
            f"{deaths.name} is for {deaths.country}, but {exposures.name} is for "
            f"{exposures.country}. Give the deaths and the exposures of one population."
        )
    died, lived = deaths.rows.align(exposures.rows, axis=0)
    places = died["place"].fillna(deaths.name) + ", and " + lived["place"].fillna(exposures.name)
    open_ages = [age for age in (deaths.open_age, exposures.open_age) if age is not None]
    return MortalityHistory(
        died.index.get_level_values("year").to_numpy(),
        died.index.get_level_values("age").to_numpy(),
        died["count"].to_numpy(),
        lived["count"].to_numpy(),
        min(open_ages, default=None),
        places.tolist(),
    )


def years_and_ages(table: Table, spelling: AgeSpelling = parse_age) -> tuple[Array, Array]:
    """Each row's calendar year and whole age. No two rows may have the same."""
    year, age = table.numbers("year"), whole_ages(table, spelling)
    is_year = (year == np.round(year)) & (year >= FIRST_YEAR) & (year <= LAST_YEAR)
    table.require(is_year, "year", "is not a calendar year. Write it like 2021.")
    keys = year * (OLDEST + 1) + age
    require_distinct(table, "age", keys)
    repeated = "is repeated in its year. Give each year and age once."
    table.require(~pd.Index(keys).duplicated(), "age", repeated)
    return year, age


def whole_ages(table: Table, spelling: AgeSpelling) -> Array:
    """Each row's age, unless it is not whole or not a person's."""
    age = single_ages(table, spelling)
    is_age = (age == np.round(age)) & (age >= 0) & (age <= OLDEST)
    table.require(is_age, "age", f"must be a whole age, from 0 to {OLDEST}.")
    return age


def _figures(table: Table, role: str) -> Array:
    figures = table.numbers(role, np.nan)
    table.require(~(figures < 0), role, "must be at least 0.")
    return figures


def _open_age(table: Table, age: Array) -> int | None:
    """The oldest age, if it is written like `110+`."""
    text = table.raw_text("age")[int(np.argmax(age))]
    return int(age.max()) if re.search(vocabulary.OPEN_AGE, text, re.I) else None


def _places(table: Table) -> list[str]:
    return [f"{table.name}, row {table.row_number(index)}" for index in range(len(table))]
