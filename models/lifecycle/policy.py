"""Adaptive policies, which choose the portfolio each year from the wealth reached."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from pensopt.core.alignment import by_key, by_year
from pensopt.core.checks import Array, Numbers, number, numbers, whole
from pensopt.core.deadlines import seconds_left, time_limit_until
from pensopt.core.errors import InputError, warn
from pensopt.core.registry import register
from pensopt.core.reprs import Brief
from pensopt.core.result import Result, Scalar
from pensopt.core.seeds import Stream
from pensopt.models.base import Optimization, Procedure, Report, Solving
from pensopt.models.lifecycle.member import Goal
from pensopt.models.lifecycle.model import Lifecycle
from pensopt.models.lifecycle.report import (
    is_missed_on_fresh,
    state_figures,
    success_share,
    wilson_interval,
)
from pensopt.models.lifecycle.terms import MaxSuccess, MeetGoal, short_name
from pensopt.programs.base import Form, Solution
from pensopt.programs.policy import MAX_STATES, PolicyProgram

MAX_NODES = 50_000
_MAP_LEVELS = 81
_PATHS_AT_ONCE = 5000
_RESOLVED_VOLATILITY = 2.0  # a volatility, in steps of the grid, that interpolation hardly adds to
_LEAST_REFINEMENT, _MOST_REFINEMENT = 4, 12  # factors on the nodes
_GRID_TOLERANCE = 0.003  # a change in the probability


def policy_map(program: PolicyProgram, point: Array, names: Sequence[object]) -> pd.DataFrame:
    """The choice from year 1 on, by the wealth before that year's flow."""
    first = max(program.flows[0], program.goal / 100)
    levels = np.geomspace(min(first, program.goal) / 2, max(first, program.goal) * 1.5, _MAP_LEVELS)
    nodes = np.array([program.node_of(year, levels) for year in range(program.shape[0])])
    choices = np.take_along_axis(program.choices(point)[:, 0], nodes, axis=1)[1:]
    return pd.DataFrame(
        {
            "year": np.repeat(np.arange(1, len(choices) + 1), len(levels)),
            "wealth": np.tile(levels, len(choices)),
            "portfolio": np.array(names)[choices.ravel()],
            "volatility": np.take_along_axis(program.log_volatility.T[1:], choices, axis=1).ravel(),
        }
    )


@dataclass(frozen=True, eq=False)
class Portfolios(Brief):
    """The portfolios that a `GoalPolicy` chooses among each year.

    A portfolio's yearly log return is normal, with mean `drift` - `volatility`²/2.

    Args:
        drift: each one's expected return, as a yearly decimal, continuously compounded.
        volatility: the standard deviation of each one's yearly log return, as a decimal.
    """

    drift: Numbers
    volatility: Numbers

    def __post_init__(self) -> None:
        if not len(self.columns[0]):
            raise InputError("there are no portfolios. Give a drift and a volatility for each.")

    @property
    def columns(self) -> tuple[Array, Array]:
        """The drifts and the volatilities, as two arrays of yearly decimals by portfolio."""
        drift, volatility = by_key(None, drift=self.drift, volatility=self.volatility)
        count = max(np.size(drift), np.size(volatility))
        drifts = numbers("drift", drift, count, above=-1, below=1)
        return drifts, numbers("volatility", volatility, count, at_least=0, at_most=1)


@register("model", "goal-policy")
@dataclass(frozen=True, eq=False)
class GoalPolicy(Optimization):
    """Choose a portfolio each year, from the wealth reached, for the best chance of a goal.

    It maximizes the probability that the wealth after `years` is at least `goal`, by dynamic
    programming on a grid of wealth, after Das, Ostrov, Radhakrishnan and Srivastav. The answer is
    checked by simulation.

    Args:
        wealth: today, in money.
        goal: the final wealth that counts as success, in money.
        years: until the goal is due, as a whole number.
        portfolios: those to choose among.
        cash_flow: the money added at each of the times 1..`years` - 1: one number, or one for each.
            A withdrawal is negative.
        nodes: the number of levels of wealth in the grid. More are slower and more exact.
        paths: how many simulated paths the answer is checked on, or as many as `time_limit` allows.
        seed: a whole number that fixes those paths.
    """

    name: ClassVar[str] = "goal-policy"
    imports = ("scipy.special",)
    default_solver: ClassVar[str] = "backward-induction"

    wealth: float
    goal: float
    years: int
    portfolios: Portfolios
    cash_flow: Numbers = 0.0
    nodes: int = 4000
    paths: int = 50_000
    seed: int = 0

    def __post_init__(self) -> None:
        number("wealth", self.wealth, above=0)
        number("goal", self.goal, above=0)
        whole("years", self.years, at_least=1, at_most=200)
        whole("nodes", self.nodes, at_least=100, at_most=MAX_NODES)
        whole("paths", self.paths, at_least=1, at_most=10_000_000)
        self.program("policy")

    @property
    def forms(self) -> Sequence[Form]:
        return ("policy",)

    def program(self, form: Form) -> PolicyProgram:
        drift, volatility = (
            np.tile(column[:, None], self.years) for column in self.portfolios.columns
        )
        cash_flows = by_year("cash_flow", self.cash_flow, first=1)
        flows = np.append(self.wealth, numbers("cash_flow", cash_flows, self.years - 1))
        return PolicyProgram(flows, self.goal, drift - volatility**2 / 2, volatility, self.nodes)

    def report(self, program: PolicyProgram, solution: Solution) -> Report:
        assert solution.point is not None
        assert solution.check is not None
        successes, paths = self._simulate(program, solution.point)
        share, probability = successes / paths, solution.check.objective
        low, high = wilson_interval(share, paths)
        if abs(share - probability) > high - low + 1e-3:
            warn(f"Simulation gives {share:.4f}, and the grid {probability:.4f}. Raise nodes.")
        values: dict[str, Scalar] = {
            "success_probability": probability,
            "simulated_probability": share,
            "simulated_low": low,
            "simulated_high": high,
            "simulated_paths": paths,
            "first_portfolio": int(solution.point[0]) + 1,
            "goal": self.goal,
        }
        names = range(1, len(program.log_mean) + 1)
        return Report(values, {"policy": policy_map(program, solution.point, names)})

    def variable_table(self, program: PolicyProgram, solution: Solution) -> pd.DataFrame:
        """List the portfolio that is chosen in each year, at each level of the grid of wealth.

        Args:
            program: the program that was solved.
            solution: the solver's checked answer.

        Returns:
            A row for each `portfolio[YEAR,LEVEL]`. Years and levels count from 0, and portfolios
                from 1, as in the table `policy`.
        """
        assert solution.point is not None
        states = np.ndindex(self.years, program.nodes)
        names = [f"portfolio[{year},{level}]" for year, level in states]
        return pd.DataFrame({"name": names, "value": solution.point + 1})

    def _simulate(self, program: PolicyProgram, point: Array) -> tuple[int, int]:
        """The successes, and the paths that there was time for. One batch is always run."""
        random, successes, paths = np.random.default_rng(self.seed), 0, 0
        while paths < self.paths:
            if paths and seconds_left() <= 0:
                warn(f"Only {paths:,} of {self.paths:,} paths were simulated within time_limit.")
                break
            shocks = random.standard_normal((self.years, min(_PATHS_AT_ONCE, self.paths - paths)))
            successes += int(program.simulate(point, shocks).sum())
            paths += shocks.shape[1]
        return successes, paths

    def follow_up(
        self, report: Report, program: PolicyProgram, solution: Solution, solve: Solving
    ) -> Report:
        # A simulation shows what this policy earns, but not that the grid hid a better one.
        if (
            solution.check is not None
            and program.log_volatility.min() < _RESOLVED_VOLATILITY * program.step
        ):
            _warn_of_coarse_grid(program, solution.check.objective, solve)
        return report


def _warn_of_coarse_grid(program: PolicyProgram, probability: float, solve: Solving) -> None:
    """Solve again on a finer grid, and warn if the `probability` moves."""
    volatility = program.log_volatility
    refinement = (
        _RESOLVED_VOLATILITY * program.step / volatility[volatility > 0].min(initial=np.inf)
    )
    factor = int(np.clip(np.ceil(refinement), _LEAST_REFINEMENT, _MOST_REFINEMENT))
    nodes, check = min(factor * program.nodes, MAX_STATES // volatility.size), None
    if nodes >= 2 * program.nodes and (seconds := seconds_left()) > 0:
        limit = None if np.isinf(seconds) else seconds
        check = solve.program(replace(program, nodes=nodes), "backward-induction", limit).check
    if check is None:
        warn(
            "The grid of wealth is coarse for the calmest portfolio, and there was no time or room "
            "to check it against a finer one. Solve again with other nodes, and compare."
        )
    elif abs(check.objective - probability) > _GRID_TOLERANCE:
        warn(
            f"The grid of wealth blurs the goal: {program.nodes:,} nodes give {probability:.4f}, "
            f"and {nodes:,} give {check.objective:.4f}. Raise nodes, up to {MAX_NODES:,}."
        )


@register("model", "lifecycle-policy")
@dataclass(frozen=True, eq=False)
class LifecyclePolicy(Procedure):
    """What a member gives up by a fixed glide path, against two policies that adapt to wealth.

    Each policy chooses the profile every year from the wealth reached. One is free, and the other's
    risk may only fall. They take each profile's growth as lognormal. All three are then run on the
    same scenarios, fresh ones where there is a generator. The objective is the free policy's
    probability of reaching the goal there.

    Args:
        lifecycle: the member, goal and scenarios. The policies seek only the chance of success, so
            it must have no constraints, and its objective must be the goal or success. With a
            `state_pension`, its notional rate and the salary's growth must not be random.
    """

    name: ClassVar[str] = "lifecycle-policy"
    default_solver: ClassVar[str] = "exact"

    lifecycle: Lifecycle

    def __post_init__(self) -> None:
        model = self.lifecycle
        if not isinstance(model.objective, MeetGoal | MaxSuccess):
            raise InputError(
                "adaptive policies maximize the chance of reaching the goal, so they cannot take "
                f"the objective {short_name(model.objective)}. "
                'Remove it, or use model = "lifecycle".'
            )
        if model.constraints:
            raise InputError(
                "adaptive policies follow no fixed mask, so they cannot take the constraint "
                f'{short_name(model.constraints[0])}. Remove it, or use model = "lifecycle".'
            )
        _require_certain_state_pension(model)

    @property
    def forms(self) -> Sequence[Form]:
        return self.lifecycle.forms

    def run(self, solve: Solving) -> Result:
        model = self.lifecycle
        # The policies seek the probability alone, so the path must too.
        goal = replace(model.goal, probability=1.0)
        sample = model.sample.program(model.member, goal)
        # There are two draws of fresh paths, and three plans to follow along one of them.
        model = model._with_fresh_paths_within(seconds_left() / 6)
        test = model.fresh_program(model.member, goal) or sample
        target = float(sample.target.mean())
        free = _fit_lognormal_program(model, sample.contributions.mean(axis=1), target)
        programs = {"falling_risk": replace(free, monotone=True), "adaptive": free}
        # The policies go first, as they give nothing if cut short, while a search gives a path.
        deadline = solve.options.deadline()
        policies = {
            name: solve.program(program, "backward-induction", time_limit_until(deadline))
            for name, program in programs.items()
        }
        path = solve.program(sample, time_limit=time_limit_until(deadline))
        solutions = {"fixed_path": path} | policies
        rows, point = [], np.empty(0)
        for name, solution in solutions.items():
            if solution.check is None or solution.point is None:
                return Result(
                    status=solution.status, model=self.name, solver_message=solution.message
                )
            point = solution.point
            if name in programs:
                wealth = programs[name].follow(point, test.growth, test.contributions)
            else:
                wealth = test.wealth(point.astype(np.intp))
            share = success_share(test, wealth)
            low, high = wilson_interval(share, len(wealth))
            rows.append((name, share, low, high, float(test.tail_irr(wealth))))
            # The path's objective is above 1 once it succeeds in every scenario.
            in_sample = min(solution.check.objective, 1.0)
            if is_missed_on_fresh(model.goal, in_sample, high):
                scenarios = "given" if test is sample else "fresh"
                _warn_of_missed_goal(name, model.goal, in_sample, share, scenarios)
        table = pd.DataFrame(
            rows, columns=["approach", "success_probability", "low", "high", "tail_irr"]
        )
        values = {f"{name}_probability": share for name, share, *_ in rows}
        return Result(
            status="feasible",  # optimal for the lognormal fit, which the scenarios only resemble
            objective=values["adaptive_probability"],
            sense="max",
            max_violation=0.0,
            model=self.name,
            values=values | {"goal": max(target, 0.0)} | state_figures(sample),
            tables={
                "approaches": table,
                "policy": policy_map(free, point, list(model.sample.profiles)),
                **model.cost_tables(),
            },
        )


def _require_certain_state_pension(model: Lifecycle) -> None:
    """Refuse a random state pension. A policy would have to follow its account, besides wealth."""
    if model.state_pension is None:
        return
    rates = {
        "notional_rate": model.state_pension.notional_rate,
        "salary_growth": model.member.salary_growth,
    }
    for key, rate in rates.items():
        if isinstance(rate, str):
            raise InputError(
                "adaptive policies follow the fund's wealth alone, so they cannot take a "
                f"state_pension while {key} is the series {rate}. Give {key} as a number, or use "
                'model = "lifecycle".'
            )


def _warn_of_missed_goal(
    plan: str, goal: Goal, in_sample: float, share: float, scenarios: str
) -> None:
    warn(
        f"The plan {plan} reaches {in_sample:.1%} where it was chosen, but misses the goal's "
        f"probability of {goal.probability:.1%} on the {scenarios} scenarios, with {share:.1%}. "
        "Go by that figure."
    )


def _fit_lognormal_program(model: Lifecycle, flows: Array, goal: float) -> PolicyProgram:
    """The free policy's program, with lognormal growth fitted to each profile.

    The fit is by year, on a large draw of its own. A fixed set of scenarios is too small for
    that, so all its years are taken together.
    """
    if model.fresh_sample is None:
        logs = np.log(model.sample.growth)
        logs = np.broadcast_to(
            logs.reshape(len(logs), 1, -1), (len(logs), len(flows), logs[0].size)
        )
    else:
        logs = np.log(model.draw(model.fresh_paths, Stream.FIT).growth)
    return PolicyProgram(flows, max(goal, 1e-9), logs.mean(axis=2), logs.std(axis=2))
