"""A fund's life tables: whom each serves, and its probabilities of dying in every year."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array, Indices, Mask, label_item_errors
from pensopt.core.errors import InputError, ItemError, join_names, warn
from pensopt.core.user_code import overrides, refuse_ignored_overrides
from pensopt.models.liabilities.cohorts import Cohorts, Roll
from pensopt.models.liabilities.plan import Membership, Plan, State
from pensopt.scenarios.demography.mortality import LifeTable, LifeTableFutures


class Life(NamedTuple):
    """Whose death ends a state, in each cohort.

    Args:
        table: the place of their life table in `LifeTables.distinct`.
        age: their age today.
        multiplier: a factor on that table's probabilities of dying.
    """

    table: Indices
    age: Indices
    multiplier: float = 1.0


@dataclass(frozen=True, eq=False)
class LifeTables:
    """A fund's life tables under their keys. One that is None falls back on another."""

    life_table: LifeTable
    female_life_table: LifeTable | None = None
    active_life_table: LifeTable | None = None
    female_active_life_table: LifeTable | None = None

    @cached_property
    def _serving(self) -> list[tuple[str, LifeTable]]:
        """The key and table of men and of women on a pension, then of those who wait for one."""
        men = "life_table", self.life_table
        women = _given("female_life_table", self.female_life_table)
        active_men = _given("active_life_table", self.active_life_table)
        active_women = _given("female_active_life_table", self.female_active_life_table)
        return [men, women or men, active_men or men, active_women or active_men or women or men]

    @cached_property
    def distinct(self) -> list[LifeTable]:
        """Each table once."""
        return list({id(table): table for _, table in self._serving}.values())

    @property
    def of_pensioners(self) -> dict[str, LifeTable]:
        """The table of each sex, once on a pension."""
        return {"male": self.life_table, "female": self.female_life_table or self.life_table}

    def place(self, female: Mask, waiting: bool) -> Indices:
        """Where in `distinct` the table is of each sex, `waiting` for a pension or drawing one."""
        places = np.array([self.distinct.index(table) for _, table in self._serving])
        return np.asarray(places[2 * waiting + female])

    @property
    def last_age(self) -> int:
        """The last age of any pensioner or spouse."""
        return int(max(table.age[-1] for table in self.of_pensioners.values()))

    def check(self) -> None:
        """Refuse a subclass that would be ignored, and warn of tables that do not fit their use."""
        for key, table in self._serving:
            if not isinstance(table, LifeTable):
                raise InputError(f"{key} must be a LifeTable. Use read_life_table.")
            refuse_ignored_overrides(table, ["survival"], ["dying"], "a fund's projection")
        for key, table in self._serving[:2]:
            table.require_whole_life(key)
        years = {key: table.year for key, table in self._serving if table.year is not None}
        if len(set(years.values())) > 1:
            stated = join_names(f"{year} in {key}" for key, year in years.items())
            warn(
                f"The life tables differ on the calendar year of time 0: {stated}. Give them one "
                "`year`. The year that a table's own rates are for is its `base_year`."
            )

    def require_cover(self, members: Membership, roll: Roll, plan: Plan) -> None:
        """Refuse a member whose table lacks their age today, or ends before they may retire."""
        serving = 2 * _is_waiting(roll.state) + roll.female
        for position, (key, table) in enumerate(self._serving):
            served = serving == position
            outside = served & ~table.covers(roll.age)
            age = np.floor(members.age[roll.row[outside]])
            # One who retires today may be too young for a pensioners' table, as one who does later.
            _, in_work = self._serving[2 + position % 2]
            retires_young = _is_waiting(roll.listed_state[outside]) & (age < table.age[0])
            # The year of age from the last birthday in the table is within it.
            outside[outside] = (age != table.age[-1]) & ~(retires_young & in_work.covers(age))
            if outside.any():
                name = key if "active" in key else "life table"
                problem = f"is outside the {name}. Correct it, or give a table that has it."
                row = int(roll.row[outside].min())
                with label_item_errors("member", members.id):
                    raise ItemError("age", row, members.age[row], problem)
            if "active" in key and table.age[-1] < plan.retirement_age and served.any():
                raise InputError(
                    f"{key} ends at age {table.age[-1]:g}, but serves member "
                    f"{members.id[roll.row[served].min()]} until the retirement_age, "
                    f"{plan.retirement_age}. Give a table that runs to that age."
                )


def _is_waiting(state: Indices) -> Mask:
    return np.asarray((state == State.ACTIVE) | (state == State.DEFERRED))


def _given(key: str, table: LifeTable | None) -> tuple[str, LifeTable] | None:
    return None if table is None else (key, table)


@dataclass(frozen=True, eq=False)
class DeathRates:
    """The probabilities of dying, by table, year and age today, in one or more futures.

    Args:
        age: the ages today that members and spouses have, rising.
        rate: years x (tables × those ages) x futures.
        last_age: an age from which everyone dies within the year.
    """

    age: Indices
    rate: Array
    last_age: float

    @property
    def futures(self) -> int:
        return int(self.rate.shape[-1])

    def column(self, life: Life) -> Indices:
        """Where each cohort's `life` is along the second axis of `rate`."""
        return life.table * len(self.age) + np.searchsorted(self.age, life.age)

    def central(self, life: Life) -> Array:
        """The probabilities of a `life` as years x cohorts, where there is only one future."""
        return scale_dying(self.rate[:, self.column(life), 0], life.multiplier)


def scale_dying(dying: Array, multiplier: float) -> Array:
    """Probabilities of `dying` times a `multiplier`, at most 1. A certain death stays certain."""
    if multiplier == 1:
        return dying
    scaled = np.minimum(dying * multiplier, 1)
    return scaled if multiplier > 1 else np.where(dying < 1, scaled, 1)


def ages_today(groups: Sequence[Cohorts]) -> Indices:
    """The distinct ages of the members and spouses in some `groups` of cohorts."""
    return np.unique(np.concatenate([[*group.age, *group.spouse_age] for group in groups]))


def central_rates(tables: Sequence[LifeTable], age: Indices, years: int) -> DeathRates:
    """The `tables`' own probabilities over some `years`, for those of each `age` today."""
    rate = np.ones((years, len(tables), len(age), 1))
    last_age = max(table.age[-1] for table in tables)
    for place, table in enumerate(tables):
        if overrides(table, "dying"):  # it may take one year at a time, and go past the last age
            last_age = np.inf
            for year in range(years):
                rate[year, place, :, 0] = table.dying(np.maximum(age + year, table.age[0]), year)
        else:
            _fill(rate[:, place, :, 0], table, age, table.dying)
    return DeathRates(age, rate.reshape(years, -1, 1), last_age)


def future_rates(futures: Sequence[LifeTableFutures], age: Indices, years: int) -> DeathRates:
    """Like `central_rates`, in each of the tables' `futures`."""
    paths = futures[0].paths
    rate = np.ones((years, len(futures), len(age), paths))
    for place, future in enumerate(futures):
        _fill(rate[:, place], future.table, age, future.dying)
    last_age = max(future.table.age[-1] for future in futures)
    return DeathRates(age, rate.reshape(years, -1, paths), last_age)


def _fill(
    rate: Array, table: LifeTable, age: Indices, dying: Callable[[Array, Indices], Array]
) -> None:
    """Set the `rate`s before the `table`'s last age. One below its first counts as that age."""
    attained = np.maximum(age + np.arange(len(rate))[:, None], table.age[0])
    year, column = np.nonzero(attained < table.age[-1])
    if len(year):
        rate[year, column] = dying(attained[year, column], year).T
