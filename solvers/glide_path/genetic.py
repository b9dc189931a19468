"""A genetic algorithm for the best glide path, in pymoo.

It is a heuristic: its answer is optimal only if it scored every path, or `exact` confirms it.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.selection import Selection

from pensopt.core.checks import Array, Indices
from pensopt.core.interrupts import absorb_interrupt, is_interrupted
from pensopt.programs.base import Solution
from pensopt.programs.default_path import DefaultPathProgram
from pensopt.programs.glide import GlidePathProgram
from pensopt.solvers.base import Adapter, Options
from pensopt.solvers.glide_path.cohorts import Fund
from pensopt.solvers.glide_path.default_path import solve_default_path
from pensopt.solvers.glide_path.enumeration import MaskRanks, leaders
from pensopt.solvers.glide_path.evolutionary import (
    EvolutionarySearch,
    PathProblem,
    Settings,
    read_settings,
)
from pensopt.solvers.glide_path.exact import exact_optimum
from pensopt.solvers.glide_path.tally import Tally
from pensopt.solvers.glide_path.terminal_wealth import SwitchMaps

PRESETS = {
    "tuned": Settings(),
    "published": Settings(100, 200, 0.2, 1, clustered=True, novel=False),
}


class Tournament(Selection):  # type: ignore[misc]
    """Binary tournaments, all at once: pymoo's own runs them in a Python loop."""

    def order(self, population: Any) -> Indices:
        """The population's positions, best first, which is how survival leaves them."""
        return np.arange(len(population))

    def _do(
        self,
        problem: Any,
        population: Any,
        matings: int,
        parents: int,
        *args: Any,
        random_state: Any = None,
        **kwargs: Any,
    ) -> Indices:
        winners = random_state.integers(len(population), size=(2, matings, parents)).min(axis=0)
        return np.asarray(self.order(population)[winners])


class _DefaultPathProblem(PathProblem):
    """The masks of the longest saver's `program`, judged by the whole `fund`'s objective."""

    def __init__(
        self,
        fund: Fund,
        program: GlidePathProgram,
        maps: SwitchMaps,
        deadline: float,
        tally: Tally,
    ) -> None:
        super().__init__(program, maps, deadline, tally)
        self._fund = fund

    def measure_masks(self, masks: Indices) -> tuple[Array, Array]:
        scores = self._fund.scores(masks)
        return scores, scores[:, None]

    def best(self) -> tuple[Indices, float]:
        masks = self.masks(list(self.scores))
        order = np.argsort(MaskRanks(self.n_var, self.years).of(masks))
        masks, scores = masks[order], np.array(list(self.scores.values()))[order]
        best = leaders(scores)[-1]  # the safest of equals, as for `exact`
        return masks[best], float(scores[best])


class Genetic(Adapter):
    """The solver `pymoo:ga`."""

    def solve(self, program: GlidePathProgram | DefaultPathProgram, options: Options) -> Solution:
        settings = read_settings(options, PRESETS)
        if isinstance(program, DefaultPathProgram):
            return _search_default_path(program, options, settings)
        search = EvolutionarySearch(program, options, settings, GA, Tournament(), PathProblem)
        if failure := search.run():
            return failure
        if not settings.certify:
            return search.solution(None)
        return search.solution(exact_optimum(program, search.candidates, search.deadline))


def _search_default_path(
    program: DefaultPathProgram, options: Options, settings: Settings
) -> Solution:
    """The true optimum is always worth finding: the same pass gives the savers' own best paths."""
    deadline = options.deadline()
    if options.time_limit is not None:  # those need time too
        options = replace(options, time_limit=options.time_limit / 2)
    problem = partial(_DefaultPathProblem, Fund(program))
    search = EvolutionarySearch(program.longest, options, settings, GA, Tournament(), problem)
    if failure := search.run():
        return failure
    if not settings.certify or is_interrupted():
        return search.solution(None)
    try:
        exact = solve_default_path(program, deadline)
    except KeyboardInterrupt:  # the search's own point is still worth having
        absorb_interrupt()
        return search.solution(None)
    if exact.status != "optimal" or exact.point is None:
        return search.solution(None, **exact.details)
    return search.solution(program.check(exact.point).objective, **exact.details)
