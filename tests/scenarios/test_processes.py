from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import cumulative_trapezoid, solve_ivp

import pensopt as po
from helpers import CIR, STEEP_CIR

NEAR_ZERO = po.CIR(speed=0.2, mean=0.01, volatility=0.15, rate=0.002)  # Feller's condition fails
VASICEK = po.Vasicek(0.3, 0.04, 0.015, 0.02, risk_premium=0.003)
CURVE = po.DiscountCurve.from_spot([1, 2.5, 10], [0.01, 0.03, 0.04])
HULL_WHITE = po.HullWhite(0.1, 0.012, CURVE, risk_premium=0.002)
RATES = [CIR, NEAR_ZERO, VASICEK, HULL_WHITE, STEEP_CIR]
PROCESSES = [
    po.Brownian(0.5, 2, 1),
    po.GBM(0.05, 0.2, 100),
    *RATES,
    STEEP_CIR.under("risk-neutral"),
]


def agrees(samples, expected):
    return abs(samples.mean(axis=0) - expected) < 4 * samples.std(axis=0) / len(samples) ** 0.5


def test_cir_reference_prices():
    assert CIR.discount(range(1, 6)) == approx(
        [0.908053, 0.817198, 0.731708, 0.653274, 0.582288], abs=1e-6
    )
    assert CIR.rate_risk(range(1, 6)) == approx(
        [0.768694, 1.210610, 1.464074, 1.609257, 1.692353], abs=1e-6
    )


@pytest.mark.parametrize("volatility", [0, 1e-9, 1e-4, 0.3])
@pytest.mark.parametrize("premium", [-0.05, 0.1, 0.11])
def test_cir_prices_solve_the_riccati_equations_at_the_edges(volatility, premium):
    model, times = po.CIR(0.1, 0.04, volatility, 0.03, premium), [1, 30, 150]
    reversion = 0.1 - premium
    risk, log_a = solve_ivp(
        lambda t, y: [1 - reversion * y[0] - volatility**2 * y[0] ** 2 / 2, -0.004 * y[0]],
        (0, 150),
        [0, 0],
        t_eval=times,
        rtol=1e-12,
        atol=1e-14,
        method="DOP853",
    ).y
    assert np.log(model.discount(times)) == approx(log_a - 0.03 * risk, rel=1e-8)
    assert model.time_of_risk(model.rate_risk(7.0)) == approx(7)


def test_vasicek_prices_by_the_textbook_formula_and_at_no_speed():
    risk, mean = (1 - np.exp(-3)) / 0.3, 0.04 + 0.003 / 0.3
    expected = (mean - 0.015**2 / 0.18) * (risk - 10) - 0.015**2 * risk**2 / 1.2 - 0.02 * risk
    assert np.log(VASICEK.discount(10)) == approx(expected)
    assert np.log(po.Vasicek(1e-10, 0.04, 0.01, 0.02).discount(10)) == approx(
        -0.2 + 1e-4 * 1000 / 6
    )


@pytest.mark.parametrize("process", PROCESSES)
def test_moments_and_distribution_match_the_closed_forms(process):
    final = process.generate(40_000, 3, 2, seed=1).values[:, -1, 0]
    assert agrees(final, process.expectation(3))
    assert agrees((final - process.expectation(3)) ** 2, process.variance(3))
    grid = np.quantile(final, np.linspace(0.05, 0.95, 2001))
    mass = cumulative_trapezoid(process.density(grid, 3), grid, initial=0)
    assert mass == approx(np.linspace(0, 0.9, 2001), abs=0.01)


def test_exact_cir_is_noncentral_chi_square_where_feller_fails():
    scale = 0.15**2 * (1 - np.exp(-0.4)) / 0.8
    law = stats.ncx2(0.008 / 0.15**2, 0.002 * np.exp(-0.4) / scale, scale=scale)
    assert stats.kstest(NEAR_ZERO.generate(20_000, 2, 12, 2)["rate"][:, -1], law.cdf).pvalue > 0.01


@pytest.mark.parametrize("model", RATES)
@pytest.mark.parametrize("sampling", ["random", "antithetic"])
def test_simulated_discount_matches_the_zero_price(model, sampling):
    study = po.ShortRateSimulation(
        model, paths=30_000, years=4.5, steps_per_year=2, sampling=sampling
    )
    values = po.solve(study).values
    for ours, exact in (
        ("simulated_discount", "model_discount"),
        ("terminal_mean", "model_mean"),
        ("terminal_std", "model_std"),
    ):
        assert values[ours] == approx(values[exact], abs=4 * values[f"{ours}_error"] + 1e-12)


def test_hull_white_reprices_its_initial_curve_from_a_future_date():
    neutral = HULL_WHITE.under("risk-neutral")
    assert neutral.zero_price(0, [1, 7, 30], neutral.initial_value) == approx(
        CURVE.discount([1, 7, 30])
    )
    paths = neutral.generate(40_000, 2, 1, 3)
    discount = neutral.step_discounts(paths.time, paths["rate"]).prod(axis=1)
    later = neutral.zero_price(2, [3, 12], paths["rate"][:, -1:])
    assert agrees(discount[:, None] * later, CURVE.discount([3, 12])).all()


@pytest.mark.parametrize("model", RATES)
def test_expected_discount_is_the_simulated_mean(model):
    rates = model.generate(100_000, 1.5, 1, 4)["rate"][:, -1:]
    assert agrees(model.zero_price(1.5, [2, 9], rates), model.expected_discount(1.5, [2, 9])).all()


@pytest.mark.parametrize("process", [CIR, VASICEK, HULL_WHITE, po.GBM(0.05, 0.2), NEAR_ZERO])
def test_euler_converges_and_is_never_nan(process):
    final = po.Euler(process).generate(8000, 2, 100, 5).values[:, -1, 0]
    assert agrees(final, process.expectation(2))


@pytest.mark.parametrize("sampling", ["random", "antithetic", "sobol"])
@pytest.mark.parametrize(
    "generator", [NEAR_ZERO, CIR, po.Economy({"a": po.Lognormal(0.05, 0.1)}, CIR)]
)
def test_a_path_depends_on_neither_the_count_nor_the_chunks(generator, sampling):
    whole = generator.generate(5000, 2, 2, 7, sampling=sampling).values
    assert np.array_equal(generator.generate(3, 2, 2, 7, sampling=sampling).values, whole[:3])
    chunks = generator.chunks(2500, 2, 2, 7, sampling=sampling, size=999, first=2500)
    assert np.array_equal(np.concatenate([chunk.values for chunk in chunks]), whole[2500:])
    assert not np.array_equal(generator.generate(3, 2, 2, 8, sampling=sampling).values, whole[:3])


def test_antithetic_and_sobol_draws_cut_the_error():
    def error(sampling):
        means = [
            po.GBM(0.05, 0.2).generate(2048, 1, 4, seed, sampling=sampling).values[:, -1].mean()
            for seed in range(12)
        ]
        return np.sqrt(np.mean((np.array(means) - np.exp(0.05)) ** 2))

    assert error("sobol") < error("antithetic") < error("random") / 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(CIR, volatility=-0.1), "volatility must be at least 0"),
        (lambda: po.GBM(0.05, -1), "volatility must be at least 0"),
        (lambda: CIR.generate(10**8, 10, 12), "use chunks"),
        (lambda: CIR.generate(10, 100, 10**9), "fewer steps"),
        (lambda: po.ShortRateSimulation(CIR, paths=10**13), "over the limit"),
        (lambda: po.ShortRateSimulation(CURVE), "no dynamics"),
        (lambda: po.GBM(50, 0.1).generate(1, 100), "overflow"),
    ],
)
def test_bad_requests_are_refused(make, message):
    with pytest.raises(po.InputError, match=message):
        make()
