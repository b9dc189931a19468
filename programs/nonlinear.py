"""Smooth nonlinear programs, whose objective may also have hinges."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pensopt.core.checks import Array
from pensopt.programs.base import Check, Form


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearProgram:
    """Optimize f(x) + Σ hinge_weights · max(h(x), 0), with bounds on x, g(x) and linear @ x.

    `functions` gives f, h and g in one vector, so that one evaluation serves them all, and
    `jacobian` its exact derivatives. Rows are to be stated so that 1 is their natural size.
    """

    form: ClassVar[Form] = "nonlinear"

    functions: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    start: Array
    lower: Array
    upper: Array
    unit: Array  # a sizeable step in each variable
    hinge_weights: Array
    linear: Array  # the last rows
    row_lower: Array
    row_upper: Array
    row_names: Sequence[str]
    maximize: bool = False  # with no hinges

    def objective(self, values: Array) -> float:
        hinges = values[1 : 1 + len(self.hinge_weights)]
        return float(values[0] + self.hinge_weights @ np.maximum(hinges, 0))

    def rows(self, point: Array, values: Array) -> Array:
        return np.concatenate([values[1 + len(self.hinge_weights) :], self.linear @ point])

    def violations(self, rows: Array) -> Array:
        return np.maximum(np.maximum(self.row_lower - rows, rows - self.row_upper), 0)

    def check(self, point: Array) -> Check:
        values = self.functions(point)
        outside = abs(point - np.clip(point, self.lower, self.upper))
        bounds = np.max(outside / np.maximum(abs(point), self.unit))
        violations = np.append(self.violations(self.rows(point, values)), bounds)
        worst = int(np.argmax(violations))
        name = [*self.row_names, "a variable's bound"][worst]
        return Check(self.objective(values), float(violations[worst]), name)
