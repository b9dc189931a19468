"""What every reader of scenarios checks: that the figures are decimals, and which make curves."""

import re

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, join_names, show, warn
from pensopt.finance.curves import Compounding
from pensopt.scenarios.sets import ScenarioSet, spot_tenor

WILD_RATE = 1.0  # a yearly rate beyond it is more likely a slip than a scenario
_LARGE_RETURN = 0.5  # a series that is usually beyond it holds no decimal returns
_LIKE_SPOT = re.compile(r"\s*spot.*\d", re.I)
_OTHER_KIND = re.compile(r"\b(real|par|swap|forward|fwd|monthly|quarterly|simple)\b", re.I)
_COMPOUNDINGS = {"continuous": r"\bcont", "semiannual": r"\bsemi"}


def warn_unless_decimal_returns(place: str, series: str, returns: Array, remedy: str) -> None:
    """Warn if some `returns` look like percents, or like one plus the return."""
    if returns.min() < -1 or np.median(abs(returns)) > _LARGE_RETURN:
        warn(f"{place}: {series} runs from {returns.min():.0%} to {returns.max():.0%}. {remedy}")


def add_spot_curves(
    place: str, scenarios: ScenarioSet, compounding: Compounding | None
) -> ScenarioSet:
    """The `scenarios`, as read from a `place`, with the curves of any `spot_` series."""
    spots = list(filter(spot_tenor, scenarios.series))
    _warn_of_unread_tenors(place, scenarios)
    if not (spots or compounding):
        return scenarios
    try:
        scenarios = scenarios.with_spot_curves(compounding or "annual")
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    _warn_of_other_convention(place, spots, compounding or "annual")
    _warn_of_wild_rate(place, scenarios, spots)
    return scenarios


def _warn_of_unread_tenors(place: str, scenarios: ScenarioSet) -> None:
    names = [name for name in scenarios.series if _LIKE_SPOT.match(name)]
    if unread := [name for name in names if spot_tenor(name) is None]:
        warn(
            f"{place}: the curves leave out {join_names(unread)}. Name a spot rate by its tenor in "
            "years or months, as spot_10, spot_0.25 or spot_3m."
        )


def _warn_of_other_convention(place: str, spots: list[str], compounding: Compounding) -> None:
    """Warn if a note in a name, as in `spot_10 (real)`, denies how the series is read."""
    others = [pattern for name, pattern in _COMPOUNDINGS.items() if name != compounding]
    for name in spots:
        if _OTHER_KIND.search(name) or re.search("|".join(others), name, re.I):
            warn(
                f"{place}: {show(name)} is read as a nominal spot rate, with compounding = "
                f'"{compounding}". If it is not, set compounding, or rename it to leave it out of '
                "the curves."
            )
            return


def _warn_of_wild_rate(place: str, scenarios: ScenarioSet, spots: list[str]) -> None:
    for name in spots:
        rates = scenarios[name]
        if rates.max() > WILD_RATE:
            path, step = np.unravel_index(np.argmax(rates), rates.shape)
            warn(
                f"{place}: on scenario {scenarios.label(int(path))}, {name} is {rates.max():.0%} "
                f"in year {scenarios.time[step]:g}. Check that every rate has the same unit."
            )
            return
