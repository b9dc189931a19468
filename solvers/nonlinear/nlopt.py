"""NLopt's SLSQP."""

from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

import nlopt
import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import InputError
from pensopt.solvers.base import Options
from pensopt.solvers.nonlinear.lifted import Lifted
from pensopt.solvers.nonlinear.local import GradientSolver
from pensopt.solvers.nonlinear.nlopt_process import OUTCOMES, Task, Worker

_LARGE = 200  # variables: from here one step can take seconds in native code
_PATIENCE = 600.0


def configured(algorithm: int, size: int, settings: dict[str, Any]) -> Any:
    """`settings` are named after nlopt's setters."""
    optimizer = nlopt.opt(algorithm, size)
    for name, value in settings.items():
        try:
            getattr(optimizer, f"set_{name}")(value)
        except (AttributeError, TypeError, ValueError, nlopt.invalid_argument):
            raise InputError(f"nlopt has no option {name} = {value!r}. See its setters.") from None
    return optimizer


class Slsqp(GradientSolver):
    def minimize(self, lifted: Lifted, options: Options) -> str:
        settings = {"lower_bounds": lifted.lower, "upper_bounds": lifted.upper}
        stops = {"ftol_abs": 1e-7, "xtol_abs": 1e-9, "maxeval": 1000, **options.solver_options}
        optimizer = configured(nlopt.LD_SLSQP, len(lifted.start), settings | stops)
        if options.time_limit and len(lifted.start) > _LARGE:
            equalities = lifted.sides.equality_count
            task = Task(
                "LD_SLSQP", lifted.start, settings | stops, _PATIENCE, equalities, tolerance=1e-7
            )
            with closing(Worker(lifted.search.deadline)) as worker:
                return worker.minimize(task, lifted.stacked, lifted.stacked_slopes)[1]

        def objective(v: Array, gradient: Array) -> float:
            if gradient.size:
                gradient[:] = lifted.gradient(v)
            return lifted.objective(v)

        def constraints(rows: slice) -> Callable[[Array, Array, Array], None]:
            def fill(values: Array, v: Array, jacobian: Array) -> None:
                values[:] = lifted.constraints(v)[rows]
                if jacobian.size:
                    jacobian[:] = lifted.jacobian(v)[rows]

            return fill

        optimizer.set_min_objective(objective)
        for add, rows in (
            (optimizer.add_inequality_mconstraint, lifted.sides.inequalities),
            (optimizer.add_equality_mconstraint, lifted.sides.equalities),
        ):
            if rows.stop > rows.start:
                add(constraints(rows), np.full(rows.stop - rows.start, 1e-7))
        with suppress(nlopt.RoundoffLimited, nlopt.runtime_error):
            optimizer.optimize(lifted.start)
        return OUTCOMES[optimizer.last_optimize_result()]
