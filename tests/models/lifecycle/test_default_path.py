"""One path for a whole fund, against a brute force that shares no code with the package."""

import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pensopt as po
from pensopt.core.deadlines import OutOfTime
from pensopt.models.lifecycle import default_path as default_model
from pensopt.solvers.glide_path import cohort_tables, default_path
from savers import all_masks, page_text, small


def median(rates):
    return np.median(rates, axis=-1)


OBJECTIVES = {
    "success": (po.MaxSuccess(), None),
    "mean": (po.MaxUtility(0), lambda rates: rates.mean(axis=-1)),
    "log": (po.MaxUtility(1), lambda rates: np.exp(np.log(rates).mean(axis=-1))),
    "utility": (po.MaxUtility(6), lambda rates: np.mean(rates**-5.0, axis=-1) ** -0.2),
    "tail": (po.MaxTailMean(0.2), lambda rates: np.sort(rates)[:, :8].mean(axis=-1)),
    "own": (median, median),
}
PILLARS = {
    "state_pension": po.StatePension("wage_growth", 0.05, account=20, conversion_rate=0.04),
    "charges": po.Charges(joining=1, yearly=0.5, on_contributions=0.03),
}


def fund(seed=0, profiles=4, years=9, size=7, **keys):
    """A random fund, in which two members have the longest career and targets are within reach."""
    random, members = np.random.default_rng(seed), {}
    for number in range(size):
        left = years if number < 2 else int(random.integers(1, years + 1))
        member = po.Member(
            age=60 + number % 3 - left,
            retirement_age=60 + number % 3,
            salary=random.uniform(80, 200),
            contribution_rate=random.uniform(0.05, 0.15),
            initial_wealth=random.choice([0, random.uniform(0, 200)]),
            salary_growth=[0.02, "wage_growth", random.uniform(0, 0.05, 12)][random.integers(3)],
            conversion_rate=random.uniform(0.04, 0.06),
            count=random.choice([1, 3, 0.7]),
        )
        members[f"m{number}"] = member, po.Goal(0)
    scenarios = small(seed, profiles, years).scenarios
    model = po.LifecycleMembers(members, scenarios=scenarios, default_path=True, **keys)
    safest = all_masks(profiles, years)[-1:]
    for name, (member, _) in members.items():
        target = rates_of(model, member, safest).mean() * random.uniform(0.9, 1.1)
        members[name] = member, po.Goal(target, 0.6)
    return model


def rates_of(model, member, masks):
    """The replacement rates of a `member` on the last years of each mask, as masks x scenarios."""
    values, years, charges = model.scenarios.values, member.years, model.charges or po.Charges()
    held = np.array([np.repeat(range(len(mask)), mask)[-years:] for mask in masks])
    salary, wealth, account = member.salary, member.initial_wealth - charges.joining, 20
    for year in range(years):
        wealth += salary * member.contribution_rate * (1 - charges.on_contributions)
        wealth = (wealth - charges.yearly) * (1 + values[:, year, held[:, year]].T)
        account = account + 0.05 * salary
        if year < years - 1:
            account, growth = account * (1 + values[:, year, -1]), member.salary_growth
            rise = values[:, year, -1] if isinstance(growth, str) else np.resize(growth, 50)[year]
            salary = salary * (1 + rise)
    state = 0 if model.state_pension is None else 0.04 * account
    return (member.conversion_rate * wealth + state) / salary


def brute_force(model, score=None):
    """Every mask, each member's score on each, and the members' counts."""
    years = max(member.years for member in model.savers)
    masks, scores = all_masks(len(model.scenarios.series) - 1, years), []
    for member, goal in model.members.values():
        rates = rates_of(model, member, masks)
        scores.append(score(rates) if score else np.mean(rates >= goal.replacement_rate, axis=-1))
    return masks, np.array(scores), np.array([member.count for member in model.savers])


def check(result, model, score=None, *, is_best=True):
    masks, scores, counts = brute_force(model, score)
    means, table = counts @ scores / counts.sum(), result.tables["members"]
    (chosen,) = np.flatnonzero((masks == result.tables["mask"]["years"].to_numpy()).all(axis=1))
    if is_best:
        allowed = np.flatnonzero(
            np.all([masks[:, 0] >= 0, *(c(masks) for c in model.constraints)], 0)
        )
        assert result.status == "optimal"
        assert chosen == allowed[means[allowed] >= means[allowed].max() - 1e-13][-1]  # the safest
    losses = scores.max(axis=1) - scores[:, chosen]
    assert result.objective == approx(means[chosen], rel=1e-12)
    assert list(table["member"]) == list(model.members)
    assert list(table["objective"]) == approx(scores[:, chosen], rel=1e-12)
    assert list(table["own_objective"]) == approx(scores.max(axis=1), rel=1e-12)
    assert list(table["loss"]) == approx(losses, abs=1e-12)
    assert result.values["mean_loss"] == approx(np.average(losses, weights=counts), abs=1e-12)
    for row in result.tables["loss_by_age"].itertuples():
        of_age = (table["age"] == row.age).to_numpy()
        assert row.loss == approx(np.average(losses[of_age], weights=counts[of_age]), abs=1e-12)
    for row, member in zip(table.itertuples(), model.savers, strict=True):
        part, own = (np.array([text.split()], int) for text in (row.mask, row.own_mask))
        assert part.sum() == own.sum() == member.years
        rates = rates_of(model, member, masks[[chosen]])
        assert rates_of(model, member, part) == approx(rates)
        assert row.mean_replacement_rate == approx(rates.mean())


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize(("profiles", "years"), [(1, 3), (2, 12), (3, 1), (4, 9), (5, 11), (7, 5)])
def test_exact_agrees_with_brute_force(name, profiles, years):
    objective, score = OBJECTIVES[name]
    seed = profiles + 10 * list(OBJECTIVES).index(name)
    keys = (PILLARS if seed % 3 else {}) | {"constraints": [po.MaxSwitches(1)] * (seed % 4 == 1)}
    model = fund(seed, profiles, years, objective=objective, **keys)
    check(po.solve(model), model, score)


@pytest.mark.parametrize("name", ["success", "utility", "own"])
@pytest.mark.parametrize("certify", [True, False])
def test_the_genetic_search_agrees_under_a_constraint_of_ones_own(name, certify):
    objective, score = OBJECTIVES[name]
    model = fund(3, 3, 7, objective=objective, constraints=[lambda m: m[:, 1] >= 3], **PILLARS)
    result = po.solve(model, "pymoo:ga", solver_options={"certify": certify})
    check(result, model, score)
    assert result.values.get("gap_to_optimum") == (approx(0) if certify else None)


@pytest.mark.parametrize("risk_aversion", [1e4, 1e16, 1e18])
def test_rounding_spoils_no_tangent_at_any_risk_aversion(risk_aversion):
    def score(rates):
        least, power = rates.min(axis=-1), 1 - risk_aversion
        return least * np.mean((rates / least[:, None]) ** power, axis=-1) ** (1 / power)

    model = fund(1, 5, 9, objective=po.MaxUtility(risk_aversion))
    check(po.solve(model), model, score)


def test_a_short_search_has_exact_own_paths_and_its_true_gap():
    model = fund(1, 5, 11)
    result = po.solve(model, "pymoo:ga", solver_options={"population": 2, "generations": 1})
    check(result, model, is_best=False)
    assert result.status == "feasible"
    assert result.objective + result.values["gap_to_optimum"] == approx(po.solve(model).objective)


def test_a_target_just_out_of_reach_is_missed():
    """Single precision cannot tell these targets from what the paths give."""
    model = fund(2, 3, 6, size=1)
    ((member, _),), masks = model.members.values(), all_masks(3, 6)
    best = rates_of(model, member, masks)[1:-1].max(axis=0)
    members = {str(s): (member, po.Goal(rate * (1 + 1e-9))) for s, rate in enumerate(best)}
    model = replace(model, members=members)
    check(po.solve(model), model)


@pytest.mark.parametrize("name", ["success", "utility", "tail"])
def test_order_duplicates_and_the_unit_of_money_do_not_matter(name):
    model = fund(5, objective=OBJECTIVES[name][0])
    member, goal = model.members["m3"]
    twins = {"m3": (replace(member, count=member.count / 2), goal)}
    in_cents = {
        key: (replace(m, salary=1e9 * m.salary, initial_wealth=1e9 * m.initial_wealth), g)
        for key, (m, g) in model.members.items()
    }
    first = po.solve(model)
    for members in (
        dict(reversed(model.members.items())),
        model.members | twins | {"twin": twins["m3"]},
        in_cents,
    ):
        result = po.solve(replace(model, members=members))
        assert result.objective == approx(first.objective, rel=1e-12)
        for table in "mask", "loss_by_age":
            pd.testing.assert_frame_equal(result.tables[table], first.tables[table], atol=1e-12)
        for value in "headcount", "mean_loss", "share_meeting_goal", "success_probability":
            assert result.values[value] == approx(first.values[value], abs=1e-12)


def test_identical_members_are_solved_once():
    model = fund(0, size=2)
    member, goal = model.members["m0"]
    others = [replace(member, count=5), replace(member, salary=2 * member.salary)]
    members = model.members | {str(n): (other, goal) for n, other in enumerate(others)}
    program = replace(model, members=members).delegate().program("shared-path")
    assert list(program.weights) == [member.count + 5, model.savers[1].count, member.count]


def test_the_same_rises_in_any_form_are_one_kind_of_member():
    model = fund(0, size=1)
    ((member, goal),) = model.members.values()
    forms = [0.02, np.array(0.02), [0.02] * 8, pd.Series([0.02] * 12), 0.03]
    members = {
        str(n): (replace(member, salary_growth=x, count=1), goal) for n, x in enumerate(forms)
    }
    program = replace(model, members=members).delegate().program("shared-path")
    assert list(program.weights) == [4, 1]


@pytest.mark.parametrize("header", ["number", "counts", "weight", "lives"])
def test_a_column_that_may_be_the_count_is_not_dropped_in_silence(header):
    rows = pd.DataFrame({"age": [50, 60], "salary": 3e4, "sex": "F", header: [5, 7]})
    rows = rows.assign(contribution_rate=0.1, replacement_rate=0.2)
    with pytest.warns(po.PensoptWarning, match="give it the role count"):
        po.read_savers(rows)
    savers = po.read_savers(rows, columns={"count": header})
    assert [member.count for member, _ in savers.values()] == [5, 7]


def test_targets_that_no_path_reaches_are_no_ground_for_a_default():
    model = fund()
    in_percent = {name: (member, po.Goal(20)) for name, (member, _) in model.members.items()}
    with pytest.warns(po.PensoptWarning, match="merely the safest"):
        assert po.solve(replace(model, members=in_percent)).values["mask"] == "0 0 0 9"


@pytest.mark.parametrize("name", ["success", "utility", "own"])
def test_an_executor_changes_nothing(name):
    model = fund(6, 3, 4, size=70, objective=OBJECTIVES[name][0])
    with ThreadPoolExecutor(2) as executor:
        spread = po.solve(model, scheduler=executor)
    serial = po.solve(model)
    assert spread.objective == serial.objective
    pd.testing.assert_frame_equal(spread.tables["members"], serial.tables["members"], True)


@pytest.mark.slow
def test_workers_change_nothing():
    model = fund(6, size=70, constraints=[lambda masks: masks[:, 0] <= 3], **PILLARS)
    one, two = (po.solve(model, workers=workers) for workers in (1, 2))
    pd.testing.assert_frame_equal(one.tables["members"], two.tables["members"], check_exact=True)
    check(two, model)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_those_who_save_nothing_lose_nothing(name):
    model = fund(7, objective=OBJECTIVES[name][0])
    member, goal = model.members["m0"]
    idle = {"idle": (replace(member, contribution_rate=0, initial_wealth=0), goal)}
    result = po.solve(replace(model, members=model.members | idle))
    assert result.values["mask"] == po.solve(model).values["mask"]
    assert list(result.tables["members"].iloc[-1][["own_objective", "loss"]]) == [0, 0]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No member reaches")
        assert po.solve(replace(model, members=idle)).values["mask"] == "0 0 0 9"


def test_the_objective_is_success_unless_given_and_never_the_goal():
    model = fund()
    own_paths = po.LifecycleMembers(model.members, scenarios=model.scenarios)
    assert (model.objective, own_paths.objective) == (po.MaxSuccess(), po.MeetGoal())
    assert replace(own_paths, default_path=True).objective == po.MaxSuccess()
    assert po.solve(pickle.loads(pickle.dumps(model))).ok
    with pytest.raises(po.InputError, match="goal cannot choose a default path"):
        fund(objective=po.MeetGoal())
    with pytest.warns(po.PensoptWarning, match="count is not used"):
        assert "loss" not in po.solve(own_paths).tables["members"]
    with pytest.raises(po.InputError, match="default_path = true"):
        po.evaluate(own_paths, {"mask": [9, 0, 0, 0]})


@pytest.mark.parametrize("name", ["success", "tail"])
def test_a_present_default_is_evaluated_with_its_losses_and_breaches(name):
    objective, score = OBJECTIVES[name]
    model = fund(8, objective=objective, constraints=[po.MinStay(2)], **PILLARS)
    given = po.evaluate(model, {"mask": [3, 1, 3, 2]})
    check(given, model, score, is_best=False)
    assert given.tables["breaches"].to_numpy()[:, :3].tolist() == [["min-stay", 1, 2]]
    assert "The given default is 3 years in a" in page_text(given.page())
    best = po.solve(model, start=given)
    check(best, model, score)
    assert po.evaluate(model, po.solve(model, report=False, start=best)).objective == best.objective
    with pytest.raises(po.InputError, match="Make it sum to 9"):
        po.evaluate(model, {"mask": [1, 1, 1, 1]})


def test_the_report_names_the_worst_served_and_the_description_the_mean():
    result = po.solve(model := fund(9))
    table = result.tables["members"]
    worst = table.loc[(table["loss"] + 1e-9 * table["count"]).idxmax()]
    assert f"worst served is {worst['member']}, aged {worst['age']}" in result.page().headline
    assert r"\sum_j n_j f_j(m)" in po.describe(model).latex()


def test_fresh_figures_are_those_of_each_members_part():
    members = {
        "young": (po.Member(55, 3e4, 0.1, sex="male", count=3), po.Goal(0.07)),
        "old": (po.Member(62, 3e4, 0.1, sex="female"), po.Goal(0.024)),
    }
    model = po.LifecycleMembers(members, paths=50, fresh_paths=300, default_path=True)
    result, fresh = po.solve(model), model.fresh_sample
    table, offer = (
        result.tables["members"],
        {"scenarios": fresh.scenarios, "profiles": fresh.profiles},
    )
    shares = [
        po.evaluate(po.Lifecycle(*saver, **offer), {"mask": mask}).values["success_probability"]
        for saver, mask in zip(members.values(), table["mask"], strict=True)
    ]
    assert list(table["fresh_probability"]) == shares
    assert result.values["fresh_probability"] == approx(np.average(shares, weights=[3, 1]))


def test_a_fresh_test_that_is_cut_short_gives_no_figure_for_part_of_the_fund(monkeypatch):
    def batch_figures(offer, objective, mask, fresh_until, batch, solve):
        is_late = batch[0][0][0].age > 55
        return figures(offer, objective, mask, 0 if is_late else fresh_until, batch, solve)

    members = {str(age): (po.Member(age, 3e4, 0.1, sex="male"), po.Goal(0.05)) for age in (55, 60)}
    keys = {"paths": 50, "fresh_paths": 100, "objective": po.MaxTailMean()}
    model = po.LifecycleMembers(members, default_path=True, **keys)
    whole, figures = po.solve(model), default_model._batch_figures
    monkeypatch.setattr(default_model, "_BATCH", 1)
    monkeypatch.setattr(default_model, "_batch_figures", batch_figures)
    with pytest.warns(po.PensoptWarning, match="no fresh figures"):
        result = po.solve(model)
    assert result.values == {name: x for name, x in whole.values.items() if "fresh" not in name}
    expected = whole.tables["members"].filter(regex="^(?!fresh)")
    pd.testing.assert_frame_equal(result.tables["members"], expected)


@pytest.mark.parametrize(("name", "status"), [("success", "feasible"), ("utility", "optimal")])
def test_a_stopped_search_reports_no_loss_that_it_has_not_found(monkeypatch, name, status):
    def tabulate(program, deadline, savers):
        is_late = program.years[savers[0]] < 9
        return cohort_tables.tabulate(program, 0 if is_late else deadline, savers)

    monkeypatch.setattr(default_path, "tabulate", tabulate)
    model = fund(4, objective=OBJECTIVES[name][0])
    with pytest.warns(po.PensoptWarning, match="own best paths of . of 7 members"):
        result = po.solve(model)
    assert result.status == status
    assert list(result.tables["members"]["loss"].notna()) == [m.years == 9 for m in model.savers]
    assert "mean_loss" not in result.values
    assert "Loss by age" in page_text(result.page())
    assert po.solve(model, time_limit=1e-9).status == "no-solution"


def test_stopped_cuts_bound_the_optimum(monkeypatch):
    model = fund(4, 5, 11, objective=po.MaxUtility(6))
    optimum, calls = po.solve(model).objective, iter(range(1000))

    def check_time(search):
        if next(calls) > 15:
            raise OutOfTime

    monkeypatch.setattr(default_path._Search, "_check_time", check_time)
    with pytest.warns(po.PensoptWarning, match="time ran out"):
        result = po.solve(model)
    assert result.status == "feasible"
    assert result.objective <= optimum < result.statistics["bound"]


def test_conflicting_constraints_are_named():
    result = po.solve(fund(constraints=[po.MaxSwitches(2), po.MinStay(10)]))
    assert (result.status, result.conflict) == ("infeasible", ["min-stay"])


@pytest.mark.parametrize("solver", ["exact", "pymoo:ga"])
def test_sizes_past_the_limits_are_refused_for_any_solver(solver):
    saver = po.Member(25, 3e4, 0.1, sex="male")
    crowd = {str(n): (saver, po.Goal(n / 1e4)) for n in range(3100)}
    with pytest.raises(po.InputError, match="Group similar members"):
        po.solve(po.LifecycleMembers(crowd, objective=median, default_path=True), solver)
    profiles = {str(n): {"a": 1.0} for n in range(9)}
    keys = {"scenarios": small(0, 2, 42).scenarios, "profiles": profiles, "default_path": True}
    with pytest.raises(po.InputError, match="Offer fewer profiles"):
        po.solve(po.LifecycleMembers({"a": crowd["0"]}, **keys), solver)


@pytest.mark.parametrize(
    ("keys", "solver", "words"),
    [
        ({}, "pymoo:nsga2", "pymoo:ga, exact"),
        ({"charges": po.Charges(yearly=1e3)}, None, "member m0: charges"),
        ({"objective": lambda rates: rates.mean(axis=-1) / rates.sum()}, None, "by itself"),
    ],
)
def test_what_cannot_be_honoured_is_refused(keys, solver, words):
    with pytest.raises(po.InputError, match=re.escape(words)):
        po.solve(replace(fund(), **keys), solver)
