"""The state pension and charges, against a plain replay of every path."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pensopt as po
from savers import all_masks, members, page_text, small

STATE = po.StatePension(0.02, account=200, conversion_rate=0.06)
CHARGES = po.Charges(joining=2, yearly=1, on_contributions=0.03)
OBJECTIVES = [po.MeetGoal(), po.MaxSuccess(), po.MaxUtility(3), po.MaxTailMean(0.2)]


def both(goal=0.285, state=STATE, charges=CHARGES, seed=0, **settings):
    """A `small` model with both tables, and a further series, `GDP`, if the state names it."""
    model = small(seed, goal=goal, **settings)
    scenarios = model.scenarios
    if state and state.notional_rate == "GDP":
        gdp = np.random.default_rng(seed + 1).normal(0.02, 0.02, scenarios.values.shape[:2])
        values = np.dstack([scenarios.values, gdp])
        scenarios = po.ScenarioSet(values, scenarios.time, [*scenarios.series, "GDP"])
    return replace(model, scenarios=scenarios, state_pension=state, charges=charges)


def replay(model, masks, scenarios=None):
    """The state's and the fund's replacement rates, and the IRRs by bisection, year by year."""
    scenarios = scenarios or model.scenarios
    member, state, charges = model.member, model.state_pension, model.charges or po.Charges()
    fees = np.broadcast_to(model.fees, np.shape(masks)[-1])

    def rate(given, year):
        return scenarios[given][:, year] if isinstance(given, str) else given

    salary, account = np.full(len(scenarios), float(member.salary)), state.account
    wealth, payments = member.initial_wealth, []
    for year in range(member.years):
        paid = member.contribution_rate * salary
        payments.append(paid + (year == 0) * member.initial_wealth)
        net = paid * (1 - charges.on_contributions) - charges.yearly - (year == 0) * charges.joining
        held = (np.cumsum(masks, axis=-1) <= year).sum(axis=-1)
        growth = (1 + scenarios.values[:, year, held]) * (1 - fees[held])
        wealth = (wealth + net) * growth.T
        account = account + state.contribution_rate * salary
        if year < member.years - 1:
            account = account * (1 + rate(state.notional_rate, year))
            salary = salary * (1 + rate(member.salary_growth, year))
    low, high = np.zeros_like(wealth), np.full_like(wealth, 3)
    for _ in range(42):
        middle, value = (low + high) / 2, 0
        for paid in payments:
            value = (value + paid) * middle
        low, high = np.where(value < wealth, middle, low), np.where(value < wealth, high, middle)
    first = account * (state.conversion_rate or member.conversion_rate) / salary
    return first, wealth * member.conversion_rate / salary, low - 1


def brute_force(model, masks):
    """Each mask's objective, success and tail IRR."""
    first, fund, irr = replay(model, masks)
    rates, goal, paths = first + fund, model.goal, len(first)
    success = (rates >= goal.replacement_rate).mean(axis=-1)
    tail = np.sort(irr)[..., : round(goal.tail * paths)].mean(axis=-1)
    scores = {
        "goal": np.where(success >= goal.probability, 2 + tail, success),
        "success": success,
        "utility": np.mean(rates**-2.0, axis=-1) ** -0.5,
        "tail-mean": np.sort(rates)[..., : paths // 5].mean(axis=-1),
    }
    return scores[model.objective.name], success, tail


def random_case(seed, profiles=4, years=11):
    """By turns: what is random, how much is invested, and how far the state alone gets."""
    random = np.random.default_rng(seed)
    salary_growth, notional_rate = list(product([0.02, "wage_growth"], [0.015, "GDP"]))[seed % 4]
    charges, savings = [
        (po.Charges(*random.uniform(0, [3, 2, 0.2])), 30),
        (po.Charges(*random.uniform(0, [3, 2, 0.2])), 0),
        (po.Charges(joining=6, yearly=4), 0),  # nothing is invested in the first year
        (po.Charges(on_contributions=1), 30),  # only the savings are
        (po.Charges(on_contributions=1), 0),  # nothing ever is
    ][seed % 5]
    state = po.StatePension(notional_rate, random.uniform(0.1, 0.4), random.uniform(0, 500), 0.06)
    settings = {"salary_growth": salary_growth, "initial_wealth": savings, "years": years}
    model = both(0, state, charges, seed, profiles=profiles, paths=30, **settings)
    model = replace(model, fees=random.uniform(0, 0.02, profiles))
    first, fund, _ = replay(model, all_masks(profiles, years)[0])
    target = [np.quantile(first + fund, 0.25) + 1e-6, np.median(first) + 1e-6, first.min() - 0.01]
    return replace(model, goal=po.Goal(target[seed % 3], random.choice([0.5, 0.7, 0.9]), 0.1))


def check_exact(model):
    masks = all_masks(len(model.sample.profiles), model.member.years)
    for objective in OBJECTIVES:
        model = replace(model, objective=objective)
        scores, success, tail = brute_force(model, masks)
        result, (row,) = po.solve(model, "exact"), po.solve(alone(model)).tables["members"].iloc
        assert (result.status, row["status"]) == ("optimal", "optimal")
        assert [result.objective, row["objective"]] == approx([scores.max()] * 2, abs=1e-9)
        if (front := result.tables.get("frontier")) is not None:
            for share in np.unique(success):
                best = front["tail_irr"][front["success_probability"] >= share].max()
                assert best == approx(tail[success >= share].max(), abs=1e-9)


def alone(model):
    """The member as a fund of one, for which `exact` prunes to the optimum, with no frontier."""
    terms = {"state_pension": model.state_pension, "charges": model.charges, "fees": model.fees}
    return members(model, [model.member.years], objective=model.objective, **terms)


@pytest.mark.parametrize("seed", range(10))
def test_exact_is_brute_force(seed):
    check_exact(random_case(seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 60, 3))
def test_exact_is_brute_force_in_further_cases(seed):
    check_exact(random_case(seed, years=13))


@pytest.mark.parametrize("solver", ["pymoo:ga", "pymoo:nsga2"])
@pytest.mark.parametrize("seed", [0, 3, 4, 7])
def test_the_searches_find_the_same_optimum(solver, seed):
    model = random_case(seed, profiles=3, years=5)
    result = po.solve(model, solver, solver_options={"population": 20, "generations": 10})
    assert result.objective == approx(brute_force(model, all_masks(3, 5))[0].max(), abs=1e-9)
    assert result.values.get("hypervolume_share", 1) == approx(1)


def test_every_figure_of_a_given_path_counts_both_pillars():
    model = random_case(15, profiles=3, years=6)
    result = po.evaluate(model, {"mask": [2, 3, 1]})
    first, fund, _ = replay(model, [2, 3, 1])
    assert result.values["state_replacement_rate"] == approx(first.mean())
    assert result.values["std_replacement_rate"] == approx((first + fund).std())
    assert result.tables["distribution"]["replacement_rate"][49] == approx(np.median(first + fund))
    pillars = result.tables["pillars"].set_index("pillar")
    for name, rates in {"state": first, "fund": fund, "both": first + fund}.items():
        assert list(pillars.loc[name]) == approx([rates.mean(), *np.percentile(rates, [5, 50, 95])])
    rules = result.tables["rules"]
    masks = np.array([mask.split() for mask in rules["mask"]], int)
    _, success, tail = brute_force(model, masks)
    assert list(rules["success_probability"]) == approx(success)
    assert list(rules["tail_irr"]) == approx(tail)
    assert list(rules["mean_replacement_rate"]) == approx((first + replay(model, masks)[1]).mean(1))
    text = page_text(result.page())
    assert f"the state pays {first.mean():.1%}" in text
    assert "The two pillars: mean" in text
    assert "Over 35 years" in text


def test_the_account_earns_nothing_in_its_last_year():
    model = both(state=po.StatePension(0.1, account=1000), years=2, salary_growth=0.0)
    rate = po.solve(model, "exact").values["state_replacement_rate"]
    assert rate == approx(((1000 + 33) * 1.1 + 33) * 0.05 / 100)
    last_year = replace(model, member=replace(model.member, age=66))
    assert po.solve(last_year, "exact").values["state_replacement_rate"] == approx(0.5165)


def test_a_state_pension_that_is_exactly_the_target_meets_it():
    for account in range(100, 140):
        state = po.StatePension(0.0, 0.1, account, 0.07)
        goal = round((account + 60) * 0.0007, 6)
        model = both(goal, state, None, salary_growth=0.0, contribution_rate=0, initial_wealth=0)
        program = model.program("glide-path")
        assert program.successes(program.wealth(np.array([6, 0, 0]))) == 40


class Draws:
    """A generator of synthetic series, which keeps what it draws."""

    def __init__(self):
        self.drawn = {}

    def generate(self, paths, years, steps_per_year, seed):
        state = po.StatePension("GDP")
        self.drawn[paths] = both(state=state, seed=paths, paths=paths, years=years).scenarios
        return self.drawn[paths]


def test_fresh_paths_have_their_own_state_pension():
    draws, model = Draws(), both(state=replace(STATE, notional_rate="GDP"))
    model = replace(model, scenarios=draws, paths=40, fresh_paths=300)
    result = po.solve(model, "exact")
    assert list(result.tables["mask"]["profile"]) == ["a", "b", "c"]
    first, fund, _ = replay(model, result.tables["mask"]["years"].to_numpy(), draws.drawn[300])
    assert 0 < result.values["fresh_probability"] == np.mean(first + fund >= 0.285) < 1


def test_the_unit_of_money_does_not_matter():
    model = both()
    large = replace(
        model,
        member=replace(model.member, salary=1e11, initial_wealth=3e10),
        state_pension=replace(STATE, account=2e11),
        charges=replace(CHARGES, joining=2e9, yearly=1e9),
    )
    assert po.solve(large, "exact").values == approx(po.solve(model, "exact").values)


def test_empty_tables_change_no_figure():
    plain = small()
    result = po.solve(
        replace(plain, state_pension=po.StatePension(0.02, 0), charges=po.Charges()), "exact"
    )
    assert result.values == approx(po.solve(plain, "exact").values | {"state_replacement_rate": 0})


def test_a_conversion_rate_by_sex_is_warned_of():
    model = both(conversion_rate=None, sex="female")
    po.solve(model, "exact")  # the state has its own rate
    with pytest.warns(po.PensoptWarning, match="same for both sexes"):
        po.solve(replace(model, state_pension=po.StatePension(0.02)), "exact")


@pytest.mark.parametrize("own", [{"state_account": 0}, {"state_conversion_rate": 0.05}])
def test_a_members_state_terms_with_no_state_pension_are_refused(own):
    model = small(**own)
    fund = members(model)
    for each in model, fund, members(model, default_path=True), po.LifecyclePolicy(model):
        with pytest.raises(po.InputError, match="needs a state_pension"):
            po.solve(each)


def test_each_member_of_a_file_has_their_own_account_and_rate():
    model = both()
    rows = {"age": [61, 61, 63], "state account": [0, 200, 300]}
    rows["state conversion rate"] = [0.06, 0.06, 0.055]
    defaults = {"salary": 100, "contribution_rate": 0.1, "conversion_rate": 0.05}
    savers = po.read_savers(pd.DataFrame(rows), goal=model.goal, defaults=defaults)
    fund = po.LifecycleMembers(
        savers, scenarios=model.scenarios, state_pension=STATE, charges=CHARGES
    )
    result = po.solve(fund)
    table = result.tables["members"]
    for (member, _), row in zip(savers.values(), table.iloc, strict=True):
        state = po.StatePension(0.02, 0.33, member.state_account, member.state_conversion_rate)
        own, masks = replace(model, member=member, state_pension=state), all_masks(3, member.years)
        assert row["objective"] == approx(brute_force(own, masks)[0].max())
        assert row["state_replacement_rate"] == approx(replay(own, masks)[0].mean())
    assert result.values["state_replacement_rate"] == approx(table["state_replacement_rate"].mean())
    assert result.tables["cost_indicator"].equals(po.solve(model, "exact").tables["cost_indicator"])


def test_a_comparison_scores_each_study_with_its_own_state_pension_and_costs():
    draws = Draws()
    dear = replace(
        both(state=replace(STATE, notional_rate="GDP")), scenarios=draws, paths=40, fresh_paths=0
    )
    studies = {
        "dear": dear,
        "fees": replace(dear, charges=None, fees=0.01),
        "poor": replace(dear, state_pension=replace(dear.state_pension, account=0)),
    }
    comparison = po.compare(studies, solvers=["exact"])
    for row in comparison.tables["scores"].iloc:
        mask = np.array(row["mask"].split(), int)
        first, fund, _ = replay(studies[row["study"]], mask, draws.drawn[10_000])
        assert row["mean_replacement_rate"] == approx((first + fund).mean())
    assert len(comparison.tables["scores"]) == 3
    assert "or state pensions, so only those with the same are" in page_text(comparison.page())


def test_a_comparison_scores_each_fund_with_its_own_fees_and_mixes():
    returns = np.broadcast_to([0.06, 0.02], (1, 2, 2))
    scenarios = po.ScenarioSet(returns, [1, 2], ["shares", "cash"])
    member = po.Member(65, 100, 0.1, salary_growth=0, conversion_rate=0.05)
    cheap = po.Lifecycle(member, po.Goal(0), scenarios=scenarios, profiles={"a": {"shares": 1}})
    studies = {
        "dear": replace(cheap, fees=0.03),
        "cheap": cheap,
        "mixed": replace(cheap, profiles={"a": {"shares": 0.5, "cash": 0.5}}),
        "renamed": replace(cheap, profiles={"b": {"cash": 1}}, fees={"b": 0.01}),
        # Its own series is not in the common scenarios, which have a profile of its name.
        "filed": replace(
            cheap, scenarios=po.ScenarioSet(returns[..., 1:], [1, 2], ["a"]), profiles=None
        ),
    }
    scores = po.compare(studies, ["exact"]).tables["scores"]
    assert list(scores["study"]) == list(studies)
    assert list(1 + scores["tail_irr"]) == approx([1.06 * 0.97, 1.06, 1.04, 1.02 * 0.99, 1.06])


def test_a_comparison_says_which_study_it_cannot_score():
    studies = {"plain": both(), "linked": both(state=po.StatePension("GDP"))}
    with pytest.warns(po.PensoptWarning, match="linked has no scores.*'GDP'"):
        comparison = po.compare(studies, ["exact"])
    assert list(comparison.tables["scores"]["study"]) == ["plain"]


def test_state_pensions_on_different_series_are_not_ranked():
    model = both(state=po.StatePension("GDP"))
    model = replace(model, profiles=model.sample.profiles)
    names = "GDP", "gdp", "wage_growth"
    studies = {name: replace(model, state_pension=po.StatePension(name)) for name in names}
    groups = po.compare(studies, ["exact"]).provenance["instances"]["lifecycle"]
    assert groups == [["GDP", "gdp"], ["wage_growth"]]


def test_a_history_gives_the_returns_and_the_notional_rate_and_no_fresh_paths():
    months, years = 120, 4
    random = np.random.default_rng(0)
    spot = 0.03 + np.cumsum(random.normal(0, [0.001, 0.002, 0.004], (months, 3)), axis=0)
    days = pd.date_range("2000-01-31", periods=months, freq="ME")
    history = po.PastCurves(po.CurveHistory(days, [1, 10, 30], spot), every=6)
    profiles = {"long": {"spot_30": 1}, "short": {"spot_10": 1}}
    state = replace(STATE, notional_rate="spot_1")
    model = replace(both(years=years), scenarios=history, profiles=profiles, state_pension=state)
    with pytest.warns(po.PensoptWarning, match="overlap"):
        result = po.solve(replace(model, objective=po.MaxUtility(3)), "exact")
    starts = range(0, months - 12 * years, 6)
    month_ends = [spot[start + 1 :][: 12 * years] for start in starts]
    yearly = np.reshape(month_ends, (-1, years, 12, 3)).mean(axis=2)
    past = po.ScenarioSet(np.flip(yearly, 2), range(1, years + 1), ["long", "short", "spot_1"])
    same = replace(model, scenarios=past, objective=po.MaxUtility(3))
    assert result.objective == approx(brute_force(same, all_masks(2, years))[0].max(), abs=1e-12)
    assert "fresh_probability" not in result.values


@pytest.mark.parametrize("objective", OBJECTIVES, ids=lambda objective: objective.name)
def test_the_formulation_adds_the_state_pension(objective):
    text = str(po.describe(replace(both(), objective=objective, constraints=[po.MinStay(2)])))
    assert "cₛ Wₛ + bₛ" in text
    assert "the first state pension" in text
    assert callable(objective) or "rₛ ≥ 0.285" in text


def test_a_policy_aims_at_what_the_state_leaves_and_invests_what_the_charges_leave():
    model = both(charges=po.Charges(on_contributions=0.2))
    first = replay(model, [6, 0, 0])[0][0]
    same = small(goal=0.285 - first, contribution_rate=0.08)
    result, expected = (po.solve(po.LifecyclePolicy(each)) for each in (model, same))
    assert result.values == approx(expected.values | {"state_replacement_rate": first})
    assert 0 < result.objective < 1
    assert "Over 35 years" in page_text(result.page())


@pytest.mark.parametrize("charges", [CHARGES, po.Charges(on_contributions=1)])
def test_a_policy_is_sure_of_a_goal_that_the_state_alone_meets(charges):
    result = po.solve(po.LifecyclePolicy(both(0.1, charges=charges, initial_wealth=0)))
    assert list(result.tables["approaches"]["success_probability"]) == [1, 1, 1]
    assert result.values["goal"] == 0


def test_a_policy_refuses_a_random_state_pension():
    with pytest.raises(po.InputError, match="state_pension while notional_rate"):
        po.LifecyclePolicy(both(state=po.StatePension("GDP")))
    with pytest.raises(po.InputError, match="state_pension while salary_growth"):
        po.LifecyclePolicy(both(salary_growth="wage_growth"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"notional_rate": 2}, "For 2% write 0.02"),
        ({"contribution_rate": 33}, "contribution_rate"),
        ({"account": -1}, "account"),
        ({"conversion_rate": 0}, "conversion_rate"),
        ({"notional_rate": "2%"}, "notional_rate names the series '2%'"),
    ],
)
def test_a_bad_state_pension_is_refused(keys, words):
    with pytest.raises(po.InputError, match=words):
        po.solve(both(state=replace(STATE, **keys)), "exact")


@pytest.mark.parametrize("seed", [0, 3, 6, 7, 9, 11])
@pytest.mark.parametrize("objective", OBJECTIVES[1:], ids=lambda objective: objective.name)
def test_a_default_path_counts_both_tables(seed, objective):
    model = replace(random_case(seed, profiles=3, years=7), objective=objective)
    terms = {"state_pension": model.state_pension, "charges": model.charges, "fees": model.fees}
    fund = members(model, (7, 6), objective=objective, default_path=True, **terms)
    masks = all_masks(3, 7)
    last_six = masks - np.eye(3, dtype=int)[np.argmax(masks > 0, axis=1)]
    older = replace(model, member=replace(model.member, age=61))
    scores = np.array([brute_force(model, masks)[0], brute_force(older, last_six)[0]])
    result = po.solve(fund)
    assert result.objective == approx(scores.mean(axis=0).max(), abs=1e-9)
    assert list(result.tables["members"]["own_objective"]) == approx(scores.max(axis=1), abs=1e-9)
