"""The result as users hold it: with its provenance, able to draw and store itself."""

import platform
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cache
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pensopt.core import result as core
from pensopt.files import to_json
from pensopt.reports.page import Page, result_page
from pensopt.solvers.base import Options
from pensopt.stored import FORMAT, empty_tables, frames, opened, write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PACKAGES = ("pensopt", "numpy", "scipy", "pandas")
_WHEN_USED = (
    "QuantLib",
    "highspy",
    "pyomo",
    "cvxpy",
    "clarabel",
    "scs",
    "pyscipopt",
    "nlopt",
    "casadi",
    "pymoo",
    "pymort",
)


class Presentable(ABC):
    """Whatever has a report also plots, and displays in a notebook."""

    @abstractmethod
    def page(self) -> Page: ...

    def plot(self) -> "Figure":
        """The report's plots, as one matplotlib figure."""
        from pensopt.reports.drawing import combined

        return combined(self.page().charts)

    def _repr_html_(self) -> str:
        return self.page().html(whole=False)

    def __repr__(self) -> str:
        page = self.page()
        return f"<{type(self).__name__}: {page.headline} ({page.status})>"


class Result(Presentable, core.Result):
    """The checked answer: `status`, `objective`, named `values`, and `tables` as DataFrames."""

    def page(self) -> Page:
        return result_page(self)

    def to_json(self) -> str:
        """One strict JSON object, which `read_result` reads back."""
        return to_json(as_stored(self))

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `result.json`, a CSV for each table, and `report.html` in `folder`.

        If a write fails, the folder keeps the earlier result whole.
        """
        write_folder(Path(folder), "result.json", self.to_json(), self.tables, self.page().html())


@cache
def installed_version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def with_provenance(
    result: core.Result,
    options: Options,
    started: float,
    inputs: Mapping[str, str] | None = None,
    study: Mapping[str, Any] | None = None,
) -> Result:
    used = (*_PACKAGES, *(name for name in _WHEN_USED if name in sys.modules))
    provenance = {
        "format": FORMAT,
        "versions": {"python": platform.python_version()}
        | {name: installed_version(name) for name in used},
        "seed": options.seed,
        "options": {key: value for key, value in vars(options).items() if key != "seed"},
        "inputs": dict(inputs or {}),
        "study": study,
    }
    seconds = result.seconds | {"total": time.perf_counter() - started}
    return replace(Result(**vars(result)), provenance=provenance, seconds=seconds)


def as_stored(result: Result) -> dict[str, Any]:
    """The keys of `result`'s JSON."""
    return vars(result) | empty_tables(result.tables)


def from_stored(stored: Mapping[str, Any]) -> Result:
    """The result that was `stored`. A field that is newer than the file has its default."""
    known = {field.name: stored[field.name] for field in fields(Result) if field.name in stored}
    return replace(Result(**known), tables=frames(stored))


def read_result(path: str | PathLike[str]) -> Result:
    """Load a saved result. `path` is its JSON file, or the folder that it was saved to."""
    with opened(path, "result") as stored:
        return from_stored(stored)
