"""A Monte Carlo simulation of every member's life under a fund's rules.

The lives are independent, and follow the same chains as the expected flows, so their mean tends to
those flows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pensopt.core.checks import Array, Indices, within_limit
from pensopt.core.errors import InputError
from pensopt.core.progress import progress
from pensopt.models.liabilities.cohorts import Roll
from pensopt.models.liabilities.life_tables import DeathRates
from pensopt.models.liabilities.plan import State
from pensopt.models.liabilities.rules import IS_PAID, Rules

MAX_SIMULATED = 5_000_000_000  # members x paths x years
MAX_SIMULATED_FLOWS = 200_000_000  # paths x years
# Changing either changes a seed's draws.
_BATCH = 2_000_000  # members x paths
_LARGEST_WHOLE_PATH = 5_000_000  # members


@dataclass(frozen=True, eq=False)
class Lives:
    """A `roll` of members, each in a `cohort` of the `rules`, with the central death `rates`."""

    roll: Roll
    cohort: Indices
    rules: Rules
    rates: DeathRates

    def simulate(self, entries: Indices, paths: int, random: np.random.Generator) -> Array:
        """The net flows, as `paths` x years, of one life from each of the roll's `entries`."""
        roll, rules, entry = self.roll, self.rules, np.tile(entries, paths)
        salary, state, pension = roll.salary[entry], roll.state[entry], roll.pension[entry]
        chain, wait = 2 * self.cohort[entry], roll.years_to_retirement[entry].astype(np.uint8)
        growth = np.array([rules.pension_growth[source] for source in State]).T
        shares, flows = self._pension_shares(), np.zeros((paths, rules.years + 1))

        def by_path(amounts: Array) -> Array:
            return np.asarray(amounts.reshape(paths, -1).sum(axis=1))

        for year, transitions in enumerate(self._transitions()):
            is_active, is_paid = state == State.ACTIVE, IS_PAID.take(state)
            paid_in = rules.contribution_rate * rules.salary_index[year] * salary * is_active
            flows[:, year] += by_path(rules.paid_at_start * pension * is_paid - paid_in)

            chain[wait == year + 1] += 1
            movers, targets = _draw_moves(transitions, chain, state, random)
            per_salary = rules.award_per_service[year] * roll.service[entry[movers]]
            award = salary[movers] * (per_salary + rules.award_per_salary[year])
            share = shares[state[movers], targets]
            pension[movers] = np.where(is_active[movers], award, pension[movers]) * share
            if rules.paid_at_start < 1:
                flows[:, year + 1] = (1 - rules.paid_at_start) * by_path(pension * is_paid)
            pension *= growth[year].take(state)
            state[movers] = targets
        return flows[:, :-1]

    def _pension_shares(self) -> Array:
        """From-state x to-state: the part of the pension that is still owed after a move."""
        shares = np.zeros((len(State), len(State)))
        for source, moves in *self.rules.moves.items(), (State.ACTIVE, self.rules.retirement_moves):
            for move in moves:
                shares[source, move.target] = move.pension_share
        return shares

    def _transitions(self) -> Iterator[Array]:
        """Each year's probabilities, as chains x from-state x to-state. The array is reused.

        A cohort has two chains. An active member changes to the second when due to retire.
        """
        rules = self.rules
        probabilities: dict[tuple[int, State, State], Array] = {}
        for chain, moves_by_state in enumerate(
            [rules.moves, {**rules.moves, State.ACTIVE: rules.retirement_moves}]
        ):
            for source, moves in moves_by_state.items():
                dying = self.rates.central(rules.life[source])
                for move in moves:
                    cell = chain, source, move.target
                    probabilities[cell] = probabilities.get(cell, 0) + move.probability(dying)
        chains, sources, targets = np.array(list(probabilities)).T
        by_year = np.stack(list(probabilities.values()), axis=-1)
        transitions = np.zeros((by_year.shape[1], 2, len(State), len(State)))
        for year in range(rules.years):
            transitions[:, chains, sources, targets] = by_year[year]
            yield transitions.reshape(-1, len(State), len(State))


def simulate_flows(groups: Sequence[Lives], paths: int, seed: int) -> Array:
    """Draw every life of the `groups`, for the benefits less contributions as `paths` x years."""
    count, years = np.concatenate([group.roll.heads for group in groups]), groups[0].rules.years
    if np.any(count % 1):
        raise InputError(
            "a simulation needs whole counts of members. Round them, or set paths = 0."
        )
    remedy = "Take fewer paths."
    within_limit("members x paths x years", count.sum() * paths * years, MAX_SIMULATED, remedy)
    within_limit("paths x years", paths * years, MAX_SIMULATED_FLOWS, remedy)
    flows, random = np.zeros((paths, years)), np.random.default_rng(seed)
    paths_per_batch = max(_BATCH // max(int(count.sum()), 1), 1)
    with progress("paths", paths) as advance:
        for first in range(0, paths, paths_per_batch):
            size = min(paths_per_batch, paths - first)
            for group in groups:
                for entries in _entries_of_lives(group.roll.heads):
                    flows[first : first + size] += group.simulate(entries, size, random)
            advance(size)
    return flows


def _entries_of_lives(count: Array) -> Iterator[Indices]:
    """Each life's entry in a roll. Lives are independent, so a huge fund can come in parts."""
    ends = np.cumsum(count.astype(np.int64))
    total = int(ends[-1])
    size = _LARGEST_WHOLE_PATH if total <= _LARGEST_WHOLE_PATH else _BATCH
    for first in range(0, total, size):
        counts = np.diff(np.clip(ends, first, first + size), prepend=first)
        yield np.repeat(np.arange(len(ends)), counts.astype(np.intp))


def _draw_moves(
    transitions: Array, chain: Indices, state: Indices, random: np.random.Generator
) -> tuple[Indices, Indices]:
    """The lives that leave their `state`, and the state that each enters.

    Few move in a year, so only they draw a destination.
    """
    staying = transitions.diagonal(axis1=1, axis2=2).ravel().take(chain * len(State) + state)
    movers = np.flatnonzero(random.random(len(state)) >= staying)
    sources = state[movers]
    is_elsewhere = np.arange(len(State)) != sources[:, None]
    cumulative = np.cumsum(transitions[chain[movers], sources] * is_elsewhere, axis=1)
    draws = random.random((len(movers), 1)) * cumulative[:, -1:]
    return movers, np.argmax(cumulative > draws, axis=1)
