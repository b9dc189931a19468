"""Life tables and populations."""

import re
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import warn
from pensopt.reading import qualifiers
from pensopt.reading.death_rates import death_probabilities, has_open_end, with_open_end
from pensopt.reading.parsing import vocabulary
from pensopt.reading.parsing.schema import Schema
from pensopt.reading.parsing.source import Source, open_table
from pensopt.reading.parsing.stacking import require_distinct
from pensopt.reading.parsing.table import Table
from pensopt.reading.parsing.table_view import TableOptions
from pensopt.reading.roles import AGE, PENSION, QUANTITIES, SALARY
from pensopt.scenarios.demography.axes import consecutive_ages
from pensopt.scenarios.demography.mortality import LifeTable, dying_from_survivors, ends_early
from pensopt.scenarios.demography.population import Population

_DEATH_PROBABILITY = (
    "qx, death probability, q, probability of death, mortality rate, probabilita di morte, "
    "probability of dying, 1000 qx"
)
_CENTRAL_RATE = (
    "mx, nmx, central death rate, central mortality rate, central rate, "
    "central rate of mortality, tasso centrale di mortalita"
)
LIFE_TABLE = Schema(
    {
        "age": AGE,
        "death_probability": _DEATH_PROBABILITY,
        "survivors": "lx, survivors, sopravviventi, number of lives",
        "central_rate": _CENTRAL_RATE,
        "life_expectancy": "ex, life expectancy, expectation of life, speranza di vita",
    },
    QUANTITIES,
    qualifiers=(qualifiers.UNIT,),
    scaled=("death_probability", "central_rate"),
    keys=("age",),
)
POPULATION = Schema(
    {
        "age": AGE,
        "actives": "actives, active members, attivi",
        "salary": SALARY,
        "account": "account, notional account, montante",
        "entry_share": "entry share, quota ingressi",
        "retirement_probability": "retirement probability, probabilita di pensionamento",
        "pensioners": "pensioners, retirees, pensionati",
        "pension": PENSION,
        "death_probability": _DEATH_PROBABILITY,
        "central_rate": _CENTRAL_RATE,
    },
    QUANTITIES,
    qualifiers=qualifiers.OF_MEMBERS,
    scaled=("salary", "account", "pension"),
)
_SYMBOLS = {"death_probability": "q", "survivors": "l", "central_rate": "m", "life_expectancy": "e"}


def read_life_table(
    source: Source, in_work: bool = False, **options: Unpack[TableOptions]
) -> LifeTable:
    """Read a life table by single years of age.

    It holds qₓ, the chance of dying within a year at age x; or lₓ, the number still alive; or mₓ,
    the deaths per year lived. The layout may be ISTAT's, the Human Mortality Database's (HMD), or
    plain columns `age` and `death_probability`, `survivors` or `central_rate`. An open last age
    such as `85+` is extended to match its `life_expectancy`, with a warning.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        in_work: Whether the table is only for those who have not retired, so that it may end early
            with no warning.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains.

    Returns:
        The table, with no improvement over time.
    """
    table = open_table(source, LIFE_TABLE, options)
    _assign_symbols(table)
    role = table.first_role("death_probability", "survivors", "central_rate")
    if role == "survivors" and role not in table.named_roles:
        _warn_of_person_years(table)
    with table.locate_errors(death_probability=role):
        ages = consecutive_ages(_ages(table))
        if role != "survivors":
            dying = death_probabilities(table, role, plausible=1)
        elif has_open_end(table):
            dying = dying_from_survivors(table.numbers(role))
        else:
            return LifeTable.from_survivors(ages, table.numbers(role), in_work)
        if in_work:
            return LifeTable(ages, dying, in_work=True)
        return LifeTable(*with_open_end(table, ages, dying, role))


def _warn_of_person_years(table: Table) -> None:
    """Warn of a header Lₓ, which by convention is the years lived, and not the number alive."""
    header = table.headers[table.column("survivors")]
    if re.fullmatch(r"n?L ?[(_]?x\)?", header):
        warn(
            f"{table.name}: {header!r} is read as lx, the number alive at each age. With a capital "
            "it usually holds the years lived, and then every age is half a year out. Give lx or "
            "qx, or name it in `columns` as survivors."
        )


def read_population(source: Source, **options: Unpack[TableOptions]) -> Population:
    """Read the workers and pensioners of a pay-as-you-go scheme, with a row for each age.

    The columns are `age`, `actives`, `salary`, `account`, `entry_share`, `retirement_probability`,
    `pensioners`, `pension` and `death_probability`, which `Population` explains. The last may be
    left to a life table.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains.

    Returns:
        The population in year 0.
    """
    table = open_table(source, POPULATION, options)
    columns: dict[str, Any] = {"age": _ages(table)}
    for role in ("actives", "salary", "account", "entry_share", "pensioners", "pension"):
        columns[role] = table.numbers(role)
    columns["retirement_probability"] = table.rates("retirement_probability", plausible=np.inf)
    if "death_probability" in table or "central_rate" in table:
        role = table.first_role("death_probability", "central_rate")
        columns["death_probability"] = death_probabilities(table, role, plausible=np.inf)
    people, last_age = columns["actives"] + columns["pensioners"], columns["age"][-1]
    if has_open_end(table) and ends_early(last_age, people[-1] / (people.sum() or 1)):
        warn(
            f"{table.name}: the last age, {last_age:g}, is open: it stands for all older ones. But "
            "nobody is taken to outlive it, so pensions come out too low. Give single ages to the "
            "end of life."
        )
    with table.locate_errors():
        return Population(**columns)


def _assign_symbols(table: Table) -> None:
    """Give roles to headers such as `l(x)`, in which the brackets hold no mere note."""
    for role, letter in _SYMBOLS.items():
        for column, header in enumerate(table.headers):
            if re.search(rf"\b{letter} ?\(x\)", header) and column not in table.roles.values():
                table.roles.setdefault(role, column)


def _ages(table: Table) -> Array:
    ages = single_ages(table)
    require_distinct(table, "age", ages)
    return ages


def parse_age(text: str) -> float | None:
    match = re.fullmatch(vocabulary.SPELT_AGE, text, re.I)
    return None if match is None else float(match["age"] or 0)


def single_ages(table: Table, spelling: Callable[[str], float | None] = parse_age) -> Array:
    """The rows' single ages. One may be open, as `110+`, or be written `0-1`."""
    bands = [re.search(r"(\d+) ?(?:[-–]|to) ?(\d+)", text) for text in table.raw_text("age")]
    is_single = [not band or int(band[2]) == int(band[1]) + 1 for band in bands]
    table.require(is_single, "age", "is a band of ages. Give a table by single years of age.")
    return table.years("age", spelling)
