"""One model through one solver, to a result."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from functools import partial
from importlib import import_module
from typing import Any, Protocol, TypeVar, runtime_checkable

from pensopt.core.deadlines import ending_by
from pensopt.core.errors import InputError, collect_warnings, warn
from pensopt.core.interrupts import Interrupted, StepInterrupted, watch_interrupts
from pensopt.core.result import Result
from pensopt.core.user_code import TermError, is_built_in, wrap_user_errors
from pensopt.models.base import Evaluation, Model, Optimization, Procedure, Solving, model_to_solve
from pensopt.models.decisions import Decides
from pensopt.models.report_validation import check_report
from pensopt.programs.base import Form, Program, Solution
from pensopt.solvers.base import Adapter, Options, Solver
from pensopt.solvers.configuration import Configuration, SolverChoice, configure
from pensopt.solvers.dispatch import solve_program
from pensopt.solvers.effort import Recorder
from pensopt.solvers.given import evaluate_decision, validate_decision
from pensopt.solvers.job import Job
from pensopt.solvers.optimization import optimize
from pensopt.solvers.parallel import current_spread, one_thread, spread_by
from pensopt.solvers.registry import agreed_form, find_solver
from pensopt.solvers.statistics import with_summed_statistics

T = TypeVar("T")
R = TypeVar("R")

_ONLY_EVALUATED = "a decision that is given is only evaluated"


@runtime_checkable
class _HasDefaultWithOptions(Protocol):
    """A model whose default solver is another if `solver_options` are given."""

    @property
    def default_solver_with_options(self) -> str: ...


class Runner:
    """Solves with one choice of solver and options, and keeps the adapters for warm starts.

    It is the `Solving` that models are lent. Its `recorder` counts the solver calls that are made
    for it in this process, with those of the runners that it lends out.
    """

    def __init__(
        self, solver: SolverChoice | None, options: Options, recorder: Recorder | None = None
    ) -> None:
        self._name = solver.name if isinstance(solver, Configuration) else None
        solver, options = configure(solver, options)
        if not (solver is None or isinstance(solver, str | Solver)):
            raise InputError("solver must be a name, or an object with name, takes and solve.")
        self._choice, self.options = solver, options
        self.recorder = recorder or Recorder()
        self._adapters: dict[str, Solver] = {}

    def validate(self, model: Model, given: Any = None) -> None:
        """Raise what `model` would raise before it is solved, or evaluated at what is `given`."""
        model = model_to_solve(model)
        if given is not None:
            _refuse_solve_options(self.options, _ONLY_EVALUATED)
            validate_decision(model, given, "[given]")
        elif not (isinstance(model, Optimization) and model.forms):
            _refuse_solve_options(self.options, _not_one_program(model))
        elif self.options.start is not None:
            validate_decision(model, self.options.start, "start")
        self._validate_solver(model)

    def _validate_solver(self, model: Model) -> None:
        if isinstance(model, Optimization | Procedure) and (forms := model.forms):
            agreed_form(self._solver(self._chosen(model), forms), forms)
        elif self._choice is not None:
            self._solver(self._choice, ())  # a misspelt name is an error even when unused

    def model(self, model: Model, solver: str | None = None) -> Result:
        """Solve or evaluate a whole model, by another `solver` if one is named."""
        if solver is not None:
            chosen = self._choice.name if isinstance(self._choice, Solver) else self._choice
            return self._for_solver(solver, is_reference=solver != chosen).model(model)
        own = self.with_own_recorder()
        try:
            return _with_warnings(model, lambda: own._run(model_to_solve(model)))
        finally:
            self.recorder.add(own.recorder)

    def evaluate(self, model: Model, decision: Any) -> Result:
        """Report on a `decision` that was made elsewhere. The chosen solver plays no part."""
        model = model_to_solve(model)
        self._validate_solver(model)
        return _with_warnings(model, lambda: (self._evaluate_given(model, decision), False))

    def program(
        self, program: Program, solver: str | None = None, time_limit: float | None = None
    ) -> Solution:
        """Solve a bare program, by another `solver` or in another `time_limit` if given."""
        if solver is not None:  # a side problem, which must not count against the user's namesake
            helper = self._for_solver(solver, is_reference=True)
            return helper.program(program, time_limit=time_limit)
        options = replace(self.options, time_limit=time_limit or self.options.time_limit)
        adapter = self._solver(self._choice or "highs", [program.form])
        agreed_form(adapter, [program.form])
        with watch_interrupts() as pressed:
            solution = solve_program(program, adapter, options, self.recorder)
        if pressed.is_set():
            raise StepInterrupted(solution)
        return solution

    def each(self, job: Callable[[T, Solving], R], items: Iterable[T]) -> Iterator[R]:
        """Call `job` on each item, on the workers if there are any, and yield in order."""
        spread = current_spread()
        if spread is not None and not (isinstance(items, Sequence) and len(items) < 2):
            return self._count(spread(RepeatedJob(job, self._choice, self.options), items))
        return (self.run_isolated(job, item) for item in items)

    def run_isolated(self, job: Callable[[T, Solving], R], item: T) -> R:
        """Call `job` once, so that it comes out the same in any process and after any other."""
        for solver in (self._choice, *self._adapters.values()):
            if isinstance(solver, Adapter) and is_built_in(solver):
                solver.forget()
        with one_thread(), spread_by(None):
            return job(item, self)

    def with_own_recorder(self) -> "Runner":
        """This runner, with its warm adapters, but with its calls counted from zero."""
        runner = copy(self)
        runner.recorder = Recorder()
        return runner

    def _count(self, outcomes: Iterator[tuple[R, Recorder]]) -> Iterator[R]:
        """Yield what each job on a worker returned, and count its solver calls here."""
        try:
            for outcome, recorder in outcomes:
                self.recorder.add(recorder)
                yield outcome
        finally:
            if isinstance(outcomes, Generator):  # the caller has stopped, so the workers must too
                outcomes.close()

    def _lend(self, solver: Solver, options: Options) -> Solving:
        """A runner for a model's own further solves, which are counted here."""
        return Runner(solver, options.for_further_solves(), self.recorder)

    def _for_solver(self, solver: str, *, is_reference: bool) -> "Runner":
        """A runner for a named solver, without the `solver_options` of the chosen one.

        Statistics are of the chosen solver alone, so they leave out one that `is_reference`.
        """
        reference = self.recorder.reference
        recorder = Recorder(reference, reference) if is_reference else self.recorder
        return Runner(solver, replace(self.options, solver_options={}), recorder)

    def _chosen(self, model: Optimization | Procedure) -> str | Solver:
        if self._choice:
            return self._choice
        if self.options.solver_options and isinstance(model, _HasDefaultWithOptions):
            return model.default_solver_with_options
        return model.default_solver

    def _solver(self, choice: str | Solver, forms: Sequence[Form]) -> Solver:
        if not isinstance(choice, str):
            return choice
        if choice not in self._adapters:
            self._adapters[choice] = find_solver(choice, forms)
        return self._adapters[choice]

    def _run(self, model: Model) -> tuple[Result, bool]:
        """Return the result, and whether Ctrl-C cut it short."""
        started = time.perf_counter()
        if not isinstance(model, Optimization | Procedure) or not (forms := model.forms):
            self.validate(model)
            if self.options.time_limit is not None:
                warn(
                    f"time_limit does not apply to this {model.name} model, which has nothing to "
                    "solve and so is worked out to the end. To be quicker, make it smaller."
                )
            _warn_of_solve_options(self.options, _not_one_program(model))
            return _evaluate(model), False
        build = time.perf_counter() - started
        solver = self._solver(self._chosen(model), forms)  # imports are not timed
        form = agreed_form(solver, forms)

        started = time.perf_counter()
        if isinstance(model, Procedure):
            result, built, stopped = self._run_procedure(model, solver), started, False
        else:
            program = model.program(form)
            built = time.perf_counter()
            job = Job(solver, self.options, self.recorder)
            with watch_interrupts() as pressed, ending_by(self.options.deadline()):
                result = optimize(model, program, job, partial(self._lend, solver))
            stopped = pressed.is_set()
        seconds = {"build": build + built - started, "solve": time.perf_counter() - built}
        return replace(result, solver=self._name or solver.name, seconds=seconds), stopped

    def _evaluate_given(self, model: Model, decision: Any) -> Result:
        _refuse_solve_options(self.options, _ONLY_EVALUATED)
        further = Runner(None, self.options.for_further_solves())
        with ending_by(self.options.deadline()):
            result = evaluate_decision(model, decision, self.options.time_limit, further)
        _warn_of_solve_options(self.options, _ONLY_EVALUATED)
        return result

    def _run_procedure(self, model: Procedure, solver: Solver) -> Result:
        _refuse_solve_options(self.options, _not_one_program(model))
        _warn_of_solve_options(self.options, _not_one_program(model))
        try:
            with ending_by(self.options.deadline()):
                result = model.run(self._lend(solver, self.options))
        except Interrupted:  # one step's point is no answer to the whole
            raise KeyboardInterrupt from None
        if not isinstance(result, Result):
            raise TermError(
                f"the model {model.name} returned a {type(result).__name__} from run. Return "
                "a result of solve.model, with dataclasses.replace for your values and tables."
            )
        return with_summed_statistics(result, self.options, self.recorder.chosen)


class RepeatedJob:
    """A `job` with its `solver` and `options`, to be sent to a worker and called on each item."""

    def __init__(self, job: Any, solver: str | Solver | None, options: Options) -> None:
        # A built-in solver holds native state, so it travels by its name.
        portable = solver.name if isinstance(solver, Adapter) and is_built_in(solver) else solver
        self._job, self._runner = job, Runner(portable, options)

    def __call__(self, item: Any) -> tuple[Any, Recorder]:
        runner = self._runner.with_own_recorder()
        return runner.run_isolated(self._job, item), runner.recorder


def _with_warnings(model: Model, run: Callable[[], tuple[Result, bool]]) -> Result:
    """What `run` gives, with the warnings on the way. It is raised if Ctrl-C cut it short."""
    guard = nullcontext() if is_built_in(model) else wrap_user_errors(f"the model {model.name}")
    with collect_warnings() as warnings, guard:
        for module in model.imports:
            import_module(module)
        result, stopped = run()
    for message in warnings:
        warn(message)
    result = replace(result, model=model.name, warnings=warnings)
    if stopped:
        raise Interrupted(result)
    return result


def _evaluate(model: Model) -> Result:
    if isinstance(model, Decides) and (decision := model.decider().stated()) is not None:
        return evaluate_decision(model, decision, None)
    assert isinstance(model, Evaluation), "a model with no forms must be able to evaluate itself"
    started = time.perf_counter()
    report = check_report(model, model.evaluate())
    return Result(
        status="evaluated",
        max_violation=0.0,
        model=model.name,
        seconds={"build": 0.0, "solve": time.perf_counter() - started},
        **vars(report),
    )


def _refuse_solve_options(options: Options, reason: str) -> None:
    """Refuse what only the solve of one program can honour, which this is not for a `reason`."""
    if options.start is not None or not options.report:
        option = "start" if options.report else "report = false"
        raise InputError(f"{option} is for the solve of one program, and {reason}. Remove it.")


def _warn_of_solve_options(options: Options, reason: str) -> None:
    if options.ranging:
        warn(f"ranging gives no ranges here: it needs one linear program, and {reason}.")


def _not_one_program(model: Model) -> str:
    solves = "many solves" if isinstance(model, Procedure) and model.forms else "nothing to solve"
    return f"this {model.name} model has {solves}"
