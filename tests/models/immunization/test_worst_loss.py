"""Robust immunization, against the primal LP over Legendre polynomials. The data is synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.polynomial import Legendre
from pytest import approx
from scipy.optimize import linprog

import pensopt as po

pytestmark = pytest.mark.filterwarnings("ignore::pensopt.PensoptWarning")

SOLVERS = ["highs", "pyomo:highs", "cvxpy:highs", "cvxpy:clarabel"]
CURVE = po.FlatCurve(0.04)
YEARS = np.arange(1.0, 41)
OWED = 1e6 * np.exp(-(((YEARS - 12) / 16) ** 2))
MATURITIES = [1, 2, 5, 10, 20, 30]


def zeros(maturities=MATURITIES, **columns):
    return po.Bonds.from_terms([0] * len(maturities), maturities, frequency=1, **columns)


def scheme(bonds=None, constraints=(po.MatchValue(),), scale=1.0, objective=None, **keys):  # noqa: B008
    owed = po.CashFlows(YEARS, scale * OWED)
    objective = objective or po.MinWorstLoss()
    return po.Immunization(bonds or zeros(), owed, CURVE, objective, constraints, **keys)


def net_values(result):
    flows = result.tables["flows"]
    return flows["time"].to_numpy(), (flows["net"] * 1.04 ** -flows["time"]).to_numpy()


def primal_worst_loss(time, value, shapes=10, shift=0.01, horizon=40):
    basis = [Legendre.basis(degree, [0, horizon]) for degree in range(shapes)]
    losses = np.array([shape.integ(lbnd=0)(time) @ value for shape in basis])
    moves = np.array([shape(np.linspace(0, horizon, 101)) for shape in basis]).T
    size = abs(losses).max()
    best = linprog(-losses / size, np.vstack([moves, -moves]), np.ones(202), bounds=(None, None))
    return -best.fun * size * shift


def assert_move_is_the_worst(result, shapes=10, shift=0.01, horizon=40):
    table, (time, value) = result.tables["worst_move"], net_values(result)
    worst = primal_worst_loss(time, value, shapes, shift, horizon)
    assert result.objective == approx(worst, rel=1e-6)
    assert result.values["worst_loss"] == approx(worst, rel=1e-6)
    grid = np.linspace(0, horizon, 101)
    assert table["time"].to_numpy() == approx(grid)
    assert abs(table["forward_shift"]).max() <= shift
    move = Legendre.fit(grid, table["forward_shift"], shapes - 1)
    assert move(grid) == approx(table["forward_shift"].to_numpy(), abs=1e-10)
    assert move.integ(lbnd=0)(grid) == approx((grid * table["spot_shift"]).to_numpy(), abs=1e-9)
    assert move.integ(lbnd=0)(time) @ value == approx(worst, rel=1e-6)


def test_every_solver_finds_the_same_portfolio_and_the_same_worst_move():
    first, *others = (po.solve(scheme(), solver) for solver in SOLVERS)
    assert_move_is_the_worst(first)
    for result in others:
        assert_move_is_the_worst(result)
        for table, column in (("holdings", "face"), ("worst_move", "forward_shift")):
            expected = first.tables[table][column].to_numpy()
            assert result.tables[table][column].to_numpy() == approx(expected, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("shapes", [2, 3, 7, 14, 20])
def test_the_objective_is_the_worst_loss_of_random_schemes(shapes):
    draws = np.random.default_rng(shapes)
    maturities = np.append(draws.uniform(0.5, 44, 5), 45)
    bonds = po.Bonds.from_terms(draws.uniform(0, 6, 6), maturities)
    objective = po.MinWorstLoss(shapes, 0.004)
    model = scheme(bonds, [po.MatchValue(ratio=0.6)], objective=objective, short_limit=1e5)
    assert_move_is_the_worst(po.solve(model), shapes, 0.004, horizon=45)


def test_no_other_portfolio_of_two_bonds_loses_less():
    result = po.solve(scheme(zeros([5, 25])))
    owed = OWED * 1.04**-YEARS
    losses = [
        primal_worst_loss(
            np.append(YEARS, [5, 25]), np.r_[-owed, owed.sum() * np.array([w, 1 - w])]
        )
        for w in np.linspace(0.5, 0.7, 41)
    ]
    assert 0 < np.argmin(losses) < 40
    assert min(losses) * 0.99 < result.objective <= min(losses)


def test_one_shape_is_a_parallel_move():
    model = scheme(zeros([5]), objective=po.MinWorstLoss(1, 0.02))
    result = po.solve(model)
    assert result.objective == approx(0.02 * ((YEARS - 5) * OWED) @ 1.04**-YEARS)
    assert result.tables["worst_move"]["spot_shift"].to_numpy() == approx(-0.02)


def test_an_exact_match_has_no_worst_move():
    result = po.solve(scheme(zeros(list(YEARS)), [po.MatchCashFlows(carry=False)]))
    assert result.objective == approx(0, abs=1e-4)
    assert not result.tables["worst_move"]["forward_shift"].any()


def test_the_move_needs_no_duals():
    assert_move_is_the_worst(po.solve(scheme(constraints=[po.Budget(15e6), po.Lots(500_000)])))
    given = po.evaluate(scheme(), {"face": [0, 0, 1e6, 2e7, 0, 1e6]})
    assert given.status == "evaluated"
    assert_move_is_the_worst(given)


@pytest.mark.parametrize("scale", [1e-6, 1e4])
def test_the_unit_of_money_does_not_matter(scale):
    expected = po.solve(scheme()).objective
    assert po.solve(scheme(scale=scale)).objective == approx(scale * expected, rel=1e-7)


@pytest.mark.parametrize("lots", [[], [po.Lots(500_000)]])
@pytest.mark.parametrize("order", [1, -1])
def test_of_two_bonds_with_the_same_payments_the_cheaper_is_held(order, lots):
    maturities = np.repeat([5, 15, 30], 2)
    prices = 100 * 1.04 ** -maturities.astype(float) * np.tile([1, 1.01], 3)
    names = ["cheap5", "dear5", "cheap15", "dear15", "cheap30", "dear30"]
    bonds = zeros(list(maturities[::order]), price=prices[::order], id=names[::order])
    result = po.solve(scheme(bonds, lots))
    assert set(result.tables["holdings"]["bond"]) == {"cheap5", "cheap15", "cheap30"}
    assert_move_is_the_worst(result)


def test_the_cheapest_tie_is_taken_even_if_it_sells_short():
    bonds = zeros([10, 10], price=[67, 68], id=["cheap", "dear"])
    faces = po.solve(scheme(bonds, short_limit=1e6)).tables["holdings"].set_index("bond")["face"]
    assert faces["dear"] == approx(-1e6)


def test_a_loss_that_many_bonds_all_but_remove_still_has_its_tie_broken():
    draws = np.random.default_rng(0)
    bonds = po.Bonds.from_terms(draws.uniform(0, 7, 5000), draws.uniform(0.5, 45, 5000).round(2))
    prices = bonds.priced(CURVE).dirty_price * (1 + draws.normal(0, 0.01, 5000))
    years = np.arange(1, 61)
    owed = po.CashFlows(years, 1e6 * np.exp(-(((years - 12) / 16) ** 2)))
    result = po.solve(replace(scheme(bonds.with_dirty_prices(prices)), liabilities=owed))
    assert result.objective == approx(primal_worst_loss(*net_values(result), horizon=60), abs=0.01)
    assert not any("tie between" in warning for warning in result.warnings)


def test_equities_count_as_one_payment_at_their_duration():
    result = po.solve(scheme(equity=po.Equity(0.3, 17.5)))
    time, value = net_values(result)
    worst = primal_worst_loss(
        np.append(time, 17.5), np.append(value, result.values["equity_value"])
    )
    assert result.objective == approx(worst) == result.values["worst_loss"]


def test_equities_beyond_the_last_payment_move_with_its_spot_rate():
    result = po.solve(scheme(equity=po.Equity(0.1, 60)))
    time, value = net_values(result)
    at_the_end = result.values["equity_value"] * 60 / 40
    assert result.objective == approx(
        primal_worst_loss(np.append(time, 40), np.r_[value, at_the_end])
    )
    assert any("beyond the last payment" in warning for warning in result.warnings)


def test_swaps_hedge_and_lengthen_the_horizon():
    model = scheme(zeros([1, 5]), [po.Budget(5e6)], swaps=po.Swaps([10, 20, 50]))
    result = po.solve(model)
    assert_move_is_the_worst(result, horizon=50)
    assert result.objective < 0.1 * po.solve(replace(model, swaps=None)).objective


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"shapes": 21}, "shapes must be"),
        ({"shapes": 0}, "shapes must be"),
        ({"shapes": 2.5}, "whole number"),
        ({"shift": 0}, "shift must be"),
        ({"shift": 1}, "For one point write 0.01"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(po.InputError, match=message):
        po.MinWorstLoss(**keys)


def test_it_needs_a_curve():
    with pytest.raises(po.InputError, match="min-worst-loss needs a curve"):
        po.solve(replace(scheme(zeros([5], price=[80]), []), curve=None))
