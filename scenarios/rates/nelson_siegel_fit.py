"""Fitting the dynamic Nelson-Siegel model to past curves, in two steps of least squares.

At a given decay the spot rates are linear in the factors, so each month's are found by one
regression. Each factor is then regressed on the three of the month before. The standard errors
take the factors as observed. Those of the means rest on a persistence that is corrected for bias:
least squares understates it, and near a unit root a little of it is much long-run variance.

Diebold and Li (2006), "Forecasting the term structure of government bond yields", Journal of
Econometrics 130(2).
"""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, Indices
from pensopt.core.errors import InputError, warn
from pensopt.finance.curve_history import CurveHistory, MonthEnds
from pensopt.scenarios.rates.nelson_siegel import FACTORS, NelsonSiegel, check_decay, loadings
from pensopt.scenarios.rates.vector_autoregression import VectorAutoregression

_FEWEST_PAIRS = 10  # of months in a row
_FORECAST_TENOR = 20.0  # years
_LARGE_FORECAST, _POOR_FIT = 0.0025, 0.005
_ILL_CONDITIONED = 200  # factors err by this many times as much as the rates behind them
_STILL = 1e-9  # a factor's standard deviation that is rounding


@dataclass(frozen=True, eq=False)
class NelsonSiegelFit:
    """A fitted `generator`, with the figures and tables that `calibrate` explains."""

    generator: NelsonSiegel
    parameters: list[tuple[str, float, float]]
    values: dict[str, float]
    factors: pd.DataFrame
    last_curve: pd.DataFrame


def fit_nelson_siegel(history: CurveHistory, decay: float) -> NelsonSiegelFit:
    """Fit the model at this `decay`, a year, to the last curve of each month of the `history`."""
    months = _months_with_enough_tenors(history.month_ends())
    later = np.flatnonzero(np.diff(months.month) == 1) + 1
    _check_months(months, later)
    design = loadings(months.tenors, check_decay(decay))
    factors = _fit_factors(months, design)
    fitted = factors @ design.T
    persistence, persistence_errors, covariance = _regress(factors[later - 1], factors[later])
    generator = NelsonSiegel(factors.mean(axis=0), persistence, covariance, factors[-1], decay)

    squares = (months.spot - fitted) ** 2
    change = generator.expectation(1) - factors[-1]
    values = {
        **dict(zip(_names("{}_mean"), factors.mean(axis=0).tolist(), strict=True)),
        **dict(zip(_names("{}_persistence"), persistence.diagonal().tolist(), strict=True)),
        "rms_error": float(np.sqrt(np.nanmean(squares))),
        "expected_change": float(loadings(np.array([_FORECAST_TENOR]), decay)[0] @ change),
        "decay": float(decay),
    }
    mean_errors = _mean_errors(generator._autoregression, len(factors), len(later))
    _warn_of_fit(months, values["rms_error"], values["expected_change"])
    by_month = {"day": months.day, **dict(zip(FACTORS, factors.T, strict=True))}
    last_curve = {"time": months.tenors, "observed": months.spot[-1], "fitted": fitted[-1]}
    return NelsonSiegelFit(
        generator,
        _parameters(generator, mean_errors, persistence_errors, len(later)),
        values,
        pd.DataFrame(by_month | {"rms_error": np.sqrt(np.nanmean(squares, axis=1))}),
        pd.DataFrame(last_curve).dropna(ignore_index=True),
    )


def _names(pattern: str) -> list[str]:
    return [pattern.format(factor) for factor in FACTORS]


def _months_with_enough_tenors(months: MonthEnds) -> MonthEnds:
    has_enough = np.isfinite(months.spot).sum(axis=1) >= len(FACTORS)
    if not has_enough.any():
        raise InputError("three factors need rates at three tenors or more. Give more tenors.")
    if not has_enough.all():
        warn(
            f"{np.sum(~has_enough):,} of the months end with rates at fewer than three tenors, and "
            f"are left out. The first does so on {months.day[np.argmin(has_enough)]}."
        )
    days = tuple(months.day[row] for row in np.flatnonzero(has_enough))
    return MonthEnds(days, months.tenors, months.spot[has_enough])


def _check_months(months: MonthEnds, later: Indices) -> None:
    """Refuse too few months, and warn of gaps. `later` are those that follow the month before."""
    if len(later) < _FEWEST_PAIRS:
        raise InputError(
            f"the history has {len(later)} changes from one month to the next, from "
            f"{months.day[0]} to {months.day[-1]}, and the fit needs {_FEWEST_PAIRS}. Give a "
            "longer one, with a curve in each month."
        )
    if len(before_gaps := np.flatnonzero(np.diff(months.month) > 1)):
        warn(
            f"{months.month[-1] + 1 - len(months.day):,} of the months have no curve to fit, the "
            f"first after {months.day[before_gaps[0]]}. No change across a gap is used."
        )
    is_blank = np.isnan(months.spot)
    if len(changed := later[(is_blank[later] != is_blank[later - 1]).any(axis=1)]):
        warn(
            f"The quoted tenors change in {len(changed):,} of the months, first on "
            f"{months.day[changed[0]]}. That can look like a move of the factors, and overstate "
            "their covariance. Choose other dates with `where`, or tenors that are always quoted."
        )


def _fit_factors(months: MonthEnds, design: Array) -> Array:
    """Each month's factors. The months that quote the same tenors share one regression."""
    factors, amplification = np.empty((len(months.day), len(FACTORS))), np.empty(len(months.day))
    patterns, pattern_of = np.unique(np.isfinite(months.spot), axis=0, return_inverse=True)
    for position, is_quoted in enumerate(patterns):
        rows = np.flatnonzero(pattern_of == position)
        solution, _, _, sizes = np.linalg.lstsq(design[is_quoted], months.spot[rows].T[is_quoted])
        factors[rows] = solution.T
        amplification[rows] = 1 / max(sizes[-1], 1e-300)
    remedy = "Give short and long tenors, or another decay."
    if abs(factors).max() >= 1:
        day = months.day[np.argmax(abs(factors).max(axis=1) >= 1)]
        raise InputError(f"the rates of {day} give a factor beyond 100%. {remedy}")
    if amplification[worst := amplification.argmax()] > _ILL_CONDITIONED:
        warn(
            f"The tenors of {months.day[worst]} hardly tell the factors apart: an error in a rate "
            f"can move them {amplification[worst]:,.0f} times as much. {remedy}"
        )
    return factors


def _regress(before: Array, after: Array) -> tuple[Array, Array, Array]:
    """The matrix of a regression with a constant, its standard errors, and the covariance left."""
    before, after, count = before - before.mean(axis=0), after - after.mean(axis=0), len(before)
    slopes, _, _, sizes = np.linalg.lstsq(before, after)
    if sizes[-1] < _STILL * np.sqrt(count):
        raise InputError(
            "the level, slope and curvature do not each move in the history, so their persistence "
            "cannot be estimated. Give curves that change in shape, or set the parameters yourself."
        )
    residuals = after - before @ slopes
    variances = (residuals**2).sum(axis=0) / (count - len(FACTORS) - 1)
    errors = np.sqrt(np.outer(variances, (np.linalg.pinv(before) ** 2).sum(axis=1)))
    return slopes.T, errors, np.cov(residuals, rowvar=False)


def _mean_errors(fitted: VectorAutoregression, months: int, pairs: int) -> Array:
    """The standard errors of the means over the `months`, or NaN with a warning of why."""
    if (radius := fitted.spectral_radius) >= 1:
        warn(
            f"The fit does not revert to a mean: its persistence has an eigenvalue of size "
            f"{radius:.4f}, so paths move ever further away. Give a longer history, or set the "
            "persistence yourself."
        )
    elif (corrected := fitted.without_bias(pairs)).spectral_radius >= 1:
        warn(
            "The history is too short to tell its factors from a random walk, so their means are "
            "poorly known, and get no standard errors. Give a longer history, or try other means."
        )
    else:
        return np.asarray(np.sqrt(abs(corrected.long_run_covariance().diagonal()) / months))
    return np.full(len(FACTORS), np.nan)


def _parameters(
    generator: NelsonSiegel, mean_errors: Array, persistence_errors: Array, pairs: int
) -> list[tuple[str, float, float]]:
    """The `generator`'s means, persistence and monthly shocks, each with its standard error."""
    persistence, covariance = np.asarray(generator.persistence), np.asarray(generator.covariance)
    rows = list(zip(_names("{}_mean"), np.asarray(generator.mean), mean_errors, strict=True))
    for (i, factor), (j, earlier) in product(enumerate(FACTORS), repeat=2):
        name = f"{factor}_persistence" if i == j else f"persistence.{factor}.{earlier}"
        rows.append((name, persistence[i, j], persistence_errors[i, j]))
    sizes = np.sqrt(covariance.diagonal())
    rows += zip(_names("{}_shock"), sizes, sizes / np.sqrt(2 * pairs), strict=True)
    for (i, first), (j, second) in combinations(enumerate(FACTORS), 2):
        correlation = covariance[i, j] / (sizes[i] * sizes[j] or np.nan)
        error = (1 - correlation**2) / np.sqrt(pairs)
        rows.append((f"correlation.{first}.{second}", correlation, error))
    return rows


def _warn_of_fit(months: MonthEnds, rms_error: float, change: float) -> None:
    if abs(change) > _LARGE_FORECAST:
        warn(
            f"The fit is a forecast: it expects the {_FORECAST_TENOR:g}-year rate to "
            f"{'rise' if change > 0 else 'fall'} by {1e4 * abs(change):.0f} bp in one year, which "
            "rewards a hedge that bets on it. To take no such view, set the generator's mean to "
            "its start."
        )
    if rms_error > _POOR_FIT:
        warn(
            f"Three factors fit the curves poorly: the rms error is {1e4 * rms_error:.0f} bp. "
            "Check the history's rates, or try another decay."
        )
    if (longest := months.tenors[np.isfinite(months.spot).any(axis=0)][-1]) < _FORECAST_TENOR:
        warn(
            f"The history's longest tenor is {longest:.3g} years, so longer rates, such as that "
            f"at {_FORECAST_TENOR:g} years, are extrapolated. Give longer tenors if there are any."
        )
