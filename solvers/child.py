"""A child process for native code that heeds neither its own time limit nor Ctrl-C.

A thread cannot be ended, but a process can. The child calls one function at a time, and that
function may ask its parent for an evaluation, or tell it of an incumbent. This file is also the
child's program, so it imports only the standard library.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, TypeAlias

Ask: TypeAlias = Callable[[Any], Any]  # the child's message, to its parent's reply

_POLL = 0.5  # seconds between a child's looks at whether its parent is alive


class ChildEnded(Exception):
    """The child was killed at its deadline, or crashed, before the function returned."""


class Child:
    """A Python process, which starts at its first call and again after it has been ended."""

    def __init__(self) -> None:
        self._process: Any = None
        self._lifeline: list[int] = []  # the ends of a pipe to which nothing is ever written

    def call(
        self, function: Callable[..., Any], arguments: Sequence[Any], reply: Ask, deadline: float
    ) -> Any:
        """What `function(ask, *arguments)` returns in the child, where `ask` reaches `reply`.

        The child is killed at the `deadline`, on `time.monotonic`, or if anything is raised.
        """
        if self._process is None or self._process.poll() is not None:
            self._start()
        # A little late, so that the clock has surely passed the deadline.
        seconds = min(deadline - time.monotonic() + 0.05, threading.TIMEOUT_MAX)
        alarm = threading.Timer(seconds, self._process.kill)
        alarm.daemon = True
        try:
            alarm.start()
            kind, content = self._exchange((os.getcwd(), function, arguments))
            while kind == "ask":
                kind, content = self._exchange(reply(content))
            if kind == "raise":
                raise content
        except BaseException:
            self.close()
            raise
        finally:
            alarm.cancel()
        if time.monotonic() >= deadline:  # the alarm may be ringing
            self.close()
        return content

    def _start(self) -> None:
        self.close()
        one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
        folders = [entry for entry in sys.path if isinstance(entry, str)]  # import skips the rest
        self._lifeline = list(os.pipe()) if sys.platform == "linux" else []
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | one_thread | {"PYTHONPATH": os.pathsep.join(folders)},
            start_new_session=True,  # Ctrl-C is the parent's to act on
            pass_fds=self._lifeline[:1],
        )
        if self._lifeline:
            _kill_on_close(self._lifeline[0], self._process.pid)

    def _exchange(self, message: object) -> Any:
        try:
            _send(message, self._process.stdin)
            return pickle.load(self._process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise ChildEnded from None

    def close(self) -> None:
        """End the process, if there is one."""
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:
                process.kill()
        while self._lifeline:
            os.close(self._lifeline.pop())


def _kill_on_close(reading_end: int, process_id: int) -> None:
    """Have Linux kill a process once the other end of its pipe is closed, as when its parent dies.

    The child's own watch on its parent cannot run while native code holds Python's lock.
    """
    import fcntl

    with suppress(OSError):  # a sandbox may lack this, and the child then ends after its call
        fcntl.fcntl(reading_end, fcntl.F_SETOWN, process_id)
        fcntl.fcntl(reading_end, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(reading_end, fcntl.F_SETFL, os.O_ASYNC)


_idle: list[Child] = []


@contextmanager
def reused_child() -> Iterator[Child]:
    """A child that is kept for the next caller, as starting one costs more than a small solve."""
    try:
        child = _idle.pop()
    except IndexError:
        child = Child()
    try:
        yield child
    finally:
        _idle.append(child)


def preload(module: str) -> None:
    """Have the next `reused_child` running, with this module imported."""
    with reused_child() as child:
        child.call(_import, [module], lambda message: None, float("inf"))


def _import(ask: Ask, module: str) -> None:
    import_module(module)


@atexit.register
def _close_idle() -> None:
    while _idle:
        _idle.pop().close()


if hasattr(os, "register_at_fork"):  # two parents must not share one child's pipes
    os.register_at_fork(after_in_child=_idle.clear)


def _send(message: object, pipe: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _exit_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_POLL)
    os._exit(0)


def _serve() -> None:
    """Call what the parent sends, until it closes the pipe."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # on Windows, Ctrl-C reaches the child too
    threading.Thread(target=_exit_with_parent, args=[os.getppid()], daemon=True).start()
    to_parent, from_parent = os.fdopen(os.dup(1), "wb"), sys.stdin.buffer
    os.dup2(2, 1)  # a solver's log must not get into the pipe

    def ask(message: Any) -> Any:
        _send(("ask", message), to_parent)
        return pickle.load(from_parent)

    while True:
        folder, function, arguments = pickle.load(from_parent)
        try:
            os.chdir(folder)
            outcome = "return", function(ask, *arguments)
        except Exception as error:  # noqa: BLE001 - raised again in the parent
            outcome = "raise", error
        _send(outcome, to_parent)


if __name__ == "__main__":
    with suppress(EOFError, BrokenPipeError):
        _serve()
    os._exit(0)
