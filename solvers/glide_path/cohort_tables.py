"""What one cohort contributes to a default path: its objective on every mask, and its own bests.

For success, the scenarios that no path can change are screened out, and the rest are counted by
`success_bounds`. Those counts may be a little high, so the leaders are then scored exactly. A
concave objective is left to `cutting_planes`, and any other is scored on every mask.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from pensopt.core.checks import Array, Indices, Mask
from pensopt.core.deadlines import OutOfTime
from pensopt.programs.default_path import DefaultPathProgram
from pensopt.programs.glide import GlidePathProgram
from pensopt.solvers.glide_path.cohorts import Cohort
from pensopt.solvers.glide_path.cutting_planes import CuttingPlanes, PathHalves, Tangent
from pensopt.solvers.glide_path.enumeration import (
    FINALISTS,
    MaskRanks,
    batch_rows,
    leaders,
    rescore_best,
)
from pensopt.solvers.glide_path.indexing import path_index
from pensopt.solvers.glide_path.success_bounds import SuccessBounds
from pensopt.solvers.parallel import one_thread

_MOST_RESCORED = 256  # paths at a time
_FEW_FOR_ONE = 200  # paths that cost less to score for one saver than to cut


@dataclass(frozen=True, eq=False)
class CohortTable:
    """Some savers' part of the objective, or an upper bound on it, for each mask by its rank.

    The masks are of so many `years`. There are no `values` for a concave objective, which needs
    none. `own_masks` has the savers' own best masks, by their positions in the program.
    """

    years: int
    values: Array | None = None
    own_masks: dict[int, Indices] = field(default_factory=dict)


def tabulate(program: DefaultPathProgram, wall_deadline: float, savers: Indices) -> CohortTable:
    """The table of a cohort of `savers`. It is empty if `time.time()` passes the deadline."""
    method = _score_every_mask if callable(program.longest.objective) else _count_successes
    if program.is_concave:
        method = _cut_to_own_bests
    check_time = partial(_check_time, wall_deadline)
    try:
        check_time()
        with one_thread():
            return method(program, Cohort(program, savers), check_time)
    except OutOfTime:
        return CohortTable(int(program.years[savers[0]]))


def best_by_bounds(bounds: Array | Indices, score: Callable[[Indices], Array | Indices]) -> int:
    """The last position with the best `score`. Its upper `bounds` are tightened in place."""
    is_scored, size = np.zeros(len(bounds), bool), 1
    while not is_scored[(few := leaders(bounds)[-size:])[-1]]:
        bounds[few], is_scored[few] = score(few), True
        size = min(2 * size, _MOST_RESCORED)
    return int(few[-1])


def _check_time(wall_deadline: float) -> None:
    if time.time() > wall_deadline:
        raise OutOfTime


def _score_every_mask(
    program: DefaultPathProgram, cohort: Cohort, check_time: Callable[[], None]
) -> CohortTable:
    """The table for any objective, of which nothing is known but its values."""
    ranks, rows = MaskRanks(len(program.longest.growth), cohort.years), batch_rows(program.longest)
    values, own_masks = np.empty(ranks.count), {}
    best_score, best_rank = np.full(len(cohort.savers), -np.inf), np.zeros_like(cohort.savers)
    for start in range(0, ranks.count, rows):
        check_time()
        scores = cohort.scores(ranks.masks(np.arange(start, min(start + rows, ranks.count))))
        values[start : start + rows] = cohort.shares @ scores
        is_better = scores.max(axis=1) > best_score
        best_score[is_better] = scores[is_better].max(axis=1)
        best_rank[is_better] = start + scores.argmax(axis=1)[is_better]
    for saver, rank in zip(cohort.savers.tolist(), best_rank, strict=True):
        # Among its neighbours, to show up an objective whose rows depend on each other.
        near = np.arange(max(rank - FINALISTS // 2, 0), min(rank + FINALISTS // 2, ranks.count))
        own_masks[saver], _ = rescore_best(program.savers[saver], ranks.masks(near))
    return CohortTable(cohort.years, values, own_masks)


def _cut_to_own_bests(
    program: DefaultPathProgram, cohort: Cohort, check_time: Callable[[], None]
) -> CohortTable:
    """The own best masks for a concave objective. Each search begins where the last one ended."""
    masks = path_index(len(program.longest.growth), cohort.years).masks(slice(None))
    search, halves, own_masks = CuttingPlanes(masks, _FEW_FOR_ONE), PathHalves(masks), {}

    def tangent_at(place: slice, path: int) -> Tangent:
        check_time()
        score, level, maps = cohort.tangent(masks[path], place)
        return Tangent(score, lambda paths: level + halves.summed_wealth(maps, paths))

    def scores(place: slice, paths: Indices) -> Array:
        check_time()
        return np.asarray(cohort.shares[place] @ cohort.scores(masks[paths], place))

    best = None
    for number, saver in enumerate(cohort.savers.tolist()):
        place = slice(number, number + 1)
        search.restart()
        best = search.run(partial(tangent_at, place), partial(scores, place), best)
        own_masks[saver] = masks[best].copy()
    return CohortTable(cohort.years, None, own_masks)


def _count_successes(
    program: DefaultPathProgram, cohort: Cohort, check_time: Callable[[], None]
) -> CohortTable:
    """The table for success, which is an upper bound, and hardly ever above the truth."""
    profiles, _, scenarios = program.longest.growth.shape
    index, ranks = path_index(profiles, cohort.years), MaskRanks(profiles, cohort.years)
    paths, masks = np.arange(ranks.count), index.masks(slice(None))
    total, values, own_masks = np.zeros(ranks.count), np.empty(ranks.count), {}
    for place, position in enumerate(cohort.savers.tolist()):
        check_time()
        saver = program.savers[position]
        is_sure, is_possible = _screen_scenarios(saver)
        undecided = np.flatnonzero(is_possible & ~is_sure)
        maps = cohort.switch_maps(place).select(undecided)
        threshold = np.broadcast_to(saver.threshold, scenarios)[undecided]
        counts = SuccessBounds(index, maps, threshold, check_time).by_path(paths)
        counts += np.count_nonzero(is_sure)
        total += cohort.shares[place] / scenarios * counts
        best = best_by_bounds(counts, partial(_successes, saver, masks))
        own_masks[position] = masks[best].copy()
    values[ranks.of(masks)] = total
    return CohortTable(cohort.years, values, own_masks)


def _successes(saver: GlidePathProgram, masks: Indices, paths: Indices) -> Indices:
    return saver.successes(np.array([saver.wealth(mask) for mask in masks[paths]]))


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
