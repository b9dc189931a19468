"""A saver, and what they aim for."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from pensopt.core.alignment import by_year
from pensopt.core.checks import (
    Array,
    Numbers,
    choice,
    number,
    numbers,
    set_frozen_fields,
    whole,
    yearly_rate,
)
from pensopt.core.errors import InputError
from pensopt.core.reprs import SHOWN_IF_SET, Brief
from pensopt.scenarios.demography.mortality import LifeTable

Sex: TypeAlias = Literal["male", "female"]

_CONVERSION_AT_67 = {"male": 0.054307, "female": 0.044432}


@dataclass(frozen=True)
class Member(Brief):
    """A saver in a defined-contribution fund, who pays in at the start of each working year.

    The yearly pension is the wealth at retirement × a conversion rate. That is `conversion_rate` if
    it is given, or else comes from `life_table`, or else is the built-in rate at 67 for the
    member's `sex`.

    Args:
        age: today, in whole years.
        salary: of the first year, in money a year.
        contribution_rate: the share of each year's salary that is paid in, as a decimal.
        retirement_age: in whole years.
        salary_growth: a yearly decimal: one number, a list from the first year's rise on, or the
            name of a series in the scenarios.
        initial_wealth: what is already saved, in money.
        conversion_rate: the yearly pension that 1 of final wealth buys, as a decimal.
        sex: `male` or `female`. It only chooses the built-in conversion rate.
        life_table: gives the conversion rate 1/ä, where ä is the value at retirement of 1 paid at
            the start of each year for life.
        annuity_rate: the yearly decimal at which ä is discounted.
        count: how many members this one stands for, above 0. Only a default path uses it.
        state_account: what is already credited for the state pension, in money. By default, the
            `account` of the `StatePension`, without which this and the next are refused.
        state_conversion_rate: the yearly state pension that 1 in that account buys, as a decimal.
            By default, the `conversion_rate` of the `StatePension`.
    """

    age: int
    salary: float
    contribution_rate: float
    retirement_age: int = 67
    salary_growth: Numbers | str = 0.025
    initial_wealth: float = 0.0
    conversion_rate: float | None = None
    sex: Sex | None = None
    life_table: LifeTable | None = None
    annuity_rate: float = 0.0
    count: float = field(default=1.0, metadata=SHOWN_IF_SET)
    state_account: float | None = field(default=None, metadata=SHOWN_IF_SET)
    state_conversion_rate: float | None = field(default=None, metadata=SHOWN_IF_SET)

    def __post_init__(self) -> None:
        whole("age", self.age, at_least=0)
        whole("retirement_age", self.retirement_age, above=self.age, at_most=100)
        number("salary", self.salary, above=0)
        number("contribution_rate", self.contribution_rate, at_least=0, at_most=1)
        number("initial_wealth", self.initial_wealth, at_least=0)
        yearly_rate("annuity_rate", self.annuity_rate)
        number("count", self.count, above=0)
        if self.state_account is not None:
            number("state_account", self.state_account, at_least=0)
        if self.state_conversion_rate is not None:
            number("state_conversion_rate", self.state_conversion_rate, above=0, at_most=1)
        if self.sex is not None:
            choice("sex", self.sex, _CONVERSION_AT_67)
        number("conversion_rate", self.conversion, above=0, at_most=1)
        if not isinstance(self.salary_growth, str):
            set_frozen_fields(
                self, salary_growth=by_year("salary_growth", self.salary_growth, first=2)
            )
            self.rises()

    @property
    def years(self) -> int:
        """The number of years until retirement."""
        return self.retirement_age - self.age

    @property
    def conversion(self) -> float:
        """The conversion rate in use: the yearly pension that 1 of final wealth buys."""
        if self.conversion_rate is not None:
            return self.conversion_rate
        if self.life_table is not None:
            self.life_table.require_whole_life("life_table")
            return 1 / self.life_table.annuity_due(
                self.retirement_age, self.annuity_rate, year=self.years
            )
        if self.sex is None or self.retirement_age != 67:
            raise InputError(
                "conversion_rate is missing. Give it, a life_table, or sex to retire at 67."
            )
        return _CONVERSION_AT_67[self.sex]

    def rises(self) -> Array:
        """The salary's rise into each working year after the first, as decimals.

        It is only for a `salary_growth` given as numbers, and not as a series' name.
        """
        assert not isinstance(self.salary_growth, str)
        size = max(np.size(self.salary_growth), self.years - 1)
        return numbers("salary_growth", self.salary_growth, size, above=-1, below=1)[
            : self.years - 1
        ]


@dataclass(frozen=True)
class Goal:
    """What a saver aims for: a pension that is high enough, often enough.

    Among the glide paths that meet it, the default objective then seeks the best mean internal rate
    of return (IRR) on the contributions in the worst scenarios.

    Args:
        replacement_rate: the target for the first yearly pension over the last salary, as a
            decimal.
        probability: the least share of the scenarios that should reach the target.
        tail: the share of the scenarios that count as the worst, above 0 and at most 1.
    """

    replacement_rate: float
    probability: float = 0.8
    tail: float = 0.05

    def __post_init__(self) -> None:
        number("replacement_rate", self.replacement_rate, at_least=0)
        number("probability", self.probability, at_least=0, at_most=1)
        number("tail", self.tail, above=0, at_most=1)
