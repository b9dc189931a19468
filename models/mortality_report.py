"""The values and tables of a fitted trend of mortality."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from pensopt.core.result import Scalar
from pensopt.models.base import Report
from pensopt.scenarios.demography.trend_fitting import MortalityFit

_YEARS_AHEAD = 50
_PERCENTILES = (5, 25, 50, 75, 95)


def report_fit(fit: MortalityFit) -> Report:
    """How well the `fit` does, its parameters and residuals, and the fan of its indices."""
    parameters, residuals = _random_walk(fit), _residuals(fit)
    values: dict[str, Scalar] = {"process": fit.process, "observations": fit.observations}
    values |= dict(zip(parameters["parameter"], parameters["estimate"], strict=True))
    values |= {
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "bic": fit.bic,
        "parameter_count": fit.parameter_count,
        "deviance": float(np.sum(residuals["residual"] ** 2)),
        "converged": fit.converged,
    }
    tables = {"parameters": parameters}
    if fit.process == "lee-carter":
        columns = {"age": fit.age.astype(int), "a": fit.level, "b": fit.loading[:, 0]}
        tables["age_effects"] = pd.DataFrame(columns)
    indices = dict(zip(fit.index_names(), fit.index.T, strict=True))
    tables["period_index"] = pd.DataFrame({"year": fit.year.astype(int), **indices})
    return Report(values, tables | {"fan": _fan(fit), "residuals": residuals})


def _random_walk(fit: MortalityFit) -> pd.DataFrame:
    """The moments of the yearly steps, with the errors that a normal sample of that size has."""
    steps, volatility = len(fit.year) - 1, np.sqrt(np.diag(fit.covariance))
    rows = [
        *zip(fit.index_names("drift"), fit.drift, volatility / np.sqrt(steps), strict=True),
        *zip(
            fit.index_names("volatility"),
            volatility,
            volatility / np.sqrt(2 * (steps - 1)),
            strict=True,
        ),
    ]
    if len(volatility) == 2 and volatility.all():
        correlation = np.clip(fit.covariance[0, 1] / volatility.prod(), -1, 1)
        rows.append(("correlation", correlation, (1 - correlation**2) / np.sqrt(steps - 1)))
    return pd.DataFrame(rows, columns=["parameter", "estimate", "standard_error"])


def _residuals(fit: MortalityFit) -> pd.DataFrame:
    """A row for each cell that has weight."""
    column, row = np.nonzero(fit.exposure.T)
    return pd.DataFrame(
        {
            "year": fit.year[column].astype(int),
            "age": fit.age[row].astype(int),
            "exposure": fit.exposure[row, column],
            "deaths": fit.deaths[row, column],
            "fitted_deaths": fit.fitted_deaths[row, column],
            "residual": fit.residuals[row, column],
        }
    )


def _fan(fit: MortalityFit) -> pd.DataFrame:
    """Exact percentiles, as a random walk is normal at every horizon."""
    ahead = np.arange(_YEARS_AHEAD + 1)
    year = int(fit.year[-1]) + ahead
    centre, spread = fit.central_index(year), np.sqrt(np.outer(ahead, np.diag(fit.covariance)))
    percentiles = {
        f"p{level}": (centre + NormalDist().inv_cdf(level / 100) * spread).T.ravel()
        for level in _PERCENTILES
    }
    names = fit.index_names()
    keys = {"series": np.repeat(names, len(year)), "year": np.tile(year, len(names))}
    return pd.DataFrame(keys | percentiles)
