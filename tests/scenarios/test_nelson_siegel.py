"""The generator against its formulas, written out month by month."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pensopt as po
from curve_factors import COVARIANCE, MEAN, MODEL, PERSISTENCE, START, TODAY, design, moments

TERMS = np.array([0.1, 1, 2.5, 17, 30, 60])
ON_TODAY = replace(MODEL, start=None, initial=TODAY)


def law(model, time):
    """The mean and covariance at the last `time`, from the response to each shock."""
    count = 3 * (len(time) - 1)
    shocks = np.eye(count, count + 1).reshape(-1, 3, count + 1)
    last = model.driven_by(np.array(time), shocks)[:3, -1]
    responses = last[:, :-1] - last[:, -1:]
    return last[:, -1], responses @ responses.T


@pytest.mark.parametrize(
    "time", [np.linspace(0, 2, steps + 1) for steps in (1, 2, 10, 24, 104)] + [[0, 0.03, 1.3, 2]]
)
def test_any_steps_give_the_law_of_the_monthly_recursion(time):
    mean, covariance = moments(24)
    assert law(MODEL, time)[0] == approx(mean, abs=1e-12)
    assert law(MODEL, time)[1] == approx(covariance, abs=1e-14)
    assert MODEL.expectation(2) == approx(mean, abs=1e-14)


def test_a_part_of_a_month_is_an_ornstein_uhlenbeck_step_or_a_brownian_one():
    roots, variances = np.array([1, 0.9, 0.5]), np.array([4e-6, 9e-6, 1e-6])
    model = po.NelsonSiegel(MEAN, np.diag(roots), np.diag(variances), START)
    mean, covariance = law(model, [0, 0.25 / 12])
    assert mean == approx(MEAN + roots**0.25 * (START - MEAN))
    shares = [0.25, *((1 - roots[1:] ** 0.5) / (1 - roots[1:] ** 2))]
    assert covariance == approx(np.diag(variances * shares), abs=1e-16)


@pytest.mark.parametrize(
    "change",
    [
        {"persistence": np.diag([0.9, -0.5, 0.5])},
        {"persistence": np.zeros((3, 3))},
        {"covariance": np.diag([1e-5, 0, 0])},
    ],
)
def test_a_part_of_a_month_is_refused_where_no_process_fills_it_in(change):
    model = replace(MODEL, **change)
    assert model.generate(2, 1, 4).values.shape == (2, 5, 4)
    with pytest.raises(po.InputError, match=r"part of a month.*whole months"):
        model.generate(2, 1, 52)


def test_a_simulation_reports_the_moments_of_each_series():
    final = po.solve(po.Simulation(MODEL, years=3, paths=40_000)).tables["final"]
    mean, covariance = moments(36)
    weights = np.vstack([np.eye(3), [1, 1, 0]])
    std = np.sqrt(np.diag(weights @ covariance @ weights.T))
    assert list(final["series"]) == ["level", "slope", "curvature", "rate"]
    assert (abs(final["mean"] - weights @ mean) < 4 * std / 200).all()
    assert final["std"].to_numpy() == approx(std, rel=0.015)


@pytest.mark.parametrize("decay", [0.7308, 0.2])
def test_the_curves_are_the_formula_of_the_series(decay):
    model = replace(MODEL, decay=decay)
    paths = model.generate(7, 2, 4, seed=3)
    rates = paths.values[:, 5, :3] @ design(TERMS, decay).T
    assert paths.curves.discount(5, TERMS) == approx(np.exp(-rates * TERMS), rel=1e-12)
    assert paths.curves.discount(5, np.zeros(1)) == approx(1)
    assert paths["rate"] == approx(paths["level"] + paths["slope"])
    assert paths.curves.discount(0, TERMS)[3] == approx(model.curve.discount(TERMS), rel=1e-12)
    assert np.shares_memory(paths.curves.factors, paths.values)


def test_paths_start_on_the_initial_curve_and_keep_its_misfit():
    paths, years = ON_TODAY.generate(5, 3, seed=1), np.arange(1, 31)
    start = np.linalg.pinv(design(years)) @ (-np.log(TODAY.discount(years)) / years)
    assert paths.values[2, 0, :3] == approx(start)
    assert paths.curves.discount(0, TERMS)[4] == approx(TODAY.discount(TERMS), rel=1e-12)
    misfit = -np.log(TODAY.discount(TERMS)) / TERMS - design(TERMS) @ start
    rates = paths.values[:, 3, :3] @ design(TERMS).T + misfit
    assert paths.curves.discount(3, TERMS) == approx(np.exp(-rates * TERMS), rel=1e-12)
    assert paths["rate"][:, 0] == approx(np.log(1.031), abs=1e-9)
    shortest = -np.log(paths.curves.discount(3, np.array([1e-6]))[:, 0]) / 1e-6
    assert paths["rate"][:, 3] == approx(shortest, abs=1e-7)
    assert paths.curves.data_end == 30


def test_chunks_selections_and_pickles_keep_the_curves():
    whole = ON_TODAY.generate(2100, 1, 2, seed=4)
    wanted = whole.curves.discount(2, TERMS)[2040:2060]
    (chunk,) = pickle.loads(pickle.dumps(ON_TODAY)).chunks(20, 1, 2, seed=4, first=2040)
    for part in (chunk, whole.select(slice(2040, 2060)), pickle.loads(pickle.dumps(chunk))):
        assert part.curves.discount(2, TERMS) == approx(wanted, rel=1e-13)


@pytest.mark.parametrize("model", [MODEL, ON_TODAY])
def test_a_saved_set_keeps_its_curves(model, tmp_path):
    paths = model.generate(4, 2, seed=1)
    po.save_scenarios(paths, tmp_path / "set.npz")
    curves = po.read_scenarios(tmp_path / "set.npz").curves
    assert curves.discount(2, TERMS) == approx(paths.curves.discount(2, TERMS), rel=1e-13)


def test_labelled_parameters_are_matched_by_name():
    names, order = ["level", "slope", "curvature"], ["slope", "curvature", "level"]
    model = po.NelsonSiegel(
        pd.Series(MEAN, names)[order],
        pd.DataFrame(PERSISTENCE, names, names).loc[order, order[::-1]],
        COVARIANCE,
        START,
    )
    assert np.array_equal(model.generate(2, 1).values, MODEL.generate(2, 1).values)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mean": [0.05, 0]}, "mean must be three numbers"),
        ({"mean": 0.05}, "mean must be three numbers"),
        ({"start": [5, -1, 0]}, "start"),
        ({"start": None}, "nowhere to start"),
        ({"persistence": [0.9, 0.9, 0.9]}, "three rows of three"),
        ({"persistence": 0.9}, "three rows of three"),
        ({"covariance": np.triu(COVARIANCE)}, "row 1, column 2.*symmetric"),
        ({"covariance": -COVARIANCE}, "not positive semidefinite"),
        ({"decay": 0}, "decay"),
        ({"start": None, "initial": 0.03}, "initial must be a curve"),
    ],
)
def test_bad_parameters_are_refused(change, message):
    with pytest.raises(po.InputError, match=message):
        replace(MODEL, **change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": None, "initial": po.DiscountCurve.from_spot([10], [0.04])}, "rates to year 30"),
        ({"covariance": 1e4 * COVARIANCE}, "squared decimals"),
        ({"persistence": 1.02 * np.eye(3)}, "ever further from their mean"),
    ],
)
def test_doubtful_parameters_are_warned_of(change, message):
    with pytest.warns(po.PensoptWarning, match=message):
        replace(MODEL, **change).generate(2, 5)


def test_an_initial_curve_replaces_the_start():
    with pytest.warns(po.PensoptWarning, match="`start` is not used"):
        both = replace(MODEL, initial=TODAY)
    assert np.array_equal(both.generate(2, 1).values, ON_TODAY.generate(2, 1).values)
