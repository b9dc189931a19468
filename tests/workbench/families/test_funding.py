"""A funding policy in a study, a report, a workbook and a comparison."""

from dataclasses import replace

import numpy as np
import pytest
from python_calamine import CalamineWorkbook

import pensopt as po
from helpers import bundled
from pensopt.core.errors import collect_warnings
from pensopt.experiments.scoring import instances
from pensopt.models.stored_decisions import decision_of, decision_values
from pensopt.reports.figures import draw_figure

RATE = po.Vasicek(speed=0.2, mean=0.03, volatility=0.01, rate=0.03)
ECONOMY = po.Economy({"equities": po.Lognormal(0.07, 0.17)}, RATE)
SET = ECONOMY.generate(120, 6, seed=2)
FUND = po.FundingPolicy(
    ECONOMY,
    po.CashFlows(range(1, 21), 5),
    6,
    funding_ratio=0.9,
    bond_funds={"long, fixed": 10},
    paths=100,
    fresh_paths=200,
)
ON_SET = replace(FUND, scenarios=SET, curve=RATE, paths=2000, fresh_paths=10_000)
RULE = po.PolicyTable(ratios=[0.8, 1.1])
EQUITIES = np.array([[0.6, 0.4, 0.1], [0.5, 0.3, 0.0]])
TABLE = po.PolicyTable([0, 5], [0.85, 1, 9], {"equities": EQUITIES, "long, fixed": 1 - EQUITIES})


def scores_of(**studies):
    with collect_warnings():
        comparison = po.compare(studies)
    return comparison.tables["scores"].set_index("study"), " ".join(comparison.warnings)


def test_the_heat_map_has_each_weight_and_use_in_its_cell():
    result = po.solve(replace(FUND, policy=TABLE))
    charts = result.page().charts
    assert [chart.title for chart in charts[:2]] == ["The policy: % in equities", "Funding ratio"]
    axes = draw_figure(charts[:1]).axes[0]
    years, ratios = ([t.get_text() for t in a.get_ticklabels()] for a in (axes.xaxis, axes.yaxis))
    cells = {(years[t.get_position()[0]], ratios[t.get_position()[1]]): t for t in axes.texts}
    assert [cells["0", ratio].get_text() for ratio in ("85%", "100%", "900%")] == ["60", "40", "10"]
    assert cells["5", "85%"].get_text() == "50"

    use = result.tables["policy"].groupby(["time", "ratio"])["use"].first()
    hatched, bars = axes.containers
    for bar in bars:
        year, ratio = years[round(bar.get_x())], ratios[round(bar.get_y())]
        share = use[float(year), float(ratio[:-1]) / 100]
        assert bar.get_width() == pytest.approx(0.9 * share / use.max())
    assert [ratios[round(bar.get_center()[1])] for bar in hatched] == ["900%", "900%"]


@pytest.mark.parametrize(
    ("knots", "equities", "title", "words"),
    [
        ({}, 0.3, "a fixed mix", "holds 70% long, fixed, 30% equities throughout"),
        ({"times": [0, 5]}, [[0.6], [0.2]], "by year", "60% equities in year 0, and 20% in year 5"),
        (
            {"ratios": [0.8, 1.1]},
            [[0.6, 0.2]],
            "by funding ratio",
            "It holds 60% equities at a funding ratio of 80%, and 20% at 110%",
        ),
    ],
)
def test_each_kind_of_policy_has_its_own_chart_and_words(knots, equities, title, words):
    weights = {"equities": equities, "long, fixed": (1 - np.array(equities)).tolist()}
    page = po.solve(replace(FUND, policy=po.PolicyTable(**knots, weights=weights))).page()
    assert words in page.headline
    assert draw_figure(page.charts[:1]).axes[0].get_title("left").endswith(title)


def test_the_headline_says_when_the_saving_is_in_sample():
    assert "On 30 paths that it has not" in po.solve(replace(ON_SET, policy=RULE)).page().headline
    assert "On its own paths" in po.solve(replace(ON_SET, policy=RULE, held_out=0)).page().headline


@pytest.mark.usefixtures("blank_images")
def test_a_stored_result_gives_back_its_table_and_a_workbook_has_it(tmp_path):
    result = po.solve(replace(FUND, policy=TABLE))
    result.save(tmp_path)
    stored = po.read_result(tmp_path)
    assert decision_of(stored) == {
        "times": [0, 5],
        "ratios": [0.85, 1, 9],
        "weights": TABLE.weights,
    }
    assert decision_values(stored)["weight[5,1,equities]"] == 0.3
    stored.save(tmp_path / "policy.xlsx")
    sheets = CalamineWorkbook.from_path(tmp_path / "policy.xlsx").sheet_names
    assert {"policy", "years"} <= {name.casefold() for name in sheets}


def test_a_quick_result_has_the_same_decision():
    model = replace(FUND, policy=RULE)
    assert decision_of(po.solve(model, report=False)) == decision_of(po.solve(model))


def test_a_comparison_draws_paths_of_its_own_and_uses_the_first_objective():
    other = replace(FUND, policy=TABLE, objective=po.MinFundingCost(1), discount_rate=0.1, seed=5)
    scores, _ = scores_of(first=replace(FUND, policy=TABLE), other=other, mix=FUND)
    assert scores.loc["first"].equals(scores.loc["other"])
    assert scores["fresh_objective"]["mix"] != po.solve(FUND).values["fresh_objective"]
    assert scores["judged_paths"].tolist() == [200] * 3


def test_a_comparison_on_a_set_repeats_the_test_on_its_held_out_paths():
    rule = replace(ON_SET, policy=RULE)
    (scores, warnings), values = scores_of(mix=ON_SET, rule=rule), po.solve(rule).values
    assert scores["fresh_objective"]["rule"] == pytest.approx(values["fresh_objective"])
    assert scores["advantage"]["rule"] == pytest.approx(values["out_of_sample_advantage"], 0.01)
    assert scores["standard_error"]["rule"] == pytest.approx(
        values["advantage_standard_error"], 0.01
    )
    assert scores["out_of_sample"].all()
    assert not warnings


def test_a_comparison_leaves_out_every_path_that_any_policy_was_fitted_to():
    given = replace(ON_SET, policy=TABLE)
    backwards = replace(ON_SET, scenarios=SET.select(np.arange(120)[::-1]), held_out=0.9)
    generated = replace(FUND, seed=2, paths=50)  # the first 50 of the set
    scores, _ = scores_of(given=given, backwards=backwards, generated=generated)
    unseen = po.solve(replace(given, scenarios=SET.select(slice(50, 108))))
    assert scores["fresh_objective"]["given"] == pytest.approx(unseen.objective)


def test_a_comparison_says_when_no_path_is_unseen():
    scores, warnings = scores_of(mix=ON_SET, greedy=replace(ON_SET, held_out=0))
    assert not scores["out_of_sample"].any()
    assert "fitted to, so the scores flatter" in warnings


def test_a_study_that_cannot_share_the_paths_is_named():
    gold = po.Economy({"gold": po.Lognormal(0.03, 0.2)}, RATE)
    scores, warnings = scores_of(a=FUND, b=replace(FUND, years=5), c=replace(FUND, scenarios=gold))
    assert list(scores.index) == ["a"]
    assert "b is not scored" in warnings
    assert "c is not scored" in warnings


def test_real_amounts_in_a_study_follow_the_economy_by_default():
    study = bundled("funding-policy", {"scenarios.inflation.rate": 0.06})
    real = {"time": [1, 2], "amount": 100, "linked": 1, "real": True}
    flows = study.changed({"liabilities": real}).model().liabilities
    first, second = (0.02 + 0.04 * np.exp(-0.4 * year) for year in (1, 2))
    assert flows.amount == pytest.approx([100 * (1 + first), 100 * (1 + first) * (1 + second)])


def test_rounding_is_not_shown_as_a_contribution():
    certain = replace(ECONOMY, rate=replace(RATE, volatility=0, rate=0.011))
    bonds = po.PolicyTable(weights={"long, fixed": 1})
    page = po.solve(replace(FUND, scenarios=certain, funding_ratio=1, policy=bonds)).page()
    assert "the sponsor pays nothing" in page.headline


def test_funds_that_owe_otherwise_are_not_ranked():
    prices = po.Vasicek(speed=0.4, mean=0.02, volatility=0.01, rate=0.02)
    fixed = replace(FUND, scenarios=replace(ECONOMY, inflation=prices))
    linked = replace(fixed, liabilities=po.CashFlows(range(1, 21), 5, moving=5))
    models = {
        "fixed": fixed,
        "rule": replace(fixed, policy=RULE),
        "later": replace(fixed, liabilities=po.CashFlows(range(2, 22), 5)),
        "linked": linked,
        "smaller": replace(linked, inflation=po.Inflation(0.04)),
    }
    result = po.solve(fixed)
    groups = instances({name: (model, result) for name, model in models.items()})
    assert groups["funding-policy"] == [["fixed", "rule"], ["later"], ["linked"], ["smaller"]]
