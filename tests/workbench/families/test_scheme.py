"""How a study spells a real scheme, what takes its flows, and its report. All data is synthetic."""

import pickle
import tomllib
from dataclasses import replace

import pytest
from pytest import approx

import pensopt as po
from helpers import BUNDLED
from pensopt.reports.figures import draw_figure

FUND = {
    "members": {
        "date_of_birth": ["1980-09-30", "1975-01-15", "1950-06-01"],
        "date_joined": ["2010-01-01", "", ""],
        "sex": ["M", "F", "F"],
        "state": ["active", "deferred", "pensioner"],
        "section": ["new", "old", "old"],
        "salary": [40_000, 0, 0],
        "pension": [0, 5000, 9000],
    },
    "life_table": {"kind": "gompertz-makeham", "a": 0.0003, "b": 2.5e-5, "c": 1.103},
    "plan": {
        "retirement_age": 65,
        "salary_growth": {"margin": 0.01},
        "indexation": {"floor": 0, "cap": 0.05},
        "deferred_increase": {},
    },
    "sections": {"new": {"indexation": {"cap": 0.025}, "withdrawal": {"30": 0.1, "60": 0}}},
    "wedge": 0.005,
}
MARKET = {
    "valuation_date": "2026-03-31",
    "curve": {"kind": "flat", "rate": 0.04},
    "inflation": {"rate": 0.03, "volatility": 0.015},
}
OWED = {"liabilities": {"kind": "defined-benefit"} | FUND}
BONDS = {
    "coupon": 1,
    "frequency": 1,
    "maturity": [3, 40, 5, 40],
    "linked": [False, False, True, True],
}
HEDGE = OWED | {"bonds": BONDS, "constraints": ["value", "duration", "inflation"]}


def solve(model, keys, **changes):
    return po.read_study({"model": model} | MARKET | keys | changes).solve()


def fund_value(rate=0.03):
    inflation = MARKET["inflation"] | {"rate": rate}
    return solve("defined-benefit", FUND, inflation=inflation).values


def test_a_section_replaces_the_plans_keys_whole_and_keeps_the_rest():
    fund = po.read_study({"model": "defined-benefit"} | MARKET | FUND).model()
    plan = po.Plan(
        retirement_age=65,
        salary_growth=po.Increase(margin=0.01),
        indexation=po.Increase(cap=0.025),
        deferred_increase=po.Increase(),
        withdrawal={30: 0.1, 60: 0},
    )
    spelt_out = po.solve(replace(fund, sections={"new": plan}))
    assert spelt_out.values["total_liability"] == approx(fund_value()["total_liability"], rel=1e-12)


def test_a_hedge_sees_the_funds_own_value_risk_and_shifts():
    hedge, fund = solve("immunization", HEDGE), fund_value()
    assert hedge.values["asset_ie01"] == approx(fund["liability_ie01"])
    shifts = hedge.tables["shifts"].query("kind == 'inflation'").set_index("shift")["liabilities"]
    for shift in shifts.index[[0, -1]]:
        assert shifts[shift] == approx(fund_value(0.03 + shift)["total_liability"])


def test_a_pickled_funds_flows_follow_a_models_own_inflation():
    model = po.read_study({"model": "valuation"} | MARKET | OWED).model()
    moved = replace(
        pickle.loads(pickle.dumps(model)), inflation=po.Inflation(0.05, volatility=0.015)
    )
    assert po.solve(moved).values["present_value"] == approx(fund_value(0.05)["total_liability"])


def test_the_integrated_chain_buys_the_same_hedge():
    welfare = tomllib.loads((BUNDLED / "integrated-alm.toml").read_text())["welfare"]
    chain = {"model": "integrated-alm", "immunization": MARKET | HEDGE, "welfare": welfare}
    cost = solve("immunization", HEDGE).values["cost"]
    assert po.read_study(chain).solve().values["bond_cost"] == approx(cost)


def test_a_model_that_moves_only_rates_refuses_increases_by_name():
    hedge = po.read_study({"model": "immunization"} | MARKET | HEDGE).model()
    bonds, rates = (
        po.Bonds.from_terms(coupon=1, maturity=[3, 40]),
        po.Vasicek(0.2, 0.04, 0.01, 0.04),
    )
    with pytest.raises(po.InputError, match=r"back-test.*follow prices.*`sections.new.indexation`"):
        po.Backtest(bonds, hedge.liabilities, rates, {"matched": po.Strategy()})


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"linked": 0}, "Remove linked"),
        ({"trend_paths": 100}, "cannot take trend_paths"),
        ({"plan": {"indexation": "CPI"}}, "plain inflation, not 'CPI'"),
        ({"inflation": 0.02}, r"Move it to \[inflation\]"),
        ({"sections": {"new": {"indexaton": 0.02}}}, r"sections.new\].*'indexation'"),
        ({"sections": {"new": {"indexation": {"caps": 0.02}}}}, r"new.indexation\].*'cap'"),
        ({"sections": {"none": {}}}, "sections.none has no rows"),
        ({"plan": {"indexation": {"floor": 0.03, "cap": 0.02}}}, r"indexation\]: the floor"),
    ],
)
def test_a_wrong_key_of_a_fund_is_refused_in_its_place(change, cause):
    with pytest.raises(po.InputError, match=cause):
        solve("valuation", {"liabilities": OWED["liabilities"] | change})


def test_a_key_that_only_a_funds_own_valuation_uses_is_named():
    with pytest.warns(po.PensoptWarning, match="does not use paths"):
        owed = solve("valuation", {"liabilities": OWED["liabilities"] | {"paths": 50}})
    assert owed.values["present_value"] == approx(fund_value()["total_liability"])


def test_the_stacked_charts_reach_the_total_benefits():
    result = solve("defined-benefit", FUND)
    charts = {chart.title: chart for chart in result.page().charts}
    stacks = [title for title in charts if title.startswith("Benefits by")]
    assert len(stacks) == 3
    for title in stacks:
        (axes,) = draw_figure([charts[title]], None).axes
        top = axes.collections[-1].get_paths()[0].vertices[:, 1].max()
        assert top == approx(result.tables["flows"]["benefits"].max())


def test_a_result_with_only_flows_and_states_has_its_two_charts():
    result = solve("defined-benefit", FUND)
    tables = {name: result.tables[name] for name in ("flows", "states", "sensitivity")}
    assert len(replace(result, tables=tables).page().charts) == 2
