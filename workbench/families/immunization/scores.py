"""Bond portfolios on common ground: the same moves of one curve, and the same scenarios."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.result import Result
from pensopt.families.immunization.horizon_scores import (
    curve_scores,
    first_whole_curves,
    payments,
    short_rate_scores,
)
from pensopt.finance.curves import FlatCurve
from pensopt.models.immunization.stress import shift_table
from pensopt.models.immunization.tracking_scores import tracking_scores
from pensopt.reports.plotting import literal, money_axis, percent_axis
from pensopt.reports.quantities import read_meanings
from pensopt.reports.view import SCORES, Answers, Axes, Chart, Scoring, ScoringPaths, Tables

_MEANINGS = Path(__file__).with_name("scores.toml")


def portfolio_scoring() -> Scoring:
    """How a comparison scores and shows portfolios."""
    return Scoring(
        _score,
        rivals=_rivals,
        caveats=_caveats,
        charts=_charts,
        folded_tables=("shifts",),
        instance=_liabilities,
        instance_data="liabilities",
        score_on=_score,
        **read_meanings(_MEANINGS),
    )


def _score(answers: Answers, given: ScoringPaths | None = None) -> Tables:
    """Score by shifts of the first curve, and by scenarios of the first short-rate model.

    Also by the `given` scenarios, or else by the first with whole curves that a study has.
    """
    results = {name: result for name, (_, result) in answers.items()}
    curves = [model.curve for model, _ in answers.values() if model.curve is not None]
    first_yield: Any = next(iter(results.values())).values["portfolio_yield"]
    curve = curves[0] if curves else FlatCurve(first_yield if abs(first_yield) < 0.9 else 0.0)
    rows, shifts, risks = [], [], tracking_scores(answers)
    in_a_year, tables = short_rate_scores(answers), {}
    on_curves: dict[str, dict[str, float]] = {}
    if paths := given or first_whole_curves(answers):
        on_curves, tables["scoring_paths"] = curve_scores(answers, paths, curve)
    has_equities = any(result.values.get("equity_value") for result in results.values())
    has_growth = any(result.values.get("growth") for result in results.values())
    for name, result in results.items():
        spread = answers[name][0].liability_spread
        moved = shift_table(*payments(result), curve, result.values, spread)
        shifts.append(moved.assign(study=name))
        row = {"study": name, "cost": result.values["cost"]} | _shift_scores(shifts[-1])
        with_equities = result.values.get("cost_with_equities", row["cost"])
        if has_growth:
            row["cost_with_growth"] = with_equities + result.values.get("growth", 0.0)
        elif has_equities:
            row["cost_with_equities"] = with_equities
        if "excess_return" in result.values:
            row["excess_return"] = result.values["excess_return"]
        row |= _inflation_scores(result) | risks[name]
        rows.append(row | in_a_year[name] | on_curves.get(name, {}))
    return {SCORES: pd.DataFrame(rows), "shifts": pd.concat(shifts, ignore_index=True)} | tables


def _liabilities(model: Any, result: Result) -> list[float]:
    """The total that is owed, and its moment in time, which tell one scheme from another."""
    flows = result.tables["flows"]
    owed = flows["liabilities"]
    return [owed.sum() + result.values.get("paid_now", 0.0), float(owed @ flows["time"])]


def _shift_scores(shifts: pd.DataFrame) -> dict[str, float]:
    net_value, is_parallel = shifts["net_value"], shifts["kind"] == "parallel"
    return {
        "net_value": net_value[shifts["shift"] == 0].item(),
        "worst_parallel": net_value[is_parallel].min(),
        "worst_twist": net_value[~is_parallel].min(),
    }


def _inflation_scores(result: Result) -> dict[str, float]:
    """The worst move in inflation, on the study's own curve, as only it has the linked flows."""
    if (shifts := result.tables.get("shifts")) is None:
        return {}
    net_values = shifts.loc[shifts["kind"] == "inflation", "net_value"]
    return {"worst_inflation": net_values.min()} if len(net_values) else {}


def _rivals(scores: pd.DataFrame) -> pd.DataFrame:
    # A cost that leaves out equities or growth assets would favour the study that holds most.
    is_partial = "cost_with_equities" in scores or "cost_with_growth" in scores
    return scores.drop(columns="cost") if is_partial else scores


def _caveats(portfolios: Sequence[Result]) -> Iterator[str]:
    """What makes the `portfolios` unlike in more than their formulation."""
    totals = [
        result.tables["flows"]["liabilities"].sum() + result.values.get("paid_now", 0.0)
        for result in portfolios
    ]
    if not np.allclose(totals, totals[:1], 1e-6):
        yield "These studies have different liabilities, which sways their scores."
    equities = [result.values.get("equity_value", 0.0) for result in portfolios]
    if not np.allclose(equities, equities[:1], 1e-6):
        yield (
            "These studies hold different amounts of equities, whose price risk no score counts, "
            "so that holding more looks better than it is."
        )
    growth = [result.values.get("growth", 0.0) for result in portfolios]
    if not np.allclose(growth, growth[:1], 1e-6):
        yield (
            "These studies hold different amounts of growth assets. Only the tracking error counts "
            "their risk, and only the excess return counts their reward."
        )
    if len({result.values.get("liability_spread", 0.0) for result in portfolios}) > 1:
        yield "These studies value their liabilities at different spreads, which sways the scores."


def _charts(tables: Tables) -> list[Chart]:
    if "shifts" not in tables:
        return []
    draw = partial(_draw_shifts, tables["shifts"])
    return [Chart("Net value after the same shifts", draw, "shift in all rates")]


def _draw_shifts(shifts: pd.DataFrame, axes: Axes) -> None:
    for study, rows in shifts[shifts["kind"] == "parallel"].groupby("study", sort=False):
        axes.plot(rows["shift"], rows["net_value"], ".-", label=literal(study))
    percent_axis(axes.xaxis)
    money_axis(axes.yaxis)
