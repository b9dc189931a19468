"""Spot rates in a table of scenarios, against one `DiscountCurve` for each row."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pensopt as po

TERMS = np.array([0, 0.1, 0.25, 0.7, 1, 6, 10, 60])
TENORS = {"spot_10": 10, "spot_0.25": 0.25, "Spot_1": 1}
RATES = np.random.default_rng(2).uniform(-0.005, 0.06, (6, 3))
KEYS = {"scenario": list("aaabbb"), "year": [0, 0.5, 2] * 2}
TABLE = pd.DataFrame(KEYS | dict(zip(TENORS, RATES.T, strict=True)) | {"equities": 0.1})


@pytest.mark.parametrize("compounding", [None, "annual", "semiannual", "continuous"])
def test_each_row_is_a_curve_and_cash_earns_its_rate_over_the_step(compounding):
    paths = po.read_scenarios(TABLE, compounding=compounding)
    assert paths.series == (*TENORS, "equities")
    for row, (path, step) in enumerate(np.ndindex(2, 3)):
        curve = po.DiscountCurve.from_spot([*TENORS.values()], RATES[row], compounding or "annual")
        assert paths.curves.discount(step, TERMS)[path] == approx(curve.discount(TERMS), rel=1e-13)
        if step < 2:
            assert paths.curves.step_discounts()[path, step] == approx(
                curve.discount([0.5, 1.5][step])
            )
    assert paths.curves.rate_risk(TERMS) == approx(TERMS)
    assert paths.select([1]).curves.discount(2, TERMS) == approx(
        paths.curves.discount(2, TERMS)[1:]
    )


@pytest.mark.parametrize("name", ["spot_0.5", "SPOT 6m", "spot_.5y", "spot_0.5 [%]"])
def test_one_tenor_makes_a_flat_curve(name):
    paths = po.ScenarioSet(np.full((1, 1, 1), 0.04), [0], [name]).with_spot_curves()
    assert paths.curves.discount(0, TERMS)[0] == approx(1.04**-TERMS)
    assert paths.curves.data_end == 0.5


def test_rates_in_percent_make_no_curve_until_their_unit_is_given():
    percent = pd.DataFrame(KEYS | {"spot_5": 4.0})
    with pytest.warns(po.PensoptWarning, match='no curves.*unit = "percent"'):
        assert po.read_scenarios(percent).curves is None
    curves = po.read_scenarios(percent, unit="percent").curves
    assert curves.discount(0, TERMS)[0] == approx(1.04**-TERMS)


@pytest.mark.parametrize("name", ["spot10", "spot_0_25", "spot_6w", "spot-10", "Spot rate 10y"])
def test_a_spot_rate_whose_tenor_is_not_understood_is_named(name):
    with pytest.warns(po.PensoptWarning, match=f"the curves leave out {name}"):
        curves = po.read_scenarios(pd.DataFrame(KEYS | {"spot_1": 0.02, name: 0.05})).curves
    assert curves.discount(0, TERMS)[0] == approx(1.02**-TERMS)
    with pytest.warns(po.PensoptWarning, match=f"the curves leave out {name}"):
        assert po.read_scenarios(pd.DataFrame(KEYS | {name: 0.05})).curves is None


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"spot_5 (real)": 0.01}, "is read as a nominal spot rate"),
        ({"spot_5 (continuous)": 0.01}, 'with compounding = "annual"'),
        ({"spot_5": [0.04, 0.04, 0.04, 0.04, 4.5, 0.04]}, "scenario b, spot_5 is 450% in year 0.5"),
    ],
)
def test_a_doubtful_spot_rate_is_warned_of(columns, message):
    with pytest.warns(po.PensoptWarning, match=message):
        po.read_scenarios(pd.DataFrame(KEYS | columns))


def test_a_note_that_agrees_with_the_compounding_is_no_doubt():
    table = pd.DataFrame(KEYS | {"spot_5 (continuous)": 0.04, "spot_price": 0.1})
    curves = po.read_scenarios(table, compounding="continuous").curves
    assert curves.discount(0, TERMS)[0] == approx(np.exp(-0.04 * TERMS))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"rate": 0.01}, "need spot rates.*only rate"),
        ({"spot_1": 0.01, "spot_12m": 0.02}, "spot_1 and spot_12m are for the same tenor"),
        ({"spot_1": [0, 0, 0, 0, -1, 0]}, "scenario b has a spot_1 of -1 in year 0.5"),
    ],
)
def test_what_can_be_no_curve_is_refused(columns, message):
    with pytest.raises(po.InputError, match=message):
        po.read_scenarios(pd.DataFrame(KEYS | columns), compounding="annual")
