"""A fund's flows as they are seen in each year of a path of inflation, exactly.

Seen from year t, the increases before t are the path's own, and the later ones are expected. So
when a year's inflation is known, each later flow is revised by the *surprise*, the actual growth
over the expected, of the increase that applied to its members in that year. That takes only the
*run-offs*, the expected flows by year, of a deferred pension and of those who are still active.
They are the same on every path, and come from one backward pass. Pensions in payment are the rest.

A run-off has two rows for each year: what is paid at its start, and at its end. The second is part
of the next year's flow, but is not increased with it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from pensopt.core.checks import Array
from pensopt.finance.increases import Increase
from pensopt.models.liabilities.plan import Plan, State, rises_of
from pensopt.models.liabilities.projection import Projection, move_shares
from pensopt.models.liabilities.rules import IS_PAID, Growth
from pensopt.models.liabilities.scheme import Prices, Scheme

# What active members will get is a sum of three terms, each with its own level on a path. They are
# for the service before today, for the salaries from today, and for what those salaries gain by
# being revalued otherwise than salaries grow.
_ACTIVE_LEVELS_TODAY = np.array([1.0, 1.0, 0.0])


@dataclass(frozen=True, eq=False)
class _SectionRunOffs:
    """One section's run-offs, from each of the first years. Those are the first axis of each array.

    Args:
        plan: the section's rules.
        prices: what its increases are expected to follow.
        expected: all its flows as they are seen today, by row.
        deferred_today: the deferred pensions, by cohort. Only cohorts that may have some count.
        of_deferred: the run-off of a deferred pension of 1, as rows x cohorts.
        of_actives: that of the members who are still active, as rows x their three terms.
        staying: what a deferred pension of 1 is expected to be a year later, by cohort.
        withdrawing: the pensions that become deferred at the year's end, as cohorts x terms.
        earned: the award for the salaries from today, over that for a year of earlier service.
    """

    plan: Plan
    prices: Prices
    expected: Array
    deferred_today: Array
    of_deferred: Array
    of_actives: Array
    staying: Array
    withdrawing: Array
    earned: Array

    def seen_by_year(self, rates: Array) -> Iterator[Array]:
        """The flows by row and path, in each year. The array is revised in place."""
        seen, deferred, active = (
            np.repeat(today[:, None], rates.shape[1], axis=1)
            for today in (self.expected, self.deferred_today, _ACTIVE_LEVELS_TODAY)
        )
        surprises = self._surprises(rates[: len(self.staying)])
        for year in range(len(rates)):
            yield seen
            if year >= len(self.staying):
                continue
            surprise, later = Growth(*surprises[:, year]), slice(2 * year + 2, None)
            next_active = self._next_active(active, year, surprise)
            # All is revised as if in payment, and then put right for those who are still waiting.
            run_offs = self.of_deferred[year], self.of_actives[year], self.of_actives[year + 1]
            changes = (
                (surprise.deferred_increase - surprise.indexation) * deferred,
                (1 - surprise.indexation) * active,
                next_active - active,
            )
            seen[later] *= surprise.indexation
            seen[later] += np.hstack(run_offs)[later] @ np.vstack(changes)
            deferred *= self.staying[year, :, None] * surprise.deferred_increase
            deferred += self.withdrawing[year] @ active
            active = next_active
        yield seen

    def _surprises(self, rates: Array) -> Array:
        """Each rise's actual growth over its expected, as `Growth`'s fields x years x paths."""
        inflation, wedge, _ = self.prices
        assert inflation is not None
        rises = rises_of(self.plan)
        if self.plan.basis == "final":
            rises["revaluation"] = rises["salary_growth"]
        surprises = np.ones((len(Growth._fields), *rates.shape))
        for surprise, key in zip(surprises, Growth._fields, strict=True):
            if isinstance(rise := rises[key], Increase):
                expected = rise.expected(inflation, len(rates), wedge).rate
                surprise[:] = (1 + rise.granted(rates, wedge)) / (1 + expected[:, None])
        return surprises

    def _next_active(self, levels: Array, year: int, surprise: Growth) -> Array:
        service, salary, gain = levels
        revaluation, salary_growth = surprise.revaluation, surprise.salary_growth
        gain = gain * revaluation + self.earned[year] * salary * (revaluation - salary_growth)
        return np.array([service * revaluation, salary * salary_growth, gain])


@dataclass(frozen=True, eq=False)
class RunOffs:
    """What revises a fund's flows, section by section, along paths of inflation."""

    sections: tuple[_SectionRunOffs, ...]

    @classmethod
    def of(cls, scheme: Scheme, prices: Prices, years: int) -> Self:
        """Those of a `scheme` that expects `prices`, for paths of so many `years`."""
        sections = []
        for group in scheme.groups:
            projection = Projection(group.cohorts, scheme.rules(group, prices), scheme.rates)
            sections.append(_section_run_offs(projection, group.section.plan, prices, years))
        return cls(tuple(sections))

    def seen_by_year(self, rates: Array) -> Iterator[Array]:
        """The benefits less contributions as flows x paths, seen from year 0 and each later one.

        `rates` is each year's inflation, as years x paths.
        """
        for parts in zip(*(section.seen_by_year(rates) for section in self.sections), strict=True):
            rows = sum(parts[1:], parts[0])
            flows = rows[::2].copy()
            flows[1:] += rows[1:-1:2]
            yield flows


def _section_run_offs(
    projection: Projection, plan: Plan, prices: Prices, years: int
) -> _SectionRunOffs:
    cohorts, rules = projection.cohorts, projection.rules
    years = min(years, rules.years - 1)  # no flow is revised after that
    shares = {
        state: move_shares(moves, projection.rates.central(rules.life[state]), is_heads=False)
        for state, moves in rules.moves.items()
        if state not in (State.ACTIVE, State.GONE)
    }
    awards, today = _awards_by_term(projection), cohorts.pensions.sum(axis=0)
    may_defer = (today[State.DEFERRED] != 0) | awards[State.DEFERRED].any(axis=(0, 2))
    contributions = rules.contribution_rate * projection.salaries()

    rows = 2 * rules.years
    of_pension = np.zeros((len(State), rows, len(cohorts)))
    of_deferred = np.zeros((years + 1, rows, may_defer.sum()))
    of_actives = np.zeros((years + 1, rows, len(_ACTIVE_LEVELS_TODAY)))
    for year in reversed(range(rules.years)):
        # Years after the path's last are gathered in that one's place.
        place, start, later = min(year, years), 2 * year, slice(2 * year + 2, None)
        of_actives[place] = of_actives[min(year + 1, years)]
        of_actives[place, start, 1] -= contributions[year]
        for state, targets in shares.items():  # in `ORDER`, so each target is still next year's
            of_actives[place, later] += of_pension[state, later] @ awards[state, year]
            owed = sum(part[year] * of_pension[to, later] for to, part in targets.items())
            of_pension[state, later] = rules.pension_growth[state][year] * owed
            if IS_PAID[state]:
                still_owed = sum(part[year] for part in targets.values())
                of_pension[state, start] = rules.paid_at_start
                of_pension[state, start + 1] = (1 - rules.paid_at_start) * still_owed
        if year <= years:
            of_deferred[year] = of_pension[State.DEFERRED][:, may_defer]

    staying = shares.get(State.DEFERRED, {}).get(State.DEFERRED, np.zeros(awards.shape[1:3]))
    per_service = rules.award_per_service
    return _SectionRunOffs(
        plan,
        prices,
        expected=np.einsum("src,sc->r", of_pension, today) + of_actives[0] @ _ACTIVE_LEVELS_TODAY,
        deferred_today=today[State.DEFERRED, may_defer],
        of_deferred=of_deferred,
        of_actives=of_actives,
        staying=(rules.pension_growth[State.DEFERRED][:, None] * staying)[:years, may_defer],
        withdrawing=awards[State.DEFERRED, :years][:, may_defer],
        earned=rules.award_per_salary / np.where(per_service, per_service, 1),
    )


def _awards_by_term(projection: Projection) -> Array:
    """The pensions awarded at each year's end, as states x years x cohorts x the three terms."""
    cohorts, rules = projection.cohorts, projection.rules
    working = cohorts.working_years
    awards = np.zeros((len(State), rules.years, len(cohorts), len(_ACTIVE_LEVELS_TODAY)))
    due, not_due = cohorts.due, cohorts.not_due
    terms = (
        (rules.award_per_service, due.salary_years, not_due.salary_years),
        (rules.award_per_salary, due.salary, not_due.salary),
        (rules.award_per_service, due.salary, not_due.salary),
    )
    for term, (award, of_due, of_not_due) in enumerate(terms):
        for state, leaving in projection.leavers(of_due, of_not_due, is_heads=False):
            awards[state, :working, :, term] += award[:working, None] * leaving
    return awards
