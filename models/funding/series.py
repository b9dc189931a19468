"""The series of a set of scenarios, as a fund reads them: which are returns, and in what unit."""

from collections.abc import Sequence

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, warn
from pensopt.scenarios.growth import is_named_as_rate
from pensopt.scenarios.rates.nelson_siegel import FACTORS
from pensopt.scenarios.sets import ScenarioSet

# A yearly decimal whose median is higher is more likely a percentage, a price or an index.
_HIGHEST_RETURN, _HIGHEST_RATE = 0.5, 0.25


def is_return(name: str) -> bool:
    """Whether a series is an asset's returns by default, going by its `name`."""
    is_of_curve = name.casefold() in FACTORS or name.casefold().startswith(("spot_", "spot "))
    return not (is_of_curve or is_named_as_rate(name))


def yearly_inflation(scenarios: ScenarioSet, years: int) -> Array:
    """Each year's inflation as paths x years: the rate at its end, unless the steps compound."""
    kind, ends = scenarios.kind_of("inflation"), scenarios.steps_at(np.arange(1, years + 1))
    if kind is None and ends[-1] > years:
        warn(
            "The scenarios have several steps a year, and inflation is taken as a yearly rate, at "
            'each whole year. Say so in their `holds`, with "rates", or give it "returns" if it '
            "is the change in prices over each step."
        )
    if kind == "returns":
        rates = scenarios.yearly_returns("inflation", years)
    else:
        rates = scenarios["inflation"][:, ends]
    if rates.min() <= -1:
        raise InputError(
            f"in some year of the scenarios, prices change by {rates.min():.0%}. Give the series "
            "inflation as a decimal, above -1."
        )
    return rates


def warn_of_units(scenarios: ScenarioSet, returns: Sequence[str], rates: Sequence[str]) -> None:
    """Warn of series of `returns`, or of yearly `rates`, that are too large to be decimals."""
    for names, highest in (returns, _HIGHEST_RETURN), (rates, _HIGHEST_RATE):
        for name in names:
            if (usual := float(np.median(scenarios[name][:, 1:]))) > highest:
                warn(
                    f"The series {name} is usually about {usual:.3g}, which is taken as "
                    f"{usual:.0%}. Give it as a decimal, such as 0.03 for 3%, and not as a "
                    "percentage, a factor or a level of prices."
                )
