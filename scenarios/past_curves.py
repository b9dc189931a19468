"""Paths cut from a history of curves: as they were, or as changes to today's curve.

The second is historical simulation. Paths that start a month apart share most of their months, so
they are far from independent, and a set tells how many of them would fit end to end.
"""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from pensopt.core.checks import Array, Indices, number, whole, within_limit
from pensopt.core.errors import InputError, join_names, warn
from pensopt.core.reprs import Brief
from pensopt.finance.curve_history import CurveHistory, MonthEnds
from pensopt.finance.curves import Curve, check_curve
from pensopt.scenarios.path_curves import PathCurves, PathOrigins, warn_of_origins
from pensopt.scenarios.sets import SAME_TIME, FixedPaths, ImpliedKinds, ScenarioSet
from pensopt.scenarios.tabulated_curves import fill_blank_logs, interpolate_logs

_MONTHS = 12
_SHORTEST = 1 / 365  # years: the term of the series `rate`
_SHOWN_TENORS = (1, 10, 30)  # of the `spot_` series
_MAX_DATES = 10_000_000  # paths x months


@dataclass(frozen=True, eq=False)
class HistoryCurves(PathCurves):
    """Curves that are rows of one table, so that overlapping paths share them.

    The two `factors` are the row of the path's first curve, and that of the present one.

    Args:
        days: The day of each row, as its ordinal. Along a path the rows are a month apart.
        tenors: The terms of the rates, rising, in years.
        spot: Continuously compounded spot rates, rows x `tenors`, with NaN where there is no quote.
        today: The curve to which each path's changes are added, or None for the past as it was.
    """

    days: Indices
    tenors: Array
    spot: Array
    today: Curve | None = None

    def __post_init__(self) -> None:
        rows = self.factors
        if self.spot.shape != (len(self.days), len(self.tenors)) or not (
            rows.shape[2:] == (2,) and 0 <= rows.min() <= rows.max() <= len(self.days) - 1
        ):
            raise InputError("the paths do not fit their table of past curves.")

    @cached_property
    def _logs(self) -> Array:
        return fill_blank_logs(self.tenors, -self.spot * self.tenors)

    def discount(self, step: int, terms: Array) -> Array:
        start, row = self.factors[:, step].T
        before, after = self._logs[row.astype(int)], self._logs[np.ceil(row).astype(int)]
        logs = before + (row % 1)[:, None] * (after - before)  # a path may be cut within a month
        if self.today is None:
            return np.asarray(np.exp(interpolate_logs(self.tenors, logs, terms)))
        change = interpolate_logs(self.tenors, logs - self._logs[start.astype(int)], terms)
        return np.asarray(self.today.discount(terms) * np.exp(change))

    @property
    def data_end(self) -> float:
        rows = np.unique(self.factors.astype(int))
        longest = np.where(np.isnan(self.spot[rows]), 0, self.tenors).max(axis=1)
        return float(min(longest.min(), np.inf if self.today is None else self.today.data_end))

    def origins(self) -> PathOrigins:
        first, last = np.ceil(self.factors[:, -1].T - SAME_TIME).astype(int)
        is_blank = np.isnan(self.spot)
        changes_so_far = np.diff(is_blank, axis=0, prepend=is_blank[:1]).cumsum(axis=0)
        has_changed = changes_so_far[last] > changes_so_far[first]  # paths x tenors
        return PathOrigins(
            tuple(map(date.fromordinal, self.days[first].tolist())),
            has_changed.any(axis=1),
            _count_end_to_end(np.sort(first), int((last - first).max())),
            tuple(self.tenors[has_changed.any(axis=0)].tolist()),
        )


def _count_end_to_end(starts: Indices, months: int) -> int:
    """How many paths of so many `months` fit in the stretches that those from `starts` cover."""
    if not months:
        return len(starts)
    stretches = np.split(starts, np.flatnonzero(np.diff(starts) > months) + 1)
    return sum(int(stretch[-1] - stretch[0]) // months + 1 for stretch in stretches)


@dataclass(frozen=True, eq=False)
class PastCurves(FixedPaths, Brief):
    """Scenarios that replay a history of yield curves, from each of many starting months.

    Of each calendar month the latest day counts, and a month is 1/12 of a year. A path runs for as
    long as the model needs. Those that would pass the end, or meet a month with no curve, are left
    out. The series are the one-day `rate`, continuously compounded, and `spot_1`, `spot_10` and
    `spot_30`, compounded annually.

    Args:
        history: The past curves, with their `kind` and `compounding`.
        every: How many months there are from one path's start to the next.
        changes: Whether each path starts from today's curve, to whose continuously compounded spot
            rates it adds the history's changes since its start. That is historical simulation.
        curve: Today's curve, for `changes`. By default it is the model's own.
    """

    history: CurveHistory
    every: int = 1
    changes: bool = False
    curve: Curve | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.history, CurveHistory):
            raise InputError("history must be a CurveHistory, as read_curve_history gives.")
        check_curve("curve", self.curve)
        whole("every", self.every, at_least=1)
        if self.curve is not None and not self.changes:
            raise InputError("curve is only for changes. Set changes = true, or remove it.")

    @cached_property
    def _month_ends(self) -> MonthEnds:
        return self.history.month_ends()

    def over(self, years: float, curve: Curve | None = None) -> ScenarioSet:
        months = max(int(np.ceil((number("years", years, above=0) - SAME_TIME) * _MONTHS)), 1)
        today = (self.curve or curve) if self.changes else None
        if self.changes and today is None:
            raise InputError("changes = true adds past changes to today's curve. Give a curve.")
        ends, starts = self._month_ends, self._starts(months)
        within_limit("paths x months", len(starts) * months, _MAX_DATES, "Raise every.")
        steps = np.arange(months + 1.0)
        rows = np.stack(np.broadcast_arrays(starts[:, None], starts[:, None] + steps), axis=2)
        days = np.array([day.toordinal() for day in ends.day])
        curves = HistoryCurves(steps / _MONTHS, rows, days, ends.tenors, ends.spot, today)
        origins = curves.origins()
        warn_of_origins(origins)
        series = ["rate", *(f"spot_{tenor}" for tenor in _SHOWN_TENORS)]
        holds = ImpliedKinds(dict.fromkeys(series, "rates"))
        return ScenarioSet(_series(curves), curves.time, series, origins.start, holds, curves)

    def _starts(self, months: int) -> Indices:
        """The rows at which a path of so many `months` starts."""
        month, day = self._month_ends.month, self._month_ends.day
        if months > month[-1]:
            raise InputError(
                f"the history is too short: it runs {month[-1] / _MONTHS:.4g} years, from {day[0]} "
                f"to {day[-1]}, and a path needs {months / _MONTHS:.4g}. Give a longer history, or "
                "fewer years."
            )
        rows = np.flatnonzero((month % self.every == 0) & (month + months <= month[-1]))
        whole_rows = rows[rows + months < len(month)]
        whole_rows = whole_rows[month[whole_rows + months] - month[whole_rows] == months]
        if len(whole_rows) < len(rows):
            gaps = join_names(
                (f"{day[row]} to {day[row + 1]}" for row in np.flatnonzero(np.diff(month) > 1)), 3
            )
            if not len(whole_rows):
                raise InputError(
                    f"every {months / _MONTHS:.4g}-year path meets a month with no curve: the "
                    f"history skips from {gaps}. Give a curve for each month, or fewer years."
                )
            warn(
                f"Left out {len(rows) - len(whole_rows):,} of {len(rows):,} paths, which meet a "
                f"month with no curve: the history skips from {gaps}."
            )
        return np.asarray(whole_rows)


def _series(curves: PathCurves) -> Array:
    terms = np.array([_SHORTEST, *_SHOWN_TENORS])
    discounts = np.stack([curves.discount(step, terms) for step in range(len(curves.time))], axis=1)
    rates = -np.log(discounts) / terms
    rates[:, :, 1:] = np.expm1(rates[:, :, 1:])
    return np.asarray(rates)
