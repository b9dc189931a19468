"""A fund's members, plans and life tables, checked and grouped for projection.

The part of a flow that moves with inflation is a derivative. The flows are polynomials in the
yearly increases, so it is found exactly by a complex step (Squire and Trapp, "Using complex
variables to estimate derivatives of real functions", 1998): each increase gets a tiny imaginary
part in proportion to its own derivative, and the flows' imaginary parts then give theirs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pensopt.core.checks import Array
from pensopt.finance.increases import Increase
from pensopt.finance.inflation import Inflation
from pensopt.models.liabilities.cohorts import (
    Cohorts,
    group_into_cohorts,
    round_ages,
    split_between_ages,
)
from pensopt.models.liabilities.life_tables import DeathRates, LifeTables, ages_today, central_rates
from pensopt.models.liabilities.plan import Membership, Plan, State, is_female, rises_of
from pensopt.models.liabilities.projection import ExpectedFlows, Projection
from pensopt.models.liabilities.rules import Growth, Rules, yearly_rules
from pensopt.models.liabilities.sections import Section, merge_by_plan
from pensopt.models.liabilities.simulation import Lives

_COMPLEX_STEP = 1e-30
_NEGLIGIBLE = 1e-10  # of all benefits: less does not add a year to the flows


class Prices(NamedTuple):
    """What increases follow: `inflation` with a `shift` added to its rates, less a `wedge`."""

    inflation: Inflation | None
    wedge: float = 0.0
    shift: float = 0.0


class Group(NamedTuple):
    """A `section`, and its members' `cohorts`."""

    section: Section
    cohorts: Cohorts


@dataclass(frozen=True, eq=False)
class Scheme:
    """The `members` in a group for each section, with the central death `rates` of the `tables`."""

    members: Membership
    groups: list[Group]
    tables: LifeTables
    rates: DeathRates
    accrued_only: bool

    @classmethod
    def of(
        cls,
        members: Membership,
        sections: Sequence[Section],
        tables: LifeTables,
        horizon: int | None,
        accrued_only: bool,
    ) -> Self:
        """Group the `members`. With no `horizon`, they are projected until everyone is gone."""
        tables.check()
        years = horizon or _years_to_last_age(members, sections, tables)
        if not horizon and _has_only_spouses_of_the_same_age(sections):
            # One who dies at the last age leaves a spouse, who is paid once, in the year after.
            longer = cls.of(members, sections, tables, years + 1, accrued_only)
            if longer._pays_in_last_year():
                return longer
        female, groups = is_female(members), []
        for section in sections:
            roll = split_between_ages(members, female, section.rows, section.plan)
            tables.require_cover(members, roll, section.plan)
            groups.append(Group(section, group_into_cohorts(roll, section.plan, years)[0]))
        rates = central_rates(tables.distinct, ages_today([g.cohorts for g in groups]), years)
        return cls(members, groups, tables, rates, accrued_only)

    @property
    def years(self) -> int:
        return len(self.rates.rate)

    def _pays_in_last_year(self) -> bool:
        """Whether any benefit that counts falls then, for past or future service, before rises."""
        level, paid = Growth(*np.ones((len(Growth._fields), self.years))), np.zeros(self.years)
        for section, cohorts in self.groups:
            rules = yearly_rules(cohorts, section.plan, self.tables, level, accrued_only=False)
            _, _, benefits = Projection(cohorts, rules, self.rates).amounts()
            paid += benefits.sum(axis=1)
        return bool(paid[-1] > _NEGLIGIBLE * paid.sum())

    def rules(self, group: Group, prices: Prices, step: complex = 0.0) -> Rules:
        """A `group`'s rules. Each increase follows `prices`, plus `step` times its derivative."""
        plan = group.section.plan
        growth = {
            name: _growth(rise, prices, self.years, step) for name, rise in rises_of(plan).items()
        }
        return yearly_rules(group.cohorts, plan, self.tables, Growth(**growth), self.accrued_only)

    def expected_flows(self, prices: Prices) -> Iterator[ExpectedFlows]:
        """The flows of each group."""
        for group in self.groups:
            rules = self.rules(group, prices, 1j * _COMPLEX_STEP)
            salaries, paid_in, benefits = Projection(group.cohorts, rules, self.rates).amounts()
            derivative = (benefits.sum(axis=1) - paid_in).imag / _COMPLEX_STEP
            moving = derivative / np.maximum(np.arange(self.years), 1)
            yield ExpectedFlows(salaries.real, paid_in.real, benefits.real, moving)

    def lives(self, prices: Prices) -> list[Lives]:
        """The members to simulate. They go by plan, so that naming sections changes no draw."""
        female, lives = is_female(self.members), []
        for section in merge_by_plan([group.section for group in self.groups]):
            roll = round_ages(self.members, female, section.rows, section.plan)
            cohorts, cohort = group_into_cohorts(roll, section.plan, self.years)
            lives.append(
                Lives(roll, cohort, self.rules(Group(section, cohorts), prices), self.rates)
            )
        return lives

    def rises_in_use(self) -> dict[tuple[str, str], float | Increase]:
        """The rises that touch somebody's flows, by their table and key in a study."""
        rises = {}
        for section, cohorts in self.groups:
            place = f"sections.{section.name}" if section.has_own_plan else "plan"
            in_use = _keys_in_use(section.plan, cohorts)
            for key, rise in rises_of(section.plan).items():
                if in_use[key]:
                    rises[place, key] = rise
        return rises


def total_flows(parts: Sequence[ExpectedFlows]) -> ExpectedFlows:
    """The sum of the flows of some `parts` of a fund."""
    return ExpectedFlows(*(np.sum(amounts, axis=0) for amounts in zip(*parts, strict=True)))


def _years_to_last_age(members: Membership, sections: Sequence[Section], tables: LifeTables) -> int:
    """The years until the youngest member, and any spouse, is past the last age."""
    plans = [section.plan for section in sections]
    spouse_years = max(abs(plan.age_gap) if plan.survivor_probability else 0 for plan in plans)
    last_age = tables.last_age
    if tables.active_life_table or tables.female_active_life_table:
        last_age = max(last_age, *(plan.retirement_age for plan in plans))
    return max(last_age + spouse_years - int(members.age.min()) + 1, 1)


def _has_only_spouses_of_the_same_age(sections: Sequence[Section]) -> bool:
    plans = [section.plan for section in sections]
    return {plan.age_gap for plan in plans if plan.survivor_probability} == {0}


def _growth(rise: float | Increase, prices: Prices, years: int, step: complex) -> Array:
    if not isinstance(rise, Increase):
        return np.full(years, 1.0 + rise)
    assert prices.inflation is not None
    rate, delta = rise.expected(prices.inflation, years, prices.wedge, prices.shift)
    return np.asarray(1 + rate + step * delta)


def _keys_in_use(plan: Plan, cohorts: Cohorts) -> dict[str, bool]:
    has_actives = bool(cohorts.heads[State.ACTIVE].any())
    age = cohorts.age + np.arange(float(cohorts.working_years))[:, None]
    may_withdraw = bool(np.any(cohorts.not_due.heads * plan.withdrawals(age)))
    return {
        "salary_growth": has_actives,
        "revaluation": has_actives and plan.basis == "average",
        "indexation": bool(cohorts.heads.any()),
        "deferred_increase": may_withdraw or bool(cohorts.heads[State.DEFERRED].any()),
    }
