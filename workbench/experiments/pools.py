"""What a sweep needs of the place where its points run, and our own local processes."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from pensopt.experiments.worker import follow_parent, solve_point

# One thread each, or the workers compete, and sums come out in another order.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# A new process's glibc hands each large array back to the system, and must fault it in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}


class Pool(Protocol):
    """Runs one point at a time in each of its slots."""

    own_workers: bool  # each slot is a process of ours, which runs its points in order

    @property
    def slots(self) -> int: ...

    def submit(self, slot: int, *arguments: Any) -> Any:
        """A future of `solve_point`."""

    def started(self, slot: int, since: float) -> float | None:
        """When the slot's call began to run, or None while it waits.

        `since` is when it came first in its slot. Both are seconds on `time.monotonic`.
        """

    def waiting_for(self) -> str | None:
        """What to tell the user, if no worker can take a point."""

    def killed_worker(self, error: BaseException) -> bool:
        """Whether the point itself is to blame for this failure."""

    def abandon(self, slot: int, future: Any) -> None: ...


class LocalPool:
    """A process for each slot, so that a crash or a timeout costs only its own point.

    The processes are started afresh, never forked: a fork after a threaded HiGHS solve hangs.
    """

    own_workers = True

    def __init__(self, slots: int) -> None:
        self.slots = slots
        self._executors: dict[int, Any] = {}
        for slot in range(slots):  # an empty call, so that they start up while points are checked
            self.submit(slot, "", None, {})

    def submit(self, slot: int, *arguments: Any) -> Any:
        from loky import BrokenProcessPool, ProcessPoolExecutor

        if slot in self._executors:
            try:
                return self._executors[slot].submit(solve_point, *arguments)
            except BrokenProcessPool:  # it died while idle
                self.abandon(slot, None)
        self._executors[slot] = ProcessPoolExecutor(
            1, initializer=follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD | _KEEP_MEMORY
        )
        with _interrupts_held():
            return self._executors[slot].submit(solve_point, *arguments)

    def started(self, slot: int, since: float) -> float:
        return since

    def waiting_for(self) -> None:
        return None

    def killed_worker(self, error: BaseException) -> bool:
        return isinstance(error, RuntimeError)  # loky's errors for a lost process all are

    def abandon(self, slot: int, future: Any) -> None:
        self._executors.pop(slot).shutdown(kill_workers=True)

    def close(self) -> None:
        for slot in list(self._executors):
            self.abandon(slot, None)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process started here never sees Ctrl-C, so its death is not taken for a crash."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
