"""A result's headline, charts and leading tables: from its model's view, or else plain ones."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from pensopt.core.blame import TermError, blamed
from pensopt.core.errors import warn
from pensopt.core.registry import registered
from pensopt.core.result import Result
from pensopt.reports.view import Chart, View
from pensopt.reports.views import import_views
from pensopt.reports.wording import figure

T = TypeVar("T")

_FAILURES = {
    "infeasible": "The constraints cannot all hold",
    "unbounded": "The objective has no limit",
    "no-solution": "No solution was found",
    "error": "The solver failed",
}


def headline(result: Result) -> str:
    """The answer in a sentence or two."""
    if not result.ok:
        reason = f": {result.solver_message.rstrip('.')}." if result.solver_message else "."
        return result.explanation or _FAILURES[result.status] + reason
    plain = "Evaluated."
    if result.objective is not None:
        plain = f"The objective is {figure(result.objective)}."
    return _viewed(result, lambda view: str(view.headline(result)), plain)


def charts(result: Result) -> list[Chart]:
    """The plots of a result that has an answer."""

    def guarded(view: View) -> list[Chart]:
        return [
            replace(chart, draw=partial(_draw, result.model, chart))
            for chart in view.charts(result)
        ]

    return _viewed(result, guarded, [])


def leading_tables(result: Result) -> dict[str, pd.DataFrame]:
    """Those that a terminal shows, and a page opens."""

    def chosen(view: View) -> dict[str, pd.DataFrame]:
        tables = {name: result.tables[name] for name in view.tables if name in result.tables}
        return tables | (view.digest(result) if view.digest else {})

    tables = _viewed(result, chosen, result.tables)
    return {name: table for name, table in tables.items() if table is not None and len(table)}


def _viewed(result: Result, ask: Callable[[View], T], plain: T) -> T:
    """What `ask` gets from the view of `result`, or `plain` if it has none."""
    import_views(result.model)
    if not result.ok or (part := registered("view", result.model)) is None:
        return plain
    return _guarded(result.model, lambda: ask(part.factory()), plain)


def _draw(model: str, chart: Chart, axes: Any) -> None:
    _guarded(model, lambda: chart.draw(axes), None)


def _guarded(model: str, show: Callable[[], T], plain: T) -> T:
    """A fault in a user's view must not cost them the result."""
    if (part := registered("view", model)) and part.built_in:
        return show()
    try:
        with blamed(f"The view of {model}"):
            return show()
    except TermError as error:
        warn(str(error))
        return plain
