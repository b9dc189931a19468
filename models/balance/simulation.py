"""Automatic balancing in scenarios that differ from the forecast."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, ClassVar

import numpy as np

from pensopt.core.checks import Array, number, set_frozen_fields, whole, within_limit
from pensopt.core.deadlines import OutOfTime
from pensopt.core.errors import InputError, collect_warnings, warn
from pensopt.core.progress import progress
from pensopt.core.registry import Holds, register
from pensopt.core.result import Result
from pensopt.models.balance.inputs import NdcInputs
from pensopt.models.balance.policies import BUILT_IN, Planned, Reviewed, named_policies
from pensopt.models.balance.receding_horizon import RecedingHorizon
from pensopt.models.balance.rollout import RATES, Outcome, Rollout
from pensopt.models.balance.series import yearly_series
from pensopt.models.balance.simulation_report import path_ids, simulation_report
from pensopt.models.base import Procedure, Solving
from pensopt.programs.base import Form
from pensopt.scenarios.sets import Scenarios, ScenarioSet, draw_scenarios

MAX_PATH_YEARS = 20_000_000  # paths x policies x years
_USUAL_YEARS = 40


class _DefaultCount(int):
    """A default that can be told from the same number when the user gives it."""


@register("model", "ndc-simulation")
@dataclass(frozen=True, eq=False)
class NdcSimulation(NdcInputs, Procedure):
    """Compare ways of steering a pay-as-you-go scheme, in scenarios around the forecast.

    The scheme is that of `NdcBalance`, with notional defined contributions (NDC), and `economy` is
    its central forecast. The levers, limits, costs and constraints shape the plans of the policies
    `planned` and `reviewed`.

    Args:
        population: the members by age, in year 0.
        levers: what may be adjusted: any of `contribution` (the contribution rate), `notional` (the
            yearly growth of accounts) and `indexation` (that of pensions). Each is a factor, 1 at
            rest.
        economy: the forecast yearly rates of growth, indexation and interest.
        penalty: what low pensions and high contributions cost.
        limits: on the latent debt (the present value of all deficits), on each year's deficit and
            on the levers.
        horizon: T, the last year projected, in whole years from today.
        review_every: the whole years for which a lever keeps its value.
        contribution_rate: before its lever, as a decimal share of wages.
        buffer_fund: the scheme's reserve in year 0, in the population's money.
        retirement_half_life: the years in which the probabilities of retiring halve. `inf` keeps
            them as they are.
        mortality_half_life: the years in which the probabilities of dying halve, or `inf`.
        life_table: replaces the population's probabilities of dying.
        active_life_table: by which active members die. Without it, none do.
        rule: must be left out. Name a rule among the `policies` instead.
        costs: functions from `path` to a number, which are added to the penalty. `path` maps the
            columns of the table `projection` to arrays over years 0..T. A cost may have a method
            `gradient(path)`, as for a `Bound`.
        constraints: further limits, each a `Bound`, `MinReplacement` or `MinFund`.
        retirement: ties the retirement age to life expectancy. By default there is no such link.
        divisor_every: the whole years between revisions of the divisor, which is the price of a new
            pension of 1 a year. Pensions in payment are never priced again.
        scenarios: a generator or a set, with any of the series `workforce_growth`, `wage_growth`
            and `mortality` by year from 0. One that is absent follows the forecast. The growths are
            yearly decimals, and mortality is the logarithm of a factor on every probability of
            dying.
        policies: any of `none`, `balance-ratio` (Sweden's rule), `planned` (the optimum for the
            forecast) and `reviewed` (optimized again at each review), and functions from the path
            so far to a dict of next year's levers. A dict of policies gives them names.
        paths: how many scenarios a generator draws. A set is run whole unless this is given, and
            then its first so many are.
        years: over how many the outcomes are measured. By default 40, or the horizon if that is
            shorter.
        breach_weight: what a review pays, in units of the penalty, for each unit by which a year's
            deficit ratio or the latent debt exceeds its limit.
        seed: a whole number that fixes a generator's draws.
    """

    name: ClassVar[str] = "ndc-simulation"
    default_solver: ClassVar[str] = "highs:slp"

    _: KW_ONLY
    scenarios: Scenarios
    policies: Annotated[Sequence[Any] | Mapping[str, Any], Holds("policies")] = BUILT_IN
    paths: int = _DefaultCount(200)
    years: int | None = None
    breach_weight: float = 100.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.rule is not None:
            raise InputError('a simulation has no rule. Give policies, such as ["balance-ratio"].')
        super().__post_init__()
        set_frozen_fields(self, policies=named_policies(self.policies))
        if self.years is not None and whole("years", self.years, at_least=1) > self.horizon:
            raise InputError(f"years must be at most the horizon, {self.horizon}. Lower it.")
        number("breach_weight", self.breach_weight, above=0)
        whole("paths", self.paths, at_least=1)
        size = self._paths * len(self.policies) * self._years
        within_limit("paths x policies x years", size, MAX_PATH_YEARS, "Take fewer paths.")
        if isinstance(self.scenarios, ScenarioSet):
            with collect_warnings():  # the run gives them
                yearly_series(self.scenarios, self._years, self.horizon)

    @property
    def _paths(self) -> int:
        if not isinstance(self.scenarios, ScenarioSet):
            return int(self.paths)
        if isinstance(self.paths, _DefaultCount):
            return len(self.scenarios)
        return min(int(self.paths), len(self.scenarios))

    @property
    def _years(self) -> int:
        return self.years or min(_USUAL_YEARS, self.horizon)

    @property
    def forms(self) -> Sequence[Form]:
        return ("nonlinear",)

    def run(self, solve: Solving) -> Result:
        deadline, policies = solve.options.deadline(), named_policies(self.policies)
        scenarios = draw_scenarios(self.scenarios, self._paths, self._years, 1, self.seed)
        count = self._paths if scenarios is self.scenarios else len(scenarios)
        if self._paths < self.paths and not isinstance(self.paths, _DefaultCount):
            warn(f"There are only {count:,} scenarios for paths = {self.paths:,}. All are run.")
        series = yearly_series(scenarios, self._years, self.horizon)
        control = RecedingHorizon(self._problem, self.breach_weight)
        plan = None
        if any(isinstance(policy, Planned | Reviewed) for policy in policies.values()):
            if not self.levers:
                warn("There are no levers, so planned and reviewed do nothing. Give levers.")
            elif (plan := self._plan(control, solve)) is None:
                text = "No plan for the forecast meets the constraints. Try it as an ndc-balance."
                return Result(status="no-solution", model=self.name, explanation=text)
        rollout = Rollout(self, policies, self._years, control, plan, deadline)
        outcomes: list[dict[str, Outcome] | str] = []
        with progress("Following futures", count) as advance, suppress(OutOfTime):
            for outcome in solve.each(rollout.outcomes, self._complete_scenarios(series, count)):
                outcomes.append(outcome)
                advance(1)
                if time.monotonic() > deadline:
                    break
        if not outcomes:
            text = "The time limit ended the simulation before any path. Raise time_limit."
            return Result(status="no-solution", model=self.name, explanation=text)
        if len(outcomes) < count:
            warn(f"Only {len(outcomes):,} of {count:,} paths ran within time_limit.")
        ids = path_ids(scenarios)[: len(outcomes)]
        by_id = dict(zip(ids, outcomes, strict=True))
        report = simulation_report(by_id, self.penalty, self.limits)
        return Result(status="evaluated", max_violation=0.0, model=self.name, **vars(report))

    def _plan(self, control: RecedingHorizon, solve: Solving) -> Array | None:
        """The optimum for the forecast; with soft limits, if the hard ones cannot be met."""
        solution = solve.program(control.whole)
        if "limit reached" in solution.message:
            warn(
                f"The plan for the forecast was cut short ({solution.message}), so planned may "
                "be far from the optimum. Allow the solver more, or use highs:slp."
            )
        if solution.check is None:
            message, start = solution.message, control.whole.start
            solution = solve.program(control.program(self._problem.scheme, 0, start))
            if solution.check is not None:
                warn(
                    f"The solver ({message}) found no plan that keeps the limits even on the "
                    "forecast, so planned may break them at the cost of breach_weight."
                )
        return None if solution.check is None else solution.point

    def _complete_scenarios(
        self, series: Mapping[str, Array], count: int
    ) -> Iterator[dict[str, Array]]:
        """Each scenario, with the forecast for the series and years that it leaves out."""
        forecast = {name: self.economy.path(name, self.horizon) for name in RATES}
        forecast["mortality"] = np.zeros(self.horizon)
        for path in range(count):
            own = {name: values[path] for name, values in series.items()}
            yield forecast | {n: np.append(v, forecast[n][len(v) :]) for n, v in own.items()}
