"""Any solver that cvxpy finds."""

import time
import warnings
from collections.abc import Set
from contextlib import suppress
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers import defines

from pensopt.core.checks import choice
from pensopt.core.deadlines import time_limit_until
from pensopt.core.errors import InputError
from pensopt.core.interrupts import is_interrupted
from pensopt.core.result import Status
from pensopt.programs.base import Form, Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.to_cvxpy import CvxpyModel, to_cvxpy
from pensopt.solvers.base import Adapter, Options
from pensopt.solvers.cvxpy_backends import Run, run
from pensopt.solvers.effort import Figures, sum_figures
from pensopt.solvers.highs import highs_settings, prepare_child
from pensopt.solvers.scip import scip_settings
from pensopt.solvers.solutions import with_objectives
from pensopt.solvers.threads import one_at_a_time

_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "optimal_inaccurate": "feasible",
    "user_limit": "feasible",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
}
# The solvers' defaults are too loose for points that are checked to 1e-6.
_ACCURACY: dict[str, dict[str, Any]] = {
    "CLARABEL": {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10},
    "SCS": {"eps_abs": 1e-9, "eps_rel": 1e-9},
    "OSQP": {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 200_000},
}
# With thousands of power cones, Clarabel's long steps stall. These are tolerances and step lengths.
_CONIC_ATTEMPTS = ((1e-9, 0.85), (1e-7, 0.6))
_TIME_OPTIONS = {
    "CLARABEL": "time_limit",
    "OSQP": "time_limit",
    "SCS": "time_limit_secs",
    "GUROBI": "TimeLimit",
}
_SCIPY_OPTIONS = (
    "method",
    "disp",
    "presolve",
    "time_limit",
    "maxiter",
    "node_limit",
    "mip_rel_gap",
    "mip_max_nodes",
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "ipm_optimality_tolerance",
    "simplex_dual_edge_weight_strategy",
)


def discover(name: str) -> "Cvxpy | None":
    """An adapter for `cvxpy:NAME`, with the forms that cvxpy says it takes, or None."""
    backend = name.partition(":")[2].upper()
    if backend not in cp.installed_solvers() or name != name.lower():
        return None
    conic = defines.SOLVER_MAP_CONIC.get(backend)
    takes: set[Form] = {"lp"}
    if backend in defines.INSTALLED_MI_SOLVERS:
        takes.add("milp")
    if conic and cp.PowCone3D in conic.SUPPORTED_CONSTRAINTS:
        takes.add("conic")
    second_order = conic is not None and cp.SOC in conic.SUPPORTED_CONSTRAINTS
    if backend in defines.SOLVER_MAP_QP or second_order:
        takes.add("qp")
    if "milp" in takes and cp.SOC in getattr(conic, "MI_SUPPORTED_CONSTRAINTS", ()):
        takes.add("misocp")
    if "milp" in takes and cp.ExpCone in getattr(conic, "MI_SUPPORTED_CONSTRAINTS", ()):
        takes.add("miconic")
    return Cvxpy(name, takes)


@cache
def _warm_up(backend: str) -> None:
    """Solve a trifle, as cvxpy's first solve imports every solver, which must not be timed."""
    with suppress(cp.SolverError), one_at_a_time():
        cp.Problem(cp.Minimize(cp.Variable(nonneg=True))).solve(solver=backend)


class Cvxpy(Adapter):
    """States a program in cvxpy, and solves it by the back end in the solver's name."""

    shares_process = False  # warning filters and the solvers' signal handlers are process-wide

    def __init__(self, name: str, takes: Set[Form]) -> None:
        super().__init__(name, takes)
        self._backend = name.partition(":")[2].upper()
        _warm_up(self._backend)

    def prepare(self, program: Any, options: Options) -> None:
        if self._backend == "HIGHS":
            prepare_child(program, options)
        elif self._backend == "PIQP":
            from pensopt.solvers import piqp

            piqp.prepare_child(program)

    def solve(self, program: MatrixProgram, options: Options) -> Solution:
        empty = np.diff(program.matrix.indptr) == 0  # cvxpy's route to SCIP fails on these
        if np.any(empty & ((program.row_lower > 0) | (program.row_upper < 0))):
            return Solution("infeasible", message="a row with no variables cannot hold")
        lower = np.where(empty, -np.inf, program.row_lower)
        upper = np.where(empty, np.inf, program.row_upper)
        model = to_cvxpy(replace(program, row_lower=lower, row_upper=upper))
        settings, deadline = self._settings(program, options), options.deadline()
        if not (self._backend == "CLARABEL" and program.cones):
            return self._attempt(model, program, options, settings)
        figures: Figures = {}
        for tolerance, step in _CONIC_ATTEMPTS:
            accuracy = dict.fromkeys(_ACCURACY["CLARABEL"], tolerance) | {"max_step_fraction": step}
            accuracy["time_limit"] = time_limit_until(deadline, least=1e-9) or np.inf
            claim = self._attempt(
                model, program, options, settings | accuracy | dict(options.solver_options)
            )
            figures = sum_figures(figures, claim.statistics)
            is_final = claim.status in ("optimal", "infeasible", "unbounded")
            if is_final or is_interrupted() or time.monotonic() > deadline:
                break
        return replace(claim, statistics=figures)

    def _attempt(
        self, model: CvxpyModel, program: MatrixProgram, options: Options, settings: dict[str, Any]
    ) -> Solution:
        problem = model.problem
        try:
            with warnings.catch_warnings(action="ignore"):  # the status says it all
                data, chain, inverse = problem.get_problem_data(
                    self._backend, ignore_dpp=bool(problem.parameters()), solver_opts=settings
                )
                outcome = run(self._backend, problem, data, chain, settings, options, program.start)
                inverted = None if outcome.answer is None else chain.invert(outcome.answer, inverse)
        except (cp.SolverError, TypeError, ValueError) as error:
            failed = isinstance(error, cp.SolverError)
            if any(not failed or name in str(error) for name in options.solver_options):
                raise InputError(f"{self.name} refused solver_options: {error}") from None
            return Solution(
                "no-solution" if failed and options.time_limit else "error", message=str(error)
            )
        figures = dict(outcome.figures)
        if inverted is not None and figures.get("iterations") is None:
            figures["iterations"] = _told_iterations(inverted)
        claim = replace(
            _to_claim(model, program, outcome, inverted),
            bound=figures.pop("bound", None),
            statistics=figures,
            trace=outcome.trace,
        )
        sign = -1 if program.maximize else 1
        return with_objectives(claim, lambda compiled: sign * compiled + program.constant)

    def _settings(self, program: MatrixProgram, options: Options) -> dict[str, Any]:
        limit = options.time_limit
        if self._backend == "HIGHS":
            # As on the direct route: a linear program's presolve costs more than it saves.
            return ({"presolve": "off"} if program.form == "lp" else {}) | highs_settings(options)
        if self._backend == "SCIP":
            return {"scip_params": scip_settings(options)}
        if self._backend == "PIQP":
            return {}  # it reads the options as on the direct route
        if self._backend == "SCIPY":
            for name in options.solver_options:  # SciPy only warns of one that it does not know
                choice("solver option", name, _SCIPY_OPTIONS)
            common = {"mip_rel_gap": options.gap} if program.form == "milp" else {}
            common |= {"time_limit": limit} if limit else {}
            common |= {"disp": True} if options.log else {}
            return {"scipy_options": common | dict(options.solver_options)}
        settings = dict(_ACCURACY.get(self._backend, {}))
        if limit is not None:
            if self._backend not in _TIME_OPTIONS:
                raise InputError(f"give {self.name} its own time limit, in solver_options.")
            settings[_TIME_OPTIONS[self._backend]] = float(limit)
        return settings | dict(options.solver_options)


def _to_claim(model: CvxpyModel, program: MatrixProgram, outcome: Run, inverted: Any) -> Solution:
    """The status, point and duals of a run, whose answer cvxpy has `inverted` if it had one."""
    reported = "" if inverted is None else inverted.status
    message = outcome.message or reported
    if outcome.maybe_unbounded or reported == "infeasible_or_unbounded":
        return Solution("infeasible", message=message, maybe_unbounded=True)
    status = outcome.status or _STATUSES.get(reported, "no-solution")
    if inverted is None or status not in ("optimal", "feasible"):
        return Solution(status, message=message)
    point = [np.ravel(inverted.primal_vars[variable.id]) for variable in model.variables.values()]
    duals = None
    if all(side.constraint.id in (inverted.dual_vars or {}) for side in model.sides):
        duals = np.zeros(len(program.row_lower))
        for side in model.sides:
            duals[side.rows] += side.sign * np.ravel(inverted.dual_vars[side.constraint.id])
    return Solution(status, np.concatenate(point), message, duals)


def _told_iterations(inverted: Any) -> int | None:
    """The count that cvxpy has read from a back end, some of which give -1 for none."""
    count = inverted.attr.get(cp.settings.NUM_ITERS)
    return int(float(count)) if isinstance(count, Real) and 0 <= float(count) < np.inf else None
