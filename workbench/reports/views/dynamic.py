"""The multi-stage asset mix, in words and plots."""

from functools import partial

import numpy as np
import pandas as pd

from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.reports.view import (
    BLUE,
    ORANGE,
    Axes,
    Chart,
    View,
    fan,
    literal,
    money_axis,
    percent_axis,
    ranked_bars,
)
from pensopt.reports.wording import figure


def _headline(result: Result) -> str:
    held = result.tables["allocation"].sort_values("weight", ascending=False, kind="stable")
    parts = [f"{row.weight:.0%} {row.asset}" for row in held[held["weight"] >= 0.005].itertuples()]
    text = f"Today's mix is {', '.join(parts)}." if parts else "Nothing is invested today."
    values = result.values
    if "expected_contributions" in values:
        text += (
            f" The sponsor pays {figure(values['contribution_today'], 4)} now, and expects to pay "
            f"{figure(values['expected_contributions'], 4)} in all."
        )
    if pd.notna(values.get("out_of_sample_advantage")):
        gain = values["out_of_sample_advantage"]
        text += (
            f" On fresh paths, re-solving does {figure(abs(gain), 3)} "
            f"{'better' if gain >= 0 else 'worse'} than the best fixed mix, with a standard error "
            f"of {figure(values['advantage_standard_error'], 3)}"
        )
        text += "." if abs(gain) > 2 * values["advantage_standard_error"] else ": too near to call."
    return text


def _today(allocation: pd.DataFrame, fixed: pd.DataFrame | None, axes: Axes) -> None:
    ranked_bars(axes, list(allocation["asset"]), allocation["weight"].fillna(0))
    if fixed is not None:
        axes.plot(fixed["weight"], range(len(fixed)), "D", color=ORANGE, label="best fixed mix")
    percent_axis(axes.xaxis)


def _by_stage(stages: pd.DataFrame, axes: Axes) -> None:
    weights = stages.filter(regex="^weight_").dropna()
    places, below = np.arange(len(weights)), np.zeros(len(weights))
    for name, column in weights.items():
        axes.bar(places, column, 0.7, below, label=literal(str(name).removeprefix("weight_")))
        below += column.to_numpy()
    axes.set_xticks(places, [f"{year:.3g}" for year in stages.loc[weights.index, "time"]])
    axes.grid(axis="x", visible=False)
    percent_axis(axes.yaxis)


def _spread(stages: pd.DataFrame, name: str, axes: Axes) -> None:
    known = stages.dropna(subset=f"{name}_p50")
    fan(axes, known["time"], {level: known[f"{name}_p{level}"] for level in (5, 25, 50, 75, 95)})
    if name == "assets":
        money_axis(axes.yaxis)
    else:
        axes.axhline(1, color="black", linewidth=0.6)
        percent_axis(axes.yaxis)


def _fresh(paths: pd.DataFrame, axes: Axes) -> None:
    for (policy, rows), color in zip(
        paths.groupby("policy", sort=False), (BLUE, ORANGE), strict=True
    ):
        axes.ecdf(rows["surplus"], color=color, label=policy)
    money_axis(axes.xaxis)
    percent_axis(axes.yaxis)


def _charts(result: Result) -> list[Chart]:
    tables, stages = result.tables, result.tables["stages"]
    today = partial(_today, tables["allocation"], tables.get("fixed_mix"))
    funded = stages["funding_ratio_p50"].iloc[1:].notna().any()
    name, heading = ("funding_ratio", "Funding ratio") if funded else ("assets", "Assets")
    charts = [
        Chart("Today's mix", today, "weight"),
        Chart("Mean mix by stage", partial(_by_stage, stages), "year"),
        Chart(f"{heading} in the tree", partial(_spread, stages, name), "year"),
    ]
    if "paths" in tables:
        draw = partial(_fresh, tables["paths"])
        charts.append(Chart("On fresh paths", draw, "final surplus", "share of paths below it"))
    return charts


@register("view", "dynamic-alm")
def _view() -> View:
    return View(_headline, _charts, ("allocation", "out_of_sample", "stages"))
