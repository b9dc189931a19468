"""A fund's expected flows and numbers, by the forward (Chapman-Kolmogorov) equations.

No move leads back to an earlier state. So each state is projected over all years at once, from
what the earlier states send into it.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array
from pensopt.models.liabilities.cohorts import ORIGINS, Actives, Cohorts
from pensopt.models.liabilities.life_tables import DeathRates
from pensopt.models.liabilities.plan import State
from pensopt.models.liabilities.rules import IS_PAID, Move, Rules


class ExpectedFlows(NamedTuple):
    """Expected amounts by year, in money. The `benefits` are years x states.

    `moving` is the part of the benefits less contributions that moves with inflation.
    """

    salaries: Array
    contributions: Array
    benefits: Array
    moving: Array

    @property
    def net(self) -> Array:
        """The benefits less contributions."""
        return np.asarray(self.benefits.sum(axis=1) - self.contributions)


@dataclass(frozen=True, eq=False)
class Projection:
    """Some `cohorts` under their `rules`, with the central death `rates`."""

    cohorts: Cohorts
    rules: Rules
    rates: DeathRates

    def amounts(self) -> tuple[Array, Array, Array]:
        """The salaries and the contributions by year, and the benefits as years x states.

        They are complex numbers if the rules' rates of growth are.
        """
        salaries = self.salaries()
        benefits = self._benefits(self.cohorts.pensions.sum(axis=0), with_awards=True)
        return salaries, self.rules.contribution_rate * salaries, benefits

    def salaries(self) -> Array:
        """The active members' salaries, by year."""
        working = self._still_active * (self.cohorts.due.salary + self.cohorts.not_due.salary)
        return self._by_year(working) * self.rules.salary_index

    def leavers(self, due: Array, not_due: Array, is_heads: bool) -> Iterator[tuple[State, Array]]:
        """What active members take to a state at each year's end, as years x cohorts.

        `due` and `not_due` are what they would take if all left then. A state may come twice.
        """
        active_moves = self.rules.moves.get(State.ACTIVE, [])
        for moves, taken in (self.rules.retirement_moves, due), (active_moves, not_due):
            if (at_stake := self._still_active * taken).any():
                for target, part in move_shares(moves, self._active_dying, is_heads).items():
                    yield target, part * at_stake

    def benefits_by_origin(self) -> Array:
        """The benefits as years x `ORIGINS`: by how the members are listed today."""
        parts = [
            self._benefits(pensions, with_awards=origin == "active").sum(axis=1)
            for origin, pensions in zip(ORIGINS, self.cohorts.pensions, strict=True)
        ]
        return np.column_stack(parts)

    def _benefits(self, start: Array, with_awards: bool) -> Array:
        """What is paid, as years x states, of the pensions at the `start` and any still to come."""
        rules, actives = self.rules, (self.cohorts.due, self.cohorts.not_due)
        due, not_due = (with_awards * self._awards(sums) for sums in actives)
        pensions, still_owed = self._carry(start, due, not_due, rules.pension_growth)
        benefits = rules.paid_at_start * pensions * IS_PAID
        benefits[1:] += (1 - rules.paid_at_start) * still_owed[:-1]
        return np.asarray(benefits)

    def heads(self) -> Array:
        """The expected number in each state, as years x states."""
        cohorts = self.cohorts
        heads, _ = self._carry(cohorts.heads, cohorts.due.heads, cohorts.not_due.heads, None)
        working = self._still_active * (cohorts.due.heads + cohorts.not_due.heads)
        heads[:, State.ACTIVE] = self._by_year(working)
        return heads

    @cached_property
    def _active_dying(self) -> Array:
        return self.rates.central(self.rules.life[State.ACTIVE])[: self.cohorts.working_years]

    @cached_property
    def _still_active(self) -> Array:
        """The probability of being active at a year's start, for one who need not have retired."""
        moves, dying = self.rules.moves.get(State.ACTIVE, []), self._active_dying
        staying = np.zeros((len(dying) + 1, len(self.cohorts)))
        staying[0] = 1
        staying[1:] = sum(move.probability(dying) for move in moves if move.target is State.ACTIVE)
        return np.asarray(np.cumprod(staying, axis=0)[:-1])

    def _by_year(self, amounts: Array) -> Array:
        """The sums over cohorts of `amounts` in the first years, with 0 in the later ones."""
        return np.append(amounts.sum(axis=1), np.zeros(self.rules.years - len(amounts)))

    def _awards(self, actives: Actives) -> Array:
        """The pensions of the `actives`, if all left at the end of each year."""
        years = self.cohorts.working_years
        per_service, per_salary = self.rules.award_per_service, self.rules.award_per_salary
        awards = per_service[:years, None] * actives.salary_years
        return np.asarray(awards + per_salary[:years, None] * actives.salary)

    def _carry(
        self, start: Array, due: Array, not_due: Array, growth: Mapping[State, Array] | None
    ) -> tuple[Array, Array]:
        """Carry pensions forward with their `growth`, or heads with None, after active service.

        `start` is states x cohorts. `due` and `not_due` are what the active members would take with
        them in each year. Both results are years x states: the amounts at the year's start, and
        what is left at its end, before growth, of those that were in payment.
        """
        rules = self.rules
        kind = np.result_type(due, *(growth or {}).values())
        totals, still_owed = np.zeros((2, rules.years, len(State)), kind)
        inflow: dict[State, Array] = defaultdict(
            lambda: np.zeros((rules.years, len(self.cohorts)), kind)
        )

        is_heads = growth is None
        for target, leaving in self.leavers(due, not_due, is_heads):
            inflow[target][: len(leaving)] += leaving

        for state, moves in rules.moves.items():
            if state is State.ACTIVE or not (state in inflow or start[state].any()):
                continue
            parts = move_shares(moves, self.rates.central(rules.life[state]), is_heads)
            factor = np.ones((rules.years, 1)) if growth is None else growth[state][:, None]
            amounts = _accumulate(start[state], factor * parts.get(state, 0), inflow[state])
            totals[:, state] = amounts.sum(axis=1)
            for target, part in parts.items():
                moved = part * amounts
                if IS_PAID[state]:
                    still_owed[:, target] += moved.sum(axis=1)
                if target is not state:
                    inflow[target] += factor * moved
        return totals, still_owed


def move_shares(moves: list[Move], dying: Array, is_heads: bool) -> dict[State, Array]:
    """The part of some pensions, or heads, that the `moves` take to each state but active."""
    parts: dict[State, Array] = {}
    for move in moves:
        share = 1.0 if is_heads else move.pension_share
        if share and move.target is not State.ACTIVE:
            parts[move.target] = parts.get(move.target, 0) + share * move.probability(dying)
    return parts


def _accumulate(start: Array, kept: Array, inflow: Array) -> Array:
    """x(t) as years x cohorts, where x(0) = `start` and x(t + 1) = `kept`(t) x(t) + `inflow`(t)."""
    amounts = np.empty_like(inflow)
    amounts[0], amounts[1:] = start, inflow[:-1]
    for share, this_year, next_year in zip(kept, amounts, amounts[1:], strict=False):
        next_year += share * this_year
    return amounts
