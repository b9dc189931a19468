"""Where a sweep's points run: local processes, a Dask cluster, or any executor."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, Protocol

from pensopt.core.errors import InputError
from pensopt.experiments.worker import follow_parent, solve_point

# One thread each, or the workers compete, and sums come out in another order.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class Pool(Protocol):
    """Runs one point at a time in each of its slots."""

    own_workers: bool  # each slot is a process of ours, which runs its points in order

    @property
    def slots(self) -> int: ...

    def submit(self, slot: int, *arguments: Any) -> Any:
        """A future of `solve_point`."""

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
            1, initializer=follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        with _interrupts_held():
            return self._executors[slot].submit(solve_point, *arguments)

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


class BorrowedPool:
    """The user's executor or Dask client. A point that times out is given up, but not stopped."""

    own_workers = False

    def __init__(self, executor: Any, slots: int | None) -> None:
        self._executor, self._wanted = executor, slots
        self._is_dask = hasattr(executor, "nthreads")
        self._counted, self._count = (
            -float("inf"),
            getattr(executor, "_max_workers", os.cpu_count() or 1),
        )

    @property
    def slots(self) -> int:
        if self._is_dask and time.monotonic() > self._counted + 2:  # a cluster grows and shrinks
            self._counted, self._count = time.monotonic(), sum(self._executor.nthreads().values())
        return self._wanted or max(int(self._count), 1)

    def submit(self, slot: int, *arguments: Any) -> Any:
        # Dask would look inside a bare dict for the names of other tasks.
        return self._executor.submit(_Call(arguments), **{"pure": False} if self._is_dask else {})

    def killed_worker(self, error: BaseException) -> bool:
        return type(error).__name__ == "KilledWorker"  # Dask's word, after its own retries

    def abandon(self, slot: int, future: Any) -> None:
        future.cancel()


class _Call:
    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self._arguments = arguments

    def __call__(self) -> str | None:
        return solve_point(*self._arguments)


def dask_client(address: str) -> Any:
    if find_spec("distributed") is None:
        raise InputError("a scheduler needs Dask: run `pip install distributed`.")
    from distributed import Client

    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
