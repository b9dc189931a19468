"""Polishing a solver's point: integers whole, values on their bounds, and small rows met.

A solver's tolerances are set by the large amounts, so it can miss a small payment altogether. The
repair is an LP for the correction, magnified until the largest miss is 1, as in the primal step of
Gleixner, Steffy and Wolter (2016), "Iterative refinement for linear programming", INFORMS Journal
on Computing 28. It is part of checking, so it goes straight to HiGHS, and counts as no solver call.
"""

from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Mask
from pensopt.core.deadlines import seconds_left
from pensopt.programs.base import TOLERANCE, ZERO_TOLERANCE
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.highs import load, run
from pensopt.solvers.highs_model import quiet_highs

_CLEAN, _MET, _EXACT = TOLERANCE / 10, TOLERANCE / 100, 1e-12  # relative violations
_NOISE, _SMALL = 1e-14, 1e-3  # of a variable's unit
_LEAST_SECONDS = 2.0  # for repairing a point, even once the time is up
_TALL = 3000  # rows
_ROUNDS = 4  # each repairs the misses of one order of size
_OFF_BOUND, _OFF_WHOLE = 100.0, 1000.0  # what such a move costs, against 1 for any other


def round_integers(program: MatrixProgram, point: Array) -> Array:
    """Clip to the bounds, round the integers, and recompute each real that is tied to one."""
    point = np.clip(point, program.lower, program.upper)
    if program.integer.any():
        point = np.where(program.integer, np.round(point), point)
        matrix, (rows, integers, reals) = program.matrix, program.ties
        equal = program.row_lower[rows] == program.row_upper[rows]
        rows, integers, reals = rows[equal], integers[equal], reals[equal]
        rest = program.row_lower[rows] - matrix.data[integers] * point[matrix.indices[integers]]
        point[matrix.indices[reals]] = rest / matrix.data[reals]
    return point + 0.0


def snap_to_bounds(program: MatrixProgram, point: Array, radius: Array | float) -> Array:
    """Put each variable that is within `radius` of 0 or of a bound on the nearest of them."""
    snapped = point
    for target in (0.0, program.lower, program.upper):
        distance = abs(point - target)
        snapped, radius = np.where(distance < radius, target, snapped), np.minimum(distance, radius)
    return round_integers(program, snapped)


def polish(
    program: MatrixProgram, point: Array, reduced_cost: Array | float, precision: float
) -> Array:
    """Find the cleanest nearby point whose objective differs only by rounding, of `precision`.

    An interior-point method stops short of an active bound by less than the variable's scaled
    `reduced_cost`, so that is how far each may be snapped.
    """
    point = round_integers(program, point)
    sums, objective = float(abs(program.gradient(point)) @ abs(point)), program.objective(point)
    slack = precision / 100 + _CLEAN * abs(objective)
    # An objective that is a small difference of large sums feels even a tolerated miss.
    allowed = np.clip(10 * slack / (sums or 1e-300), 100 * _EXACT, _CLEAN)

    def is_accurate(other: Array) -> bool:
        return bool(program.check(other).violation <= allowed)

    def has_same_objective(other: Array, slack: float) -> bool:
        if program.quadratic is not None or program.stated is not None:
            return abs(program.objective(other) - objective) <= slack
        return bool(abs(program.cost @ (other - point)) <= slack)

    # What looks like noise may be what pays a small liability, so the second pass leaves that.
    for least_radius in (ZERO_TOLERANCE, _NOISE):
        radius = np.clip(reduced_cost, least_radius, _SMALL) * program.unit
        clean = snap_to_bounds(program, point, radius)
        if has_same_objective(clean, slack) and is_accurate(clean):
            return clean
    tall = len(program.row_lower) > _TALL and not program.integer.any()
    if tall and program.check(point).violation <= TOLERANCE:
        # On so many rows, repairing an interior point's noise takes far longer than the solve did.
        clean = snap_to_bounds(program, point, ZERO_TOLERANCE * program.unit)
        is_clean = program.check(clean).violation <= _CLEAN
        return clean if is_clean and has_same_objective(clean, precision) else point
    if not is_nearly_feasible(program, point):
        return point
    moved = repair_feasibility(program, clean, tolerance=_EXACT)
    moved = repair_feasibility(program, clean) if moved is None else moved
    if moved is None or (
        is_accurate(point) and not has_same_objective(moved, 5 * slack + ZERO_TOLERANCE * sums)
    ):
        return point
    return moved


def is_nearly_feasible(program: MatrixProgram, point: Array) -> bool:
    """Whether the rows' misses are small at the problem's scale, as a solver's noise is."""
    activity = program.matrix @ point
    miss = abs(activity - np.clip(activity, program.row_lower, program.row_upper))
    large = (miss > _SMALL * program.row_size) & (program.row_violations(point) > _SMALL)
    return not large.any()


def repair_feasibility(
    program: MatrixProgram, point: Array, *, relax: bool = False, tolerance: float = _MET
) -> Array | None:
    """Move to the nearest point that meets the rows. None if there is no such move.

    Integers stay as they are, unless `relax` lets them take any value.
    """
    movable = ~program.integer | relax
    for _ in range(_ROUNDS):
        missed = program.row_violations(point) > tolerance
        if not missed.any():
            break
        move = _least_move(program, point, missed, movable)
        if move is None:
            return None
        point = np.clip(point + move, program.lower, program.upper)
        if not relax:
            point = round_integers(program, point)
    return point


def _least_move(program: MatrixProgram, point: Array, missed: Mask, movable: Mask) -> Array | None:
    """The cheapest correction, by an LP whose largest miss is 1, so no tolerance hides it."""
    activity = program.matrix @ point
    below, above = (
        (bound - activity) / program.row_size for bound in (program.row_lower, program.row_upper)
    )
    # A row that is met but for rounding asks for no move.
    below = np.where(missed, below, np.minimum(below, 0))
    above = np.where(missed, above, np.maximum(above, 0))
    largest_miss = np.maximum(below, -above).max()

    matrix = sparse.diags_array(1 / program.row_size) @ program.matrix
    matrix = matrix @ sparse.diags_array(program.unit)
    room = np.array([program.upper - point, point - program.lower]).clip(0)
    resting = (room == 0).any(axis=0) | (point == 0)
    price = np.where(program.integer, _OFF_WHOLE, np.where(resting, _OFF_BOUND, 1.0))
    moves = replace(
        program.linear_part(),
        cost=np.tile(price, 2),
        constant=0.0,
        maximize=False,
        matrix=sparse.hstack([matrix, -matrix], format="csr"),
        row_lower=below / largest_miss,
        row_upper=above / largest_miss,
        lower=np.zeros(room.size),
        upper=np.where(movable, room / program.unit / largest_miss, 0).ravel(),
        integer=np.zeros(room.size, bool),
        start=None,
    )
    highs = quiet_highs({"time_limit": max(seconds_left(), _LEAST_SECONDS)})
    load(highs, moves)
    if run(highs, moves) != highspy.HighsModelStatus.kOptimal:
        return None
    up, down = np.reshape(highs.getSolution().col_value, (2, -1))
    return np.asarray((up - down) * largest_miss * program.unit)
