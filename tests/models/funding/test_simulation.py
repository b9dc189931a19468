"""The fund's simulation against a plain loop, and its gradient against differences."""

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from funds import AMOUNT, DUE, RETURNS, SERIES, YEARS, fund, objective_of, replay, scenario_set


def curved(assets, liability, contribution):
    return 0.05 * contribution**1.5 + 0.01 * np.maximum(liability - assets, 0) ** 2


FUNDS = {
    "plain": {},
    "free trading": {"trading_cost": 0.0, "policy": po.PolicyTable([1, 2.5, 9])},
    "capped, with a tail": {
        "recovery": po.Recovery(3, 1.1, cap=2),
        "objective": po.MinFundingCost(0.2, 0.95, 0.3, weight=0.4, level=0.87),
    },
    "runs dry": {
        "funding_ratio": 0.3,
        "recovery": po.Recovery(20, cap=0.5),
        "trading_cost": 0.02,
        "policy": po.PolicyTable(ratios=[0.02, 0.2, 0.4]),
    },
    "owes nothing at the end": {"liabilities": po.CashFlows([0, 1.5, 3, 4.5], [3, 9, 20, -4])},
    "many knots": {"policy": po.PolicyTable(ratios=np.linspace(0.6, 1.4, 33))},
    "own cost": {"costs": [curved]},
}


def random_table(model, seed=0):
    shape = len(model.policy.times), len(model.policy.ratios)
    return np.random.default_rng(seed).dirichlet([2, 2, 2], shape)


def decision(table):
    return {"weights": dict(zip(SERIES, table.transpose(2, 0, 1), strict=True))}


@pytest.mark.parametrize("keys", FUNDS.values(), ids=FUNDS)
def test_figures_agree_with_a_plain_loop(keys):
    model = fund(scenarios=scenario_set(RETURNS[:30]), held_out=0, **keys)
    table, paths = random_table(model), model.path_source.fitted()
    result = po.evaluate(model, decision(table))
    costs, assets, paid = replay(model, paths, table)
    assert result.objective == approx(objective_of(model.objective, costs), rel=1e-11)
    total = paid @ 1.03 ** -np.arange(YEARS + 1.0)
    assert result.values["expected_contributions"] == approx(total.mean())
    assert result.values["contributions_p95"] == approx(np.percentile(total, 95))
    assert result.values["shortfall_probability"] == np.mean(assets[:, -1] < paths.liability[-1])
    years, owed = result.tables["years"], paths.liability[:, 0]
    assert years["mean_contribution"].to_numpy() == approx(paid.mean(axis=0))
    ratios = assets / np.where(owed > 0, owed, np.nan)
    assert years["mean_funding_ratio"].to_numpy() == approx(ratios.mean(axis=0), nan_ok=True)
    assert years["funding_ratio_p50"].to_numpy() == approx(np.median(ratios, axis=0), nan_ok=True)


@pytest.mark.parametrize("keys", FUNDS.values(), ids=FUNDS)
def test_the_gradient_agrees_with_differences(keys):
    model = fund(**keys)
    program = model.program("nonlinear")
    point = model.decider().place(decision(random_table(model)), program)
    steps = 1e-7 * np.eye(len(point))
    differences = [program.functions(point + h)[0] - program.functions(point - h)[0] for h in steps]
    gradient = program.jacobian(point)[0]
    assert abs(gradient).max() > 1e-3
    assert gradient == approx(np.array(differences) / 2e-7, rel=1e-5, abs=2e-7)


def test_a_riskless_exactly_funded_scheme_stays_at_1_and_pays_nothing():
    model = fund(
        scenarios=scenario_set(np.full((3, YEARS, 3), 0.04)),
        curve=po.DiscountCurve([1, 20], [1.04**-1, 1.04**-20]),
        funding_ratio=1,
        trading_cost=0,
        objective=po.MinFundingCost(penalty=1, floor=1, surplus_credit=0.5),
        policy=po.PolicyTable(weights={"equities": 0.3, "bonds": 0.7}),
    )
    result = po.solve(model)
    assert result.status == "evaluated"
    assert result.objective == approx(0, abs=1e-11)
    assert result.values["shortfall_probability"] == 0
    assert result.tables["years"]["mean_funding_ratio"].to_numpy() == approx(1, abs=1e-12)
    assert result.tables["years"]["mean_contribution"].to_numpy() == approx(0, abs=1e-12)


def test_paths_that_agree_up_to_a_year_get_the_same_weights_until_then():
    returns = RETURNS[:2].copy()
    returns[1, :3] = returns[0, :3]
    model = fund(scenarios=scenario_set(returns), held_out=0, policy=po.PolicyTable([0, 5], [0, 3]))
    outcome = model.simulate(model.path_source.fitted(), decision(random_table(model)))
    is_same = [np.array_equal(*trade.weights.T) for trade in outcome.trades]
    assert is_same == [True] * 4 + [False] * 2


def test_use_is_each_knots_share_in_the_mean_weights():
    model = fund(held_out=0)
    table = random_table(model)
    tables = po.evaluate(model, decision(table)).tables
    policy = tables["policy"]
    by_use = (policy["use"] * policy["weight"]).groupby(policy["asset"]).sum()
    assert policy["use"].sum() == approx(len(SERIES))
    for asset in SERIES:
        assert by_use[asset] == approx(tables["years"][f"weight_{asset}"][:-1].mean())


def test_shorter_steps_are_compounded():
    first = np.random.default_rng(1).normal(0.02, 0.05, RETURNS.shape)
    halves = np.stack([first, (1 + RETURNS) / (1 + first) - 1], axis=2).reshape(len(first), -1, 3)
    by_half = po.ScenarioSet(halves, np.arange(1, 2 * YEARS + 1) / 2, SERIES, holds="returns")
    given = decision(random_table(fund()))
    expected = po.evaluate(fund(), given).objective
    assert po.evaluate(fund(scenarios=by_half), given).objective == approx(expected, rel=1e-12)


def test_a_split_payment_changes_nothing():
    split, given = (
        po.CashFlows(np.tile(DUE, 2), np.tile(AMOUNT / 2, 2)),
        decision(random_table(fund())),
    )
    expected = po.evaluate(fund(), given).objective
    assert po.evaluate(fund(liabilities=split), given).objective == approx(expected, rel=1e-12)
