"""A solve in scaled units, whose point is then unscaled and polished, and whose duals are tested.

By weak duality, duals that are feasible and leave no duality gap prove a point optimal. These are
the KKT conditions, and here they are tested outside the solver.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.result import ANSWERED
from pensopt.core.user_code import is_built_in
from pensopt.programs.base import TOLERANCE, Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.job import Job
from pensopt.solvers.matrix.polish import polish
from pensopt.solvers.matrix.working_set.strategy import solve_by_working_set
from pensopt.solvers.option_units import scale_amounts
from pensopt.solvers.scaling import Scaling
from pensopt.solvers.solutions import (
    is_feasible,
    is_infeasible,
    overrule,
    without_point,
    without_proof,
)

# The stages after some stage of the pipeline, which that stage is handed.
Solve: TypeAlias = Callable[[MatrixProgram, Job], Solution]

RESOLUTION = 1e-8  # of the scaled objective
_SOLVERS_INFINITY = 1e20


def solve_scaled(program: MatrixProgram, job: Job, gap: float | None = None) -> Solution:
    """Solve in scaled units, and return the claim in the user's. Its `check` may have failed.

    An LP or QP keeps its duals only if they prove the point optimal.
    """
    scaling = Scaling(program)
    if (claim := solve_by_working_set(scaling.program, job)) is not None:
        solution = _unscale(program, scaling, claim, job)
        if is_infeasible(solution) or (is_feasible(solution) and solution.duals is not None):
            return solution
        if is_feasible(solution) and job.is_over:
            return without_proof(solution)
    options = job.options if gap is None else replace(job.options, gap=gap)
    if options.solver_options and is_built_in(job.solver):
        options = replace(options, solver_options=scale_amounts(options.solver_options, scaling))
    return _unscale(program, scaling, job.claim(scaling.program, options), job)


def _unscale(program: MatrixProgram, scaling: Scaling, claim: Solution, job: Job) -> Solution:
    """Restate a claim in the user's units, with its point polished and checked."""
    scaled, claim = scaling.program, scaling.objectives(claim)
    if claim.status not in ANSWERED:
        return without_point(claim)
    if claim.point is None or not np.all(np.abs(claim.point) < _SOLVERS_INFINITY):
        return without_point(claim)
    if np.shape(claim.point) != scaled.cost.shape:
        return overrule(claim, "error", f"{job.solver.name} gave a point of the wrong size")

    duals = claim.duals if claim.status == "optimal" and not program.integer.any() else None
    testable = None if program.cones else duals  # the cones' own duals are not read
    reduced_cost = 0.0 if testable is None else abs(scaled.reduced_costs(testable, claim.point))
    raw_point, precision = scaling.point(claim.point), RESOLUTION * abs(scaling.objective)
    point = polish(program, raw_point, reduced_cost, precision)
    rejected = testable is not None and not duals_prove_optimality(
        scaled, point / scaling.columns, testable
    )
    return replace(
        claim,
        point=point,
        duals=None if duals is None or rejected else scaling.duals(duals),
        check=program.check(point),
        precision=precision,
        duals_rejected=rejected,
        raw_point=raw_point,
    )


def duals_prove_optimality(program: MatrixProgram, point: Array, duals: Array) -> bool:
    """Whether the duals of a scaled LP or QP are feasible, and leave no duality gap at `point`."""
    if program.quadratic is not None:
        program = _tangent_lp(program, point, duals)
    # However small a cost is, it matters if nothing offsets it and its variable can run for ever.
    reduced_cost = program.reduced_costs(duals)
    can_run = np.isinf(np.where(reduced_cost > 0, program.lower, program.upper))
    not_offset = abs(reduced_cost - program.cost) < 1e-3 * abs(reduced_cost)
    if np.any(can_run & (program.cost != 0) & not_offset):
        return False
    gap = 0.0
    for price, value, lower, upper in (
        (duals, program.matrix @ point, program.row_lower, program.row_upper),
        (reduced_cost, point, program.lower, program.upper),
    ):
        distance = abs(np.where(price > 0, value - lower, upper - value))
        unbounded = np.isinf(distance)
        if np.any(abs(price[unbounded]) > TOLERANCE * max(1, abs(duals).max(initial=0))):
            return False
        gap += abs(price[~unbounded]) @ distance[~unbounded]
    return bool(gap <= TOLERANCE * float(abs(program.cost) @ abs(point)) + RESOLUTION)


def _tangent_lp(program: MatrixProgram, point: Array, duals: Array) -> MatrixProgram:
    """A convex QP linearized at `point`. It lies above this LP, so the LP's proof is its own."""
    assert program.quadratic is not None
    slope, reduced_cost = program.gradient(point), program.reduced_costs(duals, point)
    terms = abs(program.cost) + abs(program.quadratic) @ abs(point)
    terms += abs(duals) @ abs(program.matrix)
    curvature = program.quadratic.diagonal()
    # Along a curved variable, a small reduced cost loses only its square.
    noise = np.where(curvature > 0, TOLERANCE * (terms + curvature), 0.0)
    return replace(program, cost=slope - np.clip(reduced_cost, -noise, noise), quadratic=None)
