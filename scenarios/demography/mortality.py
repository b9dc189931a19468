"""Life tables."""

from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np

from pensopt.core.alignment import ByItem, by_key
from pensopt.core.checks import (
    Array,
    Numbers,
    number,
    numbers,
    require,
    set_frozen_fields,
    whole,
    yearly_rate,
)
from pensopt.core.errors import InputError, warn
from pensopt.core.reprs import SHOWN_IF_SET, Brief
from pensopt.core.user_code import refuse_ignored_overrides
from pensopt.scenarios.demography.axes import (
    FIRST_YEAR,
    LAST_YEAR,
    consecutive_ages,
    nearest_position,
)
from pensopt.scenarios.demography.axes import OLDEST as OLDEST
from pensopt.scenarios.demography.improvement import ImprovementScale, warn_of_unlikely_pace
from pensopt.scenarios.demography.trends import MortalityTrend, TrendFutures

Improvement: TypeAlias = float | ImprovementScale | MortalityTrend

_OLD_ENOUGH, _FEW = 110, 0.001  # a last age, or a share left alive, at which a table may end
_AGEING, _END_OF_LIFE = 1.1, 120  # mortality's usual yearly growth in old age, and a last age


def ends_early(last_age: float, alive: float) -> bool:
    """Whether a table ends while more than a few, the share `alive`, of its lives go on."""
    return last_age < _OLD_ENOUGH and alive > _FEW


def gompertz_tail(age: float, life_expectancy: float) -> Array | None:
    """qₓ from `age` on, by the Gompertz law that gives this `life_expectancy`, if one does."""
    from scipy.optimize import brentq

    growth = _AGEING ** np.arange(_END_OF_LIFE - age)
    if not 1 < life_expectancy < len(growth):
        return None

    def excess(log_hazard: float) -> float:
        alive = np.exp(-np.exp(log_hazard) * np.cumsum(growth))
        return float(alive.sum() + 0.5 - life_expectancy)

    return np.append(-np.expm1(-np.exp(brentq(excess, -50, 5)) * growth), 1)


def _warn_of_early_end(last_age: float, alive: float) -> None:
    if ends_early(last_age, alive):
        warn(
            f"The life table stops at age {last_age:g} with {100 * alive:.3g}% of its lives "
            "still alive. Nobody is taken to outlive that age, so pensions and life expectancies "
            "come out too low. Give a table that runs to the end of life."
        )


def dying_from_survivors(survivors: Numbers) -> Array:
    """The chances of dying qₓ = 1 - lₓ₊₁/lₓ, and 1 at the last age."""
    alive = numbers("survivors", survivors, at_least=0)
    rising = "exceeds the survivors at the age before. Check the column."
    require(np.diff(alive, prepend=np.inf) <= 0, "survivors", alive, rising)
    return np.asarray(1 - np.append(alive[1:], 0) / np.where(alive > 0, alive, 1))


def _check_improvement(improvement: Improvement, base_year: int | None, year: int | None) -> None:
    for name, value in (("base_year", base_year), ("year", year)):
        if value is not None:
            whole(name, value, at_least=FIRST_YEAR, at_most=LAST_YEAR)
    if isinstance(improvement, ImprovementScale | MortalityTrend):
        needs_year = True
    else:
        needs_year = yearly_rate("improvement", improvement) != 0 and base_year is not None
    if year is None:
        if needs_year:
            raise InputError(
                "the improvement goes by calendar year, but the life table has no year. Give it "
                "`year`, the calendar year of time 0, or give the study a `valuation_date`."
            )
        return
    if base_year is not None and year < base_year:
        raise InputError(
            f"year {year} is before base_year {base_year}, and mortality is not projected "
            "backwards. Give a later year, or a table with an earlier base_year."
        )
    if isinstance(improvement, MortalityTrend):
        improvement.require_year(base_year or year, "base_year" if base_year else "year")


@dataclass(frozen=True, eq=False, init=False)
class LifeTable(Brief):
    """The chance of dying within a year, at each age. Nobody outlives the last age.

    Args:
        age: Every whole age that the table covers, rising, in years.
        death_probability: qₓ, the chance that someone aged x dies within a year, as a decimal.
            The last is taken as 1.
        improvement: How those chances fall after `base_year`. A number is the yearly fall, as a
            decimal: t years on, qₓ is qₓ (1 - improvement)ᵗ. It may also be an `ImprovementScale`,
            or a trend from `fit_mortality`. A chance of 1 stays 1, and no other passes 1.
        base_year: The calendar year that `death_probability` is for. By default it is `year`.
        year: The calendar year of time 0. A scale or a trend needs it.
        in_work: Whether the table is only for those who have not retired, so that it may end early
            with no warning.
    """

    age: Array
    death_probability: Array
    improvement: Improvement
    base_year: int | None = field(default=None, metadata=SHOWN_IF_SET)
    year: int | None = field(default=None, metadata=SHOWN_IF_SET)
    in_work: bool = field(default=False, metadata=SHOWN_IF_SET)

    def __init__(
        self,
        age: Numbers,
        death_probability: Numbers,
        improvement: Improvement = 0.0,
        base_year: int | None = None,
        year: int | None = None,
        in_work: bool = False,
    ) -> None:
        ages = consecutive_ages(age)
        (death_probability,) = by_key(age, death_probability=death_probability)
        chances = numbers("death_probability", death_probability, len(ages), at_least=0, at_most=1)
        if not in_work:
            _warn_of_early_end(ages[-1], float(np.prod(1 - chances)))
        closed = np.append(chances[:-1], 1.0)
        _check_improvement(improvement, base_year, year)
        if not isinstance(improvement, ImprovementScale | MortalityTrend):
            warn_of_unlikely_pace(improvement)
        set_frozen_fields(self, age=ages, death_probability=closed, improvement=improvement)
        set_frozen_fields(self, base_year=base_year, year=year, in_work=in_work)

    @classmethod
    def from_survivors(cls, age: Numbers, survivors: Numbers, in_work: bool = False) -> Self:
        """Make a table from the numbers of a cohort who are still alive at each age.

        Args:
            age: Every whole age, rising, in years.
            survivors: lₓ, the number alive at each age x, out of any number at the first.
            in_work: Whether the table is only for those who have not retired, so that it may end
                early with no warning.

        Returns:
            The table whose chance of dying at age x is 1 - lₓ₊₁/lₓ.
        """
        (survivors,) = by_key(age, survivors=survivors)
        alive = numbers("survivors", survivors, len(consecutive_ages(age)), at_least=0)
        dying = dying_from_survivors(alive)
        if in_work:
            return cls(age, dying, in_work=True)
        _warn_of_early_end(consecutive_ages(age)[-1], alive[-1] / (alive[0] or 1))
        return cls(age, dying)

    @classmethod
    def gompertz_makeham(
        cls, a: float, b: float, c: float, last_age: int = 120, in_work: bool = False
    ) -> Self:
        """Make a table from the Gompertz-Makeham law, in which mortality grows geometrically.

        The force of mortality, or hazard rate, at age x is a + b cˣ.

        Args:
            a: The part that is the same at every age, per year.
            b: The part that grows with age, at age 0, per year.
            c: The factor by which that part grows with each year of age, above 1.
            last_age: The age that nobody outlives, in years.
            in_work: Whether the table is only for those who have not retired, so that it may end
                early with no warning.

        Returns:
            The table for ages 0 to `last_age`.
        """
        number("a", a, at_least=0)
        number("b", b, at_least=0)
        number("c", c, above=1, at_most=2)
        ages = np.arange(whole("last_age", last_age, at_least=1, at_most=OLDEST) + 1)
        dying = -np.expm1(-a - b * float(c) ** ages * (c - 1) / np.log(c))
        return cls(ages, dying, in_work=True) if in_work else cls(ages, dying)

    def adjusted(
        self,
        multiplier: ByItem = 1.0,
        improvement: Improvement | None = None,
        base_year: int | None = None,
        year: int | None = None,
    ) -> Self:
        """Scale the chances of dying, or change how fast they fall.

        Args:
            multiplier: The factor on the chances: one number, or one for each age. A Series or a
                dict is matched by age.
            improvement: How the chances fall: a yearly decimal, a scale by age and calendar year,
                or a fitted trend. By default it is kept.
            base_year: The calendar year that the table's chances are for. By default it is kept,
                or else is `year`.
            year: The calendar year of time 0. By default it is kept, or in a study is that of the
                `valuation_date`.

        Returns:
            A new table, with each chance capped at 1.
        """
        (by_age,) = by_key(self.age, multiplier=multiplier)
        factor = numbers("multiplier", by_age, len(self.age), at_least=0)
        scaled = np.minimum(self.death_probability * factor, 1)
        scaled[-1] = 1  # the table stays closed
        improvement = self.improvement if improvement is None else improvement
        base_year = self.base_year if base_year is None else base_year
        year = self.year if year is None else year
        _check_improvement(improvement, base_year, year)
        # A subclass's constructor need only take the first three arguments.
        is_by_year = isinstance(improvement, ImprovementScale | MortalityTrend)
        table = type(self)(self.age, scaled, 0.0 if is_by_year else improvement)
        if is_by_year:
            set_frozen_fields(table, improvement=improvement)
        set_frozen_fields(table, base_year=base_year, year=year, in_work=self.in_work)
        return table

    def require_whole_life(self, name: str) -> None:
        """Refuse a table that is only for those `in_work`, where pensioners need one.

        Args:
            name: What the message calls the table.
        """
        if self.in_work:
            raise InputError(
                f"{name} serves pensioners, but is marked in_work. Give a table that runs to the "
                "end of life, without in_work."
            )

    @property
    def is_generational(self) -> bool:
        """Whether the improvement goes by age and calendar year, as a scale's or a trend's does."""
        return isinstance(self.improvement, ImprovementScale | MortalityTrend)

    @property
    def has_trend(self) -> bool:
        """Whether the improvement is a fitted trend, so that the table's `futures` differ."""
        return isinstance(self.improvement, MortalityTrend)

    def covers(self, age: Any) -> Any:
        """Whether an age lies between the table's first and last.

        Args:
            age: In years: a number or an array.

        Returns:
            True or false for each age.
        """
        return (self.age[0] <= age) & (age <= self.age[-1])

    def dying(self, age: Any, year: Any = 0) -> Array:
        """The chance that someone dies within a year, allowing for improvement.

        Args:
            age: Their age at the start of that year, in years: a number or an array.
            year: When that year starts, in years from today. It is broadcast with `age`.

        Returns:
            The probability as a decimal. It is 1 from the table's last age on.
        """
        if self.improvement != 0 and np.any(np.asarray(year) >= FIRST_YEAR):
            warn(
                f"A life table counts years from today, so {np.min(year):g} is that many years "
                "ahead. For a calendar year, first take today's from it."
            )
        base = self._base_dying(age)
        return np.where(base < 1, np.minimum(base * self._factor(age, year), 1), 1.0)

    def _base_dying(self, age: Any) -> Array:
        index = np.asarray(age - self.age[0]).astype(int)
        if np.any(index < 0):
            raise InputError(
                f"the life table starts at age {self.age[0]:g}. Give one from {np.min(age):g}."
            )
        return np.asarray(self.death_probability[np.minimum(index, len(self.age) - 1)])

    def _calendar(self) -> tuple[int, int]:
        """The base year and the year of time 0. An undated table counts both as 0."""
        return (self.base_year or self.year, self.year) if self.year else (0, 0)

    def _factor(self, age: Any, year: Any) -> Array:
        """What improvement has made of a chance of dying, `year` years from today."""
        base_year, start = self._calendar()
        if isinstance(self.improvement, ImprovementScale | MortalityTrend):
            return self.improvement.factor(age, base_year, start + np.asarray(year))
        return np.asarray((1 - self.improvement) ** (np.asarray(year) + (start - base_year)))

    def futures(self, paths: int, years: int = OLDEST + 1, seed: int = 0) -> "LifeTableFutures":
        """Draw futures of the table's fitted trend. With no trend, every future is the table.

        All tables that are drawn with one `seed` share each calendar year's random shocks.

        Args:
            paths: The number of futures.
            years: The number of years to draw, from today.
            seed: The seed of the random numbers.

        Returns:
            An object with `dying(age, year)` and `life_expectancy(age, year)`, which are the
                table's own, with a first axis for the futures.
        """
        whole("paths", paths, at_least=1)
        whole("years", years, at_least=1, at_most=1000)
        if not isinstance(self.improvement, MortalityTrend):
            return LifeTableFutures(self, paths)
        remedy = "Put its chances of dying in a plain LifeTable, with the trend as `improvement`."
        refuse_ignored_overrides(self, ["dying"], [], "a future of the trend", remedy)
        base_year, start = self._calendar()
        trend = self.improvement.futures(paths, start + years - 1, seed)
        return LifeTableFutures(self, paths, trend, trend.inverse_dying(self.age, base_year))

    def survival(self, age: int, year: int = 0) -> Array:
        """The chance that someone is still alive after each whole number of years.

        Args:
            age: Their age at the start, in whole years.
            year: When they have that age, in years from today.

        Returns:
            The probabilities ₕpₓ of living h = 0, 1, ... more years, from 1 down to 0.
        """
        age = int(age) if age in self.age else age  # which are floats
        whole("age", age, at_least=self.age[0], at_most=self.age[-1])
        if self.in_work:
            _warn_of_early_end(self.age[-1], float(np.prod(1 - self.death_probability[:-1])))
        ahead = np.arange(self.age[-1] - age + 1)
        return np.append(1, np.cumprod(1 - self.dying(age + ahead, year + ahead)))

    def life_expectancy(self, age: int = 0, year: int = 0) -> float:
        """The complete expectation of life, with deaths spread evenly over each year.

        Args:
            age: The person's age, in whole years.
            year: When they have that age, in years from today, which matters for improvement.

        Returns:
            The mean number of years still to be lived.
        """
        return float(self.survival(age, year).sum() - 0.5)

    def annuity_due(self, age: int, rate: float, indexation: float = 0.0, year: int = 0) -> float:
        """The expected present value of a pension of 1 a year for life, paid at each year's start.

        It is ä(x) = Σ ₕpₓ ((1 + indexation)/(1 + rate))ʰ over h = 0, 1, ..., where ₕpₓ is the
        chance that someone aged x lives h more years.

        Args:
            age: x, the age at the first payment, in whole years.
            rate: The yearly discount rate, as a decimal.
            indexation: The pension's yearly growth, as a decimal.
            year: When the first payment is made, in years from today, which matters for
                improvement.

        Returns:
            The value at the first payment, as a multiple of that payment.
        """
        alive = self.survival(age, year)
        growth = (1 + yearly_rate("indexation", indexation)) / (1 + yearly_rate("rate", rate))
        return float(alive @ growth ** np.arange(len(alive)))


@dataclass(frozen=True, eq=False)
class LifeTableFutures(Brief):
    """A life `table` in each of a number of `paths` of its `trend`, if it has one.

    `base_inverse` is 1/q̂ in the base year, as the table's ages x paths. It differs between paths
    when the base year is after the data.
    """

    table: LifeTable
    paths: int
    trend: TrendFutures | None = None
    base_inverse: Array = field(default_factory=lambda: np.empty((0, 0)))

    def select(self, paths: slice) -> Self:
        """Only these `paths`, to work on a block at a time. Nothing is copied."""
        trend = self.trend and replace(self.trend, index=self.trend.index[paths])
        count = len(range(self.paths)[paths])
        return replace(self, paths=count, trend=trend, base_inverse=self.base_inverse[:, paths])

    def dying(self, age: Any, year: Any = 0) -> Array:
        """`LifeTable.dying` in each future, along a first axis."""
        if self.trend is None:
            dying = self.table.dying(age, year)
            return np.broadcast_to(dying, (self.paths, *np.shape(dying)))
        base, (_, start) = self.table._base_dying(age), self.table._calendar()
        dying = self.trend.inverse_dying(age, start + np.asarray(year))
        np.divide(self.base_inverse[nearest_position(self.table.age, age)], dying, out=dying)
        dying *= base[..., None]
        np.minimum(dying, 1, out=dying)
        dying[np.broadcast_to(base >= 1, dying.shape[:-1])] = 1
        return np.moveaxis(dying, -1, 0)

    def life_expectancy(self, age: int = 0, year: int = 0) -> Array:
        """`LifeTable.life_expectancy` in each future, of one who is `age` in `year` years."""
        ahead = np.arange(len(self.table.survival(age, year)) - 1)
        alive = np.cumprod(1 - self.dying(age + ahead, year + ahead), axis=1)
        return np.asarray(alive.sum(axis=1) + 0.5)
