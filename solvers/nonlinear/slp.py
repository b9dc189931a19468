"""Sequential linear programming (SLP) in a trust region, on HiGHS.

A step minimizes the linear model, and is accepted if the ℓ₁ merit function falls by a fair share
of what was predicted. The penalty rises while the iterates converge outside the rows.

It takes hinges as they are, and each step starts from the last one's basis. That makes it the
fastest route where the optimum is pinned by constraints, and a slow one where curvature pins it.

In a flat, curved valley, a long step loses more by leaving the floor than it gains along it: the
Maratos effect. A second-order correction brings it back. For a program that `has_flat_valley`, that
is Newton's method, with the derivatives at the step's end, and no radius may lag far behind.
"""

import numpy as np

from pensopt.core.checks import Array, number, whole
from pensopt.solvers.base import Options
from pensopt.solvers.nonlinear.base import NonlinearSolver
from pensopt.solvers.nonlinear.evaluator import Evaluator
from pensopt.solvers.nonlinear.fitting import FittedProgram
from pensopt.solvers.nonlinear.linearized import LinearModel

_DEFAULTS = {"max_iterations": 1000, "tolerance": 1e-8}
# A Pyomo model's optimum is seldom a vertex, and the test of optimality then needs more digits.
_FITTED_DEFAULTS = _DEFAULTS | {"tolerance": 1e-11}
_MAX_PENALTY = 1e6
_ASTRAY = 1e3  # sizeable steps outside the rows
_VALLEY_CORRECTIONS = 2
_VALLEY_RADIUS = 0.1  # the least, as a share of the last step's longest move
_LOG_HEADER = "iteration         objective  violation     radius"
_LOG_LINE = "{:9d} {:17.9e} {:10.2e} {:10.2e}"


class Slp(NonlinearSolver):
    """The solver `highs:slp`. Each variable has its own trust radius."""

    def run_from(self, evaluator: Evaluator, start: Array, options: Options) -> str:
        is_fitted = isinstance(evaluator.program, FittedProgram)
        settings = options.settings(_FITTED_DEFAULTS if is_fitted else _DEFAULTS)
        whole("max_iterations", settings["max_iterations"], at_least=1)
        number("tolerance", settings["tolerance"], at_least=0)
        model, z = LinearModel(evaluator, start), start
        penalty, radius, last_move = 10 * model.objective_scale, np.ones(len(z)), np.zeros(len(z))
        values, jacobian = evaluator.values(z), evaluator.jacobian(z)
        in_valley = evaluator.program.has_flat_valley
        astray = _ASTRAY * (1 + model.excess(values))

        def merit(values: Array) -> float:
            return evaluator.objective(values) + penalty * model.excess(values)

        if options.log:
            print(_LOG_HEADER)
        for iteration in range(settings["max_iterations"]):
            if options.log:
                objective = evaluator.objective(values) * (-1) ** evaluator.program.maximize
                print(_LOG_LINE.format(iteration, objective, model.excess(values), radius.max()))
            evaluator.tally.add_iterations(1)
            step = model.step(z, values, jacobian, radius, penalty)
            predicted = merit(values) - step.objective - penalty * step.excess
            size = max(abs(evaluator.objective(values)), model.objective_scale)
            if predicted <= settings["tolerance"] * size:
                if model.excess(values) < 1e-8 or penalty > _MAX_PENALTY * model.objective_scale:
                    return "converged"
                penalty, radius = 10 * penalty, np.maximum(radius, 1e-3)
                continue
            trial = evaluator.values(z + step.move)
            for _ in range(_VALLEY_CORRECTIONS if in_valley else 1):
                if merit(values) - merit(trial) >= 0.5 * predicted:
                    break
                # A second-order correction: aim again, allowing for the curvature just seen.
                slopes = evaluator.jacobian(z + step.move) if in_valley else jacobian
                step = model.step(z, trial - slopes @ step.move, slopes, radius, penalty)
                trial = evaluator.values(z + step.move)
            if model.excess(trial) > astray and merit(trial) < merit(values):
                # The objective falls faster than the penalty rises, so the merit has no minimum.
                penalty, radius = 10 * penalty, np.minimum(radius, abs(step.move).max()) / 4
                continue
            ratio = (merit(values) - merit(trial)) / predicted
            if ratio < 0.1:
                radius = np.minimum(radius, abs(step.move).max()) / 4
                continue
            # A variable that turns back is near its optimum; one that presses on is not.
            turns_back = step.move * last_move < 0
            presses_on = (abs(step.move) > 0.99 * radius) & (ratio > 0.5)
            radius = radius * np.where(turns_back, 0.5, np.where(presses_on, 2.0, 1.0))
            if in_valley:  # all move together there, so one short radius would hold back the rest
                radius = np.maximum(radius, _VALLEY_RADIUS * abs(step.move).max())
            z, last_move, values = z + step.move, step.move, trial
            jacobian = evaluator.jacobian(z)
        return "iteration limit reached"
