"""Policies that adapt to wealth, in words and plots."""

from functools import partial
from pathlib import Path

import pandas as pd

from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.reports.formatting import title
from pensopt.reports.plotting import money_axis, percent_axis, ranked_bars
from pensopt.reports.quantities import read_meanings
from pensopt.reports.render import legend_of
from pensopt.reports.view import Axes, Chart, View

_FOLDER = Path(__file__).parent


def _draw_policy_map(result: Result, axes: Axes) -> None:
    grid = result.tables["policy"].pivot(index="wealth", columns="year", values="volatility")
    mesh = axes.pcolormesh(
        grid.columns, grid.index, grid.to_numpy(), cmap="YlOrRd", rasterized=True
    )
    percent_axis(axes.figure.colorbar(mesh, ax=axes, label="volatility chosen").ax.yaxis)
    axes.axhline(result.values["goal"], color="black", ls=":", label="goal")
    axes.set_ylim(grid.index.min(), grid.index.max())
    axes.locator_params(axis="x", integer=True)
    money_axis(axes.yaxis)


def _charts(result: Result) -> list[Chart]:
    def approaches(axes: Axes) -> None:
        table = result.tables["approaches"]
        ranked_bars(
            axes, list(table["approach"].str.replace("_", " ")), table["success_probability"]
        )
        percent_axis(axes.xaxis)

    comparisons = [Chart("Chance of success", approaches)] if "approaches" in result.tables else []
    policy_map = Chart("Policy map", partial(_draw_policy_map, result), "year", "wealth")
    return [policy_map, *comparisons] if len(result.tables["policy"]) else comparisons


def _digest(result: Result) -> dict[str, pd.DataFrame]:
    if (table := result.tables.get("approaches")) is None:
        return {}
    return {"approaches": table.assign(approach=table["approach"].map(title))}


def _headline(result: Result) -> str:
    values = result.values
    if "approaches" not in result.tables:
        return (
            f"The best policy reaches {legend_of(result).money(values['goal'])} with probability "
            f"{values['success_probability']:.1%} "
            f"({values['simulated_probability']:.1%} in simulation)."
        )
    return (
        f"Adapting to wealth reaches the goal in {values['adaptive_probability']:.1%} "
        f"of scenarios, "
        f"or {values['falling_risk_probability']:.1%} if risk may only fall; "
        f"the best fixed path, in {values['fixed_path_probability']:.1%}."
    )


@register("view", "lifecycle-policy")
@register("view", "goal-policy")
def _view() -> View:
    return View(
        _headline,
        _charts,
        ("approaches", "cost_indicator"),
        digest=_digest,
        title="A policy that adapts to wealth",
        **read_meanings(_FOLDER / "lifecycle.toml", _FOLDER / "policy.toml"),
    )
