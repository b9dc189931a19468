"""Ctrl-C as a request to stop, so that a solver can still hand over its best point."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class Interrupted(KeyboardInterrupt):
    """Raised when Ctrl-C stops a solve. It keeps what was found so far as `result`.

    Args:
        result: The result, with the best checked point so far if there was one. From `compare`, it
            is the comparison of the runs that had begun.
    """

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return "what was found so far is in this error's .result"


class StepInterrupted(KeyboardInterrupt):
    """Raised when Ctrl-C stops a program that a model solves on its way. It has the `solution`."""

    def __init__(self, solution: Any) -> None:
        super().__init__(solution)
        self.solution = solution

    def __str__(self) -> str:
        return ""


_pressed: ContextVar[threading.Event | None] = ContextVar("interrupt", default=None)


@contextmanager
def watch_interrupts() -> Iterator[threading.Event]:
    """Yield an event that Ctrl-C sets. Whoever opens this must raise once it is set.

    KeyboardInterrupt is still raised, but native code may swallow it, and a solver may absorb it.
    """
    pressed = threading.Event()

    def handler(*_: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    in_charge = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    token = _pressed.set(pressed)
    try:
        if in_charge:
            signal.signal(signal.SIGINT, handler)
        yield pressed
    finally:
        if in_charge:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        _pressed.reset(token)


def absorb_interrupt() -> None:
    """Note a Ctrl-C in order to wind up. If nobody would see the note, raise it instead."""
    pressed = _pressed.get()
    if pressed is None:
        raise KeyboardInterrupt
    pressed.set()


def is_interrupted() -> bool:
    """Whether Ctrl-C has been pressed during this solve."""
    pressed = _pressed.get()
    return pressed is not None and pressed.is_set()
