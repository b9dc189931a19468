import numpy as np
import pytest
from pytest import approx

import pensopt as po
from helpers import annual_bonds


def test_spot_curve_is_log_linear_and_holds_its_last_forward():
    curve = po.DiscountCurve.from_spot([3, 1], [0.04, 0.02])
    one, three = 1 / 1.02, 1.04**-3
    assert curve.discount([0, 1, 2, 3, 5]) == approx(
        [1, one, (one * three) ** 0.5, three, three**2 / one]
    )


def test_forward_rate_runs_from_the_previous_time():
    curve = po.DiscountCurve.from_forward([1, 3], [0.02, 0.05])
    assert curve.discount([2, 4]) == approx([1 / 1.02 / 1.05, 1 / 1.02 / 1.05**3])


@pytest.mark.parametrize(("compounding", "frequency"), [("annual", 1), ("semiannual", 2)])
def test_par_curve_prices_its_bonds_at_par(compounding, frequency):
    time, rate = [1, 2, 5, 10, 30], np.array([0.03, 0.028, 0.035, 0.04, 0.045])
    curve = po.DiscountCurve.from_par(time, rate, compounding)
    assert annual_bonds(100 * rate, time, frequency=frequency).priced(curve).price == approx(100)


def test_svensson_fit_recovers_the_curve_behind_the_prices():
    truth = po.Svensson(0.045, -0.02, 0.01, -0.015, 1.5, 9)
    x = 4 / 1.5, 4 / 9
    slope = [(1 - np.exp(-one)) / one for one in x]
    rate = (
        0.045
        - 0.02 * slope[0]
        + 0.01 * (slope[0] - np.exp(-x[0]))
        - 0.015 * (slope[1] - np.exp(-x[1]))
    )
    assert truth.spot_rate(4) == approx(rate)
    fitted = po.fit_svensson(annual_bonds(3, range(1, 31)).priced(truth))
    assert fitted.spot_rate(range(1, 31)) == approx(truth.spot_rate(range(1, 31)), abs=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: po.FlatCurve(4), "For 4% write 0.04"),
        (lambda: po.FlatCurve(float("nan")), "finite"),
        (lambda: po.FlatCurve(0.04, "anual"), "Did you mean 'annual'"),
        (lambda: po.DiscountCurve.from_spot([1, 2, 1], 0.03), "item 3: 1 is a duplicate"),
        (lambda: po.DiscountCurve([1, 2], [0.9, -1]), "factor, item 2"),
        (lambda: po.DiscountCurve.from_par([20, 30], [0.01, 0.9]), "no positive discount"),
        (lambda: po.fit_svensson(annual_bonds(3, [1, 2], 100)), "at least 6 bonds"),
    ],
)
def test_bad_curves_are_refused(make, message):
    with pytest.raises(po.InputError, match=message):
        make()


def test_the_wrapper_of_a_users_discount_keeps_the_names_that_stored_fingerprints_hash():
    class Own(po.Curve):
        def discount(self, time):
            return np.exp(-0.03 * np.asarray(time))

    assert Own.discount.__code__.co_names == ("numbers_from", "partial", "np", "shape")
    assert Own.discount.__globals__["numbers_from"].__qualname__ == "numbers_from"


@pytest.mark.parametrize("given", [0.04, po.Economy(rate=po.Vasicek(0.2, 0.01, 0.04, 0.03))])
@pytest.mark.parametrize(
    "build",
    [
        lambda curve: po.Immunization(annual_bonds([4], [5]), po.CashFlows([5], 100), curve),
        lambda curve: po.Valuation(liabilities=po.CashFlows([5], 100), curve=curve),
        lambda curve: po.HullWhite(0.1, 0.01, curve),
    ],
)
def test_a_bare_rate_or_a_generator_is_no_curve(build, given):
    with pytest.raises(po.InputError, match="must be a curve, such as FlatCurve"):
        build(given)
