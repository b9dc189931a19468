"""Four ways to a duration for equities, in years."""

import math

import numpy as np

from pensopt.core.cashflows import LONGEST
from pensopt.core.checks import Array, Numbers, number, numbers, whole, within_limit, yearly_rate
from pensopt.core.errors import InputError, warn
from pensopt.core.labelled import by_year

_USUAL_STEPS, MAX_STEPS = 300, 5_000_000


def gordon_duration(required_return: float, growth: float, modified: bool = False) -> float:
    """(1 + k)/(k - g): a time, like the others. The `modified` duration is 1/(k - g)."""
    if yearly_rate("required_return", required_return) <= yearly_rate("growth", growth):
        raise InputError("required_return must exceed growth, or the dividends have no value.")
    years = (1 if modified else 1 + required_return) / (required_return - growth)
    return _plausible(years, "required_return is barely above growth")


def leibowitz_duration(
    equity_volatility: float, bond_volatility: float, correlation: float, bond_duration: float
) -> float:
    """(σ_E/σ_B) · correlation · D_B: a sensitivity, which a negative correlation makes negative."""
    ratio = number("equity_volatility", equity_volatility, at_least=0) / number(
        "bond_volatility", bond_volatility, above=0
    )
    number("correlation", correlation, at_least=-1, at_most=1)
    years = ratio * correlation * number("bond_duration", bond_duration, at_least=0)
    return _plausible(years, "equity_volatility dwarfs bond_volatility")


def implied_duration(payouts: Numbers, price: float, required_return: float) -> float:
    """Dechow, Sloan and Soliman: `payouts` in years 1..T, and a perpetuity for the rest.

    `price` is in the payouts' money, and `required_return` is a yearly decimal. A price below the
    payouts' value leaves no rest: the payouts' own duration is given, with a warning.
    """
    amounts = numbers("payouts", by_year("payouts", payouts, first=1))
    discount = (1 + yearly_rate("required_return", required_return)) ** -np.arange(
        1.0, len(amounts) + 1
    )
    return _with_perpetuity(amounts * discount, price, required_return)


def _with_perpetuity(values: Array, price: float, rate: float) -> float:
    """Σ s PVₛ/P + (T + (1 + i)/i)(P - Σ PVₛ)/P."""
    number("required_return", rate, above=0)
    worth, years = float(values.sum()), len(values)
    if worth > number("price", price, above=0) * (1 + 1e-9):
        warn(
            f"The price, {price:.6g}, is below the value of the payouts to year {years}, "
            f"{worth:.6g}, so the perpetuity after them would be negative. The duration is that "
            "of the payouts alone. Check the price, the payouts and the rate."
        )
    shares = values / max(price, worth)
    duration = np.arange(1, years + 1) @ shares + (years + (1 + rate) / rate) * (1 - shares.sum())
    if duration < 1 - 1e-9:
        raise InputError(
            f"the negative payouts give a duration of {duration:.3g} years, before the first "
            "payout. Check their signs and the price."
        )
    return _plausible(float(duration), "required_return is near 0, or the price is tiny")


def _plausible(years: float, cause: str) -> float:
    if abs(years) > LONGEST:
        warn(
            f"An equity duration of {years:,.0f} years is implausible: {cause}. "
            "Check that the inputs are in the same units, with rates as decimals."
        )
    return years


def barrier_value(
    earnings: float,
    barrier: float,
    volatility: float,
    rate: float,
    barrier_growth: float,
    time: float,
    down_steps: int | None = None,
) -> float:
    """The value of the earnings at `time`, paid only if they never touch barrier · e^(δt).

    On a binomial lattice whose nodes fall on the barrier after `down_steps`. `rate` and
    `barrier_growth` δ are continuous.
    """
    from scipy.special import gammaln

    number("barrier", barrier, above=0, below=number("earnings", earnings, above=0))
    number("volatility", volatility, above=0, at_most=5)
    drift = yearly_rate("rate", rate) - yearly_rate("barrier_growth", barrier_growth)
    per_step = volatility**2 * number("time", time, above=0) / math.log(barrier / earnings) ** 2
    m = (
        math.ceil(math.sqrt(_USUAL_STEPS / per_step))
        if down_steps is None
        else whole("down_steps", down_steps, at_least=1)
    )
    within_limit("lattice steps", m * m * per_step, MAX_STEPS, "Lower the barrier or down_steps.")
    n = max(math.floor(m * m * per_step), 0)
    move = volatility * math.sqrt(time / max(n, 1))
    up = (math.exp(drift * time / max(n, 1)) - math.exp(-move)) / (2 * math.sinh(move))
    if not (n and 0 < up < 1):
        raise InputError("the lattice is too coarse for these rates. Raise down_steps.")

    def log_paths(ups: Array) -> Array:
        """ln C(n, ups), which is -inf beyond n."""
        return np.asarray(gammaln(n + 1) - gammaln(ups + 1) - gammaln(np.maximum(n - ups + 1, 0)))

    j = np.arange(max((n - m) // 2 + 1, 0), n + 1.0)
    weight = log_paths(j) + j * math.log(up) + (n - j) * math.log1p(-up) + (2 * j - n) * move
    untouched = -np.expm1(log_paths(j + m) - log_paths(j))  # by reflection
    return float(earnings * np.exp(weight - drift * time) @ untouched)


def barrier_duration(
    earnings: float,
    barrier: float,
    volatility: float,
    rate: float,
    barrier_growth: float,
    years: int,
    price: float,
    required_return: float | None = None,
    down_steps: int | None = None,
) -> float:
    """`implied_duration` on the `barrier_value` of years 1..`years`. The perpetuity's rate
    `required_return` defaults to `rate`, compounded yearly."""
    terms = earnings, barrier, volatility, rate, barrier_growth
    times = range(1, whole("years", years, at_least=1, at_most=200) + 1)
    values = np.array([barrier_value(*terms, time, down_steps) for time in times])
    return _with_perpetuity(
        values, price, math.expm1(rate) if required_return is None else required_return
    )
