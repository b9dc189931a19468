"""Scenario sets and histories. All figures are synthetic."""

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from helpers import CIR


def test_the_remedy_for_months_within_a_scenarios_years():
    table = {"scenario": 1, "year": [1] * 12 + [2] * 12, "month": [*range(1, 13)] * 2, "gain": 0.01}
    with pytest.raises(po.InputError, match=r"'month'.* count from the start"):
        po.read_scenarios(table)
    mended = po.read_scenarios({"scenario": 1, "month": range(1, 25), "gain": 0.01})
    assert mended.yearly_returns("gain", 2)[0] == approx([1.01**12 - 1] * 2)


@pytest.mark.parametrize("header", ["Return (annualised)", "YoY change", "Cumulative return"])
def test_returns_over_another_span_than_the_step(header):
    with pytest.warns(po.PensoptWarning, match="its header denies"):
        po.read_history({"date": ["2020-01", "2020-02"], header: 0.05}, holds="returns")


def test_returns_over_the_step_itself():
    monthly = {"date": ["2020-01", "2020-02"], "Monthly return": 0.05}
    assert po.read_history(monthly, holds="returns").values.ravel() == approx([0.05] * 2)
    with pytest.warns(po.PensoptWarning, match="rate for a year"):
        po.read_curve({"term": [1, 2], "rate (% per month)": 0.3})


def test_months_beside_the_years_are_no_series():
    times = {"Year": [1, 2], "Month": [12, 24]}
    with pytest.warns(po.PensoptWarning, match="counts time"):
        assert po.read_scenarios({"scenario": 1, **times, "shares": 0.05}).series == ("shares",)
    assert list(po.read_cash_flows({**times, "amount": 5}).time) == [1, 2]


def test_scenarios_round_trip_and_come_from_a_csv(tmp_path, saved):
    paths = CIR.generate(7, 2, 4, 1)
    po.save_scenarios(paths, tmp_path / "set.npz")
    again = po.read_scenarios(tmp_path / "set.npz")
    assert np.array_equal(again.values, paths.values)
    assert again.series == ("rate",)
    assert list(again.time) == list(paths.time)
    own = po.read_scenarios(saved("year,scenario,a,b\n2,x,0.2,0\n1,x,0.1,0\n1,y,0.3,0\n2,y,0.4,0"))
    assert own["a"].tolist() == [[0.1, 0.2], [0.3, 0.4]]
    np.savez(tmp_path / "later.npz", format=3)
    with pytest.raises(po.InputError, match="Upgrade"):
        po.read_scenarios(tmp_path / "later.npz")


def test_a_history_is_sorted_and_monthly(saved):
    history = po.read_history(saved("Date,x\n2020-03-31,3%\n2020-02-29,2%\n2020-01-31,1%"))
    assert history["x"][0] == approx([0.01, 0.02, 0.03])
    assert history.time == approx(2020 + np.arange(3) / 12)


def test_a_damaged_scenario_set_is_refused_whichever_byte_is_hit(tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 2, 1))
    np.savez_compressed(tmp_path / "a.npz", format=1, values=values, time=[1, 2], series=["r"])
    whole, refused = (tmp_path / "a.npz").read_bytes(), 0
    for position in range(0, len(whole), 3):
        (tmp_path / "a.npz").write_bytes(
            whole[:position] + bytes([whole[position] ^ 1]) + whole[position + 1 :]
        )
        try:
            assert po.read_scenarios(tmp_path / "a.npz").values == approx(values)
        except po.InputError:
            refused += 1
    assert refused > len(whole) / 10


def test_histories_with_months_apart_and_missing_codes():
    table = {"Year": 2020, "Month": [1, 2, 3], "r": [1, -99.99, 3], "as of": "2026-04-01"}
    with pytest.warns(po.PensoptWarning, match="left out"):
        history = po.read_history(table, holds="returns", unit="percent")
    assert [*history.time, *history.values.ravel()] == approx([2020, 2020 + 2 / 12, 0.01, 0.03])
    with pytest.warns(po.PensoptWarning, match="below -100%"):
        po.read_scenarios({"scenario": 1, "year": [1, 2], "equity": [5.2, -6.1]})
