"""A back-test's paths, a batch at a time: the curves on its dates, and what cash earns.

On a set with whole curves, cash is rolled from date to date at the rate of each date's curve. On
paths of a short rate alone, the study's model gives the curves, and cash earns the short rate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array, Numbers, within_limit
from pensopt.core.errors import InputError, warn
from pensopt.finance.bonds import Bonds
from pensopt.finance.curves import Curve
from pensopt.finance.time_axis import INSTANT
from pensopt.scenarios.path_curves import CurvesAt, PathCurves, PathOrigins
from pensopt.scenarios.rates.short_rate import ShortRate, ShortRateCurves, with_curves
from pensopt.scenarios.sets import (
    SAME_TIME,
    FixedPaths,
    Scenarios,
    ScenarioSet,
    curves_on_dates,
    draw_scenarios,
)
from pensopt.scenarios.simulation import MAX_VALUES, can_stream, time_grid

BATCH = 100  # paths to a program; the simplex method is slower per path on larger ones
_MONTH = 32 / 365


@dataclass(frozen=True, eq=False)
class Market(Curve):
    """Some paths' curves at one date, as a `Curve` whose discounts are paths x 1 x times.

    A term that is stated on it gives its coefficients as paths x rows x variables.

    Args:
        curves: the curves at that date.
        is_short_rate: whether rate risk is to the short rate, and not to a parallel shift.
    """

    curves: CurvesAt
    is_short_rate: bool

    def __len__(self) -> int:
        return len(self.curves.curves)

    def select(self, paths: slice) -> "Market":
        """The market of some of the `paths`."""
        curves = CurvesAt(self.curves.curves.select(paths), self.curves.step)
        return Market(curves, self.is_short_rate)

    def discount(self, time: Numbers) -> Array:
        return self.curves.discount(np.ravel(time))[:, None]

    def prices(self, bonds: Bonds) -> Array:
        """The dirty prices of `bonds` per 100 of face, as paths x bonds."""
        return np.asarray(self.curves.discount(bonds.time) @ bonds.flows.T)

    def rate_risk(self, time: Numbers) -> Array:
        return self.curves.rate_risk(time) if self.is_short_rate else super().rate_risk(time)


@dataclass(frozen=True, eq=False)
class PathCurve(Curve):
    """The curve of one `path` of a `market`, counted from 0."""

    market: Market
    path: int

    def discount(self, time: Numbers) -> Array:
        return np.array(self.market.discount(time)[self.path]).reshape(np.shape(time))[()]

    def rate_risk(self, time: Numbers) -> Array:
        return self.market.rate_risk(time)

    @property
    def data_end(self) -> float:
        return self.market.curves.curves.data_end


class PathBatch(NamedTuple):
    """Some paths of a back-test, which are followed together."""

    offset: int  # how many paths come before them
    curves: PathCurves  # with a step for each of the back-test's dates
    deflator: Callable[[Array], Array]  # paths x times: the cash at the start that grows to 1
    is_short_rate: bool

    def market(self, date: int) -> Market:
        """The curves at one of the dates, counted from 0."""
        return Market(CurvesAt(self.curves, date), self.is_short_rate)


class Draw(NamedTuple):
    """All the paths of a back-test. A generator's later parts are drawn only when asked for."""

    path_count: int
    first: ScenarioSet
    later: Iterator[ScenarioSet]
    curves: PathCurves | None = None  # of them all, unless they are drawn in parts

    def origins(self, count: int) -> PathOrigins | None:
        """Where the first `count` paths lie in their history, if they have one."""
        return None if self.curves is None else self.curves.select(slice(count)).origins()

    def shortest_curve(self, first: Curve) -> Curve:
        """The opening curve of a path whose data ends soonest, by choice the `first` path's.

        A history's longest tenor may come and go. The last path to lack it does so from its start,
        unless the history ends first.
        """
        if self.curves is None or self.curves.data_end >= first.data_end:
            return first
        paths = (self.curves.select(slice(n, n + 1)) for n in reversed(range(self.path_count)))
        shortest = min(paths, key=lambda path: path.data_end)
        return PathCurve(Market(CurvesAt(shortest, 0), False), 0)


def draw_paths(
    source: Scenarios, curve: Curve | None, paths: int, end: float, steps_per_year: int, seed: int
) -> Draw:
    """The paths of a `source` to the year `end`, in parts of `BATCH` paths."""
    if can_stream(source):
        parts = iter(source.chunks(paths, end, steps_per_year, seed, size=BATCH))
        return Draw(paths, next(parts), parts)
    if not isinstance(source, ScenarioSet | FixedPaths):
        values = paths * len(time_grid(end, steps_per_year))
        within_limit("scenario values", values, MAX_VALUES, "Take fewer paths.")
    scenarios = draw_scenarios(source, paths, end, steps_per_year, seed, curve)
    if scenarios.curves is None and isinstance(curve, ShortRate):
        scenarios = with_curves(scenarios, curve)  # now, so that a gap is named by its own path
    starts = range(0, len(scenarios), BATCH)
    parts = (scenarios.select(slice(start, start + BATCH)) for start in starts)
    return Draw(len(scenarios), next(parts), parts, scenarios.curves)


def has_whole_curves(scenarios: ScenarioSet, curve: Curve | None) -> bool:
    """Whether the paths have curves, and not merely a short rate for the study's own `curve`."""
    if isinstance(scenarios.curves, ShortRateCurves):
        return not isinstance(curve, ShortRate)
    return scenarios.curves is not None


def curve_batch(scenarios: ScenarioSet, offset: int, dates: Array) -> PathBatch:
    """The batch of some `scenarios` with whole curves, which must have each of the `dates`."""
    _require_dates(scenarios.time, dates)
    curves = curves_on_dates(scenarios, dates)
    steps = PathCurves.step_discounts(curves)  # not a subclass's, whose cash earns the short rate
    at_dates = np.cumprod(np.column_stack([np.ones(len(curves)), steps]), axis=1)
    return PathBatch(offset, curves, partial(_rolling_deflator, curves, at_dates), False)


def _require_dates(time: Array, dates: Array) -> None:
    if dates[-1] > time[-1] + SAME_TIME:
        raise InputError(
            f"the scenarios end in year {time[-1]:g}, and the back-test runs to year "
            f"{dates[-1]:g}. Set years to at most {time[-1]:g}, or give longer scenarios."
        )
    is_missing = time[np.searchsorted(time, dates - SAME_TIME)] > dates + SAME_TIME
    if is_missing[0]:
        raise InputError(
            f"the scenarios start in year {time[0]:g}, and a back-test buys its first portfolio on "
            "the curve of year 0. Give that too."
        )
    if is_missing[:-1].any():
        raise InputError(
            f"the scenarios have no curve in year {dates[is_missing][0]:.4g}, which is a date of "
            "the back-test. Set rebalances_per_year to suit their steps, the first of which is "
            f"{time[1] - time[0]:.4g} years."
        )
    if is_missing[-1]:
        raise InputError(
            f"the scenarios have no curve in year {dates[-1]:g}, where the back-test ends. Set "
            f"years to one of their times, such as {time[time < dates[-1]][-1] or time[1]:.6g}."
        )


def _rolling_deflator(curves: PathCurves, at_dates: Array, time: Array) -> Array:
    """The deflator of the last date u before each `time` t, times v(u, t)."""
    last_date = np.searchsorted(curves.time[1:-1], time - INSTANT)
    deflators = np.empty((len(curves), len(time)))
    for date in np.unique(last_date):
        is_due = last_date == date
        discount = curves.discount(date, time[is_due] - curves.time[date])
        deflators[:, is_due] = at_dates[:, date, None] * discount
    return deflators


def short_rate_batch(
    scenarios: ScenarioSet, offset: int, dates: Array, model: ShortRate
) -> PathBatch:
    """The batch of some `scenarios` of the short rate, on which a `model` gives the curves."""
    if scenarios.time[-1] < dates[-1]:
        scenarios.steps_at(dates[-1])  # which refuses scenarios that are too short
    paths = _cut_off(with_curves(scenarios, model), float(dates[-1]))
    assert paths.curves is not None
    logs = np.cumsum(np.log(paths.curves.step_discounts()), axis=1)
    logs = np.column_stack([np.zeros(len(paths)), logs])
    deflator = partial(_log_linear_deflator, paths.time, logs)
    return PathBatch(offset, curves_on_dates(paths, dates), deflator, True)


def _log_linear_deflator(grid: Array, logs: Array, time: Array) -> Array:
    """e^(-∫r) at each `time`, from its `logs` on a `grid` of times."""
    before, share = np.divmod(np.interp(time, grid, np.arange(len(grid))), 1)
    low = before.astype(int)
    high = np.minimum(low + 1, len(grid) - 1)
    return np.asarray(np.exp(logs[:, low] * (1 - share) + logs[:, high] * share))


def _cut_off(scenarios: ScenarioSet, end: float) -> ScenarioSet:
    """The `scenarios` up to `end`, with a warning if that is interpolated within a long step."""
    paths = scenarios.select(slice(None), until=end)
    last = len(paths.time) - 1
    step = scenarios.time[last] - scenarios.time[last - 1]
    if paths.time[last] < scenarios.time[last] and step > _MONTH:
        warn(
            f"The rate at the back-test's end, in year {end:.4g}, is interpolated across a step "
            f"of {step:.3g} years. Give scenarios with at least monthly steps."
        )
    return paths
