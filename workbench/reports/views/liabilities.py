"""Multistate models and defined-benefit funds, in words and plots."""

from functools import partial

import pandas as pd

from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.reports.view import BLUE, GREEN, ORANGE, Axes, Chart, View, literal, money_axis
from pensopt.reports.wording import figure, title

_MOST_STATES = 8


def _states(table: pd.DataFrame, axes: Axes) -> None:
    for state in table.columns[1:][:_MOST_STATES]:
        axes.plot(table["year"], table[state], label=literal(state))
    axes.locator_params(axis="x", integer=True)
    money_axis(axes.yaxis)


def _multistate_headline(result: Result) -> str:
    values = result.values
    if "lower_value" in values:
        low, high = figure(values["lower_value"]), figure(values["upper_value"])
        return f"The value lies between {low} and {high}."
    premium = figure(values["level_premium"])
    fair = f"; a level premium of {premium} would make the contract fair" if premium else ""
    return f"The expected value is {figure(values['expected_value'])}{fair}."


def _multistate_charts(result: Result) -> list[Chart]:
    tables = {name: table for name, table in result.tables.items() if name != "transitions"}
    return [
        Chart(title(n).capitalize(), partial(_states, table), "year") for n, table in tables.items()
    ]


def _fund_headline(result: Result) -> str:
    values = result.values
    return (
        f"The liability to {figure(values['members'])} members is "
        f"{figure(values['total_liability'])}, "
        f"with duration {figure(values['duration'], 3)} years."
    )


def _fund_charts(result: Result) -> list[Chart]:
    def flows(axes: Axes) -> None:
        table = result.tables["flows"]
        for name, color in (("benefits", ORANGE), ("contributions", GREEN), ("net", BLUE)):
            axes.plot(table["year"], table[name], color=color, label=name)
        if "p5" in table:
            band = table["year"], table["p5"], table["p95"]
            axes.fill_between(*band, color=BLUE, alpha=0.2, lw=0, label="5% to 95%")
        money_axis(axes.yaxis)

    heads = result.tables["states"]
    merged = heads.iloc[:, :5].assign(survivors=heads.filter(like="survivor").sum(axis=1))
    return [
        Chart("Expected flows", flows, "year"),
        Chart("Members", partial(_states, merged), "year"),
    ]


@register("view", "multistate")
def _multistate_view() -> View:
    return View(
        _multistate_headline,
        _multistate_charts,
        ("probabilities", "lower_reserves", "upper_reserves"),
    )


@register("view", "defined-benefit")
def _fund_view() -> View:
    return View(_fund_headline, _fund_charts, ("sensitivity",))
