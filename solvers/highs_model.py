"""A program as HiGHS's own arrays, and HiGHS's verdict on it.

A child process runs this module, so it imports only highspy and NumPy.
"""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from pensopt.solvers.child import Ask
from pensopt.solvers.effort import Figures
from pensopt.solvers.progress import Progress

_BOUND_INTERVAL = 0.1  # seconds between a child's reports of its bound

DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4  # values of the option simplex_strategy


@dataclass(frozen=True, eq=False)
class HighsModel:
    """The arguments of `passModel`, and of `passHessian` if the objective is quadratic.

    A search with integers may have a `start`, with NaN where a value is not known.
    """

    linear: tuple[Any, ...]
    hessian: tuple[Any, ...] | None
    start: Any = None

    def pass_to(self, highs: Any) -> None:
        """Replace the model that `highs` holds."""
        require_accepted(highs.passModel(*self.linear))
        if self.hessian is not None:
            require_accepted(highs.passHessian(*self.hessian))
        if self.start is not None:
            set_start(highs, self.start)


@dataclass(frozen=True)
class Watch:
    """What a run is to tell on the way: its `trace`, its `log`, and `incumbents` with bounds."""

    trace: bool = False
    log: bool = False
    incumbents: bool = False

    @contextmanager
    def on(self, highs: Any, tell: Ask) -> Iterator[None]:
        """Have `highs` `tell` those things in the runs within this."""
        told = 0.0

        def on_improvement(event: Any) -> None:
            state = event.data_out
            objective = state.objective_function_value if self.trace else None
            tell(Progress(state.running_time, state.mip_dual_bound, objective))
            if self.incumbents:
                tell(np.array(state.mip_solution))

        def on_pause(event: Any) -> None:
            nonlocal told
            if (seconds := event.data_out.running_time) > told + _BOUND_INTERVAL:
                told = seconds
                tell(Progress(seconds, event.data_out.mip_dual_bound))

        if self.log:
            highs.setOptionValue("output_flag", True)
            highs.setOptionValue("log_to_console", False)
        with ExitStack() as subscriptions:
            for wanted, callback, listener in (
                (self.trace or self.incumbents, highs.cbMipImprovingSolution, on_improvement),
                (self.incumbents, highs.cbMipInterrupt, on_pause),
                (self.log, highs.cbLogging, lambda event: tell(event.message)),
            ):
                if wanted:
                    callback.subscribe(listener)
                    subscriptions.callback(callback.unsubscribe, listener)
            yield


UNWATCHED = Watch()


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a run ended: a `HighsModelStatus` as a number and in words, and what it found."""

    state: int
    message: str
    point: Any
    duals: Any
    figures: Figures

    @classmethod
    def of(cls, highs: Any, figures: Figures) -> "Outcome":
        """Read the last run of `highs`, whose `figures` are given."""
        state, solution = highs.getModelStatus(), highs.getSolution()
        return cls(
            int(state),
            highs.modelStatusToString(state),
            np.array(solution.col_value) if solution.value_valid else None,
            np.array(solution.row_dual) if solution.dual_valid else None,
            figures,
        )


def read_figures(highs: Any, seconds: float) -> dict[str, float | None]:
    """The statistics of the last run of `highs`, which took these `seconds`."""
    info = highs.getInfo()
    counts = (
        info.simplex_iteration_count,
        info.ipm_iteration_count,
        info.crossover_iteration_count,
        info.pdlp_iteration_count,
        info.qp_iteration_count,
    )
    figures: dict[str, float | None] = {"solver_seconds": seconds}
    if max(counts) >= 0:  # -1 stands for a method that was not used
        figures["iterations"] = sum(count for count in counts if count > 0)
    if info.valid and info.mip_node_count >= 0:
        figures |= {"nodes": info.mip_node_count, "bound": info.mip_dual_bound}
    return figures


def timed_run(highs: Any) -> dict[str, float | None]:
    """Run `highs` once, and return the statistics of that run."""
    started = time.perf_counter()
    highs.run()
    return read_figures(highs, time.perf_counter() - started)


def set_start(highs: Any, start: Any) -> None:
    """Offer a first incumbent. HiGHS fills in each NaN, and ignores a point that is infeasible."""
    known = np.flatnonzero(np.isfinite(start)).astype(np.int32)
    if len(known):
        highs.setSolution(len(known), known, start[known])


def quiet_highs(settings: Mapping[str, Any] | None = None) -> Any:
    """A new `Highs` that prints nothing and keeps small entries, unless its `settings` differ."""
    highs = highspy.Highs()
    for name, value in {
        "output_flag": False,
        "small_matrix_value": 1e-12,
        **(settings or {}),
    }.items():
        highs.setOptionValue(name, value)
    return highs


def require_accepted(*outcomes: Any) -> None:
    """Raise on an error among `outcomes`, lest HiGHS go on to solve an empty or older model."""
    if highspy.HighsStatus.kError in outcomes:
        raise RuntimeError("HiGHS refused the model's numbers")


def run_in_child(
    tell: Ask, model: HighsModel, settings: Mapping[str, Any], watch: Watch = UNWATCHED
) -> Outcome:
    """Solve, and `tell` the parent of each incumbent, which is all it has if it must end this."""
    highspy.Highs.resetGlobalScheduler(True)  # or it refuses a count of threads other than the last
    highs = quiet_highs(settings)
    model.pass_to(highs)
    with Watch(watch.trace, watch.log, incumbents=True).on(highs, tell):
        return Outcome.of(highs, timed_run(highs))
