"""PIQP, a proximal interior-point method for sparse linear and quadratic programs.

Schwan, Jiang, Kuhn and Jones (2023), "PIQP: A proximal interior-point quadratic programming
solver", IEEE Conference on Decision and Control.

PIQP has no time limit, and holds Python's lock until it returns, so that not even another thread
sees Ctrl-C. All but the smallest programs therefore go to a child process, which can be ended.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import piqp
from scipy import sparse

from pensopt.core.checks import Mask, choice
from pensopt.core.errors import InputError, join_names, show
from pensopt.core.result import Status
from pensopt.programs.base import Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.base import Adapter, Options
from pensopt.solvers.child import preload
from pensopt.solvers.hard_time_limit import within_deadline
from pensopt.solvers.piqp_worker import Outcome, run_piqp

_STATUSES: dict[str, tuple[Status, str]] = {
    "PIQP_SOLVED": ("optimal", "solved"),
    "PIQP_MAX_ITER_REACHED": ("feasible", "iteration limit reached"),
    "PIQP_PRIMAL_INFEASIBLE": ("infeasible", "primal infeasible"),
    "PIQP_DUAL_INFEASIBLE": ("unbounded", "dual infeasible"),
    "PIQP_NUMERICS": ("no-solution", "numerical trouble"),
}
# Its own tolerances are too loose for duals that must prove the optimum.
_ACCURACY = {"eps_abs": 1e-9, "eps_rel": 1e-10, "eps_duality_gap_rel": 1e-10}
_ABSOLUTE_GAP = 1e-9  # of the objective as it is given
# A tree's duals are sums of the costs below a node. PIQP's regularization is absolute, so it stalls
# or claims infeasibility if they are far from 1. The costs are scaled to this sum, at any size.
_TOTAL_COST = 100.0
_SMALL = 5000  # nonzeros and variables together, which take it a few milliseconds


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
    factor = _objective_factor(program)
    settings = _ACCURACY | {"eps_duality_gap_abs": _ABSOLUTE_GAP * min(factor, 1)}
    settings |= {"verbose": options.log, **options.solver_options}
    backend = settings.pop("backend", "sparse")
    choice("backend", backend, ["sparse", "dense"])
    _check_settings(settings)
    equal = program.row_lower == program.row_upper
    unequal = ~equal & (np.isfinite(program.row_lower) | np.isfinite(program.row_upper))
    problem = _setup_arguments(program, factor, equal, unequal)

    def search(call: Callable[..., Outcome]) -> Solution:
        outcome = call(run_piqp, problem, settings, backend == "dense")
        if outcome.status == "PIQP_INVALID_SETTINGS":
            raise InputError(
                f"PIQP finds one of these options out of its range: "
                f"{join_names(options.solver_options)}. Correct or remove it."
            )
        status, message = _STATUSES.get(outcome.status, ("error", outcome.status))
        figures = {"iterations": outcome.iterations, "solver_seconds": outcome.seconds}
        if status not in ("optimal", "feasible"):
            return Solution(status, message=message, statistics=figures)
        duals = np.zeros(len(equal))
        duals[equal], duals[unequal] = outcome.equality_duals, outcome.inequality_duals
        return Solution(status, outcome.point, message, duals / factor, statistics=figures)

    if _is_small(program):
        return search(lambda function, *arguments: function(None, *arguments))
    return within_deadline(search, options.deadline(), grace=0.0)


def _is_small(program: MatrixProgram) -> bool:
    curvature = 0 if program.quadratic is None else program.quadratic.nnz
    return bool(program.matrix.nnz + curvature + len(program.cost) <= _SMALL)


def _objective_factor(program: MatrixProgram) -> float:
    total = abs(program.cost).sum()
    if program.quadratic is not None:
        total += abs(program.quadratic.diagonal()).sum()
    return float(_TOTAL_COST / total) if total else 1.0


def _check_settings(settings: dict[str, Any]) -> None:
    trial = piqp.SparseSolver().settings
    known = [name for name in dir(trial) if not name.startswith("_")]
    for name, value in settings.items():
        choice("solver option", name, known)
        try:
            setattr(trial, name, value)
        except TypeError:
            raise InputError(
                f"PIQP's option {name} cannot be {show(value)}. "
                f"Give a value like its default, {getattr(trial, name)}."
            ) from None


def _setup_arguments(
    program: MatrixProgram, factor: float, equal: Mask, unequal: Mask
) -> dict[str, Any]:
    """The program by PIQP's names, with its objective times `factor`, and without free rows."""
    width = len(program.cost)
    hessian = (width, width) if program.quadratic is None else factor * program.quadratic
    return {
        "P": sparse.csc_matrix(hessian),
        "c": factor * program.cost,
        "A": sparse.csc_matrix(program.matrix[equal]),
        "b": program.row_lower[equal],
        "G": sparse.csc_matrix(program.matrix[unequal]),
        "h_l": program.row_lower[unequal],
        "h_u": program.row_upper[unequal],
        "x_l": program.lower,
        "x_u": program.upper,
    }
