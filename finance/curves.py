"""Discount curves: the interface, and the deterministic ones.

`DiscountCurve` interpolates ln v linearly, so its factors stay positive and a point moves the curve
only as far as its neighbours. `Svensson` is the Nelson-Siegel curve with a second hump.

Nelson and Siegel (1987), "Parsimonious modeling of yield curves", Journal of Business 60(4).
Svensson (1994), "Estimating and interpreting forward interest rates: Sweden 1992-1994", NBER
Working Paper 4871.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from inspect import isfunction
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from pensopt.core.alignment import by_key
from pensopt.core.checks import (
    Array,
    Indices,
    Numbers,
    choice,
    distinct_order,
    number,
    numbers,
    require,
    set_frozen_fields,
    yearly_rate,
)
from pensopt.core.errors import InputError, ItemError, show, warn
from pensopt.core.registry import register
from pensopt.core.reprs import Brief
from pensopt.core.user_code import call_for_numbers, is_built_in
from pensopt.finance.time_axis import INSTANT, LONGEST

Compounding: TypeAlias = Literal["annual", "semiannual", "continuous"]
PERIODS: dict[str, float] = {"annual": 1.0, "semiannual": 2.0, "continuous": np.inf}
_LONG_END = 2 / 3  # of the last maturity: where the stretch starts whose forward rate is held
_FORWARD_BAND = 0.003  # how far from that rate the formula may stray
_PLAUSIBLE_FORWARDS = np.log([0.75, 2.0])  # continuous; from -25% to 100% a year is believed


def to_continuous(rate: Numbers, compounding: Compounding) -> Array:
    """The continuously compounded equivalent of a yearly `rate` in this `compounding`."""
    choice("compounding", compounding, PERIODS)
    periods, rate = PERIODS[compounding], np.asarray(rate, dtype=float)
    return rate if np.isinf(periods) else periods * np.log1p(rate / periods)


def from_continuous(rate: Numbers, compounding: Compounding) -> Array:
    """The yearly rate in this `compounding` that equals a continuously compounded `rate`."""
    choice("compounding", compounding, PERIODS)
    periods, rate = PERIODS[compounding], np.asarray(rate, dtype=float)
    return rate if np.isinf(periods) else periods * np.expm1(rate / periods)


def numbers_from(what: str, function: Callable[..., Any], time: Numbers, shape: Any) -> Array:
    """`call_for_numbers`, by the name that stored fingerprints of users' curves hold."""
    return call_for_numbers(what, function, time, shape)


def _with_output_check(discount: Callable[..., Array], what: str) -> Callable[..., Array]:
    """Wrap a user's `discount` method, which must give a number for each time.

    A sweep's fingerprint hashes the wrapper's code with the user's class. So an edit to it stops
    half-finished sweeps from resuming.
    """

    @wraps(discount)
    def checked(curve: "Curve", time: Numbers, *more: Any, **named: Any) -> Array:
        if more or named:
            return discount(curve, time, *more, **named)
        return numbers_from(what, partial(discount, curve), time, np.shape(time))[()]

    return checked


class Curve(Brief, ABC):
    """A discount curve: today's value v(t) of 1 paid in t years, for every t.

    For a curve of your own, subclass it and give `discount`; the rest has defaults for a
    deterministic curve. The attribute `compounding` says how its rates are quoted and shifted.
    """

    compounding: Compounding = "continuous"  # in which yields are quoted and shifts applied

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        if not is_built_in(cls) and isfunction(own := vars(cls).get("discount")):
            cls.discount = _with_output_check(own, f"the curve {cls.__name__}")  # type: ignore[method-assign]

    @abstractmethod
    def discount(self, time: Numbers) -> Array:
        """The discount factor v(t): today's value of 1 paid in t years.

        Args:
            time: t, in years: a number or an array.

        Returns:
            The factor for each time.
        """

    @property
    def data_end(self) -> float:
        """The time in years past which the curve is extrapolated. Infinite for a pure formula."""
        return np.inf

    @property
    def data_gaps(self) -> Sequence[tuple[float, float]]:
        """Stretches (from, to) in years, before `data_end`, with no bond or point inside them."""
        return ()

    def rate_risk(self, time: Numbers) -> Array:
        """The share of its value that a single payment loses per unit rise in interest rates.

        It is φ(t) = -∂ln v(t)/∂r, where v is `discount` and r is the factor that moves the curve.
        For a short-rate model r is today's short rate. Otherwise it is a parallel shift of the
        continuous spot rates, and φ(t) = t.

        Args:
            time: t, when the payment is made, in years.

        Returns:
            φ for each time, in years.
        """
        return np.asarray(time, dtype=float)

    def time_of_risk(self, risk: float) -> float:
        """When a single payment is due if it has a given rate risk: the inverse of `rate_risk`.

        Args:
            risk: The rate risk, in years.

        Returns:
            The maturity of the zero-coupon bond with that risk, in years, or NaN if none has it.
        """
        return risk

    def expected_discount(self, horizon: float, time: Numbers) -> Array:
        """What a later payment of 1 is expected to be worth at a future time.

        The expectation is under real-world probabilities. On a deterministic curve it is
        `discount(time) / discount(horizon)`.

        Args:
            horizon: When the payment is valued, in years from today.
            time: When it is paid, in years from today, and no earlier than `horizon`.

        Returns:
            The expected value at `horizon`, for each time.
        """
        return self.discount(time) / self.discount(horizon)

    def spot_rate(self, time: Numbers) -> Array:
        """The spot or zero-coupon rate: the yearly rate earned from today to a single payment.

        Args:
            time: When the payment is made, in years.

        Returns:
            The rate for each time, as a decimal in the curve's `compounding`.
        """
        time = np.maximum(time, 1e-6)
        return from_continuous(-np.log(self.discount(time)) / time, self.compounding)

    def shifted_discount(self, time: Numbers, shift: Numbers) -> Array:
        """Today's value of a later payment of 1, after the spot rates have been shifted.

        Args:
            time: When it is paid, in years.
            shift: A decimal added to the spot rate, in the curve's `compounding`: one for all
                times, or one for each.

        Returns:
            The discount factor for each time.
        """
        rate = to_continuous(self.spot_rate(time) + np.asarray(shift), self.compounding)
        return np.asarray(np.exp(-rate * np.asarray(time)))


def check_curve(name: str, curve: object) -> None:
    """Refuse what was given in a curve's place, such as a bare rate or a generator. None passes."""
    if curve is not None and not hasattr(curve, "discount"):
        raise InputError(
            f"{name} must be a curve, such as FlatCurve(0.04) or a generator's `.curve`, not "
            f"{show(curve)}."
        )


@register("curve", "flat")
@dataclass(frozen=True)
class FlatCurve(Curve):
    """A discount curve with one interest rate for every maturity.

    Args:
        rate: The yearly rate, as a decimal.
        compounding: How often it compounds: "annual", "semiannual" or "continuous".
    """

    rate: float
    compounding: Compounding = "annual"

    def __post_init__(self) -> None:
        to_continuous(yearly_rate("rate", self.rate), self.compounding)

    def discount(self, time: Numbers) -> Array:
        return np.asarray(np.exp(-to_continuous(self.rate, self.compounding) * np.asarray(time)))


@dataclass(frozen=True, eq=False, init=False)
class DiscountCurve(Curve):
    """A discount curve through given points, each today's value of 1 paid at some time.

    It is log-linear between the points, so the forward rate (the rate earned between two future
    times) is constant there. The last forward rate is held after the last point. A forward rate
    below -25% or above 100% a year is warned of.

    Args:
        time: The times of the points, in years.
        factor: Today's value of 1 paid at each time.
        compounding: How its rates are quoted and shifted: "annual", "semiannual" or "continuous".
    """

    time: Array
    factor: Array
    compounding: Compounding

    def __init__(self, time: Numbers, factor: Numbers, compounding: Compounding = "annual") -> None:
        choice("compounding", compounding, PERIODS)
        (factor,) = by_key(time, factor=factor)
        time = numbers("time", time)
        factor = numbers("factor", factor, len(time), above=0)
        require((time != 0) | (factor == 1), "factor", factor, "must be 1 at time 0.")
        order = _node_order(time)
        set_frozen_fields(self, time=time[order], factor=factor[order], compounding=compounding)
        _warn_of_absurd_forward(self.time, self.factor)

    @classmethod
    def from_spot(cls, time: Numbers, rate: Numbers, compounding: Compounding = "annual") -> Self:
        """Make a curve from spot (zero-coupon) rates, each earned from today to one time.

        Args:
            time: The times, in years.
            rate: The yearly rate to each time, as a decimal.
            compounding: How often the rates compound: "annual", "semiannual" or "continuous".

        Returns:
            The curve with those spot rates.
        """
        time, rate, _ = _nodes(time, rate)
        return cls(time, np.exp(-to_continuous(rate, compounding) * time), compounding)

    @classmethod
    def from_forward(
        cls, time: Numbers, rate: Numbers, compounding: Compounding = "annual"
    ) -> Self:
        """Make a curve from forward rates, each earned from one time to the next.

        Args:
            time: The end of each period, in years. The first period starts today.
            rate: The yearly rate over each period, as a decimal.
            compounding: How often the rates compound: "annual", "semiannual" or "continuous".

        Returns:
            The curve with those forward rates.
        """
        time, rate, _ = _nodes(time, rate)
        growth = to_continuous(rate, compounding) * np.diff(time, prepend=0)
        return cls(time, np.exp(-np.cumsum(growth)), compounding)

    @classmethod
    def from_par(cls, time: Numbers, rate: Numbers, compounding: Compounding = "annual") -> Self:
        """Make a curve from par rates: the coupons at which bonds are worth their face.

        The discount factors are bootstrapped: solved for in turn, from the shortest bond on.

        Args:
            time: Each bond's maturity, in years.
            rate: Each bond's yearly coupon rate, as a decimal.
            compounding: How often coupons are paid and rates compound: "annual" or "semiannual".

        Returns:
            The curve on which each of those bonds is worth its face.
        """
        from scipy.optimize import brentq

        choice("compounding of a par curve", compounding, ("annual", "semiannual"))
        time, rate, order = _nodes(time, rate)
        nodes, logs = np.append(0, time), np.zeros(len(time) + 1)

        def premium(log_factor: float, node: int) -> float:
            logs[node] = log_factor
            dates = np.arange(nodes[node], INSTANT, -1 / PERIODS[compounding])[::-1]
            factors = np.exp(np.interp(dates, nodes, logs))
            return float(rate[node - 1] * np.diff(dates, prepend=0) @ factors + factors[-1] - 1)

        for node in range(1, len(nodes)):
            if premium(-200, node) * premium(20, node) > 0:
                problem = "fits no positive discount factor. Check it against the shorter rates."
                raise ItemError("rate", int(order[node - 1]), rate[node - 1], problem)
            logs[node] = brentq(premium, -200, 20, args=(node,), xtol=1e-15, maxiter=500)
        return cls(time, np.exp(logs[1:]), compounding)

    @property
    def data_end(self) -> float:
        """The last given time, in years, past which the curve is extrapolated."""
        return float(self.time[-1])

    @property
    def data_gaps(self) -> Sequence[tuple[float, float]]:
        """The one stretch (from, to) with no data, in years: from today to the first time."""
        return ((0.0, float(self.time[0])),)

    def discount(self, time: Numbers) -> Array:
        nodes, logs = np.append(0, self.time), np.append(0, np.log(self.factor))
        last_slope = (logs[-1] - logs[-2]) / (nodes[-1] - nodes[-2])
        beyond = np.maximum(np.asarray(time) - nodes[-1], 0)
        return np.asarray(np.exp(np.interp(time, nodes, logs) + last_slope * beyond))


def _warn_of_absurd_forward(time: Array, factor: Array) -> None:
    time, factor = np.append(0, time), np.append(1, factor)
    forward = -np.diff(np.log(factor)) / np.diff(time)
    absurd = (forward < _PLAUSIBLE_FORWARDS[0]) | (forward > _PLAUSIBLE_FORWARDS[1])
    if absurd.any():
        node = int(np.argmax(absurd))
        warn(
            f"The discount factor goes from {factor[node]:.4g} in year {time[node]:.4g} to "
            f"{factor[node + 1]:.4g} in year {time[node + 1]:.4g}, an implausible forward rate of "
            f"{forward[node]:.0%} a year, continuously compounded. Check these points and their "
            "unit."
        )


def _node_order(time: Array) -> Indices:
    """The positions of the times after 0, earliest first."""
    numbers("time", time, at_least=0, at_most=LONGEST)
    repeated = "is a duplicate. Give each time once, or choose one curve with `where`."
    first = distinct_order("time", time, repeated)
    order: Indices = first[time[first] > INSTANT]
    if not len(order):
        raise InputError("a curve needs at least one time after 0.")
    return order


def _nodes(time: Numbers, rate: Numbers) -> tuple[Array, Array, Indices]:
    (rate,) = by_key(time, rate=rate)
    time = numbers("time", time)
    rate = numbers("rate", rate, len(time), above=-1, below=1)
    order = _node_order(time)
    return time[order], rate[order], order


@register("curve", "svensson")
@dataclass(frozen=True)
class Svensson(Curve):
    """A smooth discount curve of six parameters, such as `fit_svensson` finds from bond prices.

    The continuous spot rate to t years is β₀ + β₁ f(t/τ₁) + β₂ g(t/τ₁) + β₃ g(t/τ₂), where
    f(x) = (1 - e⁻ˣ)/x and g(x) = f(x) - e⁻ˣ.

    Args:
        beta0: β₀, the rate that the formula tends to at long maturities, as a decimal.
        beta1: β₁, the rate at the shortest maturity less β₀, as a decimal.
        beta2: β₂, the weight of the first hump, as a decimal.
        beta3: β₃, the weight of the second hump, as a decimal.
        tau1: τ₁, the time scale of the slope and of the first hump, in years.
        tau2: τ₂, the time scale of the second hump, in years.
        last_maturity: The time in years of the last bond behind the parameters. From there on the
            mean forward rate is held within 0.3 points of that of the last third of that time.
        gaps: The stretches (from, to), in years, in which none of those bonds matures. They do not
            change the curve, but a value that rests on them is warned of.
    """

    beta0: float
    beta1: float
    beta2: float
    beta3: float
    tau1: float
    tau2: float
    last_maturity: float | None = None
    gaps: Sequence[tuple[float, float]] = ()

    def __post_init__(self) -> None:
        yearly_rate("beta0", self.beta0)
        for name in ("beta1", "beta2", "beta3"):
            number(name, getattr(self, name))
        number("tau1", self.tau1, above=0)
        number("tau2", self.tau2, above=0)
        if self.last_maturity is not None:
            number("last_maturity", self.last_maturity, above=0)
        gaps = (numbers("a gap's two ends", gap, 2, at_least=0) for gap in self.gaps)
        set_frozen_fields(self, gaps=tuple((float(min(gap)), float(max(gap))) for gap in gaps))

    @property
    def data_end(self) -> float:
        """The years past which the curve is extrapolated: `last_maturity`, or else infinite."""
        return np.inf if self.last_maturity is None else self.last_maturity

    @property
    def data_gaps(self) -> Sequence[tuple[float, float]]:
        """The stretches (from, to), in years, in which no bond behind the curve matures."""
        return self.gaps

    def discount(self, time: Numbers) -> Array:
        time, end = np.asarray(time, dtype=float), self.last_maturity
        if end is None:
            return np.asarray(np.exp(self._log_discount(time)))
        # The formula's forward rate at the very end swings with the noise in the last few prices.
        before, at_end = self._log_discount(np.array([_LONG_END * end, end]))
        forward = (before - at_end) / ((1 - _LONG_END) * end)
        within = np.minimum(time, end)
        flat_forward = self._log_discount(within) - forward * (time - within)
        band = _FORWARD_BAND * (time - within)
        return np.asarray(
            np.exp(np.clip(self._log_discount(time), flat_forward - band, flat_forward + band))
        )

    def _log_discount(self, time: Array) -> Array:
        betas = self.beta0, self.beta1, self.beta2, self.beta3
        return svensson_log_discount(time, *betas, self.tau1, self.tau2)


def svensson_log_discount(
    time: Array, beta0: float, beta1: float, beta2: float, beta3: float, tau1: float, tau2: float
) -> Array:
    """ln v at each `time` by the formula of `Svensson`, which explains the parameters."""
    first, second = (-tau * np.expm1(-time / tau) for tau in (tau1, tau2))
    return np.asarray(
        -beta0 * time
        - beta1 * first
        - beta2 * (first - time * np.exp(-time / tau1))
        - beta3 * (second - time * np.exp(-time / tau2))
    )
