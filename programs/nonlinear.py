"""Smooth nonlinear programs, whose objective may also have hinges."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.reprs import SHOWN_IF_SET
from pensopt.programs.base import Check, Form
from pensopt.programs.blocks import Outline


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearProgram:
    """A smooth nonlinear program, whose objective may also charge for amounts above 0 (hinges).

    It optimizes f(x) + Σ hinge_weights · max(h(x), 0), with bounds on the variables x and on the
    rows g(x) and linear @ x. `functions` gives f, h and g in one vector, so that one evaluation
    serves them all. Rows are to be stated so that 1 is their natural size: a point is feasible if
    none is more than 1e-6 outside its bounds.

    Args:
        functions: A function from x to the vector of f, then each h, then each g.
        jacobian: A function from x to the derivatives of `functions`, as entries x variables.
        start: The first x to try. It need not be feasible.
        lower: Each variable's least value, or -inf.
        upper: Each variable's greatest value, or inf.
        unit: A sizeable step in each variable, in its own unit. Solvers count in these.
        hinge_weights: The cost of a unit of each h above 0. Empty if there are no hinges.
        linear: A matrix, rows x variables, for the rows that follow g. It may have no rows.
        row_lower: The least value of each row: those of g, then the linear ones.
        row_upper: The greatest value of each row. Equal ends make an equality.
        row_names: What messages call each row.
        maximize: Whether f is to be maximized. There must then be no hinges.
        variable_names: What tables call each variable, such as `x[a]`. It may be left empty.
        outline: The named blocks of its variables and rows, and their formulas, for `describe`.
        negligible_gain: For an objective with many small kinks, such as a mean over simulated
            paths, where no test of optimality may ever pass. A method that uses derivatives stops
            once 20 iterations change the objective by less than this share of it, so never at 0.
        has_flat_valley: Whether variables may offset each other, so that the way to the optimum is
            long, curved and nearly level. `highs:slp` then works harder for each step, and takes
            longer ones.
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
    variable_names: Sequence[str] = ()
    outline: Outline | None = None
    negligible_gain: float = field(default=0.0, metadata=SHOWN_IF_SET)
    has_flat_valley: bool = field(default=False, metadata=SHOWN_IF_SET)

    def objective(self, values: Array) -> float:
        """The objective at a point where `functions` has been evaluated.

        Args:
            values: What `functions` gave there.

        Returns:
            The smooth part plus the cost of the hinges, in the objective's unit.
        """
        hinges = values[1 : 1 + len(self.hinge_weights)]
        return float(values[0] + self.hinge_weights @ np.maximum(hinges, 0))

    def objective_size(self, point: Array, objective: float, steepness: float) -> float:
        """What a gain in the objective is compared with, in the test of a local optimum.

        Args:
            point: A value for each variable.
            objective: The objective there, of either sign.
            steepness: The most that a sizeable step in one variable changes it there.

        Returns:
            A size above 0, in the objective's unit. A millionth of it counts as no gain.
        """
        return max(abs(objective), steepness)

    def rows(self, point: Array, values: Array) -> Array:
        """The value of every row at a point where `functions` has been evaluated.

        Args:
            point: A value for each variable.
            values: What `functions` gave there.

        Returns:
            The nonlinear rows and then the linear ones, in the order of `row_names`.
        """
        return np.concatenate([values[1 + len(self.hinge_weights) :], self.linear @ point])

    def violations(self, rows: Array) -> Array:
        """How far each row is outside its bounds.

        Args:
            rows: The value of every row, as the method `rows` gives them.

        Returns:
            Each row's distance from its bounds, in its own unit; 0 for a row that holds.
        """
        return np.maximum(np.maximum(self.row_lower - rows, rows - self.row_upper), 0)

    def check(self, point: Array) -> Check:
        """Judge a solver's point afresh.

        Args:
            point: A value for each variable.

        Returns:
            A check with the `objective`, the largest `violation` of a row or a bound, and the name
                of what has it as `worst`.
        """
        values = self.functions(point)
        outside = abs(point - np.clip(point, self.lower, self.upper))
        bounds = np.max(outside / np.maximum(abs(point), self.unit))
        violations = np.append(self.violations(self.rows(point, values)), bounds)
        worst = int(np.argmax(violations))
        name = [*self.row_names, "a variable's bound"][worst]
        return Check(self.objective(values), float(violations[worst]), name)
