"""Every figure that a built-in model, a comparison or a sweep reports is defined for its reader."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import pensopt as po
from curve_factors import past_curves
from helpers import CIR, annual_bonds, bundled, dedication
from pensopt.bundled import examples
from pensopt.core.registry import parts
from pensopt.reports import figures
from pensopt.reports.render import scorings_of

SMALL_TREE = {"tree.branches": [6, 5, 5]}
SMALL_FUND = {"years": 5, "paths": 50, "fresh_paths": 50}
SMALLER = {
    "backtest": {"paths": 5, "rebalances_per_year": 1},
    "balance-futures": {"paths": 3, "horizon": 30},
    "default-path": {"paths": 20, "fresh_paths": 100},
    "defined-benefit": {"paths": 20},
    "dynamic-alm": SMALL_TREE | {"fresh_paths": 4},
    "dynamic-alm-frontier": SMALL_TREE,
    "economy": {"paths": 200},
    "funding-frontier": SMALL_FUND,
    "funding-policy": SMALL_FUND,
    "lifecycle": {
        "solver": "pymoo:ga",
        "paths": 100,
        "member.age": 50,
        "goal.replacement_rate": 0.07,
    },
    "lifecycle-members": {"paths": 20, "fresh_paths": 100},
    "lifecycle-policy": {
        "paths": 100,
        "fresh_paths": 500,
        "member.age": 55,
        "goal.replacement_rate": 0.06,
    },
    "short-rate": {"paths": 500},
}
# A small sample earns warnings, which are not what these tests are about. A view that fails is.
small = pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning", "error:Part of the report")


def small_study(name, **changes):
    return bundled(name, SMALLER.get(name, {}) | changes).without_sweep()


def undefined_names(page):
    """What `page` shows with no meaning or caption, or with a gap of a pattern left in it."""
    legend, tables = page.legend, {**page.tables, **page.folded_tables}
    quantities = {name: legend.of(name) for name in page.values}
    for name, table in tables.items():
        quantities |= {f"{name}.{column}": legend.of(column, name) for column in table}
    wanting = [
        name
        for name, quantity in quantities.items()
        if not quantity.meaning.endswith(".") or "{}" in quantity.meaning + quantity.label
    ]
    return wanting + [f"the caption of {name}" for name in tables if not legend.captions.get(name)]


IMAGES = {}


def first_image(chart, currency, data_uri=figures.data_uri):
    """Many studies have the same charts, so each kind is turned into an image only once."""
    kind = chart.title, chart.x, chart.y
    if kind not in IMAGES:
        IMAGES[kind] = data_uri(chart, currency)
    return IMAGES[kind]


def assert_defined(result):
    """A digest may stand in for a table on the page, and a workbook has the table itself."""
    page = result.page()
    whole = replace(page, tables=result.tables, folded_tables={})
    assert undefined_names(page) + undefined_names(whole) == []
    labels = [page.legend.label(name) for name in page.key_values | page.other_values]
    assert len(set(labels)) == len(labels)


@small
@pytest.mark.parametrize("name", examples())
def test_every_bundled_study_defines_its_figures_and_reports_the_same_once_reloaded(
    tmp_path, monkeypatch, name
):
    result = small_study(name).solve()
    assert_defined(result)
    monkeypatch.setattr(figures, "data_uri", first_image)  # `plot`, below, draws each afresh
    result.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert result.ok
    assert "<img" in page
    assert re.findall(r'(?:src|href)="(?!data:)', page) == []
    again = po.read_result(tmp_path)
    assert again.page().headline == result.page().headline
    assert len(again.plot().axes) >= page.count("<img")


def immunization(**more):
    bonds, owed = annual_bonds(4, [1, 3, 6, 12]), po.CashFlows([3, 6], 100)
    return po.Immunization(bonds, owed, po.FlatCurve(0.04), **more)


def valuation():
    hedge = bundled("hedging").model()
    return po.Valuation(hedge.liabilities, hedge.curve, hedge.bonds, inflation=hedge.inflation)


def calibration(process, generator=CIR, **more):
    return po.Calibration(process, generator.generate(1, 20, 12, 1), **more)


def contract(**chain):
    return po.Multistate(["alive", "dead"], "alive", 3, payments={"alive": 1}, **chain)


def scheme(**changes):
    return small_study("balance", **{"horizon": 20, "limits.latent_debt": 5} | changes)


def fund(**changes):
    return small_study("dynamic-alm-frontier", **changes)


def saver(**changes):
    return small_study("lifecycle", **{"member.age": 60, "solver": "exact"} | changes)


def own_saver():
    return replace(saver().model(), objective=lambda rates: rates.mean(axis=-1))


def failing_future():
    growth = np.zeros((2, 31, 1))
    growth[1, 3] = -0.5  # more than leave the workforce in a year
    futures = po.ScenarioSet(growth, np.arange(31), ["workforce_growth"])
    return replace(small_study("balance-futures", policies=["none"]).model(), scenarios=futures)


def three_assets():
    shares = {"bonds": [0.5, 0.2], "property": [0.3, 0.3], "gold": [0.2, 0.5]}
    return po.Welfare(po.WelfareMembers([100, 200], shares=shares))


FLOOR = [{"kind": "funding-floor", "ratio": 1.2}]
UTILITY, TAIL_MEAN = {"kind": "utility", "risk_aversion": 3}, {"kind": "tail-mean"}
SMOOTH = {"costs": ["smoothness"], "constraints": [{"kind": "min-replacement", "rate": 0.3}]}

# By a value or a table that no bundled study has: a model or a study that has it.
OTHERS = {
    "trades": lambda: immunization(holdings={"B1": 50}, bid_ask=0.01),
    "equity_value": lambda: immunization(equity=po.Equity(0.1, 3)),
    "paid_now": lambda: replace(dedication(), liabilities=po.CashFlows([0, 1], 100)),
    "variables": lambda: dedication().to_cvxpy(),
    "reach": lambda: replace(immunization(), liabilities=po.CashFlows([30], 100)),
    "key_rates": valuation,
    "risk_premium": lambda: calibration("cir", curve=CIR),
    "drift": lambda: calibration("gbm"),
    "history": lambda: calibration("assets", po.Economy({"shares": po.Lognormal(0.06, 0.2)})),
    "level_mean": lambda: po.Calibration("nelson-siegel", past_curves()),
    "drift_2": lambda: small_study("mortality-trend", process="cbd"),
    "midpoint_value": lambda: contract(intensities=[[-0.1, 0.1], [0, 0]]),
    "lower_value": lambda: contract(lower=[[0.8, 0.1], [0, 1]], upper=[[0.9, 0.2], [0, 1]]),
    "costs": lambda: scheme(**SMOOTH, **{"options.starts": 2}),
    "constraints": lambda: scheme(levers=["contribution"], solver="highs"),
    "failed_paths": failing_future,
    "fans": lambda: small_study("balance-futures", policies=["none"], retirement={}),
    "expected_contributions": lambda: fund(objective="min-contributions", constraints=FLOOR),
    "starts": lambda: small_study("funding-frontier", **{"options.starts": 2}),
    "misses": lambda: fund(constraints=FLOOR),
    "risk_aversion": lambda: saver(
        objective=UTILITY, constraints=[{"kind": "min-stay", "years": 2}]
    ),
    "objective_tail": lambda: saver(objective=TAIL_MEAN),
    "objective_name": own_saver,
    "runs": lambda: saver(
        solver="pymoo:nsga2", options={"starts": 2, "solver_options": {"certify": True}}
    ),
    "allocation": three_assets,
    "saving": lambda: small_study("integrated-alm", **{"welfare.members.contribution": [4e7] * 3}),
}


@small
@pytest.mark.parametrize("name", OTHERS)
def test_the_figures_that_no_bundled_study_has_are_defined(name):
    model = OTHERS[name]()
    result = model.solve() if isinstance(model, po.Study) else po.solve(model)
    assert name in result.tables or result.values.get(name)
    assert_defined(result)


@pytest.mark.parametrize("family", ["immunization", "dynamic-alm", "lifecycle"])
def test_every_objective_says_what_it_is_and_which_way_is_better(family):
    quantities = parts("view")[family].factory().quantities
    kinds = {name for name, part in parts("objective", family).items() if part.built_in}
    ranked = {
        key
        for key, quantity in quantities.items()
        if key.startswith("objective.") and quantity.better
    }
    assert kinds
    assert ranked == {f"objective.{kind}" for kind in kinds}


RIVALS = {
    "dynamic-alm": lambda: [fund(fresh_paths=3), fund(objective="target")],
    "funding-policy": lambda: [small_study("funding-policy"), small_study("funding-frontier")],
    "immunization": lambda: [small_study("min-cvar"), small_study("hedging")],
    "lifecycle": lambda: [saver(objective=UTILITY), saver(objective=TAIL_MEAN), own_saver()],
    "ndc-balance": lambda: [scheme(), scheme(levers=[], retirement={})],
    "ndc-simulation": lambda: [
        small_study("balance-futures", policies=[name]) for name in ("none", "balance-ratio")
    ],
    "welfare": lambda: [small_study("welfare"), small_study("welfare", formulation="common-rate")],
}


@small
@pytest.mark.parametrize("kind", scorings_of(parts("view")))
def test_a_comparison_defines_its_scores(kind):
    comparison = po.compare({f"study {n}": study for n, study in enumerate(RIVALS[kind]())})
    assert comparison.tables.keys() & {"scores", "policies"}
    assert undefined_names(comparison.page()) == []


@pytest.mark.usefixtures("blank_images")
def test_a_sweep_defines_its_columns(tmp_path):
    with ThreadPoolExecutor(1) as thread:
        page = po.sweep(dedication, tmp_path, {"money": [1, 2]}, executor=thread).page()
    assert "all_values" in page.folded_tables
    assert undefined_names(page) == []


def test_what_is_undefined_is_noticed():
    result = small_study("welfare").solve()
    tables = {"own": result.tables["frontier"].filter(["point"])}
    changed = replace(result, values=result.values | {"new": 1}, tables=result.tables | tables)
    assert undefined_names(changed.page()) == ["new", "own.point", "the caption of own"]
