"""HiGHS as a second opinion on any solver's claim, so that every route gives the same reasons."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array
from pensopt.core.errors import collected_warnings
from pensopt.programs.base import TOLERANCE, Solution
from pensopt.programs.matrix import Block, MatrixProgram
from pensopt.solvers.base import Options
from pensopt.solvers.highs import Highs
from pensopt.solvers.job import Job
from pensopt.solvers.matrix.deciding import decide
from pensopt.solvers.matrix.single import objective_of, passed, solve_once
from pensopt.solvers.scaling import Scaling


class Referee(Job):
    """Answers questions about a program's rows, within `seconds` in all. It ignores cones."""

    def __init__(self, seconds: float | None) -> None:
        options = Options(time_limit=seconds, solver_options={"presolve": "on"})
        super().__init__(Highs("highs", {"lp", "milp"}), options)

    def optimum(self, program: MatrixProgram) -> Solution:
        with collected_warnings():  # they are about the question, not the user's model
            return decide(replace(program, cones=()), self, self)

    def feasible(self, program: MatrixProgram) -> bool | None:
        """Whether any point meets the rows; None if that could not be settled."""
        found = self.optimum(replace(program, cost=np.zeros_like(program.cost), constant=0.0))
        if passed(found):
            return True
        if found.status == "infeasible" or self._least_miss(program) > TOLERANCE:
            return False
        return None

    def _least_miss(self, program: MatrixProgram) -> float:
        """Phase one: an LP that always has an optimum, the least total by which rows are missed."""
        program = replace(program.without(program.switch_rows), switches=())
        count, width = program.matrix.shape
        slack = sparse.diags_array(program.row_size)
        elastic = replace(
            program,
            cost=np.append(np.zeros(width), np.ones(2 * count)),
            constant=0.0,
            maximize=False,
            matrix=sparse.hstack([program.matrix, slack, -slack], format="csr"),
            lower=np.append(program.lower, np.zeros(2 * count)),
            upper=np.append(program.upper, np.full(2 * count, np.inf)),
            integer=np.zeros(width + 2 * count, bool),
            unit=np.append(program.unit, np.ones(2 * count)),
            variables=(*program.variables, Block("miss", range(2 * count), width)),
            cones=(),
        )
        found = solve_once(elastic, self)
        return objective_of(found) if found.status == "optimal" and passed(found) else 0.0

    def ray(self, program: MatrixProgram) -> Array | None:
        """A direction that improves the objective and meets no bound, in the variables' units."""
        program = replace(program.without(program.switch_rows), switches=())
        scaled = Scaling(replace(program, integer=np.zeros_like(program.integer), cones=())).program

        def open_ends(bounds: Array, length: float) -> Array:
            return np.where(np.isinf(bounds), np.copysign(length, bounds), 0.0)

        directions = replace(
            scaled,
            row_lower=open_ends(scaled.row_lower, np.inf),
            row_upper=open_ends(scaled.row_upper, np.inf),
            lower=open_ends(scaled.lower, 1),
            upper=open_ends(scaled.upper, 1),
        )
        found = solve_once(directions, self)
        return found.point if passed(found) and objective_of(found) < -TOLERANCE / 10 else None
