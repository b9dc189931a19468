"""Ways of balancing a scheme under uncertainty, side by side."""

from functools import partial
from pathlib import Path

import pandas as pd

from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.families.balance.scores import policy_scoring
from pensopt.families.balance.view import years_and_months
from pensopt.reports.formatting import count, figure
from pensopt.reports.plotting import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    fan,
    literal,
    money_axis,
    percent_axis,
)
from pensopt.reports.quantities import read_meanings
from pensopt.reports.view import Axes, Chart, View

_FOLDER = Path(__file__).parent
_COLORS = (GREY, GREEN, ORANGE, BLUE, PURPLE, RED)  # and so the most policies that are drawn


def _headline(result: Result) -> str:
    table, values = result.tables["policies"], result.values
    cheapest = table.sort_values("penalty", kind="stable").iloc[0]
    safest = table.sort_values(["breach_probability", "breach_share_of_years"]).iloc[0]
    text = f"Over {count(values['years'], 'year')} in {count(values['paths'], 'future')}, "
    least = "the least penalty" if len(table) > 1 else "a penalty"
    text += (
        f"{cheapest['policy']} has {least}, {figure(cheapest['penalty'], 3)}, and breaks the "
        f"deficit limit in {cheapest['breach_probability']:.0%} of them."
    )
    if safest["breach_probability"] < cheapest["breach_probability"]:
        text += (
            f" The safest is {safest['policy']}, at {safest['breach_probability']:.0%}, with a "
            f"penalty of {figure(safest['penalty'], 3)}."
        )
    if (chance := cheapest.get("constraint_violation_probability", 0)) > 0:
        text += f" Under {cheapest['policy']}, a constraint is broken in {chance:.0%} of futures."
    if "final_retirement_delay" in table:
        last = result.tables["fans"].iloc[-1]
        low, high = (years_and_months(last[f"retirement_delay_p{level}"]) for level in (5, 95))
        span = low if low == high else f"{low} to {high}, in nine futures out of ten"
        text += f" In the end, retirement is delayed by {span}."
    return text


def _draw_trade_off(policies: pd.DataFrame, axes: Axes) -> None:
    for row, color in zip(policies.to_dict("records"), _COLORS, strict=False):
        error = 0 if pd.isna(row["standard_error"]) else 2 * row["standard_error"]
        point, name = (row["breach_probability"], row["penalty"]), literal(row["policy"])
        axes.errorbar(*point, error, fmt="o", color=color, capsize=3, label=name)
    axes.set_xlim(-0.03, 1.03)
    percent_axis(axes.xaxis)


def _draw_fans(fans: pd.DataFrame, name: str, mark: float | None, axes: Axes) -> None:
    """Draw a panel for each policy, on one scale."""
    groups = list(fans.groupby("policy", sort=False))[: len(_COLORS)]
    axes.set_axis_off()
    first, width = None, 1 / len(groups)
    for index, ((policy, rows), color) in enumerate(zip(groups, _COLORS, strict=False)):
        panel = axes.inset_axes((index * width, 0, 0.92 * width, 0.9), sharey=first)
        fan(panel, rows, "year", f"{name}_", color)
        if mark is not None:
            panel.axhline(mark, color="black", linewidth=0.6, linestyle=":")
        panel.set_title(literal(policy, 16), size=9, weight="normal", loc="left")
        panel.set_xlabel("year")
        panel.tick_params(labelleft=first is None)
        first = first or panel
    assert first is not None
    (money_axis if name == "buffer_fund" else percent_axis)(first.yaxis)


def _draw_delays(fans: pd.DataFrame, axes: Axes) -> None:
    """Draw one fan, as no policy moves the delay."""
    fan(axes, fans.drop_duplicates("year"), "year", "retirement_delay_")


def _charts(result: Result) -> list[Chart]:
    marks = {
        "replacement_rate": ("Replacement rate", result.values["replacement_floor"]),
        "contribution_rate": ("Contribution rate", None),
        "buffer_fund": ("Buffer fund", 0.0),
    }
    trade_off = Chart(
        "Penalty against breaches",
        partial(_draw_trade_off, result.tables["policies"]),
        "share of futures that break the deficit limit",
        "mean penalty ± 2 standard errors",
    )
    fans = [
        Chart(
            f"{heading}: 5% to 95% of futures",
            partial(_draw_fans, result.tables["fans"], name, mark),
        )
        for name, (heading, mark) in marks.items()
    ]
    if "retirement_delay_p50" in result.tables["fans"]:
        draw = partial(_draw_delays, result.tables["fans"])
        heading = "Delay in retirement: 5% to 95% of futures"
        fans.append(Chart(heading, draw, "year", "years of delay"))
    return [trade_off, *fans]


@register("view", "ndc-simulation")
def _view() -> View:
    return View(
        _headline,
        _charts,
        ("policies", "constraints", "failed_paths"),
        title="Automatic balancing in uncertain futures",
        scoring=policy_scoring(),
        **read_meanings(_FOLDER / "ndc-balance.toml", _FOLDER / "ndc-simulation.toml"),
    )
