"""The exact default path, and every saver's own best path, from one pass over the savers.

A saver's objective depends only on the path's last years. So each cohort tabulates its weighted
objective over the masks of its own years, and the fund's table is the sum of those, each looked up
at the whole mask's end. Cohorts are independent, so they go to any workers, and the time is linear
in the savers. A saver's own best path is the best entry of their own table.

For success, scenarios that no path can change are screened out first. The rest are counted by
`success_bounds`, whose counts may be a little high, so the leaders are then scored exactly.
"""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np

from pensopt.core.checks import Array, Indices, Mask
from pensopt.core.deadlines import OutOfTime
from pensopt.core.interrupts import absorb_interrupt
from pensopt.core.progress import progress
from pensopt.programs.base import Solution
from pensopt.programs.default_path import DefaultPathProgram
from pensopt.programs.glide import GlidePathProgram
from pensopt.solvers.glide_path.cohorts import Cohort, FundScores, split_into_cohorts
from pensopt.solvers.glide_path.enumeration import (
    FINALISTS,
    ConstraintFilter,
    MaskRanks,
    batch_rows,
    enumeration_message,
    every_mask,
    rescore_best,
)
from pensopt.solvers.glide_path.indexing import path_index
from pensopt.solvers.glide_path.success_bounds import SuccessBounds
from pensopt.solvers.parallel import current_spread, one_thread

_COHORT_SIZE = 32  # the same for any workers, so that the sums are too
_TIE = 1e-12  # of the objective
_MOST_RESCORED = 256  # paths at a time


@dataclass(eq=False)
class _Table:
    """Some savers' part of the objective, or an upper bound on it, for each mask by rank.

    The masks are of so many `years`. `own_masks` has those savers' best, by their positions.
    """

    years: int
    values: Array
    own_masks: dict[int, Indices] = field(default_factory=dict)


def solve_default_path(program: DefaultPathProgram, deadline: float) -> Solution:
    """The best mask, with `own_masks` in its details.

    If time or Ctrl-C cuts that short, the best for the savers so far is `feasible`.
    """
    constraints, longest = ConstraintFilter(program.longest), program.longest
    ranks = MaskRanks(*longest.growth.shape[:2])
    fund, stop_reason = _Table(ranks.years, np.zeros(longest.masks)), "time limit reached"
    for chunk in every_mask(longest) if program.constraints else ():
        if time.monotonic() > deadline:
            return Solution("no-solution", message=stop_reason)
        fund.values[ranks.of(chunk[~constraints.allows(chunk)])] = -np.inf
    if program.constraints and not constraints.allowed_count:
        return constraints.infeasible_solution()
    try:
        _add_cohorts(fund, program, ranks, deadline)
    except KeyboardInterrupt:
        if not fund.own_masks:
            raise
        absorb_interrupt()
        stop_reason = "interrupted"
    details = {"own_masks": fund.own_masks}
    if not fund.own_masks:
        return Solution("no-solution", message=stop_reason)
    if fund.values.max() == -np.inf:
        message = "on every allowed path, the objective is -inf for some member"
        return Solution("no-solution", message=message, details=details)
    if len(fund.own_masks) < len(program.savers):
        scored = f"{len(fund.own_masks):,} of {len(program.savers):,} distinct members scored"
        mask = ranks.masks(leaders(fund.values)[-1:])[0]
        return Solution("feasible", mask.astype(float), f"{stop_reason}, {scored}", details=details)
    return Solution(
        "optimal",
        _best_mask(program, fund.values, ranks).astype(float),
        enumeration_message(longest, constraints),
        details=details,
        statistics={"evaluations": longest.masks},
    )


def _add_cohorts(
    fund: _Table, program: DefaultPathProgram, ranks: MaskRanks, deadline: float
) -> None:
    """Add each cohort's table to the `fund`'s, as far as time allows."""
    ranks_of_ends = lru_cache(maxsize=1)(ranks.of_last_years)  # cohorts of one age come in a row
    with (
        progress("members", len(program.savers)) as advance,
        closing(_cohort_tables(program, deadline)) as tables,
    ):
        for table in tables:
            fund.values += table.values.take(ranks_of_ends(table.years))
            fund.own_masks |= table.own_masks
            advance(len(table.own_masks))
            if time.monotonic() > deadline:
                break


def _cohort_tables(program: DefaultPathProgram, deadline: float) -> Generator[_Table, None, None]:
    """Each cohort's table in turn, from the workers if there are any."""
    cohorts = list(split_into_cohorts(program, _COHORT_SIZE))
    # By the calendar's clock, the only one that other machines share.
    tabulate = partial(_tabulate, program, time.time() + deadline - time.monotonic())
    spread = current_spread() if len(cohorts) > 1 else None
    yield from (spread or map)(tabulate, cohorts)


def _tabulate(program: DefaultPathProgram, wall_deadline: float, savers: Indices) -> _Table:
    """The table of a cohort of `savers`. It is that of none of them if the time runs out."""

    def check_time() -> None:
        if time.time() > wall_deadline:
            raise OutOfTime

    ranks = MaskRanks(len(program.longest.growth), int(program.years[savers[0]]))
    tabulate = _score_every_mask if callable(program.longest.objective) else _count_successes
    try:
        check_time()
        with one_thread():
            return tabulate(program, savers, ranks, check_time)
    except OutOfTime:
        return _Table(ranks.years, np.zeros(ranks.count))


def _score_every_mask(
    program: DefaultPathProgram, savers: Indices, ranks: MaskRanks, check_time: Callable[[], None]
) -> _Table:
    """A cohort's table for any objective, of which nothing is known but its values."""
    cohort, table = Cohort(program, savers), _Table(ranks.years, np.empty(ranks.count))
    best_score, best_rank = np.full(len(savers), -np.inf), np.zeros(len(savers), np.intp)
    for batch, masks in _batches(ranks, batch_rows(program.longest)):
        check_time()
        scores = cohort.scores(masks)
        table.values[batch] = cohort.shares @ scores
        is_better = scores.max(axis=1) > best_score
        best_score[is_better] = scores.max(axis=1)[is_better]
        best_rank[is_better] = batch[scores.argmax(axis=1)[is_better]]
    for saver, rank in zip(savers.tolist(), best_rank, strict=True):
        # Among its neighbours, to show up an objective whose rows depend on each other.
        near = np.arange(max(rank - FINALISTS // 2, 0), min(rank + FINALISTS // 2, ranks.count))
        table.own_masks[saver], _ = rescore_best(program.savers[saver], ranks.masks(near))
    return table


def _batches(ranks: MaskRanks, rows: int) -> Iterator[tuple[Indices, Indices]]:
    """All the ranks, so many `rows` at a time, with their masks."""
    for start in range(0, ranks.count, rows):
        batch = np.arange(start, min(start + rows, ranks.count))
        yield batch, ranks.masks(batch)


def _count_successes(
    program: DefaultPathProgram, savers: Indices, ranks: MaskRanks, check_time: Callable[[], None]
) -> _Table:
    """A cohort's table for success, which is an upper bound, and hardly ever above the truth."""
    cohort, table = Cohort(program, savers), _Table(ranks.years, np.empty(ranks.count))
    profiles, _, scenarios = program.longest.growth.shape
    index, paths = path_index(profiles, ranks.years), np.arange(ranks.count)
    total = np.zeros(ranks.count)
    for place, position in enumerate(savers.tolist()):
        saver = program.savers[position]
        threshold = np.broadcast_to(saver.threshold, scenarios)
        is_sure, is_possible = _screen_scenarios(saver)
        undecided = np.flatnonzero(is_possible & ~is_sure)
        maps = cohort.switch_maps(place).select(undecided)
        counts = SuccessBounds(index, maps, threshold[undecided], check_time).by_path(paths)
        counts += np.count_nonzero(is_sure)
        total += cohort.shares[place] / scenarios * counts
        best = _best_by_bounds(counts, lambda few: _successes(saver, index.masks(few)))  # noqa: B023
        table.own_masks[position] = index.masks(np.array([best]))[0]
    table.values[ranks.of(index.masks(paths))] = total
    return table


def _successes(saver: GlidePathProgram, masks: Indices) -> Indices:
    return saver.successes(np.array([saver.wealth(mask) for mask in masks]))


def _screen_scenarios(saver: GlidePathProgram) -> tuple[Mask, Mask]:
    """Whether every path succeeds in each scenario, and whether any does.

    More wealth in one year means more in the next. So the least and the most that can be had in
    each profile follow from those of the year before, by dynamic programming.
    """
    profiles, _, scenarios = saver.growth.shape
    extremes = np.zeros((profiles, 2, scenarios))  # the most, and minus the least
    signs = np.array([[1.0], [-1.0]])
    for year, contribution in enumerate(saver.contributions):
        extremes += signs * contribution
        extremes *= saver.growth[:, year, None]
        for riskier, safer in pairwise(extremes):
            np.maximum(riskier, safer, out=safer)
    return -extremes[-1, 1] >= saver.threshold, extremes[-1, 0] >= saver.threshold


def _best_mask(program: DefaultPathProgram, values: Array, ranks: MaskRanks) -> Indices:
    """The best mask by the fund's table of `values`. Of equal ones, it is the last, or safest."""
    if callable(program.longest.objective):
        return np.asarray(ranks.masks(leaders(values)[-1:])[0])
    with one_thread():
        scores = FundScores(program)
        best = _best_by_bounds(values, lambda few: scores(ranks.masks(few)))
    return np.asarray(ranks.masks(np.array([best]))[0])


def leaders(values: Array | Indices) -> Indices:
    """The positions of the highest `values`, with those that only rounding puts below them."""
    highest = values.max()
    return np.flatnonzero(values >= highest - _TIE * abs(highest))


def _best_by_bounds(bounds: Array | Indices, score: Callable[[Indices], Array | Indices]) -> int:
    """The last position with the best `score`. Its upper `bounds` are tightened in place."""
    is_scored, size = np.zeros(len(bounds), bool), 1
    while not is_scored[(few := leaders(bounds)[-size:])[-1]]:
        bounds[few], is_scored[few] = score(few), True
        size = min(2 * size, _MOST_RESCORED)
    return int(few[-1])
