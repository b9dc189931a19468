"""Vasicek and Hull-White: a known mean path plus an Ornstein-Uhlenbeck deviation from it.

The rate and its integral are jointly normal, so prices have a closed form and steps of any length
are exact. The two differ only in the mean path, which Hull-White fits to today's curve.

Vasicek (1977), "An equilibrium characterization of the term structure", Journal of Financial
Economics 5(2). Hull and White (1990), "Pricing interest-rate-derivative securities", Review of
Financial Studies 3(4).
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pensopt.core.checks import Array, Numbers, number, yearly_rate
from pensopt.core.registry import register
from pensopt.finance.curves import Curve, check_curve
from pensopt.scenarios.processes import autoregression
from pensopt.scenarios.rates.short_rate import (
    ShortRate,
    bridge_weights,
    decay_integral,
    inverse_decay_integral,
)


class _Gaussian(ShortRate):
    speed: float
    volatility: float
    risk_premium: float

    def __post_init__(self) -> None:
        super().__post_init__()
        number("speed", self.speed, above=0, at_most=1000)
        number("volatility", self.volatility, at_least=0, below=1)
        number("risk_premium", self.risk_premium, above=-1, below=1)

    @abstractmethod
    def _mean_path(self, time: Array) -> Array: ...

    @abstractmethod
    def _mean_integral(self, time: Array) -> Array: ...

    def _risk_integral(self, time: Array) -> Array:
        """∫₀ᵗ B, where B is `rate_risk`. The series avoids cancellation at low speeds."""
        x = self.speed * time
        series = time**2 * (1 / 2 - x / 6 + x**2 / 24 - x**3 / 120)
        return np.where(x < 1e-3, series, (time - self.rate_risk(time)) / self.speed)

    def _convexity(self, time: Array) -> Array:
        """σ²/2 ∫₀ᵗ B²: half the variance of ∫r."""
        x = self.speed * time
        series = time**3 * (1 / 3 - x / 4 + 7 * x**2 / 60 - x**3 / 24)
        exact = (self._risk_integral(time) - self.rate_risk(time) ** 2 / 2) / self.speed
        return self.volatility**2 / 2 * np.where(x < 1e-3, series, exact)

    def rate_risk(self, time: Numbers) -> Array:
        return decay_integral(self.speed, time)

    def time_of_risk(self, risk: float) -> float:
        return inverse_decay_integral(self.speed, risk)

    def expectation(self, time: Numbers, start: Numbers | None = None) -> Array:
        time = np.asarray(time, dtype=float)
        deviation = self._start_value(start) - self.initial_value
        return np.asarray(self._mean_path(time) + deviation * np.exp(-self.speed * time))

    def expected_from(self, state: Array, now: float, time: Numbers) -> Array:
        time, deviation = np.asarray(time, dtype=float), state - self._mean_path(np.array([now]))[0]
        return np.asarray(self._mean_path(time) + deviation * np.exp(-self.speed * (time - now)))

    def variance(self, time: Numbers, start: Numbers | None = None) -> Array:
        return self.volatility**2 * decay_integral(2 * self.speed, time)

    def expected_discount(self, horizon: float, time: Numbers) -> Array:
        price = self.zero_price(horizon, time, self.under("real-world").expectation(horizon))
        risk = self.rate_risk(np.asarray(time) - horizon)
        return (
            price * np.exp(risk**2 * self.variance(horizon) / 2) * self._own_spread(horizon, time)
        )

    def driven_by(self, time: Array, shocks: Array) -> Array:
        step, mean = np.diff(time), self._mean_path(time)
        decay, spread = np.exp(-self.speed * step), np.sqrt(self.variance(step))
        return autoregression(mean[0], decay, mean[1:] - decay * mean[:-1], spread, shocks)

    def euler_step(self, state: Array, now: float, step: float, shock: Array) -> Array:
        before, after = self._mean_path(np.array([now, now + step]))
        noise = self.volatility * np.sqrt(step) * shock
        return np.asarray(after + (state - before) * (1 - self.speed * step) + noise)

    def step_discounts(self, time: Array, rates: Array) -> Array:
        weight, spread = bridge_weights(self.speed, np.diff(time))
        deviation = rates - self._mean_path(time)
        deterministic = self.volatility**2 * spread / 2 - np.diff(self._mean_integral(time))
        return np.exp(deterministic - weight * (deviation[:, :-1] + deviation[:, 1:]))


@register("curve", "vasicek")
@register("scenarios", "vasicek")
@dataclass(frozen=True)
class Vasicek(_Gaussian):
    """Vasicek's model: an interest rate that is normally distributed and reverts to a mean.

    The short rate r is the continuously compounded rate on an instant's loan. It follows the
    Ornstein-Uhlenbeck process dr = α(γ - r)dt + σ dW, where W is a Brownian motion. The model is
    both a discount curve and a generator of scenarios.

    Args:
        speed: α, how fast the rate reverts, per year.
        mean: γ, the long-run rate, as a decimal.
        volatility: σ, the rate's yearly volatility, as a decimal: 0.01 is one percentage point.
        rate: Today's short rate, as a decimal.
        risk_premium: What the risk-neutral drift adds, as a decimal a year. If positive, it raises
            yields.
        law: Which probabilities its paths and moments follow: "real-world", for forecasts, or
            "risk-neutral", under which prices are expected discounted payments. Prices are the same
            under both.
    """

    speed: float
    mean: float
    volatility: float
    rate: float
    risk_premium: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        yearly_rate("mean", self.mean)
        yearly_rate("rate", self.rate)

    @property
    def initial_value(self) -> float:
        return self.rate

    @property
    def _drift_at_zero(self) -> float:
        return self.speed * self.mean + self.risk_premium * (self.law == "risk-neutral")

    def _mean_path(self, time: Array) -> Array:
        return self.rate * np.exp(-self.speed * time) + self._drift_at_zero * self.rate_risk(time)

    def _mean_integral(self, time: Array) -> Array:
        return self.rate * self.rate_risk(time) + self._drift_at_zero * self._risk_integral(time)

    def euler_step(self, state: Array, now: float, step: float, shock: Array) -> Array:
        noise = self.volatility * np.sqrt(step) * shock
        return np.asarray(state + (self._drift_at_zero - self.speed * state) * step + noise)

    def log_price_at_zero_rate(self, now: float, term: Array) -> Array:
        drift_at_zero = self.speed * self.mean + self.risk_premium
        return self._convexity(term) - drift_at_zero * self._risk_integral(term)


@register("curve", "hull-white")
@register("scenarios", "hull-white")
@dataclass(frozen=True)
class HullWhite(_Gaussian):
    """The Hull-White model: a normally distributed interest rate that fits today's curve exactly.

    The short rate r is the continuously compounded rate on an instant's loan. Its risk-neutral
    process is dr = (θ(t) - a r)dt + σ dW, where W is a Brownian motion and θ is fitted to
    `initial`. The model is both a discount curve and a generator of scenarios.

    Args:
        speed: a, how fast the rate reverts, per year.
        volatility: σ, the rate's yearly volatility, as a decimal: 0.01 is one percentage point.
        initial: Today's discount curve.
        risk_premium: How much lower the real-world drift is, as a decimal a year.
        law: Which probabilities its paths and moments follow: "real-world", for forecasts, or
            "risk-neutral", under which prices are expected discounted payments. Prices are the same
            under both.
    """

    speed: float
    volatility: float
    initial: Curve
    risk_premium: float = 0.0

    def __post_init__(self) -> None:
        check_curve("initial", self.initial)
        super().__post_init__()

    @property
    def initial_value(self) -> float:
        return float(self._forward(np.zeros(1))[0])

    @property
    def data_end(self) -> float:
        """The time in years past which the `initial` curve is extrapolated."""
        return self.initial.data_end

    @property
    def data_gaps(self) -> Sequence[tuple[float, float]]:
        """The stretches (from, to), in years, in which the `initial` curve has no bond or point."""
        return self.initial.data_gaps

    def discount(self, time: Numbers) -> Array:
        return self.initial.discount(time)

    def _forward(self, time: Array) -> Array:
        """f(0, t), from the right, as a log-linear curve's forward rate jumps at its nodes."""
        near, far = (np.log(self.initial.discount(time + ahead)) for ahead in (1e-9, 1e-6 + 1e-9))
        return np.asarray((near - far) / 1e-6)

    def _mean_path(self, time: Array) -> Array:
        risk, premium = self.rate_risk(time), self.risk_premium * (self.law == "real-world")
        return self._forward(time) + (self.volatility * risk) ** 2 / 2 - premium * risk

    def _mean_integral(self, time: Array) -> Array:
        premium = self.risk_premium * (self.law == "real-world")
        return (
            self._convexity(time)
            - np.log(self.discount(time))
            - premium * self._risk_integral(time)
        )

    def log_price_at_zero_rate(self, now: float, term: Array) -> Array:
        risk, forward = self.rate_risk(term), self._forward(np.array([now]))[0]
        ratio = np.log(self.discount(now + term) / self.discount(now))
        return np.asarray(ratio + risk * forward - risk**2 * self.variance(now) / 2)
