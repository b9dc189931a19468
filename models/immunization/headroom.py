"""Headroom: the least rise in rates that exhausts a hedge's collateral sum.

`collateral` defines that sum. Here it is a function of the rise, for given positions.
"""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.errors import collect_warnings, warn
from pensopt.finance.curves import Curve
from pensopt.models.immunization.collateral import LARGEST_RISE, Collateral, counted_share_of_value
from pensopt.models.immunization.fund import Fund
from pensopt.models.report_validation import EMPTY
from pensopt.models.sensitivities import BASIS_POINT, PaymentStream
from pensopt.programs.base import TOLERANCE

_TABLE_STEP, _TABLE_END = 0.0025, 0.05  # of the rises in the table, which may go further
_FINEST_STEP = 1e-6  # over which the collateral sum is as good as a straight line
_ROUNDING = 1e-9  # of the sum's terms: a deficit this small is none
_CALLED = ("notional", "loan")  # the instruments that call for collateral. The others may post it


class CollateralSum:
    """The collateral sum of the positions in a `point`, as the `curve`'s spot rates rise.

    The `rule` gives the eligible bonds, their haircut and the fall in inflation.
    """

    def __init__(
        self, fund: Fund, rule: Collateral, point: Mapping[str, Array], curve: Curve
    ) -> None:
        self._rule, self._curve = rule, curve
        with collect_warnings():  # the rows have given them
            counted = {**point, "face": point["face"] * counted_share_of_value(fund, rule, curve)}
        streams = [i.payments(counted[i.name]) for i in fund.instruments]
        time, date = np.unique(np.concatenate([s.time for s in streams]), return_inverse=True)
        amount = np.concatenate([_after_fall(stream, rule.inflation_fall) for stream in streams])
        counts = [len(stream.time) for stream in streams]
        is_called = np.repeat([i.name in _CALLED for i in fund.instruments], counts)
        sides = np.array([np.bincount(date, amount * side) for side in (~is_called, is_called)])
        is_paid = sides.any(axis=0)
        self._time, (self._posted, self._owed) = time[is_paid], sides[:, is_paid]

    def headroom(self) -> float:
        """The least rise past which it is negative: 0 if it is already, or NaN if none."""
        return least_exhausting_rise(self._time, self._posted + self._owed, self._curve)

    def warn_of_dip(self, headroom: float) -> None:
        """Warn if it is not negative at the rule's rise, although its `headroom` is less."""
        if not headroom < (rise := self._rule.rise) - BASIS_POINT:
            return
        values = (self._posted + self._owed) * self._curve.shifted_discount(self._time, rise)
        if values.sum() >= -TOLERANCE * abs(values).sum():
            warn(
                f"The collateral is enough after a rise of {rise / BASIS_POINT:.0f} bp, but runs "
                f"out on the way, at {headroom / BASIS_POINT:.0f} bp. The constraint tests only "
                "its own rise, so read collateral_headroom, and try other rises or fewer short "
                "sales."
            )

    def table(self, headroom: float) -> pd.DataFrame:
        """Its two sides at each rise, to beyond its `headroom`."""
        end = min(max(_TABLE_END, 1.2 * np.nanmax([headroom, self._rule.rise])), LARGEST_RISE)
        rise = (_TABLE_STEP * np.arange(np.ceil(end / _TABLE_STEP - 1e-9) + 1)).round(4)
        shifts = np.outer(rise, np.ones_like(self._time))
        discount = self._curve.shifted_discount(self._time, shifts)
        available, called = discount @ self._posted, 0.0 - discount @ self._owed
        return pd.DataFrame(
            {"rise": rise, "available": available, "called": called, "spare": available - called}
        )


def _after_fall(payments: PaymentStream, inflation_fall: float) -> Array:
    if not inflation_fall:
        return payments.amount
    return payments.amount + payments.inflation_change(-inflation_fall)


def owes_nothing(fund: Fund, point: Mapping[str, Array]) -> bool:
    """Whether all that is held is cash and bonds that only pay, which no rise makes negative."""
    bonds, cash_and_growth = fund.bond_positions, ("opening_cash", "growth")
    others = (i.name for i in fund.instruments if i is not bonds and i.name not in cash_and_growth)
    if any(point[name].any() for name in others):
        return False
    least_position = min(point[instrument.name].min() for instrument in fund.instruments)
    return bool(least_position >= 0 and bonds.flows.data.min(initial=0) >= 0)


def least_exhausting_rise(time: Array, amount: Array, curve: Curve) -> float:
    """The least rise in spot rates past which these payments have a negative value, or NaN.

    The value need not be monotone in the rise, so a root finder could miss its first zero. But it
    is the receipts' value less the debts', and each of those is convex. That bounds it below on any
    interval, and bisection, from the left, discards the intervals whose bound is not negative.
    """
    sides = np.array([np.maximum(amount, 0), np.maximum(-amount, 0)])

    @cache
    def values(rise: float) -> tuple[float, float]:
        receipts, debts = sides @ curve.shifted_discount(time, rise)
        return float(receipts), float(debts)

    rounding = _ROUNDING * sum(values(0.0))
    intervals = [(0.0, LARGEST_RISE)]
    while intervals:
        low, high = intervals.pop()
        at_low, at_high = (receipts - debts for receipts, debts in map(values, (low, high)))
        if at_low < -rounding:
            return low
        if high - low > _FINEST_STEP:
            if _lower_bound(values, low, high) < -rounding:
                middle = (low + high) / 2
                intervals += [(middle, high), (low, middle)]
        elif at_high < -rounding:
            return round(low + (high - low) * max(at_low, 0) / (at_low - at_high), 12)
    return EMPTY


def _lower_bound(values: Callable[[float], tuple[float, float]], low: float, high: float) -> float:
    """A bound on the first of two convex `values` less the second, from `low` to `high`.

    On each half, the first lies above the other half's chord extended, and the second below its own
    chord. Their difference is a line, which is least at an end.
    """
    left, middle, right = map(values, (low, (low + high) / 2, high))
    at_low, at_high = 2 * middle[0] - right[0] - left[1], 2 * middle[0] - left[0] - right[1]
    return min(at_low, middle[0] - middle[1], at_high)
