"""An NLopt algorithm in a process of its own, asking its parent for every evaluation.

COBYLA can cycle for ever in native code, and one step of MMA can take minutes there. Neither
NLopt's limits nor Ctrl-C reach them, but a process can be ended: by its parent, or by a watchdog.
"""

import faulthandler
import pickle
import sys
import time
from typing import Any

import nlopt
import numpy as np


def _send(message: object) -> None:
    pickle.dump(message, sys.stdout.buffer)
    sys.stdout.buffer.flush()


class _Parent:
    """Its answer for a point is the objective and then the rows, or the Jacobian of those."""

    def __init__(self, patience: float) -> None:
        self._patience, self._armed = patience, -np.inf
        self._last: dict[bool, tuple[bytes, Any]] = {}

    def ask(self, z: Any, slopes: bool = False) -> Any:
        if time.monotonic() > self._armed + 0.5:
            faulthandler.dump_traceback_later(self._patience, exit=True)
            self._armed = time.monotonic()
        key = z.tobytes()
        if slopes not in self._last or self._last[slopes][0] != key:
            _send((key, slopes))
            answer = np.frombuffer(pickle.load(sys.stdin.buffer))
            self._last[slopes] = key, answer.reshape(-1, len(z)) if slopes else answer
        return self._last[slopes][1]

    def row(self, at: int) -> Any:
        def one(z: Any, gradient: Any) -> float:
            if gradient.size:
                gradient[:] = self.ask(z, slopes=True)[at]
            return float(self.ask(z)[at])

        return one

    def rows(self, first: int, count: int) -> Any:
        def fill(values: Any, z: Any, jacobian: Any) -> None:
            values[:] = self.ask(z)[first : first + count]
            if jacobian.size:
                jacobian[:] = self.ask(z, slopes=True)[first : first + count]

        return fill


def _optimizer(algorithm: str, size: int, settings: dict[str, Any]) -> Any:
    optimizer = nlopt.opt(getattr(nlopt, algorithm), size)
    for name, value in settings.items():
        if hasattr(optimizer, f"set_{name}"):
            getattr(optimizer, f"set_{name}")(value)
        else:
            optimizer.set_param(name, value)
    return optimizer


def _run(task: dict[str, Any], inequalities: int) -> int:
    """`task` has the fields of `Task`, which is not imported: that would load all of pensopt."""
    parent, start, equalities = _Parent(task["patience"]), task["start"], task["equalities"]
    nlopt.srand(task["seed"])
    optimizer = _optimizer(task["algorithm"], len(start), task["settings"])
    if task["inner"]:
        optimizer.set_local_optimizer(_optimizer(task["inner"], len(start), task["inner_settings"]))
    optimizer.set_min_objective(parent.row(0))
    if inequalities:
        tolerances = np.full(inequalities, task["tolerance"])
        optimizer.add_inequality_mconstraint(parent.rows(1, inequalities), tolerances)
    if equalities:
        tolerances = np.full(equalities, task["tolerance"])
        optimizer.add_equality_mconstraint(parent.rows(1 + inequalities, equalities), tolerances)
    try:
        optimizer.optimize(start)
    except nlopt.RoundoffLimited:
        return int(nlopt.ROUNDOFF_LIMITED)
    except nlopt.invalid_argument:
        return int(nlopt.INVALID_ARGS)
    except nlopt.runtime_error:
        return int(nlopt.FAILURE)
    finally:
        faulthandler.cancel_dump_traceback_later()
    return int(optimizer.last_optimize_result())


if __name__ == "__main__":
    while True:  # until the parent closes the pipe
        _send(_run(*pickle.load(sys.stdin.buffer)))
