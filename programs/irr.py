"""The internal rate of return of a saver's contributions, as a function of final wealth."""

from functools import cached_property

import numpy as np

from pensopt.core.checks import Array, Indices

_TABLE_SIZE, _TABLE_WIDTH = 1 << 14, 4.0  # entries, for each such width of the force of interest
_ALL = slice(None)


class InternalRate:
    """The root r of Σ Cₜ (1 + r)^(T - t + 1) = wealth. It is rising and concave in wealth.

    `contributions` are years x scenarios, or years x 1 where all the scenarios have `shared` ones.
    A table covers the values of 1 + r from `least_growth` to `most_growth`.
    """

    def __init__(self, contributions: Array, least_growth: float, most_growth: float) -> None:
        self._contributions = contributions
        self.shared = contributions.shape[1] == 1
        self._range = np.log([least_growth, most_growth]) + np.array([-0.01, 0.01])

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The log of final wealth, and the force of interest log(1 + r) that gives it."""
        size = _TABLE_SIZE * int(np.ceil(np.ptp(self._range) / _TABLE_WIDTH))
        force = np.linspace(self._range[0], self._range[1], size)
        growth, wealth = np.exp(force), np.zeros(size)
        for payment in self._contributions.mean(axis=1):
            wealth += payment
            wealth *= growth
        return np.log(wealth), force

    def interpolate(self, wealth: Array) -> Array:
        """Read the rate from a table, to about 1e-8 where the contributions are shared."""
        if not self._contributions.any():
            return np.zeros_like(wealth)
        return np.asarray(np.expm1(np.interp(np.log(np.maximum(wealth, 1e-300)), *self._table)))

    def rate(self, wealth: Array) -> Array:
        """The rate to 1e-12, for final `wealth` with the scenarios along the last axis."""
        return self.rate_and_slope(wealth)[0]

    def rate_and_slope(
        self, wealth: Array, scenarios: Indices | slice = _ALL
    ) -> tuple[Array, Array]:
        """The rate to 1e-12 in these scenarios, and its slope in the wealth.

        Newton's method on logarithms, where the equation is convex and nearly straight.
        """
        rate = self.interpolate(wealth)
        if not self._contributions.any():  # with nothing paid in, the rate counts as 0
            return rate, rate
        payments = self._contributions[:, 0] if self.shared else self._contributions[:, scenarios]
        growth, target = 1 + rate, np.maximum(wealth, 1e-300)
        for _ in range(60):
            value, slope = _future_value(payments, growth)
            step = np.log(target / value) * value / (slope * growth)
            growth = growth * np.exp(step)
            if abs(step).max() < 1e-7:  # the error left is about its square
                break
        return growth - 1, 1 / slope


def least_net_growth(paid_in: Array, invested: Array, least_growth: float) -> float:
    """A lower bound on 1 + the IRR of `paid_in`, of which only `invested` earns a return.

    At `least_growth`, what is invested comes to some share of what all of it would. Every payment
    compounds at least once, so growth that is lower by that share loses at least as much.
    """
    net, gross = (
        _future_value(payments, np.full(payments.shape[1], least_growth))[0]
        for payments in (invested, paid_in)
    )
    return least_growth * float(np.clip(np.min(net / np.maximum(gross, 1e-300)), 1e-9, 1))


def _future_value(contributions: Array, growth: Array) -> tuple[Array, Array]:
    """The final wealth at a constant growth factor, and its slope in that factor."""
    value, slope = np.zeros_like(growth), np.zeros_like(growth)
    for payment in contributions:
        value += payment
        slope *= growth
        slope += value
        value *= growth
    return value, slope
