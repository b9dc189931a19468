"""Variable upper bounds: rows that tie one variable to a linking one, treated as simple bounds.

A limit on each weight is such a row, x ≤ r y, with the total as y. The same goes for lower bounds.
With y at some level, thousands of these rows are bounds, which cost the simplex method almost
nothing. A variable that its reduced cost presses against such a bound is *carried*: it is restated
as x = z + r (y - level), so that z ≤ r × level is its row exactly. The column of y then holds those
of all that it carries, and its reduced cost is the slope of the cut that Benders decomposition
would make at this level. So the simplex method itself moves y, within a trust region. The other
bounds are exact only at the level. So the level is reset, until none of them is broken or priced.
The few variables that may keep changing their bound get their rows back.

The point then meets every row. Each carried variable's reduced cost, over its coefficient, is its
row's dual. With those duals the KKT conditions hold for the whole LP.

See Schrage (1975), "Implicit representation of variable upper bounds in linear programming",
Mathematical Programming Study 4, and Benders (1962), "Partitioning procedures for solving
mixed-variables programming problems", Numerische Mathematik 4.
"""

from collections import deque
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices, Mask
from pensopt.programs.base import TOLERANCE
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.highs import Highs
from pensopt.solvers.matrix.working_set.elastic import ElasticOptimum
from pensopt.solvers.matrix.working_set.restricted import (
    LARGE,
    ROUNDING,
    RestrictedSolver,
    scaled_lp,
)
from pensopt.solvers.matrix.working_set.row_column_generation import Partition, WorkingSet

_LEAST_LINKS = 100  # rows that make a variable a linking one
_MAX_STEPS, _STEPS_TO_SETTLE = 40, 8
_MOST_RESTORED = 300  # variables at a time
_MOST_IDLE = 3  # steps in a row that move no linking variable
_MOST_COLUMNS = 0.95  # as each step passes on the whole working set, even a large one saves time
_NONE = -1  # in place of a variable bound
_MISS = ROUNDING / 100  # of a bound, in scaled units
_NOISE = 1e-12  # in a reduced cost, as a share of the largest dual


class _Box(NamedTuple):
    """Each variable's bounds at a level, and which variable bound sets each, or `_NONE`."""

    lower: Array
    upper: Array
    lower_setters: Indices
    upper_setters: Indices

    def holds(self, point: Array) -> bool:
        return bool(np.maximum(self.lower - point, point - self.upper).max() <= _MISS)

    def stops(self, point: Array, pressed_down: Mask, pressed_up: Mask) -> bool:
        """Whether each variable is on the bound that it presses: complementary slackness."""
        room = np.select([pressed_down, pressed_up], [point - self.lower, self.upper - point])
        return bool(room.max() <= ROUNDING)


@dataclass(frozen=True, eq=False)
class VariableBounds:
    """The `rows` of a scaled `program` that each bound one of the `columns` by one of the `links`.

    Divided by its coefficient `entries[i]` on that column, row i reads
    `lower[i]` ≤ x[`columns[i]`] - `slopes[i]` × x[`links[i]`] ≤ `upper[i]`.
    Those that are `restored` are left to be ordinary rows.
    """

    program: MatrixProgram
    rows: Indices
    columns: Indices
    links: Indices
    entries: Array
    slopes: Array
    lower: Array
    upper: Array
    restored: Indices = field(default_factory=lambda: np.zeros(0, np.intp))

    @classmethod
    def of(cls, program: MatrixProgram) -> Self | None:
        """The variable bounds of a scaled LP, or None unless they are a large part of its rows."""
        matrix, (height, width) = program.matrix, program.matrix.shape
        least = max(LARGE, height / 3)
        rows = np.flatnonzero(np.diff(matrix.indptr) == 2)
        if len(rows) < least:
            return None
        first = matrix.indptr[rows]
        pairs = matrix.indices[first], matrix.indices[first + 1]
        is_linking = np.bincount(np.concatenate(pairs), minlength=width) >= _LEAST_LINKS
        leads, follows = is_linking[pairs[0]], is_linking[pairs[1]]
        suits = (leads != follows) & (matrix.data[first] != 0) & (matrix.data[first + 1] != 0)
        if not least <= np.count_nonzero(suits) < height:
            return None
        rows, own, linked = rows[suits], (first + leads)[suits], (first + follows)[suits]
        columns, links, entries = matrix.indices[own], matrix.indices[linked], matrix.data[own]
        ends = np.sort([program.row_lower[rows] / entries, program.row_upper[rows] / entries], 0)
        return cls(program, rows, columns, links, entries, -matrix.data[linked] / entries, *ends)

    @cached_property
    def linking(self) -> Indices:
        """The linking variables, each once."""
        return np.unique(self.links)

    @cached_property
    def other_rows(self) -> Indices:
        """The rows that the solver is given."""
        others = np.delete(np.arange(len(self.program.row_lower)), self.rows)
        return np.append(others, self.rows[self.restored])

    def with_rows_of(self, variables: Mask) -> Self:
        """These bounds, with those of some `variables` restored."""
        rows = np.setdiff1d(np.flatnonzero(variables[self.columns]), self.restored)
        return replace(self, restored=np.append(self.restored, rows))

    @cached_property
    def relaxation(self) -> MatrixProgram:
        """The LP without these rows, but with the bounds that they imply on linking variables."""
        program, rows = self.program, self.other_rows
        ends = program.lower[self.columns] - self.upper, program.upper[self.columns] - self.lower
        least, most = np.sort(ends / self.slopes, 0)
        lower, upper = program.lower.copy(), program.upper.copy()
        np.maximum.at(lower, self.links, least)
        np.minimum.at(upper, self.links, most)
        row_bounds = program.row_lower[rows], program.row_upper[rows]
        return scaled_lp(program.cost, program.matrix[rows], row_bounds, (lower, upper), None)

    def box(self, level: Array) -> _Box:
        """The bounds of every variable, with the linking ones at their values in `level`."""
        shift = self.slopes * level[self.links]
        upper, upper_setters = self._tightest(self.program.upper, self.upper + shift)
        lower, lower_setters = self._tightest(-self.program.lower, -self.lower - shift)
        return _Box(-lower, upper, lower_setters, upper_setters)

    def _tightest(self, own: Array, by_row: Array) -> tuple[Array, Indices]:
        """Each variable's least ceiling, and which variable bound sets it, if one does."""
        ceilings, setters = own.copy(), np.full(len(own), _NONE)
        by_row[self.restored] = np.inf
        np.minimum.at(ceilings, self.columns, by_row)
        setting = np.flatnonzero((by_row == ceilings[self.columns]) & np.isfinite(by_row))
        setters[self.columns[setting]] = setting
        return ceilings, setters


@dataclass(frozen=True, eq=False)
class _Anchor:
    """Where the variable `bounds` are made simple ones.

    The linking variables are at their values in `level`. `carriers` has the variable bound that
    carries each variable, or `_NONE`.
    """

    bounds: VariableBounds
    level: Array
    carriers: Indices

    @cached_property
    def _moves(self) -> sparse.csr_array:
        """How far each variable is carried by a unit's move of each linking one."""
        carried = np.flatnonzero(self.carriers != _NONE)
        carriers, width = self.carriers[carried], len(self.level)
        places = carried.astype(np.int32), self.bounds.links[carriers]
        return sparse.csr_array((self.bounds.slopes[carriers], places), shape=(width, width))

    def bounded_lp(self, cost: Array, radius: Array) -> MatrixProgram:
        """The LP in z, in which each linking variable may move from its level by its `radius`."""
        relaxation, linking = self.bounds.relaxation, self.bounds.linking
        box, level = self.bounds.box(self.level), self.level[linking]
        lower, upper = box.lower, np.maximum(box.upper, box.lower)
        lower[linking] = np.maximum(relaxation.lower[linking], level - radius)
        upper[linking] = np.minimum(relaxation.upper[linking], level + radius)
        bounded = replace(relaxation, cost=cost + cost @ self._moves, lower=lower, upper=upper)
        if not self._moves.nnz:
            return bounded
        carried = relaxation.matrix @ self._moves
        shift = carried @ self.level
        return replace(
            bounded,
            matrix=relaxation.matrix + carried,
            row_lower=relaxation.row_lower + shift,
            row_upper=relaxation.row_upper + shift,
        )

    def point(self, restated: Array) -> Array:
        """The x of a point that is `restated` in z."""
        return np.asarray(restated + self._moves @ (restated - self.level))

    def moved_to(self, point: Array, box: _Box, pressed_down: Mask, pressed_up: Mask) -> Self:
        """The anchor at `point`. A variable takes the bound that it presses, or else breaks."""
        sides = pressed_down, pressed_up, point < box.lower - _MISS, point > box.upper + _MISS
        carriers = np.select(sides, 2 * [box.lower_setters, box.upper_setters], self.carriers)
        return replace(self, level=point, carriers=carriers)

    def duals(self, of_other_rows: Array, reduced_cost: Array) -> Array:
        """The duals of every row, from those of the LP in z and its variables' reduced costs."""
        bounds, carried = self.bounds, np.flatnonzero(self.carriers != _NONE)
        duals, carriers = np.zeros(len(bounds.program.row_lower)), self.carriers[carried]
        duals[bounds.other_rows] = of_other_rows
        duals[bounds.rows[carriers]] = reduced_cost[carried] / bounds.entries[carriers]
        return duals


class _TrustRegion:
    """How far the linking variables may move in a step, from a first `level` of each."""

    def __init__(self, level: Array) -> None:
        self.radius = np.maximum(abs(level), 1) / 2
        self._last_step, self._full_steps = np.zeros((2, len(level)))
        self.idle_steps = 0

    def adapt(self, step: Array) -> None:
        """Halve a `step` that overshot, as bisection would. Double one that keeps falling short."""
        trend = step * self._last_step
        turns_back = (trend < 0) & (abs(step) > abs(self._last_step) / 4)
        goes_on = (trend >= 0) & (abs(step) > 0.99 * self.radius)
        self._full_steps = np.where(goes_on, self._full_steps + 1, 0)
        is_short = self._full_steps >= 2
        self.radius = np.select([turns_back, is_short], [abs(step) / 2, 2 * abs(step)], self.radius)
        self._last_step = step
        self.idle_steps = self.idle_steps + 1 if abs(step).max() < ROUNDING else 0


class LinkedSolver:
    """Solves a scaled LP with variable `bounds`, through LPs that have simple bounds instead."""

    def __init__(self, bounds: VariableBounds, solver: RestrictedSolver, highs: Highs) -> None:
        self._bounds, self._solver, self._highs = bounds, solver, highs
        relaxation, job = bounds.relaxation, solver.job
        partition = Partition.of(relaxation, job) or Partition.whole(relaxation)
        self._solver_in_z = RestrictedSolver(job)
        self._set = WorkingSet(partition, self._solver_in_z, _MOST_COLUMNS)
        self._anchor = self._kept_anchor()

    def optimum(self, program: MatrixProgram, penalty: float) -> ElasticOptimum | None:
        """The optimum with the costs of `program`, or None if the steps do not settle."""
        if (anchor := self._anchor or self._first_anchor()) is None:
            return None
        linking = self._bounds.linking
        region = _TrustRegion(anchor.level[linking])
        changes: deque[Mask] = deque(maxlen=_STEPS_TO_SETTLE // 2)
        for count in range(1, _MAX_STEPS):
            bounded = anchor.bounded_lp(program.cost, region.radius)
            if (optimum := self._solve(anchor, bounded, penalty)) is None:
                break
            following, whole = self._step(anchor, bounded, optimum)
            if whole is not None:
                self._keep(following)
                return whole
            region.adapt((following.level - anchor.level)[linking])
            if region.idle_steps >= _MOST_IDLE:
                break
            changes.append(following.carriers != anchor.carriers)
            anchor = following
            if count % _STEPS_TO_SETTLE == 0:
                anchor = self._restore_rows(anchor, np.any(changes, axis=0))
        return None

    def _solve(
        self, anchor: _Anchor, bounded: MatrixProgram, penalty: float
    ) -> ElasticOptimum | None:
        """Solve the `bounded` LP. However that ends, pass on its incumbent if it meets all rows."""
        self._solver_in_z.incumbent = None
        try:
            return self._set.optimum(bounded, penalty)
        finally:
            if (restated := self._solver_in_z.incumbent) is not None:
                point = anchor.point(restated)
                if self._bounds.box(point).holds(point):
                    self._solver.incumbent = point

    def _step(
        self, anchor: _Anchor, bounded: MatrixProgram, optimum: ElasticOptimum
    ) -> tuple[_Anchor, ElasticOptimum | None]:
        """The next anchor, and the `bounded` LP's `optimum` as that of the whole, if it is."""
        point, reduced_cost = anchor.point(optimum.point), _reduced_costs(bounded, optimum)
        is_clear = abs(reduced_cost) > TOLERANCE  # a smaller one may have the wrong sign
        pressed_down = (reduced_cost > 0) & (is_clear | (optimum.point <= bounded.lower))
        pressed_up = (reduced_cost < 0) & (is_clear | (optimum.point >= bounded.upper))
        box = self._bounds.box(point)
        following = anchor.moved_to(point, box, pressed_down, pressed_up)
        is_settled = np.array_equal(following.carriers, anchor.carriers) and box.holds(point)
        if not (is_settled and box.stops(point, pressed_down, pressed_up)):
            return following, None
        duals = anchor.duals(optimum.duals, reduced_cost)
        return following, replace(optimum, point=point, duals=duals)

    def _restore_rows(self, anchor: _Anchor, unsettled: Mask) -> _Anchor:
        """Give the `unsettled` variables their rows back, if they are few.

        An optimum may lie just where two bounds of one variable cross. Then neither will do alone.
        """
        if not 0 < np.count_nonzero(unsettled) <= _MOST_RESTORED:
            return anchor
        self._bounds = self._bounds.with_rows_of(unsettled)
        return _Anchor(self._bounds, anchor.level, np.where(unsettled, _NONE, anchor.carriers))

    def _first_anchor(self) -> _Anchor | None:
        """The level of a solve without the variable bounds, with nothing carried."""
        relaxation = self._bounds.relaxation
        if (pilot := self._set.pilot(relaxation)) is None:
            return None
        anchor = self._anchor_near(pilot.point, np.full(len(pilot.point), _NONE))
        self._set.make_room(anchor.bounded_lp(relaxation.cost, np.zeros(1)), pilot)
        return anchor

    def _anchor_near(self, point: Array, carriers: Indices) -> _Anchor:
        relaxation = self._bounds.relaxation
        return _Anchor(self._bounds, np.clip(point, relaxation.lower, relaxation.upper), carriers)

    def _keep(self, anchor: _Anchor) -> None:
        self._anchor = anchor
        self._highs.anchor = self._bounds.columns, anchor.level, anchor.carriers

    def _kept_anchor(self) -> _Anchor | None:
        """Where the last solve ended, if it bounded the same variables and its set was kept."""
        kept, self._highs.anchor = self._highs.anchor, None
        if kept is None or self._set.is_new:
            return None
        columns, level, carriers = kept
        suits = len(level) == len(self._bounds.program.cost)
        if not (suits and np.array_equal(columns, self._bounds.columns)):
            return None
        anchor = self._anchor_near(level, carriers)
        box = self._bounds.box(anchor.level)
        is_still_bound = (carriers == box.lower_setters) | (carriers == box.upper_setters)
        return replace(anchor, carriers=np.where(is_still_bound, carriers, _NONE))


def _reduced_costs(program: MatrixProgram, optimum: ElasticOptimum) -> Array:
    """With 0 for those that are only noise, as a basic variable's is."""
    reduced_cost = program.cost - optimum.duals @ program.matrix
    return np.where(abs(reduced_cost) > _NOISE * max(abs(optimum.duals).max(), 1), reduced_cost, 0)
