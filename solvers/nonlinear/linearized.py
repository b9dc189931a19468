"""A nonlinear program's linear model around a point, solved within a box."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from pensopt.core.checks import Array
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.highs import load, quiet_highs
from pensopt.solvers.nonlinear.search import Search, Stop


@dataclass(frozen=True, eq=False)
class Step:
    move: Array
    objective: float  # as the linear model predicts them
    excess: float


class Linearized:
    """Minimize the objective plus a price on the scaled excess of the nonlinear rows."""

    def __init__(self, search: Search, start: Array) -> None:
        self._search, program = search, search.program
        self._scale = search.row_scale(start)
        hinges, rows = len(search.weights), len(self._scale)
        self._curved = rows - len(program.linear)
        # The columns after the step: the hinges, then each curved row's excess and shortfall.
        self._slacks = sparse.hstack(
            [
                -sparse.eye_array(hinges + rows, hinges + self._curved),
                sparse.eye_array(hinges + rows, self._curved, k=-hinges),
            ],
            format="csr",
        )
        slopes = search.slopes(start)
        steepest = abs(slopes[0]) + search.weights @ abs(search.hinges(slopes))
        self.objective_scale = float(steepest.max()) or 1.0
        self._highs = quiet_highs()
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-9)

    def excess(self, values: Array) -> float:
        return float(self._search.program.violations(self._search.rows(values)) @ self._scale)

    def step(self, z: Array, values: Array, slopes: Array, radius: Array, price: float) -> Step:
        search, program, size = self._search, self._search.program, self.objective_scale
        hinges, slacks = len(search.weights), self._slacks.shape[1]
        scale = np.append(np.full(hinges, 1 / size), self._scale)
        lower = np.append(np.full(hinges, -np.inf), program.row_lower) - values[1:]
        upper = np.append(np.zeros(hinges), program.row_upper) - values[1:]
        model = MatrixProgram(
            cost=np.r_[slopes[0] / size, search.weights, np.full(2 * self._curved, price / size)],
            constant=0.0,
            maximize=False,
            matrix=sparse.hstack([sparse.csr_array(slopes[1:] * scale[:, None]), self._slacks]),
            row_lower=lower * scale,
            row_upper=upper * scale,
            lower=np.append(np.maximum(search.lower - z, -radius), np.zeros(slacks)),
            upper=np.append(np.minimum(search.upper - z, radius), np.full(slacks, np.inf)),
            integer=np.zeros(len(z) + slacks, dtype=bool),
            unit=np.ones(len(z) + slacks),
            variables=(),
            rows=(),
        )
        highs, basis = self._highs, self._highs.getBasis()
        load(highs, model)
        if basis.valid:
            highs.setBasis(basis)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise Stop("the linear rows cannot be met from here")
        move = np.array(highs.getSolution().col_value[: len(z)])
        predicted = values + slopes @ move
        return Step(move, search.objective(predicted), self.excess(predicted))
