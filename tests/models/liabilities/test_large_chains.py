"""Chains of many states and funds of many lives fit in memory, and keep their values."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.stats import poisson

import pensopt as po
from pensopt.models.liabilities import multistate, simulation


def ladder(size, years, **keys):
    return po.Multistate([f"s{i}" for i in range(size)], "s0", years, payments={"s1": 1}, **keys)


def traced(work):
    """What `work` returns, and the most megabytes that it held."""
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def test_a_continuous_chain_of_500_states_is_a_poisson_process():
    po.solve(ladder(2, 1, intensities=np.eye(2, k=1)))  # so that no import is traced
    result, megabytes = traced(lambda: po.solve(ladder(500, 2, intensities=np.eye(500, k=1) / 10)))
    assert result.values["expected_value"] == approx(10 - 12 * np.exp(-0.2), rel=1e-8)
    assert megabytes < 200


@pytest.mark.parametrize("speed", [0.1, 3])
def test_a_large_chain_whose_intensities_vary(speed):
    model = ladder(120, 1, intensities=lambda time: 2 * speed * time * np.eye(120, k=1))
    chances = po.solve(model).tables["probabilities"].iloc[-1, 1:]
    assert chances.tolist() == approx(poisson.pmf(range(120), speed), abs=1e-9)


def test_a_stiff_chain_is_solved_a_few_rows_at_a_time(monkeypatch):
    monkeypatch.setattr("pensopt.scenarios.demography.continuous_markov._MOST_IMPLICIT", 4)
    moves = np.array([[0, 1e5, 0], [0, 0, 0.5], [0, 0, 0]])
    varying, fixed = (po.solve(ladder(3, 1, intensities=q)) for q in (lambda _: moves, moves))
    expected = fixed.tables["transitions"]["probability"].tolist()
    assert varying.tables["transitions"]["probability"].tolist() == approx(expected, abs=1e-8)


@pytest.mark.parametrize("mode", ["transitions", "select", "bounds"])
def test_one_matrix_is_not_copied_for_each_year(mode):
    matrix = np.full((100, 100), 0.01)
    keys = {
        "transitions": {"transitions": matrix},
        "select": {"transitions": matrix, "select": {"s2": [matrix[0]]}},
        "bounds": {"lower": matrix, "upper": matrix},
    }[mode]
    po.solve(ladder(2, 1, transitions=np.eye(2)))  # so that no import is traced
    result, megabytes = traced(lambda: po.solve(ladder(100, 200, **keys)))
    assert result.values["upper_value" if mode == "bounds" else "expected_value"] == approx(1.99)
    assert megabytes < 8  # a copy for each year takes 16


def test_a_huge_table_of_transitions_is_cut_short_with_a_warning(monkeypatch):
    model = ladder(3, 5, intensities=np.eye(3, k=1))
    whole = po.solve(model)
    monkeypatch.setattr(multistate, "MAX_TRANSITION_ROWS", 20)
    with pytest.warns(po.PensoptWarning, match="first 2 of 5 years"):
        cut = po.solve(model)
    assert cut.values == whole.values
    assert cut.tables["transitions"].equals(whole.tables["transitions"][:18])


def test_with_no_premium_states_there_is_no_premium():
    model = ladder(2, 3, transitions=[[0.5, 0.5], [0, 1]])
    assert po.solve(model).values["level_premium"] == approx(1.25 / 1.75)
    assert np.isnan(po.solve(replace(model, premium_states=[])).values["level_premium"])
    both = replace(model, premium_states=np.array(["s0", "s1"]))
    assert po.solve(both).values["level_premium"] == approx(1.25 / 3)


def fund(count, **keys):
    table = po.LifeTable.gompertz_makeham(a=0.0003, b=2.5e-5, c=1.103)
    members = po.Membership([90, 80], ["male"] * 2, pension=[1, 3], count=count)
    return po.DefinedBenefit(members, table, curve=po.FlatCurve(0.04), **keys)


def test_a_path_of_very_many_lives_is_drawn_in_parts(monkeypatch):
    monkeypatch.setattr(simulation, "_BATCH", 7000)
    monkeypatch.setattr(simulation, "_LARGEST_WHOLE_PATH", 7000)
    model = fund([150_001, 250_000], paths=1, horizon=3)
    po.solve(replace(model, paths=0))  # so that no import is traced
    result, megabytes = traced(lambda: po.solve(model))
    flows = result.tables["flows"]
    assert flows["simulated_mean"][0] == 900_001
    assert flows["simulated_mean"].tolist() == approx(flows["net"].tolist(), rel=0.004)
    assert megabytes < 3  # one number for each life takes 3.2


def test_too_many_simulated_flows_are_refused():
    with pytest.raises(po.InputError, match="paths x years is over the limit"):
        po.solve(fund([1, 0], paths=100_000_000, horizon=30))
