"""Row and column generation: a wide or tall LP, solved over a working set of its columns and rows.

A column outside the set rests on a bound, and a row outside it is ignored. Each round brings in
columns whose reduced costs promise a gain, and rows that the point violates. When there are none,
the point and the duals are feasible for the whole LP, and so optimal. Artificial columns keep the
restricted LP feasible meanwhile. Pricing a list of columns in this way is also called sifting: see
`conic_sifting` for the source.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices, Mask
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.highs import Highs
from pensopt.solvers.job import Job
from pensopt.solvers.matrix.working_set.elastic import PENALTY, ElasticOptimum
from pensopt.solvers.matrix.working_set.pricing import ColumnPicker
from pensopt.solvers.matrix.working_set.restricted import (
    LARGE,
    MAX_ROUNDS,
    ROUNDING,
    RestrictedSolver,
    row_misses,
    sample,
    scaled_lp,
)

# How many times as long as it is broad a program must be, with warm restarts and without.
_RATIO_WARM, _RATIO_COLD = 8, 40
# With fewer nonzeros, as in a network or in many small blocks, the whole is quick enough.
_LEAST_ENTRIES, _LEAST_A_COLUMN = 25_000, 4
_BATCH = 100  # the least that a round may bring in
_MOST_COLUMNS = 0.6  # the share of them from which a working set saves nothing
_SPARE = 2.0  # columns brought in for each that tight bounds are expected to fill


@dataclass(frozen=True, eq=False)
class Partition:
    """What may be left out of a scaled `program`.

    The `core` rows are always in. The `optional` columns may stay at their values in `rest`.
    `columns` holds the matrix by column. A tall program needs neither that nor artificials.
    """

    program: MatrixProgram
    columns: sparse.csc_array
    core: Indices
    optional: Mask

    @classmethod
    def of(cls, program: MatrixProgram, job: Job) -> Self | None:
        """The partition of a scaled program, or None if it is neither wide nor tall."""
        height, width = program.matrix.shape
        if max(height, width) < LARGE or not program.matrix.nnz or program.is_stacked:
            return None
        ratio = _RATIO_WARM if isinstance(job.solver, Highs) else _RATIO_COLD
        equal = program.row_lower == program.row_upper
        if height >= ratio * (width + np.count_nonzero(equal)):
            no_columns = sparse.csc_array((height, 0))
            return cls(program, no_columns, np.flatnonzero(equal), np.zeros(width, bool))
        if program.matrix.nnz < max(_LEAST_ENTRIES, _LEAST_A_COLUMN * width):
            return None
        optional = np.isfinite(program.lower) | np.isfinite(program.upper)
        # A limit on one variable's share, say, matters only once that variable is in.
        minor = ~equal & (np.diff(program.matrix.indptr) <= 2)
        if minor.any():
            minor &= row_misses(program, _resting_point(program, optional)) == 0
        core = np.flatnonzero(~minor)
        if not len(core) or width < ratio * (len(core) + np.count_nonzero(~optional)):
            return None
        return cls(program, program.matrix.tocsc(), core, optional)

    @classmethod
    def whole(cls, program: MatrixProgram) -> Self:
        """The partition that leaves nothing out."""
        height, width = program.matrix.shape
        return cls(program, program.matrix.tocsc(), np.arange(height), np.zeros(width, bool))

    @property
    def is_tall(self) -> bool:
        """Whether it was partitioned for its many rows, and so has no `columns`."""
        return not self.columns.shape[1]

    def restated(self, program: MatrixProgram) -> Self:
        """The same partition of a `program` with no fewer finite bounds, and perhaps more rows."""
        if program is self.program:
            return self
        if program.matrix is self.program.matrix or self.is_tall:
            return replace(self, program=program)
        return replace(self, program=program, columns=program.matrix.tocsc())

    @cached_property
    def rest(self) -> Array:
        return _resting_point(self.program, self.optional)

    @cached_property
    def artificials(self) -> sparse.csc_array:
        """Columns that make up for those left out, at a penalty, so that the core can be met."""
        program, rows = self.program, self.core[:0] if self.is_tall else self.core
        up, down = (
            rows[np.isfinite(side[rows])] for side in (program.row_lower, program.row_upper)
        )
        signs = np.repeat([1.0, -1.0], [len(up), len(down)])
        places = np.append(up, down), np.arange(len(signs))
        return sparse.csc_array((signs, places), shape=(len(program.row_lower), len(signs)))

    def restricted_lp(self, rows: Indices, columns: Indices, penalty: float) -> MatrixProgram:
        """The artificials, then the `columns`, on the `rows`. Their order allows a warm start.

        With a `penalty` of 0 the artificials are held at 0.
        """
        program, count = self.program, self.artificials.shape[1]
        outside = self.rest.copy()
        outside[columns] = 0
        fixed_activity = (self.columns @ outside)[rows] if outside.any() else 0.0
        matrix = program.matrix
        if not self.is_tall:
            matrix = sparse.hstack([self.artificials, self.columns[:, columns]]).tocsr()
        if not np.array_equal(rows, np.arange(matrix.shape[0])):
            matrix = matrix[rows]
        return scaled_lp(
            np.append(np.full(count, penalty), program.cost[columns]),
            matrix,
            (program.row_lower[rows] - fixed_activity, program.row_upper[rows] - fixed_activity),
            (
                np.append(np.zeros(count), program.lower[columns]),
                np.append(np.full(count, np.inf if penalty else 0.0), program.upper[columns]),
            ),
            None if program.start is None else np.append(np.zeros(count), program.start[columns]),
        )

    def gains(self, duals: Array) -> Array:
        """By how much the objective falls for each unit that a column moves from its `rest`."""
        reduced_cost = self.program.cost - duals @ self.columns
        return np.asarray(np.where(self.rest == self.program.lower, -reduced_cost, reduced_cost))

    def has_many_flips(self, point: Array) -> bool:
        """Whether many columns are on their other bound. The dual simplex moves those in bulk."""
        flipped = self.optional & (point == self.program.upper) & (point != self.rest)
        return bool(np.count_nonzero(flipped) > 2 * max(len(self.core), _BATCH))


def _resting_point(program: MatrixProgram, optional: Mask) -> Array:
    bound = np.where(np.isfinite(program.lower), program.lower, program.upper)
    return np.asarray(np.where(optional, bound, 0.0))


class WorkingSet:
    """The rows and columns of a `partition` that the `solver` is given. They only ever grow.

    It may serve several LPs in turn, if each is the partition's as `Partition.restated` asks.
    Once it has the share `most_columns` of the columns, it takes them all.
    """

    def __init__(
        self, partition: Partition, solver: RestrictedSolver, most_columns: float = _MOST_COLUMNS
    ) -> None:
        self._partition, self._solver, self._most_columns = partition, solver, most_columns
        self._picker = ColumnPicker(partition.columns, partition.core)
        self._starts_warm = isinstance(solver.job.solver, Highs)
        kept = _kept_set(partition, solver.job)
        self._rows, self._columns = kept or self._first_set()
        self.is_new = kept is None  # until it is first solved

    def optimum(self, program: MatrixProgram, penalty: float) -> ElasticOptimum | None:
        """Grow the set until it has an optimum of `program`. None if that fails or does not pay."""
        if self._needs_pilot(program):
            if (pilot := self.pilot(program)) is None:
                return None
            self.make_room(program, pilot)
        partition = self._partition = self._partition.restated(program)
        for _ in range(MAX_ROUNDS):
            if (optimum := self._solve_restricted(partition, penalty)) is None:
                break
            new_rows, new_columns = self._separate_rows(optimum), self._price_columns(optimum)
            if not (len(new_rows) or optimum.misses_by(ROUNDING)):
                self._solver.incumbent = optimum.point
            if not (len(new_rows) or len(new_columns)):
                self._keep()
                return None if self._solver.is_near_box(optimum.point) else optimum
            self._rows = np.append(self._rows, new_rows)
            self._add_columns(new_columns)
            if self._is_futile(optimum):
                break
        return None

    def _needs_pilot(self, program: MatrixProgram) -> bool:
        """Whether the first set is still unsolved, and most columns have two bounds."""
        return self.is_new and self._starts_warm and bool(self._is_boxed(program).mean() > 0.5)

    def _is_boxed(self, program: MatrixProgram) -> Mask:
        return np.isfinite(program.upper - program.lower) & self._partition.optional

    def pilot(self, program: MatrixProgram) -> ElasticOptimum | None:
        """Solve once, with bounds so wide that the set can stand in for all the columns.

        Within tight bounds a small set cannot meet the rows, and its duals would show only that.
        """
        is_boxed = self._is_boxed(program)
        upper, lower = program.upper.copy(), program.lower[is_boxed]
        upper[is_boxed] = lower + (upper[is_boxed] - lower) * len(upper) / len(self._columns)
        return self._solve_restricted(
            self._partition.restated(replace(program, upper=upper)), PENALTY
        )

    def make_room(self, program: MatrixProgram, pilot: ElasticOptimum) -> None:
        """Bring in enough columns to hold the `pilot`'s point within the bounds of `program`."""
        partition = self._partition = self._partition.restated(program)
        if not partition.optional.any():
            return
        room = program.upper - program.lower
        is_over = partition.optional & (pilot.point > program.upper) & (room > 0)
        filled = np.sum((pilot.point - partition.rest)[is_over] / room[is_over])
        if _SPARE * filled < self._batch:
            self._add_columns(self._price_columns(pilot))
        else:
            count = int(min(_SPARE * filled, len(room)))
            outside = np.flatnonzero(self._may_enter)
            self._add_columns(self._picker.pick(outside, partition.gains(pilot.duals), count))

    def _first_set(self) -> tuple[Indices, Indices]:
        partition = self._partition
        program, core = partition.program, partition.core
        needed = np.flatnonzero(~partition.optional)
        if not partition.optional.any():
            others = np.delete(np.arange(len(program.row_lower)), core)
            return np.append(core, sample(others, max(2 * len(needed), _BATCH))), needed
        cheapness = -program.cost / np.maximum(self._picker.sizes, ROUNDING)
        count = max(2 * len(core), _BATCH)
        cheapest = self._picker.pick(np.flatnonzero(partition.optional), cheapness, count)
        return core, np.append(needed, cheapest)

    def _solve_restricted(self, partition: Partition, penalty: float) -> ElasticOptimum | None:
        self.is_new = False
        claim = self._solver.optimum(partition.restricted_lp(self._rows, self._columns, penalty))
        if claim is None:
            return None
        assert claim.point is not None
        point, duals = partition.rest.copy(), np.zeros(len(partition.program.row_lower))
        misses, point[self._columns] = np.split(claim.point, [partition.artificials.shape[1]])
        duals[self._rows] = claim.duals
        return ElasticOptimum(claim, point, duals, misses.max() if len(misses) else None)

    def _separate_rows(self, optimum: ElasticOptimum) -> Indices:
        """Choose violated rows to join the set."""
        program = self._partition.program
        if len(self._rows) == len(program.row_lower):
            return self._rows[:0]
        misses = row_misses(program, optimum.point)
        misses[self._rows] = 0
        violated, count = np.flatnonzero(misses > ROUNDING / 100), max(len(self._columns), _BATCH)
        # The worst are much alike, so a sample of the others comes in with them.
        violated = violated[np.argsort(-misses[violated])]
        return np.append(violated[:count], sample(violated[count:], count // 2))

    def _price_columns(self, optimum: ElasticOptimum) -> Indices:
        """Choose columns to join the set, of those whose reduced costs promise a gain."""
        if not (may_enter := self._may_enter).any():
            return self._columns[:0]
        gains = self._partition.gains(optimum.duals)
        count = len(self._columns) if self._partition.has_many_flips(optimum.point) else self._batch
        return self._picker.pick(np.flatnonzero(may_enter & (gains > ROUNDING)), gains, count)

    @property
    def _batch(self) -> int:
        return max(len(self._partition.core), len(self._columns) // 3, _BATCH)

    @property
    def _may_enter(self) -> Mask:
        may_enter = self._partition.program.lower < self._partition.program.upper
        may_enter[self._columns] = False
        return may_enter

    def _add_columns(self, columns: Indices) -> None:
        """Add the `columns`. If few would be left, add those too, which spares further rounds."""
        self._columns = np.append(self._columns, columns)
        if self._has_most_columns:
            self._columns = np.append(self._columns, np.flatnonzero(self._may_enter))

    @property
    def _has_most_columns(self) -> bool:
        return len(self._columns) > self._most_columns * len(self._partition.optional)

    def _is_futile(self, optimum: ElasticOptimum) -> bool:
        """Whether the whole program, solved afresh, would be quicker than further rounds."""
        partition = self._partition
        height, width = partition.program.matrix.shape
        if partition.is_tall:
            return bool(len(self._rows) > height / 2)
        if self._starts_warm:
            return bool(len(self._rows) - len(partition.core) > width / 4)
        return self._has_most_columns or partition.has_many_flips(optimum.point)

    def _keep(self) -> None:
        if isinstance(highs := self._solver.job.solver, Highs):
            highs.working_set = self._partition.program.matrix.shape, self._rows, self._columns


def _kept_set(partition: Partition, job: Job) -> tuple[Indices, Indices] | None:
    """The set that HiGHS ended on last time, whose basis it still has, if that suits."""
    if not isinstance(job.solver, Highs) or job.solver.working_set is None:
        return None
    shape, rows, columns = job.solver.working_set
    job.solver.working_set = None
    suits = (
        shape == partition.program.matrix.shape
        and np.array_equal(rows[: len(partition.core)], partition.core)
        and np.isin(np.flatnonzero(~partition.optional), columns).all()
        and (partition.optional.any() or np.array_equal(columns, np.arange(shape[1])))
    )
    return (rows, columns) if suits else None
