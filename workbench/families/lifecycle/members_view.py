"""The glide paths of a fund's members, in words and plots."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.families.lifecycle.default_view import default_path_view
from pensopt.families.lifecycle.wording import (
    ObjectiveWording,
    constraints_sentence,
    objective_wording,
)
from pensopt.reports.formatting import count
from pensopt.reports.plotting import (
    BLUE,
    literal,
    percent_axis,
    ranked_bars,
)
from pensopt.reports.quantities import read_meanings
from pensopt.reports.view import Axes, Chart, View

_FOLDER = Path(__file__).parent
_MOST_MEMBERS = 24


def _members_headline(result: Result) -> str:
    values = result.values
    members = count(values["members"], "member")
    meeting = f"{values['members_meeting_goal']:,} of {members}"
    missing = values.get("members_missing_goal_on_fresh")
    fresh = f" On fresh scenarios, it is missed for {missing:,} of them." if missing else ""
    if (objective := objective_wording(result)) is None:
        return f"{meeting} can meet their goal.{fresh}{constraints_sentence(result)}"
    return (
        f"Each member's path has the best {objective.sentence} that was found: "
        f"{objective.format(result.objective)} on average. "
        f"On those paths, {meeting} meet their goal.{fresh}{constraints_sentence(result)}"
    )


def _members_digest(result: Result) -> dict[str, pd.DataFrame]:
    columns = ["member", "mask", "success_probability", "fresh_probability", "tail_irr"]
    if result.values.get("objective_kind", "success") != "success":
        columns = ["member", "mask", "objective", "fresh_objective", "success_probability"]
    columns.append("state_replacement_rate")
    table, profiles = result.tables["members"].filter(columns), result.tables["profiles"]["profile"]

    def path_in_words(mask: str) -> str:
        steps = zip(mask.split(), profiles, strict=True)
        return ", ".join(f"{years} {profile}" for years, profile in steps if int(years))

    return {"best_paths": table.assign(mask=table["mask"].map(path_in_words))}


def _members_charts(result: Result) -> list[Chart]:
    table = result.tables["members"]

    def chances(axes: Axes) -> None:
        axes.hist(table["success_probability"], bins=20, range=(0, 1), color=BLUE, rwidth=0.9)
        axes.locator_params(axis="y", integer=True)
        percent_axis(axes.xaxis)

    def paths(axes: Axes) -> None:
        members = table.head(_MOST_MEMBERS)
        years = np.array([mask.split() for mask in members["mask"]], dtype=int)
        starts = members["age"].to_numpy()[:, None] + np.cumsum(years, axis=1) - years
        for column, profile in enumerate(result.tables["profiles"]["profile"]):
            axes.barh(
                range(len(members)),
                years[:, column],
                left=starts[:, column],
                label=literal(profile),
            )
        ranked_bars(axes, list(members["member"]), np.nan)
        axes.tick_params(axis="y", labelsize=6.5)

    first = f" of the first {_MOST_MEMBERS}" if len(table) > _MOST_MEMBERS else ""
    charts = [
        Chart("Members by chance of success", chances, "chance of success", "members"),
        Chart(f"Glide paths{first}", paths, "age"),
    ]
    objective = objective_wording(result)
    if objective and result.values["objective_kind"] != "success":
        draw = partial(_draw_member_objectives, result, objective)
        charts.insert(0, Chart("Members by objective", draw, objective.axis))
    return charts


def _draw_member_objectives(result: Result, objective: ObjectiveWording, axes: Axes) -> None:
    scores = result.tables["members"]["objective"].to_numpy(float)
    spread = max(np.ptp(scores), 0.01 * abs(scores[0])) or 1.0  # equal scores need bins too
    axes.hist(
        scores, bins=20, range=(scores.min(), scores.min() + 1.001 * spread), color=BLUE, rwidth=0.9
    )
    axes.locator_params(axis="y", integer=True)
    if objective.percent:
        percent_axis(axes.xaxis)


@register("view", "lifecycle-members")
def _members_view() -> View:
    return View(
        _members_headline,
        _members_charts,
        ("cost_indicator",),
        _members_digest,
        key_figures=("members", "members_meeting_goal", "mean_success_probability"),
        title="Glide paths for a fund's members",
        variant=default_path_view,
        **read_meanings(_FOLDER / "lifecycle.toml"),
    )
