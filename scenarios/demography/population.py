"""A pay-as-you-go scheme's population, projected by the cohort-component method.

Each year every cohort ages, and loses those who retire or die. Entrants make up the workforce.
"""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pensopt.core.alignment import by_key
from pensopt.core.checks import Array, Numbers, number, numbers, require, set_frozen_fields
from pensopt.core.errors import InputError, warn
from pensopt.core.reprs import Brief
from pensopt.core.user_code import refuse_ignored_overrides
from pensopt.scenarios.demography.axes import consecutive_ages
from pensopt.scenarios.demography.mortality import LifeTable, ends_early
from pensopt.scenarios.demography.retirement import (
    RetirementLink,
    delay_retirement,
    retirement_delays,
)


@dataclass(frozen=True, eq=False)
class Population(Brief):
    """The workers and pensioners of a pay-as-you-go scheme in year 0, by age.

    Every argument has a value for each age. Amounts are per person.

    Args:
        age: Every whole age, rising, in years.
        actives: How many people work and contribute.
        salary: An active's yearly salary, in money.
        account: An active's notional account (past contributions with their interest), in money.
        entry_share: The share of new workers who join at this age. It is scaled to sum to 1.
        retirement_probability: The chance that an active retires within a year, as a decimal.
        pensioners: How many people draw a pension.
        pension: A pensioner's yearly pension, in money.
        death_probability: The chance that a pensioner dies within a year, as a decimal. It may be
            left out if the model has a life table.
    """

    age: Numbers
    actives: Numbers
    salary: Numbers
    account: Numbers
    entry_share: Numbers
    retirement_probability: Numbers
    pensioners: Numbers
    pension: Numbers
    death_probability: Numbers | None = None

    def __post_init__(self) -> None:
        count = len(consecutive_ages(self.age))
        columns = {column.name: getattr(self, column.name) for column in fields(self)}
        for name, values in zip(columns, by_key(self.age, **columns), strict=True):
            if values is not None:
                column = numbers(name, values, count, at_least=0)
                if name.endswith("probability"):
                    require(column <= 1, name, column, "must be between 0 and 1.")
                set_frozen_fields(self, **{name: column})
        if not np.dot(self.actives, self.salary) or not np.any(self.entry_share):
            raise InputError("the population needs actives with a salary, and an entry_share.")


class Trends(NamedTuple):
    """How the population changes. Probabilities below 1 halve in each half-life.

    `mortality` is the logarithm of a further factor on those of dying, by years 0..T.
    """

    workforce_growth: tuple[float, ...]
    retirement_half_life: float
    mortality_half_life: float
    life_table: LifeTable | None
    active_life_table: LifeTable | None
    mortality: tuple[float, ...] | None = None
    retirement: RetirementLink | None = None


@dataclass(frozen=True, eq=False)
class Demography:
    """A projected population, as ages x years 0..T. Probabilities are for the year ahead."""

    actives: Array
    pensioners: Array
    staying: Array  # that an active is still one
    retiring: Array
    dying: Array  # for a pensioner
    retirement_delay: Array | None = None  # by year alone, in years, if there is a link


@lru_cache(maxsize=16)
def project_population(population: Population, trends: Trends) -> Demography:
    """Project the `population`, with entrants enough for the actives to grow as `trends` say.

    A delay in retirement leaves the entrants as they are, so it adds to that growth.
    """
    _check_life_tables(trends)
    years = np.arange(len(trends.workforce_growth) + 1)
    age = np.asarray(population.age)[:, None]
    if trends.life_table is not None:
        deaths = trends.life_table.dying(age, years)
    elif population.death_probability is not None:
        deaths = np.asarray(population.death_probability)[:, None]
    else:
        raise InputError("the population has no death_probability. Add it, or give a life_table.")
    dying = _death_probabilities(deaths, years, trends)
    rates = np.asarray(population.retirement_probability)[:, None]
    retiring = _apply_half_life(rates, years, trends.retirement_half_life, "retirement_half_life")
    living: Array | float = 1.0
    if trends.active_life_table is not None:
        deaths = trends.active_life_table.dying(age, years)
        living = 1 - _death_probabilities(deaths, years, trends)
    actives, entrants = _grow_workforce(population, living * (1 - retiring), trends)
    delays = None
    if trends.retirement is not None:
        delays = retirement_delays(trends.retirement, age[:, 0], dying)
        retiring = delay_retirement(retiring, delays)
        actives = _age_cohorts(population.actives, living * (1 - retiring), entrants)
    if trends.active_life_table is not None:
        _require_working_ages(trends.active_life_table, age[:, 0], actives)
    staying, retiring = living * (1 - retiring), living * retiring
    retired = np.zeros_like(actives)
    retired[1:, 1:] = (actives * retiring)[:-1, :-1]
    pensioners = _age_cohorts(population.pensioners, 1 - dying, retired)
    return Demography(actives, pensioners, staying, retiring, dying, delays)


def _grow_workforce(population: Population, staying: Array, trends: Trends) -> tuple[Array, Array]:
    """The actives, and the entrants that make them grow as `trends` say, each as ages x years."""
    actives, entrants = np.zeros((2, *staying.shape))
    actives[:, 0] = population.actives
    share = np.asarray(population.entry_share) / np.sum(population.entry_share)
    for year, growth in enumerate(trends.workforce_growth):
        before = actives[:, year]
        actives[1:, year + 1] = (before * staying[:, year])[:-1]
        needed = before.sum() * (1 + growth) - actives[:, year + 1].sum()
        if needed < -1e-9 * before.sum():
            raise InputError(
                f"workforce_growth of {growth:g} in year {year} needs {needed:.4g} entrants: "
                f"retirement alone gives {growth - needed / before.sum():.4f}. Raise it."
            )
        entrants[:, year + 1] = max(needed, 0) * share
        actives[:, year + 1] += entrants[:, year + 1]
    return actives, entrants


def _age_cohorts(first: Numbers, staying: Array, joining: Array) -> Array:
    """Ages x years: those of the `first` year and those `joining` later, as long as they stay."""
    people = joining.copy()
    people[:, 0] = first
    for year in range(people.shape[1] - 1):
        people[1:, year + 1] += people[:-1, year] * staying[:-1, year]
    return people


def _check_life_tables(trends: Trends) -> None:
    if trends.life_table is not None:
        trends.life_table.require_whole_life("life_table")
    tables = {"life_table": trends.life_table, "active_life_table": trends.active_life_table}
    for name, table in tables.items():
        refuse_ignored_overrides(
            table, ["survival", "annuity_due"], ["dying"], "a scheme's projection"
        )
        if table is not None and table.is_generational and trends.mortality_half_life != np.inf:
            warn(
                f"Mortality falls twice: by the improvement of {name}, and by halving in every "
                f"{trends.mortality_half_life:g} years. To follow the table alone, set "
                "mortality_half_life = inf."
            )


def _require_working_ages(table: LifeTable, age: Array, actives: Array) -> None:
    """Refuse a table for those in work at whose last age, where all die, many still work."""
    share = np.max(actives[age >= table.age[-1]].sum(axis=0) / actives.sum(axis=0))
    if table.in_work and ends_early(table.age[-1], share):
        raise InputError(
            f"active_life_table ends at age {table.age[-1]:g}, which nobody is taken to outlive, "
            f"but up to {100 * share:.2g}% of the actives are that old. Give a table that runs to "
            "the age by which they have retired."
        )


def _death_probabilities(probability: Array, years: Numbers, trends: Trends) -> Array:
    dying = _apply_half_life(probability, years, trends.mortality_half_life, "mortality_half_life")
    if trends.mortality is None:
        return dying
    factor = np.exp(np.minimum(trends.mortality, 50))
    return np.where(dying < 1, np.minimum(dying * factor, 1), 1.0)


def _apply_half_life(probability: Array, years: Numbers, half_life: float, name: str) -> Array:
    if half_life != np.inf:
        number(name, half_life, above=0)
    return np.where(probability < 1, probability * 0.5 ** (np.asarray(years) / half_life), 1.0)
