"""Keeping a pool busy with a sweep's points, and turning every outcome into a result."""

import hashlib
import pickle
import queue
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from pensopt.core.errors import InputError
from pensopt.experiments.points import Point
from pensopt.experiments.pools import Pool
from pensopt.studies.study import Study

_POLL = 0.1  # seconds


@dataclass(frozen=True, eq=False)
class _Running:
    number: int
    point: Point
    future: Any
    deadline: float


class Dispatch:
    """A worker gets the study and its files only when it says that it lacks them."""

    def __init__(self, study: Study, pool: Pool, timeout: float | None) -> None:
        self._study, self._pool, self._timeout = study, pool, timeout or float("inf")
        self._parcel = pickle.dumps(study)
        self._key = hashlib.sha256(self._parcel).hexdigest()
        self._running: dict[int, _Running] = {}
        self._started: set[int] = set()  # slots whose worker has answered, and so is up
        self._finished: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()

    def results(
        self, points: Iterable[tuple[int, Point]]
    ) -> Generator[tuple[int, str], None, None]:
        """Each point's number and JSON, as it finishes."""
        waiting = iter(points)
        try:
            self._fill(waiting)
            while self._running:
                yield from self._collected()
                yield from self._overdue()
                self._fill(waiting)
        finally:
            for slot, job in self._running.items():
                with suppress(Exception):
                    self._pool.abandon(slot, job.future)

    def _fill(self, waiting: Iterator[tuple[int, Point]]) -> None:
        with _executor_errors():
            for slot in range(self._pool.slots):
                if slot not in self._running and (job := next(waiting, None)):
                    self._start(slot, *job, None)

    def _start(self, slot: int, number: int, point: Point, parcel: bytes | None) -> None:
        future = self._pool.submit(slot, self._key, parcel, point)
        allowed = self._timeout if slot in self._started else self._timeout + 60
        self._running[slot] = _Running(number, point, future, time.monotonic() + allowed)
        future.add_done_callback(lambda _: self._finished.put((slot, future)))

    def _collected(self) -> Iterator[tuple[int, str]]:
        try:
            slot, future = self._finished.get(timeout=_POLL)
        except queue.Empty:
            return
        if (job := self._running.get(slot)) is None or job.future is not future:
            return  # it was given up on
        with _executor_errors():
            try:
                text = future.result()
            except Exception as error:
                if not self._pool.killed_worker(error):
                    raise
                text = self._given_up(slot, "error", "the point killed its worker")
            else:
                self._started.add(slot)
                del self._running[slot]
            if text is None:
                self._start(slot, job.number, job.point, self._parcel)
                return
        yield job.number, text

    def _overdue(self) -> Iterator[tuple[int, str]]:
        for slot, job in list(self._running.items()):
            if time.monotonic() > job.deadline and not job.future.done():
                yield (
                    job.number,
                    self._given_up(slot, "no-solution", f"timed out after {self._timeout:g} s"),
                )

    def _given_up(self, slot: int, status: Any, message: str) -> str:
        job = self._running.pop(slot)
        self._started.discard(slot)
        self._pool.abandon(slot, job.future)
        return self._study.changed(job.point).failure(status, message).to_json()


@contextmanager
def _executor_errors() -> Iterator[None]:
    """A failure of the executor itself is no point's fault, so none is recorded as failed."""
    try:
        yield
    except Exception as error:
        raise InputError(
            f"the executor failed ({type(error).__name__}: {error}). "
            "The finished points are kept: run the sweep again to resume."
        ) from error
