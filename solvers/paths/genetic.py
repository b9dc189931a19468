"""A genetic search over glide paths, in pymoo."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.config import Config
from pymoo.core.duplicate import DuplicateElimination
from pymoo.core.problem import Problem
from pymoo.core.selection import Selection

from pensopt.core.checks import Array, Indices, choice, number, whole
from pensopt.core.errors import Unsuitable
from pensopt.core.interrupts import absorb_interrupt, interrupted
from pensopt.core.progress import Advance, progress
from pensopt.programs.base import Solution
from pensopt.programs.glide import GlidePathProgram
from pensopt.solvers.base import Adapter, Options
from pensopt.solvers.paths.exact import Exact
from pensopt.solvers.paths.operators import MaskCrossover, MaskMutation, MaskSampling
from pensopt.solvers.paths.switches import Switches

Config.warnings["not_compiled"] = False

MAX_POPULATION = 20_000
_AT_ONCE = 2_000_000  # values of wealth in memory
_LEADERS = 20  # scored again by root-finding
_CHEAP_TO_CERTIFY = 2_000_000_000  # paths x scenarios


@dataclass(frozen=True)
class Settings:
    population: int = 100
    generations: int = 80
    mutation: float = 1.0
    moves: int = 6
    clustered: bool = False
    novel: bool = True  # a child must be a path that has not been scored yet
    certify: bool = True  # find the true optimum too, where that is cheap

    def __post_init__(self) -> None:
        whole("population", self.population, at_least=2, at_most=MAX_POPULATION)
        whole("generations", self.generations, at_least=1)
        whole("moves", self.moves, at_least=1, at_most=1000)
        number("mutation", self.mutation, at_least=0, at_most=1)


PRESETS = {
    "tuned": Settings(),
    "published": Settings(100, 200, 0.2, 1, clustered=True, novel=False),
}


class _Paths(Problem):  # type: ignore[misc]
    """Scores a population at once, and no mask twice."""

    def __init__(self, program: GlidePathProgram, switches: Switches, deadline: float) -> None:
        profiles, years, _ = program.growth.shape
        super().__init__(n_var=profiles, n_obj=1, xl=0, xu=years, vtype=int)
        self._program, self._switches, self._deadline = program, switches, deadline
        self.scores: dict[bytes, float] = {}
        self.seconds = 0.0

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        started = time.perf_counter()
        keys = [mask.tobytes() for mask in x.astype(np.intp)]
        new = [key for key in dict.fromkeys(keys) if key not in self.scores]
        batch = max(_AT_ONCE // self._program.growth.shape[2], 1)
        for start in range(0, len(new), batch):
            if self.scores and time.monotonic() > self._deadline:
                break
            part = new[start : start + batch]
            scores = self._program.scores(self._switches.wealth(self.masks(part)), quick=True)
            self.scores.update(zip(part, scores.tolist(), strict=True))
        out["F"] = -np.array([self.scores.get(key, -1.0) for key in keys])  # unscored is worst
        self.seconds += time.perf_counter() - started

    def masks(self, keys: list[bytes]) -> Indices:
        return np.frombuffer(b"".join(keys), np.intp).reshape(len(keys), -1)


class _Unseen(DuplicateElimination):  # type: ignore[misc]
    """Drops every mask that has been proposed before."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[bytes] = set()

    def do(self, population: Any, *others: Any, **kwargs: Any) -> Any:
        keys = {np.asarray(one.X, np.intp).tobytes(): at for at, one in enumerate(population)}
        fresh = [at for key, at in keys.items() if key not in self._seen]
        self._seen.update(keys)
        return population[fresh]


class _Tournament(Selection):  # type: ignore[misc]
    """Binary tournaments, all at once: pymoo's own runs them in a Python loop."""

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
        # Survival leaves the population sorted, best first.
        return np.asarray(
            random_state.integers(len(population), size=(2, matings, parents)).min(axis=0)
        )


@dataclass(frozen=True, eq=False)
class _Run:
    mask: Array
    objective: float
    history: list[float]
    scored: int
    scoring_seconds: float


class Genetic(Adapter):
    def solve(self, program: GlidePathProgram, options: Options) -> Solution:
        given = options.settings({"preset": "tuned"} | vars(Settings()))
        choice("preset", preset := given.pop("preset"), PRESETS)
        settings = replace(
            PRESETS[preset], **{k: given[k] for k in given if k in options.solver_options}
        )
        deadline, switches, runs = options.deadline(), Switches(program), []
        with progress("generations", options.starts * settings.generations) as advance:
            for seed in range(options.seed, options.seed + options.starts):
                runs.append(_evolve(program, switches, settings, seed, deadline, advance))
                if interrupted() or time.monotonic() > deadline:
                    break
        best = max(runs, key=lambda run: run.objective)
        details: dict[str, Any] = {
            "convergence": best.history,
            "runs": [(options.seed + at, run.objective, run.mask) for at, run in enumerate(runs)],
            "scoring_seconds": sum(run.scoring_seconds for run in runs),
        }
        message = f"{len(best.history)} generations, {best.scored:,} paths scored"
        optimum = _optimum(program, deadline) if settings.certify else None
        if optimum is not None:
            details["optimum"] = optimum
        proved = best.scored == program.masks or (
            optimum is not None and best.objective >= optimum - 1e-10
        )
        return Solution("optimal" if proved else "feasible", best.mask, message, details=details)


def _evolve(
    program: GlidePathProgram,
    switches: Switches,
    settings: Settings,
    seed: int,
    deadline: float,
    advance: Advance,
) -> _Run:
    problem = _Paths(program, switches, deadline)
    algorithm = GA(
        pop_size=settings.population,
        sampling=MaskSampling(program.growth.shape[1], settings.clustered),
        selection=_Tournament(),
        crossover=MaskCrossover(),
        mutation=MaskMutation(settings.mutation, settings.moves),
        eliminate_duplicates=_Unseen() if settings.novel else False,
    )
    algorithm.mating.n_max_iterations = 2  # tries at filling a generation with new children
    algorithm.setup(problem, termination=("n_gen", settings.generations), seed=seed)
    history: list[float] = []
    try:
        # pymoo also stops by itself once no new child can be found.
        while algorithm.has_next() and not (history and time.monotonic() > deadline):
            algorithm.next()
            history.append(-float(algorithm.opt[0].F[0]))
            advance(1)
    except KeyboardInterrupt:
        if not history:
            raise
        absorb_interrupt()
    masks = problem.masks(sorted(problem.scores, key=problem.scores.__getitem__)[-_LEADERS:])
    exact = program.scores(np.array([program.wealth(mask) for mask in masks]))
    best = int(np.argmax(exact))
    return _Run(
        masks[best].astype(float), float(exact[best]), history, len(problem.scores), problem.seconds
    )


def _optimum(program: GlidePathProgram, deadline: float) -> float | None:
    left = deadline - time.monotonic()
    if program.masks * program.growth.shape[2] > _CHEAP_TO_CERTIFY or left <= 0 or interrupted():
        return None
    options = Options(time_limit=left if np.isfinite(left) else None)
    try:
        found = Exact("exact", {"glide-path"}).solve(
            replace(program, wants_frontier=False), options
        )
    except Unsuitable:  # too large in some other way
        return None
    except KeyboardInterrupt:  # the search's own point is still worth having
        absorb_interrupt()
        return None
    return None if found.point is None else program.check(found.point).objective
