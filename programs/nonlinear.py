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
    `jacobian` its derivatives. Rows are to be stated so that 1 is their natural size: a
    point is feasible if none is more than 1e-6 outside its bounds.

    Args:
        functions: from x to the vector of f, then each h, then each g.
        jacobian: from x to the derivatives of `functions`, as entries x variables.
        start: the first x to try. It need not be feasible.
        lower: each variable's least value, or -inf.
        upper: each variable's greatest value, or inf.
        unit: a sizeable step in each variable, in its own unit. Solvers count in these.
        hinge_weights: the cost of a unit of each h above 0. Empty if there are no hinges.
        linear: a matrix, rows x variables, for the rows that follow g. It may have no rows.
        row_lower: the least value of each row: those of g, then the linear ones.
        row_upper: the greatest value of each row. Equal ends make an equality.
        row_names: what messages call each row.
        maximize: whether f is to be maximized. There must then be no hinges.
    """

    form: ClassVar[Form] = "nonlinear"

    functions: Callable[[Array], Array]
    jacobian: Callable[[Array], Array]
    start: Array
    lower: Array
    upper: Array
    unit: Array
    hinge_weights: Array
    linear: Array
    row_lower: Array
    row_upper: Array
    row_names: Sequence[str]
    maximize: bool = False

    def objective(self, values: Array) -> float:
        """The objective, from the `values` that `functions` gave."""
        hinges = values[1 : 1 + len(self.hinge_weights)]
        return float(values[0] + self.hinge_weights @ np.maximum(hinges, 0))

    def rows(self, point: Array, values: Array) -> Array:
        """Every row at a `point`, from the `values` that `functions` gave there."""
        return np.concatenate([values[1 + len(self.hinge_weights) :], self.linear @ point])

    def violations(self, rows: Array) -> Array:
        """How far each of the `rows` is outside its bounds."""
        return np.maximum(np.maximum(self.row_lower - rows, rows - self.row_upper), 0)

    def check(self, point: Array) -> Check:
        """The objective and the worst violation at a `point`, computed afresh."""
        values = self.functions(point)
        outside = abs(point - np.clip(point, self.lower, self.upper))
        bounds = np.max(outside / np.maximum(abs(point), self.unit))
        violations = np.append(self.violations(self.rows(point, values)), bounds)
        worst = int(np.argmax(violations))
        name = [*self.row_names, "a variable's bound"][worst]
        return Check(self.objective(values), float(violations[worst]), name)
