"""The choice of a glide path: how many years to spend in each of an ordered set of profiles."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pensopt.core.checks import Array, Indices
from pensopt.programs.base import Check, Form
from pensopt.programs.irr import InternalRate

REACHED = 2.0  # added to the tail IRR, so that any path that meets the goal beats any other


def share_of(share: float, count: int) -> int:
    """⌈share · count⌉, rounded first: 0.07 × 100 exceeds 7 in floating point."""
    return math.ceil(round(share * count, 9))


@dataclass(frozen=True, eq=False)
class GlidePathProgram:
    """A point is a mask: the years in each profile. Maximize the share p of scenarios that reach
    `target` while p < `probability`, and from there 2 + the mean IRR of the worst `tail` of them.
    """

    form: ClassVar[Form] = "glide-path"
    maximize: ClassVar[bool] = True

    growth: Array  # profiles x years x scenarios
    contributions: Array  # years x (scenarios, or 1), paid at the start of the year
    target: Array  # final wealth, by scenario or 1
    probability: float
    tail: float
    wants_frontier: bool
    replacement_per_wealth: Array

    @property
    def masks(self) -> int:
        profiles, years, _ = self.growth.shape
        return math.comb(years + profiles - 1, years)

    @cached_property
    def tail_size(self) -> int:
        return max(share_of(self.tail, self.growth.shape[2]), 1)

    @cached_property
    def successes_needed(self) -> int:
        return share_of(self.probability, self.growth.shape[2])

    @cached_property
    def threshold(self) -> Array:
        """The target, less what rounding could take from a path that meets it exactly."""
        return self.target * (1 - 1e-12)

    @cached_property
    def irr(self) -> InternalRate:
        return InternalRate(self.contributions, self.growth.min(), self.growth.max())

    def wealth(self, mask: Indices) -> Array:
        """Final wealth by scenario, year by year."""
        wealth = np.zeros(self.growth.shape[2])
        for year, profile in enumerate(np.repeat(np.arange(len(mask)), mask)):
            wealth = (wealth + self.contributions[year]) * self.growth[profile, year]
        return wealth

    def successes(self, wealth: Array) -> Indices:
        return np.asarray(np.count_nonzero(wealth >= self.threshold, axis=-1))

    def worst(self, wealth: Array) -> Indices:
        """The scenarios with the lowest IRRs, along the last axis."""
        order = wealth if self.irr.shared else self.irr.solved(wealth, slice(None))[0]
        return np.argpartition(order, self.tail_size - 1, axis=-1)[..., : self.tail_size]

    def tail_irr(self, wealth: Array, *, quick: bool = False) -> Array:
        """By root-finding, or if `quick` from a table where one serves."""
        if not self.irr.shared:
            rates = self.irr.solved(wealth, slice(None))[0]
            return np.asarray(self._lowest(rates).mean(axis=-1))
        lowest = self._lowest(wealth)
        rates = self.irr.interpolated(lowest) if quick else self.irr.solved(lowest, slice(None))[0]
        return np.asarray(rates.mean(axis=-1))

    def _lowest(self, values: Array) -> Array:
        return np.partition(values, self.tail_size - 1, axis=-1)[..., : self.tail_size].copy()

    def scores(self, wealth: Array, *, quick: bool = False) -> Array:
        """The objective for each row of final wealth."""
        successes = self.successes(wealth)
        scores, met = successes / wealth.shape[-1], successes >= self.successes_needed
        if met.any():
            scores[met] = REACHED + self.tail_irr(wealth[met], quick=quick)
        return np.asarray(scores)

    def check(self, point: Array) -> Check:
        mask, (profiles, years, _) = np.round(point).astype(np.intp), self.growth.shape
        valid = mask.shape == (profiles,) and mask.min() >= 0 and mask.sum() == years
        if not (valid and np.array_equal(mask, point)):
            return Check(
                np.nan, 1.0, f"the rule that a mask is {profiles} counts that sum to {years}"
            )
        return Check(float(self.scores(self.wealth(mask)[None])[0]))
