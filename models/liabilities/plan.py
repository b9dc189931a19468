"""A defined-benefit fund's members and rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import IntEnum, auto
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from pensopt.core.alignment import as_mapping, by_id
from pensopt.core.checks import (
    Array,
    Indices,
    Mask,
    Numbers,
    choice,
    label_item_errors,
    labels,
    number,
    numbers,
    require,
    set_frozen_fields,
    whole,
    yearly_rate,
)
from pensopt.core.errors import InputError
from pensopt.core.reprs import SHOWN_IF_SET, Brief
from pensopt.finance.increases import Increase


class State(IntEnum):
    """Where a member, or a dead member's spouse, stands. The value is its position in arrays."""

    ACTIVE = 0
    DISABILITY = auto()
    OLD_AGE = auto()
    OTHER = auto()
    SURVIVOR_OF_ACTIVE = auto()
    SURVIVOR_OF_DISABILITY = auto()
    SURVIVOR_OF_OLD_AGE = auto()
    SURVIVOR_OF_OTHER = auto()
    GONE = auto()
    DEFERRED = auto()
    SURVIVOR_OF_DEFERRED = auto()


# The state of the spouse who survives a member in each state.
SURVIVOR_OF = {
    State.ACTIVE: State.SURVIVOR_OF_ACTIVE,
    State.DISABILITY: State.SURVIVOR_OF_DISABILITY,
    State.OLD_AGE: State.SURVIVOR_OF_OLD_AGE,
    State.OTHER: State.SURVIVOR_OF_OTHER,
    State.DEFERRED: State.SURVIVOR_OF_DEFERRED,
}
STATES = tuple(state.name.lower().replace("_", "-") for state in State)  # as a user writes them
_ROUNDING = 1e-12  # by which probabilities that sum to 1 may exceed it

Basis = Literal["final", "average"]
ByAge = float | Mapping[Any, float]


@dataclass(frozen=True, eq=False, init=False)
class Membership(Brief):
    """A defined-benefit fund's members, as rows that each stand for some who are alike.

    An active member has a `salary`, and any other a `pension`. A survivor's row has the survivor's
    own age, sex and pension. A Series or a dict is matched to `id` by its labels. `service`,
    `salary`, `pension` and `count` may each be one number for all rows.

    Args:
        age: each row's age today, in years. A row aged x + f counts as 1 - f of a member aged x,
            and f of one aged x + 1.
        sex: `male` or `female`, for each row.
        service: the years of membership so far.
        salary: one member's salary, in money a year.
        pension: one member's pension, in money a year. A deferred one is stated at today's level.
        count: how many members the row stands for.
        state: `active`; `deferred`, for one who has left and waits for the retirement age; a
            pensioner's `disability`, `old-age` or `other`; or `survivor-of-` and one of those five.
            By default a row with a pension is `old-age`, and any other `active`.
        id: each row's name. By default they are numbered from 1.
        section: the name of each row's section of the fund, which may have rules of its own. A
            blank is no section.
    """

    age: Array
    sex: tuple[str, ...]
    service: Array
    salary: Array
    pension: Array
    count: Array
    state: tuple[str, ...]
    id: tuple[str, ...]
    section: tuple[str, ...] | None = field(default=None, metadata=SHOWN_IF_SET)

    def __init__(
        self,
        age: Numbers,
        sex: Sequence[str],
        service: Numbers = 0.0,
        salary: Numbers = 0.0,
        pension: Numbers = 0.0,
        count: Numbers = 1.0,
        state: Sequence[str] | None = None,
        id: Sequence[str] | None = None,
        section: Sequence[str] | None = None,
    ) -> None:
        age, sex, service, salary, pension, count, state, section = by_id(
            id,
            age=age,
            sex=sex,
            service=service,
            salary=salary,
            pension=pension,
            count=count,
            state=state,
            section=section,
        )
        size = np.size(age)
        if not size or len(sex) != size or (state is not None and len(state) != size):
            raise InputError("give at least one member, and a sex and any state for each age.")
        names = labels("id", range(1, size + 1) if id is None else id, size)
        columns = {
            "age": age,
            "service": service,
            "salary": salary,
            "pension": pension,
            "count": count,
        }
        with label_item_errors("member", names):
            set_frozen_fields(
                self,
                **{
                    name: numbers(name, values, size, at_least=0)
                    for name, values in columns.items()
                },
            )
            if state is None:
                state = ["old-age" if paid else "active" for paid in (self.pension > 0).tolist()]
            set_frozen_fields(self, sex=tuple(sex), state=tuple(state), id=names)
            set_frozen_fields(self, section=_section_names(section, size))
            require(
                self.service <= self.age, "service", self.service, "exceeds the age. Give years."
            )
            _require_among("sex", sex, {"male", "female"}, "must be male or female.")
            living_states = [name for name in STATES if name != "gone"]
            _require_among(
                "state", state, set(living_states), f"must be one of {', '.join(living_states)}."
            )
            active = self._state_positions == State.ACTIVE
            require(
                ~active | (self.salary > 0),
                "salary",
                self.salary,
                "is no salary. Give one, or a pension.",
            )
            require(
                active == (self.pension == 0),
                "pension",
                self.pension,
                "does not fit the member's state.",
            )

    def __len__(self) -> int:
        return len(self.id)

    @cached_property
    def _state_positions(self) -> Indices:
        return _positions(self.state, STATES)


def state_positions(members: Membership) -> Indices:
    """The `State` of each row of the `members`."""
    return members._state_positions


def is_female(members: Membership) -> Mask:
    """Whether each row of the `members` is of women."""
    return _positions(members.sex, ("male", "female")).astype(bool)


def section_positions(members: Membership) -> tuple[list[str], Indices]:
    """The `members`' sections in order of name, and each row's place among them. "" is none."""
    if members.section is None:
        return [""], np.zeros(len(members), np.intp)
    names = sorted(set(members.section))
    return names, _positions(members.section, names)


def _positions(words: Sequence[str], names: Sequence[str]) -> Indices:
    position = {name: index for index, name in enumerate(names)}
    return np.fromiter(map(position.__getitem__, words), np.intp, len(words))


def _section_names(section: Sequence[str] | None, size: int) -> tuple[str, ...] | None:
    """Each row's section as text, with "" for a blank."""
    if section is None:
        return None
    if not np.iterable(section) or isinstance(section, str) or len(section) != size:
        raise InputError("section must be a list with a name for each age.")
    cells = list(section)  # an array would make another NaN at each pass
    text = {cell: _section_name(cell) for cell in set(cells)}
    return tuple(map(text.__getitem__, cells))


def _section_name(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    # A column of numbered sections holds floats once it has a blank.
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _require_among(name: str, words: Sequence[str], valid: set[str], problem: str) -> None:
    """Refuse a word that is not `valid`. Sets are quick, and never compare a blank with text."""
    if not valid.issuperset(words):
        require([word in valid for word in words], name, words, problem)


@dataclass(frozen=True, eq=False)
class Plan(Brief):
    """A defined-benefit fund's rules, and its assumptions about members' careers.

    The yearly pension is `accrual_rate` × the years of service × the salary that `basis` names.
    Members retire at `retirement_age` or `retirement_service`, whichever is first.

    `salary_growth`, `revaluation`, `indexation` and `deferred_increase` are each a fixed yearly
    decimal, or an `Increase`, which follows prices.

    Args:
        accrual_rate: the share of salary that a year of service adds to the pension, as a decimal.
        contribution_rate: the share of salaries that is paid in, as a decimal.
        retirement_age: in whole years.
        retirement_service: the years of service at which a member retires, if there is such a rule.
        basis: `final` for the last salary, or `average` for the mean of the revalued salaries.
        salary_growth: the yearly rise in salaries.
        revaluation: the yearly rise in earlier salaries, on the `average` basis.
        indexation: the yearly rise in pensions that are being paid.
        disability: an active member's yearly probability of leaving with a disability pension: a
            number, or a dict of points by age, which are joined by straight lines.
        other_exit: the same for leaving for any other cause, with a pension that starts at once.
        disabled_mortality: a factor on the life table's probabilities of dying, for the disabled.
        survivor_share: the share of a member's pension that a surviving spouse gets, as a decimal.
        survivor_probability: the probability that a member who dies leaves a spouse.
        age_gap: the whole years by which a husband is older than his wife.
        deferred_increase: the rise in a deferred pension at each year's end, until it is paid.
        withdrawal: like `disability`, for leaving with a pension that is deferred to
            `retirement_age`.
        payments_per_year: in how many instalments a pension is paid, each in advance: 12 for
            monthly. They are shared between the year's start and its end.
    """

    accrual_rate: float = 0.015
    contribution_rate: float = 0.2
    retirement_age: int = 67
    retirement_service: float | None = None
    basis: Basis = "final"
    salary_growth: float | Increase = 0.02
    revaluation: float | Increase = 0.02
    indexation: float | Increase = 0.0
    disability: ByAge = 0.0
    other_exit: ByAge = 0.0
    disabled_mortality: float = 1.0
    survivor_share: float = 0.6
    survivor_probability: float = 0.0
    age_gap: int = 3
    deferred_increase: float | Increase = field(default=0.0, metadata=SHOWN_IF_SET)
    withdrawal: ByAge = field(default=0.0, metadata=SHOWN_IF_SET)
    payments_per_year: int = field(default=1, metadata=SHOWN_IF_SET)

    def __post_init__(self) -> None:
        for name in ("accrual_rate", "contribution_rate", "survivor_share", "survivor_probability"):
            number(name, getattr(self, name), at_least=0, at_most=1)
        for name, rise in rises_of(self).items():
            set_frozen_fields(self, **{name: _checked_rise(name, rise)})
        set_frozen_fields(self, withdrawal=as_mapping("withdrawal", self.withdrawal))
        whole("payments_per_year", self.payments_per_year, at_least=1, at_most=366)
        whole("retirement_age", self.retirement_age, at_least=0, at_most=120)
        whole("age_gap", self.age_gap, at_least=-30, at_most=30)
        number("disabled_mortality", self.disabled_mortality, at_least=0)
        choice("basis", self.basis, get_args(Basis))
        if self.retirement_service is not None:
            number("retirement_service", self.retirement_service, above=0)
        age = np.arange(151.0)
        leaving = np.sum([*self.exits(age), self.withdrawals(age)], axis=0)
        if leaving.max() > 1 + _ROUNDING:
            raise InputError(
                "disability, other_exit and withdrawal sum to more than 1 at age "
                f"{np.argmax(leaving > 1 + _ROUNDING)}. Lower them."
            )

    def exits(self, age: Array) -> list[Array]:
        """An active member's yearly probabilities of leaving early with a pension at once.

        Args:
            age: an array of ages, in years.

        Returns:
            Two arrays, for `disability` and for `other_exit`, with a probability for each age.
        """
        return [
            _interpolate_by_age(name, getattr(self, name), age)
            for name in ("disability", "other_exit")
        ]

    def withdrawals(self, age: Array) -> Array:
        """An active member's yearly probability of leaving with a deferred pension.

        Args:
            age: an array of ages, in years.

        Returns:
            The probability of `withdrawal` at each age.
        """
        return _interpolate_by_age("withdrawal", self.withdrawal, age)


def rises_of(plan: Plan) -> dict[str, float | Increase]:
    """The `plan`'s yearly rises, by their keys."""
    return {
        "salary_growth": plan.salary_growth,
        "revaluation": plan.revaluation,
        "indexation": plan.indexation,
        "deferred_increase": plan.deferred_increase,
    }


def _checked_rise(name: str, rise: float | Increase | Mapping[str, float]) -> float | Increase:
    """A rate as it is given, or an `Increase`, which a dict of its keys stands for."""
    if isinstance(rise, Mapping):
        for key in rise:
            choice(f"key of {name}", key, [entry.name for entry in fields(Increase)])
        return Increase(**rise)
    if not isinstance(rise, Increase):
        yearly_rate(name, rise)
    return rise


def _interpolate_by_age(name: str, by_age: ByAge, age: Array) -> Array:
    by_age = as_mapping(name, by_age)
    points = by_age if isinstance(by_age, Mapping) else {0: by_age}
    if not points or not all(str(key).isdecimal() for key in points):
        raise InputError(f"{name} must be a number, or points by age such as {{ 40 = 0.001 }}.")
    ages = sorted(points, key=int)
    chances = [number(name, points[key], at_least=0, at_most=1) for key in ages]
    return np.interp(age, [int(key) for key in ages], chances)
