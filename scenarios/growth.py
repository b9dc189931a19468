"""A year's growth, from a series whose steps may be shorter than a year."""

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import warn
from pensopt.finance.time_axis import INSTANT
from pensopt.scenarios.history import resembles_rates
from pensopt.scenarios.sets import ScenarioSet, SeriesKind, spot_tenor

_SLOW_WAGES, _FAST_WAGES = 0.01, 0.08  # yearly growth outside these is unusual
_NOT_RETURNS = ("rate", "inflation", "inflation_eu", "wage_growth", "workforce_growth", "mortality")


def is_named_as_rate(series: str) -> bool:
    """Whether the name of a `series` says that it is no asset's returns, as `Wage growth` does."""
    return series.casefold().replace(" ", "_") in _NOT_RETURNS or spot_tenor(series) is not None


def yearly_salary_growth(scenarios: ScenarioSet, name: str, years: int) -> Array:
    """Each year's growth, as paths x years. If the series' kind is unknown, its size decides."""
    kind = scenarios.kind_of(name) or _guess_salary_kind(scenarios, name, years)
    if kind == "returns":
        return scenarios.yearly_returns(name, years)
    return scenarios.yearly_means(name, years)


def yearly_investment_returns(scenarios: ScenarioSet, name: str, years: int) -> Array:
    """Each year's return, as paths x years. A series of yearly rates earns its mean."""
    kind = scenarios.kind_of(name)
    if kind == "rates":
        return scenarios.yearly_means(name, years)
    returns = scenarios.yearly_returns(name, years)
    if kind is None and _steps_per_year(scenarios, years) > 1:
        usual = float(np.median(returns))
        if resembles_rates(scenarios[name], usual):
            warn(
                f"Compounded over each year's steps, {name} earns {usual:.0%} a year with hardly "
                f"a loss. {_remedy(name)}"
            )
    return returns


def _steps_per_year(scenarios: ScenarioSet, years: int) -> float:
    return np.count_nonzero(scenarios.time[: scenarios.steps_at(years)[0] + 1] > INSTANT) / years


def _guess_salary_kind(scenarios: ScenarioSet, name: str, years: int) -> SeriesKind:
    steps = _steps_per_year(scenarios, years)
    size = float(np.median(abs(scenarios.yearly_means(name, years))))
    if steps <= 1 or size == 0:
        return "rates"  # both readings agree
    if size < _SLOW_WAGES:
        warn(
            f"{name} is about {size:.2%} at each of a year's {steps:.3g} steps, so it is taken as "
            f"the growth over a step, and compounded. {_remedy(name)}"
        )
        return "returns"
    if steps * np.log1p(size) < np.log1p(_FAST_WAGES):
        warn(
            f"{name} is about {size:.2%} at each of a year's {steps:.3g} steps. It is taken as a "
            f"yearly rate, and not compounded. {_remedy(name)}"
        )
    return "rates"


def _remedy(name: str) -> str:
    return (
        f'Say which it is in the scenarios\' `holds`: give {name} "rates" for yearly rates, or '
        '"returns" for the growth over each step.'
    )
