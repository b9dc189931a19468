"""Starting, feeding and ending the process in which NLopt runs; `nlopt_worker` says why."""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import nlopt
import numpy as np

from pensopt.core.checks import Array
from pensopt.solvers.nonlinear import nlopt_worker
from pensopt.solvers.nonlinear.search import Stop

OUTCOMES = {
    nlopt.FAILURE: "failure",
    nlopt.INVALID_ARGS: "invalid arguments",
    nlopt.SUCCESS: "success",
    nlopt.STOPVAL_REACHED: "stopval reached",
    nlopt.FTOL_REACHED: "ftol reached",
    nlopt.XTOL_REACHED: "xtol reached",
    nlopt.MAXEVAL_REACHED: "maxeval reached",
    nlopt.MAXTIME_REACHED: "maxtime reached",
    nlopt.ROUNDOFF_LIMITED: "roundoff limited",
}


@dataclass(frozen=True, eq=False)
class Task:
    """One run of an `algorithm`, by nlopt's name, with the `inner` one that AUGLAG needs.

    The last rows are `equalities`. The run is ended after `patience` seconds with no evaluation.
    """

    algorithm: str
    start: Array
    settings: dict[str, Any]
    patience: float
    equalities: int = 0
    seed: int = 0
    inner: str | None = None
    inner_settings: dict[str, Any] = field(default_factory=dict)
    tolerance: float = 1e-9  # of the rows


class Worker:
    """It is killed at the `deadline`, on `time.monotonic`, wherever it then is."""

    def __init__(self, deadline: float) -> None:
        self._deadline = deadline
        self._process: Any = None
        self._alarm: threading.Timer | None = None

    def minimize(
        self,
        task: Task,
        values: Callable[[Array], Array],
        slopes: Callable[[Array], Array] | None = None,
    ) -> tuple[Array, str]:
        """The last point tried, and why it was the last. `values` gives f, then rows ≤ 0 or = 0."""
        last, inequalities = task.start, len(values(task.start)) - 1 - task.equalities
        if self._process is None:
            self._start()
        reply = self._exchange((vars(task), inequalities))
        while isinstance(reply, tuple):
            last = np.frombuffer(reply[0])
            answer = slopes(last) if reply[1] and slopes else values(last)
            reply = self._exchange(answer.tobytes())
        if reply is not None:
            return last, OUTCOMES[reply]
        self.close()
        if time.monotonic() >= self._deadline:
            raise Stop("time limit reached")
        return last, f"{task.algorithm.removeprefix('LN_')} stalled or crashed, and was stopped"

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", nlopt_worker.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"},
        )
        # A little late, so that the clock has surely passed the deadline.
        if (left := self._deadline - time.monotonic() + 0.05) < threading.TIMEOUT_MAX:
            self._alarm = threading.Timer(left, self._process.kill)
            self._alarm.daemon = True
            self._alarm.start()

    def _exchange(self, message: object) -> Any:
        """The reply, or None if the process has ended."""
        try:
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            return None

    def close(self) -> None:
        """End the process. The next run starts another."""
        if self._alarm is not None:
            self._alarm.cancel()
        if self._process is not None:
            with suppress(OSError), self._process:
                self._process.kill()
            self._process = None
