"""Swaps, repo, cash and growth assets. All the data is synthetic."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pensopt as po
from helpers import CIR, column, faces, study

pytestmark = pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")

INFLATION = po.Inflation(0.03)
CURVE = po.DiscountCurve([1, 10, 40], [1.03**-1, 1.04**-10, 1.045**-40])
GROWTH = po.Growth(["equity", "property"], [0.04, 0.02], [0.16, 0.1], max=[1, 0.1])
HEDGE = [po.MatchDuration(ratio=0.9), po.MatchInflation(ratio=0.8), po.Collateral(0.03, 0.005)]


def scheme(money=1.0, order=slice(None), **keys):
    """A least-cost hedge that uses bonds, the loan and an inflation swap."""
    terms = [2, 4, 1, 0.5, 5], [3, 12, 30, 15, 20], [97, 99, 42, 92, 97], list("ABCLK")
    coupon, years, price, ids = (cells[order] for cells in terms)
    bonds = po.Bonds.from_terms(
        coupon,
        years,
        price,
        id=ids,
        linked=[bond == "L" for bond in ids],
        inflation=INFLATION,
        groups={"rating": ["BBB" if bond == "K" else "GOV" for bond in ids]},
    )
    owed = po.CashFlows.from_schedule(
        [5, 15, 25], money * np.array([4e5, 5e5, 3e5]), linked=0.7, real=True, inflation=INFLATION
    )
    usual = {
        "constraints": HEDGE,
        "swaps": po.Swaps([10, 25], [10, 25], cost=0.001),
        "repo": po.Repo(0.02, {"rating": "GOV"}, spread=0.002),
    }
    return po.Immunization(bonds, owed, CURVE, **usual | keys)


def invested(**keys):
    usual = {"objective": po.MaxReturn(), "assets": 1e6, "growth": GROWTH}
    return scheme(**usual | keys)


@pytest.fixture(scope="module")
def best():
    return po.solve(invested())


def warnings_of(model):
    return " ".join(po.solve(model).warnings)


# The instruments


@pytest.mark.parametrize("seed", range(6))
def test_a_par_swap_is_its_bond_bought_with_repo_in_every_measure(seed):
    random = np.random.default_rng(seed)
    knots = np.array([1.0, 7, 20, 45])
    compounding = ("annual", "semiannual", "continuous")[seed % 3]
    curve = po.DiscountCurve(knots, np.exp(-knots * random.uniform(0.02, 0.035, 4)), compounding)
    curve = CIR if seed == 5 else curve
    tenor, notional = int(random.integers(1, 41)), random.uniform(1e5, 1e6)
    discount = curve.discount(np.arange(1.0, tenor + 1))
    par_rate = (1 - discount[-1]) / discount.sum()
    bonds = po.Bonds.from_terms(
        [100 * par_rate, 1],
        [tenor, 8.5],
        id=["par", "L"],
        linked=[False, True],
        inflation=INFLATION,
    )
    rows = [po.MatchValue(), po.MatchDuration(), po.CoverConvexity(), po.MatchKeyRates()]
    rows += [po.MatchInflation(), po.MatchKeyInflation(), po.Budget(1e5), po.Collateral(0.02, 0.01)]
    model = po.Immunization(
        bonds,
        scheme().liabilities,
        curve,
        po.MinWorstLoss(4) if seed % 2 else po.MinTrackingError(0.01, 0.005),
        rows,
        swaps=po.Swaps([tenor]),
        repo=po.Repo(),
        liability_spread=0 if curve is CIR else random.uniform(0, 0.01),
    )
    others = {"L": 0.02 * notional}
    by_swap = po.evaluate(model, {"face": others, "notional": [notional]})
    by_repo = po.evaluate(model, {"face": others | {"par": notional}, "repo": notional})

    assert by_swap.tables["swaps"]["fixed_rate"].item() == approx(par_rate)
    assert by_swap.objective == approx(by_repo.objective, rel=1e-6)
    assert by_swap.values["collateral_headroom"] < 0.1
    for name in by_swap.values.keys() - {"bond_cost", "bonds_held", "repo"}:
        expected = approx(by_repo.values[name], rel=1e-7, abs=1e-6, nan_ok=True)
        assert by_swap.values[name] == expected, name
    for name in ("flows", "ladder", "shifts"):
        ours, theirs = (r.tables[name].select_dtypes(float).to_numpy() for r in (by_swap, by_repo))
        assert ours == approx(theirs, rel=1e-9, abs=1e-6), name
    ours, theirs = (column(r, "constraints", "name", "activity") for r in (by_swap, by_repo))
    assert dict(ours.drop("repo")) == approx(dict(theirs.drop("repo")), rel=1e-7, abs=1e-3)


def test_an_inflation_swap_has_only_inflation_risk():
    result = po.evaluate(scheme(), {"notional": {"inflation.25": 1e6}})
    discount, growth = CURVE.discount(25.0), 1.03**25
    swap = result.tables["swaps"].set_index("swap").loc["inflation.25"]
    assert swap["fixed_rate"] == approx(0.03)
    assert [swap["ie01"], result.values["asset_ie01"]] == approx([100 * 25 * growth * discount] * 2)
    assert swap["pv01"] == result.values["asset_pv01"] == result.values["asset_value"] == 0
    shifts = result.tables["shifts"].query("kind == 'inflation'")
    expected = 1e6 * ((1.03 + shifts["shift"]) ** 25 - growth) * discount
    assert shifts["assets"].tolist() == approx(expected.tolist())


def test_swaps_alone_have_no_leverage_duration_or_headroom():
    values = po.evaluate(scheme(), {"notional": {"rate.25": 1e6}}).values
    assert np.isnan([values["leverage"], values["asset_duration"]]).all()
    assert values["cost"] == values["collateral_headroom"] == 0


def test_growth_assets_count_in_net_value_and_in_no_measure_of_the_hedge():
    hedge = {"face": {"B": 2e5}, "cash": 1e5}
    bare, grown = (po.evaluate(invested(), hedge | {"growth": [x, 0]}) for x in (0, 3e5))
    for name in ("cost", "asset_value", "asset_duration", "asset_pv01", "leverage"):
        assert grown.values[name] == bare.values[name]
    gain = grown.tables["shifts"]["net_value"] - bare.tables["shifts"]["net_value"]
    assert gain.tolist() == approx([3e5] * len(gain))


@pytest.mark.parametrize("objective", [po.MinCvar(1, paths=50), po.MaxExpectedValue(1)])
def test_net_value_at_a_horizon_counts_growth_assets_as_it_does_cash(objective):
    bonds, owed = po.Bonds.from_terms(4, [2, 9]), po.CashFlows([5], [1e6])
    model = po.Immunization(bonds, owed, CIR, objective, [po.MatchDuration()], assets=1e6)
    forced = replace(model, growth=po.Growth(["equity"], 0.04, 0.16, min=0.1))
    plain = replace(model, constraints=[po.MatchDuration(), at_least_cash(1e5)])
    assert po.solve(forced).objective == approx(po.solve(plain).objective)
    assert "growth assets at today's amounts" in warnings_of(forced)


def at_least_cash(amount):
    return lambda fund: po.Rows("buffer", {"opening_cash": [1.0]}, lower=amount)


# The result


def test_the_balance_sheet_adds_up(best):
    values, sheet = best.values, best.tables["balance_sheet"].set_index("item")
    notionals = best.tables["swaps"]["notional"].sum()
    assert min(values["repo"], values["growth"], notionals) > 0
    assert values["cost"] == approx(values["bond_cost"] + values["cash"] - values["repo"])
    assert values["cost"] + values["growth"] == approx(1e6) == sheet["amount"]["net assets"]
    assert values["leverage"] == approx((values["bond_cost"] + notionals) / values["cost"])
    assert values["funding_level"] == approx(1e6 / values["liability_value"])
    assert sheet["amount"]["surplus"] == approx(1e6 - values["liability_value"])
    assert sheet["pv01"]["surplus"] == approx(-0.1 * values["liability_pv01"])
    assert sheet["ie01"]["surplus"] == approx(-0.2 * values["liability_ie01"])
    assert best.tables["growth"]["weight"].sum() == approx(values["growth"] / 1e6)
    flows = best.tables["flows"]
    assert flows["assets"] @ CURVE.discount(flows["time"].to_numpy()) == approx(
        values["asset_value"]
    )


def test_the_balance_sheet_counts_equities_as_the_shifts_do():
    constraints = [po.MatchValue(), po.MatchDuration(), po.Collateral()]
    result = po.solve(scheme(constraints=constraints, equity=po.Equity(0.2, 5)))
    values, sheet = result.values, result.tables["balance_sheet"].set_index("item")
    owed = values["liability_value"]
    assert sheet.loc["equities"].tolist() == approx([0.2 * owed, 1e-4 * 5 * 0.2 * owed, 0])
    assert sheet.loc["surplus", "amount"] == approx(values["cost"] - 0.8 * owed)
    assert sheet.loc["surplus", "pv01"] == approx(0, abs=1e-6)


def test_the_loan_is_at_most_what_the_eligible_bonds_secure():
    result = po.solve(scheme(constraints=HEDGE[:2], swaps=None))
    cost = column(result, "holdings", "bond", "cost")
    assert result.values["repo"] == approx(0.98 * (cost.sum() - cost.get("K", 0)))


@pytest.mark.parametrize("solver", ["pyomo:highs", "cvxpy:highs", "cvxpy:clarabel"])
def test_the_solver_the_unit_and_the_order_do_not_matter(best, solver):
    other = po.solve(invested(money=1e4, order=slice(None, None, -1), assets=1e10), solver)
    assert faces(other) == approx({bond: 1e4 * x for bond, x in faces(best).items()}, rel=1e-5)
    for name in ("leverage", "collateral_headroom", "funding_level"):
        assert other.values[name] == approx(best.values[name], rel=1e-5)
    assert other.values["cash"] * other.values["repo"] == 0


def test_cash_is_netted_against_the_loan_unless_a_users_row_keeps_it():
    given = po.evaluate(scheme(), {"face": {"B": 5e5}, "cash": 1e5, "repo": 3e5})
    assert [given.values["cash"], given.values["repo"]] == [0, 2e5]
    kept = po.solve(scheme(constraints=[*HEDGE, at_least_cash(5e4)]))
    assert kept.values["cash"] == approx(5e4)
    assert kept.values["repo"] > 0
    assert "both cash and a loan" in " ".join(kept.warnings)


def test_assets_are_never_spent_on_buying_and_selling_one_bond():
    model = scheme(objective=po.MinDispersion(), assets=2e6, bid_ask=0.01, holdings={"A": 1e5})
    values = po.solve(model).values
    spent = values["bond_cost"] + values["trading_cost"] + values["cash"] - values["repo"]
    assert spent == approx(2e6)


def test_cash_flow_matching_spends_the_assets_through_the_opening_cash():
    bonds = po.Bonds.from_terms(0, [2], [90])
    owed, terms = po.CashFlows([0, 1, 2], [10, 20, 100]), [po.MatchCashFlows()]
    model = po.Immunization(bonds, owed, constraints=terms, assets=200, growth=GROWTH)
    result = po.solve(model)
    assert result.values["cash"] == result.values["opening_cash"] == approx(20)
    assert result.values["growth"] == approx(200 - 10 - 20 - 90)
    assert column(result, "balance_sheet", "item", "amount")["net assets"] == approx(200)
    assert po.evaluate(model, po.solve(model, report=False)).objective == approx(120)


def test_whole_lots_credit_and_a_spread_go_with_a_balance_sheet():
    keys = {"credit": po.Credit({"GOV": 0, "BBB": 0.01}), "liability_spread": 0.005}
    relaxed = po.solve(invested(**keys))
    whole = po.solve(invested(constraints=[*HEDGE, po.Lots(1e4, max_bonds=2)], **keys))
    assert {face % 1e4 for face in faces(whole).values()} == {0}
    assert 0.9 * relaxed.objective < whole.objective <= relaxed.objective
    assert whole.values["cash"] * whole.values["repo"] == 0


# Decisions and other routes


def test_a_result_is_a_decision_also_once_stored_or_without_its_report(best, tmp_path):
    best.save(tmp_path)
    for result in (best, po.read_result(tmp_path), po.solve(invested(), report=False)):
        again = po.evaluate(invested(), result)
        assert again.tables["breaches"].empty
        assert again.values == approx(best.values)
    assert po.solve(invested(), start=best).objective == approx(best.objective)


def test_cash_or_the_loan_balances_a_decision_that_gives_neither():
    lent = po.evaluate(invested(), {"growth": {"equity": 4e5}}).values
    assert [lent["cash"], lent["repo"]] == [6e5, 0]
    borrowed = po.evaluate(invested(), {"face": {"B": 1e6}, "growth": {"equity": 4e5}}).values
    assert [borrowed["cash"], borrowed["repo"]] == approx([0, 9.9e5 + 4e5 - 1e6])


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        ({"notional": {"rate.11": 1}}, "swap in notional"),
        ({"notional": [1, 2]}, "there are 4 swaps"),
        ({"face": {}, "growth": {"equity": 1}}, "the model has no growth"),
        ({"loan": 1}, "key of the decision"),
        ({"cash": "1"}, "cash must be a number"),
        ({}, "lacks face"),
    ],
)
def test_a_faulty_decision_is_refused(decision, message):
    with pytest.raises(po.InputError, match=message):
        po.evaluate(scheme(), decision)


def test_a_users_row_and_the_native_models_name_the_new_variables(best):
    most = best.values["repo"] / 2

    def small_loan(fund):
        yield po.Rows("small-loan", {"loan": [1.0]}, upper=most)

    expected = po.solve(invested(constraints=[*HEDGE, small_loan]))
    assert expected.objective < best.objective
    native = invested().to_pyomo()
    native.small_loan = pyo.Constraint(expr=native.loan <= most)
    assert po.solve(native).values == approx(expected.values)
    assert {"notional", "loan", "growth", "opening_cash"} < set(invested().to_cvxpy().var_dict)


def test_the_price_of_the_assets_holds_over_its_range(best):
    ranged = po.solve(invested(), ranging=True)
    dual = column(ranged, "constraints", "name", "dual")["assets"]
    growth = replace(GROWTH, max=[1, 0])  # its limits would move with the assets
    less, more = (po.solve(invested(assets=x, growth=growth)).objective for x in (1e6, 1e6 + 100))
    assert dual == approx((more - less) / 100)


# Refusals and warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"constraints": [po.MatchCashFlows()]}, "swaps and repo cannot be used with cash-flow"),
        ({"objective": po.MaxYield(), "repo": None}, "swaps cannot be used with max-yield"),
        ({"objective": po.MaxExpectedValue(1), "swaps": None}, "repo .* free of interest"),
        ({"objective": po.MinCvar(1)}, "min-cvar, .* free of interest"),
        ({"short_limit": 1}, "repo cannot be used with short_limit"),
        ({"assets": 1e6, "equity": po.Equity(0.1, 5)}, "assets cannot be used with equity"),
        ({"assets": 1e6}, "min-cost has nothing to save"),
        ({"assets": 0, "growth": GROWTH}, "assets must be"),
        ({"growth": GROWTH}, "growth needs assets"),
        ({"swaps": [10]}, "swaps must be like"),
        ({"repo": po.Repo(where={"rating": "AAA"})}, "repo matches no bond"),
    ],
)
def test_what_cannot_go_together_is_refused(keys, message):
    with pytest.raises(po.InputError, match=message):
        po.solve(scheme(**keys))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: po.Swaps(), "no swaps"),
        (lambda: po.Swaps([2.5]), "whole number of years"),
        (lambda: po.Swaps([], [5, 5]), "duplicate"),
        (lambda: po.Swaps([5], cost=-0.01), "cost must be"),
        (lambda: po.Repo(haircut=2), "haircut must be"),
        (lambda: po.Repo(where="GOV"), "where must say"),
        (lambda: po.Collateral(rise=2.5), "write 0.025"),
        (lambda: po.Growth(["a"], 4, 0.1), "excess_return"),
        (lambda: po.Growth(["a"], 0.04, 0.1, 0.5, 0.2), "above its max"),
        (lambda: po.Growth(["a", "b"], 0.04, 0.1, 0.6), "add up to 1.2"),
        (lambda: po.Growth(["a", "b"], 0, 0.1, correlation=[[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: po.Growth(list("abc"), 0, 0.1, correlation=2 * np.eye(3) - 1), r"Correct it\.$"),
        (lambda: po.Growth(["a", "b"], 0, 0.1, correlation=0.5), "must be a matrix"),
    ],
)
def test_faulty_terms_are_refused(make, message):
    with pytest.raises(po.InputError, match=message):
        make()


def test_basis_points_and_percentages_are_not_taken_for_decimals():
    with pytest.raises(po.InputError, match=r"For 250 bp write 0\.025"):
        po.Collateral(rise=250)
    assert "repo lends nothing" in warnings_of(scheme(repo=po.Repo(haircut=1)))


def test_swaps_need_their_curves():
    model = po.Immunization(po.Bonds.from_terms(4, [5], [99]), po.CashFlows([4], [1e6]))
    with pytest.raises(po.InputError, match="a swap needs a curve"):
        po.solve(replace(model, swaps=po.Swaps([5])))
    with pytest.raises(po.InputError, match="need the expected inflation"):
        po.solve(replace(model, curve=CURVE, swaps=po.Swaps([], [5])))


def test_a_hedge_that_needs_no_capital_or_rests_on_a_guess_is_warned_of():
    assert not warnings_of(scheme())
    assert "no collateral constraint" in warnings_of(scheme(constraints=HEDGE[:2]))
    assert "no inflation_fall" in warnings_of(scheme(constraints=[*HEDGE[:2], po.Collateral()]))
    assert "rate.60 needs rates to year 60" in warnings_of(scheme(swaps=po.Swaps([60])))
    credit = po.Credit({"GOV": 0, "BBB": 0.01})
    assert "default" not in warnings_of(scheme(credit=credit))
    assert "can default count as collateral (K)" in warnings_of(scheme(credit=credit, repo=None))
    choosy = [*HEDGE[:2], replace(HEDGE[2], where={"rating": "GOV"})]
    assert "overstated" in warnings_of(scheme(constraints=choosy, repo=None, short_limit=1e4))


# Studies

STUDY = """
model = "immunization"
assets = 1000
constraints = ["duration", "collateral"]
curve = { kind = "flat", rate = 0.04 }
bonds = { coupon = 4, maturity = [2] }
liabilities = { time = [10], amount = [1000] }
swaps = { tenors = [20] }
growth = { file = "growth.csv", unit = "percent", correlation = [[1, 0.5], [0.5, 1]] }
"""
GROWTH_FILE = "Asset class,Excess return,Volatility,Maximum\nequity,4,30,\nproperty,2,10,8\n"


def test_a_study_reads_growth_assets_from_a_file_and_takes_a_given_swap(tmp_path):
    text = STUDY + "given = { notional = { rate.20 = 500 }, growth = { equity = 700 } }"
    loaded = study(tmp_path, text, growth=GROWTH_FILE)
    growth = loaded.model().growth
    assert growth.max.tolist() == [1, 0.08]
    assert growth.covariance == approx(np.array([[0.09, 0.015], [0.015, 0.01]]))
    assert loaded.solve().values["leverage"] == approx(500 / 300)


@pytest.mark.parametrize("key", ["swaps", "repo", "growth", "assets"])
def test_a_back_test_refuses_a_balance_sheet_by_name(tmp_path, key):
    with pytest.raises(po.InputError, match=f"a back-test .* cannot take {key}"):
        study(tmp_path, f'model = "backtest"\n{key} = {{}}').solve()
