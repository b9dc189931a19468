"""Fitting three factors to past curves, synthetic but for one test."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pensopt as po
from curve_factors import COVARIANCE, MEAN, MODEL, PERSISTENCE, design
from helpers import CIR, real_file
from pensopt.scenarios.rates.vector_autoregression import VectorAutoregression

TENORS = np.array([0.5, 1, 2, 5, 10, 20, 30])
ignore_forecast = pytest.mark.filterwarnings("ignore:The fit is a forecast")
pytestmark = pytest.mark.filterwarnings("ignore:The history is too short to tell")


def factors(months=120, seed=1, model=MODEL):
    return model.generate(1, (months - 1) / 12, 12, seed).values[0, :, :3]


def month_ends(count):
    return [date(1900 + month // 12, month % 12 + 1, 28) for month in range(count)]


def history(betas, tenors=TENORS, decay=0.7308, noise=0.0):
    rates = betas @ design(tenors, decay).T + noise
    return po.CurveHistory(month_ends(len(betas)), tenors, rates, compounding="continuous")


def regression(before, after):
    regressors = np.c_[np.ones(len(before)), before]
    coefficients = np.linalg.solve(regressors.T @ regressors, regressors.T @ after)
    return coefficients[1:].T, np.cov((after - regressors @ coefficients).T)


@ignore_forecast
@pytest.mark.parametrize("decay", [None, 0.4])
def test_the_fit_is_the_two_regressions(decay):
    noise = np.random.default_rng(1).normal(0, 5e-4, (120, len(TENORS)))
    curves, loadings = history(factors(), noise=noise), design(TENORS, decay or 0.7308)
    fit = po.calibrate("nelson-siegel", curves, decay=decay)
    betas = curves.rates @ np.linalg.pinv(loadings).T
    (persistence, covariance), model = regression(betas[:-1], betas[1:]), fit.generator
    assert model.mean == approx(betas.mean(axis=0))
    assert model.start == approx(betas[-1])
    assert model.persistence == approx(persistence)
    assert model.covariance == approx(covariance)
    assert fit.values["slope_persistence"] == approx(persistence[1, 1])
    assert fit.values["rms_error"] == approx(
        np.mean((curves.rates - betas @ loadings.T) ** 2) ** 0.5
    )
    paths = model.generate(2, 1, sampling="antithetic")
    before, after = (-np.log(paths.curves.discount(step, np.array([20]))) / 20 for step in (0, 1))
    assert fit.values["expected_change"] == approx(np.mean(after - before))


@ignore_forecast
def test_the_standard_errors_cover_the_truth():
    sizes = np.sqrt(COVARIANCE.diagonal())
    correlations = (COVARIANCE / np.outer(sizes, sizes))[np.triu_indices(3, 1)]
    model = replace(MODEL, start=MEAN, persistence=0.9 * PERSISTENCE)  # far from a unit root
    truth = np.concatenate([MEAN, model.persistence.ravel(), sizes, correlations])
    paths = model.generate(40, 50, 12, seed=1).values[:, :, :3]
    tables = [po.calibrate("nelson-siegel", history(betas)).parameters for betas in paths]
    scores = np.array([(fit["estimate"] - truth) / fit["standard_error"] for fit in tables])
    assert np.sqrt(np.mean(scores**2, axis=0)) == approx(1, abs=0.35)


@ignore_forecast
def test_the_means_errors_cover_the_truth_near_a_unit_root():
    """Those of the uncorrected persistence score 1.5 here."""
    model = replace(MODEL, start=MEAN, persistence=np.diag([0.97, 0.9, 0.8]))
    paths = model.generate(150, 30, 12, seed=1).values[:, 120:, :3]
    tables = [po.calibrate("nelson-siegel", history(betas)).parameters for betas in paths]
    scores = np.array([(fit["estimate"][:3] - MEAN) / fit["standard_error"][:3] for fit in tables])
    assert np.isfinite(scores).mean() > 0.9
    assert np.sqrt(np.nanmean(scores**2, axis=0)) == approx(1, abs=0.3)


def test_the_bias_of_least_squares_is_kendalls_for_one_series_and_the_simulated_for_three():
    single = VectorAutoregression(np.array([[0.9]]), np.array([[2.0]]))
    assert single.without_bias(100).persistence == approx(0.9 + (1 + 3 * 0.9) / 100)
    spiral = np.array([[0.6, 0.3, 0], [-0.4, 0.6, 0.1], [0.5, 0, 0.5]])
    paths = replace(MODEL, persistence=spiral).generate(4000, 12, 12, seed=1).values[:, 24:, :3]
    fitted = np.mean([regression(betas[:-1], betas[1:])[0] for betas in paths], axis=0)
    corrected = VectorAutoregression(spiral, COVARIANCE).without_bias(120).persistence
    assert fitted - spiral == approx(spiral - corrected, abs=0.005)


@ignore_forecast
def test_the_means_of_a_random_walk_get_no_errors():
    walk = factors(model=replace(MODEL, persistence=np.eye(3)))
    with pytest.warns(po.PensoptWarning, match="from a random walk"):
        errors = po.calibrate("nelson-siegel", history(walk)).parameters["standard_error"]
    assert list(errors.isna()) == [True] * 3 + [False] * 15


@ignore_forecast
def test_earlier_days_the_order_of_rows_and_the_compounding_change_nothing():
    curves = history(factors())
    days = [*curves.day, *(day.replace(day=3) for day in curves.day)][::-1]
    rates = np.expm1(np.vstack([curves.rates, curves.rates + 0.01]))[::-1]
    fit = po.calibrate("nelson-siegel", po.CurveHistory(days, TENORS, rates))
    assert fit.values == approx(po.calibrate("nelson-siegel", curves).values)


@ignore_forecast
def test_blank_tenors_and_missing_months_are_left_out_and_named():
    betas = factors()
    rates = history(betas).rates.copy()
    rates[:30, -1] = rates[50, 2:] = rates[70] = np.nan
    curves = po.CurveHistory(month_ends(120), TENORS, rates, compounding="continuous")
    with pytest.warns(po.PensoptWarning) as caught:
        fit = po.calibrate("nelson-siegel", curves)
    said = " ".join(str(warning.message) for warning in caught)
    assert "fewer than three tenors, and are left out. The first does so on 1904-03-28" in said
    assert "2 of the months have no curve to fit, the first after 1904-02-28" in said
    assert "tenors change in 1 of the months, first on 1902-07-28" in said
    later = np.setdiff1d(np.arange(1, 120), [50, 51, 70, 71])
    assert fit.generator.persistence == approx(regression(betas[later - 1], betas[later])[0])
    assert fit.generator.mean == approx(np.delete(betas, [50, 70], axis=0).mean(axis=0))
    assert fit.values["rms_error"] == approx(0, abs=1e-14)


def test_a_forecast_is_warned_of_above_25_bp_either_way():
    swings = factors(240, model=replace(MODEL, start=MEAN)) - MEAN
    change = po.calibrate("nelson-siegel", history(MEAN + swings / 100)).values["expected_change"]
    per_bp = swings / 100 * 1e-4 / change
    fit = po.calibrate("nelson-siegel", history(MEAN + 24 * per_bp))
    assert fit.values["expected_change"] == approx(0.0024)
    for size, words in ((26, "rise by 26 bp"), (-26, "fall by 26 bp")):
        with pytest.warns(po.PensoptWarning, match=words):
            po.calibrate("nelson-siegel", history(MEAN + size * per_bp))


@ignore_forecast
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: history(factors() + 0.002 * 1.04 ** np.arange(120)[:, None]), "does not revert"),
        (lambda: history(factors(), noise=0.01 * (-1) ** np.arange(7)), "fit the curves poorly"),
        (lambda: history(factors(), TENORS[:5]), "longest tenor is 10 years"),
        (lambda: history(factors(), [10, 15, 20, 30]), "hardly tell the factors apart"),
    ],
)
def test_a_doubtful_fit_is_warned_of(make, message):
    with pytest.warns(po.PensoptWarning, match=message):
        po.calibrate("nelson-siegel", make())


@pytest.mark.parametrize(
    ("process", "make", "more", "message"),
    [
        ("nelson-siegel", lambda: history(factors(10)), {}, "has 9 changes"),
        ("nelson-siegel", lambda: history(factors(), [1, 10]), {}, "three tenors"),
        ("nelson-siegel", lambda: history(factors() * [1, 0, 0]), {}, "do not each move"),
        ("nelson-siegel", lambda: history(factors()), {"rate": 0.03}, "short-rate model"),
        ("nelson-siegel", lambda: history(factors()), {"decay": -1}, "decay"),
        ("nelson-siegel", lambda: CIR.generate(1, 20), {}, "read_curve_history"),
        ("cir", lambda: history(factors()), {}, "whole curves"),
        ("cir", lambda: CIR.generate(1, 20), {"decay": 0.5}, "decay belongs"),
        ("cbd", lambda: CIR.generate(1, 20), {"decay": 0.5}, "decay belongs"),
    ],
)
def test_what_cannot_be_fitted_is_refused(process, make, more, message):
    with pytest.raises(po.InputError, match=message):
        po.solve(po.Calibration(process, make(), **more))


@ignore_forecast
def test_a_study_fits_par_rates_in_percent_and_states_its_generator(tmp_path):
    betas, years = factors(24), np.arange(1, 21)
    discounts = np.exp(-(betas @ design(years, 0.5).T) * years)
    par = pd.DataFrame(100 * (1 - discounts) / discounts.cumsum(axis=1), month_ends(24))
    par.set_axis([f"{year}Y" for year in years], axis=1).to_csv(
        tmp_path / "par.csv", index_label="date"
    )
    (tmp_path / "fit.toml").write_text("""
        model = "calibration"
        process = "nelson-siegel"
        decay = 0.5
        history = { file = "par.csv", rates = "par", compounding = "annual", unit = "percent" }
    """)
    result = po.read_study(tmp_path / "fit.toml").solve()
    assert result.tables["factors"].iloc[:, 1:4].to_numpy() == approx(betas)
    assert result.values["curvature_mean"] == approx(betas[:, 2].mean())
    keys, (persistence, covariance) = result.tables["generator"], regression(betas[:-1], betas[1:])
    assert keys.filter(like="persistence").to_numpy() == approx(persistence)
    assert keys.filter(like="covariance").to_numpy() == approx(covariance)


def test_the_factors_of_treasury_curves_track_their_long_rate_and_their_spread():
    curves = po.read_curve_history(
        real_file("FED-SVENY.csv"),
        compounding="continuous",
        unit="percent",
        where={"date": {"min": date(1985, 12, 1)}},
    )
    with pytest.warns(po.PensoptWarning, match="The fit is a forecast"):
        months = po.calibrate("nelson-siegel", curves).factors
    spot = curves.month_ends().spot
    assert np.corrcoef(months["level"], spot[:, 29])[0, 1] > 0.97
    assert np.corrcoef(months["slope"], spot[:, 0] - spot[:, 29])[0, 1] > 0.8
