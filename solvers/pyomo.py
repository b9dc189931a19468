"""Any linear solver that Pyomo finds."""

from collections.abc import Set
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.log import LoggingIntercept

from pensopt.core.result import Status
from pensopt.models.programs.as_pyomo import to_pyomo
from pensopt.models.programs.base import Form, Solution
from pensopt.models.programs.linear import LinearProgram
from pensopt.solvers.base import UNDECIDED, Adapter, Options
from pensopt.solvers.highs import highs_settings
from pensopt.solvers.scip import scip_settings

_PLUGINS = {"scip": "scip_direct"}  # the one that needs only the wheel
_GAP_OPTIONS = {"glpk": "mipgap", "cbc": "ratioGap", "gurobi": "MIPGap", "cplex": "mipgap"}
_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "globallyOptimal": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "error": "error",
    "solverFailure": "error",
    "internalSolverError": "error",
}


def discover(name: str) -> "Pyomo | None":
    backend = name.partition(":")[2]
    with LoggingIntercept():  # Pyomo logs a page about a solver that it cannot find
        if not pyo.SolverFactory(backend).available(exception_flag=False):
            return None
    return Pyomo(name, {"lp"} if "ipopt" in backend else {"lp", "milp"})


class Pyomo(Adapter):
    def __init__(self, name: str, takes: Set[Form]) -> None:
        super().__init__(name, takes)
        self._backend = name.partition(":")[2]

    def solve(self, program: LinearProgram, options: Options) -> Solution:
        with PauseGC():  # it would walk the model's many terms again and again as they are made
            return self._solve(program, options)

    def _solve(self, program: LinearProgram, options: Options) -> Solution:
        built = to_pyomo(program)
        model = built.model
        wants_duals = program.form == "lp" and "scip" not in self._backend  # or it raises
        if wants_duals:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        solver = pyo.SolverFactory(_PLUGINS.get(self._backend, self._backend))
        # Left to load by itself, Pyomo raises when infeasible and loads a point when unbounded.
        with LoggingIntercept():
            results = solver.solve(
                model,
                load_solutions=False,
                timelimit=options.time_limit,
                options=self._settings(options),
            )
            message = str(results.solver.termination_condition)
            if message.endswith("Interrupt"):  # the solver took Ctrl-C for itself
                raise KeyboardInterrupt
            if message == "infeasibleOrUnbounded":
                return Solution("infeasible", message=message, details=UNDECIDED)
            status = _STATUSES.get(message, "feasible")
            if status not in ("optimal", "feasible") or not len(results.solution):
                return Solution(status, message=message)
            model.solutions.load_from(results)
        point = np.array([column.value for column in built.columns], dtype=float)
        unused = np.array([column.value is None for column in built.columns])
        point[unused] = np.clip(0, program.lower, program.upper)[unused]
        duals = np.array([model.dual.get(row, 0.0) for row in built.rows]) if wants_duals else None
        return Solution(status, point, message, duals)

    def _settings(self, options: Options) -> dict[str, Any]:
        if "highs" in self._backend:
            return highs_settings(options)
        if "scip" in self._backend:
            return scip_settings(options)
        gap = {key: options.gap for name, key in _GAP_OPTIONS.items() if name in self._backend}
        return gap | dict(options.solver_options)
