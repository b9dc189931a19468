"""The view for each model."""

import pandas as pd

from pensopt.core.result import Result
from pensopt.reports import balance, immunization, liabilities, lifecycle, scenarios, welfare
from pensopt.reports.view import Chart, View
from pensopt.reports.wording import figure

VIEWS: dict[str, View] = {
    "immunization": immunization.IMMUNIZATION,
    "valuation": immunization.VALUATION,
    "ndc-balance": balance.BALANCE,
    "short-rate": scenarios.SHORT_RATE,
    "simulation": scenarios.SIMULATION,
    "calibration": scenarios.CALIBRATION,
    "backtest": scenarios.BACKTEST,
    "lifecycle": lifecycle.LIFECYCLE,
    "lifecycle-members": lifecycle.MEMBERS,
    "lifecycle-policy": lifecycle.POLICY,
    "goal-policy": lifecycle.POLICY,
    "multistate": liabilities.MULTISTATE,
    "defined-benefit": liabilities.FUND,
    "welfare": welfare.WELFARE,
    "integrated-alm": welfare.INTEGRATED,
}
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
    if result.model in VIEWS:
        return VIEWS[result.model].headline(result)
    return (
        "Evaluated."
        if result.objective is None
        else f"The objective is {figure(result.objective)}."
    )


def charts(result: Result) -> list[Chart]:
    return list(VIEWS[result.model].charts(result)) if result.ok and result.model in VIEWS else []


def leading_tables(result: Result) -> dict[str, pd.DataFrame]:
    view = VIEWS.get(result.model) if result.ok else None
    tables = {name: result.tables.get(name) for name in (view.tables if view else result.tables)}
    tables |= view.digest(result) if view and view.digest else {}
    return {name: table for name, table in tables.items() if table is not None and len(table)}
