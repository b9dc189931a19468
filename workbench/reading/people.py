"""Life tables and populations."""

import re
from typing import Any, Unpack

import numpy as np

from pensopt.core.checks import Array
from pensopt.reading import vocabulary
from pensopt.reading.layout import Layout
from pensopt.reading.source import Source, open_table
from pensopt.reading.stacking import require_distinct
from pensopt.reading.table import Table, TableOptions
from pensopt.scenarios.mortality import LifeTable
from pensopt.scenarios.population import Population

LIFE_TABLE = Layout(vocabulary.LIFE_TABLE, scaled=("death_probability",), keys=("age",))
POPULATION = Layout(vocabulary.POPULATION, scaled=("salary", "account", "pension"))


def read_life_table(source: Source, **options: Unpack[TableOptions]) -> LifeTable:
    """Read a life table by single years of age.

    It holds qₓ, the chance of dying within a year at age x, or else lₓ, the number still alive. The
    layout may be ISTAT's, the Human Mortality Database's (HMD), or plain columns `age` and
    `death_probability` or `survivors`.

    Args:
        source: A file's path, or a table such as a DataFrame or a dict of columns.
        **options: How to read the table: `sheet`, `columns`, `where`, `scale`, `unit`, `decimal`,
            `date_order`, `encoding` and `separator`, which `read_table` explains.

    Returns:
        The table, with no improvement over time.
    """
    table = open_table(source, LIFE_TABLE, options)
    with table.blame():
        if table.first_of("death_probability", "survivors") == "survivors":
            return LifeTable.from_survivors(_ages(table), table.numbers("survivors"))
        return LifeTable(_ages(table), table.rates("death_probability", plausible=1))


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
    for role in list(POPULATION.roles)[1:]:
        if role in table or role != "death_probability":
            probability = role.endswith("probability")
            columns[role] = (
                table.rates(role, plausible=np.inf) if probability else table.numbers(role)
            )
    with table.blame():
        return Population(**columns)


def ids(table: Table) -> list[str]:
    """Each member's id, or else the rows' numbers from 1."""
    return table.text("id") if "id" in table else [str(row + 1) for row in range(len(table))]


def sexes(table: Table) -> list[str]:
    found = [vocabulary.SEXES.get(text.casefold(), "") for text in table.text("sex", "")]
    table.require([bool(sex) for sex in found], "sex", "is neither male nor female. Write M or F.")
    return found


def _ages(table: Table) -> Array:
    """The last age may be open, as in `110+`, and a year of age may be written `0-1`."""
    bands = [re.fullmatch(r"(\d+) ?[-–] ?(\d+)", text) for text in table.raw_text("age")]
    single = [not band or int(band[2]) == int(band[1]) + 1 for band in bands]
    table.require(single, "age", "is a band of ages. Give a table by single years of age.")
    ages = table.years("age", _spelt_age)
    require_distinct(table, "age", ages)
    return ages


def _spelt_age(text: str) -> float | None:
    found = re.fullmatch(vocabulary.SPELT_AGE, text, re.I)
    return None if found is None else float(found["age"] or 0)
