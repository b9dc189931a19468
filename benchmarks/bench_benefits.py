"""A synthetic scheme with sections, capped increases and a scale, against a plain one."""

import warnings
from dataclasses import replace

import numpy as np

import pensopt as po
from pensopt.scenarios.demography.trends import MortalityTrend
from timing import Figure, race, traced_megabytes, versus

MEMBERS, FUTURES = 100_000, 1000
CURVE = po.FlatCurve(0.04)
TABLES = [po.LifeTable.gompertz_makeham(0.0003, b, 1.1) for b in (3e-5, 1.5e-5)]
PLAIN = po.Plan(retirement_age=65, indexation=0.02, disability=0.002, survivor_probability=0.75)
CAPPED = replace(
    PLAIN,
    indexation=po.Increase(cap=0.05, floor=0),
    deferred_increase=po.Increase(cap=0.025),
    salary_growth=po.Increase(margin=0.01),
    withdrawal={25: 0.12, 60: 0.02},
    payments_per_year=12,
)
SECTIONS = {
    "a": {"accrual_rate": 0.0167, "retirement_service": 40},
    "b": {"basis": "average", "revaluation": po.Increase(cap=0.04)},
    "c": {"retirement_age": 67},
    "d": {"indexation": po.Increase(cap=0.025, floor=0)},
    "e": {"survivor_share": 0.5, "age_gap": 2},
}
SCALE = po.ImprovementScale(
    range(20, 121), range(2010, 2041), np.outer(np.linspace(0.02, 0, 101), np.linspace(1, 0.5, 31))
)


def trend(seed):
    """A Lee-Carter trend for ages 55 to 94."""
    age, year = np.arange(55.0, 95), np.arange(1980.0, 2020)
    index = np.random.default_rng(seed).normal(-0.7, 1, (len(year), 1)).cumsum(axis=0)
    loading = np.linspace(0.035, 0.015, len(age))[:, None]
    return MortalityTrend(age, year, 0.1 * age - 11, loading, index - index.mean())


def columns(count, is_plain):
    """Members aged 22 to 95. A plain scheme has whole ages, and no sections or deferred members."""
    random = np.random.default_rng(0)
    age = random.uniform(22, 95, count)
    is_deferred = (age < 65) & (random.random(count) < (0 if is_plain else 0.4))
    is_active = (age < 65) & ~is_deferred
    return {
        "age": np.floor(age) if is_plain else age,
        "sex": random.choice(["male", "female"], count).tolist(),
        "service": is_active * random.uniform(0, age - 22),
        "salary": is_active * random.uniform(2e4, 9e4, count),
        "pension": ~is_active * random.uniform(2e3, 3e4, count),
        "state": np.select([is_active, is_deferred], ["active", "deferred"], "old-age").tolist(),
        "section": None if is_plain else random.choice(list(SECTIONS), count).tolist(),
    }


def value_plain(members):
    return po.solve(po.DefinedBenefit(members, TABLES[0], PLAIN, CURVE, TABLES[1]))


def value_scheme(members, improvements=(SCALE, SCALE), trend_paths=0):
    men, women = (
        table.adjusted(improvement=improvement, base_year=2015, year=2026)
        for table, improvement in zip(TABLES, improvements, strict=True)
    )
    keys = {"sections": SECTIONS, "inflation": po.Inflation(0.03, volatility=0.015)}
    fund = po.DefinedBenefit(members, men, CAPPED, CURVE, women, **keys, trend_paths=trend_paths)
    return po.solve(fund)


def from_columns(count):
    """The job of checking so many members' columns, and then valuing their scheme."""
    given = columns(count, is_plain=False)
    return lambda: value_scheme(po.Membership(**given))


def measure():
    warnings.simplefilter("error", po.PensoptWarning)
    # Checking the columns costs both the same, so it would flatter the first ratio.
    plain = po.Membership(**columns(MEMBERS, is_plain=True))
    members = po.Membership(**columns(MEMBERS, is_plain=False))
    base, ours = race(lambda: value_plain(plain), lambda: value_scheme(members))
    what = f"{MEMBERS:,} members in five sections with a scale and caps, over plain ones"
    yield Figure(what, versus(ours, base), ours / base, "x", at_most=5)

    scheme, larger = from_columns(MEMBERS), from_columns(10 * MEMBERS)
    ours, tenfold = race(scheme, larger)
    what = "ten times the members"
    yield Figure(f"{what}, time", versus(tenfold, ours), tenfold / ours, "x", at_most=11)
    small, large = traced_megabytes(scheme), traced_megabytes(larger)
    detail = f"{large:.0f} MB against {small:.0f} MB"
    yield Figure(f"{what}, memory", detail, large / small, "x", at_most=11)

    trends = trend(1), trend(2)
    single, futures = race(
        lambda: value_scheme(members, trends),
        lambda: value_scheme(members, trends, FUTURES),
        repeat=3,
    )
    what = f"{FUTURES:,} futures of the trend, over one valuation"
    yield Figure(what, versus(futures, single), futures / single, "x", at_most=100)
