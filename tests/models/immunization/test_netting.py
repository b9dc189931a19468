"""Wash trades, and cash against the loan. All the data is synthetic."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

import pensopt as po

pytestmark = pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")

SOLVERS = ["highs", "cvxpy:clarabel"]
YEARS, SPREADS = np.array([2.0, 8, 14, 25]), np.array([0, 0.003, 0.001, -0.0005])
VALUE = 1.04**-YEARS
PRICE = VALUE * np.exp(-SPREADS * YEARS)
HELD, BID_ASK = np.array([4e5, 3e5, 0, 5e5]), 0.01
OWED = 1.5e6 * 1.04**-10


def rebalancing(funding_level, **keys):
    bonds = po.Bonds.from_terms(0, YEARS, 100 * PRICE, id=list("ABCD"))
    usual = {"objective": po.MaxReturn(), "holdings": HELD, "bid_ask": BID_ASK}
    owed, assets = po.CashFlows([10], [1.5e6]), funding_level * OWED
    return po.Immunization(bonds, owed, po.FlatCurve(0.04), assets=assets, **usual | keys)


def best_return(funding_level):
    """By one LP for each choice of the bonds to buy and to sell. The last variable is cash."""
    returns = []
    for signs in product([1, -1], repeat=len(HELD)):
        trading = np.array(signs) * PRICE * BID_ASK / 2
        rows = [[*VALUE, 1], [*YEARS * VALUE, 0], [*PRICE + trading, 1]]
        sides = [OWED, 10 * OWED, funding_level * OWED + trading @ HELD]
        bounds = [(x, None) if sign > 0 else (0, x) for x, sign in zip(HELD, signs, strict=True)]
        best = linprog([*-PRICE * SPREADS, 0], A_eq=rows, b_eq=sides, bounds=[*bounds, (0, None)])
        returns += [-best.fun] if best.success else []
    return max(returns, default=None)


def spent(result):
    return result.values["cost"] + result.values["growth"]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("funding_level", [0.99, 1.0, 1.005])
def test_the_best_portfolio_without_wash_trades_is_found(funding_level, solver):
    result = po.solve(rebalancing(funding_level), solver)
    assert result.status == "optimal"
    assert result.objective == approx(best_return(funding_level), rel=1e-6)
    assert spent(result) == approx(funding_level * OWED)
    assert "no good use" in " ".join(result.warnings)
    assert result.tables["constraints"]["dual"].isna().all()


@pytest.mark.parametrize("report", [True, False])
def test_assets_that_only_wash_trades_could_spend_are_infeasible(report):
    assert best_return(1.05) is None
    result = po.solve(rebalancing(1.05), report=report)
    assert result.status == "infeasible"
    assert "buying and selling the same bonds" in result.explanation


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("holdings", [None, HELD])
def test_spare_assets_under_cash_flow_matching_earn_the_most_that_they_can(holdings, solver):
    growth = po.Growth(["equity"], 0.04, 0.16, max=0.1)
    keys = {"objective": po.MinCost(), "constraints": [po.MatchCashFlows()], "growth": growth}
    result = po.solve(rebalancing(3, holdings=holdings, **keys), solver)
    held_cost = np.zeros(4) if holdings is None else HELD * PRICE
    half = BID_ASK / 2  # all but the growth assets goes into B, and the others are sold
    in_b = (2.7 * OWED + half * (2 * held_cost[1] - held_cost.sum())) / (1 + half)
    assert spent(result) == approx(3 * OWED)
    assert result.values["excess_return"] == approx(0.003 * in_b + 0.04 * 0.3 * OWED)


def test_a_tie_is_left_unbroken_if_its_rule_would_choose_wash_trades():
    growth = po.Growth(["equity"], 0.04, 0.16, max=0.001)
    result = po.solve(rebalancing(1.0, objective=po.MinCost(), growth=growth))
    assert result.objective == approx(0.999 * OWED)
    assert spent(result) == approx(OWED)
    assert "The tie between optima was not broken" in " ".join(result.warnings)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_cash_against_the_loan_does_not_hide_a_tie_between_bonds(order):
    """At the curve's prices and with no stress, every hedge costs half of the liabilities."""
    bonds = po.Bonds.from_terms(0, YEARS[order], id=list("ABCD")[order])
    constraints = [po.MatchValue(ratio=0.5), po.MatchDuration(ratio=2)]
    owed, curve = po.CashFlows([10], [1.5e6]), po.FlatCurve(0.04)
    result = po.solve(po.Immunization(bonds, owed, curve, constraints=constraints, repo=po.Repo()))
    assert result.tables["holdings"]["bond"].tolist() == ["D"]  # which needs the least loan
    assert result.values["repo"] == approx((20 / 25 - 0.5) * OWED)
