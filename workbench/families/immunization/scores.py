"""Bond portfolios on common ground: the same moves of one curve, and the same fresh scenarios."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.result import Result
from pensopt.core.seeds import Stream, stream_seed
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import FlatCurve
from pensopt.models.immunization.cvar import horizon_discounts
from pensopt.models.immunization.stress import shift_table
from pensopt.models.immunization.tracking_scores import tracking_scores
from pensopt.reports.plotting import literal, money_axis, percent_axis
from pensopt.reports.quantities import read_meanings
from pensopt.reports.view import SCORES, Answers, Axes, Chart, Scoring, Tables
from pensopt.scenarios.path_curves import PathCurves
from pensopt.scenarios.rates.short_rate import ShortRate, with_curves
from pensopt.scenarios.sets import curves_on_dates

_MEANINGS = Path(__file__).with_name("scores.toml")
_HORIZON, _PATHS, _TAIL_PATHS = 1.0, 10_000, 500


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
        **read_meanings(_MEANINGS),
    )


def _score(answers: Answers) -> Tables:
    """Score by shifts of the first curve, and by scenarios of the first short-rate model."""
    results = {name: result for name, (_, result) in answers.items()}
    curves = [model.curve for model, _ in answers.values() if model.curve is not None]
    first_yield: Any = next(iter(results.values())).values["portfolio_yield"]
    curve = curves[0] if curves else FlatCurve(first_yield if abs(first_yield) < 0.9 else 0.0)
    short_rates = [candidate for candidate in curves if isinstance(candidate, ShortRate)]
    short_rate = short_rates[0].under("real-world") if short_rates else None
    if short_rate is not None:
        seed = stream_seed(0, Stream.COMPARISON)
        scenarios = with_curves(short_rate.generate(_PATHS, _HORIZON, 1, seed), short_rate)
        horizon_curves = curves_on_dates(scenarios, _HORIZON)
    rows, shifts, risks = [], [], tracking_scores(answers)
    has_equities = any(result.values.get("equity_value") for result in results.values())
    has_growth = any(result.values.get("growth") for result in results.values())
    for name, result in results.items():
        spread = answers[name][0].liability_spread
        shifts.append(shift_table(*_flows(result), curve, result.values, spread).assign(study=name))
        row = {"study": name, "cost": result.values["cost"]} | _shift_scores(shifts[-1])
        with_equities = result.values.get("cost_with_equities", row["cost"])
        if has_growth:
            row["cost_with_growth"] = with_equities + result.values.get("growth", 0.0)
        elif has_equities:
            row["cost_with_equities"] = with_equities
        if "excess_return" in result.values:
            row["excess_return"] = result.values["excess_return"]
        row |= _inflation_scores(result) | risks[name]
        if short_rate is not None:
            row |= _horizon_scores(result, short_rate, horizon_curves, spread)
        rows.append(row)
    return {SCORES: pd.DataFrame(rows), "shifts": pd.concat(shifts, ignore_index=True)}


def _liabilities(model: Any, result: Result) -> list[float]:
    """The total that is owed, and its moment in time, which tell one scheme from another."""
    flows = result.tables["flows"]
    owed = flows["liabilities"]
    return [owed.sum() + result.values.get("paid_now", 0.0), float(owed @ flows["time"])]


def _flows(result: Result) -> tuple[CashFlows, CashFlows]:
    """The payments of the assets, and those of the liabilities, on the same dates."""
    flows = result.tables["flows"]
    time, assets, owed = (flows[name].to_numpy() for name in ("time", "assets", "liabilities"))
    return CashFlows(time, assets), CashFlows(time, owed)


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


def _horizon_scores(
    result: Result, short_rate: ShortRate, curves: PathCurves, spread: float
) -> dict[str, float]:
    """The mean and the CVaR of the net value at the horizon, on each path's own curve."""
    assets, liabilities = _flows(result)
    # A short-rate model's rates are continuous, so the spread is a factor on each price.
    owed = liabilities.amount * np.exp(-spread * np.maximum(liabilities.time - _HORIZON, 0))
    net_values = horizon_discounts(curves, assets.time) @ (assets.amount - owed)
    if "balance_sheet" in result.tables:
        # Floating legs and the loan bear interest. So then do cash and growth assets.
        interest = 1 / short_rate.discount(np.array([_HORIZON]))[0] - 1
        growth = result.values["growth"]
        net_values += growth + interest * (growth + assets.amount[assets.time == 0].sum())
    if "equity_value" in result.values:  # they move as a zero-coupon bond of their duration
        years = np.array([result.values["equity_duration"]])
        factor = horizon_discounts(curves, years)[:, 0] / short_rate.discount(years)
        net_values += result.values["equity_value"] * factor
    return {
        "mean_in_a_year": net_values.mean(),
        "worst_5%_in_a_year": np.sort(net_values)[:_TAIL_PATHS].mean(),
    }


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
