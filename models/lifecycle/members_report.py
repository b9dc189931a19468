"""What a table of members comes to, whether each has their own path or they all share one."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pensopt.core.checks import Mask
from pensopt.core.result import Scalar
from pensopt.models.lifecycle.member import Goal
from pensopt.models.lifecycle.report import is_missed_on_fresh


def meets_goal(table: pd.DataFrame, goals: Sequence[Goal]) -> Mask:
    """Whether each row's chance of success is as high as its goal asks."""
    required = np.array([goal.probability - 1e-12 for goal in goals])
    return np.asarray(table["success_probability"].to_numpy() >= required)


def fresh_misses(table: pd.DataFrame, goals: Sequence[Goal]) -> list[str]:
    """The members who meet their goal only on the scenarios that chose their path."""
    if "fresh_high" not in table:
        return []
    rows = zip(
        table["member"], goals, table["success_probability"], table["fresh_high"], strict=True
    )
    return [name for name, goal, success, high in rows if is_missed_on_fresh(goal, success, high)]


def member_counts(table: pd.DataFrame, goals: Sequence[Goal]) -> dict[str, Scalar]:
    """The values in which each row of the `table` counts once."""
    values: dict[str, Scalar] = {
        "members": len(table),
        "members_meeting_goal": int(meets_goal(table, goals).sum()),
        "mean_success_probability": float(table["success_probability"].mean()),
    }
    if "fresh_high" in table:
        values["members_missing_goal_on_fresh"] = len(fresh_misses(table, goals))
    if "state_replacement_rate" in table:
        values["state_replacement_rate"] = float(table["state_replacement_rate"].mean())
    return values
