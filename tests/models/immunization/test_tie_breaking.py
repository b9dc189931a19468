"""The rule that chooses among equally good portfolios. All data is synthetic."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from helpers import faces

YEARS = [1, 2, 3, 4, 5, 6, 7, 8]
NO_INTEREST = po.FlatCurve(0.0)
OWED = po.CashFlows([2, 4.5, 7], 100)  # worth 300, with a duration of 4.5
MATCHED = [po.MatchValue(), po.MatchDuration()]
BULLET = {"4": 150, "5": 150}


def zeros(years):
    return po.Bonds.from_terms(0, years, id=[str(year) for year in years])


def chosen(years, solver=None, **terms):
    return faces(po.solve(po.Immunization(zeros(years), OWED, NO_INTEREST, **terms), solver))


@pytest.mark.parametrize("solver", ["highs", "cvxpy:clarabel"])
@pytest.mark.parametrize("years", [YEARS, YEARS[::-1]])
def test_at_the_curves_prices_the_least_dispersed_portfolio_is_chosen(years, solver):
    assert chosen(years, solver) == approx(BULLET)


def test_a_native_model_breaks_the_tie_in_the_same_way():
    native = po.Immunization(zeros(YEARS), OWED, NO_INTEREST).to_cvxpy()
    assert faces(po.solve(native)) == approx(BULLET)


def test_a_real_difference_in_cost_is_never_given_up():
    bonds = zeros(YEARS).with_prices([100 - 1e-5 * (year in (1, 8)) for year in YEARS])
    assert faces(po.solve(po.Immunization(bonds, OWED, NO_INTEREST))) == approx(
        {"1": 150, "8": 150}
    )


def test_a_tie_is_no_reason_to_sell_short_or_to_trade():
    assert chosen(YEARS, short_limit=1e6) == approx(BULLET)
    barbell = {"1": 150, "8": 150}
    assert chosen(YEARS, holdings=barbell) == approx(barbell)


@pytest.mark.parametrize("solver", ["highs", "pyomo:highs", "cvxpy:highs"])
def test_a_tie_among_whole_lots_is_no_reason_to_sell_short(solver):
    constraints = [*MATCHED, po.Lots(10)]
    assert chosen(YEARS, solver, constraints=constraints, short_limit=1000) == approx(BULLET)


def test_only_the_short_sale_that_is_needed_is_made():
    """No bond is as long as 4.5 years, so the shortest is sold to buy more of the longest."""
    assert chosen([2, 3, 1], short_limit=1e6) == approx({"1": -225, "3": 525})


@pytest.mark.parametrize("years", [YEARS, YEARS[::-1]])
def test_a_tie_in_dispersion_goes_to_the_least_cubed_duration(years):
    """The convexity row fixes Σ t² a at 7,325. The least Σ t³ a then lies on the shortest bond and
    two neighbours, since (t - 1)(t - 5)(t - 6) is nowhere negative on whole years."""
    amounts = np.linalg.solve(np.vander([1, 5, 6], increasing=True).T, [300, 1350, 7325])
    expected = dict(zip("156", amounts, strict=True))
    assert chosen(years, constraints=[*MATCHED, po.CoverConvexity()]) == approx(expected)


@pytest.mark.parametrize("years", [YEARS, YEARS[::-1]])
def test_whole_lots_that_cost_no_more_are_chosen_by_the_rule(years):
    assert chosen(years, constraints=[*MATCHED, po.Lots(10, max_bonds=3)]) == approx(BULLET)


@pytest.mark.filterwarnings("ignore:.*tenors")
@pytest.mark.parametrize("years", [YEARS, YEARS[::-1]])
def test_ties_under_tracking_error_follow_the_rule(years):
    """With one tenor the tracking error sees only the duration."""
    risk = {"volatility": 0.01, "tenors": [5], "decay": 0}
    least = chosen(years, objective=po.MinTrackingError(**risk), constraints=[po.MatchValue()])
    assert least == approx(BULLET)
    slack = chosen(years, constraints=[*MATCHED, po.TrackingError(**risk, limit=5)])
    assert slack == approx(BULLET)


def test_a_coupon_bond_is_preferred_to_the_strips_that_copy_it():
    """Both pay 10 and 110. The mean of a cube is above the cube of the mean."""
    bonds = po.Bonds.from_terms([0, 10, 0], [1, 2, 2], id=["one", "coupon", "two"])
    model = po.Immunization(bonds, po.CashFlows([1, 2], [10, 110]), po.FlatCurve(0.03))
    assert faces(po.solve(replace(model, constraints=[po.MatchCashFlows()]))) == approx(
        {"coupon": 100}
    )


@pytest.mark.parametrize("borrowing", [None, 0.04])
def test_cash_that_earns_the_curves_rate_does_not_displace_the_bonds(borrowing):
    matching = po.MatchCashFlows(reinvestment=0.04, borrowing=borrowing)
    owed = po.CashFlows([2, 4, 7], 100)
    result = po.solve(
        po.Immunization(zeros([1, 7, 4, 2]), owed, po.FlatCurve(0.04), constraints=[matching])
    )
    assert faces(result) == approx({"2": 100, "4": 100, "7": 100})


def test_lots_that_only_come_near_the_least_cost_are_not_searched_again():
    """No whole lots are worth 299.9999, so a search for a tie at that value could only fail."""
    rows = [po.MatchValue(tolerance=1e-4 / 300), po.MatchDuration(), po.Lots(10)]
    result = po.solve(po.Immunization(zeros(YEARS), OWED, NO_INTEREST, constraints=rows))
    assert result.objective == approx(300, abs=1e-9)
    assert not result.warnings


def test_short_sales_among_many_tied_bonds_are_not_made():
    years = [step / 100 for step in range(100, 800, 2)]
    assert chosen(years, short_limit=1e6) == approx({"4.5": 300})
