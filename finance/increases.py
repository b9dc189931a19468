"""Yearly increases that follow prices between a floor and a cap (limited price indexation).

Each year's ratio of prices is lognormal, and independent of the other years'. The expected increase
is then a collar, priced by Black's formula (Black, "The pricing of commodity contracts", 1976), and
the expected growth over several years is the product of the yearly ones.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array, yearly_rate
from pensopt.core.errors import InputError
from pensopt.finance.inflation import Inflation
from pensopt.finance.time_axis import INSTANT

_AT_THE_MONEY = 1e-12  # a forward this near the strike differs from it by rounding


class YearlyIncreases(NamedTuple):
    """The `rate` i(t) from year t to t + 1, and its `delta` ∂i(t)/∂ε for G(t) e^(εt)."""

    rate: Array
    delta: Array


@dataclass(frozen=True)
class Increase:
    """A yearly increase that follows prices. With no arguments it is plain inflation.

    Each year's inflation is held between `floor` and `cap`, and `margin` is then added.

    Args:
        cap: The most inflation that counts in a year, as a decimal. None for no limit.
        floor: The least inflation that counts in a year, as a decimal. None for no limit.
        margin: A decimal that is added to each year's increase.
    """

    cap: float | None = None
    floor: float | None = None
    margin: float = 0.0

    def __post_init__(self) -> None:
        yearly_rate("margin", self.margin)
        for name, limit in ("cap", self.cap), ("floor", self.floor):
            if limit is not None:
                yearly_rate(name, limit)
        if self.cap is not None and self.floor is not None and self.floor > self.cap:
            raise InputError(
                f"the floor, {self.floor:g}, is above the cap, {self.cap:g}. "
                "Lower the floor, or raise the cap."
            )

    @property
    def is_limited(self) -> bool:
        """Whether it has a cap or a floor."""
        return self.cap is not None or self.floor is not None

    def expected(
        self, inflation: Inflation, years: int, wedge: float = 0.0, shift: float = 0.0
    ) -> YearlyIncreases:
        """The expected increase in each year from today, and how it moves with inflation.

        With 1 + f(t) = G(t + 1)/G(t)/(1 + wedge), it is margin + floor + C(floor) - C(cap), where
        C(k) is the expected excess of that year's inflation over k.

        Args:
            inflation: Gives the level of prices G, and the volatility of a year's inflation.
            years: How many years are wanted.
            wedge: How far the index that is followed lags `inflation` each year, as a decimal.
            shift: A decimal that is first added to every yearly rate of inflation.

        Returns:
            `rate`, the increase from year t to t + 1 as a decimal, and `delta`, its derivative by ε
            when G(t) becomes G(t) e^(εt), each for t = 0 to `years` - 1.
        """
        level = inflation.growth(np.arange(years + 1.0), shift)
        forward = level[1:] / level[:-1] / (1 + wedge)
        rate, share = forward - 1, np.ones(years)
        if self.floor is not None:
            excess, share = _black_call(forward, 1 + self.floor, inflation.volatility)
            rate = self.floor + excess
        if self.cap is not None:
            excess, capped_share = _black_call(forward, 1 + self.cap, inflation.volatility)
            rate, share = rate - excess, share - capped_share
        return YearlyIncreases(self._with_margin(rate), forward * share)

    def granted(self, inflation: Array, wedge: float = 0.0) -> Array:
        """The increase in years whose inflation is known.

        Args:
            inflation: Each year's, as an array of decimals.
            wedge: How far the index that is followed lags it each year, as a decimal.

        Returns:
            Each increase as a decimal, in the same shape.
        """
        floor = -np.inf if self.floor is None else self.floor
        return self._with_margin(np.clip((1 + inflation) / (1 + wedge) - 1, floor, self.cap))

    def _with_margin(self, rate: Array) -> Array:
        if (self.margin + rate <= -1).any():
            raise InputError(
                f"with a margin of {self.margin:g}, an increase is -100% or less, which leaves "
                "nothing to pay. Raise the margin, or the cap."
            )
        return self.margin + rate

    def growth(
        self, inflation: Inflation, time: Array, wedge: float = 0.0, shift: float = 0.0
    ) -> tuple[Array, Array]:
        """What 1 grows to by these increases, with (1 + i)^fraction for a part of a year.

        Args:
            inflation: Gives the level of prices G, and the volatility of a year's inflation.
            time: The years from today, as an array.
            wedge: How far the index that is followed lags `inflation` each year, as a decimal.
            shift: A decimal that is first added to every yearly rate of inflation.

        Returns:
            The growth to each time t, and the part of it that moves with inflation: 1/t times its
            derivative by ε, or 0 today.
        """
        years = math.ceil(time.max(initial=0))
        rate, delta = self.expected(inflation, years, wedge, shift)

        def sum_until(yearly: Array) -> Array:
            totals = np.append(0, np.cumsum(yearly))
            return np.asarray(np.interp(time, np.arange(years + 1), totals))

        growth = np.exp(sum_until(np.log1p(rate)))
        return growth, growth * sum_until(delta / (1 + rate)) / np.maximum(time, INSTANT)


def _black_call(forward: Array, strike: float, volatility: float) -> tuple[Array, Array]:
    """The undiscounted value of a one-year call, and its derivative by the `forward`."""
    moneyness = np.log(forward / strike)
    if not volatility:
        # At the kink, 1/2 is the limit as the volatility falls to 0.
        delta = np.where(abs(moneyness) < _AT_THE_MONEY, 0.5, moneyness > 0)
        return np.maximum(forward - strike, 0), delta
    d = moneyness / volatility + volatility / 2
    return forward * _normal_cdf(d) - strike * _normal_cdf(d - volatility), _normal_cdf(d)


def _normal_cdf(points: Array) -> Array:
    # There is one point a year: too few to pay for importing scipy.special.
    return np.array([math.erfc(-point / math.sqrt(2)) / 2 for point in points.tolist()])
