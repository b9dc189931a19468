"""Each observation counts for its own step, and an estimate is no search bound."""

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from helpers import CIR

DAYS = np.arange(3650)
WEEKDAYS = DAYS[DAYS % 7 < 5] / 365


def history(values, time):
    return po.ScenarioSet(np.asarray(values)[None, :, None], time, ["x"])


def noise(count):
    return np.random.default_rng(0).normal(size=count)


def estimates(fit):
    return list(fit.parameters["estimate"])


def test_trading_days_have_their_realised_variance():
    moves = noise(len(WEEKDAYS)) / 100
    realised = np.sqrt(np.sum(moves[1:] ** 2) / np.ptp(WEEKDAYS))
    gbm = po.calibrate("gbm", history(np.exp(np.cumsum(moves)), WEEKDAYS)).generator
    assert gbm.volatility == approx(realised, rel=2e-3)
    asset = po.calibrate("assets", history(np.expm1(moves), 2000 + WEEKDAYS)).generator.assets["x"]
    assert np.sqrt(np.log1p((asset.volatility / (1 + asset.mean)) ** 2)) == approx(realised, 2e-3)


@pytest.mark.parametrize("name", ["vasicek", "cir"])
def test_weekends_do_not_inflate_a_short_rates_volatility(name):
    truth = {"vasicek": po.Vasicek, "cir": po.CIR}[name](3, 0.04, 0.02, 0.04)
    rates = truth.generate(1, 11, 261, 1)["rate"][0, : len(WEEKDAYS)]
    fit = po.calibrate(name, history(rates, WEEKDAYS))
    assert fit.generator.volatility == approx(0.02, rel=0.04)


def test_time_0_is_no_return():
    path = po.Economy({"x": po.Lognormal(0.06, 0.01)}).generate(1, 20, 1, 1)
    returns = path["x"][0, 1:]
    assert estimates(po.calibrate("assets", path)) == approx(
        [returns.mean(), returns.std(ddof=1)], rel=0.01
    )
    assert po.solve(po.Calibration("assets", path)).values["observations"] == 20
    drawn = po.Bootstrap(path, 1).generate(2000, 5)["x"][:, 1:]
    assert np.unique(drawn) == approx(np.sort(returns))


def test_a_change_of_frequency():
    step = np.r_[np.full(120, 0.25), np.full(240, 1 / 12)]
    logs = 0.06 * step + 0.15 * step**0.5 * noise(360)
    mixed = history(np.expm1(logs), 1970 + np.cumsum(step))
    assert estimates(po.calibrate("assets", mixed)) == approx([0.0699, 0.1628], rel=0.005)
    with pytest.raises(po.InputError, match="steps are uneven"):
        po.Bootstrap(mixed)


def test_returns_over_several_years():
    rare = history(1.05**2 * np.exp(np.resize([1e-4, -1e-4], 20)) - 1, 1950 + 2 * np.arange(20))
    assert estimates(po.calibrate("assets", rare))[0] == approx(0.05, abs=1e-6)
    with pytest.raises(po.InputError, match=r"0\.5 periods a year"):
        po.Bootstrap(rare, 2).generate(5, 4)


def test_irregular_steps_count_for_their_length_and_missing_rows_do_not():
    step = np.random.default_rng(1).uniform(0.05, 1, 200)
    steady = history(np.expm1(0.05 * step + 1e-5 * noise(200)), 1900 + np.cumsum(step))
    with pytest.warns(po.PensoptWarning, match="steps are uneven"):
        assert estimates(po.calibrate("assets", steady))[0] == approx(np.expm1(0.05), rel=0.01)
    returns, months = 0.01 + noise(120) / 50, np.arange(120)
    whole = po.calibrate("assets", history(returns, 2000 + months / 12))
    with pytest.warns(po.PensoptWarning, match="missing rows"):
        broken = po.calibrate("assets", history(returns, 2000 + months / 12 + 3 * (months > 50)))
    assert estimates(broken) == approx(estimates(whole))


def test_a_search_bound_is_no_estimate():
    months = np.arange(48)
    falling = 0.05 - 0.0004 * months**1.2 + 5e-4 * noise(48)
    with pytest.warns(po.PensoptWarning, match=r"root is 1\.007.*mean, -0\.95, is at the bound"):
        fit = po.calibrate("vasicek", history(falling, months / 12))
    assert np.isnan(fit.parameters["standard_error"][1])
    with pytest.warns(po.PensoptWarning, match="keeps nothing of the one before"):
        po.calibrate(
            "vasicek", history(0.03 + 0.01 * (-1) ** months + noise(48) / 1e3, months / 12)
        )


def test_a_curve_that_no_risk_premium_reaches():
    with pytest.warns(po.PensoptWarning) as caught:
        po.calibrate("cir", CIR.generate(1, 80, 12, 2), po.FlatCurve(0.001))
    bound, fit = (str(one.message) for one in caught)
    assert "risk_premium, -0.95, is at the bound" in bound
    assert "poor fit to the curve" in fit


def test_blocks_nearly_as_long_as_the_history_are_named():
    short = history(0.06 + noise(15) / 6, 2000 + np.arange(15))
    with pytest.warns(po.PensoptWarning, match="loses about 79% .* block_length to 1"):
        po.Bootstrap(short)
    logs = np.log1p(po.Bootstrap(short, 1).generate(4000, 24)["x"]).sum(axis=1)
    assert logs.std() == approx(np.log1p(short["x"]).std() * 24**0.5, rel=0.05)


def test_yearly_rates_taken_for_monthly_returns_are_named():
    rates, months = 0.04 + noise(240) / 1e4, 2000 + np.arange(240) / 12
    for use in (po.Bootstrap, lambda given: po.calibrate("assets", given)):
        with pytest.warns(po.PensoptWarning, match=r"implausible 60\.\d% a year.*yearly rates"):
            use(history(rates, months))
    cash = po.calibrate("assets", history((1 + rates) ** (1 / 12) - 1, months))
    assert estimates(cash)[0] == approx(0.04, abs=1e-4)
