"""Wide, tall and penalized programs come out the same through a part of them as whole."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog

import pensopt as po
from helpers import bundled
from pensopt.programs.to_cvxpy import to_cvxpy
from pensopt.solvers.job import Job
from pensopt.solvers.matrix.working_set import constraint_aggregation
from pensopt.solvers.registry import find_solver
from pensopt.solvers.runner import Runner
from working_sets import INF, Watched, dual_bound, numbers, program_of, solve


def wide(seed, height=20, width=2600):
    """Feasible and bounded by construction, with every kind of row and of bound."""
    random = np.random.default_rng(seed)
    matrix = numbers(random, seed, height, width)
    kind = random.choice(5, width, p=[0.7, 0.1, 0.1, 0.05, 0.05])
    lower = np.array([0, -1, -INF, 0, 0.5])[kind]
    upper = np.array([INF, INF, 1, 2, 0.5])[kind]
    reduced = np.where(kind == 2, -1, 1) * (abs(numbers(random, seed, width)) + seed % 3)
    lower[:3], upper[:3], reduced[:3] = -INF, INF, 0
    activity = matrix @ np.clip(3 * (random.random(width) < 0.02), lower, upper)
    sort = np.arange(height) % 4
    rows = activity - np.array([0, 1, 1, INF])[sort], activity + np.array([0, 1, INF, 1])[sort]
    duals = np.array([1, -1, 1, -1])[sort] * abs(numbers(random, seed, height))
    return program_of(duals @ matrix + reduced, matrix, rows, (lower, upper), seed % 4 > 1)


def tall(seed, height=2500, width=12):
    random = np.random.default_rng(seed)
    matrix = numbers(random, seed, height, width)
    # Few rows hold the first variable, so that the first parts are unbounded.
    matrix[:, 0] = 0
    matrix[[7, 11], 0] = 1, -1
    room, sort = abs(numbers(random, seed, height)) + 1, random.integers(3, size=height)
    sort[[7, 11]] = 0
    lower, upper = np.where(sort == 1, -INF, -room), np.where(sort == 2, INF, room)
    lower[1] = upper[1] = 0
    cost = np.append(1, numbers(random, seed, width - 1))
    bounds = np.where(np.arange(width) % 3, -0.1, -INF), INF
    return program_of(cost, matrix, (lower, upper), bounds, seed % 4 > 1)


def shortfall(seed, count=2000, assets=5):
    """An expected shortfall with short sales, uneven weights, and rows stated both ways round."""
    random = np.random.default_rng(seed)
    gains, sign = numbers(random, seed, count, assets) + 0.25, random.choice([-2.0, 1.0], count)
    soft = sparse.hstack([gains, np.ones((count, 1)), sparse.eye_array(count)])
    invested = np.append(np.ones(assets), np.zeros(count + 1))[None]
    matrix = sparse.vstack([invested, sparse.diags_array(sign) @ soft])
    rows = np.append(1, np.where(sign > 0, 0, -INF)), np.append(1, np.where(sign > 0, INF, 0))
    cost = np.concatenate([np.zeros(assets), [1], random.uniform(5, 15, count) / count])
    lower = np.append(np.full(assets + 1, -INF), np.zeros(count))
    return program_of(cost, matrix, rows, (lower, INF), seed % 4 > 1)


@cache
def optimum_of_the_whole(make, seed):
    return solve(make(seed), working_set=False).check.objective


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("make", [wide, tall, shortfall])
def test_a_part_proves_the_optimum_of_the_whole(make, seed):
    program, solver, plain = make(seed), Watched(), Watched()
    solution, whole = solve(program, solver), solve(program, plain, working_set=False)
    assert program.matrix.shape not in solver.shapes
    assert plain.shapes == [program.matrix.shape]
    assert solution.status == whole.status == "optimal"
    best = pytest.approx(whole.check.objective, rel=1e-7, abs=1e-7)
    assert solution.check.objective == best
    assert dual_bound(program, solution.duals) == best
    assert program.check(solution.point).violation < 1e-7


@pytest.mark.parametrize("name", ["cvxpy:clarabel", "cvxpy:highs", "pyomo:highs"])
@pytest.mark.parametrize("make", [wide, tall, shortfall])
def test_other_solvers_agree(make, name):
    program = make(2)
    solution = solve(program, find_solver(name, ()))
    assert solution.status == "optimal"
    assert solution.check.objective == approx(optimum_of_the_whole(make, 2), rel=1e-6)


@pytest.mark.parametrize("make", [wide, tall, shortfall])
@pytest.mark.usefixtures("shared_feasibility_tests")
def test_an_infeasible_program_has_the_conflict_of_the_whole(make):
    program = make(0)
    row = np.zeros((2, len(program.cost)))
    row[:, 1:4] = 1
    program = program.with_rows("clash", row, [1, -INF], [INF, 0.999])
    solution, whole = solve(program), solve(program, working_set=False)
    assert solution.status == whole.status == "infeasible"
    assert solution.conflict == whole.conflict != ()


@pytest.mark.parametrize("make", [wide, tall, shortfall])
def test_an_unbounded_program_is_not_hidden_by_the_box(make):
    program = make(0)
    cost = program.cost.copy()
    if make is tall:
        program = program.without(np.array([7, 11]))
    elif make is wide:
        cost[np.isinf(program.upper)] -= 100
    else:
        cost[5] = 100  # the threshold then costs more than all the penalties that it saves
    program = replace(program, cost=cost)
    assert solve(program).status == solve(program, working_set=False).status == "unbounded"


def test_duals_above_the_first_penalty_are_reached():
    random = np.random.default_rng(0)
    matrix = random.uniform(1, 2, (20, 2500))
    matrix[1] = matrix[0] * (1 + 1e-4 * random.random(2500))  # so these two have huge duals
    cost = matrix[0] + 1e4 * (matrix[1] - matrix[0])
    lower, upper = np.append([1, 1.00009], np.zeros(18)), np.append(1, np.full(19, INF))
    solution = solve(program_of(cost, matrix, (lower, upper), (0, INF)))
    assert solution.status == "optimal"
    assert solution.check.objective == pytest.approx(1.9, rel=1e-6)


def test_a_second_solve_starts_from_the_last_set():
    program, solver = wide(0), Watched()
    solve(program, solver)
    last, moved = solver.shapes[-1], replace(program, cost=program.cost * 1.01)
    solver.shapes.clear()
    assert solve(moved, solver).status == "optimal"
    assert solver.shapes == [last]
    for other in wide(1), tall(1), wide(2):  # a set from another program does no harm
        best = solve(other, working_set=False).check.objective
        assert solve(other, solver).check.objective == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("make", [wide, shortfall])
def test_when_time_is_up_the_last_feasible_point_is_kept(make, monkeypatch):
    program, solver = make(0), Watched()
    best = solve(program, solver).check.objective
    rounds, solver = len(solver.shapes), Watched()
    monkeypatch.setattr(Job, "is_over", property(lambda _: len(solver.shapes) >= rounds - 1))
    solution = solve(program, solver)
    assert solution.status == "feasible"
    assert solution.duals is None
    assert solution.check.objective >= best - 1e-9
    assert len(solver.shapes) == rounds - 1


def test_programs_that_do_not_suit_go_whole_to_the_solver():
    random = np.random.default_rng(0)
    blocks = sparse.block_diag([random.uniform(1, 2, (1, 30)) for _ in range(100)])
    program, solver = program_of(random.random(3000), blocks, (1, 1), (0, INF)), Watched()
    assert solve(program, solver).status == "optimal"
    assert solver.shapes == [blocks.shape]


def test_matching_with_a_limit_on_each_bond_agrees_with_scipy():
    random, count, time = np.random.default_rng(0), 2500, np.arange(1, 41)
    last, coupon = random.integers(1, 41, (count, 1)), random.uniform(1, 7, (count, 1))
    flows = coupon * (time <= last) + 100 * (time == last)
    price, owed = flows @ 1.04**-time * random.normal(1, 0.003, count), random.uniform(1, 2, 40)
    limits = [po.MatchCashFlows(carry=False), po.MaxWeight(0.01)]
    bonds, solver = po.Bonds.from_matrix(time, flows, price), Watched()
    result = po.solve(po.Immunization(bonds, po.CashFlows(time, owed), constraints=limits), solver)
    assert max(width for _, width in solver.shapes) < count / 2
    assert len(result.tables["constraints"]) == 40 + 1 + count

    shares = sparse.hstack([sparse.diags_array(price), np.full((count, 1), -0.01)])
    rows = sparse.vstack([np.c_[-flows.T, np.zeros(40)], shares])
    cost = np.append(price, 0)
    best = linprog(cost, rows, np.append(-owed, np.zeros(count)), [np.append(price, -1)], [0])
    assert result.objective == pytest.approx(best.fun, rel=1e-8)


def test_ctrl_c_between_rounds_keeps_the_last_point(monkeypatch):
    built, scaled_lp = [], constraint_aggregation.scaled_lp

    def pressed_in_the_third(*parts):
        built.append(scaled_lp(*parts))
        if len(built) == 3:
            raise KeyboardInterrupt
        return built[-1]

    study = bundled("min-cvar", {"objective.paths": 3000})
    best = study.solve().objective
    monkeypatch.setattr(constraint_aggregation, "scaled_lp", pressed_in_the_third)
    with pytest.warns(po.PensoptWarning, match="interrupted"), pytest.raises(po.Interrupted) as why:
        study.solve()
    assert why.value.result.status == "feasible"
    assert why.value.result.objective > best


@pytest.mark.filterwarnings("ignore:.*counted as certain")  # the prices are off the curve
def test_the_duals_do_not_carry_the_penalty_on_artificial_columns():
    """Each of 40 issuers is held at its limit of 1/40, so the rows are degenerate."""
    random, count = np.random.default_rng(0), 8000
    coupon, maturity = random.uniform(0, 7, count), random.integers(1, 36, count)
    discount = 1.03 ** -np.arange(1.0, 36)
    fair = coupon * discount.cumsum()[maturity - 1] + 100 * discount[maturity - 1]
    price = fair * np.exp(random.normal(0, 0.01, count))
    groups = {"issuer": [f"i{index}" for index in random.integers(0, 40, count)]}
    ids = [f"b{index}" for index in range(count)]
    bonds = po.Bonds.from_terms(coupon, maturity, price, id=ids, groups=groups)
    tenors = (1, 2, 3, 5, 7, 10, 15, 20, 25)
    rows = [po.MatchValue(), po.MatchKeyRates(tenors), po.MaxWeight(1 / 40, by="issuer")]
    model = po.Immunization(
        bonds, po.CashFlows(range(1, 31), 1e5), po.FlatCurve(0.03), constraints=rows
    )
    part, whole = (po.solve(model, working_set=choice) for choice in (True, False))
    assert part.objective == approx(whole.objective, rel=1e-7)
    largest = [result.tables["constraints"]["dual"].abs().max() for result in (part, whole)]
    assert largest[0] < 10 * largest[1]


def test_a_solver_of_ones_own_gets_every_variable_of_a_conic_program():
    random, count, widths = np.random.default_rng(0), 2500, []

    class Mine:
        name, takes = "mine", frozenset({"lp", "conic"})

        def solve(self, program, options):
            widths.append(len(program.variable_names))
            problem = to_cvxpy(program).problem
            problem.solve(solver="CLARABEL")
            blocks = [problem.var_dict[block.name].value for block in program.variables]
            return po.Solution("optimal", np.concatenate([np.ravel(block) for block in blocks]))

    exposures = {"x": random.normal(size=(5, count)), "f": -np.eye(5)}
    program = po.MatrixProgram.from_terms(
        [
            po.Variables("x", range(count), unit=1),
            po.Variables("f", range(5), lower=-np.inf, unit=1),
            po.Rows.equal("sum", {"x": np.ones(count)}, 1),
            po.Rows.equal("exposure", exposures, 0, range(5)),
            po.SecondOrderCone("risk", {"f": np.eye(5)}, 1.0),
            po.Objective({"x": 1 + random.random(count)}),
        ]
    )
    assert Runner(Mine(), po.Options()).program(program).status == "optimal"
    assert set(widths) == {count + 5}
