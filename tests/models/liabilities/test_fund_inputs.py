"""What a fund refuses, and what it warns of."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pensopt as po
from pensopt.core.errors import collect_warnings
from pensopt.scenarios.demography.trends import MortalityTrend

TABLE = po.LifeTable.gompertz_makeham(0.0003, 3e-5, 1.1)
FROM_50 = po.LifeTable(TABLE.age[50:], TABLE.death_probability[50:])
TO_65 = po.LifeTable(range(20, 66), 0.002, in_work=True)
TREND = MortalityTrend(
    np.array([70.0]),
    np.arange(2018.0, 2021),
    np.array([-4.0]),
    np.ones((1, 1)),
    np.c_[[0, -1, -3]] / 50,
)
PRICES, CAPPED = po.Inflation(0.03, volatility=0.015), po.Plan(indexation=po.Increase(0.05))


def member(age=70, state="old-age", **columns):
    amounts = {"salary": 1} if state == "active" else {"pension": 1}
    return po.Membership([age], ["male"], **amounts, state=[state], id=["P7"], **columns)


def fund(members=None, life_table=TABLE, **keys):
    return po.DefinedBenefit(members or member(), life_table, curve=po.FlatCurve(0.03), **keys)


def liability(model):
    return po.solve(model).values["total_liability"]


def warnings_of(make):
    with collect_warnings() as messages:
        make().evaluate()
    return " ".join(messages)


class Frail(po.LifeTable):
    def dying(self, age, year=0):
        return 0.5 * super().dying(age, int(year))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: po.Plan(withdrawal={30: 0, 60: 0.9}, disability=0.5), "more than 1 at age 47"),
        (lambda: po.Plan(withdrawal=-0.1), "withdrawal must be at least 0"),
        (lambda: po.Plan(payments_per_year=0), "payments_per_year must be at least 1"),
        (lambda: po.Plan(deferred_increase=2.5), "For 2.5% write 0.025"),
        (lambda: po.Plan(indexation={"caps": 0.05}), "Did you mean 'cap'"),
        (lambda: po.Plan(indexation={"cap": 0.01, "floor": 0.02}), "above the cap"),
        (lambda: po.Membership([50], ["male"], state=["deferred"]), "does not fit the member's"),
        (lambda: member(section=["a", "b"]), "a name for each age"),
        (lambda: fund(sections={"old": {}}), "sections.old has no rows.*column `section`"),
        (lambda: fund(member(section=["Old"]), sections={"olde": {}}), "Did you mean 'Old'"),
        (lambda: fund(sections={"a": {"bases": "final"}}), "sections.a: unknown key 'bases'"),
        (lambda: fund(sections={"a": {"age_gap": 99}}), "sections.a: age_gap must be"),
        (lambda: fund(sections=["a"]), "sections must be a dict"),
        (lambda: fund(accrued_only="no"), "true or false"),
        (lambda: fund(plan=CAPPED), "plan.indexation follows prices, so it needs inflation"),
        (lambda: fund(plan=CAPPED, inflation=0.03), r"like Inflation\(0.03\)"),
        (lambda: fund(plan=CAPPED, inflation=PRICES).net_flows(0.0), "Remove linked"),
        (lambda: fund(plan=CAPPED, inflation=PRICES).net_flows(1), "Remove linked"),
        (lambda: fund(trend_paths=100), "no life table has one"),
        (lambda: fund(trend_paths=50_001), "at most 50000"),
        (lambda: fund(life_table=TO_65), "serves pensioners"),
        (lambda: fund(member(49.5), FROM_50), r"49.5 \(member P7\) is outside the life table"),
        (lambda: fund(member(1e18)), "outside the life table"),
        (lambda: fund(member(19, "active"), active_life_table=TO_65), "outside the active_life"),
        (
            lambda: fund(member(40, "deferred"), active_life_table=TO_65),
            "ends at age 65, but serves member P7 until the retirement_age, 67",
        ),
        (
            lambda: fund(
                life_table=Frail(TABLE.age, TABLE.death_probability, TREND, year=2025),
                trend_paths=10,
            ),
            "overrides dying",
        ),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(po.InputError, match=message):
        make()


def test_sizes_are_limited():
    def sections(count):
        ages = np.tile(np.arange(20, 100), count)
        return po.Membership(
            ages, ["male"] * len(ages), pension=1, section=np.arange(len(ages)) // 80
        )

    with pytest.raises(po.InputError, match="1,001 sections is over the limit"):
        fund(sections(1001))
    table = TABLE.adjusted(improvement=TREND, year=2025)
    with pytest.raises(po.InputError, match="x trend_paths is over the limit"):
        fund(sections(50), table, trend_paths=50_000)


def test_an_age_need_only_be_in_the_table_that_serves_it_today():
    plan = po.Plan(retirement_age=65, disability=0.1, survivor_probability=1)
    padded = po.LifeTable(TABLE.age, TABLE.death_probability[np.maximum(np.arange(121), 50)])
    for members in member(30, "active"), member(80, "deferred"), member(120.5):
        model = fund(members, FROM_50, plan=plan, active_life_table=TO_65)
        assert liability(model) == approx(liability(replace(model, life_table=padded)))


@pytest.mark.parametrize("age", [44.2, 45, 47.5])
@pytest.mark.parametrize("state", ["active", "deferred"])
def test_one_who_retires_today_may_be_too_young_for_the_pensioners_table(age, state):
    padded = po.LifeTable(TABLE.age, TABLE.death_probability[np.maximum(np.arange(121), 50)])
    keys = {"plan": po.Plan(retirement_age=45), "active_life_table": TO_65}
    members = member(age, state, service=20)
    assert liability(fund(members, FROM_50, **keys)) == approx(
        liability(fund(members, padded, **keys))
    )
    with pytest.raises(po.InputError, match="outside the life table"):
        fund(members, FROM_50, plan=keys["plan"])
    with pytest.raises(po.InputError, match="outside the life table"):
        fund(member(age), FROM_50, **keys)


def test_only_the_retirement_age_of_those_whom_a_table_serves_counts():
    members = po.Membership([40, 70], ["male"] * 2, salary=[1, 0], pension=[0, 1], section=[1, 2])
    model = fund(members, sections={1: {"retirement_age": 65}}, active_life_table=TO_65)
    assert list(po.solve(model).tables["sections"]["section"]) == ["1", "2"]


def test_chances_that_sum_to_1_are_taken_despite_rounding():
    plan = po.Plan(disability=0.33, other_exit=0.56, withdrawal=0.11)
    states = po.solve(fund(member(40, "active"), plan=plan)).tables["states"]
    assert states["active"][1] == 0


def test_blank_and_numbered_sections():
    section = pd.Series([1, None, 2.5], ["c", "b", "a"])
    members = po.Membership([70] * 3, ["male"] * 3, pension=1, id=list("abc"), section=section)
    assert members.section == ("2.5", "", "1")


def test_a_subclass_s_own_chances_hold_past_the_last_age():
    table = Frail(range(108, 111), 1)
    members = po.Membership([108], ["male"], pension=1)
    values = po.solve(fund(members, table, horizon=30)).values
    assert values["total_liability"] == approx(1 / (1 - 0.5 / 1.03))
    assert values["pensioner_reserve"] == approx(values["total_liability"], rel=1e-12)


@pytest.mark.parametrize(
    ("state", "keys", "fixed"),
    [
        ("old-age", {}, set()),
        ("deferred", {}, {"deferred_increase"}),
        ("active", {}, {"salary_growth"}),
        ("active", {"basis": "average", "salary_growth": {}}, {"revaluation"}),
        ("active", {"withdrawal": {20: 0.1, 39: 0}, "salary_growth": {}}, set()),
        ("active", {"withdrawal": 0.1}, {"salary_growth", "deferred_increase"}),
        ("old-age", {"indexation": 0, "salary_growth": {}}, {"indexation"}),
    ],
)
def test_each_fixed_rate_in_use_is_named(state, keys, fixed):
    text = warnings_of(
        lambda: fund(member(40, state), plan=replace(CAPPED, **keys), inflation=PRICES)
    )
    rises = "salary_growth", "revaluation", "indexation", "deferred_increase"
    assert {key for key in rises if key in text} == fixed


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fund(plan=CAPPED, inflation=po.Inflation(0.03)), "no volatility"),
        (lambda: fund(wedge=0.01), "wedge is unused"),
        (lambda: fund(inflation=PRICES), "inflation is unused"),
        (
            lambda: fund(
                plan=CAPPED,
                inflation=replace(PRICES, rate=po.DiscountCurve.from_spot([1], [0.03])),
            ),
            "where the inflation curve's data ends",
        ),
        (
            lambda: fund(
                life_table=TABLE.adjusted(year=2020), female_life_table=TABLE.adjusted(year=2021)
            ),
            "2020 in life_table, 2021 in female_life_table",
        ),
        (
            lambda: fund(life_table=TABLE.adjusted(improvement=TREND, year=2025), trend_paths=20),
            "With only 20 trend_paths",
        ),
        (
            lambda: fund(
                po.Membership([70, 70], ["male"] * 2, pension=1, section=["old", "Old "]),
                sections={"old": {}},
            ),
            "'Old ' follow the plan, and not sections.old",
        ),
    ],
)
def test_doubtful_input_is_warned_of(make, message):
    assert message in warnings_of(make)
