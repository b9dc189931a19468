"""A saver, and what they aim for."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from pensopt.core.checks import Array, Numbers, choice, number, numbers, settle, whole, yearly_rate
from pensopt.core.errors import InputError
from pensopt.core.labelled import by_year
from pensopt.core.reprs import Brief
from pensopt.scenarios.mortality import LifeTable

Sex: TypeAlias = Literal["male", "female"]

_CONVERSION_AT_67 = {"male": 0.054307, "female": 0.044432}


@dataclass(frozen=True)
class Member(Brief):
    """`salary_growth` is a number, a list from the first year's rise on, or a series' name.

    The pension is final wealth × `conversion_rate`. Without one it is 1/ä from `life_table` at
    `annuity_rate`, or else the rate at 67 for the member's `sex`.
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

    def __post_init__(self) -> None:
        whole("age", self.age, at_least=0)
        whole("retirement_age", self.retirement_age, above=self.age, at_most=100)
        number("salary", self.salary, above=0)
        number("contribution_rate", self.contribution_rate, at_least=0, at_most=1)
        number("initial_wealth", self.initial_wealth, at_least=0)
        yearly_rate("annuity_rate", self.annuity_rate)
        if self.sex is not None:
            choice("sex", self.sex, _CONVERSION_AT_67)
        number("conversion_rate", self.conversion, above=0, at_most=1)
        if not isinstance(self.salary_growth, str):
            settle(self, salary_growth=by_year("salary_growth", self.salary_growth, first=2))
            self.rises()

    @property
    def years(self) -> int:
        return self.retirement_age - self.age

    @property
    def conversion(self) -> float:
        if self.conversion_rate is not None:
            return self.conversion_rate
        if self.life_table is not None:
            return 1 / self.life_table.annuity_due(
                self.retirement_age, self.annuity_rate, year=self.years
            )
        if self.sex is None or self.retirement_age != 67:
            raise InputError(
                "conversion_rate is missing. Give it, a life_table, or sex to retire at 67."
            )
        return _CONVERSION_AT_67[self.sex]

    def rises(self) -> Array:
        """The salary's growth into each of years 2..T, where it is not simulated."""
        assert not isinstance(self.salary_growth, str)
        size = max(np.size(self.salary_growth), self.years - 1)
        return numbers("salary_growth", self.salary_growth, size, above=-1, below=1)[
            : self.years - 1
        ]


@dataclass(frozen=True)
class Goal:
    """Reach `replacement_rate` with `probability`; then, the best mean IRR in the worst `tail`."""

    replacement_rate: float
    probability: float = 0.8
    tail: float = 0.05

    def __post_init__(self) -> None:
        number("replacement_rate", self.replacement_rate, at_least=0)
        number("probability", self.probability, at_least=0, at_most=1)
        number("tail", self.tail, above=0, at_most=1)
