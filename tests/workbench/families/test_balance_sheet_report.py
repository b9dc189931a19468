"""The report on a balance sheet, and its sweep. The data is synthetic, but for the last test."""

import re
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import pensopt as po
from helpers import ROOT, annual_bonds, bundled, column, real_file, study
from pensopt.reports.figures import draw_figure
from pensopt.reports.metadata import Heading
from pensopt.reports.sweeps import SweepData, sweep_page

FLAT, PENSIONS = po.FlatCurve(0.04), po.CashFlows([10, 20], 1e6)
ZERO = annual_bonds([0], [10])
LEVERED = po.Immunization(
    ZERO,
    PENSIONS,
    FLAT,
    po.MaxReturn(),
    [po.MatchDuration(), po.Collateral(0.02)],
    swaps=po.Swaps([20]),
    repo=po.Repo(0.1),
    growth=po.Growth(["equity"], 0.04, 0.16),
    assets=1e6,
)
POSITION = {"face": [6e5 * 1.04**10], "repo": 2e5, "notional": [5e5], "growth": [6e5]}


def spare_by_hand(rise):
    discount = (1.04 + rise) ** -np.arange(1, 21)
    swap = 0.04 * discount.sum() + discount[-1] - 1
    return 0.9 * 6e5 * 1.04**10 * discount[9] + 5e5 * swap - 2e5


def drawn(result, title):
    return result.plot(title).axes[0]


@pytest.fixture(scope="module")
def given():
    return po.evaluate(LEVERED, POSITION)


def test_the_table_of_collateral_passes_the_headroom(given):
    table, headroom = given.tables["collateral"], given.values["collateral_headroom"]
    assert table["spare"].tolist() == approx([spare_by_hand(rise) for rise in table["rise"]])
    assert table.iloc[0].tolist() == approx([0, 5.4e5, 2e5, 3.4e5])
    assert ((table["spare"] > 0) == (table["rise"] < headroom)).all()
    assert table["spare"].iloc[-1] < 0


def test_the_report_leads_with_the_balance_sheet(given, tmp_path):
    page = given.page()
    survived = max(points for points in range(2000) if spare_by_hand(points / 1e4) >= 0)
    for words in (
        "The fund has 1m, which is 88.3% of liabilities worth 1.13m, and keeps 600k in growth",
        "ties up 400k: 600k in 1 bond, less a repo loan of 200k.",
        "It has 1 swap on 500k, and its leverage is 2.75.",
        f"rates of up to {survived} bp; the study asks for 200 bp.",
        "earn 24k a year over cash, or 2.4%.",
    ):
        assert words in page.headline
    assert list(page.key_values)[:3] == ["funding_level", "leverage", "collateral_headroom"]
    assert next(name for name in page.tables if name != "breaches") == "balance_sheet"
    assert not [chart for chart in page.charts if "Payments" in chart.title]
    given.save(tmp_path / "sheet.xlsx")
    assert openpyxl.load_workbook(tmp_path / "sheet.xlsx").sheetnames[1] == "balance_sheet"


def test_the_charts_show_the_results_own_figures(given):
    bars = drawn(given, "owns and owes").patches
    owed = 1e6 * (1.04**-10 + 1.04**-20)
    for side in (0, 1):
        heights = [bar.get_height() for bar in bars if round(bar.get_center()[0]) == side]
        assert sum(heights) == approx(owed + 2e5)
    crossing = drawn(given, "collateral").lines[-1].get_xdata()
    assert spare_by_hand(crossing[0]) == approx(0, abs=1)
    shares = [bar.get_width() for bar in drawn(given, "comes from").patches]
    assert sum(shares) == approx(given.values["rate_hedge_ratio"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("position", "words"),
    [
        ({"notional": [5e5], "growth": [1e6]}, "no capital. It has 1 swap on 500k. The collateral"),
        ({"growth": [1.2e6]}, "The hedge raises 200k: a repo loan of 200k."),
        ({"notional": [5e5], "cash": 1e6}, "keeps none in growth assets. The hedge ties up 1m: 1m"),
        ({"cash": 1e6}, "1m in cash. The fund hedges 0% of the rate risk."),
    ],
)
def test_a_balance_sheet_with_no_bond_is_told_and_drawn(position, words):
    result = po.evaluate(LEVERED, position)
    assert words in result.page().headline
    assert len(result.plot().axes) == len(result.page().charts)


@pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")
def test_the_parts_of_the_hedge_add_up_to_its_cost():
    bonds = annual_bonds([0, 0], [10, 20])
    keys = {"holdings": dict.fromkeys(bonds.id, 0.0), "bid_ask": 0.02, "short_limit": 1e6}
    model = replace(LEVERED, bonds=bonds, repo=None, **keys)
    result = po.evaluate(model, {"face": [6e5 * 1.04**10, -2e5 * 1.04**20], "growth": [5e5]})
    words = "ties up 500k: 600k in 1 bond, 92k in cash and 8,000 in trading costs, less short sales"
    assert f"{words} of 200k. From today's holdings, that" in result.page().headline


def test_equities_are_told_and_drawn():
    rows = [po.MatchValue(), po.MatchDuration(), po.Collateral(0.02)]
    model = po.Immunization(
        ZERO, PENSIONS, FLAT, constraints=rows, swaps=po.Swaps([20]), equity=po.Equity(0.25, 5)
    )
    result = po.solve(model)
    assert "worth 1.13m, of which equities cover 283k." in result.page().headline
    assert sum(bar.get_width() for bar in drawn(result, "comes from").patches) == approx(1)


def test_each_report_defines_its_figures_in_its_own_terms(given):
    levered = given.page().legend
    assert levered.label("asset_value") == "Value of the hedge"
    assert "swaps" in levered.of("asset_pv01").meaning
    plain = po.evaluate(po.Immunization(ZERO, PENSIONS, FLAT), {"face": [1e6]}).page()
    meanings = " ".join(plain.legend.of(name).meaning for name in plain.key_values)
    assert not re.search("swap|repo|rowth", meanings)


def test_a_plain_portfolio_tells_its_headroom_only_if_it_has_one():
    model = po.Immunization(annual_bonds([0, 0], [1, 30]), PENSIONS, FLAT, short_limit=1e7)
    long = po.evaluate(model, {"face": [1e6, 1e6]}).page()
    assert "ollateral" not in long.headline + str(long.key_values)
    assert long.title == "A bond portfolio for the liabilities"
    short = po.evaluate(model, {"face": [-1e6, 1e6 * 1.05005**29]}).page()
    assert "survives a rise in rates of up to 100 bp." in short.headline


def test_the_worst_move_is_drawn():
    result = bundled("robust-immunization").solve()
    forward = drawn(result, "worst move").lines[0]
    assert forward.get_ydata() == approx(result.tables["worst_move"]["forward_shift"].to_numpy())
    assert abs(forward.get_ydata()).max() == approx(0.01)
    assert "of up to 100 bp in forward rates, the fund loses £267k" in result.page().headline


@pytest.mark.parametrize("keys", [("rise", "limit"), ("limit", "rise")])
@pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")
def test_a_sweep_draws_return_against_risk_for_each_buffer(keys):
    rows = []
    for rise in (0.01, 0.05):
        for limit in (1.0, 1.2e5, 1.35e5, 1.5e5):  # the first cannot be met
            rules = [po.TrackingError(0.01, limit=limit, tenors=range(1, 21)), po.Collateral(rise)]
            result = po.solve(replace(LEVERED, constraints=rules))
            row = {"point": len(rows) + 1, "rise": rise, "limit": limit, "status": result.status}
            rows.append(row | {"objective": result.objective, **result.values, "message": ""})
    table = pd.DataFrame(rows)
    page = sweep_page(SweepData(table, keys, len(rows), result, True), Heading(), {}, [])
    assert page.headline.startswith("At rise = 0.01, as the full tracking error goes from 120k")

    _, *lines = draw_figure(page.charts[:1]).axes[0].lines
    assert [line.get_label() for line in lines] == ["0.01", "0.05"]
    for line, (_, points) in zip(lines, table.query("limit > 1").groupby("rise"), strict=True):
        assert line.get_xydata() == approx(points[["limit", "objective"]].to_numpy(), rel=1e-5)
    assert (lines[0].get_ydata() > lines[1].get_ydata()).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")
def test_the_real_2020_scheme_survives_250_bp_by_the_manuals_recipe(tmp_path):
    page = (ROOT / "docs" / "published-files.md").read_text("utf-8")
    text = re.search(r"## A real scheme's hedge.*?```text\n(.*?)```", page, re.S)[1]
    for name, published in {
        "gilt-prices.csv": "Tradeweb_FTSE_ClosePrices_20231201.csv",
        "gilts-in-issue.xml": "dmo-D1A-20231201.xml",
        "scheme-cash-flows.csv": "uss_2020_cashflows_nominal_GBPbn.csv",
        "rpi.csv": "rpi-series-20231115.csv",
    }.items():
        text = text.replace(f'"{name}"', f"'{real_file(published)}'")
    recipe = study(tmp_path, text)
    result, fund = recipe.solve(), recipe.model().fund
    values, bonds, curve = result.values, fund.bonds, fund.curve
    assert result.status == "optimal"
    assert min(values["rate_hedge_ratio"], values["inflation_hedge_ratio"]) > 0.85
    assert values["cost"] + values["growth"] == approx(48e9)

    def fall(years):
        """The share of prices that is left, with inflation 50 bp lower."""
        yearly = fund.inflation.growth(years) ** (1 / np.maximum(years, 1e-9))
        return (1 - 0.005 / yearly) ** years

    face = column(result, "holdings", "bond", "face").reindex(bonds.id).fillna(0).to_numpy()
    flows, discount = bonds.flows.toarray(), curve.discount(bonds.time)
    moving_years = bonds.inflation_risk.toarray() / np.where(flows, flows, 1)
    stressed = (flows * fall(moving_years)) @ (discount * np.exp(-0.025 * bonds.time))
    posted = 0.98 * face @ (bonds.dirty_price / 100 * stressed / (flows @ discount))
    gains = {"rate": 0.0, "inflation": 0.0}
    for swap in result.tables["swaps"].itertuples():
        kind, tenor = swap.swap.split(".")
        years = np.arange(1.0, int(tenor) + 1)
        discount = curve.discount(years) * np.exp(-0.025 * years)
        if kind == "rate":
            gain = swap.fixed_rate * discount.sum() + discount[-1] - 1
        else:
            gain = (1 + swap.fixed_rate) ** years[-1] * (fall(years[-1]) - 1) * discount[-1]
        gains[kind] += swap.notional * gain
    assert max(gains.values()) < -1e8
    assert posted == approx(values["repo"] - sum(gains.values()), rel=1e-5)
    assert values["collateral_headroom"] == approx(0.025, abs=1e-6)
    assert "rates of up to 250 bp, with inflation 50 bp lower" in result.page().headline
