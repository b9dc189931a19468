"""Tracking error in a result: its figures, and why a limit on it cannot be met."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, Decimal
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.errors import collected_warnings, listed
from pensopt.core.result import Result
from pensopt.models.base import Report
from pensopt.models.immunization.explanation import in_full, reach_report
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.tracking import RiskModel, TrackingError
from pensopt.programs.base import Reach, Solution
from pensopt.programs.matrix import MatrixProgram

_DEFINING = ("bond-cost", "trade", "held")  # rows that are no limit of the user's
_LOOSE = 1e-4  # the share of a limit to spare from which its dual is only noise


def with_tracking_error(
    report: Report, fund: Fund, terms: Sequence[object], program: MatrixProgram, solution: Solution
) -> Report:
    """`report` with the tracking error by the first of `terms` to have one, and limits' rows."""
    risks = [one for one in terms if isinstance(one, RiskModel)]
    if not risks:
        return report
    assert solution.point is not None
    face = program.split(solution.point)["face"]
    factors = [one.factors(fund) for one in risks]
    blocks, cones = {b.name: b for b in program.rows}, {cone.name for cone in program.cones}
    rows = []
    for risk, own in zip(risks, factors, strict=True):
        # An extension may have taken the limit out.
        if not (isinstance(risk, TrackingError) and risk.row in cones):
            continue
        net, dual = own.assets @ face - own.liabilities, np.nan
        error = float(np.linalg.norm(net))
        if solution.duals is not None and risk.factor_rows in blocks:
            # To raise the limit is to move the factors' rows, each by its share of the error.
            prices = solution.duals[blocks[risk.factor_rows].span]
            dual = float(prices @ net) / error if error > (1 - _LOOSE) * risk.limit else 0.0
        rows.append((risk.row, error, float(risk.limit), max(risk.limit - error, 0.0), dual))
    table = report.tables["constraints"]
    if rows:
        added = pd.DataFrame(rows, columns=["name", "activity", "bound", "slack", "dual"])
        table = pd.concat([table, added], ignore_index=True)
    values = {**report.values, **factors[0].errors(face)}
    return replace(report, values=values, tables=report.tables | {"constraints": table})


def tracking_scores(solved: Mapping[str, tuple[Any, Result]]) -> dict[str, dict[str, float]]:
    """By study, each portfolio's tracking error under the first risk model that any study has."""
    terms = (one for model, _ in solved.values() for one in (model.objective, *model.constraints))
    risk = next((one for one in terms if isinstance(one, RiskModel)), None)
    scores: dict[str, dict[str, float]] = {name: {} for name in solved}
    if risk is None:
        return scores
    curve = next(model.curve for model, _ in solved.values() if model.curve is not None)
    for name, (model, result) in solved.items():
        fund = model.fund if model.curve is not None else replace(model.fund, curve=curve)
        held = result.tables["holdings"].set_index("bond")["face"]
        with collected_warnings():  # the study that has the risk model gave them
            errors = risk.factors(fund).errors(held.reindex(fund.bonds.id).fillna(0).to_numpy())
        scores[name] = {"tracking_error": errors["tracking_error"]}
    return scores


def missed_limit(solution: Solution) -> Reach | None:
    """The limit on tracking error that an infeasible `solution` is about, if any."""
    return next((one for one in solution.reach if _family(one.row) == "tracking-error"), None)


def limit_explanation(fund: Fund, solution: Solution, missed: Reach) -> Report:
    """The least tracking error there is, and what would bring it down to the `missed` limit."""
    names = (name if _family(name) == "exposure" else _family(name) for name in solution.conflict)
    obstacles = [
        name for name in dict.fromkeys(names) if name not in (*_DEFINING, "tracking-error")
    ]
    obstacles += [
        n for n in solution.conflict if _family(n) == "tracking-error" and n != missed.row
    ]
    within = listed(("the budget" if name == "budget" else name for name in obstacles), 6)
    which = "" if missed.row == "tracking-error" else f" of {missed.row}"
    text = (
        f"The least tracking error {f'within {within}' if obstacles else 'with these bonds'} is "
        f"{_rounded_up(missed.nearest)} a year; the limit{which} is {in_full(missed.bound)}."
    )
    for reach in solution.reach:
        if reach.row == "budget":
            text += f" A budget of {_rounded_up(reach.nearest + fund.paid_now)} would meet it."
        elif reach.row == "max-bonds":
            text += f" It takes {reach.nearest:.0f} bonds to meet it."
    if not obstacles and fund.liabilities.moving is not None and not fund.bonds.inflation_risk.nnz:
        text += " The liabilities follow inflation, and no bond does."
    return reach_report(solution, text)


def _family(name: str) -> str:
    return name.partition(".")[0]


def _rounded_up(amount: float) -> str:
    """To six digits, or to whole money. Upwards, so that the figure works when it is typed in."""
    exact = Decimal(amount + 1e-7 * abs(amount))
    step = Decimal(1).scaleb(min(exact.adjusted() - 5, 0))
    return f"{exact.quantize(step, ROUND_CEILING):,f}"
