"""SciPy's SLSQP."""

import warnings
from typing import Any

from scipy.optimize import Bounds, OptimizeWarning, minimize

from pensopt.core.errors import InputError
from pensopt.solvers.base import Options
from pensopt.solvers.nonlinear.lifted import Lifted
from pensopt.solvers.nonlinear.local import GradientSolver


class Slsqp(GradientSolver):
    def minimize(self, lifted: Lifted, options: Options) -> str:
        def constraint(kind: str, rows: slice) -> dict[str, Any]:
            return {  # SciPy's inequalities are ≥ 0
                "type": kind,
                "fun": lambda v: -lifted.constraints(v)[rows],
                "jac": lambda v: -lifted.jacobian(v)[rows],
            }

        kinds = {"ineq": lifted.sides.inequalities, "eq": lifted.sides.equalities}
        with warnings.catch_warnings(action="ignore"):  # of steps outside the bounds, which we clip
            warnings.simplefilter("error", OptimizeWarning)
            try:
                outcome = minimize(
                    lifted.objective,
                    lifted.start,
                    jac=lifted.gradient,
                    method="SLSQP",
                    bounds=Bounds(lifted.lower, lifted.upper),
                    constraints=[constraint(k, r) for k, r in kinds.items() if r.stop > r.start],
                    options={"maxiter": 500, "ftol": 1e-6} | dict(options.solver_options),
                )
            except OptimizeWarning as warning:
                raise InputError(f"{self.name} refused solver_options: {warning}") from None
        return str(outcome.message)
