"""A time limit that holds where a solver stops heeding its own."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

from pensopt.core.interrupts import absorb_interrupt
from pensopt.programs.base import Solution
from pensopt.solvers.child import ChildEnded, reused_child
from pensopt.solvers.monitor import Monitor

ChildCall: TypeAlias = Callable[..., Any]  # from a function and its arguments, to what it returns

GRACE = 1.0  # seconds after the deadline, in which a solver may still stop by itself


def within_deadline(
    search: Callable[[ChildCall], Solution], deadline: float, grace: float = GRACE
) -> Solution:
    """The claim of a `search` that runs its solver in a child process, or else its last incumbent.

    The child is ended `grace` seconds after the `deadline`, on `time.monotonic`, and at once on
    Ctrl-C.
    """
    monitor = Monitor()

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        with reused_child() as child:
            return child.call(function, arguments, monitor.receive, deadline + grace)

    try:
        claim = search(call)
        return replace(claim, trace=tuple(monitor.trace)) if monitor.trace else claim
    except KeyboardInterrupt:
        absorb_interrupt()
        message = "interrupted"
    except ChildEnded:
        if time.monotonic() < deadline:
            message = "the solver's process ended unexpectedly"
        else:
            message = "time limit reached, and the solver had to be stopped"
    point, latest = monitor.incumbent, monitor.latest
    return Solution(
        "no-solution" if point is None else "feasible",
        point,
        message,
        statistics={} if latest is None else {"bound": latest.bound},
        trace=tuple(monitor.trace),
    )
