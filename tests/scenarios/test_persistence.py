"""Returns that persist are named, and independent ones raise no alarm. Data is synthetic."""

import re

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

import pensopt as po
from pensopt.scenarios.persistence import variance_ratio


def autoregression(correlation, count=360, seed=1):
    return lfilter([1], [1, -correlation], np.random.default_rng(seed).normal(0, 3e-4, count))


def monthly(*columns):
    time = 1990 + np.arange(len(columns[0])) / 12
    return po.ScenarioSet(np.column_stack(columns)[None], time, ["cash", "other"][: len(columns)])


@pytest.mark.parametrize("correlation", [-0.5, 0, 0.8])
def test_the_variance_ratio_is_that_of_the_covariance_matrix(correlation):
    lags = abs(np.subtract.outer(range(12), range(12)))
    ratio = variance_ratio(autoregression(correlation, 100_000), 12)
    assert ratio == approx((correlation**lags).sum() / 12, rel=0.03)


def test_the_warning_gives_the_true_spread_of_a_years_return():
    returns = 0.003 + autoregression(0.98)
    with pytest.warns(po.PensoptWarning, match="of cash are autocorrelated: they persist") as said:
        fit = po.calibrate("assets", monthly(returns, autoregression(0, seed=2)))
    factor = float(re.search(r"spreads (\S+) times", str(said[0].message))[1])
    yearly = (1 + returns.reshape(30, 12)).prod(axis=1).std(ddof=1)
    assert factor * fit.generator.assets["cash"].volatility == approx(yearly, rel=0.1)


@pytest.mark.parametrize(("correlation", "word"), [(0.6, "persist"), (-0.6, "reverse")])
def test_a_price_whose_moves_are_dependent_is_named(correlation, word):
    with pytest.warns(po.PensoptWarning, match=word):
        po.calibrate("gbm", monthly(np.exp(np.cumsum(autoregression(correlation)))))


@pytest.mark.parametrize("process", ["vasicek", "cir"])
def test_a_rate_whose_shocks_persist_is_named(process):
    rates = 0.06 + lfilter([1], [1, -0.95], autoregression(0.6, 1500))
    with pytest.warns(po.PensoptWarning, match="persist"):
        po.calibrate(process, monthly(rates))


def test_the_advised_block_length_keeps_most_of_the_long_run_variance():
    returns = autoregression(0.9, 1200)
    with pytest.warns(po.PensoptWarning, match="autocorrelated") as said:
        po.Bootstrap(monthly(returns), 3)
    advised = int(re.search(r"block_length to (\d+)", str(said[0].message))[1])
    decades = po.Bootstrap(monthly(returns), advised).generate(2000, 10)["cash"].sum(axis=1)
    lags = abs(np.subtract.outer(range(120), range(120)))
    assert decades.var() / (returns.var() * (0.9**lags).sum()) == approx(0.8, abs=0.25)


@pytest.mark.parametrize("count", [12, 60, 360])
def test_independent_returns_with_heavy_tails_raise_no_alarm(count, recwarn):
    for seed in range(20):
        history = monthly(*np.random.default_rng(seed).standard_t(4, (2, count)) * 0.02)
        po.calibrate("assets", history)
        po.Bootstrap(history, 1)
    assert not recwarn.list
