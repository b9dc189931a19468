"""The expected return over cash, as an objective, a constraint and a figure of the result.

A bond is expected to earn its z-spread: the constant spread over the curve at which its expected
payments are worth its price. `Fund.excess_return` sums that with the other instruments' returns.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pensopt.core.checks import Array, Numbers, yearly_rate
from pensopt.core.errors import InputError, join_names, warn
from pensopt.core.registry import register
from pensopt.models.base import Report
from pensopt.models.immunization import formulas
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.row_kinds import DeclaresRows, RowKind
from pensopt.programs.terms import Objective, Term

_WIDE_SPREAD = 0.005  # a z-spread above this pays for some risk


@register("objective", "max-return", family="immunization")
@dataclass(frozen=True)
class MaxReturn:
    """Maximize the expected yearly return over cash, in money.

    That is each growth asset's amount × its excess return, and each bond's cost × its spread z,
    less the loan's spread and the swaps' cost. z is the constant, continuously compounded spread
    over the curve at which the bond's expected payments are worth its dirty price. Limit the risk
    with `TrackingError`.
    """

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the objective for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            The `Objective`, in money a year.
        """
        terms = _return_terms(fund, "max-return")
        if fund.equity is not None and fund.equity.share:
            warn("max-return leaves out the equities' return. To count it, use [growth].")
        yield Objective(terms, maximize=True, formula=formulas.max_return(fund))


@register("constraint", "min-return", family="immunization")
@dataclass(frozen=True)
class MinReturn(DeclaresRows):
    """Earn at least a given yearly return over cash. The model needs `assets`.

    The return is the expected one that `MaxReturn` maximizes.

    Args:
        excess: the least return over cash, as a yearly decimal share of the model's `assets`.
    """

    row_kind = RowKind.MIN_RETURN

    excess: float

    def __post_init__(self) -> None:
        yearly_rate("excess", self.excess)

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the constraint for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            The row `min-return`, in money a year.
        """
        if fund.assets is None:
            raise InputError(
                "min-return is a share of the fund's money, so it needs assets. Give that, such as "
                "assets = 20000000."
            )
        terms = _return_terms(fund, "min-return")
        formula = formulas.min_return(fund, self.excess, fund.assets)
        yield RowKind.MIN_RETURN.rows(terms, lower=self.excess * fund.assets, formula=formula)


def _return_terms(fund: Fund, by: str) -> Mapping[str, Array]:
    """The `fund`'s excess return by variable, for the term named `by`, which needs every bond's."""
    fund.required_curve(by)
    if (lacks_spread := ~np.isfinite(fund.excess_return["face"])).any():
        names = join_names(np.array(fund.bonds.id)[lacks_spread], 3)
        raise InputError(
            f"{by} needs each bond's spread over the curve, but no spread makes the expected "
            f"payments of {names} worth the price. Check the price and [credit], or leave it out."
        )
    return fund.excess_return


def tie_cost(fund: Fund) -> Mapping[str, Numbers]:
    """What is least in the best of some equally safe portfolios, as coefficients by variable.

    That is the cost. With `assets` there is no money to save, so it is minus the excess return.
    """
    if fund.assets is None:
        return fund.cost
    if fund.curve is None:  # so the bonds have no spread
        return {} if fund.growth is None else {"growth": -np.asarray(fund.growth.excess_return)}
    # A bond with no spread pays nothing, so all of its price is lost.
    returns = dict(fund.excess_return)
    returns["face"] = np.where(np.isfinite(returns["face"]), returns["face"], -fund.price)
    return {name: -earned for name, earned in returns.items()}


def with_excess_return(
    report: Report, fund: Fund, terms: Sequence[object], point: Mapping[str, Array]
) -> Report:
    """`report` with the excess return of a `point`, for a balance sheet or `terms` that seek it."""
    seeks_return = any(isinstance(term, MaxReturn | MinReturn) for term in terms)
    if fund.curve is None or not (seeks_return or fund.has_balance_sheet):
        return report
    if seeks_return:
        _warn_of_riskless_spreads(fund, point["face"])
    earnings = sum(i.earnings(point[i.name], fund.curve) for i in fund.instruments)
    return replace(report, values=report.values | {"excess_return": earnings})


def _warn_of_riskless_spreads(fund: Fund, face: Array) -> None:
    spread = fund.excess_return["face"] / fund.price
    is_riskless = (face > 0) & (spread > _WIDE_SPREAD) & (fund.spread_volatility == 0)
    bonds = sorted(np.flatnonzero(is_riskless), key=lambda bond: -spread[bond])
    if bonds:
        names = join_names((f"{fund.bonds.id[j]} at {1e4 * spread[j]:.0f} bp" for j in bonds), 3)
        warn(
            f"Bonds that are held earn over 50 bp more than the curve ({names}), and their spread "
            "has no volatility, so that return comes free of risk. Give spread_volatility in "
            "[credit]."
        )
