"""Scenarios' curves at a horizon, on which a portfolio that is bought today is valued.

The portfolio is bought on the study's curve, so paths that start on another count the jump between
the two as a gain or a loss.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, warn
from pensopt.core.user_code import refuse_ignored_overrides
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve
from pensopt.finance.extrapolation import MUCH
from pensopt.scenarios.path_curves import PathCurves
from pensopt.scenarios.rates.short_rate import ShortRate, with_curves
from pensopt.scenarios.sets import SAME_TIME, ScenarioSet, curves_on_dates

_BATCH = 250_000  # prices at a time, which a processor's cache holds
_COMPARED_TERMS = 40  # at most, where the starting curves are compared


class _StartCheck(NamedTuple):
    """The gap in rates at time 0 that a file's `rounding` could explain, and a `remedy`."""

    rounding: float
    remedy: str


_WHOLE_CURVES = _StartCheck(
    1e-4,
    "Start them on the study's curve, as changes = true does for a history, and initial for "
    "nelson-siegel.",
)
_SHORT_RATE = _StartCheck(1e-3, "Start their series rate at the short rate of the study's curve.")


def short_rate_model(curve: Curve | None, by: str) -> ShortRate:
    """The `curve`, unless it is no short-rate model that the term named `by` can move."""
    if not isinstance(curve, ShortRate):
        raise InputError(
            f"{by} needs a curve that moves. Use kind cir, vasicek or hull-white, or give "
            "scenarios with whole curves, such as a history or columns like spot_10."
        )
    refuse_ignored_overrides(curve, ["discount"], ["zero_price", "log_price_at_zero_rate"], by)
    return curve


def horizon_curves(
    paths: ScenarioSet,
    horizon: float,
    today: Curve | None,
    owed: CashFlows,
    receipt_times: Array,
    by: str,
) -> PathCurves:
    """The curves of the `paths` at the `horizon` alone, with warnings of what distorts them.

    Args:
        paths: scenarios with whole curves, or with a series `rate` for a short-rate model.
        horizon: in years from today.
        today: the study's curve, which is that model if one is needed.
        owed: the liabilities, at whose times the curves matter.
        receipt_times: the years in which the assets may pay, where they matter too.
        by: what messages call the one who asks.
    """
    check = _WHOLE_CURVES
    if paths.curves is None:
        paths, check = _with_short_rate_curves(paths, today, by), _SHORT_RATE
    elif today is not None and paths.time[0] > SAME_TIME:
        warn(
            f"The scenarios have no curve in year 0, so {by} cannot check that they start on the "
            "study's curve. If they do not, it counts the jump as a gain or a loss."
        )
    _require_horizon(paths.time, horizon, by)
    curves = curves_on_dates(paths, horizon)
    if today is not None and paths.time[0] <= SAME_TIME:
        time = np.union1d(owed.time, receipt_times)
        _warn_of_another_start(curves_on_dates(paths, 0.0), today, time, by, check)
    if today is None or curves.data_end < today.data_end:  # or else that has been warned of
        _warn_of_extrapolation(curves, owed, receipt_times.max(initial=0))
    return curves


def horizon_discounts(curves: PathCurves, time: Array) -> Array:
    """Paths x times: v(τ, t) on `curves` whose one date is τ. Flows due by τ count in full."""
    return curves.discount(0, np.maximum(time - curves.time[0], 0))


def path_batches(curves: PathCurves, dates: int) -> Iterator[PathCurves]:
    """The `curves` in parts that are small enough to price at so many `dates` at once."""
    count = len(curves)
    batches = np.array_split(np.arange(count), min(count * dates // _BATCH + 1, count))
    return map(curves.select, batches)


def _with_short_rate_curves(paths: ScenarioSet, today: Curve | None, by: str) -> ScenarioSet:
    if not isinstance(today, ShortRate):
        raise InputError(
            f"the scenarios of {by} have no whole curves, and the study's curve is no short-rate "
            "model that could give them. Give scenarios with whole curves, such as a history or "
            "columns like spot_10, or a curve of kind cir, vasicek or hull-white."
        )
    return with_curves(paths, short_rate_model(today, by))


def _require_horizon(time: Array, horizon: float, by: str) -> None:
    """Refuse a `horizon` between two of a set's times. The set itself refuses one beyond them."""
    if time[0] < horizon < time[-1] and abs(time - horizon).min() > SAME_TIME:
        raise InputError(
            f"the scenarios have no year {horizon:g}, which is the horizon of {by}. Set horizon to "
            f"one of their times, such as {time[time > horizon][0]:.6g}."
        )


def _warn_of_another_start(
    starts: PathCurves, today: Curve, time: Array, by: str, check: _StartCheck
) -> None:
    last = max(float(time[-1]), 1.0)
    terms = np.unique(np.append(time[time > SAME_TIME], last))
    terms = terms[:: -(len(terms) // _COMPARED_TERMS + 1)]
    gaps = abs(np.log(starts.discount(0, terms) / today.discount(terms)) / terms).max(axis=0)
    if gaps.max() > check.rounding:
        warn(
            f"The scenarios' curve at time 0 is not the study's: their {terms[gaps.argmax()]:.3g}"
            f"-year rates differ by up to {100 * gaps.max():.2g} points, and {by} counts that jump "
            f"as a gain or a loss. {check.remedy}"
        )


def _warn_of_extrapolation(curves: PathCurves, owed: CashFlows, last_receipt: float) -> None:
    horizon, end = curves.time[0], curves.data_end
    values = abs(owed.amount) * horizon_discounts(curves.select(slice(1)), owed.time)[0]
    beyond, longest = values[owed.time - horizon > end].sum(), last_receipt - horizon
    if beyond > MUCH * values.sum():
        what = f"{beyond / values.sum():.0%} of the liabilities' value at the horizon lies"
    elif longest - end > MUCH * longest:
        what = f"The assets pay until {longest:.3g} years after the horizon, which is"
    else:
        return
    warn(
        f"{what} beyond {end:.4g} years, where some scenarios' curves end. From there they are "
        "extrapolated at their last forward rate. Give longer curves."
    )
