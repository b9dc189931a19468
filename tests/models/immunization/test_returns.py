"""Excess return, the risks of growth assets and spreads, and a balance sheet's ties.

The data is synthetic, and is valued here again with plain arrays.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import pensopt as po
from pensopt.models.immunization.tracking_scores import tracking_scores
from pensopt.models.stored_decisions import decision_values

pytestmark = pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")

CURVE, YEARS = po.FlatCurve(0.04), np.arange(1.0, 31)
DISCOUNT, OWED = 1.04**-YEARS, 1e6 * np.exp(-(((YEARS - 12) / 16) ** 2))
ASSETS, TENORS = 12e6, [2, 10, 30]
IDS, RATINGS = np.array(["G2", "G10", "G30", "C8", "C20"]), np.array([*"GGG", "A", "B"])
COUPONS, MATURITIES = np.array([4, 4, 4, 5, 6]), np.array([2, 10, 30, 8, 20])
PRICES = np.array([100, 99.5, 100.5, 101, 104])
DEFAULTS, SPREAD_VOLATILITY = {"G": 0, "A": 0.002, "B": 0.006}, {"G": 0, "A": 0.004, "B": 0.007}
CREDIT = po.Credit(DEFAULTS, 0.4, spread_volatility=SPREAD_VOLATILITY)
GROWTH = po.Growth(
    ["equity", "property"], [0.04, 0.025], [0.16, 0.11], correlation=[[1, 0.5], [0.5, 1]]
)
RISK = {"volatility": 0.01, "tenors": TENORS}


def bonds(order=slice(None), price=PRICES):
    price, groups = None if price is None else price[order], {"rating": RATINGS[order]}
    return po.Bonds.from_terms(
        COUPONS[order], MATURITIES[order], price, frequency=1, id=IDS[order], groups=groups
    )


def scheme(objective, *constraints, scale=1.0, **keys):
    keys = {"credit": CREDIT, "growth": GROWTH, "assets": ASSETS * scale} | keys
    owed = po.CashFlows(YEARS, OWED * scale)
    return po.Immunization(keys.pop("bonds", bonds()), owed, CURVE, objective, constraints, **keys)


def par_flows(coupons, maturities):
    maturities = np.array(maturities)[:, None]
    return np.array(coupons)[:, None] * (maturities >= YEARS) + (maturities == YEARS)


SURVIVAL = (1 - np.array([[DEFAULTS[rating]] for rating in RATINGS])) ** YEARS
VALUES = par_flows(COUPONS / 100, MATURITIES) * (0.4 + 0.6 * SURVIVAL) * DISCOUNT
SWAP_VALUES = par_flows([0.04, 0.04], [10, 30]) * DISCOUNT
Z_SPREADS = np.array(
    [
        brentq(lambda z, v=values, p=price: v @ np.exp(-z * YEARS) - p / 100, -1, 1, xtol=1e-15)
        for values, price in zip(VALUES, PRICES, strict=True)
    ]
)
LEVERAGE = {"swaps": po.Swaps([10, 30], cost=0.001), "repo": po.Repo(0.1, spread=0.002)}


def earned(face, notional, growth, loan):
    spreads = (Z_SPREADS * PRICES / 100) @ face
    return spreads + np.array([0.04, 0.025]) @ growth - 0.002 * loan - 0.001 * np.ones(2) @ notional


def risks(face, notional, growth, tenors=TENORS, scale=1.0):
    """The vectors whose lengths are the tracking errors from rates, growth assets and spreads."""
    weights = np.array([np.interp(YEARS, tenors, row) for row in np.eye(len(tenors))]) * YEARS
    correlation = (np.minimum.outer(tenors, tenors) / np.maximum.outer(tenors, tenors)) ** 0.25
    net = VALUES.T @ face + SWAP_VALUES.T @ notional - scale * OWED * DISCOUNT
    covariance = np.array([[0.16**2, 0.5 * 0.16 * 0.11], [0.5 * 0.16 * 0.11, 0.11**2]])
    spread_risk = np.array([SPREAD_VOLATILITY[rating] for rating in RATINGS]) * (VALUES @ YEARS)
    return (
        (0.01 * np.linalg.cholesky(correlation).T @ weights) @ net,
        np.linalg.cholesky(covariance).T @ growth,
        spread_risk[None] @ face,
    )


def positions(result):
    held = decision_values(result)
    labels = {"face": IDS, "notional": ["rate.10", "rate.30"], "growth": GROWTH.id}
    return [np.array([held.get(f"{k}[{label}]", 0.0) for label in labels[k]]) for k in labels]


def by_hand(limit=None, excess=None):
    """The most return within a `limit`, or the least risk that earns an `excess`, in cvxpy."""
    face, notional, growth = (cp.Variable(size, nonneg=True) for size in (5, 2, 2))
    cash, loan, cost = cp.Variable(nonneg=True), cp.Variable(nonneg=True), PRICES / 100 @ face
    risk = cp.norm(cp.hstack(risks(face, notional, growth, scale=1e-6)))
    gain = earned(face, notional, growth, loan)
    rows = [cost + cash - loan + cp.sum(growth) == ASSETS / 1e6, loan <= 0.9 * cost]
    if limit is None:
        problem = cp.Problem(cp.Minimize(risk), [*rows, gain >= excess * ASSETS / 1e6])
    else:
        problem = cp.Problem(cp.Maximize(gain), [*rows, risk <= limit / 1e6])
    return 1e6 * problem.solve(solver="CLARABEL")


def has_warning(result, words):
    return any(words in warning for warning in result.warnings)


def test_max_return_within_a_limit_is_the_hand_written_optimum_and_its_figures_replay():
    result = po.solve(scheme(po.MaxReturn(), po.TrackingError(**RISK, limit=6e5), **LEVERAGE))
    held, values = positions(result), result.values
    assert result.objective == approx(by_hand(limit=6e5), rel=1e-5)
    assert values["excess_return"] == approx(earned(*held, values["repo"])) == result.objective
    parts = [np.linalg.norm(part) for part in risks(*held)]
    assert min(parts) > 1e4
    assert [values[f"{name}_tracking_error"] for name in ("rate", "growth", "spread")] == approx(
        parts
    )
    assert values["tracking_error"] == approx(np.linalg.norm(parts)) == 6e5
    assert values["full_tracking_error"] == approx(np.linalg.norm(np.hstack(risks(*held, YEARS))))
    assert has_warning(result, "Both credit and growth")
    assert not has_warning(result, "free of risk")


@pytest.mark.parametrize(("solver", "scale"), [("highs", 1e-4), ("cvxpy:clarabel", 1e3)])
def test_the_least_risk_for_a_return_is_the_hand_written_optimum(solver, scale):
    model = scheme(po.MinTrackingError(**RISK), po.MinReturn(0.015), scale=scale, **LEVERAGE)
    result = po.solve(model, solver)
    assert result.objective == approx(scale * by_hand(excess=0.015), rel=1e-5)
    assert result.values["excess_return"] == approx(0.015 * ASSETS * scale)


def test_max_return_needs_no_balance_sheet_and_warns_of_a_return_without_risk():
    plain = {"growth": None, "assets": None, "credit": po.Credit(DEFAULTS, 0.4)}
    result = po.solve(scheme(po.MaxReturn(), po.Budget(1e6), **plain))
    assert result.objective == approx(1e6 * Z_SPREADS.max()) == result.values["excess_return"]
    assert has_warning(result, f"(C20 at {1e4 * Z_SPREADS[4]:.0f} bp), and their spread has no")
    cheapest = po.solve(scheme(po.MinCost(), po.MatchValue(), **plain))
    assert "excess_return" not in cheapest.values
    assert not has_warning(cheapest, "free of risk")


def test_one_spread_volatility_serves_all_bonds_and_short_sales_offset_it():
    credit = po.Credit(DEFAULTS, 0.4, spread_volatility=0.005)
    model = scheme(po.MinTrackingError(**RISK), credit=credit, growth=None, assets=None)
    face = np.array([1e6, 0, -2e6, 1e6, 0])
    values = po.evaluate(replace(model, short_limit=2e6), {"face": face}).values
    assert values["spread_tracking_error"] == approx(-0.005 * face @ VALUES @ YEARS)
    assert values["growth_tracking_error"] == 0


def test_a_missed_limit_names_the_return_that_would_meet_it():
    limit = po.TrackingError(**RISK, limit=6e5)
    result = po.solve(scheme(po.MaxReturn(), limit, po.MinReturn(0.03), **LEVERAGE))
    excess = float(result.explanation.partition("An excess of ")[2].split()[0])
    assert excess == approx(by_hand(limit=6e5) / ASSETS, abs=2e-6)
    assert po.solve(scheme(po.MaxReturn(), limit, po.MinReturn(excess), **LEVERAGE)).ok
    forced = po.solve(scheme(po.MaxReturn(), limit, growth=replace(GROWTH, min=0.4)))
    assert "the growth assets' min" in forced.explanation
    both = scheme(po.MaxReturn(), limit, po.MatchDuration(ratio=0.1), po.Budget(2e6))
    pinned = replace(both, growth=replace(GROWTH, min=0.01))
    assert " and the growth assets' min is " in po.solve(pinned).explanation


def test_a_comparison_counts_swaps_growth_and_spreads():
    models = {
        "levered": scheme(po.MinTrackingError(**RISK), po.MinReturn(0.01), **LEVERAGE),
        "linear": scheme(po.MaxReturn(), po.MatchDuration(), **LEVERAGE | {"repo": None}),
    }
    solved = {name: (model, po.solve(model)) for name, model in models.items()}
    for name, scores in tracking_scores(solved).items():
        held = positions(solved[name][1])
        assert held[1].any()
        assert scores["tracking_error"] == approx(np.linalg.norm(np.hstack(risks(*held, YEARS))))
    scores = po.compare(models).tables["scores"]
    assert scores["cost_with_growth"].tolist() == approx([ASSETS, ASSETS])
    assert scores["excess_return"][0] == approx(0.01 * ASSETS)


def test_a_swap_earns_nothing_in_a_comparisons_year_of_steady_rates():
    curve, owed = po.Vasicek(0.5, 0.04, 1e-6, 0.04), po.CashFlows([20], [1e6])
    zero = po.Bonds.from_terms([0], [20], frequency=1)
    bonds_only = po.Immunization(zero, owed, curve)
    swapped = replace(bonds_only, bonds=po.Bonds.from_terms([0], [2]), swaps=po.Swaps([30]))
    scores = po.compare({"bonds": bonds_only, "swaps": swapped}).tables["scores"]
    assert scores["mean_in_a_year"].tolist() == approx([0, 0], abs=10)


@pytest.mark.parametrize("objective", [po.MinTrackingError(**RISK), po.MinWorstLoss(2)])
def test_with_assets_the_safest_portfolio_that_earns_most_is_taken(objective):
    keys = {"credit": po.Credit(DEFAULTS, 0.4), "growth": None, "assets": 2e7}
    safest = po.solve(scheme(objective, **keys))
    face = cp.Variable(5, nonneg=True)
    net = VALUES.T @ face - OWED * DISCOUNT / 1e6
    hedged = [risks(face, np.zeros(2), np.zeros(2), scale=1e-6)[0] == 0]
    if isinstance(objective, po.MinWorstLoss):
        hedged = [YEARS @ net == 0, YEARS**2 @ net == 0]
    gain = cp.Maximize(earned(face, np.zeros(2), np.zeros(2), 0))
    most = 1e6 * cp.Problem(gain, [*hedged, PRICES / 100 @ face <= 20]).solve(solver="HIGHS")
    assert safest.objective == approx(0, abs=0.1)
    assert safest.values["excess_return"] == approx(most)


TWINS = ["a", "b", "wild"], [0.04] * 3, [0.1, 0.1, 0.2]
TIED = {
    "cost": (po.MinCost(), [po.MatchValue(), po.MatchDuration()], None),
    "risk": (po.MinTrackingError(**RISK), [po.Budget(5e6)], None),
    "loss": (po.MinWorstLoss(), [], ASSETS),
    "return": (po.MaxReturn(), [po.MatchDuration()], ASSETS),
}


@pytest.mark.parametrize("name", TIED)
def test_ties_at_the_curves_prices_depend_on_no_order_and_no_solver(name):
    objective, constraints, assets = TIED[name]
    decisions = []
    for step, solver in [(1, "highs"), (-1, "highs"), (-1, "cvxpy:clarabel")]:
        order = slice(None, None, step)
        keys = {"bonds": bonds(order, None), "swaps": po.Swaps([2, 10, 30]), "repo": po.Repo()}
        keys |= {"assets": assets, "growth": assets and po.Growth(*(x[order] for x in TWINS))}
        result = po.solve(scheme(objective, *constraints, po.Collateral(), **keys), solver)
        assert not has_warning(result, "tie between")
        decisions.append(decision_values(result).sort_index())
    for decision in decisions[1:]:
        assert decision.to_dict() == approx(decisions[0].to_dict(), rel=1e-4, abs=1)
    assert not {"growth[b]", "growth[wild]"} & set(decisions[0].index)


@pytest.mark.parametrize("solver", ["highs", "cvxpy:clarabel"])
def test_a_hedge_that_needs_no_leverage_takes_none(solver):
    keys = {"bonds": bonds(price=None), "growth": None, "assets": None, "repo": po.Repo()}
    model = scheme(po.MinCost(), po.MatchValue(), po.MatchDuration(), **keys)
    result = po.solve(replace(model, swaps=po.Swaps([10, 30])), solver)
    assert result.values["repo"] == 0
    assert not result.tables["swaps"]["notional"].any()


@pytest.mark.parametrize(("cost", "spread"), [(0.001, 0.002), (0.002, 0.001)])
def test_of_a_swap_and_its_bond_on_repo_the_cheaper_to_run_is_taken(cost, spread):
    keys = {"swaps": po.Swaps([30], cost=cost), "repo": po.Repo(spread=spread), "credit": None}
    keys |= {"bonds": bonds([2], None), "growth": None, "assets": None}
    result = po.solve(scheme(po.MinCost(), po.MatchValue(ratio=0.3), po.MatchDuration(), **keys))
    assert (result.values["repo"] > 0) == (spread < cost)
    assert result.tables["swaps"]["notional"].any() == (cost < spread)


def test_whole_lots_leave_the_rest_to_the_growth_asset_that_earns_most():
    growth = po.Growth(["low", "high", "middle"], [0.01, 0.04, 0.02], 0.1)
    hedge = po.MatchDuration(tolerance=0.5), po.Lots(700_000)
    amounts = po.solve(scheme(po.MinCost(), *hedge, growth=growth)).tables["growth"]["amount"]
    assert (amounts > 0).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"growth": None, "assets": None}, "min-return is a share of the fund's money"),
        ({"credit": po.Credit(0, spread_volatility={"A": 0.004})}, "has no spread_volatility"),
        ({"credit": po.Credit(0, by="grade", spread_volatility={"A": 0})}, "needs the column"),
    ],
)
def test_what_cannot_be_worked_out_is_refused(keys, message):
    with pytest.raises(po.InputError, match=message):
        po.solve(scheme(po.MinTrackingError(**RISK), po.MinReturn(0.01), **keys))


def test_a_bond_that_pays_nothing_has_no_return_to_seek():
    credit = po.Credit(DEFAULTS | {"B": 1}, recovery=0)
    with pytest.raises(po.InputError, match="no spread makes the expected payments of C20"):
        po.solve(scheme(po.MaxReturn(), credit=credit))
    safest = po.solve(scheme(po.MinTrackingError(**RISK), credit=credit, assets=2e7))
    assert "C20" not in safest.tables["holdings"]["bond"].tolist()


def test_a_valuation_refuses_a_volatility_that_it_would_not_use():
    with pytest.raises(po.InputError, match="spread_volatility counts only in"):
        po.Valuation(bonds=bonds(), credit=CREDIT)


def test_a_comparison_gives_a_study_no_credit_for_assuming_less_risk():
    limit = po.TrackingError(**RISK, limit=6e5)
    calm = po.Growth(["gold", "property", "equity"], [-0.01, 0.025, 0.04], 0.05)
    models = {
        "no growth": scheme(po.MaxReturn(), limit, credit=po.Credit(DEFAULTS, 0.4), growth=None),
        "careful": scheme(po.MaxReturn(), limit),
        "hopeful": scheme(
            po.MaxReturn(),
            limit,
            bonds=bonds(slice(None, None, -1)),
            credit=po.Credit(DEFAULTS, 0.4, spread_volatility=0.001),
            growth=calm,
        ),
    }
    solved = {name: (model, po.solve(model)) for name, model in models.items()}
    for name, scores in tracking_scores(solved).items():
        parts = risks(*positions(solved[name][1]), YEARS)
        assert parts[2] > 0
        assert scores["tracking_error"] == approx(np.linalg.norm(np.hstack(parts)))


def test_with_still_rates_the_risk_is_that_of_the_growth_assets_alone():
    """So the best holdings are Markowitz's, in proportion to Σ⁻¹μ."""
    keys = {"bonds": bonds(price=None), "credit": None}
    covariance, excess = np.array([[0.0256, 0.0088], [0.0088, 0.0121]]), np.array([0.04, 0.025])
    sharpe = np.sqrt(excess @ np.linalg.solve(covariance, excess))
    boldest = po.solve(scheme(po.MaxReturn(), po.TrackingError(0, limit=5e5), **keys))
    assert boldest.objective == approx(5e5 * sharpe)
    safest = po.solve(scheme(po.MinTrackingError(0), po.MinReturn(0.01), **keys))
    assert safest.objective == approx(0.01 * ASSETS / sharpe)
    assert safest.values["full_tracking_error"] == approx(safest.objective)
    with pytest.raises(po.InputError, match="every volatility is 0"):
        po.solve(scheme(po.MinTrackingError(0), growth=None, **keys))


@pytest.mark.parametrize("solver", ["highs", "cvxpy:clarabel"])
@pytest.mark.parametrize("tenors", [[10, 30], [5, 15, 30]])
def test_money_that_the_safest_hedge_does_not_need_earns_a_return(solver, tenors):
    """A riskless asset pays more than cash, so no collateral is left to spare."""
    model = scheme(
        po.MinTrackingError(0.01),
        po.Collateral(0.025),
        swaps=po.Swaps(tenors),
        growth=replace(GROWTH, volatility=[0.16, 0]),
    )
    values = po.solve(model, solver).values
    assert values["growth"] > 0
    assert values["collateral_headroom"] == approx(0.025, abs=1e-6)


def test_percentages_are_refused():
    with pytest.raises(po.InputError, match=r"For 1\.5% write 0\.015"):
        po.MinReturn(1.5)
    with pytest.raises(po.InputError, match=r"For 40 bp write 0\.004"):
        po.Credit(0, spread_volatility={"A": 0.4})
