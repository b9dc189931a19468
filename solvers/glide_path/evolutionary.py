"""What the evolutionary searches over glide paths share, in pymoo."""

import sys
import time
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from pymoo.config import Config
from pymoo.core.duplicate import DuplicateElimination
from pymoo.core.operator import Operator
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.functions import FunctionLoader
from pymoo.termination.max_gen import MaximumGenerationTermination

from pensopt.core.checks import Array, Indices, choice, number, whole
from pensopt.core.errors import InputError
from pensopt.core.interrupts import absorb_interrupt, is_interrupted
from pensopt.core.progress import Advance, progress
from pensopt.programs.base import Improvement, Solution
from pensopt.programs.glide import GlidePathProgram
from pensopt.solvers.base import Options
from pensopt.solvers.glide_path.enumeration import FINALISTS, rescore_best
from pensopt.solvers.glide_path.feasible_pool import FeasiblePool
from pensopt.solvers.glide_path.operators import MaskCrossover, MaskMutation, MaskSampling
from pensopt.solvers.glide_path.own_operators import (
    checked_operators,
    read_operator,
    seed_global_generators,
)
from pensopt.solvers.glide_path.steps import STEPS, Step
from pensopt.solvers.glide_path.tally import Tally
from pensopt.solvers.glide_path.terminal_wealth import SwitchMaps

Config.warnings["not_compiled"] = False
FunctionLoader.get_instance()  # its imports would otherwise count in the first search's time

MAX_POPULATION = 20_000
_VALUES_AT_ONCE = 2_000_000  # values of wealth in memory
_OUR_SETTINGS: dict[Step, str] = {"sampling": "clustered", "mutation": "moves"}


@dataclass(frozen=True)
class Settings:
    """The `solver_options` of an evolutionary search."""

    population: int = 100
    generations: int = 80
    mutation: float = 1.0
    moves: int = 6
    clustered: bool = False
    novel: bool = True  # a child must be a path that has not been scored yet
    certify: bool = True  # find the true optimum too, where that is cheap
    operators: Mapping[Step, Operator] = field(default_factory=dict)  # the user's, in place of ours

    def __post_init__(self) -> None:
        whole("population", self.population, at_least=2, at_most=MAX_POPULATION)
        whole("generations", self.generations, at_least=1)
        whole("moves", self.moves, at_least=1, at_most=1000)
        number("mutation", self.mutation, at_least=0, at_most=1)


Preset = TypeVar("Preset", bound=Settings)


def read_settings(options: Options, presets: Mapping[str, Preset]) -> Preset:
    """The preset that `solver_options` name, with their other keys in force."""
    defaults = {key: value for key, value in vars(presets["tuned"]).items() if key != "operators"}
    preset = options.settings({"preset": "tuned"} | defaults | dict.fromkeys(STEPS))["preset"]
    choice("preset", preset, presets)
    given = {key: value for key, value in options.solver_options.items() if key != "preset"}
    operators = {
        step: read_operator(step, given.pop(step))
        for step in STEPS
        if step in given and not (step == "mutation" and isinstance(given[step], int | float))
    }
    for step, key in _OUR_SETTINGS.items():
        if step in operators and key in given:
            raise InputError(f"{key} is a setting of our {step}, and yours replaces it. Remove it.")
    return replace(presets[preset], **given, operators=operators)


class PathProblem(Problem):  # type: ignore[misc]
    """pymoo's view of the program, with the objective as its one criterion.

    It scores a population at once, and no mask twice. Its `tally` counts as pymoo does: a mask that
    is met again is another evaluation.
    """

    worst_criteria: tuple[float, ...] = (-np.inf,)  # of a path that there was no time to score

    def __init__(
        self, program: GlidePathProgram, maps: SwitchMaps, deadline: float, tally: Tally
    ) -> None:
        profiles, years, _ = program.growth.shape
        super().__init__(n_var=profiles, n_obj=len(self.worst_criteria), xl=0, xu=years, vtype=int)
        self.program, self._maps, self._deadline = program, maps, deadline
        self.years, self._tally, self.seconds = years, tally, 0.0
        self.scores: dict[bytes, float] = {}
        self.criteria: dict[bytes, list[float]] = {}

    def measure(self, wealth: Array) -> tuple[Array, Array]:
        """For each row of wealth: its objective, and the criteria that the search maximizes."""
        scores = self.program.scores(wealth, quick=True)
        return scores, scores[:, None]

    def measure_masks(self, masks: Indices) -> tuple[Array, Array]:
        """For each mask: its objective, and the criteria that the search maximizes."""
        return self.measure(self._maps.wealth(masks))

    def best(self) -> tuple[Indices, float]:
        """The best mask of those scored, and its objective without any shortcut."""
        finalists = sorted(self.scores, key=self.scores.__getitem__)[-FINALISTS:]
        return rescore_best(self.program, self.masks(finalists))

    def finish(self) -> None:
        """Score any further paths, after the last generation."""

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        keys = [mask.tobytes() for mask in x.astype(np.intp)]
        self.score(keys)
        out["F"] = -np.array([self.criteria.get(key, self.worst_criteria) for key in keys])

    def score(self, keys: list[bytes]) -> None:
        """Add the masks with these bytes to `scores` and `criteria`, as far as time allows."""
        started = time.perf_counter()
        unscored = [key for key in dict.fromkeys(keys) if key not in self.scores]
        batch_size = max(_VALUES_AT_ONCE // self.program.growth.shape[2], 1)
        for start in range(0, len(unscored), batch_size):
            if self.scores and time.monotonic() > self._deadline:
                break
            batch = unscored[start : start + batch_size]
            scores, criteria = self.measure_masks(self.masks(batch))
            self.criteria.update(zip(batch, criteria.tolist(), strict=True))
            self.scores.update(zip(batch, scores.tolist(), strict=True))
        self.seconds += time.perf_counter() - started
        self._tally.count(np.array([self.scores[key] for key in keys if key in self.scores]))

    def masks(self, keys: list[bytes]) -> Indices:
        """The masks that these keys of `scores` stand for."""
        return np.frombuffer(b"".join(keys), np.intp).reshape(len(keys), -1)


class _SeenBefore(DuplicateElimination):  # type: ignore[misc]
    """Drops every mask that has been proposed before."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[bytes] = set()

    def do(self, population: Any, *others: Any, **kwargs: Any) -> Any:
        keys = {
            np.asarray(individual.X, np.intp).tobytes(): position
            for position, individual in enumerate(population)
        }
        unseen = [position for key, position in keys.items() if key not in self._seen]
        self._seen.update(keys)
        return population[unseen]


class _RepairFromPool(Repair):  # type: ignore[misc]
    """Keeps the whole population within the constraints."""

    def __init__(self, pool: FeasiblePool) -> None:
        super().__init__()
        self._pool = pool

    def _do(self, problem: PathProblem, X: Any, random_state: Any = None, **kwargs: Any) -> Indices:
        return self._pool.repair(X.astype(np.intp), problem.scores, random_state)


def _log_generation(algorithm: Any) -> None:
    """Write pymoo's own line on a generation to stderr. Its `verbose` would write to stdout."""
    output, is_first = algorithm.output, not algorithm.output.is_initialized
    output(algorithm)
    if is_first:
        print(output.header(border=True), file=sys.stderr)
    print(output.text(), file=sys.stderr)


def _sample_with_start(
    sampling: Any, start: Indices, problem: PathProblem, size: int, **kwargs: Any
) -> Population:
    """A first generation of this `size`: the `start`, then what a `sampling` gives or holds."""
    is_drawn = isinstance(sampling, np.ndarray)
    masks = sampling if is_drawn else sampling(problem, size, **kwargs).get("X")
    others = masks[(masks != start).any(axis=1)]
    return Population.new(X=np.vstack([start, others[: size - 1]]))


@dataclass(frozen=True, eq=False)
class Run:
    """One seed's best `mask` and its `objective`, and the best so far in each generation."""

    seed: int
    mask: Indices
    objective: float
    history: list[float]
    scored: int
    scoring_seconds: float
    trace: list[Improvement]


class EvolutionarySearch:
    """Runs of a pymoo `algorithm` on a `problem`, on one clock.

    The operators are ours, with this `selection`, but for those that the `settings` replace.
    """

    def __init__(
        self,
        program: GlidePathProgram,
        options: Options,
        settings: Settings,
        algorithm: Callable[..., Any],
        selection: Operator,
        problem: Callable[[GlidePathProgram, SwitchMaps, float, Tally], PathProblem],
    ) -> None:
        self._tally = Tally(replace(options, log=False))  # pymoo has a log of its own
        self._statistics: dict[str, float] = {}
        self._program, self._options, self._settings = program, options, settings
        self._make_algorithm, self._make_problem = algorithm, problem
        self._selection, self._start = selection, program.feasible_start()
        self.deadline = options.deadline()
        self._pool = (
            FeasiblePool(program, options.seed, self.deadline) if program.constraints else None
        )
        self.runs: list[Run] = []

    @property
    def candidates(self) -> int:
        """How many paths are allowed, or else a number that is no smaller."""
        pool = self._pool
        return len(pool.masks) if pool and pool.is_complete else self._program.masks

    def run(self) -> Solution | None:
        """Fill `runs`. If they hold no usable path, give the solution that says why."""
        if self._pool and not len(self._pool.masks):
            if time.monotonic() > self.deadline:
                return Solution("no-solution", message="time limit reached")
            return Solution("no-solution", message="no path was found that meets the constraints")
        options, maps = self._options, SwitchMaps(self._program)
        with progress("generations", options.starts * self._settings.generations) as advance:
            for seed in range(options.seed, options.seed + options.starts):
                problem = self._make_problem(self._program, maps, self.deadline, self._tally)
                with seed_global_generators(seed) if self._settings.operators else nullcontext():
                    self._evolve(problem, seed, advance)
                if is_interrupted() or time.monotonic() > self.deadline:
                    break
        self._statistics = {  # now, since an exact solve that follows is only a reference
            "solver_seconds": self._tally.seconds,
            "iterations": sum(len(run.history) for run in self.runs),
            "evaluations": self._tally.evaluations,
        }
        if max(run.objective for run in self.runs) == -np.inf:
            message = "the objective was -inf for every path scored"
            return Solution("no-solution", message=message, statistics=self._statistics)
        return None

    def solution(self, optimum: float | None, **details: Any) -> Solution:
        """The best of the runs: `optimal` if it has the true `optimum`, or left no path out."""
        best = max(self.runs, key=lambda run: run.objective)
        details |= {
            "convergence": best.history,
            "runs": [(run.seed, run.objective, run.mask) for run in self.runs],
            "scoring_seconds": sum(run.scoring_seconds for run in self.runs),
        }
        is_proved = best.scored == self.candidates
        if optimum is not None:
            details["optimum"] = optimum
            is_proved |= best.objective >= optimum - 1e-10 * min(abs(optimum), 1)
        return Solution(
            "optimal" if is_proved else "feasible",
            best.mask.astype(float),
            f"{len(best.history)} generations, {best.scored:,} paths scored",
            details=details,
            bound=None if is_proved else optimum,
            statistics=self._statistics,
            trace=tuple(step for run in self.runs for step in run.trace),
        )

    def _operators(self, problem: PathProblem, seed: int) -> dict[Step, Any]:
        """The operators of one run. In place of a sampling, there may be the masks themselves."""
        settings, pool = self._settings, self._pool
        operators: dict[Step, Any] = {
            "sampling": pool.sample(settings.population, np.random.default_rng(seed))
            if pool
            else MaskSampling(problem.years, settings.clustered),
            "selection": self._selection,
            "crossover": MaskCrossover(),
            "mutation": MaskMutation(settings.mutation, settings.moves),
            **checked_operators(settings.operators, problem.n_var, problem.years),
        }
        if self._start is not None:
            operators["sampling"] = partial(_sample_with_start, operators["sampling"], self._start)
        return operators

    def _evolve(self, problem: PathProblem, seed: int, advance: Advance) -> None:
        settings, pool, tally = self._settings, self._pool, self._tally
        algorithm = self._make_algorithm(
            pop_size=settings.population,
            repair=_RepairFromPool(pool) if pool else None,
            eliminate_duplicates=_SeenBefore() if settings.novel else False,
            **self._operators(problem, seed),
        )
        algorithm.mating.n_max_iterations = 2  # tries at filling a generation with new children
        termination = MaximumGenerationTermination(settings.generations)
        algorithm.setup(problem, termination=termination, seed=seed)
        if self._options.log:
            algorithm.callback = _log_generation
        history: list[float] = []
        try:
            # pymoo also stops by itself once no new child can be found.
            while algorithm.has_next() and not (history and time.monotonic() > self.deadline):
                algorithm.next()
                history.append(tally.best)
                advance(1)
            problem.finish()
            history[-1] = tally.best
        except KeyboardInterrupt:
            if not history and not self.runs:
                raise
            absorb_interrupt()
            if not history:
                return
        mask, objective = problem.best()
        scored, trace = len(problem.scores), tally.close_run(objective)
        self.runs.append(Run(seed, mask, objective, history, scored, problem.seconds, trace))
