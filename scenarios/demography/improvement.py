"""Improvement scales: the yearly fall in mortality, by age and calendar year.

A life table with such a scale is *generational*: each year of birth has its own rates. The
convention is that of the Society of Actuaries' two-dimensional MP scales, in which the rate for
year y takes mortality from y - 1 to y.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, Indices, Numbers, set_frozen_fields
from pensopt.core.errors import InputError, warn
from pensopt.core.reprs import Brief
from pensopt.scenarios.demography.axes import (
    consecutive_ages,
    consecutive_years,
    first_cell,
    grid,
    nearest_position,
)

PLAUSIBLE_FALL = 0.25  # a larger figure is in percent, or is no yearly rate
_SUSTAINABLE_FALL = 0.1  # no population has kept up such a pace


def warn_of_unlikely_pace(rate: float) -> None:
    """Warn if a lasting yearly `rate` of improvement looks like a percentage."""
    if abs(rate) > _SUSTAINABLE_FALL:
        warn(
            f"An improvement of {rate:g} moves mortality by {100 * abs(rate):g}% every year. For "
            f"{rate:g}% write {rate / 100:g}."
        )


@dataclass(frozen=True, eq=False, init=False)
class ImprovementScale(Brief):
    """The yearly fall in the chance of dying, by age and calendar year.

    As a life table's `improvement`, it makes q(x, y) = q(x) Π (1 - s(x, u)) over the years u from
    the table's `base_year` + 1 to y. Outside the scale, its nearest age and year hold.

    Args:
        age: Every whole age that the scale covers, rising, in years.
        year: Every calendar year that it covers, rising.
        rate: s, as a decimal, with a row for each age and a column for each year. It is the fall
            from the year before, so a negative rate is a rise.
    """

    age: Array
    year: Array
    rate: Array

    def __init__(self, age: Numbers, year: Numbers, rate: Any) -> None:
        ages, years = consecutive_ages(age), consecutive_years(year)
        rates = grid("rate", rate, ages, years)
        if (is_wrong := ~(abs(rates) < 1)).any():
            raise InputError(
                f"the rate at {first_cell(is_wrong, ages, years)} must be a decimal between -1 "
                f"and 1, not {rates[is_wrong][0]:g}. For 1.5% write 0.015."
            )
        warn_of_unlikely_pace(float(np.median(rates)))
        set_frozen_fields(self, age=ages, year=years, rate=rates)

    def factor(self, age: Any, base_year: int, year: Any) -> Array:
        """The chance of dying in one calendar year, over that in another.

        Args:
            age: In years: a number or an array.
            base_year: The calendar year to compare with.
            year: The calendar year. It is broadcast with `age`.

        Returns:
            The product of 1 - s over the years after `base_year`, up to `year`.
        """
        row = nearest_position(self.age, age)
        return np.asarray(np.exp(self._log_level(row, year) - self._log_level(row, base_year)))

    def _log_level(self, row: Indices, year: Any) -> Array:
        """Σ ln(1 - s) up to a `year`, counted from the scale's start."""
        column = nearest_position(self.year, year)
        beyond = np.floor(year) - self.year[column]
        steps = np.log1p(-self.rate[row, column])
        return np.asarray(self._log_levels[row, column] + beyond * steps)

    @cached_property
    def _log_levels(self) -> Array:
        return np.cumsum(np.log1p(-self.rate), axis=1)


def scale_from_rates(rates: "pd.Series[float]") -> ImprovementScale:
    """The scale with these `rates`, indexed by whole ages and years, unless one is lacking."""
    table = rates.unstack()
    axes = table.index.to_numpy(float), table.columns.to_numpy(float)
    age, year = (np.arange(axis.min(), axis.max() + 1) for axis in axes)
    cells = table.reindex(index=age, columns=year).to_numpy(float)
    if (is_missing := np.isnan(cells)).any():
        raise InputError(
            f"the scale has no rate for {first_cell(is_missing, age, year)}. Give one for every "
            f"age from {age[0]:g} to {age[-1]:g}, in every year from {year[0]:g} to {year[-1]:g}."
        )
    return ImprovementScale(age, year, cells)
