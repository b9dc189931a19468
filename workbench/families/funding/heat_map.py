"""A policy's table as heat maps, which also show how much each knot is used."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, Mask, floats
from pensopt.reports.formatting import percent
from pensopt.reports.plotting import GREY, ORANGE, literal, percent_axis, ranked_bars
from pensopt.reports.view import Axes, Chart

HELD = 0.005  # a smaller share is shown as 0%
_MOST_LABELS = 12  # along one side. A larger table has no figures in its cells
_MOST_MAPS = 8


def policy_charts(weights: pd.DataFrame, use: "pd.Series[float]", least_use: float) -> list[Chart]:
    """The charts of some `weights` by knot and asset. A knot below `least_use` is hatched.

    A fixed mix is drawn as bars. A table with one axis is one map, with a row for each asset. A
    full table has a map for each asset that is held, or for the first of just two.
    """
    times, ratios = (weights.index.unique(level) for level in ("time", "ratio"))
    if len(weights) == 1:
        return [Chart("The policy: a fixed mix", partial(_draw_mix, weights.iloc[0]), "share")]
    years, percents = [f"{time:g}" for time in times], [percent(ratio) for ratio in ratios]
    if len(times) == 1 or len(ratios) == 1:
        knots, axis = (years, "year") if len(ratios) == 1 else (percents, "funding ratio")
        draw = partial(_draw_line_of_knots, weights, floats(use), least_use, knots)
        return [Chart(f"The policy by {axis}", draw, axis)]
    held = weights.loc[:, weights.max() >= HELD]
    largest = (use @ held).nlargest(_MOST_MAPS).index
    charts = []
    for asset in held.columns[:1] if held.shape[1] == 2 else held.columns.intersection(largest):
        # The highest funding ratio is on top, as on any vertical axis.
        shares, uses = (column.unstack("time").to_numpy()[::-1] for column in (held[asset], use))
        draw = partial(_draw_table, shares, uses, least_use, years, percents[::-1])
        charts.append(Chart(f"The policy: % in {literal(asset)}", draw, "year", "funding ratio"))
    return charts


def _draw_mix(mix: "pd.Series[float]", axes: Axes) -> None:
    ranked_bars(axes, list(mix.index), mix)
    axes.bar_label(axes.containers[0], [f"{share:.0%}" for share in mix], padding=3)
    axes.margins(x=0.15)
    percent_axis(axes.xaxis)


def _draw_line_of_knots(
    weights: pd.DataFrame, use: Array, least_use: float, knots: Sequence[str], axes: Axes
) -> None:
    shares, places = weights.to_numpy().T, np.arange(len(use))
    _draw_cells(axes, shares, np.broadcast_to(use < least_use, shares.shape), "%")
    bars = axes.bar(places, -0.6 * use / use.max(), 0.6, -0.55, color=ORANGE)
    if len(use) <= _MOST_LABELS:
        for bar, share in zip(bars, use, strict=True):
            top = (bar.get_center()[0], bar.get_y() + bar.get_height())
            axes.annotate(
                percent(share, 2) if share > 1e-3 else "0%", top, ha="center", va="bottom"
            )
    _label(axes.xaxis, knots)
    axes.set_yticks(range(-1, len(shares)), ["use", *(literal(name, 20) for name in weights)])
    axes.set_ylim(len(shares) - 0.5, -1.25 - 0.06 * len(shares))


def _draw_table(
    shares: Array,
    use: Array,
    least_use: float,
    years: Sequence[str],
    ratios: Sequence[str],
    axes: Axes,
) -> None:
    _draw_cells(axes, shares, use < least_use, "")
    row, column = np.indices(use.shape).reshape(2, -1)
    lengths, label = 0.9 * use.ravel() / use.max(), f"use (longest: {percent(use.max(), 2)})"
    axes.barh(row + 0.37, lengths, 0.14, column - 0.45, color=ORANGE, label=label)
    _label(axes.xaxis, years)
    _label(axes.yaxis, ratios)
    axes.set_ylim(len(ratios) - 0.5, -0.5)


def _draw_cells(axes: Axes, shares: Array, is_rare: Mask, unit: str) -> None:
    """Colour a cell for each of the `shares`, as rows x columns, and hatch those that are rare."""
    rows, columns = shares.shape
    faded = np.where(is_rare, 0.25, 1.0)
    edges = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    darkest = min(1.2 * shares[~is_rare].max(initial=0.1), 1)
    colours = {"cmap": "Blues", "vmin": 0, "vmax": darkest, "alpha": faded}
    mesh = axes.pcolormesh(*edges, shares, ec="white", lw=1, **colours)
    if is_rare.any():
        row, column = np.nonzero(is_rare)
        hatching = {"fill": False, "hatch": "////", "ec": "#d5d8dc", "lw": 0}
        axes.bar(column, 1, 1, row - 0.5, label="seldom reached", **hatching)
    if max(shares.shape) <= _MOST_LABELS:
        for (y, x), share in np.ndenumerate(shares):
            color = GREY if is_rare[y, x] else "white" if share > 0.55 * darkest else "black"
            text = f"{100 * abs(share):.0f}{unit}"
            axes.text(x, y, text, ha="center", va="center", color=color, fontsize=8.5)
    else:
        percent_axis(axes.figure.colorbar(mesh, ax=axes).ax.yaxis)
    axes.set_xlim(-0.5, columns - 0.5)
    axes.grid(visible=False)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _label(axis: Axes, knots: Sequence[str]) -> None:
    step = -(-len(knots) // _MOST_LABELS)
    axis.set_ticks(range(0, len(knots), step), knots[::step])
