"""PIQP, a proximal interior-point method for sparse linear and quadratic programs.

Schwan, Jiang, Kuhn and Jones (2023), "PIQP: A proximal interior-point quadratic programming
solver", IEEE Conference on Decision and Control.

PIQP has no time limit, and holds Python's lock until it returns, so that not even another thread
sees Ctrl-C. All but the smallest programs therefore go to a child process, which can be ended.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import piqp
from scipy import sparse

from pensopt.core.checks import Array, Mask, choice
from pensopt.core.errors import InputError, join_names, show
from pensopt.core.interrupts import is_interrupted
from pensopt.core.result import Status
from pensopt.programs.base import Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.base import Adapter, Options
from pensopt.solvers.child import preload
from pensopt.solvers.duplicate_rows import DistinctRows
from pensopt.solvers.effort import sum_figures
from pensopt.solvers.hard_time_limit import ChildCall, within_deadline
from pensopt.solvers.matrix.scaled_solve import RESOLUTION, duals_prove_optimality
from pensopt.solvers.matrix.working_set.restricted import row_misses
from pensopt.solvers.piqp_worker import Outcome, run_piqp
from pensopt.solvers.stretching import stretch


class _Attempt(NamedTuple):
    """The settings in which one run differs from another."""

    total_cost: float  # what the costs' sizes are scaled to sum to
    step_fraction: float  # how far towards a bound a step goes
    regularization: Mapping[str, float]  # PIQP's settings for it


# A tree's duals are sums of the costs below a node, and PIQP's regularization is absolute. With
# costs that sum to far more it is slow, and with far less it stalls or claims infeasibility.
_USUAL = _Attempt(1e3, 0.99, {})
# The proximal term holds back a variable whose cost is below the regularization, as in a scenario
# that weighs next to nothing. With almost none, PIQP needs smaller duals and shorter steps.
_UNDAMPED = _Attempt(10, 0.9, {"reg_lower_limit": 1e-18, "reg_finetune_lower_limit": 1e-18})
# Relative, or absolute in the objective as it is given. The finer one tells more small values from
# zero, and is for small programs, where a stall costs nothing.
_GAP, _FINE_GAP = 1e-10, 1e-12
_SMALL = 5000  # nonzeros and variables together, which take it a few milliseconds
# PIQP's ordering sums the indices of a row's or column's entries in 32 bits, and never returns if
# that overflows, as it does with 1,000 branches in a tree of 100,000 scenarios. This has a margin.
_LARGEST_INDEX_SUM = 2**30
_STATUSES: dict[str, tuple[Status, str]] = {
    "PIQP_SOLVED": ("optimal", "solved"),
    "PIQP_MAX_ITER_REACHED": ("feasible", "iteration limit reached"),
    "PIQP_PRIMAL_INFEASIBLE": ("infeasible", "primal infeasible"),
    "PIQP_DUAL_INFEASIBLE": ("unbounded", "dual infeasible"),
    "PIQP_NUMERICS": ("no-solution", "numerical trouble"),
}


class Piqp(Adapter):
    """Hands a program's matrices straight to PIQP."""

    def prepare(self, program: MatrixProgram, options: Options) -> None:
        prepare_child(program)

    def solve(self, program: MatrixProgram, options: Options) -> Solution:
        return solve_by_piqp(program, options)


def prepare_child(program: MatrixProgram) -> None:
    """Start the child process, if this `program` will need it."""
    if not _is_small(program):
        preload(run_piqp.__module__)


def solve_by_piqp(program: MatrixProgram, options: Options) -> Solution:
    """PIQP's claim about a `program` that minimizes. It has no point if it had to be stopped."""
    _check_options(options.solver_options)
    rows, deadline = DistinctRows(program), options.deadline()

    def claim_of(attempt: _Attempt) -> Solution:
        def search(call: ChildCall) -> Solution:
            return _run(call, program, rows, attempt, options)

        if _is_small(program):
            return search(lambda function, *arguments: function(None, *arguments))
        return within_deadline(search, deadline, grace=0.0)

    first = claim_of(_USUAL)
    if _is_proved(program, first):
        return replace(first, status="optimal")
    was_stopped = is_interrupted() or "iterations" not in first.statistics
    if was_stopped or "max_iter" in options.solver_options:
        return first
    second = claim_of(_UNDAMPED)
    best = second if first.point is None and second.point is not None else first
    if _is_proved(program, second):
        best = replace(second, status="optimal")
    return replace(best, statistics=sum_figures(first.statistics, second.statistics))


def _is_small(program: MatrixProgram) -> bool:
    curvature = 0 if program.quadratic is None else program.quadratic.nnz
    return bool(program.matrix.nnz + curvature + len(program.cost) <= _SMALL)


def _is_proved(program: MatrixProgram, claim: Solution) -> bool:
    """Whether the claim is an optimum by the KKT conditions, whatever PIQP made of it."""
    if claim.point is None or claim.duals is None or not np.isfinite(claim.point).all():
        return False
    point = np.clip(claim.point, program.lower, program.upper)
    is_feasible = claim.status == "optimal" or np.all(row_misses(program, point) <= RESOLUTION)
    return bool(is_feasible) and duals_prove_optimality(program, point, claim.duals)


def _check_options(solver_options: Mapping[str, Any]) -> None:
    trial = piqp.SparseSolver().settings
    known = ["backend", *(name for name in dir(trial) if not name.startswith("_"))]
    for name, value in solver_options.items():
        choice("solver option", name, known)
        if name == "backend":
            choice("backend", value, ["sparse", "dense"])
            continue
        try:
            setattr(trial, name, value)
        except TypeError:
            raise InputError(
                f"PIQP's option {name} cannot be {show(value)}. "
                f"Give a value like its default, {getattr(trial, name)}."
            ) from None


def _run(
    call: ChildCall, program: MatrixProgram, rows: DistinctRows, attempt: _Attempt, options: Options
) -> Solution:
    """Make one `attempt` at the `program` with its distinct `rows`, by way of `call`."""
    total_cost = float(abs(program.cost).sum())
    if program.quadratic is not None:
        total_cost += abs(program.quadratic.diagonal()).sum()
    factor = attempt.total_cost / total_cost if total_cost else 1.0
    problem, equal, unequal = _state_problem(program, rows, factor)
    gap = _FINE_GAP if _is_small(program) else _GAP
    settings = {
        "eps_duality_gap_abs": gap * factor,
        "eps_duality_gap_rel": gap,
        "tau": attempt.step_fraction,
        "verbose": options.log,
        **attempt.regularization,
        **options.solver_options,
    }
    is_dense = settings.pop("backend", "sparse") == "dense"
    outcome: Outcome = call(run_piqp, problem, settings, is_dense)
    if outcome.status == "PIQP_INVALID_SETTINGS":
        raise InputError(
            "PIQP finds one of these options out of its range: "
            f"{join_names(options.solver_options)}. Correct or remove it."
        )
    status, message = _STATUSES.get(outcome.status, ("error", outcome.status))
    figures = {"iterations": outcome.iterations, "solver_seconds": outcome.seconds}
    if status not in ("optimal", "feasible"):
        return Solution(status, message=message, statistics=figures)
    duals = np.zeros(len(equal))
    duals[equal], duals[unequal] = outcome.equality_duals, outcome.inequality_duals
    duals = rows.program_duals(duals[: len(rows.lower)] / factor)
    return Solution(status, outcome.point[: len(program.cost)], message, duals, statistics=figures)


def _state_problem(
    program: MatrixProgram, rows: DistinctRows, factor: float
) -> tuple[dict[str, Any], Mask, Mask]:
    """The arguments of PIQP's `setup`, with the objective times `factor`, and the rows of A and G.

    Long rows and columns are stretched, so there may be further ones after the program's own.
    """
    matrix = stretch(rows.matrix, _LARGEST_INDEX_SUM // sum(rows.matrix.shape))
    height, width = matrix.shape
    lower, upper = _pad(rows.lower, height, 0), _pad(rows.upper, height, 0)
    equal = lower == upper
    unequal = ~equal & (np.isfinite(lower) | np.isfinite(upper))
    hessian = sparse.csc_matrix((0, 0) if program.quadratic is None else factor * program.quadratic)
    hessian.resize(width, width)
    problem = {
        "P": hessian,
        "c": _pad(factor * program.cost, width, 0),
        "A": sparse.csc_matrix(matrix[equal]),
        "b": lower[equal],
        "G": sparse.csc_matrix(matrix[unequal]),
        "h_l": lower[unequal],
        "h_u": upper[unequal],
        "x_l": _pad(program.lower, width, -np.inf),
        "x_u": _pad(program.upper, width, np.inf),
    }
    return problem, equal, unequal


def _pad(values: Array, length: int, filler: float) -> Array:
    return np.append(values, np.full(length - len(values), filler))
