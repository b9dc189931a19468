"""The best of all glide paths, and the frontier of success against tail IRR, by enumeration.

Each path is a head of early switches and a tail of late ones, and its wealth is head × factor +
shift. Counting successes then takes one comparison for each path and scenario. The IRR is concave
in wealth, so its tangents over any one path's worst scenarios bound every path's tail IRR from
above, in a matrix product. Only the paths that these cuts cannot rule out are ever sorted.

That serves the objectives that lie on this frontier. Any other is left to `survey`.
"""

import time
from collections.abc import Iterator
from itertools import combinations_with_replacement, pairwise
from math import comb

import numpy as np

from pensopt.core.checks import Array, Indices, Mask, within_limit
from pensopt.core.errors import InputError, Unsuitable
from pensopt.core.progress import Advance, progress
from pensopt.programs.base import Solution
from pensopt.programs.glide import GlidePathProgram
from pensopt.solvers.base import Adapter, Options
from pensopt.solvers.paths.masks import CHUNK, Sieve
from pensopt.solvers.paths.survey import enumerated, survey
from pensopt.solvers.paths.switches import Switches

MAX_MASKS = 20_000_000
MAX_COMPARISONS = 50_000_000_000
MAX_STORED = 250_000_000
_CACHED = 60_000  # values that stay in a core's cache
_CUTS, _BANDS, _BATCH = 4, 32, 256  # in a round
_RUN = 128  # tails in one matrix product
_MARGIN = 1e-12


class _OutOfTime(Exception):
    pass


def _rising(count: int, years: int) -> Indices:
    """Every rising list of `count` years, in lexical order."""
    lists = list(combinations_with_replacement(range(years + 1), count))
    return np.array(lists, dtype=np.intp).reshape(len(lists), count)


def _leaders(paths: Indices, successes: Indices, bound: Array) -> Indices:
    """The path with the highest bound in each band of successes. The most successes are one."""
    band = (successes - successes.min()) * _BANDS // max(np.ptp(successes), 1)
    highest = np.full(_BANDS + 1, -np.inf)
    np.maximum.at(highest, band, bound)
    top = np.flatnonzero(bound == highest[band])
    return paths[top[np.unique(band[top], return_index=True)[1]]]


def require_enumerable(program: GlidePathProgram) -> None:
    profiles, years, scenarios = program.growth.shape
    remedy = 'Use solver = "pymoo:ga".'
    stored = 4 * comb(years + profiles // 2, years) * scenarios
    try:
        within_limit("glide paths", program.masks, MAX_MASKS, remedy)
        within_limit("paths x scenarios", program.masks * scenarios, MAX_COMPARISONS, remedy)
        if not callable(program.objective):
            within_limit("stored wealth values", stored, MAX_STORED, remedy)
    except InputError as error:
        raise Unsuitable(str(error)) from None


class Exact(Adapter):
    def solve(self, program: GlidePathProgram, options: Options) -> Solution:
        options.settings({})
        require_enumerable(program)
        deadline, sieve = options.deadline(), Sieve(program)
        try:
            with progress("glide paths", program.masks) as advance:
                if callable(program.objective):
                    return survey(program, deadline, advance)
                paths = _Enumeration(program, deadline)
                allowed = paths.allowed(sieve) if program.constraints else None
                if allowed is not None and not allowed.any():
                    return sieve.infeasible()
                masks = paths.frontier(advance, allowed)
        except _OutOfTime:
            return Solution("no-solution", message="time limit reached")
        wealth = np.array([program.wealth(mask) for mask in masks])
        best = masks[int(np.argmax(program.scores(wealth)))]
        frontier = masks, program.successes(wealth) / wealth.shape[1], program.tail_irr(wealth)
        message = enumerated(program, sieve)
        return Solution("optimal", best.astype(float), message, details={"frontier": frontier})


class _Enumeration:
    def __init__(self, program: GlidePathProgram, deadline: float) -> None:
        self._program, self._deadline = program, deadline
        profiles, self._years, _ = program.growth.shape
        early = (profiles - 1) // 2
        # Heads are sorted by their last switch and tails by their first, so that the paths
        # form blocks: the tails that start in a year, with the heads that have ended by then.
        self._heads = self._years - _rising(early, self._years)[::-1, ::-1]
        self._tails = _rising(profiles - 1 - early, self._years)
        ended, starts = (
            self._heads.max(axis=1, initial=0),
            self._tails.min(axis=1, initial=self._years),
        )
        self._blocks = [
            (
                int(np.searchsorted(ended, year, "right")),
                slice(*np.searchsorted(starts, [year, year + 1])),
            )
            for year in np.unique(starts)
        ]
        pairs = [
            np.mgrid[tails, :heads].reshape(2, -1).astype(np.int32) for heads, tails in self._blocks
        ]
        self._tail_of, self._head_of = np.hstack(pairs)
        switches = Switches(program)
        self._state = switches.state(self._heads)
        self._factor, self._shift = switches.remainder(self._tails)

    def allowed(self, sieve: Sieve) -> Mask:
        """Whether each path meets the constraints."""
        flags = np.empty(len(self._head_of), bool)
        for start in range(0, len(flags), CHUNK):
            self._check_time()
            part = slice(start, start + CHUNK)
            flags[part] = sieve.allows(self._masks(part))
        return flags

    def frontier(self, advance: Advance, allowed: Mask | None) -> Indices:
        """The `allowed` masks that none beats in successes and tail IRR, by rising successes."""
        program = self._program
        successes = np.concatenate(list(self._successes(advance)))
        bound = np.full(len(successes), np.inf)
        if allowed is not None:
            successes[~allowed], bound[~allowed] = 0, -np.inf
        if not program.wants_frontier:
            if program.objective == "goal":
                successes = np.minimum(successes, program.successes_needed)
            bound[successes < successes.max()] = -np.inf
        best, holder = np.full(successes.max() + 1, -np.inf), np.zeros(successes.max() + 1, np.intp)
        left, cutting = np.flatnonzero(bound > 0), True
        while len(left):
            leaders = _leaders(left, successes[left], bound[left]) if cutting else left[:_BATCH]
            rates = self._tail_irrs(leaders)
            bound[leaders] = -np.inf
            np.maximum.at(best, successes[leaders], rates)
            won = leaders[rates == best[successes[leaders]]]
            holder[successes[won]] = won
            to_beat = np.maximum.accumulate(best[::-1])[::-1]
            before, left = len(left), left[bound[left] > to_beat[successes[left]] + _MARGIN]
            if cutting and len(left):
                # Tangents at paths picked evenly from those left lie where most of them are.
                picked = left[np.linspace(0, len(left) - 1, _CUTS + 2).astype(int)[1:-1]]
                picked = np.append(picked, leaders[np.argsort(rates)[[0, len(rates) // 2, -1]]])
                bound[left] = np.minimum(bound[left], self._cuts(picked, left))
                left = left[bound[left] > to_beat[successes[left]] + _MARGIN]
                if min(before - len(left), len(left)) < _BATCH:  # sorting is now cheaper
                    cutting, left = False, left[np.argsort(to_beat[successes[left]] - bound[left])]
        return self._masks(holder[best > np.append(to_beat[1:], -np.inf)])

    def _masks(self, paths: Indices | slice) -> Indices:
        switches = np.hstack([self._heads[self._head_of[paths]], self._tails[self._tail_of[paths]]])
        return np.diff(switches, prepend=0, append=self._years, axis=1)

    def _check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise _OutOfTime

    def _successes(self, advance: Advance) -> Iterator[Indices]:
        scenarios = self._state.shape[1]
        rows = max(int((_CACHED / scenarios) ** 0.5), 1) * 3
        # Padded to whole words, whose set bits are counted eight scenarios at a time.
        reached = np.zeros((rows, rows, -(-scenarios // 8) * 8), bool)
        for heads, tails in self._blocks:
            needed = (self._program.threshold - self._shift[tails]) / self._factor[tails]
            counts = np.empty((len(needed), heads), np.intp)
            for head in range(0, heads, rows):
                self._check_time()
                state = self._state[head : min(head + rows, heads)]
                for tail in range(0, len(needed), rows):
                    part = needed[tail : tail + rows, None]
                    flags = reached[: len(part), : len(state)]
                    np.greater_equal(state, part, out=flags[..., :scenarios])
                    totals = np.bitwise_count(flags.view(np.uint64)).sum(axis=2, dtype=np.uint32)
                    counts[tail : tail + rows, head : head + rows] = totals
            advance(counts.size)
            yield counts.ravel()

    def _wealth(self, paths: Indices) -> Array:
        tails = self._tail_of[paths]
        return np.asarray(
            self._state[self._head_of[paths]] * self._factor[tails] + self._shift[tails]
        )

    def _tail_irrs(self, paths: Indices) -> Array:
        rates = []
        for part in np.array_split(paths, len(paths) * self._state.shape[1] // (4 * _CACHED) + 1):
            self._check_time()
            rates.append(self._program.tail_irr(self._wealth(part)) if len(part) else np.empty(0))
        return np.concatenate(rates)

    def _cuts(self, picked: Indices, paths: Indices) -> Array:
        """For each of `paths`, the least of the upper bounds from the tangents at `picked`."""
        program, wealth = self._program, self._wealth(picked)
        worst = program.worst(wealth)
        wealth = np.take_along_axis(wealth, worst, axis=1)
        rates, slopes = program.irr.solved(wealth, worst)
        (heads, head), (tails, tail) = (
            _distinct(self._head_of[paths]),
            _distinct(self._tail_of[paths]),
        )
        used, columns = _distinct(worst.ravel())
        state, factor = self._state[np.ix_(heads, used)], self._factor[np.ix_(tails, used)]
        shift, bound = self._shift[np.ix_(tails, used)], np.full(len(paths), np.inf)
        # Paths come by tail, so a run of tails is a run of paths, with a first part of the heads.
        edges = np.unique(
            np.append(np.searchsorted(tail, np.arange(0, len(tails), _RUN)), len(paths))
        )
        runs = [(a, b, tail[a], tail[b - 1] + 1, head[a:b].max() + 1) for a, b in pairwise(edges)]
        places = [(tail[a:b] - low) * width + head[a:b] for a, b, low, _, width in runs]
        for own, at, rate, slope in zip(
            columns.reshape(worst.shape), wealth, rates, slopes / len(worst.T), strict=True
        ):
            self._check_time()
            left, right = factor.take(own, axis=1) * slope, state.take(own, axis=1)
            constant = (shift.take(own, axis=1) - at) @ slope + rate.mean()
            for (a, b, low, high, width), place in zip(runs, places, strict=True):
                block = left[low:high] @ right[:width].T + constant[low:high, None]
                np.minimum(bound[a:b], block.take(place), out=bound[a:b])
        return bound


def _distinct(values: Indices) -> tuple[Indices, Indices]:
    """`np.unique` with its inverse, for small integers, without a sort."""
    present = np.bincount(values) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[values]
