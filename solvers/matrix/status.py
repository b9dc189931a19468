"""Confirming a solver's status: each claim is borne out by other evidence, or else overruled.

Infeasibility is confirmed by an IIS, unboundedness by an improving ray from a feasible point, and
an optimum that no duals prove by a second solver. Cones are beyond HiGHS, so claims about them are
tested by further conic solves.
"""

from dataclasses import replace

import numpy as np

from pensopt.core.errors import warn
from pensopt.programs.base import DUALS_LEFT_OUT, Solution
from pensopt.programs.cone_traits import epigraph_variables, restricting_cones
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.base import Options
from pensopt.solvers.job import Job
from pensopt.solvers.matrix.iis import with_iis
from pensopt.solvers.matrix.iis_conic import diagnose_norm_limits
from pensopt.solvers.matrix.large_bounds import solve_with_lazy_bounds
from pensopt.solvers.matrix.phase_one import PhaseOne
from pensopt.solvers.matrix.reference_solver import ReferenceSolver
from pensopt.solvers.matrix.scaled_solve import solve_scaled
from pensopt.solvers.registry import find_solver
from pensopt.solvers.solutions import (
    is_feasible,
    is_improved_by,
    is_optimal,
    may_be_unbounded,
    objective_of,
    overrule,
    recheck,
    without_proof,
)
from pensopt.solvers.threads import one_at_a_time

_NEAR_BOX, _FAR_BOX = 1e2, 1e4  # times each variable's unit
_SMALL_QP = 1000  # variables, beyond which the dense algebra of HiGHS is slow


def diagnose_failure(
    program: MatrixProgram, claim: Solution, job: Job, reference: ReferenceSolver
) -> Solution:
    """Find the true status of a program in which the solver found no feasible point."""
    claims_proof = claim.status in ("infeasible", "unbounded")
    if job.is_over and not claims_proof:
        return claim
    message = claim.message or claim.status
    phase_one = PhaseOne(program)
    has_point = reference.has_feasible_point(program, phase_one)
    if has_point is False:
        if claim.status != "infeasible":
            message += "; highs proves it infeasible"
        return with_iis(program, overrule(claim, "infeasible", message), job, phase_one)
    if program.cones:
        if (verdict := diagnose_norm_limits(program, claim, job)) is not None:
            return verdict
        return _diagnose_cones(program, claim, job) if claims_proof else claim
    if has_point is None:
        return _as_unconfirmed(claim, message) if claims_proof else claim
    if (runaway := _runaway_variables(program, reference)) is not None:
        return _as_unbounded(claim, message, runaway)

    retry = _retry_in_larger_units(program, job, reference)
    if retry is not None and is_feasible(retry):
        return retry
    if not claims_proof:
        return claim
    fault = "the constraints can be met" if claim.status == "infeasible" else "there is an optimum"
    return overrule(claim, "error", f"{message}, but {fault}. Try another solver")


def _as_unconfirmed(claim: Solution, message: str) -> Solution:
    return overrule(claim, "no-solution", f"{message}, which could not be confirmed")


def _as_unbounded(claim: Solution, message: str, runaway: tuple[str, ...]) -> Solution:
    return replace(overrule(claim, "unbounded", message), runaway=runaway)


def _runaway_variables(
    program: MatrixProgram, reference: ReferenceSolver
) -> tuple[str, ...] | None:
    """The variables along an improving ray of a feasible program, or None if it has no such ray.

    A ray proves nothing if it needs a switch that must stay off.
    """
    ray = reference.improving_ray(program)
    if ray is None or (program.switches and is_feasible(reference.linear_optimum(program))):
        return None
    return tuple(program.variable_names[column] for column in np.flatnonzero(abs(ray) > 1e-6))


def _retry_in_larger_units(
    program: MatrixProgram, job: Job, reference: ReferenceSolver
) -> Solution | None:
    """Give the solver a second try, in units that fit an optimum far from the usual sizes."""
    optimum = reference.linear_optimum(program).point if program.is_linear else None
    if optimum is None:
        return None
    growth = max(float(np.max(abs(optimum) / program.unit)), 8.0)
    return recheck(program, solve_with_lazy_bounds(program.in_larger_units(growth), job, reference))


def _diagnose_cones(program: MatrixProgram, claim: Solution, job: Job) -> Solution:
    """Test a claim of infeasible or unbounded, in a conic program whose rows alone can be met."""
    cones = restricting_cones(program.cones)
    feasibility = replace(program.linear_part(), cost=np.zeros_like(program.cost), constant=0.0)
    if solve_scaled(replace(feasibility, cones=cones), job).status == "infeasible":
        warn("The conflict involves a nonlinear constraint, so it may list more than is needed.")
        names = (*(block.name for block in program.rows), *(cone.name for cone in cones))
        verdict = overrule(claim, "infeasible", claim.message)
        return replace(verdict, conflict=names, conflict_unconfirmed=True)
    near, far = (solve_scaled(_within_box(program, size), job) for size in (_NEAR_BOX, _FAR_BOX))
    if not is_feasible(near):
        return _as_unconfirmed(claim, claim.message)
    improves = is_feasible(far) and is_improved_by(program, near, objective_of(far))
    if may_be_unbounded(claim) and improves:
        assert far.point is not None
        outside = np.flatnonzero(abs(far.point) > _NEAR_BOX * program.unit)
        levels = epigraph_variables(program.cones)
        names = tuple(program.variable_names[column] for column in outside)
        runaway = tuple(name for name in names if name not in levels)
        return _as_unbounded(claim, claim.message, runaway)
    warn(f"{job.solver.name} said {claim.message}, which is not borne out. Try another solver.")
    return replace(without_proof(near), duals=None)


def _within_box(program: MatrixProgram, size: float) -> MatrixProgram:
    """The program with each infinite bound at `size` times its variable's unit."""
    lower = np.where(np.isinf(program.lower), -size * program.unit, program.lower)
    upper = np.where(np.isinf(program.upper), size * program.unit, program.upper)
    for level in epigraph_variables(program.cones):  # it follows the others, however fast
        program.split(lower)[level][:] = program.split(program.lower)[level]
        program.split(upper)[level][:] = program.split(program.upper)[level]
    return replace(program, lower=np.minimum(lower, upper), upper=np.maximum(lower, upper))


def confirm_optimum(
    program: MatrixProgram, solution: Solution, job: Job, reference: ReferenceSolver
) -> Solution:
    """Get a second opinion on the optimum of an LP or QP that has no duals to prove it."""
    confirm = _confirm_lp if program.quadratic is None else _confirm_qp
    return confirm(program, solution, job, reference)


def _confirm_lp(
    program: MatrixProgram, solution: Solution, job: Job, reference: ReferenceSolver
) -> Solution:
    second = reference.linear_optimum(program)
    if is_feasible(second) and is_improved_by(program, solution, objective_of(second)):
        return _withdraw_proof(solution, job, _better_elsewhere("highs", second))
    if second.status == "optimal" and second.duals is not None:
        if solution.duals_rejected:
            warn(f"The duals from {job.solver.name} {DUALS_LEFT_OUT}")
        return solution
    if (runaway := _runaway_variables(program, reference)) is not None:
        return _as_unbounded(solution, solution.message, runaway)
    return _withdraw_proof(solution, job)


def _confirm_qp(
    program: MatrixProgram, solution: Solution, job: Job, reference: ReferenceSolver
) -> Solution:
    """Confirm by another kind of method than the chosen solver's."""
    if (runaway := _runaway_variables(program, reference)) is not None:
        return _as_unbounded(solution, solution.message, runaway)
    name = "cvxpy:clarabel"
    if job.solver.name == name:
        name = "highs" if len(program.cost) <= _SMALL_QP else "cvxpy:scs"
    options = Options(time_limit=job.options.time_limit)
    second_job = Job(find_solver(name, ()), options, job.recorder, is_reference=True)
    with one_at_a_time():
        second = solve_with_lazy_bounds(program, second_job, reference)
    if is_feasible(second) and is_improved_by(program, solution, objective_of(second)):
        return _withdraw_proof(solution, job, _better_elsewhere(name, second))
    return solution if is_optimal(second) else _withdraw_proof(solution, job)


def _better_elsewhere(solver: str, solution: Solution) -> str:
    return f"{solver} reaches {objective_of(solution):,.9g}. Use that solver"


def _withdraw_proof(
    solution: Solution, job: Job, reason: str = "that could not be confirmed"
) -> Solution:
    warn(f"{job.solver.name} called its point optimal, but {reason}.")
    return without_proof(solution)
