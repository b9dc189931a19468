"""A retirement age that is linked to period life expectancy, as Italy's is.

The link moves the whole profile of retirement probabilities to later ages. It depends on mortality
alone, and each year's delay only on that of the years so far.
"""

from dataclasses import dataclass

import numpy as np

from pensopt.core.checks import Array, number, whole
from pensopt.core.errors import InputError, warn

_MAX_SHARE = 5  # anything larger is taken for a percentage
_MONTHS = 12


@dataclass(frozen=True)
class RetirementLink:
    """Delay retirement in a pay-as-you-go scheme as life expectancy rises.

    The delay is 0 at first. At each revision it becomes `share` × the gain in life expectancy since
    year 0, to the nearest month, but it never falls. The chance of retiring at an age is then that
    of someone younger by the delay. Entrants stay what they would have been, so the workforce
    grows.

    Args:
        share: the years of delay for each year of life expectancy gained.
        age: the whole age at which life expectancy is measured, on each year's mortality.
        every: the whole years between revisions.
        max_step: the most that one revision adds, in months. What it holds back comes at later
            revisions. By default there is no limit.
    """

    share: float = 1.0
    age: int = 65
    every: int = 2
    max_step: float | None = None

    def __post_init__(self) -> None:
        if number("share", self.share, at_least=0) > _MAX_SHARE:
            raise InputError(
                f"share is a decimal of at most {_MAX_SHARE}, not {self.share:g}. "
                f"For {self.share:g}% write {self.share / 100:g}."
            )
        whole("age", self.age, at_least=0)
        whole("every", self.every, at_least=1)
        if self.max_step is not None and 0 < number("max_step", self.max_step, at_least=0) < 1:
            warn(
                f"max_step is in months, so {self.max_step:g} is less than one month. "
                f"For {self.max_step:g} years write {_MONTHS * self.max_step:g}."
            )


def retirement_delays(link: RetirementLink, ages: Array, dying: Array) -> Array:
    """The delay in each year, in years, for the probabilities of `dying` as `ages` x years."""
    if not ages[0] <= link.age < ages[-1]:
        raise InputError(
            f"retirement.age is {link.age}, and the population gives a life expectancy only at "
            f"ages {ages[0]:g} to {ages[-1] - 1:g}. Choose one of those."
        )
    living = 1 - dying[ages >= link.age][:-1]  # nobody outlives the last age
    expectancy = np.cumprod(living, axis=0).sum(axis=0)
    targets = np.round(_MONTHS * link.share * (expectancy - expectancy[0]))
    step = np.inf if link.max_step is None else link.max_step
    months = [0.0]
    for target in targets[link.every :: link.every].tolist():
        months.append(min(max(target, months[-1]), months[-1] + step))
    return np.array([months[year // link.every] / _MONTHS for year in range(len(targets))])


def delay_retirement(retiring: Array, delays: Array) -> Array:
    """Move the probabilities of `retiring`, as ages x years, later by each year's delay."""
    age = np.arange(len(retiring))
    profiles = np.where(np.maximum.accumulate(retiring) >= 1, 1.0, retiring)
    return np.column_stack(
        [
            np.interp(age - delay, age, profile, left=0.0)
            for delay, profile in zip(delays, profiles.T, strict=True)
        ]
    )


def extend_salaries(salary: Array) -> Array:
    """The `salary` by age, with the last one that is paid held at all later ages."""
    last = np.flatnonzero(salary)[-1]
    return np.asarray(salary[np.minimum(np.arange(len(salary)), last)])
