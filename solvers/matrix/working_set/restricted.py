"""What the ways of solving a large program through a restricted program have in common."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices
from pensopt.core.user_code import is_built_in
from pensopt.programs.base import Solution
from pensopt.programs.blocks import Block
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.job import Job
from pensopt.solvers.option_units import has_objective_level
from pensopt.solvers.solutions import may_be_unbounded

LARGE = 2000  # rows or columns, below which a working set saves too little
MAX_ROUNDS = 60
ROUNDING = 1e-9  # a scaled miss or reduced cost that is only rounding
_BOX = 1e5  # in scaled units


def may_restrict(job: Job) -> bool:
    """Whether the solver may be given a restricted or presolved program in place of the whole.

    A user's own solver may count on the names of the blocks, so it always gets them all.
    """
    options = job.options
    allowed = options.working_set and not has_objective_level(options.solver_options)
    return bool(allowed and is_built_in(job.solver))


def sample(positions: Indices, count: int) -> Indices:
    """About `count` of the `positions`, evenly spaced."""
    return positions[:: max(len(positions) // count, 1)]


def row_misses(program: MatrixProgram, point: Array) -> Array:
    """By how much a `point` misses each row, or 0 where it meets it."""
    activity = program.matrix @ point
    return np.asarray(abs(activity - np.clip(activity, program.row_lower, program.row_upper)))


def scaled_lp(
    cost: Array,
    matrix: sparse.sparray,
    rows: tuple[Array, Array],
    bounds: tuple[Array, Array],
    start: Array | None,
) -> MatrixProgram:
    """A linear program to minimize, whose numbers are already near 1."""
    height, width = matrix.shape
    return MatrixProgram(
        cost,
        0.0,
        False,
        sparse.csr_array(matrix),
        *rows,
        *bounds,
        integer=np.zeros(width, bool),
        unit=np.ones(width),
        variables=(Block("column", range(width), 0),),
        rows=(Block("row", range(height), 0),),
        scale=np.ones(width),
        start=start,
    )


class RestrictedSolver:
    """Solves one restricted program after another, and keeps the incumbent of the whole.

    One may be unbounded for lack of rows. A box then gives it a point that shows which.
    """

    def __init__(self, job: Job) -> None:
        self.job, self._boxed = job, False
        self.incumbent: Array | None = None  # the last point of the whole that met every row

    def optimum(self, restricted: MatrixProgram) -> Solution | None:
        """The solver's optimum with its duals, or None if it gave no such thing."""
        claim = self.job.claim(_within_box(restricted) if self._boxed else restricted)
        if not self._boxed and may_be_unbounded(claim):
            self._boxed = True
            return self.optimum(restricted)
        if claim.status != "optimal" or claim.point is None or claim.duals is None:
            return None
        return replace(claim, bound=None, trace=())  # which would not hold for the whole

    def is_near_box(self, point: Array) -> bool:
        """Whether the box, and not the program, may be what limits this point."""
        return self._boxed and bool(abs(point).max() > _BOX / 2)

    def claim_if_stopped(self) -> Solution | None:
        """The incumbent, if there is no time left to try another way."""
        if self.incumbent is None or not self.job.is_over:
            return None
        return Solution("feasible", self.incumbent, "stopped before the optimum was proved")


def _within_box(program: MatrixProgram) -> MatrixProgram:
    lower = np.where(np.isinf(program.lower), np.minimum(program.upper, 0) - _BOX, program.lower)
    upper = np.where(np.isinf(program.upper), np.maximum(program.lower, 0) + _BOX, program.upper)
    return replace(program, lower=lower, upper=upper)
