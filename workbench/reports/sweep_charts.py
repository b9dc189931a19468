"""The charts of a sweep's values against its keys."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.pareto import pareto_front
from pensopt.core.result import ANSWERED
from pensopt.reports.labels import Legend
from pensopt.reports.plotting import BLUE, GREY, RED, labelled_bars, literal, short_axis, unit_axis
from pensopt.reports.view import Axes, Chart, Frontier

MOST_BARS, _MOST_TICKS, _MOST_CELLS = 30, 12, 48
_MOST_LINES = 6  # as many as there are colours
RESULTS = "results"


def pareto_points(table: pd.DataFrame, frontier: Frontier) -> pd.DataFrame:
    """The points that no other dominates, from the lowest `frontier.x`."""
    points = table[[frontier.x, frontier.y]].dropna()
    x, y = points.to_numpy(float).T
    return points.iloc[pareto_front(-x, y if frontier.better == "high" else -y)[::-1]]


def line_key(table: pd.DataFrame, keys: Sequence[str], frontier: Frontier) -> str | None:
    """Of two `keys`, the one whose settings each get a line of the `frontier`, if there are few.

    It is the one that moves `frontier.x` less, so that the other runs along each line.
    """
    if len(keys) != 2 or not frontier.by_setting:
        return None
    points = table.dropna(subset=[frontier.x, frontier.y])
    by = min(keys, key=lambda key: _spread_across(points, key, frontier.x))
    sizes = [len(rows) for rows in frontier_lines(table, frontier, by)]
    return by if 1 < len(sizes) <= _MOST_LINES and max(sizes) > 1 else None


def _spread_across(table: pd.DataFrame, key: str, name: str) -> float:
    return float(table.groupby(key, dropna=False, sort=False)[name].mean().std(ddof=0))


def frontier_lines(table: pd.DataFrame, frontier: Frontier, by: str) -> list[pd.DataFrame]:
    """For each setting of the key `by`, its points that have both values of the `frontier`."""
    points = table.dropna(subset=[frontier.x, frontier.y])
    return [rows for _, rows in points.groupby(by, dropna=False, sort=False)]


def frontier_chart(
    table: pd.DataFrame, frontier: Frontier, legend: Legend, by: str | None = None
) -> Chart:
    """The points of a `table` on the two values of a `frontier`, with their Pareto front.

    With the key `by`, each of its settings has a front of its own.
    """

    def draw(axes: Axes) -> None:
        axes.plot(table[frontier.x], table[frontier.y], ".", color=GREY)
        for rows in frontier_lines(table, frontier, by) if by else [table]:
            front = pareto_points(rows, frontier)
            label = (
                literal(setting_label(dict(rows.iloc[0]), [by], legend) or "none") if by else None
            )
            axes.plot(front[frontier.x], front[frontier.y], ".-", label=label)
        if by:
            axes.legend(title=literal(legend.label(by)))
        axes.locator_params(axis="x", nbins=6)
        unit_axis(axes.xaxis, legend.of(frontier.x))
        unit_axis(axes.yaxis, legend.of(frontier.y))

    x, y = legend.phrase(frontier.x), legend.phrase(frontier.y)
    return Chart(f"Frontier of {y} against {x}", draw, x, y)


def value_chart(table: pd.DataFrame, keys: Sequence[str], name: str, legend: Legend) -> Chart:
    """The value of this `name` against the `keys`: as a line, as bars or as a heat map."""
    heading, suffix = literal(legend.label(name), 40), legend.of(name).suffix
    heading += f" ({literal(suffix)})" if suffix else ""
    if len(keys) > 2:  # those that move this value most come first
        keys = sorted(keys, key=lambda key: -table.groupby(key, dropna=False)[name].mean().std())
    if len(keys) > 1 and len(table) * 2 > table[keys[0]].nunique() * table[keys[1]].nunique():
        heading += " (mean over other keys)" if table.duplicated(keys[:2]).any() else ""
        draw = partial(_draw_heat_map, table, keys, name, legend)
        return Chart(heading, draw, literal(keys[1], 50), literal(keys[0], 50))
    numeric = len(keys) == 1 and table[keys[0]].dtype.kind in "fi"
    if not numeric and len(table) <= MOST_BARS:
        names = [setting_label(row, keys, legend) for row in table.to_dict("records")]
        draw = partial(labelled_bars, names, table[name], legend, RESULTS)
        return Chart(heading, draw, y=literal(", ".join(key.split(".")[-1] for key in keys), 45))
    key_name = keys[0] if numeric else "point"
    draw = partial(_draw_line, table.sort_values(key_name), key_name, name, legend)
    return Chart(heading, draw, literal(key_name, 50))


def _draw_line(table: pd.DataFrame, key: str, name: str, legend: Legend, axes: Axes) -> None:
    axes.plot(table[key], table[name], ".-" if len(table) < 60 else "-", color=BLUE)
    if len(failures := table[key][~table["status"].isin(ANSWERED)]):
        along_the_foot = axes.get_xaxis_transform()
        heights = [0.03] * len(failures)
        axes.plot(failures, heights, "x", color=RED, label="no solution", transform=along_the_foot)
    key_axis(axes, table[key])
    unit_axis(axes.yaxis, legend.of(name))


def key_axis(axes: Axes, values: "pd.Series[float]") -> None:
    """Scale the horizontal axis for the `values` of a numeric key."""
    if values.min() > 0 and values.median() < values.max() / 20:  # they would crowd
        log_axis(axes.xaxis, values.max() / values.min())
    else:
        axes.locator_params(axis="x", nbins=7, integer=values.dtype.kind == "i")


def log_axis(axis: Any, span: float) -> None:
    """Make logarithmic an `axis` whose greatest value is `span` times its least."""
    from matplotlib.ticker import LogLocator, NullFormatter

    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    if span < 500:  # the powers of ten alone would be too few to read it by
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_minor_formatter(NullFormatter())
    short_axis(axis)


def setting_label(row: Mapping[Any, Any], keys: Sequence[str], legend: Legend) -> str:
    """The values of these `keys` in a `row`, for a tick."""
    return ", ".join(filter(None, (legend.format(key, row[key]) for key in keys)))


def _draw_heat_map(
    table: pd.DataFrame, keys: Sequence[str], name: str, legend: Legend, axes: Axes
) -> None:
    grid = table.groupby(list(keys[:2]), sort=False, dropna=False)[name].mean().unstack(sort=False)
    cells = grid.to_numpy(float)
    image = axes.imshow(cells, cmap="Blues", aspect="auto", origin="lower")
    unit_axis(axes.figure.colorbar(image, ax=axes).ax.yaxis, legend.of(name))
    sides = (axes.yaxis, keys[0], grid.index), (axes.xaxis, keys[1], grid.columns)
    for axis, key, values in sides:
        ticks = range(0, len(values), len(values) // _MOST_TICKS + 1)
        axis.set_ticks(ticks, [literal(legend.format(key, values[tick])) for tick in ticks])
    digits = _digits_for(cells[np.isfinite(cells)])
    for (row, column), value in np.ndenumerate(cells) if cells.size <= _MOST_CELLS else ():
        text = legend.format(name, value, digits).removesuffix(legend.of(name).suffix).strip()
        color = "white" if value == value and image.norm(value) > 0.6 else "black"
        axes.text(column, row, literal(text or "none"), ha="center", va="center", c=color, size=8)
    axes.grid(visible=False)


def _digits_for(numbers: Array) -> int:
    """Enough to show their range to about a tenth of itself."""
    if not len(numbers) or not np.ptp(numbers):
        return 3
    return int(np.clip(np.log10(abs(numbers).max() / np.ptp(numbers)) + 2.5, 3, 7))
