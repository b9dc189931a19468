"""The epigraph reformulation, which makes an objective with hinges smooth for gradient solvers.

Each max(h, 0) becomes a variable s with s ≥ h and s ≥ 0. Its weight is positive, so minimizing
brings s down onto the hinge, and the two programs have the same optima.
"""

from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array
from pensopt.solvers.nonlinear.evaluator import Evaluator
from pensopt.solvers.nonlinear.scaled_problem import StandardRows

_LARGE = 200  # variables


class Pass(NamedTuple):
    """How one pass of a gradient solver is scaled, and when it stops."""

    steepness: float  # the objective's largest slope at the start, once it is scaled
    precision: float = 1.0  # times the solver's usual tolerance on that objective
    effort: int = 1  # times its usual limit on iterations


class EpigraphProblem:
    """Minimize f + weights · s over v = (z, s), with s ≥ 0, h - s ≤ 0 and the program's rows."""

    def __init__(self, evaluator: Evaluator, start: Array, settings: Pass) -> None:
        self.settings = settings
        self.evaluator, self._size, program = evaluator, len(start), evaluator.program
        gradient_norms = evaluator.hinge_gradient_norms(start)
        # A hinge with no weight or no slope is a constant, and needs no variable.
        varying = np.flatnonzero((evaluator.weights > 0) & (gradient_norms > 0))
        self._hinges, self._unit = varying + 1, gradient_norms[varying]
        self._cost = evaluator.weights[varying] * self._unit
        slack = np.maximum(evaluator.values(start)[self._hinges], 0) / self._unit
        self.start = np.append(start, slack)
        self.lower = np.append(evaluator.lower, np.zeros(len(varying)))
        self.upper = np.append(evaluator.upper, np.full(len(varying), np.inf))
        self.standard_rows = StandardRows(
            np.append(np.full(len(varying), -np.inf), program.row_lower),
            np.append(np.zeros(len(varying)), program.row_upper),
            np.append(np.ones(len(varying)), evaluator.row_scale(start)),
        )
        slopes = np.append(evaluator.jacobian(start)[0], self._cost)
        self.objective_scale = settings.steepness / (float(abs(slopes).max()) or 1)

    @property
    def hinge_total(self) -> float:
        """The hinges' part of the scaled objective at the start."""
        return float(self._cost @ self.start[self._size :]) * self.objective_scale

    @property
    def may_overrun(self) -> bool:
        """Whether there is a time limit, and one step of a dense method can take seconds."""
        return bool(np.isfinite(self.evaluator.deadline)) and len(self.start) > _LARGE

    def objective(self, v: Array) -> float:
        smooth = self.evaluator.values(v[: self._size])[0]
        return float(smooth + self._cost @ v[self._size :]) * self.objective_scale

    def gradient(self, v: Array) -> Array:
        smooth = self.evaluator.jacobian(v[: self._size])[0]
        return np.asarray(np.append(smooth, self._cost) * self.objective_scale)

    def constraints(self, v: Array) -> Array:
        values = self.evaluator.values(v[: self._size])
        hinges = values[self._hinges] / self._unit - v[self._size :]
        return self.standard_rows.values(np.append(hinges, self.evaluator.rows(values)))

    def jacobian(self, v: Array) -> Array:
        slopes = self.evaluator.jacobian(v[: self._size])
        left = np.vstack([slopes[self._hinges] / self._unit[:, None], self.evaluator.rows(slopes)])
        return self.standard_rows.jacobian(np.hstack([left, -np.eye(len(left), len(self._hinges))]))

    def stacked_values(self, v: Array) -> Array:
        """The objective, then the constraints."""
        return np.append(self.objective(v), self.constraints(v))

    def stacked_jacobian(self, v: Array) -> Array:
        """The Jacobian of `stacked_values`."""
        return np.vstack([self.gradient(v), self.jacobian(v)])
