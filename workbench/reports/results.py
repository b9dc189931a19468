"""The report on one result."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pensopt.core.errors import name_ranges
from pensopt.core.result import Result
from pensopt.reports import given
from pensopt.reports.formatting import count, figure, percent
from pensopt.reports.labels import Legend, is_number
from pensopt.reports.metadata import Heading
from pensopt.reports.page import Page
from pensopt.reports.render import (
    charts,
    default_title,
    headline,
    key_figures,
    leading_tables,
    legend_of,
)

_VERDICTS = {
    "optimal": "Proved optimal, and checked against every constraint.",
    "local-optimum": "Checked against every constraint. A local optimum: not proved the best.",
    "feasible": "Checked against every constraint, but not proved the best.",
}
_EFFORT = ("call", "iteration", "node", "evaluation")
_SENSES = {"min": "minimized", "max": "maximized", None: "scored"}


def result_page(result: Result) -> Page:
    """The report on a result: the decision first, and the solver's details last."""
    heading, legend = Heading.of_provenance(result.provenance), legend_of(result)
    leading = leading_tables(result)
    folded = {name: table for name, table in result.tables.items() if name not in leading}
    return Page(
        headline(result),
        _status_line(result, legend),
        result.ok,
        result.explanation if result.ok else None,
        result.warnings,
        charts(result),
        _objective_value(result, legend) | result.values,
        given.without_prices(leading, result),
        given.without_prices(folded, result),
        provenance=result.provenance,
        title=heading.title or default_title(result),
        dateline=heading.dateline(),
        verdict=_verdict(result),
        key_figures=key_figures(result),
        legend=legend,
        details=_details(result, legend),
    )


def _verdict(result: Result) -> str:
    if given.is_given(result):
        return given.VERDICT
    if result.objective is None:
        return ""
    limit = result.provenance.get("options", {}).get("time_limit")
    timed_out = limit and result.status == "feasible" and result.seconds["solve"] >= 0.9 * limit
    why = f" The time limit of {limit:g} s was reached." if timed_out else ""
    return _VERDICTS.get(result.status, "") + why


def _objective_value(result: Result, legend: Legend) -> dict[str, Any]:
    """The objective as a value, unless one of them already says the same."""
    if result.objective is None:
        return {}
    # An optimum of 0 is rounding on both sides.
    noise = 100 * legend.noise if legend.of("objective").kind == "money" else 0.0
    for name, value in result.values.items():
        is_same = is_number(value) and math.isclose(
            value, result.objective, rel_tol=1e-4, abs_tol=noise
        )
        if is_same and legend.label(name) == legend.label("objective"):
            return {}
    return {"objective": result.objective}


def _status_line(result: Result, legend: Legend) -> str:
    parts = [result.model, result.status, result.solver]
    if result.objective is not None:
        parts.append(f"{legend.phrase('objective')} {figure(result.objective, 8)}")
    if result.objective is not None and result.max_violation is not None:
        checked = "" if given.is_given(result) else "checked, "
        parts.append(f"{checked}worst violation {result.max_violation:.1g}")
    parts.append(f"{result.seconds.get('total', 0):.2f} s")
    return " | ".join(filter(None, parts))


def _details(result: Result, legend: Legend) -> dict[str, str]:
    details = {"Model": result.model, "Status": result.status}
    if result.objective is not None:
        sense = None if given.is_given(result) else result.sense
        what = f"{legend.label('objective')}, {_SENSES[sense]}"
        details["Objective"] = f"{what}: {figure(result.objective, 8)}"
    details |= {"Solver": result.solver or "", "Solver's message": result.solver_message}
    if result.objective is not None and result.max_violation is not None:
        details["Worst violation"] = f"{result.max_violation:.1g} of a constraint's size"
    details["Conflict"] = ", ".join(name_ranges(result.conflict or ()))
    details |= _statistics(result.statistics)
    details["Seconds"] = ", ".join(
        f"{part} {seconds:.2f}" for part, seconds in result.seconds.items()
    )
    return {label: text for label, text in details.items() if text}


def _statistics(statistics: Mapping[str, float | None]) -> dict[str, str]:
    """The program's size, the bound and the solver's effort, as far as they are known."""
    known = {name: value for name, value in statistics.items() if value is not None}

    def counts(nouns: Sequence[str]) -> list[str]:
        return [count(round(known[f"{noun}s"]), noun) for noun in nouns if f"{noun}s" in known]

    seconds = [f"{figure(known['solver_seconds'], 3)} s"] if "solver_seconds" in known else []
    return {
        "Size of the program": ", ".join(counts(["variable", "integer", "row", "nonzero"])),
        "Bound on the objective": figure(known.get("bound"), 8),
        "Gap to the bound": percent(known["gap"]) if "gap" in known else "",
        "Within the solver": ", ".join(seconds + counts(_EFFORT)),
    }
