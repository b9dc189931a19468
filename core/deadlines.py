"""The deadline of the solve in progress, for work that a model does outside its solver."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """A deadline has passed in the middle of a step. Whoever set the deadline catches this."""


@contextmanager
def ending_by(deadline: float) -> Iterator[None]:
    """Set the `deadline`, in seconds on `time.monotonic`, unless an earlier one is in force."""
    token = _deadline.set(min(deadline, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def seconds_left() -> float:
    """The time until the deadline: infinite if there is none, and negative once it has passed."""
    return _deadline.get() - time.monotonic()


def wall_time(deadline: float) -> float:
    """A `deadline` on `time.monotonic` by `time.time`, the only clock that other machines share."""
    return time.time() + deadline - time.monotonic()


def time_limit_until(deadline: float, least: float = 1e-3) -> float | None:
    """The `time_limit` of a solve that must end by a `deadline` on `time.monotonic`.

    It is None for an infinite deadline, and never below `least` seconds, as solvers refuse 0.
    """
    return None if math.isinf(deadline) else max(deadline - time.monotonic(), least)
