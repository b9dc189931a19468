"""NLopt's COBYLA in a process of its own, asking its parent for every evaluation.

On a degenerate step COBYLA can cycle for ever in native code, where neither its own limits nor
Ctrl-C reach it. Here a watchdog ends the process instead, and the parent carries on.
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


def _run(start: Any, rows: int, patience: float, settings: dict[str, Any]) -> int:
    answers: dict[bytes, Any] = {}
    armed = -np.inf

    def ask(z: Any) -> Any:
        nonlocal answers, armed
        if time.monotonic() > armed + 0.5:
            faulthandler.dump_traceback_later(patience, exit=True)
            armed = time.monotonic()
        if (key := z.tobytes()) not in answers:
            _send(key)
            answers = {key: np.frombuffer(pickle.load(sys.stdin.buffer))}
        return answers[key]

    def constraints(values: Any, z: Any, gradient: Any) -> None:
        values[:] = ask(z)[1:]

    optimizer = nlopt.opt(nlopt.LN_COBYLA, len(start))
    for name, value in settings.items():
        getattr(optimizer, f"set_{name}")(value)
    optimizer.set_min_objective(lambda z, gradient: float(ask(z)[0]))
    if rows:
        optimizer.add_inequality_mconstraint(constraints, np.full(rows, 1e-9))
    try:
        optimizer.optimize(start)
    except nlopt.RoundoffLimited:
        return int(nlopt.ROUNDOFF_LIMITED)
    finally:
        faulthandler.cancel_dump_traceback_later()
    return int(optimizer.last_optimize_result())


if __name__ == "__main__":
    while True:  # until the parent closes the pipe
        _send(_run(*pickle.load(sys.stdin.buffer)))
