"""Value and rate risk of cash flows x. Durations are in years, and NaN where the value is 0."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pensopt.core.cashflows import INSTANT, CashFlows
from pensopt.core.checks import Array, Numbers, number, numbers, require
from pensopt.core.curves import PERIODS, Compounding, Curve, from_continuous

KEY_TENORS = (2.0, 5.0, 10.0, 20.0, 30.0)


def present_value(flows: CashFlows, curve: Curve) -> float:
    """W = Σ x v."""
    return float(flows.amount @ curve.discount(flows.time))


def _weights(flows: CashFlows, curve: Curve) -> Array:
    values = flows.amount * curve.discount(flows.time)
    return values / (values.sum() or np.nan)


def duration(flows: CashFlows, curve: Curve) -> float:
    """D = Σ t x v / W."""
    return float(flows.time @ _weights(flows, curve))


def second_order_duration(flows: CashFlows, curve: Curve) -> float:
    """Σ t² x v / W."""
    return float(flows.time**2 @ _weights(flows, curve))


def dispersion(flows: CashFlows, curve: Curve) -> float:
    """Σ (t - D)² x v / W."""
    return float((flows.time - duration(flows, curve)) ** 2 @ _weights(flows, curve))


def stochastic_duration(flows: CashFlows, curve: Curve) -> float:
    """φ⁻¹(Σ φ x v / W): the maturity of the zero-coupon bond with the same rate risk."""
    return curve.time_of_risk(float(curve.rate_risk(flows.time) @ _weights(flows, curve)))


def key_rate_weights(time: Array, tenors: Numbers) -> Array:
    """Tenors x times: triangles that peak at each tenor and sum to 1 at every time."""
    tenors = numbers("tenors", tenors, above=0)
    require(np.diff(tenors, prepend=0) > 0, "tenors", tenors, "must exceed the tenor before it.")
    peaks = np.eye(len(tenors))
    return np.array([np.interp(time, tenors, peak) for peak in peaks]).reshape(-1, len(time))


def key_rate_durations(
    flows: CashFlows, curve: Curve, tenors: Sequence[float] = KEY_TENORS
) -> Array:
    """-∂ln W/∂(the continuous spot rate around each tenor). They sum to the duration."""
    return key_rate_weights(flows.time, tenors) @ (flows.time * _weights(flows, curve))


@dataclass(frozen=True)
class YieldMeasures:
    """The flat `rate` y that gives a price P, with -P'(y)/P and P''(y)/P."""

    rate: float
    modified_duration: float
    convexity: float


def yield_measures(
    flows: CashFlows, price: float, compounding: Compounding = "annual"
) -> YieldMeasures:
    """All NaN where no yield gives the price. Of several yields, the one nearest 0."""
    from scipy.optimize import brentq

    def excess(rate: float) -> float:
        return float(flows.amount @ np.exp(-rate * flows.time) - price)

    grid = np.linspace(-1, 2, 61)
    signs = np.sign(np.exp(-np.outer(grid, flows.time)) @ flows.amount - price)
    crossings = np.flatnonzero(signs[:-1] != signs[1:])
    if not len(crossings) or not price:
        return YieldMeasures(np.nan, np.nan, np.nan)
    nearest = crossings[np.argmin(abs(grid[crossings] + grid[crossings + 1]))]
    # The wider bracket keeps a root that lies on a grid point inside it, whatever the rounding.
    force = brentq(excess, grid[nearest] - 1e-9, grid[nearest + 1] + 1e-9, xtol=1e-15)
    period = 1 / PERIODS[compounding]
    weights = flows.amount * np.exp(-force * flows.time) / price
    growth = np.exp(force * period)
    return YieldMeasures(
        float(from_continuous(force, compounding)),
        float(flows.time @ weights / growth),
        float(flows.time * (flows.time + period) @ weights / growth**2),
    )


@dataclass(frozen=True)
class HorizonValue:
    reinvested: float
    sale_price: float

    @property
    def total(self) -> float:
        return self.reinvested + self.sale_price


def horizon_value(
    flows: CashFlows, curve: Curve, horizon: float, shift: float = 0.0
) -> HorizonValue:
    """Σ x v(t)/v(s) at `horizon` s after a parallel `shift` today, split at s."""
    number("horizon", horizon, at_least=0)
    factors = curve.shifted_discount(flows.time, shift) / curve.shifted_discount(horizon, shift)
    values, paid = flows.amount * factors, flows.time <= horizon + INSTANT
    return HorizonValue(float(values[paid].sum()), float(values[~paid].sum()))
