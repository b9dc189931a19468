"""Rolling each policy out through one scenario.

No policy anticipates: a rule sees the path so far, and a review sees the scenario up to its own
year and the forecast after it. So the outcomes are those that a scheme could have had.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.deadlines import OutOfTime, time_limit_until
from pensopt.core.errors import InputError, collect_warnings
from pensopt.core.user_code import TermError
from pensopt.models.balance.inputs import NdcInputs
from pensopt.models.balance.ledger import Rule, simulate_scheme
from pensopt.models.balance.policies import NoBalancing, Planned, Reviewed, as_rule
from pensopt.models.balance.receding_horizon import RecedingHorizon
from pensopt.models.balance.scheme import Scheme
from pensopt.models.balance.settings import LEVERS
from pensopt.models.base import Solving

RATES = ("workforce_growth", "wage_growth")
SERIES = (*RATES, "mortality")
OUTCOME_COLUMNS = (
    "replacement_rate",
    "contribution_rate",
    "buffer_fund",
    "deficit_ratio",
    "contributions",
    "retirement_delay",  # only with a link
)
# NaN alone would not do: a comparison or Python's `max` passes over it.
_FILLERS = (np.nan, -1e30, 0.0, 1e30)


class Outcome(NamedTuple):
    """A policy in one scenario: its `OUTCOME_COLUMNS`, by years from 0, and its failed reviews.

    `violations` are the largest of each of the user's constraints, or NaN if it is not determined.
    """

    path: dict[str, Array]
    failed_reviews: int
    violations: dict[str, float]


@dataclass(frozen=True, eq=False)
class Rollout:
    """Runs the `policies` on a scheme with these `inputs`, over so many `years`.

    `plan` is the optimum for the forecast, if a policy needs it. A scenario maps each of `SERIES`
    to its values by years 0..T-1, of which only the first `years` count.
    """

    inputs: NdcInputs
    policies: Mapping[str, Any]
    years: int
    control: RecedingHorizon
    plan: Array | None
    deadline: float  # on `time.monotonic`
    _first_reviews: dict[float, tuple[Array, bool]] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"deadline": np.inf}  # a worker has another clock

    def outcomes(self, scenario: Mapping[str, Array], solve: Solving) -> dict[str, Outcome] | str:
        """Each policy's outcome by its name, or else why the projection of a `scenario` fails."""
        try:
            scheme = self._scheme(scenario, self.years, self.years + 1, self.years + 1)
            return {
                name: self._outcome(name, policy, scheme, scenario, solve)
                for name, policy in self.policies.items()
            }
        except TermError:
            raise
        except InputError as error:
            return str(error)

    def _outcome(
        self, name: str, policy: Any, scheme: Scheme, scenario: Mapping[str, Array], solve: Solving
    ) -> Outcome:
        levers: Array | Rule
        failed, count = 0, len(scheme.wage_bill)
        if isinstance(policy, Planned | Reviewed) and self.plan is not None:
            plan = self.plan
            if isinstance(policy, Reviewed):
                plan, failed = self._run_reviews(scenario, plan, solve)
            levers = self.control.forecast.yearly(plan)[:, :count]
        elif isinstance(policy, NoBalancing | Planned | Reviewed):
            levers = np.ones((len(LEVERS), count))
        else:
            levers = as_rule(name, policy, scenario)
        path = simulate_scheme(scheme, levers, self.inputs.buffer_fund, self.years)
        columns = {column: path[column] for column in OUTCOME_COLUMNS if column in path}
        return Outcome(columns, failed, self._violations(path))

    def _violations(self, path: Mapping[str, Array]) -> dict[str, float]:
        """Each constraint's largest violation. The years that are not simulated are filled in."""
        requirements, horizon = self.control.forecast.requirements, self.inputs.horizon
        if not requirements:
            return {}
        completions: list[dict[str, Any]] = [
            {name: np.append(path[name], [filler] * (horizon - self.years)) for name in path}
            | {"year": np.arange(horizon + 1)}
            for filler in _FILLERS
        ]
        return {bound.measure.name: bound.largest_violation(completions) for bound in requirements}

    def _run_reviews(
        self, scenario: Mapping[str, Array], plan: Array, solve: Solving
    ) -> tuple[Array, int]:
        """The levers that the reviews apply, and how many of them failed."""
        failed = 0
        for period, year in enumerate(self.control.forecast.reviews):
            if year > self.years:
                break
            if period:
                plan, succeeded = self._review(scenario, period, plan, solve)
            else:  # it knows only today's mortality, which most scenarios share
                today = float(scenario["mortality"][0])
                if today not in self._first_reviews:
                    self._first_reviews[today] = self._review(scenario, 0, plan, solve)
                plan, succeeded = self._first_reviews[today]
            failed += not succeeded
        return plan, failed

    def _review(
        self, scenario: Mapping[str, Array], period: int, plan: Array, solve: Solving
    ) -> tuple[Array, bool]:
        """The new plan, or the last one if the review fails, and whether it was solved."""
        year = self.control.forecast.reviews[period]
        try:
            scheme = self._scheme(scenario, year - 1, year, self.inputs.horizon)
        except InputError:  # after this past, the forecast itself cannot come true
            return plan, False
        with collect_warnings():
            program = self.control.program(scheme, period, plan)
            solution = solve.program(program, time_limit=time_limit_until(self.deadline))
        if time.monotonic() > self.deadline:
            raise OutOfTime  # the review may have been cut short, so the scenario is dropped
        if solution.check is None or solution.point is None:
            return plan, False
        plan = plan.copy()
        plan[self.control.free(period)] = solution.point
        return plan, True

    def _scheme(
        self, scenario: Mapping[str, Array], rates: int, deaths: int, horizon: int
    ) -> Scheme:
        """The scheme to a `horizon`, knowing so many years of the `rates` and of the `deaths`."""
        inputs, horizon = self.inputs, min(horizon, self.inputs.horizon)
        names = [*RATES, "annuity_rate"]
        names += [] if inputs.economy.has_notional_indexation else ["indexation"]
        names += [] if inputs.economy.gdp_growth is None else ["gdp_growth"]
        economy: dict[str, Any] = {
            name: inputs.economy.path(name, inputs.horizon)[:horizon].copy() for name in names
        }
        for name in RATES:
            economy[name][:rates] = scenario[name][:rates]
        if rates == self.years:  # a later year changes no outcome, so it must not fail the path
            economy["workforce_growth"][rates:] = 0
        last = min(deaths, inputs.horizon) - 1
        mortality = scenario["mortality"][np.minimum(np.arange(horizon + 1), last)]
        return inputs.scheme(replace(inputs.economy, **economy), horizon, mortality)
