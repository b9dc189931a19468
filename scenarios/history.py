"""A history is a scenario set with one path, whose times are calendar years."""

import numpy as np

from pensopt.core.checks import Array, Mask
from pensopt.core.errors import InputError, warn
from pensopt.scenarios.sets import ScenarioSet

_LONG_WEEKEND = 5 / 365


def _gaps(time: Array) -> Mask:
    step = np.diff(time)
    return np.asarray(step > max(1.5 * np.median(step), _LONG_WEEKEND))


def periods_per_year(time: Array) -> int:
    """About 252 for trading days."""
    if len(time) < 2:
        raise InputError("the history has one row. Give more.")
    return max(round(1 / np.diff(time)[~_gaps(time)].mean()), 1)


def observations(history: ScenarioSet, least: int) -> Array:
    """Its times, once it is known to be one long enough path. Gaps are warned of."""
    time = history.time
    if len(history) != 1 or len(time) < least:
        raise InputError(f"a history is one path of at least {least} observations. Give more.")
    if (gaps := _gaps(time)).any():
        longest = int(np.argmax(np.diff(time)))
        warn(
            f"The history has {gaps.sum()} gaps; the longest runs from "
            f"{time[longest]:.2f} to {time[longest + 1]:.2f}."
        )
    return time
