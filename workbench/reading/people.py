"""Life tables and populations."""

from typing import Any, Unpack

import numpy as np

from pensopt.core.checks import Array
from pensopt.reading.layout import Layout
from pensopt.reading.source import Source, open_table
from pensopt.reading.table import Table, TableOptions
from pensopt.scenarios.mortality import LifeTable
from pensopt.scenarios.population import Population

AGE = "age, x, eta, eta x"
ID = "id, member, member id, name, matricola, codice, iscritto, nome"
SEX = "sex, gender, sesso"
SALARY = "salary, wage, pay, earnings, retribuzione, stipendio, salario"
PENSION = "pension, benefit, pensione"
_DEATH = "qx, death probability, q, probability of death, mortality rate, probabilita di morte"
_SEXES = dict.fromkeys(("m", "male", "man", "maschio", "uomo"), "male")
_SEXES |= dict.fromkeys(("f", "female", "woman", "femmina", "donna"), "female")
LIFE_TABLE = Layout(
    {"age": AGE, "death_probability": _DEATH, "survivors": "lx, survivors, sopravviventi"},
    scaled=("death_probability",),
)
POPULATION = Layout(
    {
        "age": AGE,
        "actives": "actives, active members, attivi",
        "salary": SALARY,
        "account": "account, notional account, montante",
        "entry_share": "entry share, quota ingressi",
        "retirement_probability": "retirement probability, probabilita di pensionamento",
        "pensioners": "pensioners, retirees, pensionati",
        "pension": PENSION,
        "death_probability": _DEATH,
    },
    scaled=("salary", "account", "pension"),
)


def read_life_table(source: Source, **options: Unpack[TableOptions]) -> LifeTable:
    """Read qₓ, or else lₓ, by age: in ISTAT's, the HMD's or a plain layout."""
    table = open_table(source, LIFE_TABLE, options)
    with table.blame():
        if table.first_of("death_probability", "survivors") == "survivors":
            return LifeTable.from_survivors(_ages(table), table.numbers("survivors"))
        return LifeTable(_ages(table), table.rates("death_probability", plausible=1))


def read_population(source: Source, **options: Unpack[TableOptions]) -> Population:
    """Read a row for each age. `death_probability` may be left to a life table."""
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
    """Members with no id are numbered."""
    return table.text("id") if "id" in table else [str(row + 1) for row in range(len(table))]


def sexes(table: Table) -> list[str]:
    found = [_SEXES.get(text.casefold(), "") for text in table.text("sex", "")]
    table.require([bool(sex) for sex in found], "sex", "is neither male nor female. Write M or F.")
    return found


def _ages(table: Table) -> Array:
    """The last age may be open, as in `110+`."""
    return table.years(
        "age", lambda text: float(text[:-1]) if text[:-1].isdecimal() and text[-1] == "+" else None
    )
