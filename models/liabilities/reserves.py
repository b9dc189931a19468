"""A fund's reserves under its rules, by the backward (Thiele) recursion, in many futures at once.

The recursion carries the present value of a pension of 1 in each state and cohort. One pass then
gives every reserve, the accrued liability and the normal cost, since each is linear in those.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array
from pensopt.models.liabilities.cohorts import Actives, Cohorts
from pensopt.models.liabilities.life_tables import DeathRates, scale_dying
from pensopt.models.liabilities.plan import State
from pensopt.models.liabilities.rules import IN_PAYMENT, VALUED_AS, Move, Rules

_ONES = dict.fromkeys(State, np.ones((1, 1)))  # as values, their mean is the share still owed


class Reserves(NamedTuple):
    """Present values in money, each with an item for every future of mortality.

    Args:
        active: of the benefits less contributions of those listed as active.
        deferred: of the benefits of those listed as deferred.
        pensioner: of those of everyone else.
        accrued: of everyone's benefits, for service so far.
        normal_cost: of one more year of service in the award of those who do not retire today.
    """

    active: Array
    deferred: Array
    pensioner: Array
    accrued: Array
    normal_cost: Array

    @property
    def total(self) -> Array:
        return self.active + self.deferred + self.pensioner


def value_reserves(cohorts: Cohorts, rules: Rules, rates: DeathRates, discount: Array) -> Reserves:
    """The reserves of the `cohorts`, in each future of the `rates`, with a `discount` by year."""
    pensions = _PensionValues(cohorts, rules, rates, discount)
    careers = _CareerValues(cohorts, rules, rates, discount)
    for year in reversed(range(rules.years)):
        if State.ACTIVE in rules.moves and year < cohorts.working_years:
            careers.step_back(year, pensions.value)
        pensions.step_back(year)

    by_origin = np.zeros((len(cohorts.pensions), rates.futures))
    for state in rules.moves:
        if VALUED_AS[state] in pensions.value:
            by_origin += cohorts.pensions[:, state] @ pensions.value[VALUED_AS[state]]
    retiring_today, deferred, pensioner = by_origin
    past_service, one_year, future_service = careers.value.sum(axis=1)
    active = retiring_today + past_service + future_service
    return Reserves(active, deferred, pensioner, by_origin.sum(axis=0) + past_service, one_year)


class _Outcomes:
    """The `moves` from a state after which some pension is owed, to average its value over."""

    def __init__(self, moves: list[Move]) -> None:
        owed = [move for move in moves if move.pension_share]
        self._survivals = [self._weighted(move) for move in owed if not move.on_death]
        self._deaths = [self._weighted(move) for move in owed if move.on_death]

    @staticmethod
    def _weighted(move: Move) -> tuple[State, Array | float]:
        weight = move.chance * move.pension_share
        if isinstance(weight, np.ndarray):
            weight = weight[..., None]  # the same in every future
        return VALUED_AS[move.target], weight

    def mean(self, value: Mapping[State, Array], year: int, dying: Array) -> Array:
        """The expected `value` after a `year`, for as many first cohorts as `dying` has."""
        alive = self._sum(self._survivals, value, year, len(dying))
        dead = self._sum(self._deaths, value, year, len(dying))
        return alive + dying * (dead - alive)

    @staticmethod
    def _sum(
        terms: list[tuple[State, Array | float]],
        value: Mapping[State, Array],
        year: int,
        count: int,
    ) -> Array | float:
        parts = []
        for target, weight in terms:
            part = value[target][:count]
            if isinstance(weight, np.ndarray):
                part = weight[year, :count] * part
            elif weight != 1:
                part = weight * part
            parts.append(part)
        return sum(parts[1:], parts[0]) if parts else 0.0


class _PensionValues:
    """Today's `value` of a pension of 1 in each state at a year's start, as cohorts x futures."""

    def __init__(self, cohorts: Cohorts, rules: Rules, rates: DeathRates, discount: Array) -> None:
        self._rules, self._rates = rules, rates
        self._at_start = rules.paid_at_start * discount
        self._at_end = (1 - rules.paid_at_start) * np.append(discount[1:], 0)
        self._outcomes = {
            VALUED_AS[state]: _Outcomes(moves)
            for state, moves in rules.moves.items()
            if state not in (State.ACTIVE, State.GONE)
        }
        self._columns = {state: rates.column(rules.life[state]) for state in self._outcomes}
        # The cohorts are in order of age, so those with anyone left alive come first.
        last_age = rates.last_age + 1 + abs(cohorts.spouse_age - cohorts.age).max()
        self._living = np.searchsorted(cohorts.age, last_age - np.arange(rules.years), "right")
        self.value = {state: np.zeros((len(cohorts), rates.futures)) for state in self._outcomes}

    def step_back(self, year: int) -> None:
        """Go from the values at the end of a `year` to those at its start."""
        count, rules, earlier = self._living[year], self._rules, {}
        for state, outcomes in self._outcomes.items():
            dying = self._rates.rate[year].take(self._columns[state][:count], axis=0)
            dying = scale_dying(dying, rules.life[state].multiplier)
            value = rules.pension_growth[state][year] * outcomes.mean(self.value, year, dying)
            if state in IN_PAYMENT:
                value += self._at_start[year]
                if self._at_end[year]:
                    value += self._at_end[year] * outcomes.mean(_ONES, year, dying)
            earlier[state] = value
        for state, value in earlier.items():
            self.value[state][:count] = value


class _CareerValues:
    """Today's `value` of what the active members earn, if they are still active in some year.

    It is parts x cohorts x futures. The parts are the awards for service so far, those for one
    year more, and those for service from today less the contributions.
    """

    def __init__(self, cohorts: Cohorts, rules: Rules, rates: DeathRates, discount: Array) -> None:
        moves, years = rules.moves.get(State.ACTIVE, []), cohorts.working_years
        self._rates, self._column = rates, rates.column(rules.life[State.ACTIVE])
        self._leaving, self._retiring = _Outcomes(moves), _Outcomes(rules.retirement_moves)
        self._due, self._not_due = _awards(cohorts.due, rules), _awards(cohorts.not_due, rules)
        staying = sum(move.chance for move in moves if move.target is State.ACTIVE)
        self._staying = np.broadcast_to(staying, (rules.years, len(cohorts)))[..., None]
        salaries = cohorts.due.salary + cohorts.not_due.salary
        per_salary = rules.contribution_rate * rules.salary_index * discount
        self._contributions = (per_salary[:years, None] * salaries)[..., None]
        self._working = ((salaries > 0) * np.arange(1, len(cohorts) + 1)).max(axis=1)
        self.value = np.zeros((3, len(cohorts), rates.futures))

    def step_back(self, year: int, pension_value: Mapping[State, Array]) -> None:
        """Go from the end of a `year`, when a pension has this value, to its start."""
        count = self._working[year]
        dying = self._rates.rate[year].take(self._column[:count], axis=0)
        value = self.value[:, :count]
        value *= (1 - dying) * self._staying[year, :count]
        value += self._due[:, year, :count] * self._retiring.mean(pension_value, year, dying)
        value += self._not_due[:, year, :count] * self._leaving.mean(pension_value, year, dying)
        value[-1] -= self._contributions[year, :count]


def _awards(actives: Actives, rules: Rules) -> Array:
    """Each part's awards to the `actives` if all left, as parts x years x cohorts x 1."""
    years = len(actives.salary)
    per_service, per_salary = rules.award_per_service[:years], rules.award_per_salary[:years]
    rates = np.array([per_service, per_service, per_salary])
    amounts = np.array([actives.salary_years, actives.salary, actives.salary])
    return np.asarray(rates[..., None] * amounts)[..., None]
