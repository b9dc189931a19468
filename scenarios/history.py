"""A history is a scenario set with one path, whose times are calendar years."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pensopt.core.checks import Array, Mask
from pensopt.core.errors import InputError, warn
from pensopt.finance.time_axis import INSTANT
from pensopt.scenarios.sets import ScenarioSet, SeriesKind

_LONG_WEEKEND = 5.5 / 365
_NEIGHBOURS = 5  # steps on each side, which show the frequency at that point
_ALIKE = 0.15  # a calendar's months differ by less
_MOSTLY = 0.8
_RICH, _RARELY = 0.15, 0.1  # a yearly return that is not earned with so small a share of losses
_YEARLY = 0.75  # years; at steps this long, a rate and a return are much the same


@dataclass(frozen=True, eq=False)
class Returns:
    """A history's returns as series x periods, and each period's length in years."""

    values: Array
    step: Array

    @property
    def has_even_steps(self) -> bool:
        """Whether all the periods are about equally long."""
        return bool(np.all(_is_alike(self.step, np.median(self.step))))


def _step_lengths(time: Array) -> Array:
    """The years between rows. Trading days share their calendar time equally.

    A market moves about as much over a weekend as overnight. Counting the one as three days and
    the other as one would overstate a year's variance by a fifth.
    """
    step = np.diff(time)
    short = step <= _LONG_WEEKEND
    if short.any():
        step[short] = step[short].mean()
    return step


def level_steps(history: ScenarioSet, least: int) -> Array:
    """The steps of a history of levels, with at least `least` rows. Gaps are warned of."""
    _require_path(history, least)
    step = _step_lengths(history.time)
    if (gaps := _is_gap(step)).any():
        warn(f"{_describe_gaps(history.time, gaps)}.")
    return step


def period_returns(history: ScenarioSet, least: int) -> Returns:
    """At least `least` returns, each over the step that ends at its time.

    The first, whose start is not given, is as long as the second. A blank or 0 at time 0 is where
    a generated path starts, and no return. After missing rows, a return is of the usual length.
    """
    time, first = history.time, history.values[0, 0]
    starts_at_0 = time[0] <= INSTANT and bool(np.any(np.nan_to_num(first) == 0))
    _require_path(history, least + starts_at_0)
    step = _step_lengths(time)
    before, after = _neighbour_medians(step)
    gaps = _is_gap(step)
    if np.mean(_is_alike(step, before) | _is_alike(step, after)) < _MOSTLY:
        warn(
            "The history's steps are uneven, and each return is taken over the time since the "
            "row before. If rows are missing instead, choose an unbroken period with `where`."
        )
    elif gaps.any():
        warn(
            f"{_describe_gaps(time, gaps)}. These uneven steps are taken for missing rows, so the "
            "return after one counts for a usual period."
        )
        step = np.where(gaps, after, step)
    if starts_at_0:
        history = replace(history, values=history.values[:, 1:], time=time[1:], curves=None)
    else:
        step = np.append(step[0], step)
    values = np.array([history[name][0] for name in history.series])
    for name, series in zip(history.series, values, strict=True):
        _warn_of_rates(name, series, step, history.kind_of(name))
    return Returns(values, step)


def resembles_rates(values: Array, yearly_return: float) -> bool:
    """Whether returns earn much with hardly a loss, as yearly rates do if mistaken for them."""
    return bool(yearly_return > _RICH and np.mean(values < 0) <= _RARELY)


def _warn_of_rates(name: str, values: Array, step: Array, kind: SeriesKind | None) -> None:
    if step.mean() >= _YEARLY or values.min() <= -1:
        return
    remedy = "turn them into returns over each step, or calibrate vasicek or cir to them."
    with np.errstate(over="ignore"):
        growth = np.expm1(np.log1p(values).sum() / step.sum())
    if kind == "rates":
        warn(
            f"{name} holds yearly rates, of about {values.mean():.2%}, but is compounded as "
            f"returns, to {100 * growth:.3g}% a year. Either {remedy}"
        )
    elif resembles_rates(values, growth):
        warn(
            f"Compounded as returns, {name} earns an implausible {100 * growth:.3g}% a year with "
            f"hardly a loss. If it holds yearly rates, of about {values.mean():.2%}, {remedy}"
        )


def _require_path(history: ScenarioSet, least: int) -> None:
    if len(history) != 1 or len(history.time) < least:
        raise InputError(f"a history is one path of at least {least} observations. Give more.")


def _is_alike(step: Array, other: Array | np.float64) -> Mask:
    return np.asarray(abs(step - other) <= _ALIKE * other)


def _neighbour_medians(step: Array) -> tuple[Array, Array]:
    """For each step, the median of those just before it, and of those just after."""
    padded = np.pad(step, _NEIGHBOURS, mode="reflect")
    medians = np.median(sliding_window_view(padded, _NEIGHBOURS), axis=1)
    return medians[: len(step)], medians[_NEIGHBOURS + 1 :]


def _is_gap(step: Array) -> Mask:
    """Whether each step is long for both sides. A change of frequency is so for only one."""
    return np.asarray(step > np.maximum(1.5 * np.maximum(*_neighbour_medians(step)), _LONG_WEEKEND))


def _describe_gaps(time: Array, gaps: Mask) -> str:
    longest = int(np.argmax(np.diff(time) * gaps))
    return (
        f"The history has {gaps.sum()} gaps; the longest runs from "
        f"{time[longest]:.2f} to {time[longest + 1]:.2f}"
    )
