"""What a back-test's report says, and the manual's table of past hedges."""

import runpy
from dataclasses import replace
from datetime import date

import numpy as np
import openpyxl
import pytest
from pytest import approx

import pensopt as po
from helpers import ROOT, annual_bonds, bundled, real_file
from sweeping import no_images, swept  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore:.*(paths overlap|quoted tenors change)")

DAYS = [date(2000 + month // 12, month % 12 + 1, 28) for month in range(30)]


def model(months=30, every=1):
    """Synthetic curves that are flat at 4%, but for a twist in month 20, which lacks a quote."""
    rates = {tenor: np.full(len(DAYS), 0.04) for tenor in ("1Y", "2Y", "5Y", "10Y")}
    rates["5Y"][20], rates["2Y"][20] = 0.03, np.nan
    table = {name: column[:months] for name, column in ({"date": DAYS} | rates).items()}
    strategies = {"barbell": po.Strategy(hold=True), "matched": po.Strategy([po.MatchCashFlows()])}
    scenarios = po.PastCurves(po.read_curve_history(table), every)
    bonds, owed = annual_bonds(0, [2, 10]), po.CashFlows([6], [100])
    return po.Backtest(bonds, owed, None, strategies, scenarios=scenarios, years=1)


@pytest.fixture(scope="module")
def result():
    return po.solve(model())


def test_the_report_names_and_marks_the_worst_dates_and_counts_paths_end_to_end(result):
    page = result.page()
    # The path from month 8 ends in the twist, when the payment has five years left.
    loss = (1.04**-5 - 1.03**-5) / 1.04**-6
    worst = page.tables["worst_dates"].iloc[0]
    assert (worst["strategy"], worst["start"]) == ("barbell", "2000-09-28")
    assert worst["tenors_change"]
    assert worst["surplus_ratio"] == approx(loss, abs=0.01)
    assert "for barbell on the path from 2000-09-28, along which the quoted tenors" in page.headline
    assert "The 18 paths overlap: only 2 would fit end to end." in page.headline
    assert all(page.legend.of(name, "worst_dates").meaning for name in worst.index)


def test_the_starting_surplus_stands_beside_the_final_one(result):
    shown = result.page().tables["strategies"]
    assert list(shown)[1:3] == ["starting_surplus_ratio", "mean_surplus_ratio"]
    assert set(shown) == set(result.tables["strategies"])
    assert shown["starting_surplus_ratio"][1] > 0.1  # its cash waits for four years, at no interest


def test_each_strategys_ratio_is_plotted_against_its_start_also_once_reloaded(result, tmp_path):
    (tmp_path / "result.json").write_text(result.to_json())
    again = po.read_result(tmp_path)
    lines = {line.get_label(): line for line in again.plot("path's start").axes[0].lines}
    for name, paths in result.tables["paths"].groupby("strategy"):
        assert lines[name].get_ydata() == approx(paths["surplus_ratio"].to_numpy())
        assert list(lines[name].get_xdata().astype("M8[D]")) == DAYS[:18]
    assert list(lines["tenors change"].get_xdata().astype("M8[D]")) == DAYS[8:18]
    assert again.page().headline == result.page().headline


def test_paths_that_do_not_overlap_and_a_lone_path_are_told_as_such():
    assert po.solve(model(every=12)).page().headline.endswith("gives 2 paths, with no overlap.")
    lone = po.solve(model(months=13))
    assert lone.page().headline.startswith("On the one path, the surplus of barbell moves least")
    assert len(lone.plot().axes) == 4


def test_a_workbook_has_the_starts_as_dates(result, tmp_path):
    result.save(tmp_path / "past.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "past.xlsx")["paths"].values
    assert [row[header.index("Start")].date() for row in rows] == DAYS[:18] * 2


@pytest.mark.usefixtures("no_images")
def test_solving_on_a_history_again_is_no_replication(tmp_path):
    done = swept(lambda every: model(every=every), tmp_path, {"every": [5, 6], "seed": [1, 2]})
    assert list(done.summary["replications"]) == [1, 1]
    assert done.summary.filter(regex="_(low|high)$").isna().all(axis=None)
    assert "The seed changes no figure" in done.page().headline
    assert "mean mean" not in done.page().headline


def test_a_result_from_before_the_ratios_has_the_same_report():
    result = bundled("backtest", {"paths": 5, "rebalances_per_year": 1}).solve()
    tables = {
        name: table.drop(columns=[column for column in table if column.endswith("_ratio")])
        for name, table in result.tables.items()
    }
    old = replace(result, tables=tables)
    assert old.page().headline == result.page().headline
    assert len(old.plot().axes) == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("market", "name"), [("US", "FED-SVENY.csv"), ("UK", "boe_GLC_Nominal_daily_2016_2024.xlsx")]
)
def test_the_manuals_table_of_past_hedges_is_what_its_command_prints(market, name):
    script = runpy.run_path(str(ROOT / "examples" / "past_hedges" / "table.py"))
    result = script["backtest"](market, real_file(name).parent)
    manual = (ROOT / "docs" / "backtest.md").read_text("utf-8")
    shown = [line for line in manual.splitlines() if line.startswith(f"| {market} | `")]
    assert shown == list(script["rows"](market, result))
    assert not result.tables["paths"]["tenors_change"].any()
    assert f"| {result.values['paths']} | {result.values['independent_paths']} |" in manual
