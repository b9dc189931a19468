"""Collateral: what a leveraged hedge could still post after rates have jumped.

A swap that has lost value, and a loan whose pledged bonds have, are met from cash and eligible
bonds. What is left over is the *collateral sum*. Every payment is valued again in full, so the sum
is linear in the positions at any one stress, and is a row of the program. The *headroom* is the
least rise in rates that exhausts it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, number, yearly_rate
from pensopt.core.registry import register
from pensopt.finance.curves import Curve
from pensopt.models.immunization import formulas
from pensopt.models.immunization.balance_sheet import Repo, check_eligibility
from pensopt.models.immunization.bond_selection import matching_bonds
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.instruments import Instrument
from pensopt.models.immunization.row_kinds import DeclaresRows, RowKind
from pensopt.models.report_validation import EMPTY
from pensopt.models.sensitivities import PaymentStream
from pensopt.programs.terms import Term

LARGEST_RISE = 0.2  # at which the search for the headroom ends
_TABLE_STEP, _TABLE_END = 0.0025, 0.05  # of the rises in the table, which may go further
_FINEST_STEP = 1e-6  # over which the collateral sum is as good as a straight line
_ROUNDING = 1e-9  # of the sum's terms: a deficit this small is none


@register("constraint", "collateral", family="immunization")
@dataclass(frozen=True)
class Collateral(DeclaresRows):
    """Require enough cash and eligible bonds to meet the collateral calls after rates jump.

    Every payment is valued again after the stress, while the swaps keep their fixed sides. The row
    is (1 - haircut) × the eligible bonds at stressed prices + cash + the swaps' stressed value -
    the loan ≥ 0. A bond's stressed price is its dirty price × its stressed value / its value today.

    Args:
        rise: the decimal that is added to every spot rate, in the curve's own compounding.
        inflation_fall: the decimal that is taken from the rate of inflation at the same time.
        where: which bonds are eligible, as a dict by column, like that of `Exposure`. By default
            those that the model's `repo` takes, or else all.
        haircut: the decimal share of an eligible bond's price that does not count. By default that
            of the model's `repo`, or else 0.
    """

    row_kind = RowKind.COLLATERAL

    rise: float = 0.025
    inflation_fall: float = 0.0
    where: Mapping[str, Any] | None = None
    haircut: float | None = None

    def __post_init__(self) -> None:
        for name, move in (("rise", self.rise), ("inflation_fall", self.inflation_fall)):
            number(name, yearly_rate(name, move), at_least=0)
        check_eligibility(self.haircut, self.where)

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the constraint for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            The row `collateral`, in money.
        """
        curve = fund.required_curve("collateral")
        terms = {
            instrument.name: instrument.stressed_value(curve, self.rise, -self.inflation_fall)
            for instrument in fund.instruments
        }
        terms["face"] = terms["face"] * _counted_share_of_value(fund, self, curve)
        formula = formulas.collateral(fund, _haircut(fund, self), self.rise, self.inflation_fall)
        yield RowKind.COLLATERAL.rows(terms, lower=0.0, formula=formula)


def _haircut(fund: Fund, rule: Collateral) -> float:
    return (fund.repo or Repo()).haircut if rule.haircut is None else rule.haircut


def counted_share(fund: Fund, rule: Collateral) -> Array:
    """The share of each bond's price that counts as collateral under a `rule`."""
    if rule.where is None:
        is_eligible = fund.eligible_for_repo
    else:
        is_eligible = matching_bonds(fund.bonds, rule.where, "collateral")
    return np.where(is_eligible, 1.0 - _haircut(fund, rule), 0.0)


def _counted_share_of_value(fund: Fund, rule: Collateral, curve: Curve) -> Array:
    """What each bond counts for, per unit of its payments' value on the `curve`."""
    value = fund.bond_positions.weighted_flows(curve.discount(fund.bonds.time))
    counted = counted_share(fund, rule) * fund.price
    return np.divide(counted, value, out=np.zeros_like(value), where=value != 0)


def collateral_headroom(
    fund: Fund, rule: Collateral | None, point: Mapping[str, Array], curve: Curve
) -> float:
    """The least rise in the `curve`'s spot rates past which a `point`'s collateral sum is negative.

    It is 0 if the sum is negative already, and NaN if no rise up to `LARGEST_RISE` makes it so. A
    `rule` gives the eligible bonds, their haircut and the fall in inflation.
    """
    if _owes_nothing(fund, point):
        return EMPTY
    rule = rule or Collateral()
    return least_exhausting_rise(
        *_counted_payments(fund, rule, point, curve, fund.instruments), curve
    )


def collateral_table(
    fund: Fund, rule: Collateral | None, point: Mapping[str, Array], curve: Curve, headroom: float
) -> pd.DataFrame | None:
    """The two sides of a `point`'s collateral sum as rates rise, to beyond its `headroom`.

    It is None if nothing can be called for.
    """
    if _owes_nothing(fund, point):
        return None
    rule = rule or Collateral()
    end = min(max(_TABLE_END, 1.2 * np.nanmax([headroom, rule.rise])), LARGEST_RISE)
    rise = (_TABLE_STEP * np.arange(np.ceil(end / _TABLE_STEP - 1e-9) + 1)).round(4)

    def value(*names: str) -> Array:
        if not (instruments := [i for i in fund.instruments if i.name in names]):
            return np.zeros(len(rise))
        time, amount = _counted_payments(fund, rule, point, curve, instruments)
        return curve.shifted_discount(time, np.outer(rise, np.ones_like(time))) @ amount

    available, called = value("face", "opening_cash"), 0.0 - value("notional", "loan")
    return pd.DataFrame(
        {"rise": rise, "available": available, "called": called, "spare": available - called}
    )


def _counted_payments(
    fund: Fund,
    rule: Collateral,
    point: Mapping[str, Array],
    curve: Curve,
    instruments: Sequence[Instrument],
) -> tuple[Array, Array]:
    """The times and amounts that these `instruments` count for, after the fall in inflation."""
    counted = {**point, "face": point["face"] * _counted_share_of_value(fund, rule, curve)}
    payments = PaymentStream.total([i.payments(counted[i.name]) for i in instruments])
    amount = payments.amount
    if rule.inflation_fall:
        amount = amount + payments.inflation_change(-rule.inflation_fall)
    return payments.time[amount != 0], amount[amount != 0]


def _owes_nothing(fund: Fund, point: Mapping[str, Array]) -> bool:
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
