"""The deadline of the solve in progress, for work that a model does outside its solver."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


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
