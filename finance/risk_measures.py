"""The value of cash flows, and their sensitivity to interest rates.

Durations are in years, and NaN where the value is 0. Each is a mean over the payments, weighted by
present value. Key-rate durations split the duration among triangular shifts of the spot curve,
which sum to a parallel one.

Ho (1992), "Key rate durations: measures of interest rate risks", Journal of Fixed Income 2(2).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Numbers, choice, number, numbers, require
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import PERIODS, Compounding, Curve, from_continuous
from pensopt.finance.extrapolation import warn_of_flows_beyond, warn_of_time_beyond
from pensopt.finance.time_axis import INSTANT
from pensopt.finance.yields import yields_and_durations

KEY_TENORS = (2.0, 5.0, 10.0, 20.0, 30.0)
# Continuous yields: close together where several may lie, then out to those of a day's payment.
_USUAL_YIELDS = np.linspace(-1, 2, 61)
_WIDE = np.geomspace(1, 1e12, 161)
_ALL_YIELDS = np.concatenate([-_WIDE[:0:-1], _USUAL_YIELDS, 2 * _WIDE[1:]])


def present_value(flows: CashFlows, curve: Curve) -> float:
    """What payments are worth today: the sum of each amount times its discount factor.

    Args:
        flows: The payments, in money.
        curve: Discounts them. It is warned of if much of their value lies off the curve's data.

    Returns:
        The value, in the money of `flows`.
    """
    warn_of_flows_beyond(flows, curve)
    return float(flows.amount @ curve.discount(flows.time))


def _value_shares(flows: CashFlows, curve: Curve, order: int = 1) -> Array:
    warn_of_flows_beyond(flows, curve, order)
    values = flows.amount * curve.discount(flows.time)
    return values / (values.sum() or np.nan)


def duration(flows: CashFlows, curve: Curve) -> float:
    """The mean time to some payments, weighted by their present values.

    It is also the share of their value that they lose per unit rise in all continuous spot rates.
    The formula is Σ t w(t), where w(t) is the share of the present value that is paid at time t.

    Args:
        flows: The payments, in money.
        curve: Discounts them. It is warned of if much of their value lies off the curve's data.

    Returns:
        The duration in years, or NaN if the present value is 0.
    """
    return float(flows.time @ _value_shares(flows, curve))


def second_order_duration(flows: CashFlows, curve: Curve) -> float:
    """The mean squared time to some payments, weighted by their present values.

    It is also their convexity: the second derivative of their value in a shift of all continuous
    spot rates, over that value. The formula is Σ t² w(t), where w(t) is the share of the present
    value that is paid at time t.

    Args:
        flows: The payments, in money.
        curve: Discounts them. It is warned of if much of their value lies off the curve's data.

    Returns:
        The measure in years squared, or NaN if the present value is 0.
    """
    return float(flows.time**2 @ _value_shares(flows, curve, 2))


def dispersion(flows: CashFlows, curve: Curve) -> float:
    """How spread out in time some payments are: the variance of their times, weighted by value.

    The formula is Σ (t - D)² w(t), where w(t) is the share of the present value that is paid at
    time t, and D is the `duration`.

    Args:
        flows: The payments, in money.
        curve: Discounts them. It is warned of if much of their value lies off the curve's data.

    Returns:
        The dispersion in years squared, or NaN if the present value is 0.
    """
    return float((flows.time - duration(flows, curve)) ** 2 @ _value_shares(flows, curve, 2))


def stochastic_duration(flows: CashFlows, curve: Curve) -> float:
    """The maturity of the zero-coupon bond that is as sensitive to rates as some payments are.

    The formula is φ⁻¹(Σ φ(t) w(t)), where φ is the curve's `rate_risk`, and w(t) is the share of
    the present value that is paid at time t. It differs from `duration` under a short-rate model
    such as `CIR`, in which long rates move less than short ones.

    Args:
        flows: The payments, in money.
        curve: Discounts them. It is warned of if much of their value lies off the curve's data.

    Returns:
        The maturity in years, or NaN if the present value is 0 or no bond has that risk.
    """
    return curve.time_of_risk(float(curve.rate_risk(flows.time) @ _value_shares(flows, curve)))


def key_rate_weights(time: Array, tenors: Numbers) -> sparse.csr_array:
    """Tenors x times: triangles that peak at each tenor and sum to 1 at every time.

    It is sparse, since a time has a weight only at the tenors on either side of it.
    """
    tenors = numbers("tenors", tenors, above=0)
    require(np.diff(tenors, prepend=0) > 0, "tenors", tenors, "must exceed the tenor before it.")
    if not len(tenors):
        return sparse.csr_array((0, len(time)))
    upper = np.minimum(np.searchsorted(tenors, time), len(tenors) - 1)
    lower = np.maximum(upper - 1, 0)
    width = np.where(upper > lower, tenors[upper] - tenors[lower], np.inf)
    share = np.clip((time - tenors[lower]) / width, 0, 1)
    places = np.append(lower, upper), np.tile(np.arange(len(time)), 2)
    return sparse.csr_array((np.append(1 - share, share), places), shape=(len(tenors), len(time)))


def key_rate_durations(
    flows: CashFlows, curve: Curve, tenors: Sequence[float] = KEY_TENORS
) -> Array:
    """The share of their value that payments lose per unit rise in each part of the curve.

    Each is -∂ln W/∂s, where W is the present value and s shifts the continuous spot rates around
    one tenor. The shift fades to 0 at the tenors on either side, and is level before the first
    tenor and after the last, so the results sum to the `duration`.

    Args:
        flows: The payments, in money.
        curve: Discounts them. It is warned of if much of their value lies off the curve's data.
        tenors: The maturities at which the shifts peak, rising, in years.

    Returns:
        A duration in years for each tenor, or NaN if the present value is 0.
    """
    weights = _value_shares(flows, curve)
    durations = key_rate_weights(flows.time, tenors) @ (flows.time * weights)
    return np.asarray(durations + 0 * weights.sum())  # NaN at every tenor, if at any


@dataclass(frozen=True)
class YieldMeasures:
    """The flat `rate` y that gives a price P, with -P'(y)/P and P''(y)/P."""

    rate: float
    modified_duration: float
    convexity: float


def yield_measures(
    flows: CashFlows, price: float, compounding: Compounding = "annual"
) -> YieldMeasures:
    """Find the yield, the one flat rate at which payments are worth a price, and its risk.

    Args:
        flows: The payments, in money.
        price: Their full price today, in the same money.
        compounding: How often the yield compounds: "annual", "semiannual" or "continuous".

    Returns:
        An object with `rate`, the yield y as a yearly decimal; `modified_duration`, -P'(y)/P in
            years; and `convexity`, P''(y)/P in years squared. P(y) is the value at the yield y. All
            are NaN where no yield gives the price. Of several yields, the one nearest 0 is taken.
    """
    choice("compounding", compounding, PERIODS)
    paid = flows.amount != 0
    time, amount = flows.time[paid], flows.amount[paid]
    solvable = price != 0 and np.isfinite(price) and time.any()
    force = _continuous_yield(time, amount, price) if solvable else np.nan
    if np.isnan(force):
        return YieldMeasures(np.nan, np.nan, np.nan)
    with np.errstate(over="ignore"):  # a payment due within days can yield more than a float holds
        rate = float(from_continuous(force, compounding))
        period = 1 / PERIODS[compounding]
        weights = amount * np.exp(-force * time) / price
        shrink = np.exp(-force * period)
        return YieldMeasures(
            rate,
            float(time @ weights * shrink),
            float(time * (time + period) @ weights * shrink**2),
        )


def _continuous_yield(time: Array, amount: Array, price: float) -> float:
    if price > 0 and (amount > 0).all():  # there is one yield, and SciPy is slow to import
        flows = sparse.csr_array(amount[None])
        rate = yields_and_durations(flows, time, np.array([price]), np.ones(1))[0][0]
        if abs(rate) < 0.5:
            return float(np.log1p(rate))
    from scipy.optimize import brentq

    today = time == 0
    amount = np.append(amount[today].sum() - price, amount[~today])
    time, amount = np.append(0, time[~today])[amount != 0], amount[amount != 0]

    def excess(rate: float) -> float:
        """The value less the price, over the largest discount factor so that nothing overflows."""
        logs = -rate * time
        return float(amount @ np.exp(logs - logs.max()))

    for grid in (_USUAL_YIELDS, _ALL_YIELDS):
        signs = np.sign([excess(rate) for rate in grid])
        crossings = np.flatnonzero(signs[:-1] != signs[1:])
        if len(crossings):
            nearest = crossings[np.argmin(abs(grid[crossings] + grid[crossings + 1]))]
            return float(brentq(excess, grid[nearest], grid[nearest + 1], xtol=1e-15))
    return np.nan


@dataclass(frozen=True)
class HorizonValue:
    """What payments are worth at a horizon: those before it with interest, and those after it."""

    reinvested: float
    sale_price: float

    @property
    def total(self) -> float:
        return self.reinvested + self.sale_price


def horizon_value(
    flows: CashFlows, curve: Curve, horizon: float, shift: float = 0.0
) -> HorizonValue:
    """What payments are worth at a future time, if rates shift today and then follow the curve.

    An amount paid at time t counts v(t)/v(s) times, where v is the shifted curve's discount factor
    and s is the horizon. A horizon or payments well past the curve's data are warned of.

    Args:
        flows: The payments, in money.
        curve: Today's curve, before the shift.
        horizon: s, in years.
        shift: A decimal added to every spot rate of `curve`.

    Returns:
        An object with `reinvested`, the payments up to the horizon with their interest;
            `sale_price`, the value then of the later ones; and their `total`. All are in money.
    """
    number("horizon", horizon, at_least=0)
    if not warn_of_flows_beyond(flows, curve):
        warn_of_time_beyond("The value at the horizon", horizon, curve)
    factors = curve.shifted_discount(flows.time, shift) / curve.shifted_discount(horizon, shift)
    values, paid = flows.amount * factors, flows.time <= horizon + INSTANT
    return HorizonValue(float(values[paid].sum()), float(values[~paid].sum()))
