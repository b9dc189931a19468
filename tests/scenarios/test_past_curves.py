"""Paths cut from a synthetic history, against one curve built for each day."""

import pickle
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from helpers import bundled, real_file, study
from pensopt.fingerprints import fingerprint
from pensopt.scenarios.sets import curves_on_dates, draw_scenarios

pytestmark = pytest.mark.filterwarnings("ignore:The history's .* paths overlap")

TENORS, TERMS = np.array([0.5, 2, 5, 20]), np.array([0, 0.1, 0.5, 3, 5, 12, 20, 45])
DAYS = [date(2001 + month // 12, month % 12 + 1, 28) for month in range(30)]
RATES = 0.03 + 0.0005 * TENORS + np.random.default_rng(1).normal(0, 0.001, (30, 4)).cumsum(axis=0)
HISTORY = po.CurveHistory(DAYS, TENORS, RATES)


def curve_of(rates, make=po.DiscountCurve.from_spot, compounding="annual"):
    quoted = ~np.isnan(rates)
    return make(TENORS[quoted], rates[quoted], compounding)


@pytest.mark.filterwarnings("ignore:The quoted tenors change")
@pytest.mark.parametrize(
    ("kind", "compounding"),
    [("spot", "annual"), ("spot", "continuous"), ("par", "annual"), ("par", "semiannual")],
)
def test_each_date_has_that_days_curve_without_its_blank_tenors(kind, compounding):
    rates = RATES.copy()
    rates[3, 0] = rates[8, 2] = rates[9, 3] = rates[14, :3] = np.nan
    make = {"spot": po.DiscountCurve.from_spot, "par": po.DiscountCurve.from_par}[kind]
    paths = po.PastCurves(po.CurveHistory(DAYS, TENORS, rates, kind, compounding), 7).over(1)
    assert paths.id == ("2001-01-28", "2001-08-28", "2002-03-28")
    assert paths.time == approx(np.arange(13) / 12)
    for path, step in np.ndindex(3, 13):
        curve = curve_of(rates[7 * path + step], make, compounding)
        assert paths.curves.discount(step, TERMS)[path] == approx(curve.discount(TERMS), rel=1e-12)
        assert paths["spot_10"][path, step] == approx(curve.discount(10) ** -0.1 - 1)
    assert paths.curves.data_end == 5  # on the day with no 20-year rate


def test_changes_are_added_to_todays_continuous_rates():
    today, terms = po.Svensson(0.04, -0.02, 0.01, 0.01, 2, 9), TERMS[1:]
    source = po.PastCurves(HISTORY, changes=True)
    paths = draw_scenarios(source, 5, 0.5, 1, 0, today)
    past = [-np.log(curve_of(rates).discount(terms)) / terms for rates in RATES]
    expected = today.spot_rate(terms) + np.subtract(past[6:], past[:-6])
    assert -np.log(paths.curves.discount(6, terms)) / terms == approx(expected)
    assert paths.curves.discount(0, terms) == approx(np.tile(today.discount(terms), (24, 1)))
    own = po.PastCurves(HISTORY, changes=True, curve=today).over(0.5, po.FlatCurve(0.1))
    assert own.values == approx(paths.values)
    with pytest.raises(po.InputError, match="Give a curve"):
        source.over(1)
    with pytest.raises(po.InputError, match="Set changes = true"):
        po.PastCurves(HISTORY, curve=today)


def test_a_month_has_its_latest_day_with_any_rate_in_whatever_order_the_rows_come():
    days = [*DAYS, date(2001, 1, 3), date(2001, 2, 1), date(2001, 1, 31)]
    rates = np.vstack([RATES, np.full((2, 4), 0.09), np.full(4, np.nan)])
    paths = po.PastCurves(po.CurveHistory(days[::-1], TENORS, rates[::-1])).over(1)
    assert paths.values == approx(po.PastCurves(HISTORY).over(1).values)


def test_paths_that_meet_a_month_with_no_curve_are_left_out():
    kept = [month for month in range(30) if month != 10]
    history = po.CurveHistory([DAYS[month] for month in kept], TENORS, RATES[kept])
    with pytest.warns(po.PensoptWarning, match="3 of 11 paths.*2001-10-28 to"):
        paths = po.PastCurves(history, every=2).over(0.5)
    assert paths.curves.origins().start == tuple(DAYS[m] for m in (0, 2, 12, 14, 16, 18, 20, 22))
    assert paths.curves.origins().end_to_end == 1 + 2  # in months 0 to 8, and 12 to 28
    with pytest.raises(po.InputError, match=r"every 2-year path .* 2001-10-28 to 2001-12-28"):
        po.PastCurves(history).over(2)


def test_a_history_that_is_too_short_is_refused_with_its_dates():
    assert len(po.PastCurves(HISTORY).over(29 / 12)) == 1
    with pytest.raises(po.InputError, match=r"too short.*2001-01-28 to 2003-06-28.*needs 2.5"):
        po.PastCurves(HISTORY).over(2.5)


def test_overlap_is_told_with_the_paths_that_fit_end_to_end():
    with pytest.warns(po.PensoptWarning, match="24 paths overlap.*only 4 would fit"):
        paths = po.PastCurves(HISTORY).over(0.5)
    assert any("only 4 would fit" in text for text in po.solve(po.Simulation(paths)).warnings)
    for every in (6, 7):
        assert po.PastCurves(HISTORY, every).over(0.5).curves.origins().end_to_end == 4


def test_paths_along_which_a_quote_comes_or_goes_are_marked():
    rates = RATES.copy()
    rates[:10, 3] = np.nan
    with pytest.warns(
        po.PensoptWarning, match="tenors change along 3 of the 27 paths.*the rate at 20 years"
    ):
        paths = po.PastCurves(po.CurveHistory(DAYS, TENORS, rates)).over(0.25)
    assert np.flatnonzero(paths.curves.origins().tenors_change).tolist() == [7, 8, 9]
    assert curves_on_dates(paths, 0.25).origins().tenors_change.sum() == 3
    some = pickle.loads(pickle.dumps(paths.select([9, 2, 7], until=1 / 12))).curves.origins()
    assert some.start == (DAYS[9], DAYS[2], DAYS[7])
    assert some.tenors_change.tolist() == [True, False, False]


def test_a_month_that_ends_on_a_row_of_zeros_is_named():
    rates = RATES.copy()
    rates[4] = 0
    with pytest.warns(po.PensoptWarning, match="Every rate is 0 on 2001-05-28"):
        po.PastCurves(po.CurveHistory(DAYS, TENORS, rates)).over(1)


@pytest.mark.parametrize(
    ("header", "key", "value"),
    [
        ("CMT_5Y", "rates", "par"),
        ("DGS5", "rates", "par"),
        ("SVENY05", "compounding", "continuous"),
    ],
)
def test_a_publishers_header_tells_how_its_rates_are_quoted(header, key, value):
    table = {"date": DAYS, header: RATES[:, 2]}
    with pytest.warns(po.PensoptWarning, match=f'set {key} = "{value}"'):
        po.read_curve_history(table, rates="spot")
    assert po.read_curve_history(table, **{key: value}).tenors.tolist() == [5]


def test_tenors_outside_a_range_are_not_read():
    table = {"date": DAYS, "6M": np.where(RATES[:, 0] > 0.03, 0.03, np.nan), "2Y": 0.03, "9Y": 0.04}
    assert po.read_curve_history(table, min_tenor=2).tenors.tolist() == [2, 9]
    assert po.read_curve_history(table, max_tenor=2).tenors.tolist() == [0.5, 2]
    with pytest.raises(po.InputError, match=r"tenors from 0.5 to 9 years, and none"):
        po.read_curve_history(table, min_tenor=10)


def test_a_fingerprint_follows_the_convention_and_not_what_is_cached():
    source = po.PastCurves(HISTORY)
    before = fingerprint(source)
    source.over(1)
    assert fingerprint(source) == before
    assert fingerprint(po.PastCurves(po.CurveHistory(DAYS, TENORS, RATES, "par"))) != before


def test_a_study_gives_the_historys_keys_beside_those_of_the_paths(tmp_path):
    lines = [f"{day},{','.join(map(str, 100 * row))}" for day, row in zip(DAYS, RATES, strict=True)]
    (tmp_path / "past.csv").write_text("\n".join(["date,6M,2Y,5Y,20Y", *lines]))
    text = """model = "simulation"
        years = 1
        [scenarios]
        kind = "history"
        file = "past.csv"
        unit = "percent"
        rates = "par"
        every = 12
        """
    result = study(tmp_path, text).solve()
    ends = [curve_of(RATES[row], po.DiscountCurve.from_par).spot_rate(10) for row in (12, 24)]
    assert result.tables["final"].set_index("series")["mean"]["spot_10"] == approx(np.mean(ends))
    assert "past.csv" in str(result.provenance["inputs"])
    with pytest.raises(po.InputError, match=r"unknown key 'evry'.*every"):
        study(tmp_path, text.replace("every", "evry")).solve()


@pytest.mark.parametrize(
    ("name", "message"),
    [("balance-futures", "rename or add one"), ("lifecycle", "no profiles|returns")],
)
def test_a_model_that_needs_other_series_says_so(name, message):
    model = bundled(name).model()
    months = np.arange("1950-01", "2020-01", dtype="datetime64[M]").astype("datetime64[D]")
    history = po.CurveHistory(months.tolist(), [1], np.full((len(months), 1), 0.03))
    with pytest.raises(po.InputError, match=message):
        po.solve(replace(model, scenarios=po.PastCurves(history, every=60)))


@pytest.mark.slow
def test_the_federal_reserves_fitted_rates_come_back():
    history = po.read_curve_history(
        real_file("FED-SVENY.csv"),
        compounding="continuous",
        unit="percent",
        where={"date": {"min": "1993-12-01", "max": "1994-12-31"}},
    )
    paths = po.PastCurves(history).over(1)
    assert paths.id == ("1993-12-31",)
    assert np.log1p(paths["spot_10"][0, -1]) == approx(history.rates[-1, 9])
