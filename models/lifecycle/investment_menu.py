"""What a fund offers its members: profiles, and scenarios for their returns."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from pensopt.core.alignment import as_mapping, by_id
from pensopt.core.checks import (
    Array,
    Numbers,
    number,
    numbers,
    set_frozen_fields,
    whole,
    within_limit,
)
from pensopt.core.deadlines import seconds_left
from pensopt.core.errors import InputError, warn
from pensopt.core.reprs import SHOWN_IF_SET, Brief
from pensopt.core.seeds import Stream, stream_seed
from pensopt.models.lifecycle.charges import Charges, cost_indicator, net_contributions
from pensopt.models.lifecycle.member import Goal, Member
from pensopt.models.lifecycle.state_pension import (
    StatePension,
    check_state_terms,
    state_replacement,
)
from pensopt.programs.base import Form
from pensopt.programs.glide import GlidePathProgram
from pensopt.scenarios.example_fund import PROFILES, fund_economy
from pensopt.scenarios.growth import (
    is_named_as_rate,
    yearly_investment_returns,
    yearly_salary_growth,
)
from pensopt.scenarios.rates.nelson_siegel import FACTORS
from pensopt.scenarios.sets import (
    FixedPaths,
    Scenarios,
    ScenarioSet,
    draw_scenarios,
    has_series,
    warn_of_unused_paths,
)

MAX_DRAWN_STEPS, MAX_RETURNS = 10_000_000, 100_000_000
_FEWEST_FRESH = 10_000  # paths x steps a year, which are drawn whatever the time limit


@dataclass(frozen=True, eq=False)
class Sample:
    """One draw of scenarios, and what each profile, or mix of assets, earns in them.

    Args:
        scenarios: the series that were drawn or given.
        profiles: by name and riskiest first, each one's weights in those series.
        growth: profiles x years x scenarios: what 1 grows to in that year, after fees.
        state_pension: the first pillar, if there is one.
        charges: what the fund takes from each contribution, if anything.
    """

    scenarios: ScenarioSet
    profiles: Mapping[str, Mapping[str, float]]
    growth: Array
    state_pension: StatePension | None = None
    charges: Charges | None = None

    def program(self, member: Member, goal: Goal, *, frontier: bool = False) -> GlidePathProgram:
        """One saver's choice of glide path on these scenarios.

        Args:
            member: the saver.
            goal: what the saver aims for.
            frontier: whether to ask the solver also for the paths that trade the chance of success
                against the worst case.

        Returns:
            The program, with the default objective and no constraints.
        """
        salary = self._salary(member)
        paid_in = member.contribution_rate * salary
        invested = None if self.charges is None else net_contributions(self.charges, paid_in)
        paid_in[0] += member.initial_wealth
        if invested is not None:
            invested[0] += member.initial_wealth
        state = self._state_replacement(member, salary)
        from_fund = goal.replacement_rate - (0.0 if state is None else state)
        return GlidePathProgram(
            self.growth[:, : member.years],
            paid_in if invested is None else invested,
            from_fund * salary[-1] / member.conversion,
            goal.probability,
            goal.tail,
            frontier,
            member.conversion / salary[-1],
            paid_in=None if invested is None else paid_in,
            state_replacement=state,
        )

    def _salary(self, member: Member) -> Array:
        """The salary, as years x (scenarios, or 1)."""
        if isinstance(member.salary_growth, str):
            rises = self._yearly_rates("salary_growth", member.salary_growth, member.years)
        else:
            rises = member.rises()[:, None]
        index = np.cumprod(np.vstack([np.ones(rises.shape[1]), 1 + rises]), axis=0)
        return np.asarray(member.salary * index)

    def _state_replacement(self, member: Member, salary: Array) -> Array | None:
        if (state := self.state_pension) is None:
            return None
        if isinstance(state.notional_rate, str):
            rates = self._yearly_rates("notional_rate", state.notional_rate, member.years)
        else:
            rates = np.full((member.years - 1, 1), state.notional_rate)
        return state_replacement(state, member, salary, rates)

    def _yearly_rates(self, key: str, series: str, years: int) -> Array:
        """The rate of the `series` that `key` names, as all `years` but the last x scenarios."""
        if not has_series(self.scenarios, series):
            raise InputError(
                f"{key} names the series {series!r}, which the scenarios lack. Give a decimal "
                f"without quotes, such as 0.02, or choose from: {', '.join(self.scenarios.series)}."
            )
        rates = yearly_salary_growth(self.scenarios, series, years).T[:-1]
        if np.any(abs(rates) >= 1):
            raise InputError(f"{series} is no yearly rate. Name a series that is.")
        return rates


@dataclass(frozen=True, eq=False, kw_only=True)
class Offer(Brief, ABC):
    """What the life-cycle models share: a fund's profiles, and scenarios for their returns.

    Args:
        scenarios: a generator of returns, or a `ScenarioSet`. By default, the bundled fund.
        profiles: by name and riskiest first, each one's weights in the scenarios' series, as
            decimals that sum to 1. By default each series of returns is a profile.
        fees: the yearly share of wealth that is charged, as a decimal: one for all profiles, or one
            for each, in their order or by name.
        paths: how many scenarios a generator draws for the search.
        fresh_paths: how many more it draws to test the answer on. 0 skips the test.
        steps_per_year: a generator's time steps in a year.
        seed: a whole number that fixes a generator's random draws.
        state_pension: the first pillar, whose pension is added to the fund's in every replacement
            rate. By default there is none.
        charges: what the fund takes from each contribution. By default, nothing.
    """

    scenarios: Scenarios | None = None
    profiles: Mapping[str, Mapping[str, float]] | None = None
    fees: Numbers | Mapping[str, float] = 0.0
    paths: int = 1000
    fresh_paths: int = 10_000
    steps_per_year: int = 1
    seed: int = 0
    state_pension: StatePension | None = field(default=None, metadata=SHOWN_IF_SET)
    charges: Charges | None = field(default=None, metadata=SHOWN_IF_SET)

    def __post_init__(self) -> None:
        whole("steps_per_year", self.steps_per_year, at_least=1)
        whole("paths", self.paths, at_least=1)
        whole("fresh_paths", self.fresh_paths, at_least=0)
        if self.profiles is not None:
            profiles = {name: as_mapping(name, mix) for name, mix in self.profiles.items()}
            set_frozen_fields(self, profiles=profiles)
        for profile, weights in (self.profiles or {}).items():
            total = sum(
                number(f"{profile}'s weight in {series}", weight, at_least=0)
                for series, weight in weights.items()
            )
            if abs(total - 1) > 1e-6:
                raise InputError(
                    f"the weights of profile {profile!r} sum to {total:g}. Make that 1."
                )

    @property
    @abstractmethod
    def savers(self) -> Sequence[Member]:
        """The members to choose for. The longest career sets how many years are drawn."""

    @property
    def forms(self) -> Sequence[Form]:
        self.sample  # noqa: B018 - so that bad scenarios are refused before any solving
        self._require_affordable_charges()
        return ("glide-path",)

    def _require_affordable_charges(self) -> None:
        """Refuse charges that exceed a contribution, on fresh scenarios too, before any search."""
        if self.charges is None:
            return
        savers = self.savers
        checks = [(self.sample, position) for position in range(len(savers))]
        # Only a yearly charge on a random salary can fail on fresh scenarios alone.
        poorest = _poorest_on_random_salaries(savers) if self.charges.yearly else []
        if poorest and self.fresh_sample is not None:
            checks += [(self.fresh_sample, position) for position in poorest]
        for sample, position in checks:
            member = savers[position]
            try:
                net_contributions(self.charges, member.contribution_rate * sample._salary(member))
            except InputError as error:
                raise InputError(f"{self._saver_prefix(position)}{error}") from None

    def _saver_prefix(self, position: int) -> str:
        """How a message about one of the `savers` begins, where there may be several."""
        return ""

    @cached_property
    def sample(self) -> Sample:
        """The scenarios that the search runs on, with each profile's yearly growth after fees."""
        warn_of_unused_paths(self.scenarios, self.paths, Offer.paths)
        check_state_terms(self.state_pension, self.savers)
        return self.draw(self.paths, Stream.SEARCH)

    @cached_property
    def fresh_sample(self) -> Sample | None:
        """Scenarios that the search has not seen, with each profile's yearly growth after fees.

        It is None if `scenarios` is a fixed set, or `fresh_paths` is 0.
        """
        if isinstance(self.scenarios, ScenarioSet | FixedPaths) or not self.fresh_paths:
            return None
        return self.draw(self.fresh_paths, Stream.TEST)

    def _with_fresh_paths_within(self, seconds: float) -> Self:
        """This model, with only as many fresh paths as can be drawn in so many `seconds`."""
        fewest = max(_FEWEST_FRESH // self.steps_per_year, 1)
        is_fixed = isinstance(self.scenarios, ScenarioSet | FixedPaths)
        is_drawn = is_fixed or "fresh_sample" in vars(self)
        if is_drawn or np.isinf(seconds) or self.fresh_paths <= fewest:
            return self
        started = time.monotonic()
        pilot = self.draw(fewest, Stream.TEST)
        pilot_seconds = max(time.monotonic() - started, 1e-6)
        paths = max(int(fewest * (seconds - pilot_seconds) / pilot_seconds), fewest)
        if paths >= self.fresh_paths:
            return self
        warn(f"Only {paths:,} of {self.fresh_paths:,} fresh_paths were drawn within time_limit.")
        smaller = copy(self)
        set_frozen_fields(smaller, fresh_paths=paths)
        if paths == fewest:
            set_frozen_fields(smaller, fresh_sample=pilot)
        return smaller

    def _with_fresh_sample_for(self, savers: int) -> Self:
        """This model with its fresh paths drawn, as many as there is time to test `savers` on."""
        # Following one saver along them costs about a tenth of drawing them.
        model = self._with_fresh_paths_within(seconds_left() / (4 + savers / 5))
        model.fresh_sample  # noqa: B018 - drawn once, before any worker gets the model
        return model

    def fresh_program(self, member: Member, goal: Goal) -> GlidePathProgram | None:
        """One saver's problem on scenarios that the search has not seen, to test a path on.

        Args:
            member: the saver.
            goal: what the saver aims for.

        Returns:
            The program, or None if `scenarios` is a fixed set or `fresh_paths` is 0.
        """
        return self.fresh_sample.program(member, goal) if self.fresh_sample else None

    def draw(self, paths: int, stream: int) -> Sample:
        """Draw scenarios for the longest career, and work out what each profile earns in them.

        Args:
            paths: how many scenarios a generator draws. A fixed set is taken whole.
            stream: a whole number that picks an independent draw from the same `seed`. The search
                uses 0, and its test 1.

        Returns:
            The `scenarios`, the `profiles`, and the `growth` of 1 after fees, as profiles x years x
                scenarios.
        """
        years = max(member.years for member in self.savers)
        if not isinstance(self.scenarios, ScenarioSet):
            steps = paths * years * self.steps_per_year
            within_limit("paths x steps", steps, MAX_DRAWN_STEPS, "Take fewer paths.")
        source = fund_economy() if self.scenarios is None else self.scenarios
        scenarios = draw_scenarios(
            source, paths, years, self.steps_per_year, stream_seed(self.seed, stream)
        )
        profiles = self._default_profiles(scenarios) if self.profiles is None else self.profiles
        if not profiles:
            raise InputError(
                "there are no profiles. Give a series of returns for each, or give profiles as "
                f"weights in the scenarios' series: {', '.join(scenarios.series)}."
            )
        return self._sample_of(scenarios, profiles)

    def sample_on(self, other: Sample) -> Sample:
        """This fund on the scenarios of another, with its own fees, charges and state pension.

        Args:
            other: the other fund's draw, for a career at least as long.

        Returns:
            The sample. Where those scenarios lack a series that this fund's profiles hold, the
                other fund's profiles stand in, if they have the same names.
        """
        profiles = self.sample.profiles
        held = (series for weights in profiles.values() for series in weights)
        has_all = all(has_series(other.scenarios, series) for series in held)
        if not has_all and list(profiles) == list(other.profiles):
            profiles = other.profiles
        return self._sample_of(other.scenarios, profiles)

    def _sample_of(
        self, scenarios: ScenarioSet, profiles: Mapping[str, Mapping[str, float]]
    ) -> Sample:
        years = max(member.years for member in self.savers)
        growth = self._net_growth(scenarios, profiles, years)
        return Sample(scenarios, profiles, growth, self.state_pension, self.charges)

    def cost_tables(self) -> dict[str, pd.DataFrame]:
        """The table `cost_indicator`, by its name, if there are `fees` or `charges`."""
        if self.charges is None and np.isscalar(self.fees) and not self.fees:
            return {}
        profiles, charges = list(self.sample.profiles), self.charges or Charges()
        return {"cost_indicator": cost_indicator(profiles, self._fees(profiles), charges)}

    def _fees(self, profiles: Sequence[str]) -> Array:
        (fees,) = by_id(profiles, fees=self.fees)
        return numbers("fees", fees, len(profiles), at_least=0, below=0.5)

    def _default_profiles(self, scenarios: ScenarioSet) -> Mapping[str, Mapping[str, float]]:
        """The bundled fund's profiles, or else one for each series that holds returns."""
        if self.scenarios is None:
            return PROFILES
        rates = [member.salary_growth for member in self.savers]
        if self.state_pension is not None:
            rates.append(self.state_pension.notional_rate)
        rate_series = {rate.casefold() for rate in rates if isinstance(rate, str)}
        return {
            name: {name: 1.0}
            for name in scenarios.series
            if not is_named_as_rate(name)
            and name.casefold() not in rate_series
            and not (name in FACTORS and scenarios.kind_of(name) == "rates")
        }

    def _net_growth(
        self, scenarios: ScenarioSet, profiles: Mapping[str, Mapping[str, float]], years: int
    ) -> Array:
        """What 1 grows to in a year after fees, as profiles x years x scenarios."""
        shape = len(profiles), years, len(scenarios)
        within_limit(
            "profiles x years x scenarios", float(np.prod(shape)), MAX_RETURNS, "Take fewer paths."
        )
        growth = np.ones(shape)
        for name in dict.fromkeys(name for weights in profiles.values() for name in weights):
            returns = yearly_investment_returns(scenarios, name, years).T
            if np.median(returns) > 0.5:
                raise InputError(
                    f'{name} does not hold decimal returns. For percent, set unit = "percent". '
                    f'For yearly rates at shorter steps, give {name} "rates" in `holds`.'
                )
            for row, weights in zip(growth, profiles.values(), strict=True):
                if name in weights:
                    row += weights[name] * returns
        growth *= 1 - self._fees(list(profiles))[:, None, None]
        if growth.min() < 1e-6:
            profile, year, path = np.unravel_index(np.argmin(growth), shape)
            raise InputError(
                f"in scenario {scenarios.label(int(path))}, {list(profiles)[profile]} loses "
                f"everything in year {year + 1}. A profile's return must be above -1."
            )
        if growth[-1].std() > 1.1 * growth[0].std():
            warn(
                f"List the profiles riskiest first: {list(profiles)[-1]} is riskier than the first."
            )
        return growth


def _poorest_on_random_salaries(savers: Sequence[Member]) -> list[int]:
    """For each series of salary growth and length of career, who pays in least, by position."""
    payments = [member.contribution_rate * member.salary for member in savers]
    poorest: dict[tuple[str, int], int] = {}
    for position in sorted(range(len(savers)), key=payments.__getitem__):
        member = savers[position]
        if isinstance(member.salary_growth, str):
            poorest.setdefault((member.salary_growth, member.years), position)
    return list(poorest.values())
