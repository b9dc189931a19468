"""Crossover: from an interior point's optimum of a conic program to one with few variables in use.

An interior point leaves every variable a little off its bound, and spreads over everything that
ties. Solving again with such variables fixed removes the first. With the vectors of second-order
cones and norms then held where they are, what is left is an LP, and a vertex of that is sparse.
Each new point is kept only if it is feasible and as good, so the first solve's proof still stands.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Mask
from pensopt.core.user_code import is_built_in
from pensopt.programs.base import Solution
from pensopt.programs.cone_traits import is_steep_at_zero
from pensopt.programs.cones import SecondOrderCone
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.norms import (
    as_cone,
    cone_matrix,
    curved_variables,
    fix_variables,
    with_exact_factors,
)
from pensopt.solvers.job import Job
from pensopt.solvers.matrix.conic_sifting import expand_point
from pensopt.solvers.matrix.large_bounds import solve_with_lazy_bounds
from pensopt.solvers.matrix.reference_solver import ReferenceSolver
from pensopt.solvers.matrix.scaled_solve import RESOLUTION, solve_scaled
from pensopt.solvers.solutions import is_feasible, is_improved_by, objective_of, with_point

_LEAST_REDUCED_COST = 1e-6  # scaled, from which it is no tie
_VERTEX_SHARES = (1e-4, 1e-5, 1e-7)  # of a block's total, below which a value is negligible
_INTERIOR_SHARES = (1e-5, 2e-6)  # likewise, where there is no crossover
_SLACK = 1e-4  # of a row's size, from which its dual is only noise


def cross_over(program: MatrixProgram, solution: Solution, job: Job) -> Solution:
    """Move to as good a point at a vertex, if there is one. The duals hold for any optimum."""
    if solution.point is None or not is_feasible(solution):
        return solution
    if program.integer.any() or job.is_over:
        return _move_if_as_good(program, solution, solution.point) or solution
    active, snapped = _active_bounds(program, solution)
    point: Array | None = snapped
    if not np.array_equal(snapped, solution.point):
        point = _solve_with_fixed(program, active, snapped, job)
    clean = _move_if_as_good(program, solution, point)
    solution, fixed = (solution, np.zeros_like(active)) if clean is None else (clean, active)
    solution = _move_to_vertex(program, solution, fixed, job)
    return _zero_slack_duals(program, _zero_negligible(program, solution, job))


def _move_if_as_good(
    program: MatrixProgram, solution: Solution, point: Array | None
) -> Solution | None:
    """Move the solution to `point`. None unless that is feasible and as good."""
    if point is None:
        return None
    moved = with_point(program, solution, with_exact_factors(program, point))
    is_as_good = is_feasible(moved) and not is_improved_by(program, moved, objective_of(solution))
    return moved if is_as_good else None


def _active_bounds(program: MatrixProgram, solution: Solution) -> tuple[Mask, Array]:
    """The variables that are on a bound at every optimum, and the point with them put there."""
    assert solution.point is not None
    reduced_cost = np.nan_to_num(program.reduced_costs(solution.duals, solution.point))
    bound = np.where((reduced_cost > 0) != program.maximize, program.lower, program.upper)
    price = abs(reduced_cost) * program.unit * RESOLUTION / (solution.precision or RESOLUTION)
    distance = abs(solution.point - bound) / program.unit
    active = price > np.maximum(distance, _LEAST_REDUCED_COST)
    active &= ~curved_variables(program)  # a cone's own price is not in the reduced cost
    return active, np.where(active, bound, solution.point)


def _solve_with_fixed(program: MatrixProgram, fixed: Mask, point: Array, job: Job) -> Array | None:
    """Solve again, with the `fixed` variables held as they are at `point`."""
    if program.norm is not None and "conic" not in job.solver.takes:
        return point  # only an interior point leaves enough to be worth a solve
    if is_built_in(job.solver):
        restricted = fix_variables(program, fixed, point)
    else:  # it may count on the names of the variables, so it gets them all
        lower, upper = (np.where(fixed, point, bound) for bound in (program.lower, program.upper))
        restricted, fixed = replace(program, lower=lower, upper=upper), np.zeros_like(fixed)
    restricted = restricted if restricted.norm is None else as_cone(restricted)
    return expand_point(point, fixed, solve_with_lazy_bounds(restricted, job, job))


def _move_to_vertex(program: MatrixProgram, solution: Solution, fixed: Mask, job: Job) -> Solution:
    """Move to the cheapest vertex with every curved quantity as it is, if that is as good."""
    assert solution.point is not None
    point, restricted = solution.point, fix_variables(program, fixed, solution.point)
    cones = [cone for cone in restricted.cones if isinstance(cone, SecondOrderCone)]
    rows = [cone_matrix(restricted, cone) for cone in cones]
    if restricted.quadratic is not None:
        identity = sparse.eye_array(len(restricted.cost), format="csr")
        rows.append(identity[np.flatnonzero(restricted.quadratic.diagonal())])
    curved = sparse.vstack(rows, format="csr")
    levels = curved @ point[~fixed]
    cost = restricted.cost if restricted.tie_cost is None else restricted.tie_cost
    linear = replace(restricted.linear_part(), cost=cost).with_rows("held", curved, levels, levels)
    reference = ReferenceSolver(job.options.time_limit, job)
    vertex = expand_point(point, fixed, reference.linear_optimum(linear))
    return _move_if_as_good(program, solution, vertex) or solution


def _zero_negligible(program: MatrixProgram, solution: Solution, job: Job) -> Solution:
    """Drop the tiny values that a vertex needs only to reproduce the solver's noise in a cone."""
    assert solution.point is not None
    size = abs(solution.point)
    flat = True if program.quadratic is None else program.quadratic.diagonal() == 0
    curved = curved_variables(program)
    for share in _VERTEX_SHARES:
        negligible = flat & _negligible_variables(program, size, share)
        spans = (block.span for block in program.variables)
        emptied = any(negligible[span].all() and curved[span].any() for span in spans)
        if emptied or not size[negligible].any():
            break
        zeroed = np.where(negligible, 0.0, solution.point)
        point = _solve_with_fixed(program, negligible, zeroed, job)
        if (clean := _move_if_as_good(program, solution, point)) is None:
            continue
        # That solve knew nothing of the tie cost, and may have left the cheapest vertex.
        if program.tie_cost is not None:
            return _move_to_vertex(program, clean, negligible, job)
        return clean
    return solution


def _zero_slack_duals(program: MatrixProgram, solution: Solution) -> Solution:
    """Set to 0 the duals of rows that have slack, as complementary slackness asks."""
    if solution.duals is None or solution.point is None:
        return solution
    activity = program.matrix @ solution.point
    slack = np.minimum(activity - program.row_lower, program.row_upper - activity)
    idle = slack > _SLACK * np.maximum(program.row_size, abs(activity))
    return replace(solution, duals=np.where(idle, 0.0, solution.duals))


def purify(program: MatrixProgram, solution: Solution, job: Job) -> Solution:
    """Solve again with negligible values held at 0, for cones that allow no crossover."""
    assert solution.point is not None
    if any(map(is_steep_at_zero, program.cones)):
        return solution  # a power or a logarithm is infinitely steep at 0
    size = abs(solution.point)
    tried = np.zeros(len(size), bool)
    for share in _INTERIOR_SHARES:
        negligible = _negligible_variables(program, size, share)
        if not size[negligible].any() or np.array_equal(negligible, tried):
            break
        tried = negligible
        lower, upper = (np.where(negligible, 0, bound) for bound in (program.lower, program.upper))
        clean = solve_scaled(replace(program, lower=lower, upper=upper), job)
        if is_feasible(clean) and not is_improved_by(program, clean, objective_of(solution)):
            return replace(solution, point=clean.point, check=clean.check)
    return solution


def _negligible_variables(program: MatrixProgram, size: Array, share: float) -> Mask:
    """The variables that may be 0, with a `size` under this `share` of their block's total."""
    totals = [np.full(block.size, size[block.span].sum()) for block in program.variables]
    may_vanish = (program.lower <= 0) & (program.upper >= 0) & np.isfinite(program.lower)
    threshold = share * np.maximum(np.concatenate(totals), program.unit)
    return np.asarray(may_vanish & (size < threshold))
