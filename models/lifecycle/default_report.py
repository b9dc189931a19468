"""Who loses by a default path. Every mean here is weighted by `count`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pensopt.core.result import Scalar
from pensopt.models.base import Report
from pensopt.models.lifecycle.member import Goal
from pensopt.models.lifecycle.members_report import meets_goal

_MEANS = {  # a value's name, and the column of which it is the mean
    "mean_own_objective": "own_objective",
    "mean_loss": "loss",
    "success_probability": "success_probability",
    "fresh_probability": "fresh_probability",
    "fresh_objective": "fresh_objective",
    "mean_replacement_rate": "mean_replacement_rate",
    "state_replacement_rate": "state_replacement_rate",
}


def loss_report(members: pd.DataFrame, goals: Sequence[Goal]) -> Report:
    """The fund's figures and the table `loss_by_age`. A figure that a member lacks is left out."""
    figures = {
        "headcount": float(members["count"].sum()),
        **{name: _mean(members, column) for name, column in _MEANS.items() if column in members},
        "largest_loss": float(members["loss"].max(skipna=False)),
        "share_meeting_goal": float(np.average(meets_goal(members, goals), None, members["count"])),
    }
    values: dict[str, Scalar] = {name: x for name, x in figures.items() if not np.isnan(x)}
    by_age = pd.DataFrame(
        {"age": age, "count": rows["count"].sum()}
        | {column: _mean(rows, column) for column in ("objective", "own_objective", "loss")}
        | {"largest_loss": rows["loss"].max(skipna=False)}
        for age, rows in members.groupby("age")
    )
    return Report(values, {"loss_by_age": by_age})


def _mean(rows: pd.DataFrame, column: str) -> float:
    return float(np.average(rows[column], weights=rows["count"]))
