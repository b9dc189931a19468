"""Every rule of a fund, replayed by a plain loop over its members."""

import math
import pickle
from collections import Counter, defaultdict
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from pensopt.core.seeds import Stream, stream_seed
from pensopt.models.liabilities.plan import STATES, State
from pensopt.scenarios.demography.trends import MortalityTrend

pytestmark = pytest.mark.filterwarnings("ignore:Some increases follow|The duration|With only")

MEN, WOMEN = (po.LifeTable.gompertz_makeham(0.002, b, 1.1, 110) for b in (6e-5, 3e-5))
CURVE = po.FlatCurve(0.04)
PRICES = po.Inflation(
    po.DiscountCurve.from_spot([1, 10, 100], [0.055, 0.035, 0.028]), volatility=0.015
)
SCALE = po.ImprovementScale(
    range(50, 91), range(2015, 2041), np.outer(np.linspace(0.03, 0, 41), np.linspace(-0.3, 1, 26))
)
PLAN = po.Plan(
    retirement_age=65,
    indexation=0.02,
    deferred_increase=0.035,
    disability={40: 0.01, 64: 0.04},
    other_exit=0.01,
    withdrawal={40: 0.12, 60: 0.05},
    disabled_mortality=2.5,
    survivor_probability=0.8,
)
LIVING = [state for state in STATES if state != "gone"]


def increase(rise, fund, year, epsilon):
    if not isinstance(rise, po.Increase):
        return rise
    prices, sigma, normal = fund.inflation, fund.inflation.volatility, NormalDist().cdf
    ratio = prices.growth(year + 1) / prices.growth(year) / (1 + fund.wedge) * math.exp(epsilon)

    def call(strike):
        d = math.log(ratio / (1 + strike)) / sigma + sigma / 2
        return ratio * normal(d) - (1 + strike) * normal(d - sigma)

    floored = ratio - 1 if rise.floor is None else rise.floor + call(rise.floor)
    return float(rise.margin + floored - (0 if rise.cap is None else call(rise.cap)))


class Replay:
    """A fund's expected amounts by year, one member and one state at a time."""

    def __init__(self, fund, years, epsilon=0.0, extra_service=0, dying=None):
        self.fund, self.years, self.epsilon, self.extra = fund, years, epsilon, extra_service
        self.dying, self.grids, self.rises = dying or po.LifeTable.dying, {}, {}
        self.benefits, self.heads, self.origins, self.sections = (
            defaultdict(lambda: np.zeros(years)) for _ in range(4)
        )
        self.contributions = np.zeros(years)
        for row, age in enumerate(fund.members.age.tolist()):
            for whole_age, share in (int(age), 1 - age % 1), (int(age) + 1, age % 1):
                if share:
                    self.add(row, whole_age, share * fund.members.count[row])
        self.net = sum(self.sections.values())

    def q(self, female, age, year, waiting=False):
        fund = self.fund
        table = (female and fund.female_life_table) or fund.life_table
        if waiting:
            table = (female and fund.female_active_life_table) or fund.active_life_table or table
        if table not in self.grids:
            ages = np.maximum(np.arange(200), table.age[0])[:, None]
            self.grids[table] = self.dying(table, ages, np.arange(self.years)).tolist()
        return self.grids[table][max(age + year, 0)][year]

    def growth(self, rise, year):
        if (rise, year) not in self.rises:
            self.rises[rise, year] = 1 + increase(rise, self.fund, year, self.epsilon)
        return self.rises[rise, year]

    def add(self, row, age, count):
        fund, members = self.fund, self.fund.members
        section = members.section[row] if members.section else ""
        plan = replace(fund.plan, **(fund.sections or {}).get(section, {}))
        female, state = members.sex[row] == "female", members.state[row]
        origin = state if state in ("active", "deferred") else "pensioner"
        salary, service, pension = members.salary[row], members.service[row], members.pension[row]
        spouse = (not female, age + (plan.age_gap if female else -plan.age_gap))
        if state.startswith("survivor"):
            spouse = female, age

        def is_due(year):
            served = service + year >= (plan.retirement_service or math.inf)
            return served or age + year >= plan.retirement_age

        def pay(state, year, amount):
            if year < self.years:
                for total in self.benefits[state], self.origins[origin], self.sections[section]:
                    total[year] += amount

        if state == "active" and is_due(0):
            state, pension = "old-age", plan.accrual_rate * service * salary
        if state == "deferred" and age >= plan.retirement_age:
            state = "old-age"
        heads, pensions = {state: count}, {state: count * pension}
        earned, later = (service + self.extra) * salary, (1 - 1 / plan.payments_per_year) / 2
        for year in range(self.years):
            next_heads, next_pensions = Counter(), Counter()
            for state, number in heads.items():
                self.heads[state][year] += number
                is_paid = state not in ("active", "deferred", "gone")
                amount, growth = pensions[state], self.growth(plan.indexation, year)
                if state == "active":
                    if not fund.accrued_only:
                        earned += salary
                        self.contributions[year] += plan.contribution_rate * salary * number
                        self.sections[section][year] -= plan.contribution_rate * salary * number
                    amount, growth = number * plan.accrual_rate * earned, 1
                elif state == "deferred":
                    growth = self.growth(plan.deferred_increase, year)
                pay(state, year, is_paid * (1 - later) * amount)
                moves = self.moves(plan, state, (female, age), spouse, year, is_due(year + 1))
                for target, chance, share in moves:
                    next_heads[target] += number * chance
                    next_pensions[target] += amount * chance * share * growth
                    pay(target, year + 1, is_paid * later * amount * chance * share)
            heads, pensions = +next_heads, next_pensions
            salary *= self.growth(plan.salary_growth, year)
            by = plan.salary_growth if plan.basis == "final" else plan.revaluation
            earned *= self.growth(by, year)

    def moves(self, plan, state, member, spouse, year, retires):
        if state == "gone":
            return [("gone", 1, 0)]
        if state.startswith("survivor"):
            q = self.q(*spouse, year)
            return [(state, 1 - q, 1), ("gone", q, 0)]
        q, age = self.q(*member, year, state in ("active", "deferred")), member[1] + year
        if state == "disability" and q < 1:
            q = min(q * plan.disabled_mortality, 1)
        alive = [(state, 1)]
        if state == "deferred" and age + 1 >= plan.retirement_age:
            alive = [("old-age", 1)]
        elif state == "active":
            ill, other, gone = (
                np.interp(age, list(rate), list(rate.values())) if isinstance(rate, dict) else rate
                for rate in (plan.disability, plan.other_exit, plan.withdrawal)
            )
            rest = 1 - ill - other
            stay = [("old-age", rest)] if retires else [("deferred", gone), (state, rest - gone)]
            alive = [("disability", ill), ("other", other), *stay]
        married = plan.survivor_probability
        dead = [
            (f"survivor-of-{state}", q * married, plan.survivor_share),
            ("gone", q * (1 - married), 0),
        ]
        return [(target, (1 - q) * chance, 1) for target, chance in alive] + dead


def value(flows):
    return flows @ 1.04 ** -np.arange(len(flows))


def draw_members(random, size=16, whole_ages=False):
    state = [*LIVING, *random.choice(["active", "active", "deferred"], size - len(LIVING))]
    is_active = np.array(state) == "active"
    is_waiting = is_active | (np.array(state) == "deferred")
    age = np.where(is_waiting, random.uniform(45, 68, size), random.uniform(55, 100, size))
    return po.Membership(
        np.where(whole_ages | (random.random(size) < 0.3), age.round(), age),
        random.choice(["male", "female"], size),
        is_active * random.uniform(0, 36, size),
        is_active * random.uniform(2e4, 8e4, size),
        ~is_active * random.uniform(2e3, 2e4, size),
        random.integers(1, 4, size),
        state,
        section=random.permutation(np.resize(["final", "career", "main", ""], size)),
    )


def in_work(multiplier):
    dying = multiplier * MEN.death_probability[20:71]
    return po.LifeTable(range(20, 71), dying, SCALE, 2018, 2025, in_work=True)


def from_53(table):
    return po.LifeTable(table.age[53:], table.death_probability[53:], SCALE, 2012, 2025)


RULES = {
    "deferred members": {},
    "accrued only": {"accrued_only": True},
    "monthly": {"plan": replace(PLAN, payments_per_year=12, disabled_mortality=0.5)},
    "a horizon": {"plan": replace(PLAN, payments_per_year=4), "horizon": 7},
    "sections": {
        "sections": {
            "final": {"retirement_service": 33, "age_gap": -4, "survivor_share": 1.0},
            "career": {"basis": "average", "retirement_age": 68, "withdrawal": 0.2},
        }
    },
    "increases": {
        "plan": replace(
            PLAN, indexation=po.Increase(0.04, 0.0), salary_growth=po.Increase(margin=0.01)
        ),
        "sections": {
            "career": {
                "basis": "average",
                "revaluation": po.Increase(floor=0.03),
                "deferred_increase": po.Increase(cap=0.025),
                "payments_per_year": 12,
            },
            "final": {"indexation": 0.03},
        },
        "inflation": PRICES,
        "wedge": 0.005,
    },
    "tables for those in work": {
        "life_table": from_53(MEN),
        "female_life_table": from_53(WOMEN),
        "active_life_table": in_work(0.5),
        "female_active_life_table": in_work(3),
    },
    "one table for those in work": {"active_life_table": in_work(4)},
    "a table for women in work": {"female_active_life_table": in_work(4)},
}


def make_fund(members, **keys):
    basis = {"life_table": MEN, "female_life_table": WOMEN, "plan": PLAN, "curve": CURVE}
    return po.DefinedBenefit(members, **basis | keys)


def by_rule(name, **members):
    random = np.random.default_rng(list(RULES).index(name))
    return make_fund(draw_members(random, **members), **RULES[name])


@pytest.mark.parametrize("name", RULES)
def test_every_figure_is_that_of_a_loop_over_members(name):
    fund = by_rule(name)
    result = po.solve(fund)
    values, tables, years = result.values, result.tables, len(result.tables["flows"])
    replay = Replay(fund, years)

    def require(found, expected):
        np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-7)

    require(tables["flows"]["net"], replay.net)
    require(tables["flows"]["contributions"], replay.contributions)
    require(values["total_liability"], value(replay.net))
    for state in STATES:
        require(tables["states"][state], replay.heads[state])
        require(tables["benefits_by_state"].get(state, 0), replay.benefits[state])
    for origin, benefits in replay.origins.items():
        require(tables["benefits_by_origin"][origin], benefits)
        paid_in = replay.contributions * (origin == "active")
        require(values[f"{origin}_reserve"], value(benefits - paid_in))
    for section, net in replay.sections.items():
        flows = tables["section_flows"].set_index("section").loc[[section or "(none)"]]
        require(flows["net"], net)
        require(tables["sections"].set_index("section")["liability"][flows.index[0]], value(net))

    accrued = replace(fund, accrued_only=True)
    so_far, a_year_more = (value(Replay(accrued, years, extra_service=n).net) for n in (0, 1))
    require(values["accrued_liability"], so_far)
    require(values["normal_cost"], a_year_more - so_far)
    require(tables["sections"]["normal_cost"].sum(), values["normal_cost"])


@pytest.mark.parametrize("name", RULES)
def test_simulated_lives_agree_with_the_expected_flows(name):
    fund, paths = by_rule(name, whole_ages=True), 1200
    result = po.solve(replace(fund, paths=paths, horizon=fund.horizon or 30))
    flows = result.tables["flows"]
    errors = (flows["simulated_mean"] - flows["net"]).to_numpy()
    assert errors[0] == approx(0, abs=1e-6)
    assert abs(errors / flows["simulated_std"])[1:].max() * paths**0.5 < 4
    assert abs(value(errors)) / result.values["liability_std"] * paths**0.5 < 4


def test_a_certain_life_is_simulated_exactly():
    """He withdraws at once and dies two years later, so nothing is left to chance."""
    table = po.LifeTable(range(55, 66), [0] * 7 + [1] * 4)
    plan = replace(PLAN, disability=0, other_exit=0, withdrawal=1, survivor_probability=1)
    members = po.Membership([60], ["male"], 9, 1000)
    fund = po.DefinedBenefit(members, table, replace(plan, payments_per_year=12), CURVE, paths=1)
    flows = po.solve(fund).tables["flows"]
    widow = 0.6 * 150 * 1.035**2
    expected = [-200, 0, 0, 13 / 24, 11 / 24 + 13 / 24 * 1.02, 1.02 * (11 / 24 + 13 / 24 * 1.02), 0]
    assert list(flows["net"][:7]) == approx([-200, *(widow * part for part in expected[1:])])
    assert list(flows["simulated_mean"]) == approx(list(flows["net"]))


def test_a_simulation_takes_the_nearer_age():
    def spread(ages):
        members = po.Membership(ages, ["male"] * 3, pension=1, count=5)
        return po.solve(make_fund(members, paths=20, horizon=30)).values["liability_std"]

    assert spread([70.4, 80.5, 89.9]) == spread([70, 81, 90]) != spread([70, 80, 90])


def test_the_moving_part_is_the_derivative_by_inflation():
    fund = by_rule("increases")
    result, flows = po.solve(fund), fund.net_flows()
    up, down = (Replay(fund, len(flows), epsilon).net for epsilon in (1e-6, -1e-6))
    derivative = (up - down) / 2e-6
    assert flows.moving[0] == 0
    assert flows.time * flows.moving == approx(derivative, rel=1e-6)
    assert list(result.tables["flows"]["moving"]) == list(flows.moving)
    assert result.values["liability_ie01"] == approx(1e-4 * value(derivative))


def test_the_flows_project_themselves_again():
    fund, other = by_rule("increases"), po.Inflation(0.06, volatility=0.01)
    flows = pickle.loads(pickle.dumps(fund.net_flows())).with_inflation(other)
    assert flows.amount == approx(Replay(replace(fund, inflation=other), len(flows)).net)
    higher = replace(fund, inflation=replace(other, rate=0.07)).net_flows()
    assert flows.inflation_shift_change(other, 0.01) == approx(higher.amount - flows.amount)


def test_a_cap_lessens_the_hedge():
    def figures(indexation):
        members, plan = po.Membership([70], ["male"], pension=1), po.Plan(indexation=indexation)
        return po.solve(make_fund(members, plan=plan, inflation=PRICES)).values

    plain, capped = figures({}), figures({"cap": 0.03})
    assert plain["liability_ie01"] == approx(1e-4 * plain["duration"] * plain["total_liability"])
    assert 0 < capped["liability_ie01"] < 0.6 * plain["liability_ie01"]


def test_a_level_monthly_annuity_is_worth_11_24_less():
    fund = make_fund(po.Membership([70], ["male"], pension=1), plan=po.Plan(payments_per_year=12))
    assert po.solve(fund).values["total_liability"] == approx(MEN.annuity_due(70, 0.04) - 11 / 24)


@pytest.mark.parametrize(("payments", "first"), [(1, 100), (12, 100 * 13 / 24)])
def test_a_spouse_of_the_same_age_is_paid_after_a_death_at_the_last_age(payments, first):
    table = po.LifeTable(range(65, 68), [0, 0, 1])
    plan = po.Plan(survivor_probability=1, survivor_share=1, age_gap=0, payments_per_year=payments)
    fund = po.DefinedBenefit(po.Membership([65], ["male"], pension=100), table, plan, CURVE)
    values, expected = po.solve(fund).values, np.array([first, 100, 100, 100])
    assert fund.net_flows().amount == approx(expected)
    assert [values["total_liability"], values["pensioner_reserve"]] == approx([value(expected)] * 2)


@pytest.mark.parametrize(
    ("keys", "years"),
    [
        ({}, 17),
        ({"plan": po.Plan(age_gap=0)}, 16),
        ({"plan": replace(PLAN, age_gap=0, survivor_share=0)}, 16),
        ({"life_table": po.LifeTable(range(90, 101), [0.5] * 10 + [1])}, 16),
        ({"life_table": po.LifeTable(range(90, 111), [0.9] * 20 + [1])}, 16),
    ],
)
def test_the_flows_gain_a_year_only_if_something_is_paid_in_it(keys, years):
    table = po.LifeTable(range(90, 111), [0.2] * 20 + [1])
    basis = {"life_table": table, "female_life_table": table, "plan": replace(PLAN, age_gap=0)}
    fund = make_fund(po.Membership([95], ["male"], pension=1), **basis | keys)
    flows = fund.net_flows()
    assert len(flows) == years
    assert value(flows.amount) == approx(value(Replay(fund, 30).net), rel=1e-10)


def test_with_nothing_paid_in_there_is_no_average_premium():
    fund = by_rule("accrued only")
    assert math.isnan(po.solve(fund).values["average_premium"])
    assert po.solve(replace(fund, accrued_only=False)).values["average_premium"] > 0


@pytest.mark.filterwarnings("ignore:There is a cap")
@pytest.mark.parametrize("rises", [{"salary_growth": {}}, {"indexation": {"cap": 0.02}}])
def test_a_fund_in_which_nothing_moves_has_an_ie01_of_0(rises):
    members, prices = po.Membership([70], ["male"], pension=1), po.Inflation(0.03)
    result = po.solve(make_fund(members, plan=po.Plan(**rises), inflation=prices))
    assert result.values["liability_ie01"] == 0
    assert not result.tables["flows"]["moving"].any()


def test_with_fixed_rates_the_sections_with_indexation_move():
    members = po.Membership([70, 75], ["male"] * 2, pension=1, section=["level", "rising"])
    flows = make_fund(members, sections={"level": {"indexation": 0}}).net_flows(None)
    rising = make_fund(po.Membership([75], ["male"], pension=1), horizon=len(flows)).net_flows()
    assert flows.moving == approx(rising.amount)


def test_the_unit_the_order_and_a_split_of_rows_do_not_matter():
    fund = by_rule("increases")
    old, rows = fund.members, np.random.default_rng(0).permutation(32) % 16
    members = po.Membership(
        old.age[rows],
        np.array(old.sex)[rows],
        old.service[rows],
        1e6 * old.salary[rows],
        1e6 * old.pension[rows],
        old.count[rows] / 2,
        np.array(old.state)[rows],
        section=np.array(old.section)[rows],
    )
    first, second = po.solve(fund).values, po.solve(replace(fund, members=members)).values
    for name in "total_liability", "deferred_reserve", "normal_cost", "liability_ie01":
        assert second[name] == approx(1e6 * first[name], rel=1e-12)


def test_a_section_may_have_a_whole_plan():
    fund = by_rule("sections")
    plans = {name: replace(PLAN, **keys) for name, keys in fund.sections.items()}
    assert list(replace(fund, sections=plans).net_flows().amount) == list(fund.net_flows().amount)


@pytest.mark.parametrize("section", [None, ["b", "a", "b", None]])
def test_a_seeded_simulation_is_that_of_the_release(section):
    columns = [30, 62, 75, 66], ["male", "female"] * 2, [5, 30, 0, 0], [3, 5, 0, 0], [0, 0, 2, 1]
    members = po.Membership(*columns, count=25, section=section)
    plan = replace(PLAN, withdrawal=0.0, retirement_service=34)
    values = po.solve(make_fund(members, plan=plan, paths=30, seed=7)).values
    assert values["liability_std"] == approx(96.15750791520554, rel=1e-12)
    assert (State.SURVIVOR_OF_ACTIVE, State.GONE) == (4, 8)


def trend(indices, seed, last_year=2020):
    age, year = np.arange(60.0, 91), np.arange(1990.0, last_year + 1)
    steps = np.random.default_rng(seed).normal([-0.02, 0], [0.03, 0.001], (len(year), 2))
    loading = np.column_stack([np.linspace(1.3, 0.6, len(age)), age - 75])[:, :indices]
    return MortalityTrend(age, year, 0.1 * age - 11, loading, steps.cumsum(axis=0)[:, :indices])


def with_trends(members, **keys):
    men = MEN.adjusted(improvement=trend(1, 1), base_year=2015, year=2025)
    women = WOMEN.adjusted(improvement=trend(2, 2, 2018), base_year=2022, year=2025)
    return make_fund(members, life_table=men, female_life_table=women, **keys)


def test_each_future_of_the_trend_is_valued_as_by_the_loop(monkeypatch):
    monkeypatch.setattr("pensopt.models.liabilities.longevity._BATCH", 2)
    keys = RULES["increases"] | {"past_contributions": [1e5], "realised_returns": [0.1]}
    members = draw_members(np.random.default_rng(3))
    fund = with_trends(members, **keys, active_life_table=in_work(2), trend_paths=3, seed=5)
    result, seed = po.solve(fund), stream_seed(5, Stream.TREND)

    def liability(path):
        def dying(table, age, year):
            return table.futures(3, seed=seed).dying(age, year)[path]

        return 1.1e5 + value(Replay(fund, len(result.tables["flows"]), dying=dying).net)

    futures = [liability(path) for path in range(3)]
    assert result.values["longevity_std"] == approx(np.std(futures))
    tail = np.percentile(futures, 99.5) - result.values["total_liability"]
    assert result.values["longevity_p995"] == approx(tail)

    fan = result.tables["life_expectancy"].set_index(["sex", "calendar_year"]).loc["female", 2065]
    lives = fund.female_life_table.futures(3, seed=seed).life_expectancy(65, 40)
    assert fan["central"] == approx(fund.female_life_table.life_expectancy(65, 40))
    assert list(fan[["p5", "p25", "p75", "p95"]]) == approx(np.percentile(lives, [5, 25, 75, 95]))


def test_size_removes_the_risk_of_single_lives_and_not_of_the_trend():
    def shares(count):
        members = po.Membership([80], ["male"], pension=1, count=count)
        result = po.solve(with_trends(members, paths=400, trend_paths=200))
        risks = result.tables["risks"].set_index("risk")["std"]
        assert list(risks) == [result.values["liability_std"], result.values["longevity_std"]]
        return risks / result.values["total_liability"]

    ratio = shares(100) / shares(4)
    assert ratio["trend"] == approx(1)
    assert ratio["single lives"] == approx(0.2, rel=0.2)


def test_a_scale_gives_only_the_central_life_expectancy():
    members = po.Membership([70], ["male"], pension=1)
    fan = po.solve(make_fund(members, life_table=from_53(MEN))).tables["life_expectancy"]
    assert list(fan.columns) == ["sex", "calendar_year", "age", "central"]
    assert list(fan.iloc[10]) == ["male", 2035, 65, approx(from_53(MEN).life_expectancy(65, 10))]
    assert set(fan["sex"]) == {"male"}
    assert "life_expectancy" not in po.solve(make_fund(members)).tables
