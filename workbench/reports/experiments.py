"""Comparisons and sweeps, in words and plots."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.errors import listed
from pensopt.core.result import ANSWERED
from pensopt.reports.page import Page
from pensopt.reports.view import (
    BLUE,
    GREY,
    RED,
    Axes,
    Chart,
    literal,
    money_axis,
    percent_axis,
    ranked_bars,
)
from pensopt.reports.wording import count, figure, title

# Values that trade off. Less of the first is better, and the sign says which way the second is.
_FRONTIERS = {("cost", "tracking_error"): -1, ("cvar", "expected_surplus"): 1}
_MOST_BARS, _MOST_TICKS, _MOST_CELLS = 30, 12, 48


def comparison_page(
    tables: Mapping[str, pd.DataFrame],
    disagreements: Sequence[str],
    provenance: Mapping[str, Any],
    warnings: Sequence[str],
) -> Page:
    table = tables["comparison"]
    solved, tried = table[table["status"].isin(ANSWERED)], table[table["status"] != "unsuitable"]
    if disagreements:
        headline = f"The solvers disagree on {listed(disagreements)}."
    elif not len(solved):
        headline = "No study was solved."
    elif len(tried) > tried["study"].nunique():
        seconds = (tried["build_seconds"] + tried["solve_seconds"]).groupby(tried["solver"])
        quickest = seconds.sum()[seconds.size() == seconds.size().max()].idxmin()
        headline = f"The solvers agree, and {quickest} is the quickest."
    else:
        scored = ", and are scored on common ground" if "scores" in tables else ""
        headline = f"{len(solved)} of {table['study'].nunique()} studies have an answer{scored}."
    charts = (
        [Chart("Time", partial(_times, tried.head(_MOST_BARS)), "seconds")] if len(tried) else []
    )
    if "shifts" in tables:
        charts.insert(
            0, Chart("Net value after the same shifts", partial(_shifts, tables["shifts"]), "shift")
        )
    for name in tables["scores"].select_dtypes("number").columns[:1] if "scores" in tables else ():
        draw = partial(_bars, tables["scores"]["study"], tables["scores"][name])
        charts.insert(0, Chart(title(name).capitalize(), draw))
    return Page(
        headline,
        f"comparison | {count(len(table), 'row')}",
        bool(len(solved)) and not disagreements,
        warnings=warnings,
        charts=charts,
        tables={name: one for name, one in tables.items() if name != "shifts"},
        provenance=provenance,
    )


def _times(rows: pd.DataFrame, axes: Axes) -> None:
    varying = [name for name in ("study", "solver") if rows[name].nunique() > 1] or ["study"]
    axes.barh(range(len(rows)), rows["build_seconds"], 0.7, color=GREY, label="build")
    axes.barh(
        range(len(rows)),
        rows["solve_seconds"],
        0.7,
        rows["build_seconds"],
        color=BLUE,
        label="solve",
    )
    ranked_bars(axes, [", ".join(parts) for parts in rows[varying].fillna("").to_numpy()], np.nan)


def _shifts(shifts: pd.DataFrame, axes: Axes) -> None:
    for study, rows in shifts[shifts["kind"] == "parallel"].groupby("study", sort=False):
        axes.plot(rows["shift"], rows["net_value"], ".-", label=literal(study))
    percent_axis(axes.xaxis)
    money_axis(axes.yaxis)


def _bars(names: "pd.Series[Any]", values: "pd.Series[Any]", axes: Axes) -> None:
    ranked_bars(axes, list(names), values)
    axes.bar_label(axes.containers[0], [figure(value, 4) for value in values], padding=3)
    axes.margins(x=0.25)
    money_axis(axes.xaxis)


def sweep_page(
    table: pd.DataFrame,
    keys: Sequence[str],
    points: int,
    sense: str | None,
    provenance: Mapping[str, Any],
    warnings: Sequence[str],
) -> Page:
    answered = table["status"].isin(ANSWERED)
    headline = f"{answered.sum():,} of {count(points, 'point')} solved."
    if table["objective"].notna().any():
        best = table.iloc[
            int(table["objective"].argmax() if sense == "max" else table["objective"].argmin())
        ]
        where = ", ".join(f"{key} = {figure(best[key])}" for key in keys if figure(best[key]))
        headline += f" The best objective is {figure(best['objective'])}" + (
            f", at {where}." if where else "."
        )
    varying = [key for key in keys if table[key].nunique(dropna=False) > 1] or ["point"]
    numbers = table.drop(columns=["point", *keys]).select_dtypes("number").dropna(axis=1, how="all")
    moving = numbers.loc[:, numbers.std() > 1e-6 * numbers.abs().max()]
    # A value that merely repeats a key or an earlier value adds nothing.
    seen = [table[key] for key in keys if table[key].dtype.kind in "fi"]
    shown = []
    for name in moving:
        if name == "objective" or not any(
            np.allclose(moving[name], other, equal_nan=True) for other in seen
        ):
            shown.append(name)
            seen.append(moving[name])
    charts = [_frontier(table, *pair) for pair in _FRONTIERS if set(pair) <= set(moving)]
    names = shown[: 4 - len(charts)] or numbers.columns[:1]
    charts += [_sweep_chart(table, varying, str(name)) for name in names]
    if len(table) < points:
        headline += f" {count(points - len(table), 'point')} still to run."
    statuses = ", ".join(
        f"{number:,} {status}" for status, number in table["status"].value_counts().items()
    )
    return Page(
        headline,
        f"sweep | {statuses or 'no finished point'}",
        bool(answered.any()),
        warnings=warnings,
        charts=charts,
        tables={"results": table},
        provenance=provenance,
    )


def _frontier(table: pd.DataFrame, across: str, up: str) -> Chart:
    """The points, with a line through those that no other beats on both values."""

    def draw(axes: Axes) -> None:
        points = table[[across, up]].dropna().sort_values([across, up])
        gain = points[up] * _FRONTIERS[across, up]
        efficient = points[gain >= gain.cummax()]
        axes.plot(points[across], points[up], ".", color=GREY)
        axes.plot(efficient[across], efficient[up], ".-", color=BLUE)
        money_axis(axes.xaxis)
        money_axis(axes.yaxis)

    return Chart(f"Frontier of {title(up)} against {title(across)}", draw, title(across), title(up))


def _sweep_chart(table: pd.DataFrame, keys: Sequence[str], name: str) -> Chart:
    heading = literal(title(name).capitalize(), 40)
    if len(keys) > 1 and len(table) * 2 > table[keys[0]].nunique() * table[keys[1]].nunique():
        heading += ", averaged over the other keys" if table.duplicated(keys[:2]).any() else ""
        return Chart(
            heading,
            partial(_heat_map, table, keys, name),
            literal(keys[1], 50),
            literal(keys[0], 50),
        )
    numeric = len(keys) == 1 and table[keys[0]].dtype.kind in "fi"
    if not numeric and len(table) <= _MOST_BARS:
        names = table[list(keys)].map(figure).agg(", ".join, axis=1)
        return Chart(heading, partial(_bars, names, table[name]))
    across = keys[0] if numeric else "point"
    return Chart(
        heading, partial(_line, table.sort_values(across), across, name), literal(across, 50)
    )


def _line(table: pd.DataFrame, key: str, name: str, axes: Axes) -> None:
    axes.plot(table[key], table[name], ".-" if len(table) < 60 else "-", color=BLUE)
    if len(failed := table[key][~table["status"].isin(ANSWERED)]):
        axes.plot(
            failed,
            [0.03] * len(failed),
            "x",
            color=RED,
            label="no solution",
            transform=axes.get_xaxis_transform(),
        )
    if table[key].abs().max() >= 1e4:
        money_axis(axes.xaxis)
    money_axis(axes.yaxis)


def _heat_map(table: pd.DataFrame, keys: Sequence[str], name: str, axes: Axes) -> None:
    grid = table.groupby(list(keys[:2]), sort=False, dropna=False)[name].mean().unstack(sort=False)
    image = axes.imshow(grid.to_numpy(float), cmap="Blues", aspect="auto", origin="lower")
    money_axis(axes.figure.colorbar(image, ax=axes).ax.yaxis)
    for axis, values in ((axes.yaxis, grid.index), (axes.xaxis, grid.columns)):
        ticks = range(0, len(values), len(values) // _MOST_TICKS + 1)
        axis.set_ticks(ticks, [literal(figure(values[at], 4)) for at in ticks])
    for (row, column), value in (
        np.ndenumerate(grid.to_numpy(float)) if grid.size <= _MOST_CELLS else ()
    ):
        color = "white" if value == value and image.norm(value) > 0.6 else "black"
        axes.text(
            column, row, figure(value, 4) or "none", ha="center", va="center", color=color, size=8
        )
    axes.grid(visible=False)
