"""A back-test of hedges, in words and plots."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.reports.formatting import count, figure
from pensopt.reports.plotting import (
    BLUE,
    GREY,
    ORANGE,
    literal,
    money_axis,
    percent_axis,
    ranked_bars,
)
from pensopt.reports.quantities import read_meanings
from pensopt.reports.render import legend_of
from pensopt.reports.view import Axes, Chart, View

_FOLDER = Path(__file__).parent
_WORST_DATES = 3  # of each strategy
_RATIOS = (
    "starting_surplus_ratio",
    "mean_surplus_ratio",
    "std_surplus_ratio",
    "worst_surplus_ratio",
)
_NO_SURPLUS = 1e-3  # of the liabilities' value: a start that is this near needs no plot of its own


def _is_on_curves(result: Result) -> bool:
    """Whether the paths had whole curves. They may start apart, so money does not compare them."""
    has_ratios = any(name.endswith(".worst_surplus_ratio") for name in result.values)
    return has_ratios and bool(result.tables["paths"]["surplus_ratio"].notna().all())


def _headline(result: Result) -> str:
    on_curves = _is_on_curves(result)
    best, outcome = _steadiest_ratio(result) if on_curves else _steadiest_surplus(result)
    sentences = [outcome]
    if unmatched_share := best["unmatched_share"]:
        share = figure(100 * unmatched_share, 3)
        sentences.append(f"It missed a constraint at {share}% of its trading dates.")
    if on_curves and result.values["paths"] > 1:
        sentences.append(_worst_outcome(result.tables["paths"]))
    if (end_to_end := result.values.get("independent_paths")) is not None:
        paths = count(result.values["paths"], "path")
        sentences.append(
            f"The {paths} overlap: only {end_to_end:,} would fit end to end."
            if end_to_end < result.values["paths"]
            else f"The history gives {paths}, with no overlap."
        )
    return " ".join(sentences)


def _share(ratio: float) -> str:
    """A surplus ratio to a thousandth of a percent at most, below which it is rounding."""
    return f"{figure(round(100 * ratio, 3) + 0.0, 3)}%"


def _steadiest_ratio(result: Result) -> tuple["pd.Series[Any]", str]:
    """The strategy whose surplus ratio varies least, and a sentence on it."""
    table = result.tables["strategies"]
    if result.values["paths"] == 1:
        change = table["mean_surplus_ratio"] - table["starting_surplus_ratio"]
        best = table.iloc[int(np.argmin(change.abs()))]
        opening, spread = f"On the one path, the surplus of {best['strategy']} moves least", ""
    else:
        best = table.iloc[int(np.argmin(table["std_surplus_ratio"]))]
        opening = f"The steadiest final surplus is that of {best['strategy']}"
        spread = f" on average, with a standard deviation of {_share(best['std_surplus_ratio'])}"
    return best, (
        f"{opening}: it goes from {_share(best['starting_surplus_ratio'])} of the liabilities' "
        f"value to {_share(best['mean_surplus_ratio'])}{spread}."
    )


def _worst_outcome(paths: pd.DataFrame) -> str:
    worst = paths.iloc[int(np.argmin(paths["surplus_ratio"]))]
    where = f"the path from {worst['start']}" if "start" in worst else f"path {worst['path']}"
    caveat = ", along which the quoted tenors change" if worst.get("tenors_change") else ""
    return (
        f"The worst is {_share(worst['surplus_ratio'])}, for {worst['strategy']} on "
        f"{where}{caveat}."
    )


def _steadiest_surplus(result: Result) -> tuple["pd.Series[Any]", str]:
    """The strategy whose surplus in money varies least, and a sentence on it."""
    table, money = result.tables["strategies"], legend_of(result).money
    if table["std_surplus"].isna().all():  # one path has no spread
        best = table.iloc[int(np.argmin(table["mean_surplus"].abs()))]
        outcome = (
            f"On the one path, {best['strategy']} ends nearest to the liabilities: with a surplus "
            f"of {money(best['mean_surplus'])}"
        )
    else:
        best = table.iloc[int(np.argmin(table["std_surplus"]))]
        outcome = (
            f"The steadiest final surplus is that of {best['strategy']}: "
            f"{money(best['mean_surplus'])} ± {money(best['std_surplus'])}"
        )
    return best, f"{outcome}, for a cost of {money(best['cost'])}."


def _digest(result: Result) -> dict[str, pd.DataFrame]:
    """On curves, the strategies with their ratios first. For a history, the worst dates too."""
    if not _is_on_curves(result):
        return {}
    table, paths = result.tables["strategies"], result.tables["paths"]
    first = ["strategy", *_RATIOS]
    digest = {"strategies": table[[*first, *table.columns.drop(first)]]}
    if "start" in paths:
        by_strategy = paths.groupby("strategy", sort=False)
        worst = pd.concat(own.nsmallest(_WORST_DATES, "surplus_ratio") for _, own in by_strategy)
        shown = ["strategy", "start", "starting_surplus_ratio", "surplus_ratio", "tenors_change"]
        digest["worst_dates"] = worst[shown].reset_index(drop=True)
    return digest


def _charts(result: Result) -> list[Chart]:
    table = result.tables["strategies"]

    def surplus(axes: Axes) -> None:
        spreads = result.tables["paths"].groupby("strategy", sort=False)["surplus"]
        _draw_box_plots(axes, {name: values.to_numpy() for name, values in spreads})
        money_axis(axes.xaxis)

    def bars(column: str, axes: Axes) -> None:
        ranked_bars(
            axes, list(table["strategy"]), table[column] - (column == "cost") * table["cost"].min()
        )
        (money_axis if column == "cost" else percent_axis)(axes.xaxis)

    def only_surplus(axes: Axes) -> None:
        ranked_bars(axes, list(table["strategy"]), table["mean_surplus"])
        money_axis(axes.xaxis)

    turnover = Chart("Turnover", partial(bars, "turnover"), "trades over the first cost")
    if _is_on_curves(result):
        return [*_ratio_charts(table, result.tables["paths"]), turnover]
    return [
        Chart("Final surplus", only_surplus, "on the one path")
        if table["std_surplus"].isna().all()
        else Chart("Final surplus", surplus, "5%, quartiles and 95%"),
        Chart("Cost above the cheapest", partial(bars, "cost")),
        turnover,
    ]


def _ratio_charts(strategies: pd.DataFrame, paths: pd.DataFrame) -> list[Chart]:
    share = "share of the liabilities' value at the start"
    charts = [Chart("Starting and final surplus", partial(_draw_ratios, strategies, paths), share)]
    if "start" not in paths:
        return charts
    plotted = {"Surplus by the path's start": paths["surplus_ratio"]}
    if paths["starting_surplus_ratio"].abs().max() > _NO_SURPLUS:
        gain = paths["surplus_ratio"] - paths["starting_surplus_ratio"]
        plotted["Gain on the starting surplus"] = gain
    by_start = [
        Chart(title, partial(_draw_by_start, paths.assign(ratio=ratio)), y="surplus ratio")
        for title, ratio in plotted.items()
    ]
    return by_start + charts


def _draw_ratios(strategies: pd.DataFrame, paths: pd.DataFrame, axes: Axes) -> None:
    ratios = paths.groupby("strategy", sort=False)["surplus_ratio"]
    _draw_box_plots(axes, {name: values.to_numpy() for name, values in ratios})
    rows = np.arange(len(strategies))
    axes.plot([], [], color=BLUE, linewidth=6, label="final: 5%, quartiles and 95%")
    axes.plot(strategies["worst_surplus_ratio"], rows, "x", color=BLUE, label="worst")
    axes.plot(strategies["starting_surplus_ratio"], rows - 0.25, "v", color=ORANGE, label="start")
    percent_axis(axes.xaxis)


def _draw_by_start(paths: pd.DataFrame, axes: Axes) -> None:
    """Each strategy's `ratio` against the start, over a tick wherever the quoted tenors change."""
    paths = paths.assign(start=pd.to_datetime(paths["start"])).sort_values("start", kind="stable")
    for name, own in paths.groupby("strategy", sort=False):
        axes.plot(own["start"], own["ratio"], ".-", markersize=3, linewidth=1, label=literal(name))
    if len(changing := paths["start"][paths["tenors_change"]].unique()):
        floor = {"transform": axes.get_xaxis_transform(), "color": GREY}
        axes.plot(changing, np.full(len(changing), 0.02), "|", label="tenors change", **floor)
    _date_axis(axes.xaxis)
    percent_axis(axes.yaxis)


def _date_axis(axis: Any) -> None:
    from matplotlib.dates import ConciseDateFormatter

    formatter = ConciseDateFormatter(axis.get_major_locator())  # type: ignore[no-untyped-call]
    axis.set_major_formatter(formatter)


def _draw_box_plots(axes: Axes, samples: dict[object, np.ndarray]) -> None:
    for row, values in enumerate(samples.values()):
        low, first, median, third, high = np.percentile(values, [5, 25, 50, 75, 95])
        axes.hlines([row, row], [low, first], [high, third], colors=BLUE, linewidths=[1.2, 12])
        axes.plot(median, row, "o", color="white", markeredgecolor=BLUE)
    ranked_bars(axes, list(samples), np.nan)


@register("view", "backtest")
def _view() -> View:
    return View(
        _headline,
        _charts,
        ("strategies",),
        _digest,
        title="A back-test of hedges",
        **read_meanings(_FOLDER / "backtest.toml"),
    )
