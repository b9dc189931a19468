"""The one place where a solver is called, timed and counted."""

import math
import time
from dataclasses import replace

from pensopt.core.deadlines import time_limit_until
from pensopt.core.errors import InputError
from pensopt.core.interrupts import absorb_interrupt, is_interrupted
from pensopt.programs.base import Program, Solution
from pensopt.solvers.base import Adapter, Options, Solver
from pensopt.solvers.claims import read_claim
from pensopt.solvers.effort import Effort, Recorder
from pensopt.solvers.logs import stdout_to_stderr


class Job:
    """A solver with its options, for calls that share one `time_limit`.

    The calls are counted in the `recorder`: as the reference solver's if the job `is_reference`.
    """

    def __init__(
        self, solver: Solver, options: Options, recorder: Recorder, *, is_reference: bool = False
    ) -> None:
        self.solver, self.options, self.recorder = solver, options, recorder
        self._is_reference = is_reference
        self._deadline = math.inf  # until the first call

    def with_options(self, options: Options) -> "Job":
        """A job for the same solver, with other `options` and a clock of its own."""
        return Job(self.solver, options, self.recorder, is_reference=self._is_reference)

    @property
    def is_over(self) -> bool:
        """Whether the time is up, or Ctrl-C was pressed."""
        return is_interrupted() or time.monotonic() > self._deadline

    def start_clock(self) -> None:
        """Start the clock before the first call, so that work outside the solver counts too."""
        if math.isinf(self._deadline):
            self._deadline = self.options.deadline()

    @property
    def seconds_left(self) -> float:
        """The time until it is over: infinite if there is no limit, or the clock has not begun."""
        return max(self._deadline - time.monotonic(), 0.0)

    def claim(self, program: Program, options: Options | None = None) -> Solution:
        """Call the solver, and return what it says, unchecked. A crash is a status.

        `options` replace the job's own for this call, apart from the time that is left.
        """
        if self.is_over:
            return _stopped_claim()
        try:
            return self._call(program, self._prepare(program, options or self.options))
        except InputError:
            raise
        except KeyboardInterrupt:
            absorb_interrupt()
            return _stopped_claim()
        except Exception as error:  # noqa: BLE001
            if is_interrupted():
                return _stopped_claim()
            return Solution("error", message=f"{type(error).__name__}: {error}")

    def _call(self, program: Program, options: Options) -> Solution:
        """Make one call and count it, however it ends. Its trace goes on from the earlier calls."""
        effort = self.recorder.reference if self._is_reference else self.recorder.chosen
        earlier, started = effort.seconds, time.perf_counter()
        try:
            with stdout_to_stderr(options.log):
                returned = self.solver.solve(program, options)
        except BaseException:
            effort.add(Effort(1, time.perf_counter() - started))
            raise
        seconds, claim = time.perf_counter() - started, read_claim(returned)
        effort.add(Effort.of_call(seconds, claim.statistics))
        if not claim.trace:
            return claim
        later = (replace(step, seconds=earlier + step.seconds) for step in claim.trace)
        return replace(claim, trace=tuple(later))

    def _prepare(self, program: Program, options: Options) -> Options:
        """Let the solver start up with the clock stopped, and return options with the time left."""
        started = time.monotonic()
        if isinstance(self.solver, Adapter):
            self.solver.prepare(program, options)
        self._deadline += time.monotonic() - started
        return self._with_time_left(options)

    def _with_time_left(self, options: Options) -> Options:
        """The options with what is left of their time limit. The first call starts the clock."""
        if math.isinf(self._deadline):
            self._deadline = options.deadline()
            return options
        return replace(options, time_limit=time_limit_until(self._deadline))


def _stopped_claim() -> Solution:
    reason = "interrupted" if is_interrupted() else "time limit reached"
    return Solution("no-solution", message=reason)
