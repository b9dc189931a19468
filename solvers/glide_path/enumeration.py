"""Complete enumeration of the glide paths, a bounded number at a time.

It needs nothing of the objective or the constraints but their values, so it is exact for any.
"""

import heapq
import time
from collections.abc import Iterator
from math import comb

import numpy as np

from pensopt.core.checks import Array, Indices, Mask
from pensopt.core.interrupts import absorb_interrupt
from pensopt.core.progress import Advance
from pensopt.core.user_code import TermError, name_of
from pensopt.programs.base import Solution
from pensopt.programs.glide import GlidePathProgram
from pensopt.programs.glide_terms import evaluate_rules, rule_names
from pensopt.solvers.glide_path.tally import Tally
from pensopt.solvers.glide_path.terminal_wealth import SwitchMaps

CHUNK_SIZE = 8192  # masks
FINALISTS = 20  # how many of its best paths a search hands to `rescore_best`
TIE = 1e-12  # of an objective: a smaller difference is rounding
# A batch stays in cache, and lets a slow objective see the clock.
_BATCH_VALUES, _BATCH_ROWS = 60_000, 256


class MaskRanks:
    """Numbers the `count` masks of so many profiles and `years`, from the riskiest to the safest.

    It is the combinatorial number system, on the years that are left at each switch. So a rank does
    not depend on the years in the first profile, and neighbours share their early switches.
    """

    def __init__(self, profiles: int, years: int) -> None:
        self.years, self.count = years, comb(years + profiles - 1, years)
        # For each switch: how many masks leave fewer than so many years to the later profiles.
        self._fewer = [
            np.array([comb(years_left + later - 1, later) for years_left in range(years + 1)])
            for later in range(profiles - 1, 0, -1)
        ]

    def masks(self, ranks: Indices) -> Indices:
        """The masks that have these `ranks`."""
        years_left = np.full((len(ranks), len(self._fewer) + 1), self.years, np.intp)
        for profile, counts in enumerate(self._fewer, 1):
            years_left[:, profile] = np.searchsorted(counts, ranks, "right") - 1
            ranks = ranks - counts[years_left[:, profile]]
        return -np.diff(years_left, append=0, axis=1)

    def of(self, masks: Indices) -> Indices:
        """The ranks of `masks`."""
        ranks, years_left = np.zeros(len(masks), np.intp), self.years
        for counts, years in zip(self._fewer, masks.T[:-1], strict=True):
            years_left = years_left - years
            ranks += counts[years_left]
        return ranks

    def of_last_years(self, years: int) -> Indices:
        """For every mask in turn, the rank of its last `years` among the masks of so many."""
        ranks, sizes = np.zeros(1, np.intp), np.ones(self.years + 1, np.intp)
        for counts in reversed(self._fewer):
            # Whatever is left at one switch, the later ones run through their first `sizes` ranks.
            ranks = np.concatenate(
                [counts[min(left, years)] + ranks[:size] for left, size in enumerate(sizes)]
            )
            sizes = np.cumsum(sizes)
        return ranks


def every_mask(program: GlidePathProgram) -> Iterator[Indices]:
    """Chunks of masks, from the riskiest path to the safest. Neighbours share early switches."""
    ranks = MaskRanks(*program.growth.shape[:2])
    for start in range(0, ranks.count, CHUNK_SIZE):
        yield ranks.masks(np.arange(start, min(start + CHUNK_SIZE, ranks.count)))


def distinct_masks(masks: Indices, years: int) -> tuple[Indices, Indices]:
    """A position of each distinct one of `masks`, by rank, and each mask's place among those."""
    ranks = MaskRanks(masks.shape[1], years).of(masks)
    _, some, place = np.unique(ranks, return_index=True, return_inverse=True)
    return some, place


def leaders(values: Array | Indices) -> Indices:
    """The positions of the highest `values`, with those that only rounding puts below them."""
    highest = values.max()
    return np.flatnonzero(values >= highest - TIE * abs(highest))


def batch_rows(program: GlidePathProgram) -> int:
    """How many paths to score at a time."""
    return int(min(max(_BATCH_VALUES // program.growth.shape[2], 1), _BATCH_ROWS))


class ConstraintFilter:
    """Applies the constraints, and remembers enough to say why no mask passed."""

    def __init__(self, program: GlidePathProgram) -> None:
        self._rules = program.constraints
        self._verdicts = np.empty((len(self._rules), 0), bool)  # the distinct ones, by column
        self.allowed_count = 0

    def allows(self, masks: Indices) -> Mask:
        """Whether each mask meets every constraint."""
        verdicts = evaluate_rules(self._rules, masks)
        allowed = np.asarray(verdicts.all(axis=0))
        self.allowed_count += int(allowed.sum())
        if not self.allowed_count:
            self._verdicts = _distinct_columns(np.hstack([self._verdicts, verdicts]))
        return allowed

    def infeasible_solution(self) -> Solution:
        """Name an irreducible infeasible set (IIS) of constraints, once every mask has failed.

        It is a deletion filter: a constraint is left out if the others still allow no mask.
        """
        iis = list(range(len(self._rules)))
        for rule in range(len(self._rules)):
            others = [member for member in iis if member != rule]
            if not self._verdicts[others].all(axis=0).any():
                iis = others
        names = rule_names(self._rules)
        conflict = tuple(names[member] for member in iis)
        return Solution("infeasible", message="no path meets the constraints", conflict=conflict)


def _distinct_columns(flags: Mask) -> Mask:
    """As `np.unique` along an axis, which is many times slower."""
    flags = flags[:, np.lexsort(flags)]
    return flags[:, np.append(True, (flags[:, 1:] != flags[:, :-1]).any(axis=0))]


def rescore_best(program: GlidePathProgram, masks: Indices) -> tuple[Indices, float]:
    """The first of the best `masks` and its objective, from wealth computed year by year."""
    wealth = np.array([program.wealth(mask) for mask in masks])
    scores = program.scores(wealth)
    best = int(np.argmax(scores))
    if callable(program.objective):
        # Paths are scored in batches, so a score that depends on the batch would prove nothing.
        alone = program.scores(wealth[best, None])[0]
        size = abs(scores[np.isfinite(scores)]).max(initial=0)
        if not np.isclose(alone, scores[best], rtol=0, atol=1e-6 * size):
            raise TermError(
                f"the objective {name_of(program.objective)} gave one path {scores[best]:.9g} "
                f"among others, and {alone:.9g} alone. Score each row by itself, along axis=-1, "
                "with no random draws."
            )
    return masks[best], float(scores[best])


def solve_by_enumeration(
    program: GlidePathProgram, deadline: float, advance: Advance, tally: Tally
) -> Solution:
    """Score every allowed path. If time or Ctrl-C cuts that short, the best is `feasible`."""
    constraints, wealth_of = ConstraintFilter(program), BatchWealth(program)
    finalists = _start_as_finalist(program, tally)  # a heap; of equal paths, the later is safer
    scored_count, stop_reason = 0, ""
    try:
        for masks in _batches(program, constraints, advance):
            # However short the limit, a first batch that is at hand is scored.
            if (scored_count or not len(masks)) and time.monotonic() > deadline:
                stop_reason = "time limit reached"
                break
            if not len(masks):
                continue
            scores = program.scores(wealth_of(masks))
            top = np.argsort(scores, kind="stable")[-FINALISTS:]
            for row in top[scores[top] > -np.inf].tolist():
                push = heapq.heappush if len(finalists) < FINALISTS else heapq.heappushpop
                push(finalists, (float(scores[row]), scored_count + row, masks[row].tolist()))
            scored_count += len(masks)
            tally.count(scores)
    except KeyboardInterrupt:
        if not finalists:
            raise
        absorb_interrupt()
        stop_reason = "interrupted"
    if finalists:
        mask, _ = rescore_best(
            program, np.array([mask for _, _, mask in sorted(finalists, reverse=True)])
        )
        if stop_reason:
            return Solution(
                "feasible", mask.astype(float), f"{stop_reason}, {scored_count:,} paths scored"
            )
        return Solution("optimal", mask.astype(float), enumeration_message(program, constraints))
    if stop_reason:
        return Solution("no-solution", message=stop_reason)
    if not constraints.allowed_count:
        return constraints.infeasible_solution()
    raise TermError(
        f"the objective {name_of(program.objective)} returned -inf for every allowed path. "
        "It must give at least one a finite score."
    )


def _start_as_finalist(
    program: GlidePathProgram, tally: Tally
) -> list[tuple[float, int, list[int]]]:
    """The score, place and mask of a start that can be the answer. It loses any tie."""
    if (start := program.feasible_start()) is None:
        return []
    tally.count(scores := program.scores(program.wealth(start)[None]))
    return [(float(scores[0]), -1, start.tolist())] if scores[0] > -np.inf else []


def enumeration_message(program: GlidePathProgram, constraints: ConstraintFilter) -> str:
    """The solver's message after a whole enumeration."""
    allowed = f", {constraints.allowed_count:,} allowed" if program.constraints else ""
    return f"{program.masks:,} paths enumerated{allowed}"


def _batches(
    program: GlidePathProgram, constraints: ConstraintFilter, advance: Advance
) -> Iterator[Indices]:
    """The allowed masks. A chunk with none gives an empty batch, so that the clock is read."""
    rows = batch_rows(program)
    for chunk in every_mask(program):
        allowed = chunk[constraints.allows(chunk)]
        for start in range(0, max(len(allowed), 1), rows):
            yield allowed[start : start + rows]
        advance(len(chunk))


class BatchWealth:
    """Final wealth, for masks in an order in which many differ by their last switch alone."""

    def __init__(self, program: GlidePathProgram) -> None:
        profiles, years, _ = program.growth.shape
        self._maps = SwitchMaps(program)
        if profiles > 1:
            self._factor, self._shift = self._maps.suffix_map(np.arange(years + 1)[:, None])

    def __call__(self, masks: Indices) -> Array:
        if masks.shape[1] == 1:
            return self._maps.wealth(masks)
        years = np.cumsum(masks[:, :-1], axis=1)
        early, last = years[:, :-1], years[:, -1]
        is_new = np.append(True, (early[1:] != early[:-1]).any(axis=1))
        wealth: Array = self._maps.state(early[is_new])[np.cumsum(is_new) - 1]
        wealth *= self._factor[last]
        wealth += self._shift[last]
        return wealth
