"""Mortality experience: deaths and exposures by age and calendar year."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, Mask, Numbers, floats, numbers, require, set_frozen_fields
from pensopt.core.errors import InputError, show, warn
from pensopt.core.reprs import Brief
from pensopt.scenarios.demography.axes import FIRST_YEAR, LAST_YEAR, OLDEST, first_cell

_NARROW = "or leave it out with `ages` or `years`."


class Window(NamedTuple):
    """`deaths` and central `exposure` as grids of `age` x `year`, with 0 where there are none."""

    age: Array
    year: Array
    deaths: Array
    exposure: Array


@dataclass(frozen=True, eq=False, init=False)
class MortalityHistory(Brief):
    """The deaths in a population, and the years that it lived, by age and calendar year.

    Each argument has an item for each row, in any order. A figure that is missing is NaN. Only the
    rows that are fitted need make sense, since those for the oldest ages often do not.

    Args:
        year: The calendar year.
        age: The age at the last birthday, in whole years.
        deaths: The number who died at that age in that year. It need not be whole.
        exposure: The central exposure to risk: the person-years lived at that age in that year.
        open_age: An age that stands for all older ones too, as `110+` does. It is never fitted.
        places: Where each row comes from, for messages. By default they are counted from 1.
    """

    year: Array
    age: Array
    deaths: Array
    exposure: Array
    open_age: int | None
    places: Sequence[str] | None = field(repr=False, compare=False)

    def __init__(
        self,
        year: Numbers,
        age: Numbers,
        deaths: Numbers,
        exposure: Numbers,
        open_age: int | None = None,
        places: Sequence[str] | None = None,
    ) -> None:
        years = numbers("year", year, at_least=FIRST_YEAR, at_most=LAST_YEAR)
        if not len(years):
            raise InputError("the history has no rows. Give one for each year and age.")
        ages = numbers("age", age, len(years), at_least=0, at_most=OLDEST)
        for name, values in (("year", years), ("age", ages)):
            require(values == np.round(values), name, values, "must be a whole number.")
        is_repeat = pd.MultiIndex.from_arrays([years, ages]).duplicated()
        require(~is_repeat, "age", ages, "is repeated in its year. Give each year and age once.")
        set_frozen_fields(self, year=years, age=ages, open_age=open_age, places=places)
        set_frozen_fields(self, deaths=_counts("deaths", deaths, len(years)))
        set_frozen_fields(self, exposure=_counts("exposure", exposure, len(years)))

    def window(
        self, ages: Sequence[int] | None = None, years: Sequence[int] | None = None
    ) -> Window:
        """Check some of the rows, and lay them out by age and year.

        Args:
            ages: The first and the last age, in years. By default all.
            years: The first and the last calendar year. By default all.

        Returns:
            An object with each `age` and `year`, and `deaths` and `exposure` as ages x years. Both
                are 0 where the history has nothing, which is warned of.
        """
        age, year = _span("ages", ages, self.age), _span("years", years, self.year)
        if self.open_age is not None and age[-1] >= self.open_age:
            warn(
                f"Age {self.open_age} is open: it stands for all older ones, and so is not fitted. "
                f"End `ages` at {self.open_age - 1} or before."
            )
            age = age[age < self.open_age]
        is_wanted = np.isin(self.age, age) & np.isin(self.year, year)
        self._require_sense(is_wanted)
        deaths, exposure = np.full((2, len(age), len(year)), np.nan)
        cells = age.searchsorted(self.age[is_wanted]), year.searchsorted(self.year[is_wanted])
        deaths[cells], exposure[cells] = self.deaths[is_wanted], self.exposure[is_wanted]
        if (is_missing := np.isnan(exposure)).any():
            warn(
                f"The history has no figures for {is_missing.sum():,} of the ages and years to be "
                f"fitted, first for {first_cell(is_missing, age, year)}. They are given no weight."
            )
        if 0 < np.nan_to_num(deaths).max(initial=0) < 1:
            warn(
                "The history has less than one death at every age and year. If those are rates, "
                "multiply them by the exposure. If they are in thousands, set scale = 1000."
            )
        return Window(age, year, np.nan_to_num(deaths), np.nan_to_num(exposure))

    def _require_sense(self, is_wanted: Mask) -> None:
        deaths, exposure = self.deaths, self.exposure
        self._refuse(
            is_wanted & (deaths > 0) & ~(exposure > 0),
            "has {deaths:g} deaths, but no exposure. Give the person-years lived,",
        )
        self._refuse(
            is_wanted & np.isnan(deaths) & (exposure > 0),
            "has an exposure, but no figure for deaths. Give it, as 0 if nobody died,",
        )
        self._refuse(
            is_wanted & (deaths > 2 * exposure),
            "has {deaths:g} deaths in {exposure:g} person-years, which is more than all who were "
            "there to die. Check that the two are not swapped or in different units,",
        )

    def _refuse(self, is_wrong: Mask, problem: str) -> None:
        if is_wrong.any():
            row = int(np.argmax(is_wrong))
            place = self.places[row] if self.places else f"the history, row {row + 1}"
            problem = problem.format(deaths=self.deaths[row], exposure=self.exposure[row])
            raise InputError(
                f"{place}: age {self.age[row]:g} in {self.year[row]:g} {problem} {_NARROW}"
            )


def _counts(name: str, values: Numbers, size: int) -> Array:
    """Numbers from 0 up, of which any may be NaN."""
    try:
        given = floats(values)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers.") from None
    known = numbers(name, np.where(np.isnan(given), 0, given), size, at_least=0)
    return np.where(np.isnan(given), np.nan, known)


def _span(name: str, ends: Sequence[int] | None, held: Array) -> Array:
    """Every whole number between two `ends`, which must lie among those `held`."""
    first, last = held.min(), held.max()
    if ends is None:
        return np.arange(first, last + 1)
    pair = numbers(name, ends)
    if len(pair) != 2 or pair[0] > pair[1] or np.any(pair != np.round(pair)):
        raise InputError(
            f"{name} must be [first, last], such as [{first:g}, {last:g}], not {show(ends)}."
        )
    if pair[0] < first or pair[1] > last:
        raise InputError(
            f"{name} runs from {pair[0]:g} to {pair[1]:g}, but the history only from {first:g} to "
            f"{last:g}. Choose {name} within it."
        )
    return np.arange(pair[0], pair[1] + 1)
