"""Trends of mortality: period indices that go on as a random walk with drift.

Both models are of the form logit q(x, t) = a(x) + Σ bᵢ(x) kᵢ(t), in the family of Villegas, Kaishev
and Millossovich, "StMoMo: An R Package for Stochastic Mortality Modeling" (Journal of Statistical
Software, 2018). Lee and Carter (1992) have one index, and fit a and b. Cairns, Blake and Dowd
(2006) have two, for the level and the slope of a line in age.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pensopt.core.checks import Array, Indices, number, whole, within_limit
from pensopt.core.errors import InputError
from pensopt.core.reprs import Brief
from pensopt.scenarios.demography.axes import LAST_YEAR, nearest_position
from pensopt.scenarios.sets import ScenarioSet

_MOST_INDICES = 2
_MOST_DRAWS = 5e7


@dataclass(frozen=True, eq=False)
class MortalityTrend(Brief):
    """A model of how mortality moves: logit q(x, t) = a(x) + Σ bᵢ(x) kᵢ(t).

    After the last year, the indices k go on as a random walk, with the mean and the sample
    covariance of their yearly steps.

    Args:
        age: The fitted ages, whole and rising, in years.
        year: The fitted calendar years, rising.
        level: a(x) at each age, on the logit scale.
        loading: b(x), with a row for each age and a column for each index.
        index: k(t), with a row for each year and a column for each index.
    """

    age: Array
    year: Array
    level: Array
    loading: Array
    index: Array

    @property
    def drift(self) -> Array:
        """Each index's mean yearly step."""
        return np.asarray(np.diff(self.index, axis=0).mean(axis=0))

    @property
    def covariance(self) -> Array:
        """The sample covariance of the indices' yearly steps."""
        return np.atleast_2d(np.cov(np.diff(self.index, axis=0), rowvar=False))

    def index_names(self, stem: str = "k") -> list[str]:
        """What each index is called: `k`, or with two, `k_1` and `k_2`.

        Args:
            stem: The name in place of `k`.
        """
        count = self.index.shape[1]
        return [stem] if count == 1 else [f"{stem}_{order + 1}" for order in range(count)]

    def central_index(self, year: Any) -> Array:
        """The indices as fitted, and moving by their drift after the data.

        Args:
            year: A calendar year, or an array of them, from the first that was fitted.

        Returns:
            The indices in each year, along a last axis.
        """
        self.require_year(year)
        ahead = np.maximum(np.floor(year) - self.year[-1], 0)
        fitted = self.index[nearest_position(self.year, year)]
        return np.asarray(fitted + np.multiply.outer(ahead, self.drift))

    def dying(self, age: Any, year: Any) -> Array:
        """The model's own chance of dying within a year, on the central path of the indices.

        Args:
            age: In years: a number or an array. The nearest fitted age stands for any other.
            year: The calendar year. It is broadcast with `age`.

        Returns:
            The probability q̂, as a decimal.
        """
        row = nearest_position(self.age, age)
        logit = self.level[row] + (self.loading[row] * self.central_index(year)).sum(axis=-1)
        return np.asarray(1 / (1 + np.exp(-logit)))

    def factor(self, age: Any, base_year: int, year: Any) -> Array:
        """The chance of dying in one calendar year, over that in another.

        Args:
            age: In years: a number or an array.
            base_year: The calendar year to compare with.
            year: The calendar year. It is broadcast with `age`.

        Returns:
            q̂(age, year) / q̂(age, base_year).
        """
        return self.dying(age, year) / self.dying(age, base_year)

    def futures(self, paths: int, last_year: int, seed: int = 0) -> "TrendFutures":
        """Draw futures of the indices, from the last fitted year. The drift is taken as known.

        A calendar year's standard normal shocks depend only on the `seed` and that year. So all
        trends that are drawn with one seed share them, each times the lower Cholesky factor of its
        own covariance.

        Args:
            paths: The number of futures.
            last_year: The last calendar year to draw.
            seed: The seed of the random numbers.

        Returns:
            An object with the calendar years, `year`, from the first that was fitted; `index`, an
                array of futures x years x indices; and `dying(age, year)`, q̂ in each future.
        """
        whole("paths", paths, at_least=1)
        whole("seed", seed, at_least=0)
        whole("last_year", last_year, at_least=self.year[0], at_most=LAST_YEAR + 1000)
        years = np.arange(self.year[0], max(last_year, self.year[-1]) + 1)
        within_limit("years of futures", paths * len(years), _MOST_DRAWS, "Draw fewer paths.")
        root = _lower_root(self.covariance)
        steps = np.zeros((len(years), len(root), paths))
        for position in range(len(self.year), len(years)):
            generator = np.random.default_rng([seed, int(years[position])])
            shocks = generator.standard_normal((paths, _MOST_INDICES))
            steps[position] = root @ shocks.T[: len(root)]
        index = np.cumsum(steps, axis=0, out=steps)
        index += self.central_index(years)[..., None]
        return TrendFutures(self, years, np.moveaxis(index, -1, 0))

    def generate(
        self, paths: int, years: float, steps_per_year: int = 1, seed: int = 0
    ) -> ScenarioSet:
        """Draw the same futures as `futures` does, as a set of scenarios.

        Args:
            paths: How many paths to draw.
            years: How long each runs, in whole years. Time 0 is the last fitted year.
            steps_per_year: It must be 1.
            seed: The seed of the draws.

        Returns:
            The series `k`, or `k_1` and `k_2`.
        """
        if steps_per_year != 1 or not number("years", years, at_least=1).is_integer():
            raise InputError(
                "a trend of mortality moves once a year. Give whole years, and steps_per_year = 1."
            )
        futures = self.futures(paths, int(self.year[-1] + years), seed)
        ahead = futures.index[:, len(self.year) - 1 :]
        return ScenarioSet(ahead, np.arange(years + 1), self.index_names())

    def require_year(self, year: Any, name: str = "the year") -> None:
        """Refuse a calendar year before the first that was fitted.

        Args:
            year: A calendar year, or an array of them.
            name: What the message calls it.
        """
        if np.any(year < self.year[0]):
            raise InputError(
                f"{name} {np.min(year):g} is before the trend's first fitted year, "
                f"{self.year[0]:g}. Give a later one, or fit the trend to earlier `years`."
            )


@dataclass(frozen=True, eq=False)
class TrendFutures(Brief):
    """Futures of a `trend`: its `index`, as futures x each calendar `year` x indices."""

    trend: MortalityTrend
    year: Array
    index: Array

    def dying(self, age: Any, year: Any) -> Array:
        """q̂ at an `age` in a calendar `year`, which are broadcast, after an axis of futures."""
        return np.moveaxis(1 / self.inverse_dying(age, year), -1, 0)

    def inverse_dying(self, age: Any, year: Any) -> Array:
        """1/q̂, with the futures along the last axis, where they lie together in memory."""
        self.trend.require_year(year)
        if np.any(year >= self.year[-1] + 1):
            raise InputError(
                f"the futures end in {self.year[-1]:g}. Draw them up to {np.max(year):g}."
            )
        row, column = nearest_position(self.trend.age, age), nearest_position(self.year, year)
        if column.ndim == 0 and row.size > len(self.trend.age):  # many share each fitted age
            return np.asarray(self._inverse_dying(np.arange(len(self.trend.age)), column)[row])
        return self._inverse_dying(row, column)

    def _inverse_dying(self, row: Indices, column: Indices) -> Array:
        index = np.moveaxis(self.index, 0, -1)[column]
        terms = np.einsum("...i,...ip->...p", -self.trend.loading[row], index)
        terms -= self.trend.level[row][..., None]
        np.exp(terms, out=terms)
        terms += 1
        return np.asarray(terms)


def _lower_root(covariance: Array) -> Array:
    """The lower Cholesky factor for one or two indices. Unlike NumPy's, it may be singular."""
    first = np.sqrt(covariance[0, 0])
    if len(covariance) == 1:
        return np.array([[first]])
    shared = covariance[1, 0] / first if first else 0.0
    return np.array([[first, 0], [shared, np.sqrt(max(covariance[1, 1] - shared**2, 0))]])
