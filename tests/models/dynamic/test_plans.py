"""A multi-stage plan conserves money, and says where its tree misleads."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

import pensopt as po
from pensopt.models import wash_trade_search
from pensopt.models.dynamic.ledger import imbalance
from pensopt.models.dynamic.rebalancing import simulate_mix

ECONOMY = po.Economy(
    {"cash": po.BondFund(1), "bonds": po.BondFund(12), "equities": po.Lognormal(0.07, 0.17)},
    po.Vasicek(0.15, 0.04, 0.008, 0.04),
)
MARKET = po.Economy({"cash": po.Lognormal(0.03, 0), "equities": po.Lognormal(0.07, 0.17)})
PENSIONS = po.CashFlows([1, 3, 6, 10, 20, 30], [5, 10, 15, 30, 60, 70])
COIN = po.ScenarioTree.from_nodes(
    ["up", "down"], ["today"] * 2, 0.5, 1, {"stocks": [0.25, -0.1], "bonds": 0.03}, liability=100
)
IGNORES_THE_TREE = pytest.mark.filterwarnings("ignore:.*(is fitted to|have arbitrage)")


def unspent(result, cost):
    """The money that leaves the fund at each node with children, other than in trading costs."""
    nodes = result.tables["nodes"].dropna(subset="trade_cash")
    held, traded = nodes.filter(like="amount_"), nodes.filter(like="trade_")
    costs = cost * traded.abs().sum(axis=1)
    return (nodes["assets"] + nodes["contribution"] - held.sum(axis=1) - costs).to_numpy()


@IGNORES_THE_TREE
@pytest.mark.parametrize(
    ("route", "more"),
    [
        ("highs", []),
        ("highs", [po.Turnover(0.3)]),
        ("cvxpy:clarabel", [po.Turnover(0.3)]),
        ("to_pyomo", []),
        ("to_cvxpy", []),
    ],
)
def test_a_well_funded_scheme_invests_all_of_its_money(route, more):
    tree, limits = po.TreeGenerator(ECONOMY, [1, 3], [8, 6], seed=1), [po.FundingFloor(), *more]
    money = {"wealth": 150, "trading_cost": 0.003, "liabilities": PENSIONS}
    model = po.DynamicAlm(tree, po.MinContributions(), limits, **money)
    is_native = route.startswith("to_")
    result = po.solve(getattr(model, route)()) if is_native else po.solve(model, route)
    assert result.status == "optimal"
    assert result.objective == approx(0, abs=1e-5)
    assert result.tables["allocation"]["amount"].sum() == approx(150 / 1.003)
    assert unspent(result, 0.003) == approx(0, abs=1e-5)


@IGNORES_THE_TREE
def test_no_money_is_lost_on_fresh_paths_or_in_the_fixed_mix():
    tree, only_cash = po.TreeGenerator(MARKET, [1, 2], [4, 4]), po.Weights("cash", min=1)
    money = {"wealth": 300, "liabilities": po.CashFlows([3], [50]), "curve": po.FlatCurve(0.03)}
    limits = [po.FundingFloor(), only_cash]
    model = po.DynamicAlm(tree, po.MinContributions(), limits, trading_cost=0.01, **money)
    paths = po.solve(replace(model, fresh_paths=3)).tables["paths"]
    assert list(paths["wealth"]) == approx([300 / 1.01 * 1.03**2] * 6)


@pytest.mark.parametrize("cost", [0, 0.002])
@pytest.mark.parametrize("money", [{"wealth": 100}, {"holdings": {"stocks": 50, "bonds": 50}}])
def test_weights_that_cannot_sum_to_one_are_not_met_by_losing_the_fund(cost, money):
    caps = [po.Weights("stocks", max=0.3), po.Weights("bonds", max=0.6)]
    result = po.solve(po.DynamicAlm(COIN, po.ReachTarget(), caps, trading_cost=cost, **money))
    assert result.status == "infeasible"
    assert "No mix that sums to 100% meets the limits on the weights of" in result.explanation


def at_most_99(fund):
    yield po.Rows("small", {"holding": fund.holdings_at(fund.tree.roots)}, upper=99)


def too_rich(**changes):
    """Its 100 cannot fall to 99, as selling one asset for the other costs less than 1."""
    money = {"holdings": {"stocks": 40, "bonds": 60}, "trading_cost": 0.008}
    return po.DynamicAlm(COIN, po.ReachTarget(), [at_most_99], **(money | changes))


@pytest.mark.parametrize("solver", ["highs", "cvxpy:clarabel"])
def test_a_limit_that_only_wash_trades_can_meet_is_proved_infeasible(solver):
    result = po.solve(too_rich(), solver)
    assert result.status == "infeasible"
    assert "only by buying and selling one asset at one node" in result.explanation


@pytest.mark.parametrize("solver", ["highs", "cvxpy:clarabel"])
def test_the_best_real_plan_is_found_where_wash_trades_would_do_better(solver):
    """To lose 1 at 2% each way, it sells 25.5 of one asset and buys 24.5 of the other."""
    result = po.solve(too_rich(trading_cost=0.02), solver)
    assert result.status == "optimal"
    assert list(result.tables["allocation"]["trade"]) == approx([-25.5, 24.5], abs=1e-4)
    up, down = 14.5 * np.array([1.25, 0.9]) + 84.5 * 1.03 - 100
    assert result.objective == approx((up + down) / 2, abs=1e-4)


def test_a_search_that_is_cut_short_claims_no_proof(monkeypatch):
    monkeypatch.setattr(wash_trade_search, "_MOST_NODES", 1)
    result = po.solve(too_rich())
    assert result.status == "no-solution"
    assert result.objective is None
    assert "The search stopped" in result.explanation
    monkeypatch.setattr(wash_trade_search, "_MOST_NODES", 3)
    with pytest.warns(po.PensoptWarning, match="A better may exist, by at most"):
        assert po.solve(too_rich(trading_cost=0.02)).status == "feasible"


def test_free_wash_trades_do_not_make_an_objective_unbounded():
    def most_bought(fund):
        yield from fund.trades
        yield po.Objective({"buy": 1.0}, maximize=True)

    result = po.solve(po.DynamicAlm(COIN, most_bought, holdings={"stocks": 40, "bonds": 60}))
    assert result.status == "optimal"
    assert result.objective == approx(60)


def test_the_ledger_sees_money_that_is_lost_or_invented():
    fund = po.DynamicAlm(COIN, wealth=100, trading_cost=0.01).problem.fund
    for total, gap in (100 / 1.01, 0), (90, 0.091), (100, 0.01):
        positions = fund.positions({"holding": np.array([0.5, 0.5]) * total})
        assert imbalance(fund, positions) == approx(gap)


def test_a_fund_that_runs_out_owes_the_cost_of_selling_up():
    tree = po.ScenarioTree.from_nodes(["a", "b"], ["r", "a"], 1, [1, 2], {"x": 0}, [99, 0])
    fund = po.DynamicAlm(tree, holdings={"x": 100}, trading_cost=0.05).problem.fund
    positions, _ = simulate_mix(fund, np.ones(1))
    assert positions.assets[-1] == approx(95 - 99)
    assert imbalance(fund, positions, allows_debt=True) == approx(0)


@pytest.mark.parametrize("solver", ["highs", "pyomo:highs"])
def test_a_term_may_limit_the_final_wealth_of_a_risk_neutral_utility(solver):
    """With 300 / 13 in stocks, a fall leaves just 100."""

    def keep_100(fund):
        yield po.Rows("kept", {"final_wealth": np.eye(2)}, lower=100, labels=["up", "down"])

    model = po.DynamicAlm(COIN, po.MaxCertaintyEquivalent(0), [keep_100], wealth=100)
    result = po.solve(model, solver)
    assert result.objective == approx(103 + 300 / 13 * (0.075 - 0.03))
    assert not result.tables["constraints"]["name"].str.startswith("final").any()


def test_a_young_scheme_with_a_negative_liability_is_never_short():
    flows = po.CashFlows([*range(1, 21), 40], [-10] * 20 + [100])
    free = po.DynamicAlm(po.TreeGenerator(ECONOMY, [1, 3], [6, 4]), wealth=5, liabilities=flows)
    result = po.solve(replace(free, constraints=[po.ExpectedShortfall(0.05)], diagnostics=True))
    assert result.tables["nodes"]["liability"].max() < 0
    assert result.objective == approx(po.solve(free).objective)
    assert result.values["fixed_mix"] == approx(result.objective)


def floored(branches, limit):
    money = {"wealth": 100, "liabilities": po.CashFlows([3], [97]), "curve": po.FlatCurve(0)}
    tree = po.TreeGenerator(MARKET, [1, 2][: len(branches)], branches, seed=1)
    return po.DynamicAlm(tree, po.ReachTarget(), [limit], **money)


def test_a_floor_that_is_fitted_to_few_branches_is_told_its_true_chance():
    with pytest.warns(po.PensoptWarning, match="fitted to the 6 branches of stage 1"):
        result = po.solve(floored([6], po.FundingFloor()))
    cash, equities = result.tables["allocation"]["amount"]
    variance = np.log1p((0.17 / 1.07) ** 2)
    needed = np.log((97 - 1.03 * cash) / equities)
    chance = norm.cdf(needed, np.log(1.07) - variance / 2, variance**0.5)
    told = float(result.warnings[0].partition("a chance of ")[2].partition("%")[0]) / 100
    assert told == approx(chance, abs=0.015)


@pytest.mark.parametrize(
    ("branches", "limit", "message"),
    [
        ([200, 2], po.FundingFloor(), "floor is fitted to the 2 branches of stage 2"),
        ([2], po.ExpectedShortfall(0), "expected shortfall is fitted to the 2 branches"),
    ],
)
def test_other_fitted_limits_are_named(branches, limit, message):
    with pytest.warns(po.PensoptWarning, match=message):
        po.solve(floored(branches, limit))


@pytest.mark.parametrize(("branches", "ratio"), [([500], 1), ([6], 0.5)])
def test_a_floor_that_holds_on_fresh_draws_is_not_warned_of(branches, ratio):
    assert po.solve(floored(branches, po.FundingFloor(ratio))).warnings == []


def test_a_table_of_paths_that_branch_only_today_is_warned_of():
    returns = {"stocks": [0.25, -0.1, 0.2, -0.1], "bonds": 0.03}
    nodes = ["u", "d", "uu", "dd"], ["r", "r", "u", "d"], [0.5, 0.5, 1, 1], [1, 1, 2, 2]
    model = po.DynamicAlm(po.ScenarioTree.from_nodes(*nodes, returns, liability=100), wealth=100)
    with pytest.warns(po.PensoptWarning, match="66.7% .* arbitrage, and most of those at stage 1"):
        po.solve(model)


def test_a_branch_that_cannot_happen_binds_only_with_a_warning():
    returns = {"stocks": [0.2, -0.04, -0.6], "bonds": 0.04}
    nodes = ["up", "down", "crash"], ["today"] * 3, [0.5, 0.5, 0], 1
    model = po.DynamicAlm(po.ScenarioTree.from_nodes(*nodes, returns, liability=100), wealth=100)
    assert po.solve(model).objective == approx(6)
    with pytest.warns(po.PensoptWarning, match="crash has a probability of 0"):
        floor = po.solve(replace(model, constraints=[po.FundingFloor()]))
    assert floor.tables["allocation"]["amount"][0] == approx(4 / 0.64)


def test_re_solves_keep_the_edge_of_the_tail_that_the_plan_has():
    """Far above that edge only the mean counts, so the fund holds equities alone."""
    tree = po.TreeGenerator(MARKET, [10, 11], [40, 10], seed=1)
    model = po.DynamicAlm(tree, po.MeanCvar(0.4, 0.9), wealth=100, fresh_paths=12)
    result, paths = po.solve(model), tree.fresh_paths(12)
    nodes, growth = result.tables["nodes"], 1 + paths.returns
    edge = nodes.query("stage == 2")["assets"].quantile(0.1)
    halfway = growth[1:13] @ result.tables["allocation"]["amount"].to_numpy()
    safe = halfway > 1.6 * edge
    assert safe.sum() >= 3
    final = result.tables["paths"].query("policy == 're-solved'")["wealth"].to_numpy()
    assert final[safe] == approx((halfway * growth[13:, 1])[safe])
