"""A number that goes beyond its data is sensible, and says so."""

from dataclasses import asdict

import numpy as np
import pytest
from pytest import approx

import pensopt as po

PENSIONS = po.CashFlows(range(1, 61), 1e6)
SHORT = po.DiscountCurve.from_spot([1, 5, 10], 0.04)


def yielding(coupon, years, rate):
    price = coupon * (1 - (1 + rate) ** -years) / rate + 100 * (1 + rate) ** -years
    return po.Bonds.from_terms(coupon, years, price)


TEN = yielding(4, np.arange(1, 11), 0.04 + 1e-4 * np.array([0, 0, 2, 3, -3, -2, 2, 3, -2, -1]))


def test_a_fitted_curve_holds_a_level_forward_rate():
    curve = po.fit_svensson(TEN)
    with pytest.warns(po.PensoptWarning, match=r"6\d% of the value .* beyond year 10,"):
        value = po.present_value(PENSIONS, curve)
    at_4_percent = [1e6 * (1 - (1 + rate) ** -60) / rate for rate in (0.043, 0.037)]
    assert at_4_percent[0] < value < at_4_percent[1]
    forwards = -np.diff(np.log(curve.discount(np.arange(20, 200))))
    assert forwards == approx(forwards[0])
    assert forwards[0] == approx(np.log(1.04), abs=0.0035)
    assert po.Svensson(**asdict(curve)) == curve


def test_a_curve_given_by_its_parameters_follows_its_formula_for_ever():
    curve = po.Svensson(0.04, -0.02, 0, 0, 2, 9)
    assert po.present_value(po.CashFlows([100], 1), curve) == approx(np.exp(-4 + 0.04))


@pytest.mark.parametrize(
    "model",
    [
        po.Valuation(PENSIONS, SHORT),
        po.Valuation(PENSIONS, po.HullWhite(0.1, 0.01, SHORT)),
        po.Valuation(bonds=po.Bonds.from_terms(4, [30], 99), curve=SHORT),
        po.Immunization(TEN, po.CashFlows([1, 15], 100), SHORT),
        po.Backtest(
            TEN.aged(0),
            po.CashFlows([1, 12], 100),
            po.HullWhite(0.1, 0.01, SHORT),
            {"own": po.Strategy()},
            rebalances_per_year=1,
            paths=2,
        ),
        po.DefinedBenefit(
            po.Membership([65], ["male"], pension=1),
            po.LifeTable.gompertz_makeham(0.00022, 2.7e-6, 1.124),
            curve=SHORT,
        ),
    ],
    ids=lambda model: model.name,
)
def test_each_model_names_value_beyond_the_curve(model):
    with pytest.warns(po.PensoptWarning):
        result = po.solve(model)
    assert len(result.warnings) == 1
    assert "beyond year 10," in result.warnings[0]
    assert "4.00% a year" in result.warnings[0]


def test_a_little_value_or_a_few_days_beyond_is_no_alarm():
    for flows in (po.CashFlows([5, 30], [100, 1]), po.CashFlows([10.01], 100)):
        assert po.solve(po.Valuation(flows, SHORT)).warnings == []


def test_a_poor_fit_and_a_missing_short_end_are_named():
    with pytest.warns(po.PensoptWarning, match=r"poor fit: its rms yield error is \d\d\d bp"):
        po.fit_svensson(yielding(2, np.arange(2, 26, 2), np.resize([0.045, 0.005], 12)))
    with pytest.warns(po.PensoptWarning, match="first bond matures in 20 years"):
        po.fit_svensson(yielding(2, np.arange(20, 30), 0.03))


def test_a_price_below_the_payouts_gives_their_own_duration():
    with pytest.warns(po.PensoptWarning, match="perpetuity after them would be negative"):
        years = po.implied_duration([30] * 10, 100, 0.05)
    assert years == approx(1.05 / 0.05 - 10 / (1.05**10 - 1))  # an annuity's
    with pytest.warns(po.PensoptWarning, match="perpetuity"):
        assert 1 < po.barrier_duration(100, 70, 0.25, 0.04, 0.02, 10, 300) < 5.5


def test_other_impossible_durations_are_named():
    with pytest.raises(po.InputError, match="negative payouts"):
        po.implied_duration([210, -110.25], 100, 0.05)
    with pytest.warns(po.PensoptWarning, match="10,500 years is implausible"):
        po.gordon_duration(0.05, 0.0499)
    with pytest.warns(po.PensoptWarning, match="implausible"):
        po.leibowitz_duration(16, 0.05, 0.3, 7)
    with pytest.warns(po.PensoptWarning, match="duration, -8 years, is outside"):
        po.solve(po.Valuation(po.CashFlows([1, 10], [100, -50]), po.FlatCurve(0)))
