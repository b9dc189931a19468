"""The parts of a result's report: from its model's view, or else plain ones."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar

import pandas as pd

from pensopt.core.errors import collect_warnings, show, warn
from pensopt.core.registry import parts_so_far, registered_part
from pensopt.core.result import Result
from pensopt.core.user_code import TermError, wrap_user_errors
from pensopt.reports import given
from pensopt.reports.formatting import percent, sentence_case
from pensopt.reports.labels import Legend
from pensopt.reports.metadata import Heading
from pensopt.reports.quantities import COMMON_MEANINGS, Meanings, Quantity, read_meanings
from pensopt.reports.traces import run_charts
from pensopt.reports.view import Chart, Scoring, SweepRules, View

T = TypeVar("T")

_RANGES = ("cost_ranges", "bound_ranges")
_TABLES_OF_ANY_MODEL = ("trace", "breaches", "variables", "constraints", *_RANGES)
_FAILURES = {
    "infeasible": "The constraints cannot all hold",
    "unbounded": "The objective has no limit",
    "no-solution": "No solution was found",
    "error": "The solver failed",
}


def is_quick(result: Result) -> bool:
    """Whether `result` was made with `report = false`, and so lacks what its view shows."""
    return not result.provenance.get("options", {}).get("report", True) and not result.values


def packs_goal(result: Result) -> bool:
    """Whether the objective holds two aims in a number that only ranks, as its view declares."""
    kind = Heading.of_provenance(result.provenance).objective
    scorings = scorings_of([result.model] if kind else [])
    return any(scoring.goal_objective == kind for scoring in scorings.values())


def headline(result: Result) -> str:
    """The answer in a sentence or two, with the limits that it misses or its gap to the best."""
    if not result.ok:
        reason = f": {result.solver_message.rstrip('.')}." if result.solver_message else "."
        return result.explanation or _FAILURES[result.status] + reason
    fallback = "Evaluated."
    if result.objective is not None:
        legend = legend_of(result)
        subject = legend.phrase("objective") if is_quick(result) else "objective"
        fallback = f"The {subject} is {legend.format('objective', result.objective, 5)}."
    answer = _from_view(result, lambda view: str(view.headline(result)), fallback)
    return " ".join(filter(None, [given.with_breaches(answer, result), _gap_in_words(result)]))


def _gap_in_words(result: Result) -> str:
    """How far from the best a stopped search can be, if it has a bound."""
    bound, gap = result.statistics.get("bound"), result.statistics.get("gap")
    if result.status != "feasible" or bound is None or result.objective is None or gap == 0:
        return ""
    legend = legend_of(result)
    limit = legend.format_distinctly("objective", [bound, result.objective])[0]
    side = "above" if result.sense == "max" else "below"
    proof = f"no answer's {legend.phrase('objective')} is {side} {limit}"
    if gap is None or packs_goal(result):  # a share of the objective would mean nothing
        distance = legend.format("objective", abs(bound - result.objective))
    else:
        distance = percent(gap)
    return f"It is not proved the best, but is at most {distance} from it: {proof}."


def charts(result: Result) -> list[Chart]:
    """The plots of a result that has an answer, and then that of any trace."""

    def guarded_charts(view: View) -> list[Chart]:
        return [
            replace(chart, draw=partial(_draw, result.model, chart))
            for chart in view.charts(result)
        ]

    own: list[Chart] = _from_view(result, guarded_charts, [])
    return own + run_charts(result, legend_of(result))


def leading_tables(result: Result) -> dict[str, pd.DataFrame]:
    """The tables that a terminal shows, and a page opens."""

    def select(view: View) -> dict[str, pd.DataFrame]:
        tables = {name: result.tables[name] for name in view.tables if name in result.tables}
        asked_for = {name: result.tables[name] for name in _RANGES if name in result.tables}
        return tables | (view.digest(result) if view.digest else {}) | asked_for

    tables = given.with_breaches_first(_from_view(result, select, result.tables), result)
    return {name: table for name, table in tables.items() if table is not None and len(table)}


def legend_of(result: Result) -> Legend:
    """The units and meanings of the result's numbers, in its currency."""
    heading, view = Heading.of_provenance(result.provenance), _view_of(result)
    if view is None:
        return Legend(**_solve_meanings(), currency=heading.currency)
    shared = _solve_meanings()
    quantities = shared["quantities"] | dict(view.quantities)
    if own := quantities.get(f"objective.{heading.objective}"):
        quantities["objective"] = own
    captions = shared["captions"] | dict(view.captions)
    if is_quick(result):
        captions["variables"] = "Every variable of the program, with its value."
    legend = Legend(
        quantities, captions, shared["headings"] | dict(view.headings), heading.currency
    )
    # A user's model may mix sizes on purpose.
    part = registered_part("view", result.model)
    return legend.with_noise_of(result.values) if part and part.built_in else legend


@cache
def _solve_meanings() -> Meanings:
    """The meanings of the tables that an option or a given decision adds to any model's result."""
    common = read_meanings(COMMON_MEANINGS)

    def of_any_model(entries: dict[str, T]) -> dict[str, T]:
        return {key: entries[key] for key in entries if key.split(".")[0] in _TABLES_OF_ANY_MODEL}

    return Meanings(
        quantities=of_any_model(common["quantities"]),
        captions=of_any_model(common["captions"]),
        headings=of_any_model(common["headings"]),
    )


def key_figures(result: Result) -> tuple[str, ...]:
    """The names of the values that head a report on this `result`."""
    view = _view_of(result)
    return view.key_figures if view else ()


def default_title(result: Result) -> str:
    """The title of a report on this `result`, if its study has none."""
    view, model = _view_of(result), result.model
    return (view and view.title) or sentence_case(model.replace("-", " ").replace("_", " "))


def scorings_of(models: Iterable[str]) -> dict[str, Scoring]:
    """How a comparison scores each of these `models` that has common scores, in order of name."""
    return {model: view.scoring for model, view in _views(models).items() if view.scoring}


def all_sweep_rules() -> list[SweepRules]:
    """The rules of every model in use. Any may apply, as one model may report another's values."""
    return [view.sweep_rules for view in _views(parts_so_far("view")).values() if view.sweep_rules]


def _views(models: Iterable[str]) -> dict[str, View]:
    with collect_warnings():  # a faulty view is told of where its own results are shown
        return {model: view for model in sorted(set(models)) if (view := _view(model))}


def _view(model: str) -> View | None:
    if (part := registered_part("view", model)) is None:
        return None
    return _call_guarded(model, lambda: _require_view(part.factory()), None)


def _view_of(result: Result) -> View | None:
    """The view of the `result`'s model, or its variant for this result."""
    if (view := _view(result.model)) is None or (variant := view.variant) is None:
        return view
    return _call_guarded(result.model, lambda: _require_view(variant(result) or view), view)


def _require_view(view: Any) -> View:
    if not isinstance(view, View):
        raise TypeError(f"it gave {show(view)}. Return a View")
    for name, quantity in view.quantities.items():
        if not isinstance(quantity, Quantity):
            raise TypeError(f"the quantity {name} is {show(quantity)}. Give a Quantity")
    return view


def _from_view(result: Result, extract: Callable[[View], T], fallback: T) -> T:
    """What `extract` gets from the view of `result`, or `fallback` if it has none."""
    if not result.ok or is_quick(result) or (view := _view_of(result)) is None:
        return fallback
    return _call_guarded(result.model, lambda: extract(view), fallback)


def _draw(model: str, chart: Chart, axes: Any) -> None:
    _call_guarded(model, lambda: chart.draw(axes), None)


def _call_guarded(model: str, function: Callable[[], T], fallback: T) -> T:
    """Call a view's `function`, or warn and give the `fallback` if it fails.

    A fault in a view, or a result that lacks what the view shows, must not cost the report.
    """
    try:
        with wrap_user_errors(f"The view of {model}"):
            return function()
    except TermError as error:
        warn(_complaint(model, error))
        return fallback


def _complaint(model: str, error: TermError) -> str:
    """The warning for a view that failed. A built-in one does so on a result that is not whole."""
    part = registered_part("view", model)
    if not (part and part.built_in):
        return str(error)
    return (
        f"Part of the report on this {model} result is left out ({error.__cause__!r}). "
        "If the result was trimmed or made by hand, give it a model name of its own."
    )
