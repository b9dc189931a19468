"""The model of a funding and investment policy."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from pensopt.core.checks import number, set_frozen_fields, within_limit, yearly_rate
from pensopt.core.errors import InputError, collect_warnings, show, warn
from pensopt.core.registry import Chosen, register
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve
from pensopt.finance.inflation import Inflation
from pensopt.models.base import Optimization, Report, Solving
from pensopt.models.decisions import Decides
from pensopt.models.funding import report
from pensopt.models.funding.decision import TableDecider
from pensopt.models.funding.limits import TableLimits
from pensopt.models.funding.objective import FAMILY, Criterion, MinFundingCost
from pensopt.models.funding.own_costs import OwnCosts, YearlyCost
from pensopt.models.funding.paths import FRESH_PATHS, HELD_OUT, PATHS, FundPaths, PathSource
from pensopt.models.funding.problem import Problem, TableProgram
from pensopt.models.funding.simulation import FundRules, Outcome, Recovery
from pensopt.models.funding.table import Policy, PolicyTable, knots_of, policy_of
from pensopt.models.report_metadata import ReportMetadata
from pensopt.models.stored_decisions import Decision
from pensopt.models.terms import Declaration, check_declarations, check_term, check_terms
from pensopt.programs.base import Form, Solution
from pensopt.scenarios.sets import Scenarios

TableConstraint: TypeAlias = Annotated[Declaration, Chosen("constraint", FAMILY)]

MAX_WEIGHTS = 2000  # of a table that is fitted: solvers hold its rows as a dense matrix
_SLSQP_WEIGHTS = 600  # beyond which its dense subproblems make it several times slower than SLP
_SAME_COST = 1e-4  # two fixed mixes whose costs differ by a smaller share are equally good


@register("model", "funding-policy")
@dataclass(frozen=True, eq=False)
class FundingPolicy(Optimization, Decides):
    """Choose a rule for a fund's asset mix over decades: a table by time and funding ratio.

    The fund is simulated year by year on each path, and its sponsor pays by a recovery plan. The
    table is fitted to some paths, and judged against the best fixed mix on others.

    Args:
        scenarios: a generator, or a set that has each whole year up to `years`.
        liabilities: the payments owed, in money. A negative one is paid in.
        years: T, the last year simulated, in whole years from today.
        wealth: the money at the start, before today's payments. None of it is invested yet.
        funding_ratio: in place of `wealth`, that money as a decimal share of the value of all the
            liabilities, today's included.
        assets: the series of returns that the fund may hold. By default all but those of rates,
            curves, inflation, wages, the workforce and mortality.
        bond_funds: further assets by name, each with the years to maturity of the zero-coupon bond
            that it buys every year; at least 1. They need curves on the paths.
        curve: values the liabilities where the paths have no curves. A short-rate model gives each
            path's curves from the series `rate`.
        inflation: what linked liabilities already include; by default an economy's expected one.
        recovery: the plan by which the sponsor makes up a deficit.
        trading_cost: the share of each purchase and sale that is lost, as a decimal.
        policy: the table's knots. If it has `weights` too, it is only evaluated.
        objective: what the policy is chosen for.
        constraints: limits at every knot: `KnotWeights`, `Monotone`, or a function of the `Knots`
            that yields `Rows`.
        costs: functions `cost(assets, liability, contribution)` of arrays of money, as paths x
            years 0..T, which work on each entry alone. Their values are discounted, and added to
            each path's cost.
        discount_rate: a yearly decimal, at which the objective discounts.
        paths: how many a generator draws to fit the policy to.
        fresh_paths: how many more it draws to judge the policy on. With 0 the same serve for both.
        held_out: the decimal share of a set's paths, from its end, that only judge the policy. With
            0 all of them serve for both.
        seed: a whole number that fixes a generator's draws.
    """

    name: ClassVar[str] = "funding-policy"

    scenarios: Scenarios
    liabilities: CashFlows
    years: int
    wealth: float | None = None
    funding_ratio: float | None = None
    assets: Sequence[str] | None = None
    bond_funds: Mapping[str, float] = field(default_factory=dict)
    curve: Curve | None = None
    inflation: Inflation | None = None
    recovery: Recovery = field(default_factory=Recovery)
    trading_cost: float = 0.0
    policy: PolicyTable = field(default_factory=PolicyTable)
    objective: Annotated[MinFundingCost, Chosen("objective", FAMILY)] = field(
        default_factory=MinFundingCost
    )
    constraints: Sequence[TableConstraint] = ()
    costs: Sequence[Annotated[YearlyCost, Chosen("cost", FAMILY)]] = ()
    discount_rate: float = 0.0
    paths: int = PATHS
    fresh_paths: int = FRESH_PATHS
    held_out: float = HELD_OUT
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(check_term(FAMILY, "objective", self.objective), MinFundingCost):
            raise InputError(
                f"objective must be a MinFundingCost, not {show(self.objective)}. Give a function "
                "of your own in costs."
            )
        for key, value, kind in (
            ("policy", self.policy, PolicyTable),
            ("recovery", self.recovery, Recovery),
        ):
            if not isinstance(value, kind):
                raise InputError(f"{key} must be a {kind.__name__}(...), not {show(value)}.")
        set_frozen_fields(self, constraints=check_declarations(FAMILY, self.constraints))
        set_frozen_fields(self, costs=check_terms(FAMILY, "cost", self.costs))
        for cost in self.costs:
            if not callable(cost):
                raise InputError(
                    f"{show(cost)} is no cost. Give a function of the arrays of assets, liability "
                    "and contribution."
                )
        yearly_rate("discount_rate", self.discount_rate)
        if number("trading_cost", self.trading_cost, at_least=0) >= 0.5:
            raise InputError("trading_cost is a share below 0.5. For 0.4% write 0.004.")
        knots = self._limits.knots
        if self.policy.weights is None:
            size = math.prod(knots.shape)
            within_limit("weights in the policy", size, MAX_WEIGHTS, "Take fewer knots or assets.")
        else:
            policy_of(self.policy, knots.assets)
        self._limits.centre  # noqa: B018 - so that limits which leave no mix are refused here

    @cached_property
    def path_source(self) -> PathSource:
        """What draws or selects the paths to fit the policy to, and those to judge it on."""
        return PathSource(
            scenarios=self.scenarios,
            liabilities=self.liabilities,
            years=self.years,
            wealth=self.wealth,
            funding_ratio=self.funding_ratio,
            assets=self.assets,
            bond_funds=self.bond_funds,
            curve=self.curve,
            inflation=self.inflation,
            paths=self.paths,
            fresh_paths=self.fresh_paths,
            held_out=self.held_out,
            seed=self.seed,
            is_fitted=self.policy.weights is None,
        )

    @cached_property
    def criterion(self) -> Criterion:
        """Its objective and costs, which give the `value` of an outcome of `simulate`."""
        discount = (1.0 + self.discount_rate) ** -np.arange(self.years + 1.0)
        return Criterion(self.objective, OwnCosts(self.costs), discount)

    @cached_property
    def _limits(self) -> TableLimits:
        return TableLimits(knots_of(self.policy, self.path_source.asset_names), self.constraints)

    @property
    def _rules(self) -> FundRules:
        return FundRules(self.recovery, self.trading_cost)

    @cached_property
    def _paths_and_warnings(self) -> tuple[FundPaths, list[str]]:
        with collect_warnings() as warnings:
            return self.path_source.fitted(), warnings

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self._paths_and_warnings[0], self._rules, self.criterion, self._limits)

    def simulate(self, paths: FundPaths, decision: Decision) -> Outcome:
        """Run the fund under a given table.

        Args:
            paths: the returns, payments and liabilities, as `path_source` gives them.
            decision: the table's `weights` by asset, and its `times` and `ratios`.

        Returns:
            The `assets`, `liability` and `contribution` in money, each as years 0..T x paths.
        """
        return self._rules.simulate(paths, self.decider().policy(decision))

    @property
    def default_solver(self) -> str:  # type: ignore[override]
        """The solver's name if none is chosen: SciPy's SLSQP, or for a large table `highs:slp`."""
        is_large = math.prod(self._limits.knots.shape) > _SLSQP_WEIGHTS
        return "highs:slp" if is_large else "scipy:slsqp"

    @property
    def forms(self) -> Sequence[Form]:
        return ("nonlinear",) if self.policy.weights is None else ()

    def program(self, form: Form) -> TableProgram:
        self._warn_of_assumptions()
        return self._problem.cold_program()

    def warm_start_program(self, program: TableProgram, solve: Solving) -> TableProgram:
        """Start from the best fixed mix, and scale each knot by its use under that mix.

        Args:
            program: the program from a central mix.
            solve: finds the best fixed mix, within the user's time limit.

        Returns:
            The same problem, which also keeps that mix for the report.
        """
        return self._problem.warm_program(solve)

    def repair(self, program: TableProgram, solution: Solution, solve: Solving) -> Solution:
        """Fill in the knots that no path reaches, where the solver's weights are arbitrary.

        Args:
            program: the program that was solved.
            solution: the solver's answer, which may have no point.
            solve: is not needed.

        Returns:
            The solution at the table that is shown, checked again. It costs no more.
        """
        return solution if solution.check is None else self._problem.polish(program, solution)

    def report(self, program: TableProgram, solution: Solution) -> Report:
        assert solution.point is not None
        assert solution.check is not None
        policy, mix = program.policy(solution.point), program.best_mix
        if mix is not None and policy.knots.count == 1:
            cost = self._problem.cost(mix)
            mix = policy if solution.check.objective <= cost + _SAME_COST * abs(cost) else mix
        usual = self._report(self._problem.simulate(policy), mix, is_fitted=True)
        if len(starts := solution.details.get("starts", ())) > 1:
            usual.tables["starts"] = pd.DataFrame(starts)
        return usual

    def variable_table(self, program: TableProgram, solution: Solution) -> pd.DataFrame:
        assert solution.point is not None
        weights = program.policy(solution.point).weights.ravel()
        return pd.DataFrame(
            {"name": list(self._limits.program.variable_positions()), "value": weights}
        )

    def decider(self) -> TableDecider:
        return TableDecider(self.policy, self._limits, self._judge)

    def report_metadata(self) -> ReportMetadata:
        """Whether its objective has costs of the user's own, for its reports."""
        return ReportMetadata(objective_kind="with-costs" if self.costs else "min-contributions")

    def _warn_of_assumptions(self) -> None:
        self.path_source.warn_of_assumptions()
        if len(times := self.policy.times) > 1 and times[0] >= self.years:
            warn(
                f"The policy's times start at {times[0]:g}, and the fund runs for {self.years} "
                "years, so the weights never change with time. Give times in years from today."
            )
        for message in self._paths_and_warnings[1]:  # they are cached, and each solve must hear
            warn(message)
        report.warn_of_gainful_contributions(self.criterion, self._problem.paths)

    def _judge(self, policy: Policy) -> tuple[float, Report]:
        """The objective and the report of a `policy` that was given."""
        self._warn_of_assumptions()
        outcome = self._problem.simulate(policy)
        return self.criterion.value(outcome), self._report(outcome, None, is_fitted=False)

    def _report(self, fitted: Outcome, mix: Policy | None, *, is_fitted: bool) -> Report:
        """The report of a policy's `fitted` outcome, against the best `mix` if there is one."""
        policy, use, unseen = fitted.policy, fitted.use(), self.path_source.unseen()
        judged = fitted if unseen is None else self._rules.simulate(unseen, policy)
        values = report.outcome_values(self.criterion, judged)
        tables = {"policy": report.policy_table(policy, use), "years": report.year_table(judged)}
        remarks = []
        if mix is not None:
            of_mix = self._rules.simulate(judged.paths, mix)
            independent = self.path_source.independent_unseen
            values |= report.advantage_values(self.criterion, judged, of_mix, independent)
            tables["fixed_mix"] = pd.DataFrame(
                {"asset": mix.knots.assets, "weight": mix.weights.ravel()}
            )
        if is_fitted:
            if unseen is None:
                remarks.append(report.IN_SAMPLE)
            if not self._limits.corner_mixes:
                remarks.append(report.NO_FIXED_MIX)
            remarks += report.remarks_on_sample(self.criterion, fitted.paths)
            remarks += report.remarks_on_use(use, fitted.paths)
        values |= {
            "assets_today": float(judged.paths.wealth.mean()),
            "fitted_paths": len(fitted.paths),
            "judged_paths": len(judged.paths),
            "out_of_sample": unseen is not None,
        }
        return Report(values, tables, " ".join(remarks) or None)
