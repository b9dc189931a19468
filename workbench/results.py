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
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from pensopt.core import result as core
from pensopt.files import to_json
from pensopt.models.stored_decisions import decision_of
from pensopt.operator_labels import is_operator, operator_label
from pensopt.reports.metadata import Heading, relabel
from pensopt.reports.page import Page
from pensopt.reports.results import result_page
from pensopt.result_store import FORMAT, empty_tables, open_stored, tables_from_stored
from pensopt.saving import json_folder_writer, save
from pensopt.solvers.base import Options, Solver
from pensopt.solvers.configuration import Configuration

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
    "piqp",
    "pyscipopt",
    "nlopt",
    "casadi",
    "pymoo",
    "pymort",
)


class Presentable(ABC):
    """Whatever has a report also plots, saves as a workbook, and displays in a notebook."""

    @abstractmethod
    def page(self) -> Page:
        """Its report. `page().headline` is the answer in words, and `page().html()` the page."""

    def plot(self, text: str | None = None) -> "Figure":
        """The report's charts, as one matplotlib figure.

        Args:
            text: part of one chart's title, in any case. Then the figure has only that chart.

        Returns:
            The figure. Its `savefig` writes a PDF, SVG or PNG.
        """
        from pensopt.reports.figures import draw_figure, select_chart

        page = self.page()
        charts = page.charts if text is None else [select_chart(page.charts, text)]
        return draw_figure(charts, page.legend.currency)

    def _repr_html_(self) -> str:
        return self.page().html(whole=False)

    def __repr__(self) -> str:
        page = self.page()
        return f"<{type(self).__name__}: {page.headline} ({page.status})>"


class Result(Presentable, core.Result):
    """The checked answer to a model. Get one from `solve` or `read_result`.

    Args:
        status: `optimal` (proved), `local-optimum`, `feasible` (checked, but not proved best),
            `infeasible` (proved), `unbounded`, `no-solution` (none found), `error`, or
            `evaluated` (nothing to optimize).
        objective: its value, recomputed from the point, in the model's unit. None without one.
        sense: `min` or `max`.
        max_violation: the worst miss of a constraint, relative to its size. None without a point.
        model: the model's name.
        solver: the solver's name, or None if none was needed.
        solver_message: the solver's own word on how it ended.
        seconds: the time to `build`, to `solve` and check, and the `total` with imports and files.
        values: single figures by name, in raw units: money in full, and rates as decimals.
        tables: DataFrames by name, in the same units.
        conflict: if it is infeasible, the names of constraints that cannot hold together.
        explanation: why there is no answer, or a remark on it, in the fund's terms.
        warnings: doubts about the inputs or the answer.
        provenance: the versions, options, seed, input hashes and study that gave it.
        precision: a difference in the objective below this is rounding.
        statistics: the program's size, the `bound` and `gap`, and the solver's effort, by name.
            A figure that the solver does not tell is None.
    """

    def page(self) -> Page:
        """Its report. `page().headline` is the answer in words, and `page().html()` the page."""
        return result_page(self)

    def titled(self, title: str | None = None, currency: str | None = None) -> Self:
        """A copy whose reports have this title and currency, as a study's keys would give them.

        Args:
            title: the report's heading.
            currency: a code such as `GBP`. It labels the amounts, and converts none.

        Returns:
            The copy. Its numbers are unchanged.
        """
        return relabel(self, title, currency)

    def to_json(self) -> str:
        """One strict JSON object, which `read_result` reads back."""
        return to_json(as_stored(self))

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `result.json`, a CSV for each table and `report.html`, or else one file.

        If a write fails, what was saved there before is kept whole. A file that the study read is
        never replaced.

        Args:
            folder: where the files go. A name that ends in `.xlsx`, `.html` or `.tex` is one file:
                a workbook, the report, or the tables for LaTeX.
        """
        save(
            Path(folder), self.page(), self.tables, json_folder_writer("result.json", self.to_json)
        )


@cache
def installed_version(package: str) -> str:
    """The version of an installed `package`, or "unknown"."""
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
    heading: Heading | None = None,
) -> Result:
    """`result` with what gave it, and with the seconds since it `started` as its total."""
    packages = (*_PACKAGES, *(name for name in _WHEN_USED if name in sys.modules))
    provenance = {
        "format": FORMAT,
        "versions": {"python": platform.python_version()}
        | {name: installed_version(name) for name in packages},
        "seed": options.seed,
        "options": {key: recordable(item) for key, item in vars(options).items() if key != "seed"},
        "inputs": dict(inputs or {}),
        "study": study,
        **(heading or Heading()).to_provenance(),
    }
    seconds = result.seconds | {"total": time.perf_counter() - started}
    return replace(Result(**vars(result)), provenance=provenance, seconds=seconds)


def recordable(settings: Any) -> Any:
    """`settings` as a provenance keeps them: a solver by its name, and a result as its decision."""
    if isinstance(settings, dict | pd.Series):
        return {str(key): recordable(value) for key, value in settings.items()}
    if isinstance(settings, core.Result):
        return decision_of(settings) or f"a result of {settings.model}"
    if hasattr(settings, "name") and isinstance(settings, Configuration | Solver):
        return settings.name
    return operator_label(settings) if is_operator(settings) else settings


def as_stored(result: Result) -> dict[str, Any]:
    """The keys of `result`'s JSON."""
    return vars(result) | empty_tables(result.tables)


def from_stored(stored: Mapping[str, Any]) -> Result:
    """The result that was `stored`. A field that is newer than the file has its default."""
    arguments = {field.name: stored[field.name] for field in fields(Result) if field.name in stored}
    return replace(Result(**arguments), tables=tables_from_stored(stored))


def read_result(path: str | PathLike[str]) -> Result:
    """Load a saved result.

    Args:
        path: its `result.json`, or the folder that it was saved to.

    Returns:
        The result, with its tables as DataFrames.
    """
    with open_stored(path, "result") as stored:
        return from_stored(stored)
