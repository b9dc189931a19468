"""A fund's default path, and who loses by it, in words and plots."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pensopt.core.result import Result
from pensopt.families.lifecycle.wording import (
    ObjectiveWording,
    constraints_sentence,
    objective_wording,
)
from pensopt.reports.formatting import count, figure
from pensopt.reports.given import is_given
from pensopt.reports.plotting import BLUE, GREY, RED, percent_axis, ranked_bars
from pensopt.reports.quantities import read_meanings
from pensopt.reports.view import Axes, Chart, View

_FOLDER = Path(__file__).parent
_WORST_SERVED = 10
_LARGEST_DOT = 160  # square points


def default_path_view(result: Result) -> View | None:
    """The view of a `result` of `lifecycle-members` that has a default path, or else None."""
    if "mask" not in result.tables:
        return None
    return View(
        _headline,
        _charts,
        ("mask", "cost_indicator", "runs"),
        _digest,
        key_figures=("objective", "mean_loss", "largest_loss", "share_meeting_goal"),
        title="A fund's default path",
        **read_meanings(_FOLDER / "lifecycle.toml", _FOLDER / "default_path.toml"),
    )


def _wording(result: Result) -> ObjectiveWording:
    wording = objective_wording(result)
    assert wording is not None, "a default path never has the goal as its objective"
    return wording


def _headline(result: Result) -> str:
    mask, objective = result.tables["mask"].query("years > 0"), _wording(result)
    steps = ", ".join(
        f"{count(years, 'year')} in {name}"
        for name, years in zip(mask["profile"], mask["years"], strict=True)
    )
    score = "not finite" if result.objective is None else objective.format(result.objective)
    fresh = (
        "fresh_probability" if result.values["objective_kind"] == "success" else "fresh_objective"
    )
    if fresh in result.values:
        score += f" ({objective.format(result.values[fresh])} on fresh scenarios)"
    words = (
        f"The {'given default' if is_given(result) else 'best default found'} is {steps}, up to "
        f"retirement. On it, the members' average {objective.sentence} is {score}."
    )
    return (
        words + _loss_sentence(result) + ("" if is_given(result) else constraints_sentence(result))
    )


def _loss_sentence(result: Result) -> str:
    if "mean_loss" not in result.values:
        return ""
    if not result.values["largest_loss"]:
        return " No member would do better on a path of their own."
    worst, objective = _worst_served(result).iloc[0], _wording(result)
    mean, most = (
        _points(loss) if objective.percent else figure(loss)
        for loss in (result.values["mean_loss"], worst["loss"])
    )
    return (
        f" Paths of their own would add {mean} to that. The worst served is {worst['member']}, "
        f"aged {worst['age']}, who loses {most}."
    )


def _points(share: float) -> str:
    points = figure(100 * share, 3)
    return f"{points} point" if points == "1" else f"{points} points"


def _worst_served(result: Result) -> pd.DataFrame:
    """The members who lose most. Of those who lose as much, the more numerous come first."""
    losers = result.tables["members"].query("loss > 0")
    return losers.sort_values(["loss", "count"], ascending=False, kind="stable").head(_WORST_SERVED)


def _has_losses(result: Result) -> bool:
    """Whether any member has a loss, even of 0. A solve that was cut short may leave none."""
    return "members" in result.tables and bool(result.tables["members"]["loss"].notna().any())


def _digest(result: Result) -> dict[str, pd.DataFrame]:
    if not _has_losses(result) or (worst := _worst_served(result)).empty:
        return {}
    columns = ["member", "age", "count", "objective", "own_objective", "loss", "mask", "own_mask"]
    return {"worst_served": worst[columns].reset_index(drop=True)}


def _charts(result: Result) -> list[Chart]:
    charts = [Chart("The default path", partial(_draw_path, result), "years to retirement")]
    if not _has_losses(result):
        return charts
    objective = _wording(result)
    loss = "loss, in points" if objective.percent else "loss"
    charts += [
        Chart("Loss by age", partial(_draw_losses, result), "age", loss),
        Chart(
            "The default against own paths", partial(_draw_scores, result), "age", objective.axis
        ),
    ]
    if not _worst_served(result).empty:
        charts.append(Chart("The worst served", partial(_draw_worst_served, result), loss))
    return charts


def _draw_path(result: Result, axes: Axes) -> None:
    mask = result.tables["mask"]
    years = mask["years"].to_numpy()
    axes.barh(range(len(mask)), years, left=years.sum() - np.cumsum(years), color=BLUE, height=0.7)
    ranked_bars(axes, list(mask["profile"]), np.nan)
    axes.set_xlim(years.sum(), 0)
    axes.locator_params(axis="x", integer=True)


def _loss_scale(result: Result) -> int:
    return 100 if _wording(result).percent else 1


def _draw_losses(result: Result, axes: Axes) -> None:
    members, ages, scale = (
        result.tables["members"],
        result.tables["loss_by_age"],
        _loss_scale(result),
    )
    largest = _LARGEST_DOT / max(len(members) / 100, 1) ** 0.5  # smaller in a crowd
    sizes = np.maximum(largest * members["count"] / members["count"].max(), 4)
    dots = {"s": sizes, "color": GREY, "alpha": 0.5, "lw": 0, "rasterized": len(members) > 500}
    axes.scatter(members["age"], scale * members["loss"], label="members, sized by count", **dots)
    axes.plot(ages["age"], scale * ages["loss"], ".-", color=RED, label="mean")
    axes.locator_params(axis="x", integer=True)


def _draw_scores(result: Result, axes: Axes) -> None:
    ages = result.tables["loss_by_age"]
    axes.plot(ages["age"], ages["own_objective"], ".--", color=GREY, label="own best paths")
    axes.plot(ages["age"], ages["objective"], ".-", color=BLUE, label="the default")
    axes.locator_params(axis="x", integer=True)
    if _wording(result).percent:
        percent_axis(axes.yaxis)


def _draw_worst_served(result: Result, axes: Axes) -> None:
    worst = _worst_served(result)
    axes.barh(range(len(worst)), _loss_scale(result) * worst["loss"], color=RED, height=0.7)
    names = [
        f"{name} (×{figure(n)})" for name, n in zip(worst["member"], worst["count"], strict=True)
    ]
    ranked_bars(axes, names, np.nan)
