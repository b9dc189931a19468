"""A fund's returns, payments and liabilities on paths, against plain loops."""

import math
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import pensopt as po
from pensopt.core.errors import collect_warnings
from pensopt.finance.curve_history import CurveHistory
from pensopt.models.funding import curves
from pensopt.models.funding.paths import PathSource
from pensopt.scenarios.past_curves import PastCurves

RATE = po.Vasicek(speed=0.2, mean=0.035, volatility=0.012, rate=0.02, risk_premium=0.002)
PRICES = po.Vasicek(speed=0.4, mean=0.02, volatility=0.02, rate=0.04)
ECONOMY = po.Economy({"equities": po.Lognormal(0.07, 0.17)}, RATE, PRICES)
YEARS = 4
SET = ECONOMY.generate(7, YEARS + 1, seed=3)
DUE = [0, 0.25, 1, 1.5, 1.75, 3 + 1e-12, 3.5, 4, 4.5, 12]
AMOUNT = [2, -3, 4, 5, 1, 6, -2, 7, 8, 30]
FLOWS = po.CashFlows(DUE, AMOUNT)
UNEVEN = po.Inflation(po.DiscountCurve([0.5, 1.6, 20], [0.97, 0.96, 0.6]), volatility=0.01)


def source(scenarios=SET, liabilities=FLOWS, **keys):
    usual = {"years": YEARS, "funding_ratio": 0.9, "curve": RATE, "is_fitted": False}
    return PathSource(scenarios, liabilities, **usual | keys)


def warnings_of(path_source):
    with collect_warnings() as warnings:
        path_source.warn_of_assumptions()
    return " ".join(warnings)


def short_rate_price(path, now, due):
    return float(RATE.zero_price(now, due, SET["rate"][path, now]))


def by_loop(amount_seen, price=short_rate_price):
    """Payments and liabilities, where `amount_seen(path, year, flow)` is a flow in money."""
    payment, liability = np.zeros((2, YEARS + 1, len(SET)))
    for path, year, flow in np.ndindex(len(SET), YEARS + 1, len(DUE)):
        due, amount = round(DUE[flow], 9), amount_seen(path, year, flow)
        if due > year:
            liability[year, path] += amount * price(path, year, due)
        elif year == 0:
            payment[year, path] += amount
        elif due > year - 1:
            payment[year, path] += amount * price(path, year - 1, due) / price(path, year - 1, year)
    return payment, liability


def level(increases, time):
    """What 1 grows to by each year's increase, with a part of one for a part of a year."""
    return math.prod(
        (1 + rise) ** min(max(time - year, 0), 1) for year, rise in enumerate(increases)
    )


def assert_flows(paths, expected):
    np.testing.assert_allclose(paths.payment, expected[0], rtol=1e-10)
    np.testing.assert_allclose(paths.liability, expected[1], rtol=1e-10)


def test_fixed_flows_and_the_starting_money_follow_a_short_rate():
    paths, expected = source().fitted(), by_loop(lambda path, year, flow: AMOUNT[flow])
    assert_flows(paths, expected)
    np.testing.assert_allclose(paths.wealth, 0.9 * (AMOUNT @ RATE.discount(np.array(DUE))))
    assert source(wealth=50, funding_ratio=None).fitted().wealth.tolist() == [50] * len(SET)


def test_without_curves_the_forward_rates_come_true():
    curve = po.DiscountCurve([1, 3, 12], [0.99, 0.9, 0.5])

    def price(path, now, due):
        return float(curve.discount(due) / curve.discount(now))

    assert_flows(source(curve=curve).fitted(), by_loop(lambda p, y, flow: AMOUNT[flow], price))


def test_a_bond_fund_sells_its_bond_a_year_shorter():
    paths = source(bond_funds={"cash": 1, "long": 7.5}).fitted()
    assert paths.assets == ("equities", "cash", "long")
    for path, year in np.ndindex(len(SET), YEARS):
        expected = [1 + SET["equities"][path, year + 1]] + [
            short_rate_price(path, year + 1, year + m) / short_rate_price(path, year, year + m)
            for m in (1, 7.5)
        ]
        assert paths.growth[year, :, path] == pytest.approx(expected)


def test_the_linked_part_follows_prices_until_it_is_seen_or_paid():
    def amount(path, year, flow):
        time = min(year, DUE[flow])
        surprise = level(SET["inflation"][path, 1:], time) / float(UNEVEN.growth(time))
        return AMOUNT[flow] * (0.3 + 0.7 * surprise)

    flows = po.CashFlows.from_schedule(DUE, AMOUNT, linked=0.7)
    assert_flows(source(liabilities=flows, inflation=UNEVEN).fitted(), by_loop(amount))


def test_each_cap_and_floor_acts_on_each_year_of_each_path():
    rules = [(po.Increase(cap=0.03, floor=0.01, margin=0.002), 0.004), (po.Increase(cap=0.04), 0)]
    keys = {"linked": 0.7, "real": True, "inflation": UNEVEN}
    first, second = (
        po.CashFlows.from_schedule(DUE, AMOUNT, increase=increase, wedge=wedge, **keys)
        for increase, wedge in rules
    )

    def grown(increase, wedge, path, year, due):
        rates = (1 + SET["inflation"][path, 1 : year + 1]) / (1 + wedge) - 1
        past = np.clip(rates, increase.floor or -1, increase.cap) + increase.margin
        later = increase.expected(UNEVEN, 12, wedge).rate[year:]
        return 0.3 + 0.7 * level([*past, *later], due)

    def amount(path, year, flow):
        one, other = (grown(*rule, path, year, DUE[flow]) for rule in rules)
        return AMOUNT[flow] * (one + 2 * other * (DUE[flow] > 1))

    assert_flows(source(liabilities=first + 2 * second.after(1)).fitted(), by_loop(amount))


def test_an_economy_whose_inflation_is_certain_leaves_linked_flows_as_they_are():
    economy = replace(ECONOMY, inflation=replace(PRICES, volatility=0))
    linked = po.CashFlows.from_schedule(DUE, AMOUNT, linked=1)
    fixed = source(economy, paths=5).fitted()
    assert_flows(source(economy, linked, paths=5).fitted(), (fixed.payment, fixed.liability))


def test_shorter_steps_are_compounded_but_inflation_is_the_rate_at_the_whole_year():
    quarterly = ECONOMY.generate(3, YEARS, steps_per_year=4)
    yearly = po.ScenarioSet(quarterly.values[:, ::4], quarterly.time[::4], quarterly.series)
    keys = {"liabilities": po.CashFlows.from_schedule(DUE, AMOUNT, linked=1), "inflation": UNEVEN}
    paths, expected = source(quarterly, **keys).fitted(), source(yearly, **keys).fitted()
    growth = (1 + quarterly["equities"][:, 1:]).reshape(3, YEARS, 4).prod(axis=2)
    np.testing.assert_allclose(paths.growth[:, 0], growth.T)
    assert_flows(paths, (expected.payment, expected.liability))


def test_chunks_change_nothing(monkeypatch):
    linked = po.CashFlows.from_schedule(DUE, AMOUNT, linked=0.5)
    fund = source(ECONOMY, linked, paths=150, bond_funds={"long": 9})
    whole = fund.fitted()
    monkeypatch.setattr(curves, "_CHUNK_ENTRIES", 1)
    assert_flows(chunked := fund.fitted(), (whole.payment, whole.liability))
    np.testing.assert_allclose(chunked.growth, whole.growth, rtol=1e-13)


def test_rates_and_demography_are_no_assets():
    names = ["Stocks", "spot_1", "Inflation", "level", "wage_growth", "gold", "mortality"]
    scenarios = po.ScenarioSet(np.full((2, 5, 7), 0.01), range(5), names)
    assert source(scenarios).asset_names == ("Stocks", "gold")
    assert source(scenarios, assets=["gold"]).asset_names == ("gold",)


@pytest.mark.parametrize(("count", "share", "held"), [(7, 0.25, 1), (100, 0.29, 29), (3, 0.25, 0)])
def test_the_last_paths_are_held_out(count, share, held):
    scenarios = ECONOMY.generate(count, YEARS)
    fund, whole = source(scenarios, held_out=share, is_fitted=True), source(scenarios).fitted()
    np.testing.assert_allclose(fund.fitted().liability, whole.liability[:, : count - held])
    if held:
        assert np.array_equal(fund.unseen().growth, whole.growth[:, :, -held:])
    else:
        assert fund.unseen() is None


def test_fresh_paths_share_none_with_the_fitted():
    fund = source(ECONOMY, paths=20, fresh_paths=30, is_fitted=True)
    assert (len(fund.fitted()), len(fund.unseen())) == (20, 30)
    assert not np.isin(fund.unseen().growth, fund.fitted().growth).any()
    assert replace(fund, is_fitted=False).unseen() is None


def test_a_history_is_split_like_a_set_and_tells_of_its_overlap():
    days = [date(2000 + month // 12, month % 12 + 1, 28) for month in range(148)]
    rates = 0.03 + 0.01 * np.sin(np.arange(148) / 9)[:, None] + [0, 0.01]
    past = PastCurves(CurveHistory(days, [1, 20], rates))
    fund = source(past, curve=None, bond_funds={"long": 10}, held_out=0.5, is_fitted=True)
    assert (len(fund.fitted()), len(fund.unseen()), fund.independent_unseen) == (50, 50, 2)
    assert "share months of the history" in warnings_of(fund)


def test_a_size_past_the_limit_is_refused_before_any_path_is_drawn():
    class Untouchable:
        def generate(self, paths, years, steps_per_year, seed):
            raise AssertionError("it was drawn")

    for keys in {"paths": 10**8}, {"fresh_paths": 10**8, "is_fitted": True}:
        with pytest.raises(po.InputError, match="over the limit of 60,000,000"):
            source(Untouchable(), **keys)


def test_a_generator_that_ignores_its_seed_has_no_fresh_paths():
    class Replay:
        def generate(self, paths, years, steps_per_year, seed):
            return ECONOMY.generate(paths, years)

    assert "ignores its seed" in warnings_of(source(Replay(), is_fitted=True))


def test_a_set_with_whole_curves_is_valued_on_them_and_tells_where_they_end():
    rates = {"spot_1": SET["rate"], "spot_5": SET["rate"] + 0.01}
    rows = {name: values.ravel() for name, values in rates.items()}
    path, year = np.indices(SET["rate"].shape).reshape(2, -1)
    scenarios = po.read_scenarios(pd.DataFrame({"scenario": path, "year": year} | rows))

    def price(path, now, due):
        short, long = (rates[name][path, now] for name in rates)
        curve = po.DiscountCurve([1, 5], [1 / (1 + short), (1 + long) ** -5])
        return float(curve.discount(due - now))

    fund = source(scenarios, bond_funds={"long": 7})
    assert_flows(fund.fitted(), by_loop(lambda path, year, flow: AMOUNT[flow], price))
    for words in "curve is unused", "value lies beyond 5 years", "long mature beyond 5":
        assert words in warnings_of(fund)


TABLE = po.LifeTable.gompertz_makeham(a=0.0003, b=2.5e-5, c=1.103)


def random_scheme(seed):
    """A fund with every kind of member, and a section with other rules, at a certain inflation."""
    rng = np.random.default_rng(seed)

    def rules():
        keys = "salary_growth", "revaluation", "indexation", "deferred_increase"
        choices = [0.02, po.Increase(), po.Increase(0.03, 0.01), po.Increase(0.04, None, 0.01)]
        rises = {key: choices[place] for key, place in zip(keys, rng.permutation(4), strict=True)}
        return rises | {"payments_per_year": int(rng.choice([1, 12]))}

    roll = po.Membership(
        age=[40.5, 62, 63.3, 66, 50, 63, 70, 85] * 2,
        sex=["male", "female"] * 8,
        service=[10, 30, 5, 20, 0, 0, 0, 0] * 2,
        salary=[*rng.uniform(50, 99, 4), 0, 0, 0, 0] * 2,
        pension=[0, 0, 0, 0, *rng.uniform(5, 30, 4)] * 2,
        state=(["active"] * 4 + ["deferred"] * 2 + ["old-age"] * 2) * 2,
        section=["final"] * 8 + ["average"] * 8,
    )
    exits = {"withdrawal": 0.1, "disability": 0.02, "survivor_probability": 0.7}
    plan = po.Plan(contribution_rate=0.1, survivor_share=0.5, **exits, **rules())
    keys = {"wedge": 0.004, "accrued_only": seed == 1, "horizon": 3 if seed == 2 else None}
    sections = {"average": {"basis": "average", **rules()}}
    certain = replace(UNEVEN, volatility=0)
    return po.DefinedBenefit(roll, TABLE, plan, sections=sections, inflation=certain, **keys)


@pytest.mark.parametrize("seed", range(5))
def test_members_are_as_if_projected_again_in_each_year_of_each_path(seed):
    schedule, dates = po.CashFlows([0.5, 7.5], 0), np.arange(1.0, 131)
    forward = UNEVEN.growth(dates) / UNEVEN.growth(dates - 1)
    with collect_warnings():
        fund = random_scheme(seed)
        paths = source(liabilities=2 * fund.net_flows().after(0) + schedule).fitted()
        for path, year in np.ndindex(2, YEARS + 1):
            prices = np.cumprod([*(1 + SET["inflation"][path, 1 : year + 1]), *forward[year:]])
            seen = po.Inflation(po.DiscountCurve(dates, 1 / prices))
            amount = 2 * replace(fund, inflation=seen).net_flows().amount
            value = sum(
                amount[due] * short_rate_price(path, year, due)
                for due in range(year + 1, len(amount))
            )
            paid = amount[year] if 0 < year < len(amount) else 0
            assert paths.payment[year, path] == pytest.approx(paid, rel=1e-10)
            assert paths.liability[year, path] == pytest.approx(value, rel=1e-10)


def test_a_pensioner_with_a_cap_is_a_schedule_with_that_cap():
    roll, capped = po.Membership([70], ["male"], pension=[30]), po.Increase(cap=0.03, floor=0)
    fund = po.DefinedBenefit(roll, TABLE, po.Plan(indexation=capped), inflation=UNEVEN)
    real = po.DefinedBenefit(roll, TABLE, po.Plan(indexation=0)).net_flows()
    schedule = po.CashFlows.from_schedule(
        real.time, real.amount, linked=1, real=True, inflation=UNEVEN, increase=capped
    )
    members, expected = source(liabilities=fund.net_flows()), source(liabilities=schedule).fitted()
    assert_flows(members.fitted(), (expected.payment, expected.liability))
    assert not warnings_of(members)


@pytest.mark.parametrize(
    ("name", "scale", "shift"),
    [("equities", 1, 1), ("inflation", 1, 1), ("inflation", 10, 2), ("rate", 100, 0)],
)
def test_a_series_that_is_no_decimal_is_warned_of(name, scale, shift):
    values = SET.values.copy()
    values[:, :, SET.series.index(name)] = scale * SET[name] + shift
    keys = {"liabilities": LINKED, "inflation": UNEVEN, "wealth": 9, "funding_ratio": None}
    for scenarios, count in (SET, 0), (replace(SET, values=values), 1):
        with collect_warnings() as warnings:
            source(scenarios, **keys).fitted()
        assert [f"series {name} is usually" in text for text in warnings] == [True] * count


NO_RATES = po.ScenarioSet(SET["equities"][:, :, None], SET.time, ["equities"])
LINKED = po.CashFlows.from_schedule(DUE, AMOUNT, linked=1)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"years": 6}, "no year 6"),
        ({"wealth": 5}, "exactly one of wealth"),
        ({"funding_ratio": None}, "exactly one of wealth"),
        ({"funding_ratio": 90}, "write 0.9"),
        ({"liabilities": -FLOWS}, "Give wealth instead"),
        ({"held_out": 1}, "held_out must be"),
        ({"assets": ["equity"]}, "Did you mean 'equities'"),
        ({"assets": []}, "nothing to invest in"),
        ({"bond_funds": {"short": 0.5}}, "bond_funds.short must be at least 1"),
        ({"bond_funds": {"equities": 5}}, "name of a series"),
        ({"scenarios": NO_RATES, "bond_funds": {"long": 5}}, "without risk"),
        ({"curve": po.FlatCurve(0.03), "bond_funds": {"long": 5}}, "without risk"),
        ({"curve": None}, "cannot be valued"),
        ({"liabilities": LINKED}, "inflation that is expected"),
        ({"scenarios": NO_RATES, "liabilities": LINKED, "inflation": UNEVEN}, "no series"),
    ],
)
def test_bad_input_is_refused(keys, words):
    with pytest.raises(po.InputError, match=words):
        source(**keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scenarios": ECONOMY}, "curve is unused"),
        ({"inflation": UNEVEN}, "inflation is unused"),
        ({"paths": 50}, "applies only to a generator"),
        ({"fresh_paths": 50}, "fresh_paths is unused"),
        ({"scenarios": ECONOMY, "curve": None, "held_out": 0.5}, "held_out is unused"),
        ({"curve": po.DiscountCurve([1, 3], [0.97, 0.9])}, "extrapolated"),
    ],
)
def test_unused_keys_and_guesses_are_warned_of(keys, words):
    assert not warnings_of(source())
    assert words in warnings_of(source(**keys))


@pytest.mark.parametrize("name", ["Wage growth", "Inflation EU", "workforce growth", "Level"])
def test_a_rate_is_no_asset_however_its_header_is_spelt(name):
    paths = po.ScenarioSet(np.full((2, 1, 2), 0.03), [1], ["equity", name])
    model = po.FundingPolicy(paths, po.CashFlows([2], 1), 1, wealth=1, curve=po.FlatCurve(0.02))
    assert model.path_source.asset_names == ("equity",)
