"""Phase one of the simplex method, kept warm, to test many subsets of a program's rows.

The *elastic* LP lets each row be missed, and minimizes the sum of the misses. At an optimum of 0,
its point is a witness that the rows can hold. Otherwise its duals are a Farkas ray: weights with
which the rows add up to one that no point within the bounds meets. Both are checked outside the
solver. The rows that a vertex's ray uses, with the bounds that it uses, are an irreducible
infeasible subsystem (Gleeson and Ryan, 1990, "Identifying minimally infeasible subsystems of
inequalities", ORSA Journal on Computing 2). With the bounds taken as given, fewer rows may do.

One HiGHS model serves every test. It holds a working set: columns enter by their reduced costs,
and the rows of a large block once they are violated. Most tests need no solve. A set that has all
of the last ray's rows is infeasible. For any other, these guesses at a witness are checked first:

- the last witness, with one variable moved to pass its miss on to a row that the set lacks, as cash
  passes it from one date to another. SAT solvers call this model rotation (Belov and
  Marques-Silva, 2011, "Accelerating MUS extraction with recursive model rotation", FMCAD);
- the last ray's own point, which serves if the set lacks every row that it misses;
- the step along the last ray's basis that moves one row that the set lacks, until nothing else is
  missed. It is a witness unless a bound blocks it.

With the slacks of all rows but one held at 0, the same model says how near that row can get.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices, Mask
from pensopt.core.interrupts import absorb_interrupt
from pensopt.programs.base import TOLERANCE
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.transformations import continuous_relaxation
from pensopt.solvers.effort import Effort
from pensopt.solvers.highs_model import (
    DUAL_SIMPLEX,
    PRIMAL_SIMPLEX,
    quiet_highs,
    require_accepted,
    timed_run,
)
from pensopt.solvers.job import Job
from pensopt.solvers.matrix.working_set.restricted import LARGE
from pensopt.solvers.scaling import Scaling

_LEAST_MISS = 1e-7  # scaled, which is also what HiGHS calls infeasible
_ROUNDING = 1e-9
_WITNESS = TOLERANCE / 1000  # the relative violation up to which a point meets a row
_FAR = 1e5  # a scaled bound beyond this spoils HiGHS's arithmetic, so only the checks heed it
_LARGE_BLOCK = 1000  # rows
_BATCH = 100  # the least that a round may bring in
_SLOW_ROUNDS = 20  # in one test, that each bring in less than that
_SLICE = 0.5  # seconds that HiGHS runs before Ctrl-C is heeded
_SETTINGS = {"presolve": "off", "dual_feasibility_tolerance": _ROUNDING}
_Status = highspy.HighsModelStatus


def is_farkas_ray(program: MatrixProgram, ray: Array, magnitudes: sparse.sparray) -> bool:
    """Whether the rows of a scaled program, weighted by `ray`, cannot hold within the bounds.

    `magnitudes` are the absolute values of its matrix.
    """
    return _proved_miss(program, ray, magnitudes) > _LEAST_MISS


def _proved_miss(program: MatrixProgram, ray: Array, magnitudes: sparse.sparray) -> float:
    """The least by which any point within the bounds misses the rows' sum, weighted by `ray`."""
    used = np.flatnonzero(ray)
    least = ray[used] @ np.where(ray > 0, program.row_lower, program.row_upper)[used]
    weights = ray @ program.matrix
    moving = np.flatnonzero(abs(weights) > _ROUNDING * (abs(ray) @ magnitudes))
    most = weights[moving] @ np.where(weights > 0, program.upper, program.lower)[moving]
    return float(least - most)


@dataclass(frozen=True, eq=False)
class _Vertex:
    """An optimum of the elastic LP that proves infeasibility: its `point`, `miss` and `ray`.

    Its basis has the `basic_columns` of the `matrix`, and a slack for each of the `basic_rows`
    among the `rows` of the working set.
    """

    point: Array
    miss: float
    ray: Array
    matrix: sparse.csc_array
    rows: Indices
    basic_columns: Indices
    basic_rows: Indices

    @cached_property
    def support(self) -> Indices:
        return np.flatnonzero(self.ray)

    @cached_property
    def _held_rows(self) -> Indices:
        return np.setdiff1d(self.rows, self.basic_rows)

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        try:
            return splu(self.matrix[:, self.basic_columns][self._held_rows].tocsc())
        except (RuntimeError, ValueError):  # singular, or empty
            return None

    def point_without(self, row: int) -> Array:
        """The point at which, by this basis, moving one `row` of the ray leaves no miss."""
        point, shift = self.point.copy(), -self.miss / self.ray[row] * (self._held_rows == row)
        if shift.any() and self._factors is not None:
            point[self.basic_columns] += self._factors.solve(shift)
        return point


class PhaseOne:
    """Tests whether subsets of the rows of a `program` can hold.

    It solves a relaxation, without the integers and the rows that have a guessed big M. So its
    rays hold for the program, and its points count only if they pass the program's own check.
    """

    def __init__(self, program: MatrixProgram) -> None:
        self._program = program = program.linear_part()
        relaxed = continuous_relaxation(program)
        scaling = Scaling(replace(relaxed, cost=np.zeros(len(program.cost)), constant=0.0))
        self._scaled, self._column_scale = scaling.program, scaling.columns
        self._by_column = self._scaled.matrix.tocsc()
        self._magnitudes = abs(self._scaled.matrix)
        self._is_deferred = np.zeros(len(program.row_lower), bool)
        for block in program.rows if len(program.row_lower) >= LARGE else ():
            self._is_deferred[block.span] = block.size > _LARGE_BLOCK
        self._lp = _ElasticLp(self._scaled, self._by_column)
        self._vertex: _Vertex | None = None
        self._witness: tuple[Array, Mask] | None = None  # a scaled point, and the rows it violates

    @property
    def support(self) -> list[int]:
        """The rows that the last proof of infeasibility used, if there has been one."""
        return [] if self._vertex is None else self._vertex.support.tolist()

    def can_hold(self, members: Mask, job: Job) -> bool | None:
        """Whether some point meets these rows, or None if no answer was checked in time."""
        job.start_clock()
        try:
            answer = self._answer_without_solve(members)
            return self._solve(members, job) if answer is None else answer
        except KeyboardInterrupt:
            absorb_interrupt()
        except RuntimeError:  # HiGHS refused a number
            self._lp = _ElasticLp(self._scaled, self._by_column)
        return None

    def nearest_activity(self, row: int, members: Mask, job: Job) -> float | None:
        """How near its bounds `row` gets while the other `members` hold, or None if unproved.

        A point must attain it, and a ray must prove that none does better.
        """
        others = members & (np.arange(len(members)) != row)
        self._vertex = None  # whose ray would answer without a solve
        self._lp.forbid_misses(others)
        self.can_hold(members, job)
        self._lp.forbid_misses(np.zeros_like(others))
        return self._proved_activity(row, others)

    def _proved_activity(self, row: int, others: Mask) -> float | None:
        if (vertex := self._vertex) is None or not self._keep_witness(vertex.point, others):
            return None
        attained = abs(vertex.ray[row]) * self._misses(vertex.point)[row]
        if _proved_miss(self._scaled, vertex.ray, self._magnitudes) < attained * (1 - TOLERANCE):
            return None
        return float((self._program.matrix @ (vertex.point * self._column_scale))[row])

    def _answer_without_solve(self, members: Mask) -> bool | None:
        if (vertex := self._vertex) is None:
            return None
        lacking = vertex.support[~members[vertex.support]]
        if not len(lacking):
            return False
        if self._rotate_witness(members) or self._keep_witness(vertex.point, members):
            return True
        return self._keep_witness(vertex.point_without(lacking[0]), members) or None

    def _solve(self, members: Mask, job: Job) -> bool | None:
        lp, scaled = self._lp, self._scaled
        is_needed = (scaled.lower > 0) | (scaled.upper < 0) | (len(scaled.cost) < LARGE)
        lp.enforce(members)
        lp.add_columns(np.flatnonzero(is_needed & ~lp.has_column))
        lp.add_rows(np.flatnonzero(members & ~self._is_deferred & ~lp.has_row))
        slow_rounds = 0
        while lp.run(job):
            point, ray, miss = lp.optimum()
            if miss > _LEAST_MISS:
                if not len(columns := self._price_columns(ray)):
                    return False if self._keep_proof(point, ray * members, miss) else None
                lp.add_columns(columns)
            elif len(rows := self._separate_rows(point, members)):
                slow_rounds += len(rows) < _BATCH
                lp.add_rows(rows if slow_rounds <= _SLOW_ROUNDS else self._tightest(point, members))
            else:
                return True if self._keep_witness(point, members) else None
        return None

    def _price_columns(self, ray: Array) -> Indices:
        """Choose columns to join the working set, of those that would lessen the miss."""
        scaled, lp = self._scaled, self._lp
        if lp.has_column.all():
            return np.empty(0, np.intp)
        weights = ray @ scaled.matrix
        can_move = np.where(weights > 0, scaled.upper > 0, scaled.lower < 0) & ~lp.has_column
        gain = can_move * abs(weights) / np.maximum(abs(ray) @ self._magnitudes, 1e-300)
        columns = np.flatnonzero(gain > _ROUNDING)
        count = max(np.count_nonzero(ray), _BATCH)
        return columns[np.argsort(-gain[columns], kind="stable")[:count]]

    def _separate_rows(self, point: Array, members: Mask) -> Indices:
        """Choose violated rows to join the working set: the first of each block, as of a tree."""
        has_row = self._lp.has_row
        is_violated = members & ~has_row & (self._misses(point) > 0)
        count = max(np.count_nonzero(has_row) // 4, _BATCH)
        firsts = (b.start + np.flatnonzero(is_violated[b.span])[:count] for b in self._program.rows)
        return np.concatenate([np.empty(0, np.intp), *firsts])

    def _tightest(self, point: Array, members: Mask) -> Indices:
        """Enough rows to grow the set by half: those most violated, then those with least slack.

        Under a limit on each weight, a vertex holds few bonds, and so violates few rows at a time.
        """
        outside = np.flatnonzero(members & ~self._lp.has_row)
        count = max(np.count_nonzero(self._lp.has_row) // 2, _BATCH)
        return outside[np.argsort(-self._misses(point)[outside], kind="stable")[:count]]

    def _misses(self, point: Array) -> Array:
        """How far each row is outside its bounds at a scaled `point`. Within, it is negative."""
        scaled, activity = self._scaled, self._scaled.matrix @ point
        return np.asarray(np.maximum(scaled.row_lower - activity, activity - scaled.row_upper))

    def _keep_proof(self, point: Array, ray: Array, miss: float) -> bool:
        """Keep this optimum if its `ray` proves infeasibility, and say whether it does."""
        scaled = self._scaled
        is_bounded = np.isfinite(np.where(ray > 0, scaled.row_lower, scaled.row_upper))
        ray = np.where(is_bounded & (abs(ray) > _ROUNDING / 1000), ray, 0.0)
        if not is_farkas_ray(scaled, ray, self._magnitudes):
            return False
        self._vertex = _Vertex(point, miss, ray, self._by_column, *self._lp.basis())
        return True

    def _keep_witness(self, scaled_point: Array, members: Mask) -> bool:
        """Keep this point if it meets the `members`, and say whether it does."""
        program = self._program
        point = np.clip(scaled_point * self._column_scale, program.lower, program.upper)
        point = np.where(program.integer, np.round(point), point)
        scaled_point = point / self._column_scale
        # A relative test alone would let huge terms that cancel hide a miss.
        is_met = program.row_violations(point) <= _WITNESS
        is_violated = ~is_met | (self._misses(scaled_point) > _LEAST_MISS)
        if (is_violated & members).any():
            return False
        self._witness = scaled_point, is_violated
        return True

    def _rotate_witness(self, members: Mask) -> bool:
        """Whether the last witness meets the `members`, if need be after moving one variable."""
        if self._witness is None:
            return False
        scaled, (point, is_violated) = self._scaled, self._witness
        violated = np.flatnonzero(is_violated & members)
        if len(violated) != 1:
            return not len(violated)
        row, others = violated[0], members & ~is_violated
        span = slice(*scaled.matrix.indptr[row : row + 2])
        columns, entries = scaled.matrix.indices[span], scaled.matrix.data[span]
        activity = entries @ point[columns]
        change = np.clip(activity, scaled.row_lower[row], scaled.row_upper[row]) - activity
        is_alone = (entries != 0) & ((others @ self._magnitudes)[columns] == 0)
        columns = columns[is_alone]
        values = point[columns] + change / entries[is_alone]
        fits = np.flatnonzero((scaled.lower[columns] <= values) & (values <= scaled.upper[columns]))
        if not len(fits):
            return False
        moved = point.copy()
        moved[columns[fits[0]]] = values[fits[0]]
        return self._keep_witness(moved, members)


class _ElasticLp:
    """A working set of a scaled `program` in HiGHS, with two slacks for each row.

    A column outside the set rests at 0. HiGHS holds rows and columns in their order of arrival.
    """

    def __init__(self, program: MatrixProgram, by_column: sparse.csc_array) -> None:
        self._program, self._by_column = program, by_column
        self._highs = quiet_highs(_SETTINGS)
        height, width = program.matrix.shape
        self.has_row, self.has_column = np.zeros(height, bool), np.zeros(width, bool)
        self._is_enforced = np.zeros(height, bool)
        self._rows = np.empty(0, np.intp)
        self._columns = np.empty(0, np.intp)  # with a slack of row i as -1 - i
        self._strategy = PRIMAL_SIMPLEX  # with costs of 0, the dual takes thrice the pivots

    def add_columns(self, columns: Indices) -> None:
        """Bring these `columns` of the program into the set."""
        if not len(columns):
            return
        bounds = _near(self._program.lower[columns], self._program.upper[columns])
        self._pass_columns(columns, 0.0, bounds, self._by_column[:, columns][self._rows])
        self.has_column[columns] = True
        if np.count_nonzero(np.isfinite(bounds[1] - bounds[0])) >= _BATCH:
            self._strategy = DUAL_SIMPLEX  # for one run: it flips their bounds in bulk

    def add_rows(self, rows: Indices) -> None:
        """Bring these `rows` of the program into the set, enforced, and with their slacks."""
        if not (count := len(rows)):
            return
        program, places = self._program, np.flatnonzero(self._columns >= 0)
        part = program.matrix[rows][:, self._columns[places]]
        bounds = _near(program.row_lower[rows], program.row_upper[rows])
        entries = part.nnz, part.indptr[:-1], places[part.indices].astype(np.int32), part.data
        require_accepted(self._highs.addRows(count, *bounds, *entries))
        first, self._rows = len(self._rows), np.append(self._rows, rows)
        self.has_row[rows] = self._is_enforced[rows] = True
        for sign, bound in zip((1.0, -1.0), bounds, strict=True):
            bounded = np.flatnonzero(np.isfinite(bound))
            slacks = sign * sparse.eye_array(first + count, format="csc")[:, first + bounded]
            room = np.zeros(len(bounded)), np.full(len(bounded), np.inf)
            self._pass_columns(-1 - rows[bounded], 1.0, room, slacks)

    def _pass_columns(
        self, columns: Indices, cost: float, bounds: tuple[Array, Array], part: sparse.csc_array
    ) -> None:
        count, entries = len(columns), (part.nnz, part.indptr[:-1], part.indices, part.data)
        require_accepted(self._highs.addCols(count, np.full(count, cost), *bounds, *entries))
        self._columns = np.append(self._columns, columns)

    def enforce(self, members: Mask) -> None:
        """Give the rows of the set their bounds if they are `members`, and else none."""
        places = np.flatnonzero((members != self._is_enforced)[self._rows])
        rows, program = self._rows[places], self._program
        lower = np.where(members[rows], program.row_lower[rows], -np.inf)
        upper = np.where(members[rows], program.row_upper[rows], np.inf)
        self._highs.changeRowsBounds(len(rows), places.astype(np.int32), *_near(lower, upper))
        self._is_enforced[rows] = members[rows]

    def forbid_misses(self, rows: Mask) -> None:
        """Hold the slacks of these `rows` at 0, and free all the others."""
        places = np.flatnonzero(self._columns < 0).astype(np.int32)
        room = np.where(rows[-1 - self._columns[places]], 0.0, np.inf)
        self._highs.changeColsBounds(len(places), places, np.zeros(len(places)), room)

    def run(self, job: Job) -> bool:
        """Solve from the last basis, and say whether an optimum came in the `job`'s time."""
        highs, status, seconds = self._highs, _Status.kTimeLimit, _SLICE
        highs.setOptionValue("simplex_strategy", self._strategy)
        self._strategy = PRIMAL_SIMPLEX
        while status == _Status.kTimeLimit and not job.is_over:
            highs.setOptionValue("time_limit", highs.getRunTime() + min(seconds, job.seconds_left))
            job.recorder.reference.add(Effort.of_call(0.0, timed_run(highs)))
            status = highs.getModelStatus()
            if highs.getInfo().simplex_iteration_count <= 0:  # the slice all went on setting up
                seconds *= 2
        return bool(status in (_Status.kOptimal, _Status.kModelEmpty))

    def optimum(self) -> tuple[Array, Array, float]:
        """The last solve's point and duals, over the whole program, and its sum of misses."""
        solution, is_real = self._highs.getSolution(), self._columns >= 0
        point, duals = np.zeros(len(self.has_column)), np.zeros(len(self.has_row))
        values = np.array(solution.col_value)
        point[self._columns[is_real]], duals[self._rows] = values[is_real], solution.row_dual
        return point, duals, float(values[~is_real].sum())

    def basis(self) -> tuple[Indices, Indices, Indices]:
        """The rows of the set, its basic columns, and the rows that have a basic slack."""
        _, basics = self._highs.getBasicVariables()
        columns, rows = self._columns[basics[basics >= 0]], self._rows[-1 - basics[basics < 0]]
        return self._rows, columns[columns >= 0], np.append(rows, -1 - columns[columns < 0])


def _near(lower: Array, upper: Array) -> tuple[Array, Array]:
    """These bounds, without those that are far on the loose side."""
    return np.where(lower < -_FAR, -np.inf, lower), np.where(upper > _FAR, np.inf, upper)
