"""`min-cvar` and comparisons on whole curves, against plain loops. All the data is synthetic."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import linprog

import pensopt as po
from helpers import CIR, annual_bonds, bundled, command, faces, strict_json
from sweeping import no_images, swept  # noqa: F401

TENORS = np.array([1.0, 3, 10])
TODAY = np.array([0.02, 0.03, 0.035])  # continuous spot rates
CURVE = po.DiscountCurve.from_spot(TENORS, TODAY, compounding="continuous")
MATURITIES = [1, 4, 9]
BONDS, OWED = annual_bonds(3, MATURITIES), po.CashFlows([0.25, 2, 5, 7.5], [50, 100, 200, 100])
PAST = 0.04 + np.cumsum(np.random.default_rng(4).normal(0, 0.002, (86, 3)), axis=0)
DAYS = [date(2000 + month // 12, month % 12 + 1, 28) for month in range(len(PAST))]
MOVED = TODAY + PAST[6:] - PAST[:-6]  # 80 half-years' changes
pytestmark = pytest.mark.usefixtures("no_images")
overlapping = pytest.mark.filterwarnings("ignore:.*paths overlap")


def history(months=slice(None), **more):
    table = {"date": DAYS[months]} | {f"{t:g}Y": PAST[months, k] for k, t in enumerate(TENORS)}
    past = po.read_curve_history(table, compounding="continuous")
    return po.PastCurves(past, **{"changes": True} | more)


def table_of_curves(start=TODAY, tenors=slice(None)):
    rates = np.stack([np.broadcast_to(start, MOVED.shape), MOVED], axis=1)[:, :, tenors]
    names = [f"spot_{tenor:g}" for tenor in TENORS[tenors]]
    return po.ScenarioSet(rates, [0, 0.5], names).with_spot_curves("continuous")


def value(time, amount, rates, now=0.5):
    terms = np.maximum(np.asarray(time) - now, 0)
    return np.exp(-np.interp(terms, [0, *TENORS], [0, *(rates * TENORS)])) @ amount


def prices(rates, now=0.5):
    flows = [(range(1, m + 1), [0.03] * (m - 1) + [1.03]) for m in MATURITIES]
    return np.array([value(*flow, rates, now) for flow in flows])


def net_values(result, curves=MOVED):
    face = [faces(result).get(bond, 0) for bond in BONDS.id]
    return np.array([prices(r) @ face - value(OWED.time, OWED.amount, r) for r in curves])


def hedge(scenarios, curve=CURVE, owed=OWED, **more):
    objective = po.MinCvar(**{"horizon": 0.5, "level": 0.9, "scenarios": scenarios} | more)
    return po.Immunization(BONDS, owed, curve, objective, [po.MatchValue()])


def generator(**more):
    covariance = np.diag([6e-6, 1e-5, 5e-5])
    return po.NelsonSiegel([0.04, -0.01, 0], 0.95 * np.eye(3), covariance, **more)


@overlapping
@pytest.mark.parametrize("source", [history, table_of_curves])
@pytest.mark.parametrize(("solver", "money"), [("highs", 1), ("cvxpy:clarabel", 1e7)])
def test_the_shortfall_is_that_of_a_plain_linear_program(source, solver, money):
    count = len(MOVED)
    rows = np.column_stack([[prices(r) for r in MOVED], np.ones(count), np.eye(count)])
    plain = linprog(
        [0, 0, 0, 1] + [1 / (0.1 * count)] * count,
        -rows,
        [-value(OWED.time, OWED.amount, r) for r in MOVED],
        [[*prices(TODAY, 0), *np.zeros(count + 1)]],
        [value(OWED.time, OWED.amount, TODAY, 0)],
        [(0, None)] * 3 + [(None, None)] + [(0, None)] * count,
    )
    result = po.solve(hedge(source(), owed=po.CashFlows(OWED.time, money * OWED.amount)), solver)
    assert result.objective == approx(money * plain.fun, rel=1e-4)
    if money == 1:
        assert result.objective == approx(-np.sort(net_values(result))[:8].mean())


def test_priced_bonds_and_a_budget_need_no_curve():
    bonds = annual_bonds(3, MATURITIES, 100 * prices(TODAY, 0))
    budget = value(OWED.time, OWED.amount, TODAY, 0)
    objective = po.MinCvar(0.5, 0.9, budget, scenarios=table_of_curves())
    result = po.solve(po.Immunization(bonds, OWED, None, objective, []))
    assert result.objective == approx(po.solve(hedge(table_of_curves())).objective)


def test_a_short_rate_curve_does_not_replace_the_sets_own():
    model = po.HullWhite(speed=0.1, volatility=0.01, initial=CURVE)
    expected = po.solve(hedge(table_of_curves())).objective
    assert po.solve(hedge(table_of_curves(), model)).objective == approx(expected)


def test_generated_curves_that_start_on_the_studys_get_no_warning():
    years = np.array([*TENORS, 30])  # as far as the factors are fitted
    initial = po.DiscountCurve(years, CURVE.discount(years))
    assert po.solve(hedge(generator(initial=initial), paths=50)).warnings == []


@overlapping
@pytest.mark.parametrize(
    ("make", "warning"),
    [
        (lambda: hedge(table_of_curves(TODAY + 0.004)), "not the study's.* 0.4 points"),
        (lambda: hedge(history(changes=False)), "at time 0 is not the study's"),
        (lambda: hedge(generator(start=[0.05, 0, 0]), paths=50), "at time 0 is not the study's"),
        (lambda: hedge(replace(CIR, rate=0.05), CIR, paths=50), "not the study's.*series rate"),
        (lambda: hedge(history(), level=0.95), "Only 14 of the history's paths.*single episode"),
        (lambda: hedge(history(), paths=50), "All the paths of the history are used"),
    ],
)
def test_what_distorts_the_shortfall_is_warned_of(make, warning):
    with pytest.warns(po.PensoptWarning, match=warning):
        assert po.solve(make()).ok


def test_curves_that_end_early_or_have_no_start_are_warned_of():
    paths = po.ScenarioSet(MOVED[:, None, :2], [0.5], ["spot_1", "spot_3"]).with_spot_curves()
    with pytest.warns(po.PensoptWarning) as caught:
        po.solve(hedge(paths))
    text = " ".join(str(warning.message) for warning in caught)
    assert "no curve in year 0" in text
    assert "lies beyond 3 years" in text


def test_a_short_rate_that_starts_within_rounding_gets_no_warning():
    nearly = replace(CIR, rate=CIR.rate + 0.0004)
    assert po.solve(hedge(nearly, CIR, paths=50)).warnings == []


def test_the_curves_are_checked_where_only_the_bonds_pay():
    owed = po.CashFlows([3], [100])  # there, both sets start on the study's curve
    with pytest.warns(po.PensoptWarning, match="their 9-year rates differ by up to 0.95 points"):
        po.solve(hedge(table_of_curves(TODAY + np.array([0, 0, 0.01])), owed=owed))
    short = table_of_curves(tenors=slice(2))
    objective = po.MinCvar(0.5, 0.9, 100, scenarios=short)
    priced = annual_bonds(3, MATURITIES, 100 * prices(TODAY, 0))
    with pytest.warns(po.PensoptWarning, match="until 8.5 years after.*beyond 3 years"):
        po.solve(po.Immunization(priced, owed, None, objective, []))


@pytest.mark.filterwarnings("ignore:.*time 0 is not the study's")
def test_a_comparison_warns_of_extrapolation_only_for_bonds_that_are_held():
    short = table_of_curves(tenors=slice(2))
    barbell = po.Immunization(annual_bonds(3, [1, 9]), po.CashFlows([3], [100]), CURVE)
    with pytest.warns(po.PensoptWarning, match="until 8.5 years after"):
        po.compare({"barbell": barbell}, scenarios=short, horizon=0.5)
    bullet = replace(barbell, bonds=annual_bonds(0, [3, 9]))
    assert po.compare({"bullet": bullet}, scenarios=short, horizon=0.5).warnings == []


@overlapping
def test_seeds_give_no_interval_and_no_verdict_on_a_history(tmp_path):
    points = {"level": [0.8, 0.9], "seed": range(3)}
    done = swept(lambda level, seed: hedge(history(), level=level, seed=seed), tmp_path, points)
    assert list(done.table["independent_paths"]) == [14] * 6
    assert list(done.summary["replications"]) == [1, 1]
    assert list(done.summary["objective_mean"]) == approx(list(done.table["objective"][::3]))
    assert done.summary[["objective_low", "objective_high"]].isna().all(axis=None)
    page = done.page()
    assert "The seed changes no figure" in page.headline
    assert "interval" not in page.headline
    assert "differences" not in page.tables


@pytest.mark.filterwarnings("ignore:.*needs rates to year 30")
@pytest.mark.parametrize(
    ("source", "is_idle"), [(table_of_curves(), True), (generator(initial=CURVE), False)]
)
def test_seeds_that_change_nothing_are_told_of(tmp_path, source, is_idle):
    more = {} if is_idle else {"paths": 40}
    done = swept(lambda seed: hedge(source, seed=seed, **more), tmp_path, {"seed": range(2)})
    assert "independent_paths" not in done.table
    assert ("The seed changes no figure" in done.page().headline) == is_idle


@overlapping
def test_a_historys_overlap_is_told_even_if_its_paths_come_ready_made():
    for source in history(), history().over(0.5, CURVE):
        with pytest.warns(po.PensoptWarning, match="80 paths overlap.*only 14"):
            po.solve(hedge(source))


@overlapping
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hedge(history(), horizon=0.3), r"no year 0.3.*such as 0.333333"),
        (lambda: hedge(table_of_curves(), horizon=1), "no year 1"),
        (lambda: hedge(CIR), "have no whole curves, and the study's curve is no short-rate"),
        (lambda: hedge(None), "needs a curve that moves"),
    ],
)
def test_scenarios_that_give_no_curve_at_the_horizon_are_refused(make, message):
    with pytest.raises(po.InputError, match=message):
        po.solve(make())


DURATION = po.Immunization(BONDS, OWED, CURVE)


@overlapping
def test_a_comparison_scores_on_the_first_set_with_curves_and_says_who_was_fitted_to_it():
    with pytest.warns(po.PensoptWarning, match="no fresh test of cvar:"):
        comparison = po.compare({"duration": DURATION, "cvar": hedge(history())})
    scores, paths = (comparison.tables[n].set_index("study") for n in ("scores", "scoring_paths"))
    for (name, _), result in comparison.results.items():
        plain = net_values(result)
        assert scores["mean_at_horizon"][name] == approx(plain.mean())
        assert scores["worst_5%_at_horizon"][name] == approx(np.sort(plain)[:4].mean())
        assert scores["worst_at_horizon"][name] == approx(plain.min())
        assert paths["worst_start"][name] == DAYS[plain.argmin()].isoformat()
    assert list(paths["fitted"]) == [False, True]
    assert list(paths["independent_paths"]) == [14, 14]
    legend = comparison.page().legend
    assert all(legend.of(column, "scores").meaning for column in scores)
    assert all(legend.of(column, "scoring_paths").meaning for column in paths)


@pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")
@pytest.mark.parametrize(
    ("own", "given", "is_fitted"),
    [
        (history(slice(40)), history(slice(39, None)), False),
        (history(slice(40)), history(slice(38, None)), True),
        (table_of_curves(), table_of_curves().select([3, 5]), True),
        (table_of_curves().select(slice(40)), table_of_curves().select(slice(40, None)), False),
        (history(), generator(initial=CURVE), False),
        (generator(initial=CURVE), None, False),  # it draws other paths
    ],
)
def test_a_test_is_fresh_only_if_it_shares_no_path_or_month(own, given, is_fitted):
    models = {"cvar": hedge(own, paths=40), "duration": DURATION}
    comparison = po.compare(models, scenarios=given, horizon=given and 0.5)
    assert list(comparison.tables["scoring_paths"]["fitted"]) == [is_fitted, False]
    assert any("no fresh test" in text for text in comparison.warnings) == is_fitted


def test_a_liability_spread_lowers_what_is_owed_at_the_horizon():
    model = replace(DURATION, liability_spread=0.01)
    comparison = po.compare({"lone": model}, scenarios=table_of_curves(), horizon=0.5)
    face = [faces(comparison.results["lone", "highs"]).get(bond, 0) for bond in BONDS.id]
    plain = [prices(r) @ face - value(OWED.time, OWED.amount, r + 0.01) for r in MOVED]
    assert comparison.tables["scores"]["mean_at_horizon"][0] == approx(np.mean(plain))


@pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")
def test_a_comparison_says_which_risks_its_scenarios_leave_out():
    with_equities = replace(DURATION, equity=po.Equity(share=0.2, duration=3))
    models = {"plain": DURATION, "mixed": with_equities, "linked": bundled("hedging")}
    told = po.compare(models, scenarios=table_of_curves(), horizon=0.5).warnings
    assert [text.split("the risk of ")[1] for text in told if "the risk of " in text] == [
        "inflation in linked.",
        "equities or growth assets in mixed.",
    ]


def test_a_comparison_refuses_what_it_would_not_use():
    with pytest.raises(po.InputError, match="horizon is for a comparison's scenarios"):
        po.compare({"a": DURATION}, horizon=2)
    with pytest.raises(po.InputError, match="only immunizations, and the model of b is valuation"):
        po.compare({"a": DURATION, "b": po.Valuation(OWED, CURVE)}, scenarios=table_of_curves())


STUDY = """model = "immunization"
bonds = { coupon = 3, maturity = [1, 4, 9], frequency = 1 }
liabilities = { time = [0.25, 2, 5, 7.5], amount = [50, 100, 200, 100] }
curve = { kind = "spot", time = [1, 3, 10], rate = [0.02, 0.03, 0.035], compounding = "continuous" }
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["paths.csv", "paths.toml"])
def test_the_command_takes_a_file_of_scenarios_or_a_toml_file(tmp_path, name):
    rows = [
        [path, time, *np.expm1(rates)]
        for path, moved in enumerate(MOVED, 1)
        for time, rates in ((0, TODAY), (0.5, moved))
    ]
    headers = ["scenario", "time", "spot_1", "spot_3", "spot_10"]
    pd.DataFrame(rows, columns=headers).to_csv(tmp_path / "paths.csv", index=False)
    (tmp_path / "paths.toml").write_text('scenarios = { file = "paths.csv" }')
    (tmp_path / "hedge.toml").write_text(STUDY)
    flags = "--scenarios", tmp_path / name, "--horizon", "0.5", "--json"
    stored = strict_json(command("compare", tmp_path / "hedge.toml", *flags).stdout)
    worst = net_values(po.solve(DURATION)).min()
    assert stored["tables"]["scores"][0]["worst_at_horizon"] == approx(worst)
    assert len(stored["provenance"]["scenarios"]["inputs"]) == 1
