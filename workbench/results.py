"""The result as users hold it: with its provenance, able to draw and store itself."""

import json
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

import pandas as pd

from pensopt.core import result as core
from pensopt.core.errors import InputError
from pensopt.files import to_json, write_csv, write_text
from pensopt.reading.text import File
from pensopt.reports.page import Page, result_page
from pensopt.solvers.base import Options

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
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
        return to_json(vars(self))

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `result.json`, a CSV for each table, and `report.html`."""
        write_folder(Path(folder), "result.json", self.to_json(), self.tables, self.page().html())


def write_folder(
    folder: Path, index: str, text: str, tables: Mapping[str, pd.DataFrame], report: str
) -> None:
    """Replace what an earlier save wrote here, and nothing else: an input may have a table's name.

    `index` is the JSON file, whose `tables` say which CSVs are ours.
    """
    try:
        before = json.loads((folder / index).read_bytes())
        names = [
            name
            for name in before["tables"]
            if name.isidentifier() and before["provenance"]["format"]
        ]
        ours = {index, "report.html", *(f"{name}.csv" for name in names)}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        ours = set()
    wanted = {index, "report.html", *(f"{name}.csv" for name in tables)}
    for name in sorted(wanted - ours):
        if (folder / name).exists():
            raise InputError(f"{folder / name} is not from an earlier run. Choose another folder.")
    for name in ours - wanted:
        (folder / name).unlink(missing_ok=True)
    write_text(folder / index, text)
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    write_text(folder / "report.html", report)


@cache
def _version(package: str) -> str:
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
        "versions": {"python": platform.python_version()} | {name: _version(name) for name in used},
        "seed": options.seed,
        "options": {key: value for key, value in vars(options).items() if key != "seed"},
        "inputs": dict(inputs or {}),
        "study": study,
    }
    seconds = result.seconds | {"total": time.perf_counter() - started}
    return replace(Result(**vars(result)), provenance=provenance, seconds=seconds)


def read_result(path: str | PathLike[str]) -> Result:
    """Load a result's JSON file, or the folder that it was saved to."""
    path = Path(path)
    file = File.read(path / "result.json" if path.is_dir() else path)
    try:
        stored = json.loads(file.text())
        if (version := stored["provenance"]["format"]) != FORMAT:
            raise InputError(f"{file.name} has format {version}. Upgrade pensopt to read it.")
        stored["tables"] = {name: _frame(rows) for name, rows in stored["tables"].items()}
        return Result(**{field.name: stored[field.name] for field in fields(Result)})
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{file.name} is not a pensopt result. Give a result.json.") from None


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    return table.astype({name: float for name in table if table[name].isna().all()})
