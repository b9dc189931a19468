"""A plan's rules as one table by year, which every projection of a fund follows.

A member's life is a Markov chain on `State`: a multiple-state model, as in Dickson, Hardy and
Waters, *Actuarial Mathematics for Life Contingent Risks* (Cambridge University Press, 2009). Year
t's flows fall at time t, and members move at the year's end. The expected flows, the reserves and
the simulated lives know the plan only through `Rules`.

A move's probability is that of dying, or of not dying, times a chance that the plan sets. So the
same rules hold in every future of mortality.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array
from pensopt.models.liabilities.cohorts import Cohorts
from pensopt.models.liabilities.life_tables import Life, LifeTables
from pensopt.models.liabilities.plan import SURVIVOR_OF, Plan, State

# Every move stays in its state or goes to a later one here, so one pass in this order projects all.
ORDER = (
    State.ACTIVE,
    State.DEFERRED,
    State.DISABILITY,
    State.OLD_AGE,
    State.OTHER,
    *SURVIVOR_OF.values(),
    State.GONE,
)
IN_PAYMENT = ORDER[2:-1]
IS_PAID = np.isin(list(State), IN_PAYMENT)
# States with the same rules, in which a pension has the same value, are valued once.
VALUED_AS = (
    {state: state for state in State}
    | dict.fromkeys(SURVIVOR_OF.values(), State.SURVIVOR_OF_OLD_AGE)
    | {State.OTHER: State.OLD_AGE}
)


class Move(NamedTuple):
    """A transition at a year's end. Staying in a state is one too.

    Args:
        target: the state that it leads to.
        chance: its probability, given death or survival: one for all, or years x cohorts.
        on_death: whether it follows a death in the year, or survival.
        pension_share: the part of the pension that is still owed afterwards. For one who was
            active, that pension is the year's award.
    """

    target: State
    chance: Array | float = 1.0
    on_death: bool = False
    pension_share: float = 1.0

    def probability(self, dying: Array) -> Array:
        """Its probability as years x cohorts, in as many first years as `dying` has."""
        chance = self.chance[: len(dying)] if isinstance(self.chance, np.ndarray) else self.chance
        return (dying if self.on_death else 1 - dying) * chance


class Growth(NamedTuple):
    """What 1 becomes at the end of each year, by each of a plan's rises."""

    salary_growth: Array
    revaluation: Array
    indexation: Array
    deferred_increase: Array


@dataclass(frozen=True, eq=False)
class Rules:
    """What happens in each year to a member in each state. Arrays have the years first.

    Args:
        moves: the moves that can happen from each state that can be reached, in `ORDER`.
        retirement_moves: those of an active member in the year that ends with retirement.
        life: whose death counts in each state.
        pension_growth: what a pension of 1 in each state becomes at the year's end.
        paid_at_start: the part of a year's pension that is paid at its start. The rest is paid at
            its end, on what is still owed then, before it grows.
        salary_index: the year's salaries over today's.
        contribution_rate: the share of an active member's salary that is paid in.
        award_per_service: the pension of one who stops being active at the year's end, for each
            unit of today's salary times today's service.
        award_per_salary: what the service from today adds to it, for each unit of today's salary.
    """

    moves: Mapping[State, list[Move]]
    retirement_moves: list[Move]
    life: Mapping[State, Life]
    pension_growth: Mapping[State, Array]
    paid_at_start: float
    salary_index: Array
    contribution_rate: float
    award_per_service: Array
    award_per_salary: Array

    @property
    def years(self) -> int:
        return len(self.salary_index)


def yearly_rules(
    cohorts: Cohorts, plan: Plan, tables: LifeTables, growth: Growth, accrued_only: bool
) -> Rules:
    """The rules for the `cohorts` in each year of the `growth`.

    With `accrued_only`, no more service is earned and nothing is paid in.
    """
    years = len(growth.indexation)
    age = cohorts.age + np.arange(years, dtype=float)[:, None]
    moves, retirement_moves = _reachable_moves(cohorts, plan, age)
    pension_growth = dict.fromkeys(State, np.ones(years))
    pension_growth |= dict.fromkeys(IN_PAYMENT, growth.indexation)
    pension_growth[State.DEFERRED] = growth.deferred_increase

    salary_index = _index(growth.salary_growth)
    revaluation = growth.salary_growth if plan.basis == "final" else growth.revaluation
    earns = float(not accrued_only)
    return Rules(
        moves,
        retirement_moves,
        _lives(cohorts, plan, tables),
        pension_growth,
        paid_at_start=(plan.payments_per_year + 1) / (2 * plan.payments_per_year),
        salary_index=salary_index,
        contribution_rate=earns * plan.contribution_rate,
        award_per_service=plan.accrual_rate * _index(revaluation),
        award_per_salary=earns * plan.accrual_rate * _earnings(salary_index, revaluation),
    )


def _index(growth: Array) -> Array:
    """What 1 has grown to by the start of each year."""
    return np.append(1, np.cumprod(growth[:-1]))


def _earnings(salary: Array, revaluation: Array) -> Array:
    """The sum of each year's `salary` and the earlier ones, which are revalued to that year."""
    later_years = zip(revaluation[:-1].tolist(), salary[1:].tolist(), strict=True)
    sums = accumulate(later_years, lambda past, year: past * year[0] + year[1], initial=salary[0])
    return np.array(list(sums))


def _lives(cohorts: Cohorts, plan: Plan, tables: LifeTables) -> dict[State, Life]:
    pensioner = Life(tables.place(cohorts.female, waiting=False), cohorts.age)
    waiting = Life(tables.place(cohorts.female, waiting=True), cohorts.age)
    spouse = Life(tables.place(~cohorts.female, waiting=False), cohorts.spouse_age)
    lives = dict.fromkeys(State, pensioner) | dict.fromkeys(SURVIVOR_OF.values(), spouse)
    disabled = pensioner._replace(multiplier=plan.disabled_mortality)
    return lives | {State.ACTIVE: waiting, State.DEFERRED: waiting, State.DISABILITY: disabled}


def _reachable_moves(
    cohorts: Cohorts, plan: Plan, age: Array
) -> tuple[dict[State, list[Move]], list[Move]]:
    """The moves from each state that somebody can reach, and those in the year of retirement."""
    reached = {state for state in State if cohorts.heads[state].any()}
    moves, retirement_moves = {}, []
    for state in ORDER:
        if state not in reached:
            continue
        possible = [*_survivals(state, plan, age), *_deaths(state, plan)]
        moves[state] = [move for move in possible if np.any(move.chance)]
        if state is State.ACTIVE:
            retirement_moves = list(map(_on_retirement, moves[state]))
        reached |= {move.target for move in moves[state] + retirement_moves}
    return moves, retirement_moves


def _survivals(state: State, plan: Plan, age: Array) -> Iterator[Move]:
    """The moves of one who lives through a year in `state`, at each `age` in years x cohorts."""
    if state is State.ACTIVE:
        ages = np.arange(age.min(), age.max() + 1.0)
        exits = np.array([*plan.exits(ages), plan.withdrawals(ages)])
        disabled, other, withdrawn = exits[:, (age - age.min()).astype(np.intp)]
        yield Move(state, np.maximum(1 - disabled - other - withdrawn, 0), pension_share=0.0)
        yield Move(State.DISABILITY, disabled)
        yield Move(State.OTHER, other)
        yield Move(State.DEFERRED, withdrawn)
    elif state is State.DEFERRED:
        starts = (age + 1 >= plan.retirement_age).astype(float)
        yield Move(state, 1 - starts)
        yield Move(State.OLD_AGE, starts)
    else:
        yield Move(state, pension_share=float(state is not State.GONE))


def _deaths(state: State, plan: Plan) -> Iterator[Move]:
    """The moves that follow a death in `state`."""
    married = plan.survivor_probability if state in SURVIVOR_OF else 0.0
    if married:
        yield Move(SURVIVOR_OF[state], married, on_death=True, pension_share=plan.survivor_share)
    yield Move(State.GONE, 1.0 - married, on_death=True, pension_share=0.0)


def _on_retirement(move: Move) -> Move:
    """One who would stay, or withdraw, when due to retire simply retires."""
    retires = move.target in (State.ACTIVE, State.DEFERRED)
    return Move(State.OLD_AGE, move.chance) if retires else move
