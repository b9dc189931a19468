"""Life tables that improve by a scale or a trend, and their futures."""

import pickle
from dataclasses import replace
from math import prod

import numpy as np
import pytest
from pytest import approx
from scipy.special import expit

import pensopt as po
from helpers import bundled
from pensopt.scenarios.demography.trends import MortalityTrend

PERIOD = po.LifeTable.gompertz_makeham(3e-4, 2.5e-5, 1.103)
RATES = np.random.default_rng(0).uniform(-0.02, 0.04, (5, 4))
SCALE = po.ImprovementScale(range(60, 65), range(2020, 2024), RATES)


def trend(indices, last_year=2019):
    age, year = np.arange(60.0, 90), np.arange(2000.0, last_year + 1)
    steps = np.random.default_rng(last_year).normal(size=(len(year), 2)) @ [[1, 0.6], [0, 0.8]]
    if indices == 1:
        loading, index = np.linspace(2, 1, 30)[:, None] / 45, steps[:, :1] - 0.6
    else:
        loading, index = np.column_stack([age**0, age - 74.5]), steps * [0.03, 0.001] - [0.02, 0]
    return MortalityTrend(age, year, -4.5 + 0.1 * (age - 60), loading, index.cumsum(axis=0))


@pytest.mark.parametrize(("base_year", "year"), [(2012, 2015), (2021, 2021), (2030, 2033)])
def test_a_scale_is_the_product_of_its_yearly_factors(base_year, year):
    table = PERIOD.adjusted(0.9, SCALE, base_year, year)
    for age in (20, 60, 62, 64, 100):
        for ahead in (0, 1, 7, 30):
            years = range(base_year + 1, year + ahead + 1)
            rates = (RATES[np.clip(age - 60, 0, 4), np.clip(u - 2020, 0, 3)] for u in years)
            expected = 0.9 * PERIOD.dying(age) * prod(1 - rate for rate in rates)
            assert table.dying(age, ahead) == approx(expected, rel=1e-12)


def test_a_number_is_a_constant_scale():
    ages, years = np.arange(121)[:, None], np.arange(40)
    scale = PERIOD.adjusted(1, po.ImprovementScale([50], [2000], [[0.015]]), 2015, 2025)
    assert PERIOD.adjusted(1, 0.015, 2015, 2025).dying(ages, years) == approx(
        scale.dying(ages, years)
    )


@pytest.mark.parametrize("indices", [1, 2])
@pytest.mark.parametrize("base_year", [2010, 2022])
def test_a_trend_scales_the_table_by_the_ratio_of_its_fitted_rates(indices, base_year):
    model = trend(indices)
    table = PERIOD.adjusted(1, model, base_year, 2024)
    paths = model.futures(4, 2040, seed=3).index
    drift = (model.index[-1] - model.index[0]) / 19
    central = np.vstack([model.index, model.index[-1] + np.outer(range(1, 22), drift)])

    def expected(index, age):
        row = np.clip(age - 60, 0, 29)
        fitted = expit(model.level[row] + index @ model.loading[row])
        return PERIOD.dying(age) * fitted[..., 34] / fitted[..., base_year - 2000]

    futures = table.futures(4, seed=3)
    for age in (30, 75, 100):
        assert table.dying(age, 10) == approx(expected(central, age))
        assert futures.dying(age, 10) == approx(expected(paths, age))
        assert futures.dying(np.arange(121), 10)[:, age] == approx(expected(paths, age))
        assert futures.select(slice(1, 3)).dying(age, 10) == approx(expected(paths[1:3], age))


def test_a_chance_of_one_stays_and_none_passes_it():
    rising = replace(trend(1), index=-trend(1).index)
    for improvement in (SCALE, trend(1), trend(2), rising):
        table = PERIOD.adjusted(1, improvement, 2010, 2024)
        for dying in (table.dying, table.futures(5).dying):
            assert np.all(dying(np.array([120, 130]), 50) == 1)
            assert dying(np.arange(121), 50).max() == 1


def test_trends_share_a_calendar_years_shocks_whatever_their_model_and_last_year():
    def shocks(model, paths):
        futures = model.futures(paths, 2030, seed=5)
        steps = np.diff(futures.index, axis=1)[:, -6:] - model.drift
        return steps @ np.linalg.inv(np.linalg.cholesky(model.covariance)).T

    two = shocks(trend(2, 2023), 4000)
    assert shocks(trend(1, 2015), 100)[..., 0] == approx(two[:100, :, 0])
    assert shocks(trend(2, 2019), 100) == approx(two[:100])
    assert np.cov(two.reshape(4000, 12).T) == approx(np.eye(12), abs=0.07)


@pytest.mark.parametrize("indices", [1, 2])
def test_futures_of_a_trend_with_no_noise_are_the_table(indices):
    model = trend(indices)
    straight = replace(model, index=np.outer(range(20), [-0.5, 2**-10][:indices]))
    for table in (PERIOD.adjusted(1, straight, 2010, 2024), PERIOD.adjusted(1, SCALE, 2010, 2024)):
        assert table.futures(3).life_expectancy(65, 4) == approx([table.life_expectancy(65, 4)] * 3)


def test_a_year_beyond_the_futures_is_refused():
    with pytest.raises(po.InputError, match="futures end in 2033"):
        PERIOD.adjusted(1, trend(1), year=2024).futures(2, years=10).dying(70, 10)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"improvement": SCALE}, "has no year"),
        ({"improvement": trend(1), "base_year": 2010}, "has no year"),
        ({"improvement": 0.01, "base_year": 2010}, "has no year"),
        ({"base_year": 2020, "year": 2019}, "year 2019 is before base_year 2020"),
        ({"improvement": trend(1), "base_year": 1999, "year": 2020}, "first fitted year, 2000"),
        ({"improvement": trend(1), "year": 1999}, "first fitted year, 2000"),
        ({"year": 25}, "at least 1000"),
    ],
)
def test_years_that_do_not_fit_are_refused(settings, message):
    with pytest.raises(po.InputError, match=message):
        PERIOD.adjusted(**settings)


def test_a_subclass_with_three_arguments_takes_a_scale():
    class Own(po.LifeTable):
        def __init__(self, age, death_probability, improvement=0.0):
            super().__init__(age, death_probability, improvement)

    table = Own(PERIOD.age, PERIOD.death_probability).adjusted(1, SCALE, 2015, 2025).adjusted(0.9)
    assert type(table) is Own
    assert table.dying(62, 3) == PERIOD.adjusted(0.9, SCALE, 2015, 2025).dying(62, 3)


def test_futures_refuse_a_subclass_whose_own_rates_they_would_ignore():
    class Own(po.LifeTable):
        def dying(self, age, year=0):
            return super().dying(age, year) ** 2

    own = Own(PERIOD.age, PERIOD.death_probability)
    assert own.futures(2).dying(70) == approx([PERIOD.dying(70) ** 2] * 2)
    with pytest.raises(po.InputError, match="dying"):
        own.adjusted(1, trend(1), year=2024).futures(2)


def test_a_table_pickled_without_years_still_works():
    table = PERIOD.adjusted(improvement=0.01)
    for name in ("base_year", "year", "in_work"):
        del vars(table)[name]
    assert pickle.loads(pickle.dumps(table)).dying(70, 2) == approx(PERIOD.dying(70) * 0.99**2)
    assert "year" not in repr(table)


def test_a_table_for_those_in_work_ends_early_in_silence_but_pays_no_pensions():
    tables = [
        po.LifeTable(range(20, 66), 0.002, in_work=True),
        po.LifeTable.from_survivors([63, 64, 65], [100, 99, 98], in_work=True),
        po.LifeTable.gompertz_makeham(3e-4, 2.5e-5, 1.103, 70, in_work=True),
        po.read_life_table({"age": [63, 64, 65], "qx": [0.01] * 3}, in_work=True),
    ]
    for table in tables:
        with pytest.warns(po.PensoptWarning, match="stops at age"):
            table.adjusted(0.9).annuity_due(64, 0.03)
    with pytest.raises(po.InputError, match="life_table serves pensioners"):
        replace(bundled("balance").model(), life_table=tables[2])


def test_a_savers_annuity_starts_in_the_year_of_retirement():
    member = po.Member(40, 30000, 0.1, life_table=PERIOD.adjusted(1, SCALE, 2015, 2025))
    at_retirement = PERIOD.adjusted(1, SCALE, 2015, 2052)
    assert 1 / member.conversion == approx(at_retirement.life_expectancy(67) + 0.5)


def test_a_balanced_scheme_follows_a_scale_and_warns_if_it_improves_twice():
    table = PERIOD.adjusted(1, SCALE, 2015, 2025)
    with pytest.warns(po.PensoptWarning, match="Mortality falls twice"):
        model = replace(bundled("balance").model(), life_table=table)
    constant = po.ImprovementScale([60], [2020], [[0.02]])

    def pensioners(improvement):
        own = PERIOD.adjusted(1, improvement, year=2025)
        scheme = replace(model, life_table=own, mortality_half_life=np.inf)
        return scheme.scheme(scheme.economy, 30).pensioners

    assert pensioners(constant) == approx(pensioners(0.02))
    assert pensioners(constant)[-1] > 1.05 * pensioners(0.0)[-1]


def test_a_table_for_those_in_work_gives_no_member_an_annuity():
    short = po.LifeTable(range(20, 81), 0.002, in_work=True)
    with pytest.raises(po.InputError, match="life_table serves pensioners"):
        po.Member(25, 30_000, 0.08, life_table=short)


def test_a_balanced_schemes_table_for_those_in_work_must_last_until_they_retire():
    def pensioners(last_age):
        table = po.LifeTable(range(last_age + 1), 0.002, in_work=True)
        model = replace(bundled("balance").model(), active_life_table=table)
        return model.scheme(model.economy, 30).pensioners

    assert pensioners(90) == approx(pensioners(120))
    with pytest.raises(po.InputError, match="active_life_table ends at age 60"):
        pensioners(60)


def test_an_improvement_that_looks_like_a_percentage_is_warned_of():
    with pytest.warns(po.PensoptWarning, match=r"For 0\.5% write 0\.005"):
        PERIOD.adjusted(improvement=0.5)
    with pytest.warns(po.PensoptWarning, match=r"For 0\.8% write 0\.008"):
        po.ImprovementScale([60], [2020, 2021, 2022], [[0.9, 0.8, 0.7]])
    po.ImprovementScale([60], [2020, 2021, 2022], [[-0.15, 0.01, 0.12]])  # a shock that passes


@pytest.mark.parametrize("improvement", [0.01, SCALE, trend(1)])
def test_a_calendar_year_in_place_of_years_from_today_is_warned_of(improvement):
    table = PERIOD.adjusted(1, improvement, year=2025)
    with pytest.warns(po.PensoptWarning, match="2030 is that many years ahead"):
        table.life_expectancy(65, year=2030)
