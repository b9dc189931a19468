"""Lexicographic optimization: each further cost is minimized on the optimal face of the last.

By complementary slackness, an LP's optimal face is the set of its points at which every variable
with a reduced cost, and every row with a dual, stays on its bound. Fixing those gives up none of
the earlier objectives, as a weighted sum or a bound with a tolerance would. The LPs go to HiGHS
whichever solver found the optimum, because only the duals of a basis are exact enough.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices, Mask
from pensopt.core.errors import collect_warnings
from pensopt.programs.base import TOLERANCE, ZERO_TOLERANCE, Solution
from pensopt.programs.blocks import Block
from pensopt.programs.lexicographic import TieBreak
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.norms import curved_variables, has_only_second_order_cones, with_exact_factors
from pensopt.programs.transformations import add_variables, continuous_relaxation, keep_variables
from pensopt.solvers.job import Job
from pensopt.solvers.matrix.reference_solver import ReferenceSolver
from pensopt.solvers.matrix.scaled_solve import Solve
from pensopt.solvers.solutions import (
    is_feasible,
    is_improved_by,
    is_optimal,
    objective_of,
    overrule,
    with_point,
)

_ROUNDING = 1e-11  # of the objective's largest term: a smaller price is a tie
_COARSE_ROUNDING = 2e-8  # likewise, where the bases are ill-conditioned
_CLEAR_PRICE = 1e-4  # likewise: even an interior point's reduced cost is no tie from here on
_SUM_ROUNDING = 1e-14  # of the sizes of a row's terms
_APART = 1e-5  # of a variable's size
_LEAST_PIVOT = 1e-10
_DENSE_ROW = 300  # entries, from which another LP is quicker than a test of rank
_INTEGER_SECONDS = 5.0
_MANY_COLUMNS = 500  # from which leaving them out saves more than it costs


def break_tie(tie: TieBreak, job: Job, solve: Solve) -> Solution:
    """Return the optimum that the further costs prefer, or no point if a solve for it fails.

    A face that is not an LP goes to the chosen solver, through `solve`.
    """
    reference = ReferenceSolver(job.options.time_limit, job)
    has_basis = job.solver.name.endswith("highs")
    if has_basis and _is_tied_only_by_offsets(tie):
        return tie.optimum
    face = _optimal_face(tie.program, tie.optimum, reference, has_basis, tie.is_ill_conditioned)
    if face is None:
        return tie.optimum
    first_costs = [] if tie.first_cost is None else [tie.first_cost]
    if tie.negative_cost is not None:
        face = _with_negative_parts(face, tie.negative_cost)
        first_costs.append(face.cost)
    width = len(face.cost)
    face, columns = _without_zero_columns(face)
    # A cost is worked out only if those before it have left a tie.
    costs = (np.pad(c, (0, width - len(c)))[columns] for c in chain(first_costs, tie.costs()))
    if face.integer.any():
        seconds = min(job.options.time_limit or _INTEGER_SECONDS, _INTEGER_SECONDS)
        job = job.with_options(replace(job.options, time_limit=seconds))
    choice = _minimize_in_order(face, next(costs), costs, job, reference, solve)
    if choice.point is not None:
        point = np.zeros(width)
        point[columns] = choice.point
        choice = replace(choice, point=point)
    return _as_optimum_of(tie, choice)


def _is_tied_only_by_offsets(tie: TieBreak) -> bool:
    """Whether a basic optimum is the only one that has the `offsetting` variables at 0."""
    program, optimum = tie.program, tie.optimum
    if tie.offsetting is None or tie.is_ill_conditioned:
        return False
    if program.form != "lp" or optimum.duals is None:
        return False
    netted = replace(program, upper=np.where(tie.offsetting, 0.0, program.upper))
    return _face_by_duals(netted, optimum) is None


def _without_zero_columns(face: MatrixProgram) -> tuple[MatrixProgram, Indices]:
    """An LP without the variables that are fixed at 0, if they are many, and those that remain."""
    columns = np.flatnonzero((face.lower != 0) | (face.upper != 0))
    is_worth_it = 0 < len(columns) <= len(face.cost) - _MANY_COLUMNS
    if face.form != "lp" or face.switches or not is_worth_it:
        return face, np.arange(len(face.cost))
    blocks = (Block("unsettled", range(len(columns)), 0),)
    return keep_variables(face, columns, blocks, face.matrix[:, columns]), columns


def _minimize_in_order(
    face: MatrixProgram,
    cost: Array,
    later: Iterator[Array],
    job: Job,
    reference: ReferenceSolver,
    solve: Solve,
) -> Solution:
    stage = replace(face, cost=cost * (face.lower < face.upper), constant=0.0, maximize=False)
    with collect_warnings():  # they are not about the user's model
        solution = reference.linear_optimum(stage) if stage.form == "lp" else solve(stage, job)
    if not is_optimal(solution):
        return solution
    smaller = _optimal_face(stage, solution, reference, has_basis=True)
    if smaller is None or (next_cost := next(later, None)) is None:
        return solution
    return _minimize_in_order(smaller, next_cost, later, job, reference, solve)


def _as_optimum_of(tie: TieBreak, choice: Solution) -> Solution:
    """Return `choice` in the first program's terms, with no point unless it is optimal there."""
    if choice.point is None:
        return overrule(choice, "no-solution", choice.message)
    program = tie.program
    point = choice.point[: len(program.cost)]
    if not program.is_linear:
        point = with_exact_factors(program, point)
    solution = replace(tie.optimum, status=choice.status, message=choice.message)
    solution = with_point(program, solution, point)
    if not is_feasible(solution) or is_improved_by(program, solution, objective_of(tie.optimum)):
        return overrule(choice, "no-solution", "the point chosen was no longer optimal")
    return solution


def _optimal_face(
    program: MatrixProgram,
    optimum: Solution,
    reference: ReferenceSolver,
    has_basis: bool,
    is_ill_conditioned: bool = False,
) -> MatrixProgram | None:
    """Return `program` narrowed to its optima, or None if no second optimum is in sight.

    Where integers bind, finding another would take a second search, so None is returned.
    """
    assert optimum.point is not None
    rounding = _COARSE_ROUNDING if is_ill_conditioned else _ROUNDING
    if program.form == "lp" and has_basis and optimum.duals is not None:
        return _face_by_duals(program, optimum, rounding)
    if program.form == "lp" and is_ill_conditioned:
        vertex = reference.linear_optimum(program)
        if vertex.point is not None and is_optimal(vertex):
            face = _face_by_duals(program, vertex, rounding)
            return face or _with_fixed(program, vertex.point, True)
    if not has_only_second_order_cones(program):
        return None
    if program.form != "lp" and program.quadratic is None:
        relaxed = _face_of_relaxation(program, optimum.point, reference)
        if relaxed is not None:
            return relaxed
    if program.integer.any():
        return None
    linear = _linear_around(program, optimum)
    basic = reference.linear_optimum(linear)
    face = _face_by_duals(linear, basic)
    if face is None and program.is_linear and _is_elsewhere(linear, basic, optimum.point):
        assert basic.point is not None
        return _with_fixed(linear, basic.point, True)
    return face


def _is_elsewhere(program: MatrixProgram, basic: Solution, point: Array) -> bool:
    """Whether the `basic` optimum is another point than the solver's.

    An interior point stops between vertices that are too nearly tied for it to tell apart.
    """
    if basic.point is None or not is_optimal(basic):
        return False
    return bool(np.any(abs(basic.point - point) > _APART * np.maximum(program.unit, abs(point))))


def _face_of_relaxation(
    program: MatrixProgram, point: Array, reference: ReferenceSolver
) -> MatrixProgram | None:
    """The program on the optimal face of its LP relaxation, if `point` lies there, or None."""
    relaxation = continuous_relaxation(program).linear_part()
    face = _face_by_duals(relaxation, reference.linear_optimum(relaxation))
    # Integers that only come near the face would set off a long search for some that lie on it.
    slack = ZERO_TOLERANCE if program.integer.any() and program.is_linear else TOLERANCE
    if face is None or face.check(point).violation > slack:
        return None
    return replace(
        program,
        lower=face.lower,
        upper=face.upper,
        row_lower=np.where(program.switch_rows, program.row_lower, face.row_lower),
        row_upper=np.where(program.switch_rows, program.row_upper, face.row_upper),
    )


def _linear_around(program: MatrixProgram, optimum: Solution) -> MatrixProgram:
    """The LP that is left with the curved quantities, and the clearly priced variables, fixed.

    A strictly convex norm or cone that binds has the same vector at every optimum.
    """
    point = optimum.point
    assert point is not None
    reduced = np.nan_to_num(program.reduced_costs(optimum.duals, point))
    is_priced = abs(reduced) * program.unit > _CLEAR_PRICE * _objective_size(program, point)
    on_bound = (point == program.lower) | (point == program.upper)
    linear = _with_fixed(program, point, curved_variables(program) | (is_priced & on_bound))
    cost = program.cost if program.tie_cost is None else program.tie_cost
    return replace(linear.linear_part(), cost=cost)


def _face_by_duals(
    program: MatrixProgram, basic: Solution, rounding: float = _ROUNDING
) -> MatrixProgram | None:
    """The optimal face of an LP from a `basic` optimum, or None if that is all of it."""
    point, duals = basic.point, basic.duals
    if point is None or duals is None:
        return None
    least_price = rounding * _objective_size(program, point)
    priced_columns = abs(program.reduced_costs(duals)) * program.unit > least_price
    priced_rows = abs(duals) * program.row_size > least_price
    if np.count_nonzero(~priced_columns) <= np.count_nonzero(priced_rows):
        return None  # only the basis is unpriced
    face = _with_fixed(program, point, priced_columns, priced_rows)
    # A column in no priced row, as a total is under limits that do not bind, is tested apart.
    in_priced_rows = ~priced_columns & (priced_rows @ abs(program.matrix) > 0)
    unsettled = face
    if np.count_nonzero(in_priced_rows) <= np.count_nonzero(priced_rows):
        unsettled = replace(face, upper=np.where(in_priced_rows, face.lower, face.upper))
    return None if _is_single_point(unsettled, program.row_size) else face


def _objective_size(program: MatrixProgram, point: Array) -> float:
    """The objective's largest term, with every variable at its typical size."""
    return float(abs(program.gradient(point) * program.unit).max())


def _with_fixed(
    program: MatrixProgram, point: Array, columns: Mask | bool, rows: Mask | bool = False
) -> MatrixProgram:
    """Hold some `columns` and `rows` as they are at `point`.

    The other rows give way by the little that `point` misses them, or nothing might be left.
    """
    activity = program.matrix @ point
    rounding = _SUM_ROUNDING * (abs(program.matrix) @ abs(point))
    for bound in (program.row_lower, program.row_upper):  # or a huge point would leave its error
        activity = np.where(abs(activity - bound) <= rounding, bound, activity)
    rows = rows | (program.row_lower == program.row_upper)
    return replace(
        program,
        lower=np.where(columns, point, program.lower),
        upper=np.where(columns, point, program.upper),
        row_lower=np.where(rows, activity, np.minimum(program.row_lower, activity)),
        row_upper=np.where(rows, activity, np.maximum(program.row_upper, activity)),
    )


def _is_single_point(face: MatrixProgram, row_size: Array) -> bool:
    """Whether the equalities alone settle every variable: their columns are independent.

    It only spares a solve, so it says no where the test would take longer.
    """
    from scipy.sparse.linalg import splu

    columns = np.flatnonzero(face.lower < face.upper)
    is_equality = face.row_lower == face.row_upper
    if len(columns) > np.count_nonzero(is_equality) or not len(columns):
        return not len(columns)
    entries = face.matrix[:, columns]
    counts = np.diff(entries.indptr)
    if counts.max() > _DENSE_ROW:
        return False
    row = np.repeat(np.arange(len(counts)), counts)
    entries.data *= (is_equality / row_size)[row] * face.unit[columns][entries.indices]
    lengths = np.sqrt(np.bincount(entries.indices, entries.data**2, len(columns)))
    if not lengths.all():
        return False
    entries.data /= lengths[entries.indices]
    gram = entries.T @ entries
    gram.setdiag(1 + _LEAST_PIVOT / 1000)  # so that it can be factored
    factors = splu(gram, diag_pivot_thresh=0)
    return bool(abs(factors.U.diagonal()).min() > _LEAST_PIVOT)


def _with_negative_parts(program: MatrixProgram, cost: Array) -> MatrixProgram:
    """Add a variable y ≥ max(0, -x) for each x that has a `cost`, and give that cost to y alone."""
    columns, width = np.flatnonzero(cost), len(program.cost)
    count = len(columns)
    wider = add_variables(
        replace(program, cost=np.zeros(width)),
        "negative_part",
        range(count),
        cost=cost[columns],
        unit=program.unit[columns],
    )
    sums = sparse.hstack([sparse.eye_array(width, format="csr")[columns], sparse.eye_array(count)])
    return wider.with_rows("negative-part-floor", sums, 0.0, np.inf)
