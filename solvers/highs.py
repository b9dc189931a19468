"""HiGHS through highspy, with no modelling layer between."""

import math
import threading
import time
from collections.abc import Callable, Set
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices
from pensopt.core.deadlines import time_limit_until
from pensopt.core.errors import InputError
from pensopt.core.interrupts import is_interrupted
from pensopt.core.result import Status
from pensopt.programs.base import TOLERANCE, Form, Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.base import Adapter, Options
from pensopt.solvers.child import preload
from pensopt.solvers.effort import Figures, sum_figures
from pensopt.solvers.hard_time_limit import ChildCall, within_deadline
from pensopt.solvers.highs_model import (
    DUAL_SIMPLEX,
    PRIMAL_SIMPLEX,
    UNWATCHED,
    HighsModel,
    Outcome,
    Watch,
    quiet_highs,
    require_accepted,
    run_in_child,
    timed_run,
)
from pensopt.solvers.monitor import Monitor
from pensopt.solvers.threads import run_interruptibly

_Status = highspy.HighsModelStatus
_PROVED: dict[Any, Status] = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
}
_STOPPED = {_Status.kTimeLimit, _Status.kIterationLimit, _Status.kSolutionLimit, _Status.kInterrupt}
_STOPPED |= {_Status.kObjectiveBound, _Status.kObjectiveTarget}
_FINAL = {*_PROVED, *_STOPPED, _Status.kUnboundedOrInfeasible}
_PRIMAL, _ROUGH = "primal_feasibility_tolerance", 1e-8
_USUAL, _TIGHT, _TIGHTEST = 1e-7, 1e-9, 1e-10  # values of that tolerance
# An LP ends before anyone would press Ctrl-C if its nonzeros × rows are fewer.
_QUICK = 2e8
# Without presolve the simplex method often ends an infeasible LP as unknown.
_SECOND_TRIES = ({"presolve": "on"}, {"presolve": "off", "solver": "ipm"})
_TIGHT_SHARE = 0.25  # upper bounds that are reached, for each row
_QP_REGULARIZATIONS = (1e-12, 1e-9, 1e-7)
_QP_STEPS = 50  # for each row and column


def highs_settings(options: Options) -> dict[str, Any]:
    """HiGHS's own options, for every route to it. Checked here, as some routes ignore a typo."""
    settings = {
        "mip_rel_gap": options.gap,
        "mip_abs_gap": 1e-9,
        "mip_feasibility_tolerance": 1e-7,
        "dual_feasibility_tolerance": 1e-9,
        "small_matrix_value": 1e-12,
        "random_seed": options.seed,
    }
    if options.time_limit is not None:
        settings["time_limit"] = options.time_limit
    for name, value in options.solver_options.items():
        scalar = isinstance(value, str | int | float)
        if not scalar or quiet_highs().setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise InputError(f"HiGHS has no option {name} = {value!r}. See its list of options.")
    if "threads" in options.solver_options:
        highspy.Highs.resetGlobalScheduler(True)  # or it refuses a count other than the first
    settings |= options.solver_options
    if "time_limit" in settings:  # HiGHS takes a number as text too, but a deadline needs its value
        settings["time_limit"] = float(settings["time_limit"])
    return settings


def load(highs: Any, program: MatrixProgram) -> None:
    """Replace the model that `highs` holds by `program`."""
    _to_highs_model(program).pass_to(highs)


def _to_highs_model(program: MatrixProgram) -> HighsModel:
    matrix = program.matrix
    matrix.check_format()  # HiGHS trusts the sizes and indices that it is given
    by_column = (program.cost, program.lower, program.upper, program.integer)
    sizes = {
        (len(row), len(column))
        for row in (program.row_lower, program.row_upper)
        for column in by_column
    }
    if sizes != {matrix.shape}:
        raise RuntimeError("the program's arrays do not fit its matrix")
    linear = (
        *reversed(matrix.shape),
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMaximize if program.maximize else highspy.ObjSense.kMinimize),
        program.constant,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr,
        matrix.indices,
        matrix.data,
        program.integer.astype(np.int32),
    )
    if program.quadratic is None:
        return HighsModel(linear, None, program.start if program.integer.any() else None)
    half, size = sparse.tril(program.quadratic, format="csc"), len(program.cost)
    layout = int(highspy.HessianFormat.kTriangular)
    return HighsModel(linear, (size, half.nnz, layout, half.indptr, half.indices, half.data))


def run(highs: Any, program: MatrixProgram) -> Any:
    """Solve the program that was loaded, heeding Ctrl-C, and return the status."""
    _run_with_second_tries(highs, program)
    return highs.getModelStatus()


def _run_with_second_tries(highs: Any, program: MatrixProgram) -> Figures:
    quick = program.form == "lp" and program.matrix.nnz * program.matrix.shape[0] < _QUICK
    run_once = timed_run if quick else _run_interruptibly
    figures = run_once(highs)
    for settings in _SECOND_TRIES if program.quadratic is None else ():
        if highs.getModelStatus() in _FINAL:
            break
        highs.clearSolver()
        for name, value in settings.items():
            highs.setOptionValue(name, value)
        figures = sum_figures(figures, run_once(highs))
    return figures


def _run_interruptibly(highs: Any) -> Figures:
    # highspy's own `startSolve` has locks that allow only one solve in a process.
    stop = threading.Event()

    def interrupt_if_stopped(event: Any) -> None:
        event.interrupt(stop.is_set())

    def search() -> Figures:
        callbacks = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt)
        for callback in callbacks:
            callback.subscribe(interrupt_if_stopped)
        try:
            return timed_run(highs)
        finally:
            for callback in callbacks:
                callback.unsubscribe(interrupt_if_stopped)
            highspy.Highs.resetGlobalScheduler(False)  # this thread's pool, or Windows may hang

    return run_interruptibly(search, stop.set)


def _to_claim(outcome: Outcome) -> Solution:
    state = _Status(outcome.state)
    if state == _Status.kUnboundedOrInfeasible:
        return Solution(
            "infeasible", message=outcome.message, maybe_unbounded=True, statistics=outcome.figures
        )
    status = _PROVED.get(state, "feasible" if state in _STOPPED else "error")
    return Solution(
        status, outcome.point, outcome.message, outcome.duals, statistics=outcome.figures
    )


def watch_for(options: Options) -> Watch:
    """What the `options` ask a run to tell on the way."""
    return Watch(options.trace, options.log)


def _watched_claim(highs: Any, watch: Watch, solve: Callable[[], Figures]) -> Solution:
    """The claim that `solve` leaves in `highs`, with what the `watch` saw on the way."""
    if watch == UNWATCHED:
        return _to_claim(Outcome.of(highs, solve()))
    monitor = Monitor()
    with watch.on(highs, monitor.receive):
        figures = solve()
    return replace(_to_claim(Outcome.of(highs, figures)), trace=tuple(monitor.trace))


def may_overrun(program: MatrixProgram, time_limit: float | None) -> bool:
    """Whether there is a limit that HiGHS may miss by minutes, inside one step of a MILP or QP."""
    return time_limit is not None and program.form != "lp"


def prepare_child(program: MatrixProgram, options: Options) -> None:
    """Start the child process, if this solve will need it."""
    if may_overrun(program, options.time_limit):
        preload(run_in_child.__module__)


def solve_cold(program: MatrixProgram, settings: dict[str, Any], watch: Watch) -> Solution:
    """The claim of a new HiGHS with these `settings`, in a child process if it may overrun."""
    if may_overrun(program, settings.get("time_limit")):
        return _solve_in_child(program, settings, watch)
    highs = quiet_highs(settings)
    load(highs, program)
    return _watched_claim(highs, watch, partial(_run_with_second_tries, highs, program))


def _solve_in_child(program: MatrixProgram, settings: dict[str, Any], watch: Watch) -> Solution:
    model, deadline = _to_highs_model(program), time.monotonic() + settings["time_limit"]
    tries: list[dict[str, Any]] = [{}, *(_SECOND_TRIES if program.quadratic is None else ())]

    def search(call: ChildCall) -> Solution:
        figures: Figures = {}
        for changes in tries:
            left = {"time_limit": time_limit_until(deadline) or math.inf}
            outcome = call(run_in_child, model, settings | changes | left, watch)
            figures = sum_figures(figures, outcome.figures)
            if _Status(outcome.state) in _FINAL:
                break
        return _to_claim(replace(outcome, figures=figures))

    return within_deadline(search, deadline)


def solve_qp_with_retries(
    program: MatrixProgram, options: Options, solve: Callable[[Options], Solution]
) -> Solution:
    """Solve a QP by `solve`, on any route to HiGHS, with ever more regularization.

    HiGHS adds a small square to every variable, which moves the optimum. With too little of it,
    it may cycle or fail. So the least is tried first, and no try may run for ever.
    """
    deadline, steps = options.deadline(), _QP_STEPS * (sum(program.matrix.shape) + 100)
    figures: Figures = {}
    for regularization in _QP_REGULARIZATIONS:
        defaults = {"qp_regularization_value": regularization, "qp_iteration_limit": steps}
        left = time_limit_until(deadline)
        claim = solve(
            replace(options, time_limit=left, solver_options={**defaults, **options.solver_options})
        )
        figures = sum_figures(figures, claim.statistics)
        if (
            claim.status in ("optimal", "infeasible")
            or time.monotonic() > deadline
            or is_interrupted()
        ):
            break
    return replace(claim, statistics=figures)


class Highs(Adapter):
    """Keeps its last model, so one with other costs or bounds, or with more to it, starts warm."""

    def __init__(self, name: str, takes: Set[Form]) -> None:
        super().__init__(name, takes)
        self._last: MatrixProgram | None = None
        # If that model was a restricted LP: the shape of the whole, and its rows and columns.
        self.working_set: tuple[tuple[int, int], Indices, Indices] | None = None
        # If it stood for an LP with variable bounds: their columns, the optimum, and those in use.
        self.anchor: tuple[Indices, Array, Indices] | None = None

    @cached_property
    def _highs(self) -> Any:
        return quiet_highs()

    def forget(self) -> None:
        self._last = self.working_set = self.anchor = None

    def prepare(self, program: Any, options: Options) -> None:
        prepare_child(program, options)

    def solve(self, program: MatrixProgram, options: Options) -> Solution:
        watch = watch_for(options)
        if program.quadratic is not None:
            return solve_qp_with_retries(
                program,
                options,
                lambda attempt: solve_cold(program, highs_settings(attempt), watch),
            )
        highs, settings = self._highs, highs_settings(options)
        if may_overrun(program, settings.get("time_limit")):
            return solve_cold(program, settings, watch)
        if program.form == "lp":
            # On these already tight programs presolve costs more than it saves.
            settings.setdefault("presolve", "off")
            if "time_limit" in settings:
                settings["time_limit"] += highs.getRunTime()  # its clock runs on between solves
        highs.resetOptions()
        for name, value in ({"output_flag": False} | settings).items():
            highs.setOptionValue(name, value)
        self._update(program)
        try:
            return _watched_claim(highs, watch, partial(self._run, program, settings))
        except KeyboardInterrupt:  # it may still be running, so the next solve gets a new one
            self._last = None
            del self._highs
            raise

    def _run(self, program: MatrixProgram, settings: dict[str, Any]) -> Figures:
        highs = self._highs
        figures = _run_with_second_tries(highs, program)
        for tolerance in () if _PRIMAL in settings else self._tighter_tolerances(program):
            highs.setOptionValue(_PRIMAL, tolerance)
            figures = sum_figures(figures, _run_with_second_tries(highs, program))
            if highs.getModelStatus() in (_Status.kOptimal, *_STOPPED):
                break
        return figures

    def _tighter_tolerances(self, program: MatrixProgram) -> tuple[float, ...]:
        """Those to try in turn, each for a few pivots, if an LP's optimum leans on the usual."""
        if program.form != "lp" or self._highs.getModelStatus() != _Status.kOptimal:
            return ()
        if (miss := self._highs.getInfo().max_primal_infeasibility) <= _TIGHTEST:
            return ()
        solution = self._highs.getSolution()
        point = np.array(solution.col_value)
        is_rough = miss > _ROUGH and program.check(point).violation > _ROUGH
        # An objective that is a small difference of large sums feels the misses, at their duals.
        if miss * np.abs(solution.row_dual).sum() > TOLERANCE * abs(program.objective(point)):
            return _TIGHTEST, (_TIGHT if is_rough else _USUAL)  # rounding may defeat the first
        return (_TIGHT,) if is_rough else ()

    def _update(self, program: MatrixProgram) -> None:
        """Pass on the program, as a change to the last one where that keeps its basis."""
        highs, last, self._last = self._highs, self._last, None
        if last is None or not (program.form == last.form == "lp"):
            load(highs, program)
        elif _is_extension(program, last):
            self._extend(program, last)
        elif _is_same_matrix(program.matrix, last.matrix):
            rows, columns = (np.arange(size, dtype=np.int32) for size in program.matrix.shape)
            highs.changeColsCost(len(columns), columns, program.cost)
            if not _has_same_bounds(program, last):
                highs.changeColsBounds(len(columns), columns, program.lower, program.upper)
                highs.changeRowsBounds(len(rows), rows, program.row_lower, program.row_upper)
            else:
                self._prefer_primal()
        else:
            basis = highs.getBasis()
            load(highs, program)
            if basis.valid and program.matrix.shape == last.matrix.shape:
                highs.setBasis(basis)
        self._last = program

    def _extend(self, program: MatrixProgram, last: MatrixProgram) -> None:
        highs, (height, width) = self._highs, last.matrix.shape
        right, below = program.matrix[:height, width:].tocsc(), program.matrix[height:]
        new_columns = program.cost[width:], program.lower[width:], program.upper[width:]
        new_rows = program.row_lower[height:], program.row_upper[height:]
        is_tight = self._has_tight_bounds(program)
        require_accepted(
            highs.addCols(right.shape[1], *new_columns, *_entries(right)),
            highs.addRows(below.shape[0], *new_rows, *_entries(below)),
        )
        rows, columns = (np.arange(size, dtype=np.int32) for size in program.matrix.shape)
        highs.changeColsCost(len(columns), columns, program.cost)
        highs.changeColsBounds(len(columns), columns, program.lower, program.upper)
        highs.changeRowsBounds(len(rows), rows, program.row_lower, program.row_upper)
        if not (below.shape[0] or is_tight):
            self._prefer_primal()

    def _has_tight_bounds(self, program: MatrixProgram) -> bool:
        """Whether the last point reaches many upper bounds: the dual method flips those in bulk."""
        if np.isinf(program.upper).all() or not (solution := self._highs.getSolution()).value_valid:
            return False
        point = np.array(solution.col_value)
        lower, upper = program.lower[: len(point)], program.upper[: len(point)]
        reached = np.count_nonzero((point >= upper) & (point > lower))
        return bool(reached > _TIGHT_SHARE * len(program.row_lower))

    def _prefer_primal(self) -> None:
        """Switch to the primal simplex method, which suits a basis that is still feasible."""
        if self._highs.getOptionValue("simplex_strategy")[1] == DUAL_SIMPLEX:
            self._highs.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)


def _entries(matrix: Any) -> tuple[Any, ...]:
    return matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data


def _is_extension(program: MatrixProgram, last: MatrixProgram) -> bool:
    """Whether its matrix is the `last` one with further rows or columns, in the same blocks."""
    height, width = last.matrix.shape
    growth = program.matrix.shape[0] - height, program.matrix.shape[1] - width
    if min(growth) < 0 or not any(growth):
        return False
    if _block_names(program) != _block_names(last):
        return False
    return _is_same_matrix(program.matrix[:height, :width], last.matrix)


def _is_same_matrix(first: sparse.csr_array, second: sparse.csr_array) -> bool:
    return (
        first.shape == second.shape
        and np.array_equal(first.indptr, second.indptr)
        and np.array_equal(first.indices, second.indices)
        and np.array_equal(first.data, second.data)
    )


def _has_same_bounds(first: MatrixProgram, second: MatrixProgram) -> bool:
    return (
        np.array_equal(first.lower, second.lower)
        and np.array_equal(first.upper, second.upper)
        and np.array_equal(first.row_lower, second.row_lower)
        and np.array_equal(first.row_upper, second.row_upper)
    )


def _block_names(program: MatrixProgram) -> list[str]:
    return [block.name for block in (*program.variables, *program.rows)]
