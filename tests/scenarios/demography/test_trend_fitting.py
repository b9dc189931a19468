import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.special import expit
from scipy.stats import binom

import pensopt as po
from helpers import BUNDLED, real_file

AGE, YEAR = np.arange(70, 80), np.arange(2000, 2008)
A, B = -3.6 + 0.1 * (AGE - 70), np.linspace(0.145, 0.055, 10)
K = np.array([1.5, 1.3, 0.6, 0.4, -0.3, -0.5, -1.4, -1.6])
K1, K2 = -3 + K / 10, 0.1 + np.sin(YEAR) / 200
LOGITS = {"lee-carter": A[:, None] + np.outer(B, K), "cbd": K1 + np.outer(AGE - 74.5, K2)}
both = pytest.mark.parametrize("process", LOGITS)


def history(deaths, lives, rows=slice(None)):
    age, year = np.meshgrid(AGE, YEAR, indexing="ij")
    columns = (year, age, deaths, lives - deaths / 2)
    return po.MortalityHistory(*(column.ravel()[rows] for column in columns))


def draw(process, lives=5000, seed=0):
    return np.random.default_rng(seed).binomial(lives, expit(LOGITS[process])).astype(float)


@pytest.mark.parametrize(
    ("process", "count", "aic", "bic", "digits"),
    [("lee-carter", 119, 29866, 30518, 0), ("cbd", 102, 34697.82, 35256.83, 2)],
)
def test_the_fits_published_for_stmomo(process, count, aic, bic, digits):
    men = po.read_mortality_history(real_file("EWMaleData.csv"))
    fit = po.fit_mortality(process, men, (55, 89), (1961, 2011), drop_cohorts=3)
    assert fit.converged
    assert fit.parameter_count == count
    assert [round(fit.aic, digits), round(fit.bic, digits)] == [aic, bic]


@pytest.mark.parametrize("drop_cohorts", [0, 2])
def test_deaths_without_noise_give_back_their_parameters(drop_cohorts):
    def fit(process):
        exact = history(1e4 * expit(LOGITS[process]), 1e4)
        return po.fit_mortality(process, exact, drop_cohorts=drop_cohorts)

    lee_carter, cbd = fit("lee-carter"), fit("cbd")
    assert lee_carter.level == approx(A, abs=1e-9)
    assert lee_carter.loading[:, 0] == approx(B, abs=1e-9)
    assert lee_carter.index[:, 0] == approx(K, abs=1e-9)
    assert lee_carter.drift == approx([(K[-1] - K[0]) / 7])
    assert cbd.index == approx(np.column_stack([K1, K2]), abs=1e-9)
    assert cbd.covariance == approx(np.cov(np.diff(K1), np.diff(K2)))
    assert cbd.observations == 80 - drop_cohorts * (drop_cohorts + 1)


@both
@pytest.mark.parametrize("seed", range(3))
def test_a_general_optimizer_finds_the_same_maximum(process, seed):
    deaths = draw(process, seed=seed)

    def dying(x):
        if process == "cbd":
            return expit(x[:8] + np.outer(AGE - 74.5, x[8:] / 10))
        return expit(x[:10, None] + np.outer(x[10:20], x[20:]))

    def loss(x):
        return -np.sum(deaths * np.log(dying(x)) + (5000 - deaths) * np.log1p(-dying(x)))

    start = np.r_[K1, 10 * K2] if process == "cbd" else np.r_[A, 3 * B, K / 3]
    best = dying(minimize(loss, start, jac="3-point", method="BFGS", options={"gtol": 1e-3}).x)
    fit = po.fit_mortality(process, history(deaths, 5000))
    assert fit.dying(AGE[:, None], YEAR) == approx(best, rel=1e-5)
    assert fit.log_likelihood == approx(binom.logpmf(deaths, 5000, best).sum(), abs=1e-6)
    saturated = binom.logpmf(deaths, 5000, deaths / 5000).sum()
    assert np.sum(fit.residuals**2) == approx(2 * (saturated - fit.log_likelihood))


@both
def test_the_order_of_rows_and_the_size_of_the_population_do_not_matter(process):
    deaths, order = draw(process), np.random.default_rng(1).permutation(80)
    fit = po.fit_mortality(process, history(deaths, 5000))
    other = po.fit_mortality(process, history(1e5 * deaths, 5e8, order))
    assert other.converged
    assert other.index == approx(fit.index, abs=1e-8)


@both
def test_a_dropped_cohort_counts_as_a_missing_row_does(process):
    deaths = draw(process)
    deaths[0, -1] = deaths[-1, 0] = 4000  # the youngest cohort, and the oldest
    dropped = po.fit_mortality(process, history(deaths, 5000), drop_cohorts=1)
    with pytest.warns(po.PensoptWarning, match="no figures for 2 .* age 70 in 2007"):
        missing = po.fit_mortality(process, history(deaths, 5000, deaths.ravel() < 4000))
    assert dropped.index == approx(missing.index)
    assert dropped.bic == approx(missing.bic)


@both
def test_a_likelihood_with_no_maximum_is_reported_as_not_converged(process):
    deaths = draw(process)
    if process == "cbd":
        deaths[:-1, 3] = 0  # the steeper the line, the better
    else:
        deaths[0, 1:] = 0  # the larger that age's b, the better
    with pytest.warns(po.PensoptWarning, match="has not converged"):
        result = po.solve(po.Calibration(process, history(deaths, 5000)))
    assert result.values["converged"] is False
    assert "has not converged" in result.page().headline


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ages": (60, 79)}, "history only from 70 to 79"),
        ({"ages": (79, 70)}, r"must be \[first, last\]"),
        ({"years": (2000,)}, r"must be \[first, last\]"),
        ({"years": (2000, 2001)}, "at least 2 ages and 3 years"),
        ({"drop_cohorts": 7}, "too few cells with weight"),
        ({"drop_cohorts": -1}, "at least 0"),
    ],
)
def test_a_window_that_cannot_be_fitted_is_refused(settings, message):
    with pytest.raises(po.InputError, match=message):
        po.fit_mortality("lee-carter", history(draw("cbd"), 5000), **settings)


def test_an_age_with_no_deaths_is_refused_only_where_it_has_parameters():
    deaths = draw("cbd")
    deaths[0] = 0
    with pytest.warns(po.PensoptWarning, match="where 0 died"):
        assert po.fit_mortality("cbd", history(deaths, 5000)).converged
    with pytest.raises(po.InputError, match="age 70 has no deaths"):
        po.fit_mortality("lee-carter", history(deaths, 5000))


@both
def test_the_calibrations_tables_replay_the_fit(process):
    result = po.solve(po.Calibration(process, history(draw(process), 5000), drop_cohorts=1))
    cells = result.tables["residuals"].merge(result.tables["period_index"])
    if process == "cbd":
        logit = cells["k_1"] + (cells["age"] - 74.5) * cells["k_2"]
    else:
        cells = cells.merge(result.tables["age_effects"])
        logit = cells["a"] + cells["b"] * cells["k"]
    assert len(cells) == result.values["observations"] == 78
    assert cells["fitted_deaths"].to_numpy() == approx(5000 * expit(logit))
    likelihood = binom.logpmf(cells["deaths"], 5000, expit(logit)).sum()
    count = {"cbd": 16, "lee-carter": 26}[process]
    assert result.values["aic"] == approx(2 * count - 2 * likelihood)
    assert result.values["bic"] == approx(count * np.log(78) - 2 * likelihood)


@both
def test_the_fan_is_that_of_the_generated_futures(process):
    data = history(draw(process), 5000)
    fan = po.solve(po.Calibration(process, data)).tables["fan"].query("year == 2017")
    paths = po.fit_mortality(process, data).generate(20_000, 10, 1, seed=1)
    for row in fan.itertuples():
        drawn = np.percentile(paths[row.series][:, -1], [5, 50, 95])
        assert drawn == approx([row.p5, row.p50, row.p95], abs=(row.p95 - row.p5) / 60)


def test_keys_of_another_process_are_refused():
    deaths = history(draw("cbd"), 5000)
    prices = po.GBM(0.05, 0.2).generate(1, 5, 12, 0)
    for model, message in [
        (po.Calibration("cbd", deaths, rate=0.02), "belong to a short-rate"),
        (po.Calibration("cbd", prices), "needs a history of deaths"),
        (po.Calibration("gbm", deaths), "cannot be fitted to deaths"),
        (po.Calibration("gbm", prices, years=(0, 3)), "belong to lee-carter"),
    ]:
        with pytest.raises(po.InputError, match=message):
            po.solve(model)


def test_death_rates_in_place_of_deaths_are_warned_of():
    with pytest.warns(po.PensoptWarning, match="If those are rates"):
        po.fit_mortality("cbd", history(expit(LOGITS["cbd"]), 5000))


def test_an_age_that_is_far_from_cbds_line_is_warned_of():
    deaths = draw("cbd")
    deaths[0] *= 6
    with pytest.warns(po.PensoptWarning, match=f"at 70 it has .*, where {deaths[0].sum():,.0f}"):
        po.fit_mortality("cbd", history(deaths, 5000))


@both
def test_futures_whose_spread_is_mostly_chance_in_the_deaths_are_warned_of(process):
    men = po.read_mortality_history(BUNDLED / "deaths.csv", where={"sex": "male"})
    deaths = np.random.default_rng(0).poisson(men.deaths / 200)
    few = po.fit_mortality(
        process, po.MortalityHistory(men.year, men.age, deaths, men.exposure / 200)
    )
    many = po.fit_mortality(process, men)
    assert few.covariance[0, 0] > 4 * many.covariance[0, 0]
    with pytest.warns(po.PensoptWarning, match="overstate the risk of the trend"):
        few.futures(10, 2030)
    many.futures(10, 2030)


def test_only_a_prices_drift_is_shown_as_a_percentage():
    prices = po.solve(po.Calibration("gbm", po.GBM(0.05, 0.2).generate(1, 5, 12, 0)))
    deaths = po.solve(po.Calibration("lee-carter", history(draw("lee-carter"), 5000)))
    assert prices.page().legend.format("drift", 0.052) == "5.2% a year"
    assert deaths.page().legend.format("drift", -0.52) == "-0.52 a year"
