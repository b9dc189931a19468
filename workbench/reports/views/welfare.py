"""Welfare, in words and plots."""

from functools import partial

import pandas as pd

from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.reports.view import (
    BLUE,
    GREEN,
    ORANGE,
    RED,
    Axes,
    Chart,
    View,
    literal,
    money_axis,
    ranked_bars,
)
from pensopt.reports.views.immunization import portfolio_charts
from pensopt.reports.wording import count, figure

_MOST_MEMBERS = 15


def _headline(result: Result) -> str:
    values = result.values
    return (
        f"Welfare is {figure(result.objective)}: total utility for "
        f"{count(values['members'], 'member')} "
        f"is {figure(values['total_utility'])}, against {figure(values['total_utility_alone'])} "
        "if each chose alone."
    )


def _allocation(result: Result, axes: Axes) -> None:
    table = result.tables["allocation"].head(_MOST_MEMBERS)
    start = pd.Series(0.0, table.index)
    for name, spent in table.filter(regex="^spent_on_").items():
        axes.barh(range(len(table)), spent, 0.7, left=start, label=literal(str(name)[9:]))
        start = start + spent
    alone = table.filter(regex="^spent_alone_on_").iloc[:, 0]
    axes.plot(alone, range(len(table)), "k|", markersize=12, label="own split")
    ranked_bars(axes, list(table["member"]), float("nan"))
    money_axis(axes.xaxis)


def _frontier(result: Result, axes: Axes) -> None:
    table = result.tables["frontier"]
    styles: dict[str, dict[str, object]] = {
        "pooled": {"color": BLUE},
        "own-budgets": {"color": GREEN, "marker": "s", "ls": ""},
        "common-rate": {"color": ORANGE, "marker": "^", "ls": ""},
        "chosen": {"color": RED, "marker": "o", "ls": "", "markersize": 13, "fillstyle": "none"},
    }
    for name, style in styles.items():
        rows = table[table["point"] == name]
        axes.plot(rows["first_utility"], rows["second_utility"], label=name, **style)
    money_axis(axes.xaxis)
    money_axis(axes.yaxis)


def _charts(result: Result) -> list[Chart]:
    first = f" for the first {_MOST_MEMBERS}" if result.values["members"] > _MOST_MEMBERS else ""
    charts = [Chart(f"Resources spent{first}", partial(_allocation, result))]
    if "frontier" in result.tables:
        names = [literal(result.values[f"frontier_{side}"]) for side in ("first", "second")]
        charts.append(Chart("Utility frontier", partial(_frontier, result), *names))
    return charts


def _chain_headline(result: Result) -> str:
    values = result.values
    gap = "shortfall" if values["shortfall"] else "saving"
    return (
        f"The bonds cost {figure(values['bond_cost'])}, so {values['invested_share']:.1%} of the "
        f"contributions is invested, a {gap} of {figure(values[gap], 4)}. "
        f"Welfare is {figure(result.objective)}."
    )


def _digest(result: Result) -> dict[str, pd.DataFrame]:
    table = result.tables["allocation"]
    return {"members": table.loc[:, ~table.columns.str.startswith("spent_")]}


@register("view", "welfare")
def _welfare_view() -> View:
    return View(_headline, _charts, (), _digest)


@register("view", "integrated-alm")
def _integrated_view() -> View:
    return View(
        _chain_headline,
        lambda result: portfolio_charts(result) + _charts(result),
        ("holdings",),
        _digest,
    )
