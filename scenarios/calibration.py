"""Calibration: generators fitted to a history, with standard errors.

Levels are fitted by maximum likelihood on the exact transition density, so steps may be uneven. The
errors come from the observed information, the Hessian of the negative log-likelihood. Returns are
fitted by the moments of their logarithms, with errors by the delta method. Whole curves are fitted
in `rates/nelson_siegel_fit.py`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, product
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, choice
from pensopt.core.errors import InputError, join_names, warn
from pensopt.core.reprs import SHOWN_IF_SET
from pensopt.finance.curve_history import CurveHistory
from pensopt.finance.curves import Curve, DiscountCurve
from pensopt.scenarios.demography.trend_fitting import TrendName
from pensopt.scenarios.economy import Economy, Lognormal
from pensopt.scenarios.history import Returns, level_steps, period_returns
from pensopt.scenarios.persistence import warn_of_dependence
from pensopt.scenarios.processes import GBM
from pensopt.scenarios.rates.cir import CIR
from pensopt.scenarios.rates.gaussian import Vasicek
from pensopt.scenarios.rates.nelson_siegel import DECAY
from pensopt.scenarios.rates.nelson_siegel_fit import fit_nelson_siegel
from pensopt.scenarios.sets import ScenarioSet

ProcessName: TypeAlias = Literal["gbm", "vasicek", "cir", "assets", "nelson-siegel"]

_FEWEST = 10
_SLOWEST, _FASTEST, _LEAST_VOLATILITY, _LARGEST = 1e-4, 500.0, 1e-6, 0.95  # the search's bounds
_POOR_CURVE = 0.005  # rms error in the spot rates
_TENORS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
_LONGER_STEPS = "Fit it to longer steps"
_RESAMPLE = (
    f"{_LONGER_STEPS}, resample the returns by a bootstrap with long blocks, or for cash "
    "calibrate vasicek or cir to its rate."
)


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted `generator`, and a table of each `parameter`'s `estimate` and `standard_error`."""

    generator: Any
    parameters: pd.DataFrame
    log_likelihood: float = np.nan
    curve_fit: pd.DataFrame | None = None
    observations: int = 0  # the levels, returns or curves used
    values: Mapping[str, float] | None = field(default=None, metadata=SHOWN_IF_SET)
    factors: pd.DataFrame | None = field(default=None, metadata=SHOWN_IF_SET)


def calibrate(
    process: ProcessName,
    history: ScenarioSet | CurveHistory,
    curve: Curve | None = None,
    rate: float | None = None,
    decay: float | None = None,
) -> Fit:
    """Fit a generator of scenarios to a history, with standard errors.

    The method is exact maximum likelihood on levels, or for "assets" the moments of a table of
    returns. Each move or return counts for its own step. An estimate at its search bound, a poor
    fit to the curve, and moves that are not independent are warned of.

    For "nelson-siegel" it is least squares: of the three factors to each month's last curve, and
    of each factor to the three of the month before. A fit that does not revert to a mean, or that
    expects the 20-year rate to move by over 0.25 points in a year, is warned of.

    Args:
        process: What to fit: "gbm" to a price or an index, "vasicek" or "cir" to a short-term
            interest rate, "assets" for an `Economy` of correlated lognormal returns, or
            "nelson-siegel" to whole curves.
        history: The observations, as from `read_history`, with rates and returns as decimals. Only
            "assets" takes more than one series. "nelson-siegel" takes the curves of
            `read_curve_history`.
        curve: For a short-rate model, the discount curve on the day of `rate`. The risk premium is
            then fitted to its spot rates by least squares.
        rate: The short rate at which the model starts, as a decimal. By default the history's last.
        decay: For "nelson-siegel", the `decay` of `NelsonSiegel`, per year. By default 0.7308.

    Returns:
        An object with the fitted `generator`; `parameters`, a table of each `parameter`, `estimate`
            and `standard_error`; the `log_likelihood`; the number of `observations`; and, given a
            curve, `curve_fit`, a table of the observed and fitted spot rates. For "nelson-siegel"
            that is of the last month, there is no likelihood, `values` has the figures that a
            study reports, such as `rms_error`, and `factors` is a table of each month's.
    """
    if process in get_args(TrendName):
        raise InputError(f"{process} is a trend of mortality. Fit it with fit_mortality.")
    choice("process", process, get_args(ProcessName))
    if process not in ("vasicek", "cir") and (curve is not None or rate is not None):
        raise InputError("curve and rate belong to a short-rate model. Remove them.")
    if process == "nelson-siegel":
        return _fit_curves(history, DECAY if decay is None else decay)
    if decay is not None:
        raise InputError("decay belongs to nelson-siegel. Remove it.")
    if isinstance(history, CurveHistory):
        raise InputError(f"{process} cannot be fitted to whole curves. Choose nelson-siegel.")
    if process == "assets":
        return _fit_assets(period_returns(history, _FEWEST), history.series)
    time, step = history.time, level_steps(history, _FEWEST)
    if len(history.series) > 1:
        raise InputError(f"the history has {join_names(history.series)}. Choose one with `series`.")
    values = history[history.series[0]][0]
    _require_change(history.series[0], values)
    if history.kind_of(history.series[0]) == "returns":
        warn(
            f"{history.series[0]} holds returns over each step, but {process} is fitted to them as "
            'levels, such as yearly rates. Give the levels, or calibrate "assets".'
        )
    if process != "vasicek" and values.min() <= 0:
        raise InputError(
            f"{process} needs values above 0, but {np.sum(values <= 0)} are not, the first in "
            f"{time[np.argmax(values <= 0)]:.2f}. Use vasicek, or choose a period with `where`."
        )
    if process == "gbm":
        return replace(_fit_gbm(history.series[0], step, values), observations=len(time))
    fit = _fit_short_rate(CIR if process == "cir" else Vasicek, history.series[0], step, values)
    if rate is not None:
        fit = replace(fit, generator=replace(fit.generator, rate=rate))
    if curve is not None:
        fit = _fit_risk_premium(fit, curve)
    return replace(fit, observations=len(time))


def _require_change(name: str, values: Array) -> None:
    if not np.ptp(values):
        raise InputError(f"{name} never changes in the history. Leave it out.")


def _parameter_table(rows: Any) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["parameter", "estimate", "standard_error"])


def _fit_curves(history: ScenarioSet | CurveHistory, decay: float) -> Fit:
    if not isinstance(history, CurveHistory):
        raise InputError(
            "nelson-siegel is fitted to a history of curves. Read one with read_curve_history."
        )
    fit = fit_nelson_siegel(history, decay)
    return Fit(
        fit.generator,
        _parameter_table(fit.parameters),
        curve_fit=fit.last_curve,
        observations=len(fit.factors),
        values=fit.values,
        factors=fit.factors,
    )


def _fit_gbm(name: str, step: Array, values: Array) -> Fit:
    moves = np.diff(np.log(values))
    trend = moves.sum() / step.sum()
    variance = np.mean((moves - trend * step) ** 2 / step)
    shocks = (moves - trend * step) / np.sqrt(step)
    warn_of_dependence([name], shocks[None], step.mean(), _RESAMPLE)
    model = GBM(float(trend + variance / 2), float(np.sqrt(variance)), float(values[-1]))
    rows = [
        ("drift", model.drift, np.sqrt(variance / step.sum() + variance**2 / (2 * len(step)))),
        ("volatility", model.volatility, np.sqrt(variance / (2 * len(step)))),
    ]
    log_likelihood = float(model.log_density(values[1:], step, values[:-1]).sum())
    return Fit(model, _parameter_table(rows), log_likelihood)


def _fit_short_rate(kind: type[CIR | Vasicek], name: str, step: Array, rates: Array) -> Fit:
    from scipy.optimize import minimize

    if abs(rates).max() >= 1:
        raise InputError('the rates are not decimals. Read them with unit = "percent".')

    def negative_log_likelihood(parameters: Array) -> float:
        speed, mean, volatility = parameters
        model = kind(speed, mean, volatility, rates[-1])
        with np.errstate(all="ignore"):
            return -float(np.fmax(model.log_density(rates[1:], step, rates[:-1]), -1e6).sum())

    # The search runs over logarithms and a mean in units of the rates' own spread.
    spread, weight = rates.std(), rates[:-1] if kind is CIR else 1.0
    root = 1 + float(np.polyfit(rates[:-1], np.diff(rates), 1)[0])
    speed = np.clip((1 - root) / step.mean(), 0.01, 50)
    volatility = np.clip(np.sqrt(np.mean(np.diff(rates) ** 2 / (step * weight))), 2e-6, 0.9)
    means = np.array([1e-6 if kind is CIR else -_LARGEST, _LARGEST])
    bounds = [np.log([_SLOWEST, _FASTEST]), means / spread, np.log([_LEAST_VOLATILITY, _LARGEST])]

    def to_parameters(point: Array) -> Array:
        return np.array([np.exp(point[0]), point[1] * spread, np.exp(point[2])])

    start = np.array([np.log(speed), rates.mean() / spread, np.log(volatility)])
    settings: dict[str, Any] = {"xatol": 1e-6, "fatol": 1e-8, "maxfev": 4000}
    settings |= {"initial_simplex": start + np.vstack([np.zeros(3), np.eye(3) / 4])}
    optimum = minimize(
        lambda x: negative_log_likelihood(to_parameters(x)),
        start,
        method="Nelder-Mead",
        bounds=bounds,
        options=settings,
    )
    estimates = to_parameters(optimum.x)
    sizes = [estimates[0], estimates[1] if kind is CIR else spread, estimates[2]]
    errors = _standard_errors(negative_log_likelihood, estimates, 1e-2 * np.array(sizes))
    is_at_bound = np.isclose(optimum.x[:, None], bounds, rtol=0, atol=0.02).any(axis=1)
    errors[is_at_bound] = np.nan
    names = np.array(["speed", "mean", "volatility"])
    cautions = _reversion_cautions(estimates[0], errors[0], root)
    cautions += map(_describe_bound, names[is_at_bound], estimates[is_at_bound])
    if not optimum.success:
        cautions.append("The search for the likelihood's maximum stopped before it converged.")
    speed, mean, volatility = map(float, estimates)
    model = kind(speed, mean, volatility, float(rates[-1]))
    if cautions:
        warn(" ".join(cautions))
    else:  # only a proper fit has residuals worth testing
        residuals = rates[1:] - model.expectation(step, rates[:-1])
        shocks = residuals / np.sqrt(model.variance(step, rates[:-1]))
        warn_of_dependence([name], shocks[None], step.mean(), f"{_LONGER_STEPS}.")
    rows = zip(names.tolist(), estimates, errors, strict=True)
    return Fit(model, _parameter_table(rows), -float(optimum.fun))


def _reversion_cautions(speed: float, error: float, root: float) -> list[str]:
    """What to say if the history shows no mean reversion.

    `root` is the slope of each rate on the one before, which the models put between 0 and 1.
    """
    if root <= 0:
        return [
            f"The history's autoregressive root is {root:.3g}: a rate keeps nothing of the one "
            "before, so the speed and the volatility cannot be estimated. Give shorter steps."
        ]
    cautions = []
    if not speed > 2 * error:
        cautions.append(
            f"The history shows no clear mean reversion: the speed is {speed:.3g}, "
            "not two standard errors above 0. The long-run mean is then poorly known."
        )
    if root >= 1:
        cautions.append(
            f"Its autoregressive root is {root:.4g}, so it trends rather than reverts, and the "
            "mean cannot be estimated. Give a longer history, or set the parameters yourself."
        )
    return cautions


def _describe_bound(name: str, value: float) -> str:
    return f"The {name}, {value:.3g}, is at the bound of its search, and is no estimate."


def _standard_errors(
    negative_log_likelihood: Callable[[Array], float], estimates: Array, steps: Array
) -> Array:
    """Standard errors from the observed information. NaN where the optimum is not a proper one."""
    moves = np.diag(steps)
    information = np.empty_like(moves)
    for (i, a), (j, b) in product(enumerate(moves), repeat=2):
        corners = [
            negative_log_likelihood(estimates + s * a + t * b) * s * t
            for s, t in product((1, -1), repeat=2)
        ]
        information[i, j] = sum(corners) / 4
    if np.linalg.eigvalsh(information)[0] <= 0:
        return estimates * np.nan
    return np.asarray(np.sqrt(np.diag(np.linalg.inv(information))) * steps)


def _fit_risk_premium(fit: Fit, curve: Curve) -> Fit:
    from scipy.optimize import least_squares

    tenors = curve.time if isinstance(curve, DiscountCurve) else _TENORS
    tenors = tenors[tenors <= max(curve.data_end, tenors[0])]
    observed = -np.log(curve.discount(tenors)) / tenors

    def errors(premium: Sequence[float]) -> Array:
        model = replace(fit.generator, risk_premium=float(premium[0]))
        return np.asarray(1e4 * (model.spot_rate(tenors) - observed))

    optimum = least_squares(errors, [0.0], bounds=(-_LARGEST, _LARGEST), xtol=1e-14, ftol=1e-14)
    variance = 2 * optimum.cost / (len(tenors) - 1 or np.nan) / np.sum(optimum.jac**2)
    if abs(optimum.x[0]) > 0.999 * _LARGEST:
        warn(
            f"{_describe_bound('risk_premium', optimum.x[0])} Check that the curve is of the "
            "rate's day."
        )
        variance = np.nan
    if (rms := np.sqrt(np.mean(optimum.fun**2)) / 1e4) > _POOR_CURVE:
        warn(
            f"The model is a poor fit to the curve: its rms spot-rate error is {1e4 * rms:.0f} bp. "
            "Check that the curve is of the rate's day, or use hull-white, which fits any curve."
        )
    row = _parameter_table([("risk_premium", optimum.x[0], np.sqrt(variance))])
    return Fit(
        replace(fit.generator, risk_premium=float(optimum.x[0])),
        pd.concat([fit.parameters, row], ignore_index=True),
        fit.log_likelihood,
        pd.DataFrame(
            {"time": tenors, "observed": observed, "fitted": observed + optimum.fun / 1e4}
        ),
    )


def _fit_assets(history: Returns, names: Sequence[str]) -> Fit:
    for name, values in zip(names, history.values, strict=True):
        _require_change(name, values)
    if history.values.min() <= -1:
        raise InputError(
            'a return is -100% or worse. If they are in percent, set unit = "percent".'
        )
    logs, step = np.log1p(history.values), history.step
    count, trend = len(step), logs.sum(axis=1) / step.sum()
    shocks = (logs - np.outer(trend, step)) / np.sqrt(step)
    warn_of_dependence(names, shocks, step.mean(), _RESAMPLE)
    covariance = shocks @ shocks.T / (count - 1)
    variance = np.diag(covariance)
    growth = np.exp(trend + variance / 2)
    volatility = growth * np.sqrt(np.expm1(variance))
    # The delta method, from the errors of the log returns' mean and variance.
    of_trend, of_variance = variance / step.sum(), 2 * variance**2 / (count - 1)
    mean_error = growth * np.sqrt(of_trend + of_variance / 4)
    slope = (1 - 1 / np.expm1(-variance)) / 2
    volatility_error = volatility * np.sqrt(of_trend + slope**2 * of_variance)
    correlation = np.clip(covariance / np.sqrt(np.outer(variance, variance)), -1, 1)
    rows = []
    for asset, name in enumerate(names):
        rows.append((f"{name}.mean", growth[asset] - 1, mean_error[asset]))
        rows.append((f"{name}.volatility", volatility[asset], volatility_error[asset]))
    for i, j in combinations(range(len(names)), 2):
        error = (1 - correlation[i, j] ** 2) / np.sqrt(count)
        rows.append((f"correlation.{names[i]}.{names[j]}", correlation[i, j], error))
    assets = {
        name: Lognormal(float(growth[asset] - 1), float(volatility[asset]))
        for asset, name in enumerate(names)
    }
    return Fit(Economy(assets, correlation=correlation), _parameter_table(rows), observations=count)
