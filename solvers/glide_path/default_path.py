"""The exact default path, with every saver's own best path.

A saver's objective depends only on the path's last years. So each cohort tabulates its weighted
objective over the masks of its own years, and the fund's table is the sum of those, each looked up
at the whole mask's end. Cohorts are independent, so they go to any workers, and the time is linear
in the savers. A concave objective needs no tables: `cutting_planes` finds its best mask first.
"""

import math
import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np

from pensopt.core.checks import Array, Indices
from pensopt.core.deadlines import OutOfTime, wall_time
from pensopt.core.interrupts import absorb_interrupt
from pensopt.core.progress import Advance, progress
from pensopt.programs.base import Solution
from pensopt.programs.default_path import DefaultPathProgram, last_years
from pensopt.solvers.glide_path.cohort_tables import CohortTable, best_by_bounds, tabulate
from pensopt.solvers.glide_path.cohorts import Fund, split_into_cohorts
from pensopt.solvers.glide_path.cutting_planes import CuttingPlanes, PathHalves, Tangent
from pensopt.solvers.glide_path.enumeration import (
    ConstraintFilter,
    MaskRanks,
    enumeration_message,
    every_mask,
    leaders,
)
from pensopt.solvers.parallel import current_spread, one_thread

# Savers in one job: the same for any workers, so that the sums are too. A user's objective is slow.
_COHORT_SIZE, _SLOW_COHORT_SIZE = 32, 4
_FEW_FOR_ALL = 12  # paths that cost less to score for a whole fund than to cut


def solve_default_path(program: DefaultPathProgram, deadline: float) -> Solution:
    """The best mask, with the savers' `own_masks` by position in its details.

    If time or Ctrl-C cuts that short, the best so far is `feasible`, and own masks are missing.
    """
    search = _Search(program, deadline)
    try:
        solution = search.run()
    except OutOfTime:
        solution = search.stopped_solution("time limit reached")
    except KeyboardInterrupt:
        solution = search.stopped_solution("interrupted")
        if solution.point is None:
            raise
        absorb_interrupt()
    return replace(solution, details={"own_masks": search.own_masks})


class _Search:
    """The state of one solve, from which an answer can be had whenever it stops."""

    def __init__(self, program: DefaultPathProgram, deadline: float) -> None:
        self._program, self._deadline = program, deadline
        self._ranks = MaskRanks(*program.longest.growth.shape[:2])
        self._constraints = ConstraintFilter(program.longest)
        self._values = np.zeros(self._ranks.count)  # by rank; -inf where a mask is not allowed
        self._cuts: CuttingPlanes | None = None
        self._optimal: Solution | None = None
        self.own_masks: dict[int, Indices] = {}

    def run(self) -> Solution:
        """Solve to the end, or raise `OutOfTime`."""
        program = self._program
        for chunk in every_mask(program.longest) if program.constraints else ():
            self._check_time()
            self._values[self._ranks.of(chunk[~self._constraints.allows(chunk)])] = -np.inf
        if self._values.max() == -np.inf:
            return self._constraints.infeasible_solution()
        if program.is_concave:
            self._optimal = self._solve_by_cuts()
        self._add_cohorts()
        return self._optimal or self._solve_by_table()

    def stopped_solution(self, reason: str) -> Solution:
        """The best mask so far. By a table, that is the best for the savers who are in it."""
        if self._optimal:
            return self._optimal
        if (cuts := self._cuts) and cuts.best >= 0:
            message = f"{reason}, {cuts.evaluations:,} paths scored"
            point, bound = self._allowed_masks[cuts.best].astype(float), cuts.bound
            return Solution("feasible", point, message, bound=bound if bound < math.inf else None)
        if not self.own_masks or self._values.max() == -np.inf:
            return Solution("no-solution", message=reason)
        scored = f"{len(self.own_masks):,} of {len(self._program.savers):,} distinct members scored"
        point = self._ranks.masks(leaders(self._values)[-1:])[0].astype(float)
        return Solution("feasible", point, f"{reason}, {scored}")

    @cached_property
    def _allowed_masks(self) -> Indices:
        return self._ranks.masks(np.flatnonzero(self._values > -np.inf))

    @cached_property
    def _fund(self) -> Fund:
        return Fund(self._program)

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise OutOfTime

    def _optimal_solution(self, mask: Indices, evaluations: int) -> Solution:
        message = enumeration_message(self._program.longest, self._constraints)
        statistics = {"evaluations": evaluations}
        return Solution("optimal", mask.astype(float), message, statistics=statistics)

    def _solve_by_cuts(self) -> Solution:
        masks, start = self._allowed_masks, self._program.longest.feasible_start()
        first = None if start is None else int(np.argmax((masks == start).all(axis=1)))
        self._cuts = CuttingPlanes(masks, _FEW_FOR_ALL)
        with one_thread(), progress("default path, cuts") as advance:
            tangent_at = partial(self._tangent_at, advance)
            best = self._cuts.run(tangent_at, lambda paths: self._scores(masks[paths]), first)
        return self._optimal_solution(masks[best], self._cuts.evaluations)

    def _scores(self, masks: Indices) -> Array:
        self._check_time()
        return self._fund.scores(masks)

    def _tangent_at(self, advance: Advance, path: int) -> Tangent:
        """The sum of the cohorts' tangents at one of the allowed masks."""
        self._check_time()
        masks, cohorts = self._allowed_masks, self._fund.cohorts
        tangents = [cohort.tangent(last_years(masks[path], cohort.years)) for cohort in cohorts]
        advance(1)

        def bounds(paths: Indices) -> Array:
            total, parts = np.zeros(len(paths)), self._fund.ends(masks[paths])
            for (_, ends, end_of), (_, level, maps) in zip(parts, tangents, strict=True):
                self._check_time()
                total += level + PathHalves(ends).summed_wealth(maps, np.arange(len(ends)))[end_of]
            return total

        return Tangent(sum(score for score, _, _ in tangents), bounds)

    def _add_cohorts(self) -> None:
        """Add each cohort's table to the fund's, and keep its own best masks."""
        ranks_of_ends = lru_cache(maxsize=1)(self._ranks.of_last_years)  # equal years come in a row
        savers = len(self._program.savers)
        with progress("own best paths", savers) as advance, closing(self._tables()) as tables:
            for table in tables:
                if not table.own_masks:
                    raise OutOfTime
                if table.values is not None:
                    self._values += table.values.take(ranks_of_ends(table.years))
                self.own_masks |= table.own_masks
                advance(len(table.own_masks))

    def _tables(self) -> Generator[CohortTable, None, None]:
        """Each cohort's table in turn, from the workers if there are any."""
        size = _COHORT_SIZE if self._program.has_bounds else _SLOW_COHORT_SIZE
        cohorts = list(split_into_cohorts(self._program, size))
        job = partial(tabulate, self._program, wall_time(self._deadline))
        spread = current_spread() if len(cohorts) > 1 else None
        yield from spread(job, cohorts) if spread else map(job, cohorts)

    def _solve_by_table(self) -> Solution:
        """The best mask by the fund's table. Of equal ones it is the last, or safest."""
        values, ranks = self._values, self._ranks
        evaluations = int(np.count_nonzero(values > -np.inf))
        if not evaluations:
            message = "on every allowed path, the objective is -inf for some member"
            return Solution("no-solution", message=message)
        if callable(self._program.longest.objective):
            best = leaders(values)[-1]
        else:
            with one_thread():
                best = best_by_bounds(values, lambda few: self._scores(ranks.masks(few)))
        return self._optimal_solution(ranks.masks(np.array([best]))[0], evaluations)
