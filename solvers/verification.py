"""Checking a solver's claims outside the solver."""

from dataclasses import replace

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.result import ANSWERED
from pensopt.models.programs.base import DUST, TOLERANCE, Check, Program, Solution
from pensopt.models.programs.linear import LinearProgram


def verified(program: Program, claim: Solution) -> Solution:
    """The claim with its `check` attached, or withdrawn if its point fails."""
    if claim.status not in ANSWERED:
        return claim
    if claim.point is None or not np.isfinite(claim.point).all():
        fault = "it gave no finite point"
    else:
        check = program.check(claim.point)
        if check.violation <= TOLERANCE and np.isfinite(check.objective):
            return replace(claim, check=check)
        fault = _fault(check)
    message = f"{claim.message or claim.status}, but {fault}"
    return Solution("no-solution" if claim.status == "feasible" else "error", message=message)


def _fault(check: Check) -> str:
    if check.violation <= TOLERANCE:
        return "its point has no finite objective"
    return f"its point breaks {check.worst} by {check.violation:.1e} (relative)"


def tidied(program: LinearProgram, point: Array) -> Array:
    """The point without a solver's noise: integers whole, and dust swept onto the bounds."""
    point = np.where(program.integer, np.round(point), point)
    if program.integer.any():
        _follow_integers(program, point)
    dust = DUST * program.unit * ~program.integer
    swept = np.where(abs(point) < dust, 0.0, point)
    for bound in (program.lower, program.upper):
        swept = np.where(abs(swept - bound) < dust, bound, swept)
    if np.array_equal(swept, point):
        return swept
    # An objective that is a small difference of large sums can feel even the dust.
    after, before = program.check(swept), program.cost @ point + program.constant
    harmless = after.violation <= TOLERANCE / 10 and np.isclose(after.objective, before, 1e-7, 0)
    return swept if harmless else point + 0.0


def _follow_integers(program: LinearProgram, point: Array) -> None:
    """Recompute each variable that an equality ties to one integer, as a face to its lots."""
    matrix = program.matrix
    rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & (program.row_lower == program.row_upper))
    first = matrix.indptr[rows]
    for whole, tied in ((first, first + 1), (first + 1, first)):
        pairs = program.integer[matrix.indices[whole]] & ~program.integer[matrix.indices[tied]]
        pairs &= matrix.data[tied] != 0
        whole, tied = whole[pairs], tied[pairs]
        rest = program.row_lower[rows[pairs]] - matrix.data[whole] * point[matrix.indices[whole]]
        point[matrix.indices[tied]] = rest / matrix.data[tied]


def duals_prove_optimality(program: LinearProgram, point: Array, duals: Array) -> bool:
    """Whether each price points at a bound, and the duality gap is nil. For a scaled program."""
    gap = 0.0
    for price, value, lower, upper in (
        (duals, program.matrix @ point, program.row_lower, program.row_upper),
        (program.reduced_costs(duals), point, program.lower, program.upper),
    ):
        distance = abs(np.where(price > 0, value - lower, upper - value))
        unbounded = np.isinf(distance)
        if np.any(abs(price[unbounded]) > 1e-5 * max(1, abs(duals).max(initial=0))):
            return False
        gap += abs(price[~unbounded]) @ distance[~unbounded]
    return bool(gap <= 1e-5 * max(1, float(abs(program.cost) @ abs(point))))
