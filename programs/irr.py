"""The internal rate of return of a saver's contributions, as a function of final wealth."""

from functools import cached_property

import numpy as np

from pensopt.core.checks import Array, Indices

_TABLE_SIZE = 1 << 14


class InternalRate:
    """Solves Σ Cₜ (1 + r)^(T - t + 1) = wealth. It is rising and concave in the wealth.

    `contributions` are years x scenarios, or years x 1 where they are the same in all.
    """

    def __init__(self, contributions: Array, least_growth: float, most_growth: float) -> None:
        self._contributions = contributions
        self.shared = contributions.shape[1] == 1
        self._range = np.log([least_growth, most_growth]) + np.array([-0.01, 0.01])

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        force = np.linspace(self._range[0], self._range[1], _TABLE_SIZE)
        growth, wealth = np.exp(force), np.zeros(_TABLE_SIZE)
        for paid in self._contributions.mean(axis=1):
            wealth += paid
            wealth *= growth
        return np.log(wealth), force

    def interpolated(self, wealth: Array) -> Array:
        """From a table, to about 1e-8 where the contributions are shared."""
        if not self._contributions.any():
            return np.zeros_like(wealth)
        return np.asarray(np.expm1(np.interp(np.log(np.maximum(wealth, 1e-300)), *self._table)))

    def solved(self, wealth: Array, scenarios: Indices | slice) -> tuple[Array, Array]:
        """The rate to 1e-12 in these scenarios, and its slope in the wealth.

        Newton's method on logarithms, where the equation is convex and nearly straight.
        """
        rate = self.interpolated(wealth)
        if not self._contributions.any():  # with nothing paid in, the rate counts as 0
            return rate, rate
        paid = self._contributions[:, 0] if self.shared else self._contributions[:, scenarios]
        growth, target = 1 + rate, np.maximum(wealth, 1e-300)
        for _ in range(60):
            value, slope = _accumulated(paid, growth)
            step = np.log(target / value) * value / (slope * growth)
            growth = growth * np.exp(step)
            if abs(step).max() < 1e-7:  # the error left is about its square
                break
        return growth - 1, 1 / slope


def _accumulated(contributions: Array, growth: Array) -> tuple[Array, Array]:
    """The final wealth at a constant growth factor, and its slope in that factor."""
    value, slope = np.zeros_like(growth), np.zeros_like(growth)
    for paid in contributions:
        value += paid
        slope *= growth
        slope += value
        value *= growth
    return value, slope
