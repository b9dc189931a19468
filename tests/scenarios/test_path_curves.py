"""A set's curves, and the selection of its paths. All data is synthetic."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from pensopt.scenarios.path_curves import PathCurves
from pensopt.scenarios.rates.short_rate import with_curves
from pensopt.scenarios.sets import curves_on_dates

MODEL = po.HullWhite(0.1, 0.01, po.DiscountCurve.from_spot([1, 5], [0.02, 0.03]))
TERMS = np.array([0, 0.5, 7])


@dataclass(frozen=True, eq=False)
class FlatCurves(PathCurves):
    def discount(self, step, terms):
        return np.exp(-np.outer(self.factors[:, step], terms))

    def rate_risk(self, terms):
        return terms

    def step_discounts(self):
        return np.exp(-self.factors[:, :-1] * np.diff(self.time))


def test_a_short_rate_model_gives_the_curves_of_a_set_that_has_none():
    paths = MODEL.generate(4, 3)
    expected = MODEL.zero_price(2, 2 + TERMS, paths["rate"][:, [2]])
    assert with_curves(paths, MODEL).curves.discount(2, TERMS) == approx(expected)


def test_curves_take_the_dates_asked_for_and_not_the_sets_rounded_times():
    """The model's forward rate jumps at year 1."""
    paths = with_curves(po.ScenarioSet([[[0.02], [0.03]]], [0, 0.99995], ["rate"]), MODEL)
    expected = MODEL.zero_price(1, 1 + TERMS, 0.03)
    assert curves_on_dates(paths, 1).discount(0, TERMS)[0] == approx(expected)


def test_a_selection_keeps_every_series_and_cuts_the_last_step_short():
    values = [[[0.01, 0], [0.02, 0.1], [0.06, 0.2], [0, 0]]] * np.arange(1, 4)[:, None, None]
    paths = po.ScenarioSet(values, range(4), ["rate", "fund"], "abc", {"fund": "returns"})
    selection = with_curves(paths, MODEL).select(np.array([2, 0]), until=1.25)
    assert selection.id == ("c", "a")
    assert selection.time == approx([0, 1, 1.25])
    assert selection["rate"][1] == approx([0.01, 0.02, 0.03])
    assert selection["fund"][1] == approx([0, 0.1, 0.05])
    assert selection.curves.discount(2, TERMS)[0] == approx(
        MODEL.zero_price(1.25, 1.25 + TERMS, 0.09)
    )
    assert np.array_equal(paths.select(slice(1, None)).values, values[1:])


def test_curves_of_other_paths_are_refused():
    paths = with_curves(MODEL.generate(4, 3), MODEL)
    with pytest.raises(po.InputError, match="curves are for other paths or times"):
        replace(paths, values=paths.values[:2])


def test_a_backtest_prices_on_the_sets_own_curves():
    """With no interest today, a 3-year bond is bought at par, and is worth e^(-2r) in a year."""
    still, time = po.Vasicek(0.5, 0, 0, 0), np.array([0.0, 1])
    curves = FlatCurves(time, np.array([[0, 0.05], [0, -0.01]]))
    paths = po.ScenarioSet(np.zeros((2, 2, 1)), time, ["rate"], curves=curves)
    strategies = {"own": po.Strategy([po.MatchValue()], hold=True)}
    bonds, owed = po.Bonds.from_terms(0, [3]), po.CashFlows([1], 1)
    result = po.solve(po.Backtest(bonds, owed, still, strategies, 1, scenarios=paths))
    assert result.tables["paths"]["surplus"].to_numpy() == approx(np.expm1([-0.1, 0.02]))


@pytest.mark.parametrize("paths", [[9], [0.5], 2, slice(0), [1, 1], "1"])
def test_a_selection_of_no_paths_or_of_unknown_ones_is_refused(paths):
    with pytest.raises(po.InputError, match="different positions from 0 to 3"):
        MODEL.generate(4, 3).select(paths)


@pytest.mark.parametrize("until", [-1, np.nan, "1"])
def test_a_selection_until_no_time_is_refused(until):
    with pytest.raises(po.InputError, match="until must be"):
        MODEL.generate(4, 3).select(slice(2), until)
