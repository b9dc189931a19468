"""A study solved at many points, resumably."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pensopt.core.checks import number, whole
from pensopt.core.errors import InputError, collected_warnings, warn
from pensopt.core.progress import progress
from pensopt.experiments.dispatch import Dispatch
from pensopt.experiments.points import Point, points_of
from pensopt.experiments.pools import BorrowedPool, LocalPool, Pool, dask_client
from pensopt.experiments.store import Store
from pensopt.files import plain, write_csv, write_text
from pensopt.reports.experiments import sweep_page
from pensopt.reports.page import Page
from pensopt.results import Presentable, Result, read_result
from pensopt.studies.study import Study

_OWN_COLUMNS = ("point", "status", "objective", "message")


class Sweep(Presentable):
    """A sweep's folder. Get one from `sweep` or `read_sweep`."""

    def __init__(self, store: Store) -> None:
        self.folder, self._store, self._manifest = store.folder, store, store.manifest()

    @property
    def points(self) -> list[Point]:
        return list(self._manifest["points"])

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each finished point: its number, keys, status, objective and values."""
        columns: dict[str, list[Any]] = {
            name: [] for name in ("point", *self._keys, *_OWN_COLUMNS[1:])
        }
        taken, count = set(columns), 0
        for at, point in enumerate(self._manifest["points"], 1):
            if (result := self._store.summary(at)) is None:
                continue
            row = {"point": at} | {key: _cell(value) for key, value in point.items()}
            row |= {name: result[name] for name in _OWN_COLUMNS[1:]}
            row |= {f"values.{k}" if k in taken else k: v for k, v in result["values"].items()}
            columns |= {name: [None] * count for name in row if name not in columns}
            for name, cells in columns.items():
                cells.append(row.get(name))
            count += 1
        columns["message"] = columns.pop("message")
        return pd.DataFrame(columns).astype({"objective": float})

    @cached_property
    def _keys(self) -> list[str]:
        return list(dict.fromkeys(key for point in self._manifest["points"] for key in point))

    def result(self, point: int) -> Result:
        """The full result of a point, by its number in the table."""
        return read_result(self._store.path(point))

    def page(self) -> Page:
        keys = [key for key in self._keys if key not in _OWN_COLUMNS]
        first = next(
            (
                self._store.summary(at)
                for at in self.table["point"][self.table["objective"].notna()]
            ),
            None,
        )
        provenance = {key: value for key, value in self._manifest.items() if key != "points"}
        return sweep_page(
            self.table, keys, len(self.points), first["sense"] if first else None, provenance
        )


def _cell(value: Any) -> Any:
    if isinstance(value, list) and value and all(isinstance(item, str) for item in value):
        return " + ".join(value)
    return json.dumps(value) if isinstance(value, list | dict) else value


def read_sweep(folder: str | PathLike[str]) -> Sweep:
    """Open a sweep's folder, finished or not."""
    return Sweep(Store(Path(folder)))


def sweep(
    study: Study,
    out: str | PathLike[str],
    points: Sequence[Point] | Mapping[str, Any] | None = None,
    *,
    workers: int | None = None,
    executor: Any = None,
    timeout: float | None = None,
) -> Sweep:
    """Solve a study at each point, storing each result in `out` at once. Run it again to resume.

    `points` is a list of dotted keys to values, or lists by key to take the product of; by default
    the study's `[sweep]`. `executor` is a `concurrent.futures` one, a Dask client, or a Dask
    scheduler's address. `timeout` is the most seconds for a point.
    """
    if not isinstance(study, Study):
        raise InputError("a sweep takes a study. Get one from read_study, with a path or a dict.")
    if workers is not None:
        whole("workers", workers, at_least=1, at_most=10_000)
    if timeout is not None:
        number("timeout", timeout, above=0)
    store, points = Store(Path(out)), points_of(study, points)
    store.require_ours()
    study = study.without_sweep()
    with ExitStack() as stack:
        pool = _pool(executor, workers, len(points), stack)
        stack.enter_context(store.claimed(_identity(study, points, _validated(study, points))))
        try:
            _run(Dispatch(study, pool, timeout), points, store)
        finally:
            done = Sweep(store)
            write_csv(store.folder / "results.csv", done.table)
        write_text(store.folder / "report.html", done.page().html())
    return done


def _run(dispatch: Dispatch, points: Sequence[Point], store: Store) -> None:
    waiting = [(at, point) for at, point in enumerate(points, 1) if store.summary(at) is None]
    with progress("points", len(points)) as advance, closing(dispatch.results(waiting)) as results:
        advance(len(points) - len(waiting))
        for at, text in results:
            store.put(at, text)
            advance(1)


def _validated(study: Study, points: Sequence[Point]) -> dict[str, str]:
    """Check every point, which also reads every file. Returns the files' hashes."""
    hashes: dict[str, str] = {}
    with collected_warnings() as warnings, progress("points checked", len(points)) as advance:
        for at, point in enumerate(points, 1):
            try:
                hashes |= study.changed(point).validate()
            except InputError as error:
                raise InputError(
                    f"sweep point {at}, {json.dumps(plain(point), default=str)[:200]}: {error}"
                ) from None
            advance(1)
    for message in warnings[:10]:
        warn(message)
    return hashes


def _identity(study: Study, points: Sequence[Point], hashes: dict[str, str]) -> dict[str, Any]:
    parts = {"study": study.settings, "points": points, "inputs": hashes}
    digest = hashlib.sha256()
    for part in (study.settings, sorted(hashes.items()), *points):
        digest.update(json.dumps(part, default=plain).encode())
    return {"sha256": digest.hexdigest()} | parts


def _pool(executor: Any, workers: int | None, points: int, stack: ExitStack) -> Pool:
    if executor is None:
        from loky import cpu_count

        return stack.enter_context(closing(LocalPool(min(workers or cpu_count(), points))))
    if isinstance(executor, str):
        executor = stack.enter_context(dask_client(executor))
    return BorrowedPool(executor, workers)
