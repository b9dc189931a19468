"""A balance sheet with no answer. Each advice is typed in, and so is one a little short of it.

All the data is synthetic.
"""

import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import pensopt as po

pytestmark = pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")

INFLATION = po.Inflation(0.03)
BONDS = po.Bonds.from_terms(
    [2, 4, 1, 0.5],
    [3, 12, 30, 15],
    [94, 99, 47, 90],
    id=list("ABCL"),
    linked=[False, False, False, True],
    inflation=INFLATION,
)
GROWTH = po.Growth(["equity", "property"], [0.04, 0.02], [0.16, 0.1])
BUFFER = po.Collateral(0.03, 0.005)
HEDGE = [po.MatchDuration(ratio=0.9), po.MatchInflation(ratio=0.8)]


def scheme(*constraints, money=1.0, **keys):
    owed = po.CashFlows.from_schedule(
        [5, 15, 25], money * np.array([4e5, 5e5, 3e5]), linked=0.7, real=True, inflation=INFLATION
    )
    usual = {"swaps": po.Swaps([10, 25], [10, 25], cost=0.001), "repo": po.Repo(0.02, spread=0.002)}
    if "assets" in keys:
        usual |= {"objective": po.MaxReturn(), "growth": GROWTH}
    return po.Immunization(BONDS, owed, po.FlatCurve(0.04), constraints=constraints, **usual | keys)


def explanation_of(model, **options):
    result = po.solve(model, **options)
    assert result.status == "infeasible"
    return result.explanation


def figure_after(words, text):
    return float(re.search(re.escape(words) + r" (-?[\d,.]*\d)", text)[1].replace(",", ""))


def assert_is_the_limit(model_at, advised, step):
    """The `advised` setting works, and one a `step` further does not."""
    assert po.solve(model_at(advised), report=False).status == "optimal"
    assert po.solve(model_at(advised + step), report=False).status == "infeasible"


@pytest.mark.parametrize(
    ("money", "solver"), [(1, "highs"), (1e-5, "highs"), (1e5, "highs"), (1, "cvxpy:clarabel")]
)
def test_the_least_budget_is_the_cost_of_the_cheapest_hedge(money, solver):
    def model_at(budget):
        return scheme(*HEDGE, BUFFER, po.Budget(budget), money=money)

    text = explanation_of(model_at(1e5 * money), solver=solver)
    budget = figure_after("it takes", text)
    assert budget == approx(po.solve(scheme(*HEDGE, BUFFER, money=money)).objective, rel=1e-5)
    assert_is_the_limit(model_at, budget, -1e-4 * budget)
    # Every row is in proportion to the hedge.
    assert figure_after("backs at most", text) == np.floor(1e8 * money / budget) / 10
    assert "longer bonds" not in text


@pytest.mark.parametrize("seed", range(4))
def test_the_ratios_advised_work_together(seed):
    random = np.random.default_rng(seed)
    rate, inflation = random.uniform(0.7, 1.1, 2).round(2).tolist()
    kinds = [
        {"duration": po.MatchDuration, "inflation": po.MatchInflation},
        {
            "key-rates": lambda ratio: po.MatchKeyRates([10, 25], 0.1, ratio=ratio),
            "key-inflation": lambda ratio: po.MatchKeyInflation([10, 25], 0.1, ratio=ratio),
        },
    ][seed % 2]
    capital = round(random.uniform(5e4, 1.5e5))

    def model_of(*ratios):
        hedge = [kind(ratio=ratio) for kind, ratio in zip(kinds.values(), ratios, strict=True)]
        if seed < 2:
            return scheme(*hedge, BUFFER, po.Budget(capital))
        return scheme(*hedge, BUFFER, assets=capital)

    text = explanation_of(model_of(rate, inflation))
    ratios = np.array([float(re.search(rf"ratio = (\S+) in {name}", text)[1]) for name in kinds])
    assert ratios / [rate, inflation] == approx(figure_after("at most", text) / 100)
    assert_is_the_limit(
        lambda more: model_of(*ratios + more * np.array([rate, inflation])), 0, 2e-3
    )


def test_the_value_is_scaled_too_if_it_is_what_the_assets_cannot_buy():
    def model_at(ratio):
        hedge = po.MatchValue(ratio=ratio), po.MatchDuration(ratio=ratio)
        return scheme(*hedge, BUFFER, assets=1e5)

    text = explanation_of(model_at(1))
    assert "in value and duration." in text
    assert_is_the_limit(model_at, figure_after("ratio =", text), 0.002)


def test_a_deficit_is_not_blamed_on_a_hedge_that_the_assets_back_in_full():
    def model_at(ratio):
        return scheme(po.MatchValue(ratio=ratio), *HEDGE, BUFFER, assets=7e5)

    text = explanation_of(model_at(1))
    assert "of the value asked for" in text
    assert "of the hedge" not in text
    assert_is_the_limit(model_at, figure_after("ratio =", text), 0.002)


def test_the_capital_that_is_named_is_the_one_in_the_way():
    text = explanation_of(scheme(*HEDGE, BUFFER, po.Budget(1e5), assets=1e6))
    assert "The budget of 100,000 backs at most" in text


def test_the_least_assets_allow_for_the_limits_that_are_shares_of_them():
    growth = replace(GROWTH, min=[0.3, 0.2], max=[1, 0.25])
    rows = *HEDGE, BUFFER, po.MinReturn(0.01)

    def model_at(assets, growth=growth):
        return scheme(*rows, assets=assets, growth=growth)

    text = explanation_of(model_at(4e5))
    assets = figure_after("More assets would help: it takes", text)
    assert assets == approx(2 * po.solve(scheme(*HEDGE, BUFFER)).objective, rel=1e-5)
    assert_is_the_limit(model_at, assets, -1e-4 * assets)
    least = np.array(re.findall(r"([\d.]+) for \w+", text), float)
    assert_is_the_limit(lambda more: model_at(4e5, replace(growth, min=least + more)), 0, 1e-3)


@pytest.mark.parametrize("budget", [1e5, 1.5e5])
def test_assets_and_a_budget_that_are_both_too_small_are_each_raised_least(budget):
    text = explanation_of(scheme(*HEDGE, BUFFER, po.Budget(budget), assets=1.2e5))
    assets, budget = figure_after("it takes", text), figure_after("with a budget of", text)
    assert [assets, budget] == approx([po.solve(scheme(*HEDGE, BUFFER)).objective] * 2, rel=1e-5)
    assert po.solve(scheme(*HEDGE, BUFFER, po.Budget(budget), assets=assets), report=False).ok


def test_a_budget_that_leaves_assets_unspent_has_both_cures():
    growth = replace(GROWTH, max=[0.3, 0.2])
    text = explanation_of(scheme(*HEDGE, BUFFER, po.Budget(4e5), assets=1e6, growth=growth))
    assert figure_after("A higher budget would help: it takes", text) == approx(5e5, rel=1e-5)
    assert figure_after("let at most", text) == approx(8e5, rel=1e-5)


def test_assets_that_the_limits_cannot_take_up():
    def model_at(assets, most=(0.2, 0.1)):
        return scheme(po.MatchValue(), BUFFER, assets=assets, growth=replace(GROWTH, max=most))

    text = explanation_of(model_at(3e6))
    assert_is_the_limit(model_at, figure_after("let at most", text), 100)
    most = np.array(re.findall(r"([\d.]+) for \w+", text), float)
    assert_is_the_limit(lambda less: model_at(3e6, most - less), 0, 2e-3)


def test_the_most_excess_is_that_of_max_return():
    def model_at(excess):
        return scheme(*HEDGE, BUFFER, po.MinReturn(excess), assets=8e5)

    text = explanation_of(model_at(0.09))
    excess = figure_after("excess =", text)
    best = po.solve(scheme(*HEDGE, BUFFER, assets=8e5)).objective
    assert excess == approx(best / 8e5, abs=2e-6)
    assert_is_the_limit(model_at, excess, 1e-5)
    assert "gets to" not in text


@pytest.mark.parametrize("objective", [po.MinCost(), po.MinTrackingError(0.01, 0.005)])
def test_the_largest_rise_that_a_hedge_survives(objective):
    def model_at(rise):
        return scheme(*HEDGE, replace(BUFFER, rise=rise), po.Budget(2e5), objective=objective)

    assert_is_the_limit(model_at, figure_after("rise =", explanation_of(model_at(0.2))), 1.5e-4)


def test_a_buffer_that_is_gone_before_rates_move():
    text = explanation_of(scheme(*HEDGE, po.Collateral(0.03, 0.02), po.Budget(2e4)))
    assert "No rise is small enough" in text
    assert "inflation_fall" in text
    assert not po.solve(scheme(*HEDGE, po.Collateral(0, 0.02), po.Budget(2e4)), report=False).ok


def test_advice_heeds_a_limit_on_tracking_error():
    def model_at(assets=8e5, least=0.5):
        growth = replace(GROWTH, min=[least, 0])
        return scheme(
            po.TrackingError(0.01, 0.005, limit=4e4), BUFFER, assets=assets, growth=growth
        )

    text = explanation_of(model_at())
    least = figure_after("A lower min in growth would help:", text)
    assert_is_the_limit(lambda least: model_at(least=least), least, 2e-3)


def test_a_limit_on_tracking_error_may_need_both_more_assets_and_a_higher_budget():
    limit = po.TrackingError(0.01, 0.005, limit=3e4)
    text = explanation_of(scheme(limit, BUFFER, po.Budget(5e4), assets=8e4))
    assets, budget = figure_after("it takes", text), figure_after("with a budget of", text)
    assert assets == approx(po.solve(scheme(limit, BUFFER)).objective, rel=1e-3)
    assert po.solve(scheme(limit, BUFFER, po.Budget(budget), assets=assets), report=False).ok


def test_advice_holds_in_whole_lots():
    def model_at(assets):
        hedge = po.MatchDuration(tolerance=0.2), po.Lots(1e5), BUFFER
        return scheme(*hedge, assets=assets, swaps=None)

    assets = figure_after("it takes", explanation_of(model_at(1e5)))
    assert_is_the_limit(model_at, assets, -1e-3 * assets)


def test_two_conflicts_are_resolved_one_after_the_other():
    result = po.solve(scheme(*HEDGE, BUFFER, po.MinReturn(0.09), po.Budget(1e5), assets=8e5))
    assert "No one key of the balance sheet is enough" in result.explanation
    assert "would help" not in result.explanation
    assert len(result.tables["reach"])


def test_free_leverage_is_named_and_each_cure_works():
    free = scheme(assets=1e6, repo=po.Repo(), swaps=None)
    result = po.solve(free)
    assert result.status == "unbounded"
    assert "leverage is free" in result.explanation
    assert po.solve(replace(free, repo=po.Repo(0.02))).ok
    assert po.solve(replace(free, constraints=[po.Collateral()])).ok


def test_capital_without_limit_is_named():
    endless = scheme(BUFFER, objective=po.MaxReturn())
    assert "nothing limits the money" in po.solve(endless).explanation
    assert po.solve(replace(endless, constraints=[BUFFER, po.Budget(1e6)])).ok


def test_free_capital_and_free_leverage_are_named_together():
    endless = scheme(objective=po.MaxReturn(), repo=po.Repo(), swaps=None)
    text = po.solve(endless).explanation
    assert "a budget" in text
    assert "Give repo a haircut" in text
    assert not po.solve(replace(endless, constraints=[po.Budget(1e6)])).ok
    assert po.solve(replace(endless, constraints=[po.Budget(1e6)], repo=po.Repo(0.02))).ok
