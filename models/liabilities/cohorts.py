"""A fund's members in cohorts: groups of one sex and age, with the same chances of every move.

Flows are linear in heads, salary, service and pension, so a cohort needs only their sums, and the
work of a projection does not grow with the number of members.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array, Indices, Mask
from pensopt.models.liabilities.plan import SURVIVOR_OF, Membership, Plan, State, state_positions

_IS_SURVIVOR = np.isin(np.arange(len(State)), list(SURVIVOR_OF.values()))
# The reserve that a member counts in, which goes by the state that is listed today.
ORIGINS = ("active", "deferred", "pensioner")
_ORIGIN_OF = np.array([{State.ACTIVE: 0, State.DEFERRED: 1}.get(state, 2) for state in State])


class Roll(NamedTuple):
    """Some rows of a fund's members, at whole ages, as they stand in year 0 under a plan.

    Args:
        row: each entry's row of the members. A row that lies between two ages may have two entries.
        female: whether each is of women.
        age: the whole age today.
        heads: how many members each stands for.
        salary: one member's, in money a year.
        service: the years of membership so far.
        pension: one member's, in money a year. For one who retires today it is the award.
        listed_state: the `State` in the list of members.
        state: the `State` in year 0, which is old age for those who retire today.
        years_to_retirement: the whole years that an active member has to wait, and else 0.
    """

    row: Indices
    female: Mask
    age: Indices
    heads: Array
    salary: Array
    service: Array
    pension: Array
    listed_state: Indices
    state: Indices
    years_to_retirement: Indices


def split_between_ages(members: Membership, female: Mask, rows: Indices, plan: Plan) -> Roll:
    """The `rows`, with one aged x + f as 1 - f of its count aged x, and f of it aged x + 1."""
    age, count = members.age[rows], members.count[rows]
    whole_age = np.floor(age)
    fraction = age - whole_age
    between = np.flatnonzero(fraction)
    rows = np.append(rows, rows[between])
    count = np.append(count * (1 - fraction), (count * fraction)[between])
    return _roll(members, female, rows, np.append(whole_age, whole_age[between] + 1), count, plan)


def round_ages(members: Membership, female: Mask, rows: Indices, plan: Plan) -> Roll:
    """The `rows`, each at its nearest whole age. A half goes up."""
    return _roll(
        members, female, rows, np.floor(members.age[rows] + 0.5), members.count[rows], plan
    )


def _roll(
    members: Membership, female: Mask, rows: Indices, age: Array, count: Array, plan: Plan
) -> Roll:
    salary, service, pension = members.salary[rows], members.service[rows], members.pension[rows]
    listed_state = state_positions(members)[rows]
    is_active = listed_state == State.ACTIVE
    wait = plan.retirement_age - age
    starts_today = (listed_state == State.DEFERRED) & (wait <= 0)
    if plan.retirement_service is not None:
        wait = np.minimum(wait, np.ceil(plan.retirement_service - service - 1e-9))
    retires_today = is_active & (wait <= 0)
    pension += retires_today * plan.accrual_rate * service * salary
    state = np.where(retires_today | starts_today, State.OLD_AGE, listed_state)
    whole_wait = (np.maximum(wait, 0) * is_active).astype(np.intp)
    # No table has a greater age, and a far greater one would overflow.
    whole_age = np.minimum(age, 1000).astype(np.intp)
    return Roll(
        rows,
        female[rows],
        whole_age,
        count,
        salary,
        service,
        pension,
        listed_state,
        state,
        whole_wait,
    )


class Actives(NamedTuple):
    """Sums over today's actives, each as years x cohorts, of 1, salary and salary × service."""

    heads: Array
    salary: Array
    salary_years: Array


@dataclass(frozen=True, eq=False)
class Cohorts:
    """The distinct sexes and ages among some members, youngest first, with their sums.

    A survivor is in the cohort of the member whom they are taken to have survived.

    Args:
        female: for each cohort, whether its members are women.
        age: its members' age today.
        spouse_age: their spouses' age today.
        heads: states x cohorts: how many are in each state in year 0.
        pensions: `ORIGINS` x states x cohorts: their pensions, in money a year.
        due: the active members who are due to retire at the end of each year, up to the last such.
        not_due: those who are due to retire after a later year.
    """

    female: Mask
    age: Indices
    spouse_age: Indices
    heads: Array
    pensions: Array
    due: Actives
    not_due: Actives

    def __len__(self) -> int:
        return len(self.age)

    @property
    def working_years(self) -> int:
        """The number of years in which somebody may still be active."""
        return len(self.due.heads)


def group_into_cohorts(roll: Roll, plan: Plan, years: int) -> tuple[Cohorts, Indices]:
    """The cohorts of a `roll` for so many `years`, and the cohort of each of its entries."""
    female, age, cohort = _distinct_members(roll, plan.age_gap)

    def sums(amounts: Array, place: Indices, places: int) -> Array:
        totals = np.bincount(place * len(age) + cohort, amounts, places * len(age))
        return np.asarray(totals.reshape(places, len(age)), float)

    heads = sums(roll.heads, roll.state, len(State))
    place = _ORIGIN_OF[roll.listed_state] * len(State) + roll.state
    pensions = sums(roll.heads * roll.pension, place, len(ORIGINS) * len(State))
    pensions = pensions.reshape(len(ORIGINS), len(State), len(age))

    wait, payroll = roll.years_to_retirement, roll.heads * roll.salary
    longest = int(wait.max())
    amounts = roll.heads, payroll, payroll * roll.service
    by_wait = np.array([sums(amount, wait, longest + 2) for amount in amounts])
    waiting = np.cumsum(by_wait[:, ::-1], axis=1)[:, ::-1]
    working_years = min(longest, years)
    due = Actives(*by_wait[:, 1 : working_years + 1])
    not_due = Actives(*waiting[:, 2 : working_years + 2])
    spouse_age = _spouse_age(female, age, plan.age_gap)
    return Cohorts(female, age, spouse_age, heads, pensions, due, not_due), cohort


def _distinct_members(roll: Roll, age_gap: int) -> tuple[Mask, Indices, Indices]:
    """Each cohort's sex and age, and each entry's cohort. Counting is quicker than sorting."""
    is_survivor = _IS_SURVIVOR[roll.state]
    age = np.where(is_survivor, _spouse_age(roll.female, roll.age, age_gap), roll.age)
    youngest = age.min()
    key = 2 * (age - youngest) + (roll.female != is_survivor)
    is_used = np.bincount(key) > 0
    keys = np.flatnonzero(is_used)
    return keys % 2 == 1, keys // 2 + youngest, (np.cumsum(is_used) - 1)[key]


def _spouse_age(female: Mask, age: Indices, age_gap: int) -> Indices:
    return np.asarray(age + (2 * female - 1) * age_gap)
