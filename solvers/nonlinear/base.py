"""What every nonlinear solver shares: multistart, restarts, and a status that is verified.

The answer is the evaluator's incumbent, whatever point the library returns, and its status comes
from the KKT test in `linearized`.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Set
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import cycle
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, Unsuitable, show
from pensopt.core.interrupts import absorb_interrupt, is_interrupted
from pensopt.core.progress import progress
from pensopt.programs.algebraic import AlgebraicProgram
from pensopt.programs.base import TOLERANCE, Form, Solution
from pensopt.programs.nonlinear import NonlinearProgram
from pensopt.solvers.base import Adapter, Options
from pensopt.solvers.logs import stdout_to_stderr
from pensopt.solvers.nonlinear.epigraph import EpigraphProblem, Pass
from pensopt.solvers.nonlinear.evaluator import Evaluator, Iterate, StopRun
from pensopt.solvers.nonlinear.fitting import FittedProgram
from pensopt.solvers.nonlinear.linearized import Verdict, kkt_verdict
from pensopt.solvers.nonlinear.rescaling import REACH, Rescaling, Run
from pensopt.solvers.nonlinear.restoration import project_onto_rows, restore_feasibility
from pensopt.solvers.nonlinear.sampling import random_start
from pensopt.solvers.nonlinear.scaled_problem import BOX_RADIUS, ScaledProblem
from pensopt.solvers.nonlinear.tally import Tally

_JITTER, _SPARE_PASSES = 0.01, 3  # in sizeable steps, and restarts after giving up at once
_VARIABLES_PER_EFFORT = 50
_GRACE = 0.5  # seconds after the time limit, to project a near miss onto the rows


class _StartOutcome(NamedTuple):
    """How one start ended. Only the best start's incumbent is worth the time to `judge`."""

    incumbent: Iterate | None
    message: str
    evaluations: int
    judge: Callable[[Iterate], Verdict]


@cache
def _thread_pools(solver: str) -> ThreadpoolController:
    """Those of the libraries that are loaded with a `solver`. Finding them takes milliseconds."""
    return ThreadpoolController()


class NonlinearSolver(Adapter, ABC):
    """Runs a method from each of `starts` points, and keeps the best incumbent."""

    shares_process = False  # the limit on BLAS threads is process-wide, and so is IPOPT's state
    projects_near_misses = False  # whether a near miss is moved onto the rows at the end
    is_local = True

    def __init__(self, name: str, takes: Set[Form]) -> None:
        super().__init__(name, takes)
        self._threads = _thread_pools(name)

    @property
    def target_option(self) -> str:
        """Its option for an objective that is good enough to stop at, or "" if it has none."""
        return "stopval" if self.name.startswith("nlopt:") else ""

    @abstractmethod
    def run_from(self, evaluator: Evaluator, start: Array, options: Options) -> str:
        """Run from `start`, and return the solver's own last word."""

    def solve(self, program: NonlinearProgram, options: Options) -> Solution:
        deadline = options.deadline()
        options, target = self._split_off_target(options)
        # At these sizes BLAS threads make SLSQP three times slower.
        with (
            self._threads.limit(limits=1),
            progress(f"{self.name}, evaluations") as advance,
            stdout_to_stderr(options.log),
        ):
            tally = Tally(traces=options.trace)
            watch = partial(
                Evaluator, deadline=deadline, advance=advance, target=target, tally=tally
            )
            one_start = self._starter(program, options, tally, watch)
            outcomes: list[_StartOutcome] = []
            for count in range(options.starts):
                # Each start of a random method draws other numbers.
                seeded = replace(options, seed=(options.seed + count * 7919) % 2**31)
                outcomes.append(one_start(count, seeded))
                tally.close_run(_feasible_objective(outcomes[-1].incumbent))
                if is_interrupted() or time.monotonic() > deadline:
                    break
            statistics, trace = tally.statistics(), tally.trace(maximize=program.maximize)
        return replace(_best_solution(program, outcomes), statistics=statistics, trace=trace)

    def _starter(
        self,
        program: NonlinearProgram,
        options: Options,
        tally: Tally,
        watch: Callable[..., Evaluator],
    ) -> Callable[[int, Options], _StartOutcome]:
        """What makes each start, by its number from 0. The first is from the program's own."""
        random = np.random.default_rng(options.seed)

        def as_scaled(count: int, options: Options) -> _StartOutcome:
            evaluator = watch(program)
            start = random_start(evaluator, random) if count else np.zeros(len(program.start))
            message = self._run_once(evaluator, start, options).message
            return _StartOutcome(
                evaluator.incumbent,
                message,
                evaluator.evaluations,
                lambda best: Verdict(kkt_verdict(program, best, evaluator.basis).status),
            )

        if not isinstance(program, AlgebraicProgram):
            return as_scaled
        with tally.paused():
            rescaling = Rescaling(program, tally, random, is_local=self.is_local)

        def rescaled(count: int, options: Options) -> _StartOutcome:
            def run(fitted: NonlinearProgram) -> Run:
                evaluator = watch(fitted, reach=REACH)
                return self._run_once(evaluator, np.zeros(len(fitted.start)), options)

            before = tally.evaluations
            answer = rescaling.search(rescaling.random_start() if count else rescaling.start, run)
            evaluations = tally.evaluations - before
            return _StartOutcome(
                answer.iterate, answer.message, evaluations, lambda _: answer.whole_verdict()
            )

        return rescaled

    def _run_once(self, evaluator: Evaluator, start: Array, options: Options) -> Run:
        deadline = evaluator.deadline
        message = _run_guarded(evaluator, partial(self._run, evaluator, start, options))
        if self.projects_near_misses and not is_interrupted():
            message = _with_note(message, _project_near_misses(evaluator))
        is_last = is_interrupted() or time.monotonic() > deadline or evaluator.has_met_target
        return Run(evaluator, message, is_last)

    def _split_off_target(self, options: Options) -> tuple[Options, float | None]:
        """Take out the target, as a solver sees a scaled objective and infeasible points."""
        others = dict(options.solver_options)
        if self.target_option not in others:
            return options, None
        target = others.pop(self.target_option)
        if not isinstance(target, int | float):
            raise InputError(f"{self.target_option} must be a number, not {show(target)}.")
        return replace(options, solver_options=others), target

    def _run(self, evaluator: Evaluator, start: Array, options: Options) -> str:
        evaluator.values(start)
        try:
            return self.run_from(evaluator, start, options)
        except (InputError, np.linalg.LinAlgError):
            raise
        except (ValueError, TypeError, KeyError) as error:
            if not options.solver_options:
                raise
            raise InputError(
                f"{self.name} failed with these solver_options ({error}). Correct or remove them."
            ) from error


def _feasible_objective(iterate: Iterate | None) -> float | None:
    return None if iterate is None or iterate.violation > TOLERANCE else iterate.objective


def _best_solution(program: NonlinearProgram, outcomes: list[_StartOutcome]) -> Solution:
    found = [(outcome.incumbent, outcome) for outcome in outcomes if outcome.incumbent is not None]
    if not found:
        return Solution(
            "no-solution", message=f"{outcomes[-1].message}; no point had finite values"
        )
    incumbent, best = min(found, key=lambda pair: pair[0].rank)
    sign = -1 if program.maximize else 1
    starts = [
        {
            "objective": sign * iterate.objective,
            "violation": iterate.violation,
            "evaluations": outcome.evaluations,
        }
        for iterate, outcome in found
    ]
    verdict = best.judge(incumbent)
    return Solution(
        verdict.status, incumbent.point, best.message, verdict.duals, {"starts": starts}
    )


def _run_guarded(evaluator: Evaluator, work: Callable[[], str | None]) -> str:
    """What the `work` says, or what stopped it. Only an error in the input is passed on."""
    try:
        try:
            return work() or ""
        finally:
            if evaluator.raised is not None:
                raise evaluator.raised
    except InputError:
        raise
    except KeyboardInterrupt:
        absorb_interrupt()
        return "interrupted"
    except StopRun as stop:
        return str(stop)
    except Exception as error:  # noqa: BLE001 - the incumbent is still worth having
        return f"{type(error).__name__} {error}".strip()


def _with_note(message: str, note: str) -> str:
    return f"{message.rstrip('.')}; {note}" if note else message


def _project_near_misses(evaluator: Evaluator) -> str:
    """Project the near misses that beat the incumbent onto the rows. Give a note if that helps."""
    before = evaluator.incumbent
    if before is None:
        return ""
    evaluator.deadline = max(evaluator.deadline, time.monotonic() + _GRACE)
    for miss in dict.fromkeys([evaluator.latest_near_miss, evaluator.best_near_miss, before]):
        if miss is None or miss.is_safely_feasible:
            continue
        if not before.is_safely_feasible or miss.objective < before.objective:
            z = evaluator.scale(miss.point)
            _run_guarded(evaluator, partial(project_onto_rows, evaluator, z))
    after = evaluator.incumbent
    helped = after is not before and after is not None and after.is_safely_feasible
    return "a near miss was then moved onto the constraints" if helped else ""


class GradientSolver(NonlinearSolver):
    """A quasi-Newton method, whose first steps are as long as the objective is steep.

    Long steps are several times faster, but can fail near the end; shorter ones then finish.
    Whether a subproblem fails far from the rows depends on the processor's rounding. So a pass
    that ends infeasible is followed by one from a restored point, and a pass that gives up at
    once by one from a point nearby.
    """

    steepness: tuple[float, ...] = (300.0, 1.0, 30.0)
    fits_curvature = False  # whether a fitted program sets the first pass's steepness itself

    @abstractmethod
    def minimize(self, problem: EpigraphProblem, options: Options) -> str:
        """Make one pass from the problem's start, and return the solver's own last word."""

    def run_from(self, evaluator: Evaluator, start: Array, options: Options) -> str:
        random = np.random.default_rng(options.seed)
        passes, spare, note = len(self.steepness), _SPARE_PASSES, ""
        for settings in self._passes(evaluator):
            problem = EpigraphProblem(evaluator, start, settings)
            evaluations = evaluator.evaluations
            message = self.minimize(problem, options)
            if is_interrupted():
                return "interrupted"
            if evaluator.incumbent is None or evaluator.has_stalled:
                break
            with evaluator.tally.paused():
                if kkt_verdict(evaluator.program, evaluator.incumbent).status == "local-optimum":
                    break
            gave_up = evaluator.evaluations <= evaluations + 1
            if gave_up and spare:
                spare -= 1
            elif not (passes := passes - 1):
                break
            if _restore_incumbent(evaluator):
                note = "it was restarted from a point that was moved onto the constraints"
                gave_up = False
            start = evaluator.scale(evaluator.incumbent.point)
            if gave_up:  # the same subproblem would fail again
                nearby = start + random.uniform(-_JITTER, _JITTER, len(start))
                start = np.clip(nearby, evaluator.lower, evaluator.upper)
        return _with_note(message, note)

    def _passes(self, evaluator: Evaluator) -> Iterator[Pass]:
        """The settings of each pass, without end."""
        if self.fits_curvature and isinstance(evaluator.program, FittedProgram):
            with evaluator.tally.paused():
                steepness = evaluator.program.natural_steepness()
            # A new pass forgets the curvature, which takes an iteration a variable to learn.
            effort = max(len(evaluator.lower) // _VARIABLES_PER_EFFORT, 1)
            yield Pass(steepness, steepness / self.steepness[0], effort)
        yield from map(Pass, cycle(self.steepness))


def _restore_incumbent(evaluator: Evaluator) -> bool:
    """Try to make the incumbent feasible, however far it must move, and say if that was done."""
    if evaluator.incumbent is None or evaluator.incumbent.violation <= TOLERANCE:
        return False
    with suppress(StopRun):  # if the time is up, the next pass says so
        restore_feasibility(evaluator, evaluator.scale(evaluator.incumbent.point))
    return evaluator.incumbent.violation <= TOLERANCE


class GlobalSolver(NonlinearSolver):
    """A method that samples a box. It proves nothing more than a local one does."""

    projects_near_misses = True
    is_local = False

    @property
    def max_variables(self) -> float:
        """The largest program that it takes."""
        return np.inf

    @abstractmethod
    def search_box(self, problem: ScaledProblem, options: Options) -> str:
        """Search the box, and return the solver's own last word."""

    def run_from(self, evaluator: Evaluator, start: Array, options: Options) -> str:
        if len(start) > self.max_variables:
            raise Unsuitable(
                f"{self.name} takes at most {self.max_variables} variables, and this model has "
                f"{len(start)}. Use a local solver with several starts, or pymoo:de."
            )
        try:
            message = self.search_box(ScaledProblem(evaluator, start, boxed=True), options)
        except StopRun as stop:
            message = str(stop)
        if np.isinf([evaluator.lower, evaluator.upper]).any():
            return _with_note(message, f"unbounded variables were kept within {BOX_RADIUS:g} units")
        return message


def evaluation_budget(start: Array) -> int:
    """The evaluations that a method without derivatives gets, unless told otherwise."""
    return min(5000 * len(start), 100_000)
