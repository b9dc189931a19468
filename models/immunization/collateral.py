"""Collateral: what a leveraged hedge could still post after rates have jumped.

A swap that has lost value, and a loan whose pledged bonds have, are met from cash and eligible
bonds. What is left over is the *collateral sum*. Every payment is valued again in full, so the sum
is linear in the positions at any one stress, and is a row of the program.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pensopt.core.checks import Array, number, yearly_rate
from pensopt.core.registry import register
from pensopt.finance.curves import Curve
from pensopt.models.immunization import formulas
from pensopt.models.immunization.balance_sheet import Repo, check_eligibility
from pensopt.models.immunization.bond_selection import matching_bonds
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.row_kinds import DeclaresRows, RowKind
from pensopt.programs.terms import Term

LARGEST_RISE = 0.2  # past which no headroom is sought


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
        terms["face"] = terms["face"] * counted_share_of_value(fund, self, curve)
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


def counted_share_of_value(fund: Fund, rule: Collateral, curve: Curve) -> Array:
    """What each bond counts for, per unit of its payments' value on the `curve`."""
    value = fund.bond_positions.weighted_flows(curve.discount(fund.bonds.time))
    counted = counted_share(fund, rule) * fund.price
    return np.divide(counted, value, out=np.zeros_like(value), where=value != 0)
