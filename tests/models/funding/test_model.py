"""Fitting a policy: its optimum, its constraints, its test on unseen paths, and bad input."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from funds import RETURNS, SERIES, TABLE, fund, objective_of, replay, scenario_set, weights_of
from pensopt.models.funding import problem, report
from pensopt.models.funding.simulation import FundRules

MIX = po.PolicyTable()
GROWTH = ["equities", "property"]


@pytest.fixture(scope="module")
def fitted():
    return po.solve(fund())


def test_the_figures_are_those_of_the_tables_shown(fitted):
    model, table = fund(), weights_of(fitted)
    assert table.min() >= 0
    assert table.sum(axis=2) == approx(1, abs=1e-12)
    seen, unseen = model.path_source.fitted(), model.path_source.unseen()
    assert fitted.objective == approx(replay(model, seen, table)[0].mean(), rel=1e-10)
    mix = np.broadcast_to(fitted.tables["fixed_mix"]["weight"], table.shape)
    own, fixed = (replay(model, unseen, weights)[0] for weights in (table, mix))
    expected = {
        "fresh_objective": own.mean(),
        "fixed_mix_objective": fixed.mean(),
        "out_of_sample_advantage": (fixed - own).mean(),
        "advantage_standard_error": (fixed - own).std(ddof=1) / 30**0.5,
        "fitted_paths": 90,
        "judged_paths": 30,
    }
    assert {name: fitted.values[name] for name in expected} == approx(expected)


def test_held_out_paths_play_no_part_in_the_fit(fitted):
    returns = RETURNS.copy()
    returns[90:] -= 0.05
    other = po.solve(fund(scenarios=scenario_set(returns)))
    assert np.array_equal(weights_of(other), weights_of(fitted))
    assert other.values["fresh_objective"] > fitted.values["fresh_objective"]


def test_figures_in_sample_say_so():
    result = po.solve(fund(held_out=0))
    assert result.values["fresh_objective"] == approx(result.objective)
    assert result.values["out_of_sample"] is False
    assert "in sample" in result.explanation


def test_overlapping_paths_widen_the_standard_error():
    model = fund()
    paths = model.path_source.fitted()
    outcomes = [model.simulate(paths, {"weights": {name: 1}}) for name in GROWTH]
    alone, overlapping = (
        report.advantage_values(model.criterion, *outcomes, count)["advantage_standard_error"]
        for count in (None, 10)
    )
    assert overlapping == approx(3 * alone)


def test_one_unseen_path_has_no_standard_error():
    with pytest.warns(po.PensoptWarning, match="no standard error"):
        assert po.solve(fund(held_out=0.01)).values["advantage_standard_error"] is None


def test_a_tail_of_one_unseen_path_has_no_standard_error():
    with pytest.warns(po.PensoptWarning, match="dearest of the 30 judged paths alone"):
        result = po.solve(fund(objective=po.MinFundingCost(weight=1, level=0.97)))
    assert result.values["advantage_standard_error"] is None
    assert "The CVaR rests on 3 of the 90 fitted paths" in result.explanation


def test_a_fit_to_few_paths_says_so(fitted):
    assert "fewer than 30 paths" in po.solve(fund(held_out=0.8)).explanation
    assert "another start" not in (fitted.explanation or "")


@pytest.mark.parametrize("solver", ["scipy:slsqp", "highs:slp", "nlopt:cobyla", "pymoo:de"])
def test_each_solver_finds_the_fixed_mix_of_a_fine_grid(solver):
    goal = po.MinFundingCost(0.3, weight=0.3, level=0.91)
    model = fund(policy=MIX, assets=["equities", "bonds"], objective=goal)
    paths, shares = model.path_source.fitted(), np.linspace(0, 1, 201)
    outcomes = (model.simulate(paths, {"weights": {"equities": x, "bonds": 1 - x}}) for x in shares)
    grid = [model.criterion.value(outcome) for outcome in outcomes]
    settings = {"population": 8, "generations": 25} if solver == "pymoo:de" else {}
    result = po.solve(model, solver=solver, solver_options=settings)
    assert 0 < np.argmin(grid) < 200
    assert min(grid) * 0.999 < result.objective < min(grid) * 1.00001
    assert result.objective == approx(
        objective_of(goal, replay(model, paths, weights_of(result))[0])
    )
    assert result.values["out_of_sample_advantage"] == 0


@pytest.mark.parametrize("solver", ["highs:slp", "nlopt:slsqp", "nlopt:mma"])
def test_other_solvers_reach_the_same_table_cost(fitted, solver):
    assert po.solve(fund(), solver=solver).objective == approx(fitted.objective, rel=3e-3)


def test_a_richer_table_costs_less_in_sample(fitted):
    tables = MIX, po.PolicyTable(TABLE.times), po.PolicyTable(ratios=TABLE.ratios)
    mix, glide_path, de_risking = (po.solve(fund(policy=table)).objective for table in tables)
    assert fitted.objective < min(glide_path, de_risking) <= max(glide_path, de_risking) < mix


@pytest.mark.parametrize("money", [1e-3, 1e6, 1e12])
def test_the_unit_of_money_does_not_matter(fitted, money):
    assert po.solve(fund(money)).objective / money == approx(fitted.objective, rel=2e-4)


@pytest.mark.parametrize(
    "scenarios",
    [
        scenario_set(RETURNS[:, :, ::-1], SERIES[::-1]),
        scenario_set(np.concatenate([RETURNS[89::-1], RETURNS[90:]])),
        scenario_set(RETURNS[:, :, [0, 1, 2, 0]], [*SERIES, "more equities"]),
    ],
    ids=["order of assets", "order of paths", "a duplicated asset"],
)
def test_what_must_not_matter(fitted, scenarios):
    assert po.solve(fund(scenarios=scenarios)).objective == approx(fitted.objective, rel=5e-4)


def test_a_lone_asset_is_held_in_full():
    model = fund(assets=["equities"])
    result = po.solve(model)
    assert (weights_of(result) == 1).all()
    assert result.objective == approx(po.evaluate(model, {"weights": {"equities": 1}}).objective)


def test_a_corner_is_a_proved_local_optimum():
    returns = RETURNS[:, :, [0, 0]] + [0.02, 0]
    result = po.solve(fund(scenarios=scenario_set(returns, ["better", "worse"]), policy=MIX))
    assert result.status == "local-optimum"
    assert weights_of(result).ravel() == approx([1, 0])


def test_the_constraints_hold_at_every_knot_and_for_the_fixed_mix(fitted):
    limits = [
        po.KnotWeights("property", max=0.2),
        po.KnotWeights("bonds", 0.1),
        po.Monotone(GROWTH),
    ]
    wide = po.PolicyTable([0, 5, 9], [0.1, 0.2, 0.8, 1, 1.3, 5, 6])
    model = fund(policy=wide, constraints=limits)
    result = po.solve(model)
    table, growth = weights_of(result), weights_of(result)[:, :, :2].sum(axis=2)
    assert table[:, :, 1].max() == approx(0.2, abs=1e-6)
    assert table[:, :, 2].min() == approx(0.1, abs=1e-6)
    assert max(np.diff(growth, axis=0).max(), np.diff(growth, axis=1).max()) < 1e-6
    assert result.tables["fixed_mix"]["weight"][1] <= 0.2 + 1e-6
    assert result.objective == approx(replay(model, model.path_source.fitted(), table)[0].mean())


def test_unused_knots_take_their_neighbours_weights():
    result = po.solve(fund(policy=po.PolicyTable([0, 5, 9], [0.1, 0.2, 0.9, 1.1, 5, 6])))
    table, use = weights_of(result), result.tables["policy"]["use"][::3].to_numpy().reshape(3, 6)
    assert not use[2].any()
    assert not use[:, [0, 5]].any()
    assert table[2] == approx(table[1])
    assert table[:, [0, 5]] == approx(table[:, [1, 4]])
    assert "No path reaches 10 of the 18 knots" in result.explanation


def test_filling_keeps_a_constraint_that_the_nearest_neighbour_would_break():
    model = fund(assets=GROWTH, constraints=[po.Monotone("equities")])
    equities = np.array([[0.9, 0.3, 0.3], [0.8, 0.2, 0.1]])
    policy = model.decider().policy({"weights": {"equities": equities, "property": 1 - equities}})
    is_used = np.array([[False, True, True], [True, True, False]])
    filled = model.decider().limits.fill_unused(policy, is_used).weights
    assert filled[:, :, 0] == approx(np.array([[0.8, 0.3, 0.3], [0.8, 0.2, 0.2]]))
    assert filled.sum(axis=2) == approx(1)


def test_a_constraint_of_ones_own():
    def twice_the_bonds(knots):
        terms = {"weight": knots.joint_share(["property"]) - 2 * knots.joint_share(["bonds"])}
        yield po.Rows.equal("twice", terms, 0, knots.labels)

    table = weights_of(po.solve(fund(constraints=[twice_the_bonds])))
    assert table[:, :, 1] == approx(2 * table[:, :, 2], abs=1e-6)
    assert table[:, :, 1].max() > 0.1


def falling_equities(knots):
    share = knots.joint_share("equities")
    yield po.Rows("fall", {"weight": share[[0]] - share[[1]]}, 0.3, labels=["0"])


def test_a_constraint_that_no_fixed_mix_meets():
    model = fund(policy=po.PolicyTable([0, 5]), assets=["equities", "bonds"])
    paths, shares = model.path_source.fitted(), np.linspace(0, 1, 21)
    tables = (np.array([x, y]) for x in shares for y in shares if x - y > 0.299)
    outcomes = (model.simulate(paths, {"weights": {"equities": x, "bonds": 1 - x}}) for x in tables)
    grid = min(map(model.criterion.value, outcomes))
    result = po.solve(replace(model, constraints=[falling_equities]))
    assert 0.99 * grid < result.objective < grid * 1.00001
    assert -np.diff(weights_of(result)[:, 0, 0]) > 0.3 - 1e-6
    assert "fixed_mix_objective" not in result.values
    assert "No fixed mix" in result.explanation
    with pytest.raises(po.InputError, match=r"within fall, weights-max-equities\."):
        replace(model, constraints=[falling_equities, po.KnotWeights("equities", max=0.2)])


def test_an_own_cost_that_is_the_penalty_gives_the_same_optimum(fitted):
    costs = [lambda assets, liability, paid: 0.3 * np.maximum(0.9 * liability - assets, 0)]
    result = po.solve(fund(objective=po.MinFundingCost(), costs=costs))
    assert result.objective == approx(fitted.objective, rel=2e-4)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (lambda a, owed, k: np.cumsum(k, axis=1), "each entry"),
        (lambda a, owed, k: (a - a.mean(axis=0)) ** 2, "each entry"),
        (lambda a, owed, k: k.sum(), "must return the shape"),
        (lambda a, owed, k: np.where(k > 0, np.inf, 0), "infinite"),
        (lambda a, owed, k: np.add(k, 1, out=k), "read-only"),
        (lambda path: path, "raised TypeError"),
    ],
)
def test_a_faulty_cost_is_named(cost, message):
    with pytest.raises(po.InputError, match=f"(?s)the cost <lambda>.*{message}"):
        po.solve(fund(costs=[cost]))


@pytest.mark.parametrize("cost", [lambda a, owed, k: a < owed, lambda a, owed, k: k > 0])
def test_a_cost_that_jumps_is_warned_of(cost):
    with pytest.warns(po.PensoptWarning, match="jumps"):
        po.solve(fund(policy=MIX, costs=[cost]))


def test_a_credit_that_makes_contributions_a_gain_is_warned_of():
    edge = 1.03**6 / (1 + RETURNS[:90, :, 0]).prod(axis=1).mean()
    given = {"weights": {"bonds": 1}}
    po.evaluate(fund(objective=po.MinFundingCost(surplus_credit=0.999 * edge)), given)
    with pytest.warns(po.PensoptWarning, match="paid into equities .* is then a gain"):
        po.evaluate(fund(objective=po.MinFundingCost(surplus_credit=1.001 * edge)), given)


def test_given_weights_are_evaluated_on_every_path_with_their_breaches():
    policy = replace(
        TABLE, weights={"equities": [0.2, [0.2, 0.5, 0.2]], "bonds": [0.8, [0.8, 0.5, 0.8]]}
    )
    result = po.solve(fund(policy=policy, constraints=[po.KnotWeights("equities", max=0.4)]))
    assert result.status == "evaluated"
    assert result.values["judged_paths"] == len(RETURNS)
    assert result.values["fresh_objective"] == result.objective
    assert "fixed_mix_objective" not in result.values
    assert result.max_violation == approx(0.1)
    assert result.tables["breaches"]["name"].tolist() == ["weights-max-equities.5,1"]


@pytest.mark.parametrize("has_report", [True, False])
def test_a_result_is_a_decision(fitted, has_report):
    again = po.evaluate(fund(), po.solve(fund(), report=has_report))
    assert again.objective == approx(fitted.objective, rel=1e-12)
    assert again.values["fresh_objective"] == approx(fitted.values["fresh_objective"], rel=1e-12)


def test_a_finer_table_starts_from_a_coarser_one(fitted):
    finer = fund(policy=po.PolicyTable([0, 2, 5], [0.8, 0.9, 1, 1.3]))
    stopped = po.solve(finer, start=fitted, solver_options={"maxiter": 0})
    assert stopped.objective == approx(fitted.objective, rel=0.02)
    assert stopped.objective <= fitted.objective * (1 + 1e-12)
    with pytest.warns(po.PensoptWarning, match="knots that this model lacks"):
        po.solve(fund(policy=MIX), start=fitted)


def test_a_time_limit_leaves_a_checked_policy_and_a_warning(fitted):
    with pytest.warns(po.PensoptWarning, match="time ran out"):
        result = po.solve(fund(), time_limit=1e-6)
    assert result.status == "feasible"
    assert result.objective == approx(po.evaluate(fund(), result).objective)
    assert result.objective > fitted.objective


def interrupted(monkeypatch, model, knots, **options):
    """The result when Ctrl-C comes at the third gradient in a table of so many knots."""
    gradient, calls = FundRules.gradient, []

    def pressed_at_the_third(rules, outcome, *slopes):
        calls.append(outcome.policy.knots.count)
        if calls[-1] == knots and calls.count(knots) == 3:
            raise KeyboardInterrupt
        return gradient(rules, outcome, *slopes)

    monkeypatch.setattr(FundRules, "gradient", pressed_at_the_third)
    with (
        pytest.warns(po.PensoptWarning, match="interrupted. This is the best checked point"),
        pytest.raises(po.Interrupted) as stop,
    ):
        po.solve(model, **options)
    return stop.value.result


@pytest.mark.parametrize("knots", [1, 6], ids=["in the fixed mix", "in the table"])
def test_ctrl_c_keeps_the_best_point_of_either_stage(monkeypatch, fitted, knots):
    result = interrupted(monkeypatch, fund(), knots)
    first = po.evaluate(fund(), {"weights": dict.fromkeys(SERIES, 1 / 3)})
    assert result.status == "feasible"
    assert fitted.objective < result.objective < first.objective
    assert result.objective == approx(po.evaluate(fund(), result).objective)
    assert ("fixed_mix_objective" in result.values) == (knots > 1)


def test_ctrl_c_before_the_first_table_keeps_the_fixed_mix(monkeypatch):
    best, simulate, tables = po.solve(fund(policy=MIX)).objective, FundRules.simulate, []

    def pressed_at_the_solvers_first(rules, paths, policy):
        tables.append(policy.knots.count)
        if tables[-1] == 6 and tables.count(6) == 2:  # the one before it finds each knot's use
            raise KeyboardInterrupt
        return simulate(rules, paths, policy)

    monkeypatch.setattr(FundRules, "simulate", pressed_at_the_solvers_first)
    with pytest.warns(po.PensoptWarning), pytest.raises(po.Interrupted) as stop:
        po.solve(fund())
    assert stop.value.result.objective == approx(best)


def test_ctrl_c_in_the_fixed_mix_keeps_a_better_start(monkeypatch, fitted):
    assert interrupted(monkeypatch, fund(), 1, start=fitted).objective == approx(fitted.objective)


def test_a_fixed_mix_that_runs_out_of_time_is_the_best_one_seen(monkeypatch):
    best = po.solve(fund(policy=MIX)).objective
    monkeypatch.setattr(problem, "seconds_left", iter([60, 0, 0]).__next__)
    with pytest.warns(po.PensoptWarning, match="time ran out"):
        late = po.solve(fund(policy=MIX), time_limit=60, solver_options={"maxiter": 0})
    assert late.objective == approx(best)


def test_a_large_table_gets_sequential_lp_by_default():
    small, large = (fund(policy=po.PolicyTable(range(n), np.arange(20) / 10)) for n in (10, 11))
    assert (small.default_solver, large.default_solver) == ("scipy:slsqp", "highs:slp")


def test_calendar_years_as_times_are_warned_of():
    with pytest.warns(po.PensoptWarning, match="years from today"):
        po.solve(fund(policy=po.PolicyTable([2026, 2030])))


def test_describe_states_the_objective_and_each_block():
    goal = po.MinFundingCost(0.3, weight=0.25)
    description = po.describe(fund(objective=goal, constraints=[po.Monotone(GROWTH, "ratio")]))
    counts = description.tables["rows"].set_index("name")["count"].to_dict()
    assert counts == {"total": 6, "monotone-ratio-equities-property": 4}
    assert r"0.75 \, \mathrm{E}(K) + 0.25 \, \mathrm{CVaR}_{0.95}(K)" in description.latex()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: po.PolicyTable([5, 0]), "rising order"),
        (lambda: po.PolicyTable(ratios=[1, 1]), "rising order"),
        (lambda: po.PolicyTable([]), "at least one knot"),
        (lambda: po.PolicyTable(range(300)), "fewer"),
        (lambda: po.PolicyTable(ratios=[80, 120]), "write 1.2"),
        (lambda: po.PolicyTable(weights={"a": 0.5, "b": 0.4}), "sum to 0.9"),
        (lambda: po.PolicyTable(weights={}), "sum to 0"),
        (lambda: po.PolicyTable(weights={"a": 1.5, "b": -0.5}), "at most 1"),
        (lambda: po.PolicyTable(ratios=[0.8, 1], weights={"a": [1, 1]}), "does not fit"),
        (lambda: po.PolicyTable(weights=[0.5, 0.5]), "by asset"),
        (lambda: fund(policy=po.PolicyTable(weights={"equity": 1})), "equities"),
        (lambda: fund(policy=po.PolicyTable(range(40), np.arange(20) / 10)), "fewer knots"),
        (lambda: fund(constraints=[po.Monotone("gold")]), "gold"),
        (lambda: fund(constraints=[po.Weights("bonds", 0.1)]), "KnotWeights"),
        (lambda: fund(constraints=[po.KnotWeights(SERIES, max=0.9)]), "no mix"),
        (lambda: fund(constraints=[lambda knots: po.Variables("x")]), "own variables"),
        (lambda: fund(objective=po.MinContributions()), "MinFundingCost"),
        (lambda: fund(policy={"times": [0]}), "PolicyTable"),
        (lambda: fund(trading_cost=2), "0.004"),
        (lambda: po.Recovery(0.5), "at least 1"),
        (lambda: po.Recovery(target=105), "write 1.05"),
        (lambda: po.MinFundingCost(surplus_credit=1.1), "at most 1"),
        (lambda: po.Monotone("bonds", "age"), "ratio"),
        (lambda: po.evaluate(fund(), {"times": [0]}), "lacks weights"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(po.InputError, match=message):
        make()


def test_only_the_limits_that_conflict_are_named():
    limits = [
        po.KnotWeights("equities", 0.6),
        po.KnotWeights("bonds", max=0.5),
        po.Monotone("bonds"),
    ]
    with pytest.raises(po.InputError, match=r"within weights-min-equities, weights-min-property\."):
        fund(constraints=[*limits, po.KnotWeights("property", 0.5)])
