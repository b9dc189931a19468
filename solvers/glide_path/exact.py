"""The exact optimum of a glide path, and the Pareto front of success against tail IRR.

The goal and success have their optimum on that front, so `pruning` serves them. Its bounds start
rough and cheap, and are tightened only for the paths that are left, so few are ever scored. Any
other objective is left to `enumeration`. The evolutionary searches certify their answers by
`exact_optimum` and `exact_front`, where those are cheap.
"""

import math
import time
from dataclasses import replace

import numpy as np

from pensopt.core.checks import Indices
from pensopt.core.deadlines import OutOfTime
from pensopt.core.errors import InputError, Unsuitable
from pensopt.core.interrupts import absorb_interrupt, is_interrupted
from pensopt.core.progress import Advance, progress
from pensopt.programs.base import Solution
from pensopt.programs.default_path import DefaultPathProgram
from pensopt.programs.glide import GlidePathProgram, ParetoFront
from pensopt.programs.glide_limits import require_enumerable
from pensopt.solvers.base import Adapter, Options
from pensopt.solvers.glide_path.default_path import solve_default_path
from pensopt.solvers.glide_path.enumeration import (
    ConstraintFilter,
    enumeration_message,
    solve_by_enumeration,
)
from pensopt.solvers.glide_path.pruning import Candidates
from pensopt.solvers.glide_path.tally import Tally

_CUTS, _BANDS, _BATCH = 4, 64, 256  # in a round, for the frontier
_SEEDS, _TRIALS, _FEW = 12, 6, 32  # paths scored at first, in a round and at last, for the best
_RANKED, _FEW_RANKED = 45_000, 4000  # paths that are few enough to bound one by one
_CHEAP_TO_PRUNE = 2_000_000_000  # paths x scenarios
# An objective that has no shortcuts costs more for each path, and a user's may cost anything.
_CHEAP_TO_SCORE, _SECONDS_TO_SCORE = 200_000_000, 15.0


class Exact(Adapter):
    """The solver `exact`. Its evaluations are the paths that it scores."""

    def solve(self, program: GlidePathProgram | DefaultPathProgram, options: Options) -> Solution:
        options.settings({})
        if isinstance(program, DefaultPathProgram):
            return solve_default_path(program, options.deadline())
        try:
            require_enumerable(program, 'Use solver = "pymoo:ga".')
        except InputError as error:
            raise Unsuitable(str(error)) from None
        tally = Tally(options)
        search = solve_by_enumeration if callable(program.objective) else _solve_by_pruning
        with progress("glide paths", program.masks) as advance:
            solution = search(program, options.deadline(), advance, tally)
        statistics = {"evaluations": tally.evaluations}
        return replace(solution, statistics=statistics, trace=tuple(tally.trace))


def _solve_by_pruning(
    program: GlidePathProgram, deadline: float, advance: Advance, tally: Tally
) -> Solution:
    """Prune until no path is left. If time or Ctrl-C cuts that short, the best is `feasible`."""
    constraints, paths = ConstraintFilter(program), None
    try:
        paths = Candidates(program, deadline, advance, tally)
        if program.constraints:
            paths.apply_constraints(constraints)
        if not len(paths):
            return constraints.infeasible_solution()
        if (start := program.feasible_start()) is not None:
            paths.score_mask(start)
        masks = _prune_to_front(paths) if program.wants_frontier else _prune_to_optimum(paths)
    except OutOfTime:
        return _stopped_solution(paths, "time limit reached", tally)
    except KeyboardInterrupt:
        if not tally.evaluations:
            raise
        absorb_interrupt()
        return _stopped_solution(paths, "interrupted", tally)
    return _optimal_solution(program, masks, enumeration_message(program, constraints))


def _stopped_solution(paths: Candidates | None, reason: str, tally: Tally) -> Solution:
    """The incumbent, with the bound that the `paths` which are left allow."""
    if paths is None or (mask := paths.best_mask()) is None:
        return Solution("no-solution", message=reason)
    message = f"{reason}, {tally.evaluations:,} paths scored and {len(paths):,} not ruled out"
    return Solution("feasible", mask.astype(float), message, bound=paths.objective_bound())


def _optimal_solution(program: GlidePathProgram, masks: Indices, message: str) -> Solution:
    """The best of the `masks` that pruning left, with all of them as the front if it is wanted."""
    if not program.wants_frontier:
        return Solution("optimal", masks[-1].astype(float), message)
    wealth = np.array([program.wealth(mask) for mask in masks])
    best = masks[int(np.argmax(program.scores(wealth)))]
    front = ParetoFront(
        masks, program.successes(wealth) / wealth.shape[1], program.tail_irr(wealth)
    )
    return Solution("optimal", best.astype(float), message, details={"frontier": front})


def _prune_to_front(paths: Candidates) -> Indices:
    """The masks that none dominates in successes and tail IRR, by rising successes."""
    paths.bound_by_path()
    while len(paths) > _BATCH:
        before = len(paths)
        leaders = paths.score(paths.leaders(_BANDS))
        # Tangents at paths picked evenly from those left lie where most of them are.
        anchors = np.append(paths.spread(_CUTS), leaders[[0, len(leaders) // 2, -1]])
        paths.add_cuts(anchors, ranked=len(paths) <= _RANKED)
        if before - len(paths) < _BATCH:  # scoring is now cheaper
            break
    return paths.finish()


def _prune_to_optimum(paths: Candidates) -> Indices:
    """Masks of which the last is optimal. Successes are bounded only where they decide."""
    bounding_steps = [paths.bound_by_box, paths.score_the_likeliest, paths.bound_by_path]
    leaders = paths.score(paths.spread(_SEEDS))
    while len(paths) > _FEW:
        before = len(paths)
        if bounding_steps and not paths.meets_goal(leaders[-1]):
            bounding_steps.pop(0)()
            if not paths.is_goal_met:
                leaders = paths.score(paths.likeliest(_TRIALS))
                continue
            before = 0  # the cuts get another round, however little this one drops
        anchors = np.unique([paths.incumbent, leaders[-1], *paths.spread(1)])
        paths.add_cuts(anchors, ranked=len(paths) <= _FEW_RANKED)
        if len(paths) <= _FEW:
            break
        leaders = paths.score(np.append(paths.spread(_TRIALS), paths.leaders(_TRIALS)))
        if 0 <= before - len(paths) < _FEW:  # scoring is now cheaper
            break
    if bounding_steps and len(paths) > _FEW:
        paths.bound_by_path()
    return paths.finish()


def _solve_if_cheap(program: GlidePathProgram, candidates: int, deadline: float) -> Solution | None:
    """The exact solution, unless too large or slow. At most `candidates` paths are allowed."""
    seconds, scenarios = deadline - time.monotonic(), program.growth.shape[2]
    if callable(program.objective):
        is_cheap = candidates * scenarios <= _CHEAP_TO_SCORE
        seconds = min(seconds, _SECONDS_TO_SCORE)
    else:
        is_cheap = program.masks * scenarios <= _CHEAP_TO_PRUNE
    if not is_cheap or seconds <= 0 or is_interrupted():
        return None
    options = Options(time_limit=seconds if math.isfinite(seconds) else None)
    try:
        solution = Exact("exact", {"glide-path"}).solve(program, options)
    except Unsuitable:  # too large in some other way
        return None
    except KeyboardInterrupt:  # the search's own point is still worth having
        absorb_interrupt()
        return None
    return solution if solution.status == "optimal" else None


def exact_optimum(program: GlidePathProgram, candidates: int, deadline: float) -> float | None:
    """The best objective, if it is cheap to find. At most `candidates` paths are allowed."""
    solution = _solve_if_cheap(replace(program, wants_frontier=False), candidates, deadline)
    if solution is None or solution.point is None:
        return None
    return program.check(solution.point).objective


def exact_front(program: GlidePathProgram, deadline: float) -> ParetoFront | None:
    """The Pareto front, if it is cheap to find."""
    program = replace(program, objective="goal", wants_frontier=True)
    solution = _solve_if_cheap(program, program.masks, deadline)
    return None if solution is None else ParetoFront(*solution.details["frontier"])
