"""The plots of a balance sheet: its two sides, its collateral, and where its hedge comes from."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.result import Result
from pensopt.families.immunization.balance_sheet_summary import swaps_held
from pensopt.families.immunization.summary import basis_points
from pensopt.models.sensitivities import BASIS_POINT
from pensopt.reports.labels import Legend, is_number
from pensopt.reports.plotting import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    literal,
    money_axis,
    percent_axis,
)
from pensopt.reports.render import legend_of
from pensopt.reports.view import Axes, Chart

# Each item of the table `balance_sheet` that is drawn, with its label and colour.
_ITEMS = {
    "liabilities": ("liabilities", ORANGE),
    "bonds": ("bonds", BLUE),
    "cash": ("cash", GREY),
    "growth": ("growth assets", GREEN),
    "equities": ("equities", GREEN),
    "repo": ("repo loan", PURPLE),
}
_SOURCES = {"bonds": BLUE, "swaps": PURPLE, "equities": GREEN}
_LEAST_LABELLED = 0.06  # of a bar: a thinner part has no room for its figure


def balance_sheet_charts(result: Result) -> list[Chart]:
    """The plots that a report on a balance sheet leads with."""
    sheet = result.tables["balance_sheet"].set_index("item")
    draw = partial(_draw_sides, sheet["amount"], legend_of(result))
    charts = [Chart("What the fund owns and owes", draw), *_collateral_charts(result)]
    if len(swaps_held(result)) and (risks := _risk_shares(sheet)).size:
        draw = partial(_draw_sources, risks)
        charts.append(Chart("Where the hedge comes from", draw, "share of the liabilities' risk"))
    return charts


def _collateral_charts(result: Result) -> list[Chart]:
    """The plot of the collateral and the calls on it as rates rise, if there are any calls."""
    if "collateral" not in result.tables:
        return []
    label = "rise in all interest rates"
    if fall := result.values.get("inflation_fall"):
        label += f", with inflation {basis_points(fall)} lower"
    draw = partial(_draw_collateral, result.tables["collateral"], result.values)
    return [Chart("The collateral as rates rise", draw, label)]


def _draw_sides(amounts: "pd.Series[float]", legend: Legend, axes: Axes) -> None:
    tops = [0.0, 0.0]  # of what is owned, and of what is owed
    parts = [(*_ITEMS[item], amounts[item]) for item in _ITEMS if item in amounts]
    least = _LEAST_LABELLED * max(sum(max(sign * a, 0) for *_, a in parts) for sign in (1, -1))

    def stack(amount: float, name: str, text_color: str, **style: Any) -> None:
        if legend.is_noise(amount):
            return
        side, height = int(amount < 0), abs(amount)
        axes.bar(side, height, 0.7, tops[side], label=name, **style)
        if height >= least:
            text, middle = literal(legend.money(height)), tops[side] + height / 2
            axes.text(side, middle, text, ha="center", va="center", color=text_color)
        tops[side] += height

    for name, color, amount in parts:
        stack(amount, name, "white", color=color)
    if "surplus" in amounts:  # it fills the shorter side
        name, color = ("surplus", GREEN) if amounts["surplus"] > 0 else ("deficit", RED)
        stack(-amounts["surplus"], name, color, fill=False, edgecolor=color, linestyle="--")
    axes.set_xticks([0, 1], ["owns", "owes"])
    axes.set_ylim(0, 1.05 * max(tops) or 1)
    axes.grid(axis="x", visible=False)
    money_axis(axes.yaxis)


def _draw_collateral(table: pd.DataFrame, values: Mapping[str, Any], axes: Axes) -> None:
    rise, held, called = (table[name] for name in ("rise", "available", "called"))
    axes.plot(rise, held, color=BLUE, label="cash and eligible bonds")
    axes.plot(rise, called, color=ORANGE, label="loan and losses on swaps")
    for color, side in ((BLUE, held >= called), (RED, held < called)):
        axes.fill_between(rise, held, called, side, interpolate=True, color=color, alpha=0.12, lw=0)
    if (required := values.get("required_headroom")) is not None:
        axes.axvline(required, color=GREY, ls="--", label=f"{basis_points(required)} required")
    if is_number(headroom := values["collateral_headroom"]):
        label = f"runs out at {basis_points(headroom)}"
        axes.plot(headroom, np.interp(headroom, rise, held), "o", color=RED, label=label)
    axes.xaxis.set_major_formatter(lambda value, _: f"{round(value / BASIS_POINT):,} bp")
    axes.locator_params(axis="x", nbins=7)
    axes.set_ylim(bottom=min(0, held.min(), called.min()))
    money_axis(axes.yaxis)


def _risk_shares(sheet: pd.DataFrame) -> pd.DataFrame:
    """The share of each of the liabilities' risks that the bonds, swaps and equities hedge."""
    risks = sheet[["pv01", "ie01"]].set_axis(["interest rates", "inflation"], axis=1)
    owed = -risks.loc["liabilities"]
    return (risks.filter(list(_SOURCES), axis=0) / owed).loc[:, (owed != 0).to_numpy()]


def _draw_sources(shares: pd.DataFrame, axes: Axes) -> None:
    start = np.zeros(shares.shape[1])
    for source, share in zip(shares.index, shares.to_numpy(), strict=True):
        axes.barh(shares.columns, share, 0.5, start, color=_SOURCES[source], label=source)
        start = start + np.maximum(share, 0)
    axes.axvline(1, color=ORANGE, label="a full hedge")
    axes.set_ylim(len(start) - 0.3, -0.7)
    axes.grid(axis="y", visible=False)
    percent_axis(axes.xaxis)
