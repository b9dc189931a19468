"""Immunization and valuation, in words and plots."""

from functools import partial

import numpy as np
import pandas as pd

from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.models.immunization.explanation import DEFINITIONS
from pensopt.reports.view import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    Axes,
    Chart,
    View,
    money_axis,
    percent_axis,
    ranked_bars,
)
from pensopt.reports.wording import count, figure

_MOST_BARS = 15


def by_year(flows: pd.DataFrame) -> pd.DataFrame:
    """Year k holds the flows after time k - 1, up to k, whatever leap days add to ACT/365."""
    return flows.groupby(np.ceil((365 * flows["time"] - 1) / 365.25) + 0.0).sum()


def _portfolio_headline(result: Result) -> str:
    values = result.values
    text = f"A portfolio of {count(values['bonds_held'], 'bond')} costs {figure(values['cost'])}"
    if "liability_value" in values:
        text += f", against liabilities worth {figure(values['liability_value'])}"
    if "equity_value" in values:
        text += f", of which equities cover {figure(values['equity_value'])}"
    return text + "."


def _flows(flows: pd.DataFrame, axes: Axes) -> None:
    yearly = by_year(flows)
    axes.bar(yearly.index - 0.2, yearly["assets"], 0.4, color=BLUE, label="assets")
    axes.bar(yearly.index + 0.2, yearly["liabilities"], 0.4, color=ORANGE, label="liabilities")
    axes.locator_params(axis="x", integer=True)
    money_axis(axes.yaxis)


def _holdings(holdings: pd.DataFrame, axes: Axes) -> None:
    largest = holdings.loc[holdings["cost"].abs().nlargest(_MOST_BARS).index]
    ranked_bars(axes, list(largest["bond"]), largest["cost"])
    money_axis(axes.xaxis)


def _shifts(shifts: pd.DataFrame, axes: Axes) -> None:
    for kind, color in (("parallel", BLUE), ("steepening", GREEN), ("flattening", PURPLE)):
        rows = shifts[shifts["kind"] == kind]
        style = "o-" if kind == "parallel" else "D"
        axes.plot(rows["shift"], rows["net_value"], style, color=color, label=kind, markersize=4)
    axes.axhline(0, color="black", linewidth=0.6)
    percent_axis(axes.xaxis)
    money_axis(axes.yaxis)


def portfolio_charts(result: Result) -> list[Chart]:
    tables = result.tables
    charts = [Chart("Assets against liabilities", partial(_flows, tables["flows"]), "year")]
    if held := len(tables["holdings"]):
        heading = "Holdings" if held <= _MOST_BARS else f"Largest {_MOST_BARS} of {held} holdings"
        charts.append(Chart(heading, partial(_holdings, tables["holdings"]), "cost"))
    if "shifts" in tables:
        draw = partial(_shifts, tables["shifts"])
        charts.append(Chart("Net value after a move in rates", draw, "shift"))
    return charts


def _binding(result: Result) -> dict[str, pd.DataFrame]:
    rows = result.tables["constraints"]
    tight = rows["slack"] <= 1e-9 * abs(result.values["cost"])
    defining = rows["name"].str.partition(".")[0].isin(DEFINITIONS)
    return {"binding_constraints": rows[tight & ~defining].drop(columns="slack")}


def _valuation_headline(result: Result) -> str:
    if "present_value" not in result.values:
        return f"{count(len(result.tables['bonds']), 'bond')} valued."
    value, years = figure(result.values["present_value"]), figure(result.values["duration"], 3)
    return f"The liabilities are worth {value}" + (
        f", with duration {years} years." if years else "."
    )


def _valuation_charts(result: Result) -> list[Chart]:
    def flows(axes: Axes) -> None:
        yearly = by_year(result.tables["flows"])
        axes.bar(yearly.index, yearly["amount"], color=ORANGE, label="amount")
        axes.bar(yearly.index, yearly["present_value"], color=BLUE, label="present value")
        money_axis(axes.yaxis)

    def key_rates(axes: Axes) -> None:
        table = result.tables["key_rates"]
        ranked_bars(axes, [f"{tenor:g} years" for tenor in table["tenor"]], table["duration"])

    def yields(axes: Axes) -> None:
        axes.plot(*(result.tables["bonds"][name] for name in ("modified_duration", "yield")), ".")
        percent_axis(axes.yaxis)

    charts = {
        "flows": Chart("Liabilities", flows, "year"),
        "key_rates": Chart("Key-rate durations", key_rates, "years"),
        "bonds": Chart("Yields", yields, "modified duration"),
    }
    return [chart for table, chart in charts.items() if len(result.tables.get(table, ()))]


@register("view", "immunization")
def _immunization_view() -> View:
    return View(_portfolio_headline, portfolio_charts, ("holdings", "trades"), _binding)


@register("view", "valuation")
def _valuation_view() -> View:
    return View(_valuation_headline, _valuation_charts, ("key_rates", "horizon", "bonds"))
