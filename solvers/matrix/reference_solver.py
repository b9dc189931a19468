"""A second opinion on any solver's claim, so that every route gives the same reasons.

HiGHS answers questions about rows, and Clarabel those about cones.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array
from pensopt.core.errors import collect_warnings
from pensopt.programs.base import TOLERANCE, Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.transformations import add_variables, continuous_relaxation
from pensopt.solvers.base import Options
from pensopt.solvers.effort import Recorder
from pensopt.solvers.highs import Highs
from pensopt.solvers.job import Job
from pensopt.solvers.matrix.large_bounds import solve_with_lazy_bounds
from pensopt.solvers.matrix.phase_one import PhaseOne
from pensopt.solvers.matrix.scaled_solve import solve_scaled
from pensopt.solvers.matrix.working_set.restricted import LARGE
from pensopt.solvers.registry import find_solver
from pensopt.solvers.scaling import Scaling
from pensopt.solvers.solutions import is_feasible, is_optimal, objective_of
from pensopt.solvers.threads import one_at_a_time


class ReferenceSolver(Job):
    """Answers questions about programs, within `seconds` in all, on behalf of a `client` job.

    Its calls are counted in the client's recorder, apart from the client's own. Its warnings are
    dropped, since they are about the question and not about the user's model. It may use a
    `working_set` for side problems, but not for a second opinion on a claim that came of one.
    """

    def __init__(
        self, seconds: float | None, client: Job | None = None, *, working_set: bool = False
    ) -> None:
        settings = {"presolve": "on"}
        options = Options(time_limit=seconds, solver_options=settings, working_set=working_set)
        recorder = Recorder() if client is None else client.recorder
        super().__init__(Highs("highs", {"lp", "milp"}), options, recorder, is_reference=True)
        self._chosen_solver = (client or self).solver

    def linear_optimum(self, program: MatrixProgram) -> Solution:
        """The optimum without the cones and the quadratic part."""
        with collect_warnings():
            return solve_with_lazy_bounds(program.linear_part(), self, self)

    def conic_optimum(self, program: MatrixProgram) -> Solution:
        """The optimum with the cones: by Clarabel, or with integers by the client's solver."""
        if self.is_over:
            return Solution("no-solution", message="time limit reached")
        seconds = self._with_time_left(self.options).time_limit
        solver = self._chosen_solver if program.integer.any() else find_solver("cvxpy:clarabel", ())
        job = Job(solver, Options(time_limit=seconds), self.recorder, is_reference=True)
        with collect_warnings(), one_at_a_time():
            return solve_with_lazy_bounds(program, job, ReferenceSolver(seconds, job))

    def has_feasible_point(
        self, program: MatrixProgram, phase_one: PhaseOne | None = None
    ) -> bool | None:
        """Whether any point meets the rows, or None if that could not be settled.

        A large program is first put to its `phase_one`, which a caller may wish to go on with.
        """
        if max(program.matrix.shape) >= LARGE:
            every_row = np.ones(len(program.row_lower), bool)
            if (answer := (phase_one or PhaseOne(program)).can_hold(every_row, self)) is not None:
                return answer
        return self.solves_to_feasible_point(program)

    def solves_to_feasible_point(self, program: MatrixProgram) -> bool | None:
        """The same answer by a full solve, which also settles integers and very small rows."""
        feasibility = replace(program, cost=np.zeros_like(program.cost), constant=0.0)
        solution = self.linear_optimum(feasibility)
        if is_feasible(solution):
            return True
        if solution.status == "infeasible" or self._least_violation(program) > TOLERANCE:
            return False
        return None

    def _least_violation(self, program: MatrixProgram) -> float:
        """The least total by which rows are missed, by phase one: an LP that has an optimum."""
        relaxed = continuous_relaxation(program).linear_part()
        relaxed = replace(relaxed, cost=np.zeros(len(program.cost)), constant=0.0, maximize=False)
        slack = sparse.diags_array(program.row_size)
        slacks = sparse.hstack([slack, -slack])
        labels = range(slacks.shape[1])
        elastic = add_variables(relaxed, "miss", labels, cost=1.0, coefficients=slacks)
        solution = solve_scaled(elastic, self)
        return objective_of(solution) if is_optimal(solution) else 0.0

    def improving_ray(self, program: MatrixProgram) -> Array | None:
        """A direction in the recession cone that improves the objective, in the variables' units.

        It ignores the cones, and leaves a quadratic part flat. None if there is no such direction.
        """
        program = continuous_relaxation(program)
        if program.quadratic is not None:
            program = program.with_rows("flat", _curvature_rows(program.quadratic), 0.0, 0.0)
        scaled = Scaling(program.linear_part()).program

        def recession(bounds: Array, length: float) -> Array:
            return np.where(np.isinf(bounds), np.copysign(length, bounds), 0.0)

        directions = replace(
            scaled,
            row_lower=recession(scaled.row_lower, np.inf),
            row_upper=recession(scaled.row_upper, np.inf),
            lower=recession(scaled.lower, 1),
            upper=recession(scaled.upper, 1),
            start=None,
        )
        best = solve_scaled(directions, self)
        return best.point if is_feasible(best) and objective_of(best) < -TOLERANCE / 10 else None


def _curvature_rows(hessian: sparse.csr_array) -> sparse.csr_array:
    """The Hessian's rows that are not empty, each of the size of its own variable."""
    curved = np.flatnonzero(hessian.diagonal())
    curvature = abs(hessian.diagonal()[curved])
    return sparse.csr_array(sparse.diags_array(1 / curvature) @ hessian[curved])
