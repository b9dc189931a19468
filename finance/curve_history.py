"""Past curves: how much they moved, and the last of each month."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from pensopt.core.checks import (
    Array,
    Indices,
    Numbers,
    choice,
    distinct_order,
    numbers,
    require,
    set_frozen_fields,
)
from pensopt.core.dates import days, items
from pensopt.core.errors import InputError, ItemError, join_names, warn
from pensopt.core.reprs import SHOWN_IF_SET, Brief
from pensopt.finance.curves import PERIODS, Compounding, DiscountCurve, to_continuous

QuoteKind: TypeAlias = Literal["spot", "par"]

_YEAR = 365.25  # days
_SHORT_SPAN, _FEW_CHANGES = 0.9, 30  # years, and a count
_LONG_GAP = 90  # days without a quote, unless a tenth of the history is less


@dataclass(frozen=True, eq=False)
class MonthEnds:
    """The last curve of each calendar month that has one, earliest first.

    Args:
        day: The day of each curve.
        tenors: The terms of the rates, rising, in years.
        spot: Continuously compounded spot rates, days x tenors, with NaN where there is no quote.
    """

    day: tuple[date, ...]
    tenors: Array
    spot: Array

    @property
    def month(self) -> Indices:
        """Each curve's calendar month, counted from the first. A month with no curve is skipped."""
        months = _month_numbers(self.day)
        return np.asarray(months - months[0])


def _month_numbers(day: Sequence[date]) -> Indices:
    return np.array([12 * when.year + when.month for when in day])


@dataclass(frozen=True, eq=False, init=False)
class CurveHistory(Brief):
    """Past interest rates: on each of several days, a rate for each of several terms.

    Args:
        day: The dates, in any order and at any spacing. One may be text such as "2031-12-25".
        tenors: The terms for which rates are quoted, in years.
        rates: Yearly rates as decimals, days x tenors, with NaN where there is no quote.
        kind: What the rates are: "spot" rates, or "par" rates, the coupons of bonds worth their
            face. With `compounding`, it matters where the rates are turned into curves.
        compounding: How often they compound: "annual", "semiannual" or "continuous".
    """

    day: tuple[date, ...]
    tenors: Array
    rates: Array
    kind: QuoteKind = field(default="spot", metadata=SHOWN_IF_SET)
    compounding: Compounding = field(default="annual", metadata=SHOWN_IF_SET)

    def __init__(
        self,
        day: Sequence[date | str],
        tenors: Numbers,
        rates: Any,
        kind: QuoteKind = "spot",
        compounding: Compounding = "annual",
    ) -> None:
        choice("kind", kind, get_args(QuoteKind))
        choice("compounding", compounding, PERIODS)
        if kind == "par":
            choice("compounding of a par curve", compounding, ("annual", "semiannual"))
        set_frozen_fields(self, kind=kind, compounding=compounding)
        when = days("day", day, len(items(day)))
        require([cell is not None for cell in when], "day", when, "is blank. Give a date.")
        tenors = numbers("tenors", tenors, above=0)
        try:
            rates = np.array(rates, dtype=float)
        except (TypeError, ValueError):
            raise InputError("rates must be a table of numbers, days x tenors.") from None
        if rates.shape != (len(when), len(tenors)):
            raise InputError(
                f"rates has the shape {rates.shape}. Give a row for each of the {len(when)} days, "
                f"and a column for each of the {len(tenors)} tenors."
            )
        if np.any(abs(rates) >= 1):
            raise InputError("rates must be decimals between -1 and 1. For 4% write 0.04.")
        quoted = ~np.isnan(rates)
        rows = distinct_order("day", when, "is given twice. Give each day once.")
        columns = distinct_order("tenors", tenors, "is given twice. Give each tenor once.")
        rows, columns = rows[quoted.any(axis=1)[rows]], columns[quoted.any(axis=0)[columns]]
        rates = rates[np.ix_(rows, columns)]
        if np.isfinite(np.diff(rates, axis=0)).any(axis=1).sum() < 2:
            raise InputError("a history needs rates on three days in a row of it. Give more days.")
        rates.flags.writeable = False
        set_frozen_fields(
            self, day=tuple(when[row] for row in rows), tenors=tenors[columns], rates=rates
        )

    def month_ends(self) -> MonthEnds:
        """Take the latest day of each calendar month, and turn its rates into spot rates.

        Par rates are bootstrapped by `DiscountCurve.from_par`, from the tenors that the day has.

        Returns:
            Each such `day`, and its continuously compounded `spot` rates at the `tenors`.
        """
        rows = np.flatnonzero(np.diff(_month_numbers(self.day), append=0)).tolist()
        spot = np.array([self._spot_rates(row) for row in rows])
        self._warn_of_zero_days(rows)
        return MonthEnds(tuple(self.day[row] for row in rows), self.tenors, spot)

    def _warn_of_zero_days(self, rows: list[int]) -> None:
        """Some files mark a holiday by a row of zeros, which would pass for a crash."""
        zero_days = [str(self.day[row]) for row in rows if not np.nansum(abs(self.rates[row]))]
        if 0 < len(zero_days) < len(rows) and len(self.tenors) > 1:
            warn(
                f"Every rate is 0 on {join_names(zero_days, 3)}, and is taken as the month's "
                "curve. If that means no quote, leave the cells blank."
            )

    def _spot_rates(self, row: int) -> Array:
        rates = self.rates[row]
        if self.kind == "spot":
            return to_continuous(rates, self.compounding)
        quoted = ~np.isnan(rates)
        tenors = self.tenors[quoted]
        try:
            curve = DiscountCurve.from_par(tenors, rates[quoted], self.compounding)
        except ItemError as error:
            raise InputError(f"the par curve of {self.day[row]}: {error}") from None
        return np.where(quoted, -np.log(curve.discount(self.tenors)) / self.tenors, np.nan)

    def covariance(self, tenors: Numbers) -> Array:
        """Estimate the covariance of a year's changes in the rates.

        It is that of the changes from one day to the next, times their number in a calendar year.
        The changes are interpolated, and not the rates, so that a missing quote makes no jump.
        They are of the rates as quoted, whatever their `kind` and `compounding`.

        Args:
            tenors: The terms of the rates wanted, in years.

        Returns:
            A matrix, tenors x tenors, in squared decimal rates.
        """
        wanted = numbers("tenors", tenors, above=0)
        changes, waits = np.diff(self.rates, axis=0), np.diff(self._ordinals)
        has_change = ~np.isnan(changes)
        self._warn_of_guesses(wanted, has_change, waits)
        used = has_change.any(axis=1)
        moves = [
            np.interp(wanted, self.tenors[quoted], change[quoted])
            for change, quoted in zip(changes[used], has_change[used], strict=True)
        ]
        years = waits[used].sum() / _YEAR
        if years < _SHORT_SPAN or len(moves) < _FEW_CHANGES:
            warn(
                f"The history has only {len(moves):,} changes, over {waits[used].sum():,.0f} days "
                f"from {self.day[0]}, so its volatility is a rough guess. Give a year or more of "
                "daily or weekly curves."
            )
        return np.asarray(np.atleast_2d(np.cov(moves, rowvar=False)) * len(moves) / years)

    @property
    def _ordinals(self) -> Array:
        return np.array([when.toordinal() for when in self.day], dtype=float)

    def _warn_of_guesses(self, wanted: Array, has_change: Any, waits: Array) -> None:
        first, last = self.tenors[[0, -1]]
        if len(outside := wanted[(wanted < first - 1e-9) | (wanted > last + 1e-9)]):
            warn(
                f"The history's tenors run from {first:.3g} to {last:.3g} years, so the rate at "
                f"{join_names(f'{tenor:g}' for tenor in outside)} is taken to move as the nearest "
                "does. Choose tenors within that range, unless another risk needs them."
            )
        # A tenor matters if one of those wanted is interpolated from it.
        peaks = np.eye(len(self.tenors))
        matters = [np.interp(wanted, self.tenors, peak).max() > 1e-6 for peak in peaks]
        missing = waits @ ~has_change
        gappy = np.flatnonzero(matters & (missing > min(_LONG_GAP, waits.sum() / 10)))
        if len(gappy):
            gaps = (f"{self.tenors[gap]:.3g} years ({missing[gap]:,.0f} days)" for gap in gappy)
            warn(
                f"The history lacks quotes at {join_names(gaps, 6)}. On those days the changes are "
                "taken from the tenors beside them. Choose other dates with `where`."
            )
