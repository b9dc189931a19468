"""The multi-stage model of a fund's asset mix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, ClassVar, TypeAlias

import numpy as np

from pensopt.core.alignment import as_mapping
from pensopt.core.checks import (
    Array,
    choice,
    number,
    set_frozen_fields,
    whole,
    within_limit,
    yearly_rate,
)
from pensopt.core.errors import InputError, collect_warnings, show, warn
from pensopt.core.registry import Chosen, name_in, register
from pensopt.core.user_code import overrides
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve, check_curve
from pensopt.finance.inflation import Inflation
from pensopt.models.base import DEFAULT_SOLVERS, Report, Solving
from pensopt.models.dynamic.evpi_vss import information_values
from pensopt.models.dynamic.fund import TreeFund
from pensopt.models.dynamic.infeasibility import (
    first_failure,
    impossible_weights,
    wash_trade_failure,
)
from pensopt.models.dynamic.objectives import FAMILY, MeanCvar, ReachTarget
from pensopt.models.dynamic.out_of_sample import Trial
from pensopt.models.dynamic.policy_evaluation import with_fixed_mix, with_fresh_paths
from pensopt.models.dynamic.problem import Problem, has_sponsor
from pensopt.models.dynamic.report import policy_report
from pensopt.models.dynamic.tree_warnings import (
    warn_of_arbitrage,
    warn_of_fitted_limits,
    warn_of_impossible_nodes,
)
from pensopt.models.dynamic.wash_trades import remove_wash_trades
from pensopt.models.native import NativeOptimization
from pensopt.models.report_metadata import ReportMetadata
from pensopt.models.terms import (
    Declaration,
    check_declaration,
    check_declarations,
    with_own_variables,
)
from pensopt.programs.base import Form, Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.scenarios.trees.arbitrage import arbitrage_nodes
from pensopt.scenarios.trees.generator import TreeGenerator, branch_counts
from pensopt.scenarios.trees.liabilities import Obligations
from pensopt.scenarios.trees.tree import MAX_NODES, ScenarioTree

TreeConstraint: TypeAlias = Annotated[Declaration, Chosen("constraint", FAMILY)]
TreeObjective: TypeAlias = Annotated[Declaration, Chosen("objective", FAMILY)]

_SIMPLEX_NODES = 1500  # beyond which an interior point is quicker
_FAINTEST_NODE = 1e-8  # a chance below which PIQP begins to stall, and Clarabel does not


@register("model", "dynamic-alm")
@dataclass(frozen=True, eq=False)
class DynamicAlm(NativeOptimization):
    """Choose today's asset mix, knowing that the fund will trade again at each node of a tree.

    This is asset-liability management (ALM) as a multi-stage stochastic program. Each node has the
    assets' returns, a payment, and a liability: the value of the later payments.

    Args:
        tree: a `ScenarioTree`, or a `TreeGenerator` that grows one.
        objective: what the policy is chosen for, such as `ReachTarget()`, or a function of
            `TreeFund` that yields the terms.
        constraints: limits on the mix, the trading and the funding, such as `Weights`, or such
            functions.
        wealth: today's cash, in money.
        holdings: today's money in each asset, by its name.
        trading_cost: the share of each purchase and sale that is lost, as a decimal: one for all,
            or by asset.
        discount_rate: a yearly decimal, at which the objective discounts.
        liabilities: the payments owed, in money, for a tree that is grown. A given tree has its
            own.
        curve: values the liabilities, if the tree's economy has no short rate.
        inflation: what linked liabilities already include; by default the economy's mean.
        diagnostics: whether also to find what it is worth to know the future (`evpi`), what it is
            worth to plan on the tree and not on mean returns (`vss`), and the best fixed mix.
        fresh_paths: on how many new paths to run the policy, by solving again at each stage,
            against the best fixed mix. It needs a tree that is grown. 0 skips this.
        fresh_branches: the children of each node in the trees grown along those paths, stage by
            stage from the node reached. By default each stage has those of `tree`.
    """

    name: ClassVar[str] = "dynamic-alm"

    tree: ScenarioTree | TreeGenerator
    objective: TreeObjective = field(default_factory=ReachTarget)
    constraints: Sequence[TreeConstraint] = ()
    wealth: float = 0.0
    holdings: Mapping[str, float] = field(default_factory=dict)
    trading_cost: float | Mapping[str, float] = 0.0
    discount_rate: float = 0.0
    liabilities: CashFlows | None = None
    curve: Curve | None = None
    inflation: Inflation | None = None
    diagnostics: bool = False
    fresh_paths: int = 0
    fresh_branches: Sequence[int] | None = None

    def __post_init__(self) -> None:
        check_curve("curve", self.curve)
        if not isinstance(self.tree, ScenarioTree | TreeGenerator):
            raise InputError(
                f"tree must be a ScenarioTree or a TreeGenerator, not {show(self.tree)}. "
                "read_tree makes one from a table."
            )
        set_frozen_fields(self, objective=check_declaration(FAMILY, "objective", self.objective))
        set_frozen_fields(self, constraints=check_declarations(FAMILY, self.constraints))
        number("wealth", self.wealth)
        yearly_rate("discount_rate", self.discount_rate)
        money = self.wealth + self._by_asset("holdings", self.holdings).sum()
        if self._by_asset("trading_cost", self.trading_cost).max() >= 1:
            raise InputError("trading_cost is a share below 1. For 0.4% write 0.004.")
        if money <= 0 and not (
            has_sponsor(self.objective) or self.liabilities or self._has_inflows
        ):
            raise InputError("the fund has no money to invest. Give wealth, or holdings by asset.")
        self._check_what_needs_a_generator()

    def _check_what_needs_a_generator(self) -> None:
        if whole("fresh_paths", self.fresh_paths, at_least=0) == 1:
            raise InputError("one fresh path has no standard error. Give fresh_paths of 2 or more.")
        if isinstance(self.tree, ScenarioTree):
            for key in ("liabilities", "curve", "inflation", "fresh_paths", "fresh_branches"):
                if getattr(self, key):
                    raise InputError(
                        f"{key} needs a tree that is grown from an economy. A tree that is given "
                        "has its own payment and liability at each node, and no other paths."
                    )
            return
        stages = len(self.tree.times)
        within_limit("nodes on fresh paths", self.fresh_paths * stages, MAX_NODES, "Take fewer.")
        if self.fresh_branches is not None:
            set_frozen_fields(
                self, fresh_branches=branch_counts("fresh_branches", self.fresh_branches)
            )
            if len(self.fresh_branches) < stages - 1:
                raise InputError(
                    f"fresh_branches needs {stages - 1} numbers: one for each later stage."
                )
        self._obligations  # noqa: B018 - so that liabilities that cannot be valued are refused here

    @property
    def _assets(self) -> tuple[str, ...]:
        tree = self.tree
        return tree.assets if isinstance(tree, ScenarioTree) else tuple(tree.scenarios.assets)

    @property
    def _has_inflows(self) -> bool:
        return isinstance(self.tree, ScenarioTree) and bool((self.tree.payment < 0).any())

    def _by_asset(self, key: str, amounts: Any) -> Array:
        amounts = as_mapping(key, amounts)
        if not isinstance(amounts, Mapping):
            if key == "holdings":
                raise InputError("holdings must be amounts by asset, such as { bonds = 50 }.")
            amounts = dict.fromkeys(self._assets, number(key, amounts, at_least=0))
        for name in amounts:
            choice(f"asset in {key}", name, self._assets)
        return np.array(
            [number(f"{key}.{a}", amounts.get(a, 0.0), at_least=0) for a in self._assets]
        )

    @cached_property
    def _obligations(self) -> Obligations | None:
        if self.liabilities is None or isinstance(self.tree, ScenarioTree):
            return None
        return Obligations(self.liabilities, self.tree.scenarios, self.curve, self.inflation)

    @cached_property
    def _tree_and_warnings(self) -> tuple[ScenarioTree, list[str]]:
        if isinstance(self.tree, ScenarioTree):
            return self.tree, []
        with collect_warnings() as warnings:
            return self.tree.grow(self.liabilities, self.curve, self.inflation), warnings

    @property
    def scenario_tree(self) -> ScenarioTree:
        """The tree that it is solved on, grown if need be."""
        return self._tree_and_warnings[0]

    @cached_property
    def problem(self) -> Problem:
        """Its objective and constraints, with the `TreeFund` that they are given as `fund`."""
        held = self._by_asset("holdings", self.holdings)
        costs = self._by_asset("trading_cost", self.trading_cost)
        fund = TreeFund(
            self.scenario_tree,
            self.wealth,
            held,
            costs,
            self.discount_rate,
            has_sponsor(self.objective),
        )
        return Problem(fund, self.objective, self.constraints)

    @property
    def trial(self) -> Trial | None:
        """What runs its policy along fresh paths, solving at each stage. None for a given tree."""
        if isinstance(self.tree, ScenarioTree):
            return None
        return Trial(self.problem, self.tree, self._obligations, self.fresh_branches)

    @property
    def default_solver(self) -> str:  # type: ignore[override]
        """The solver's name if none is chosen: HiGHS for a small linear model, PIQP for a large.

        A utility gets Clarabel, as does a large tree in which a node has almost no chance. Integer
        variables of the user's get a solver that takes them.
        """
        form, tree = self.forms[0], self.scenario_tree
        if form != "lp" or len(tree) <= _SIMPLEX_NODES:
            return DEFAULT_SOLVERS[form]
        return "piqp" if tree.reach[tree.reach > 0].min() >= _FAINTEST_NODE else "cvxpy:clarabel"

    @property
    def default_solver_with_options(self) -> str:
        """The solver's name if `solver_options` come without one: Clarabel in place of PIQP."""
        # Programs and studies that tune a large tree's solver, and name none, tune Clarabel.
        is_replaced = self.default_solver == "piqp" and not overrides(self, "default_solver")
        return "cvxpy:clarabel" if is_replaced else self.default_solver

    @property
    def forms(self) -> Sequence[Form]:
        return (self.problem.program.form,)

    def program(self, form: Form) -> MatrixProgram:
        # Both are cached, and each solve must hear of them.
        for message in (*self._tree_and_warnings[1], *self.problem.assembly.warnings):
            warn(message)
        warn_of_impossible_nodes(self.problem)
        return self.problem.program

    def repair(self, program: MatrixProgram, solution: Solution, solve: Solving) -> Solution:
        """Rule out buying and selling one asset at one node, and check the plan in a ledger.

        Args:
            program: the program that was solved, which allows such trades.
            solution: the solver's answer, which may have no point.
            solve: solves further programs, with the user's solver and options.

        Returns:
            The best plan found without such trades, under the status that holds for such plans.
        """
        return remove_wash_trades(self.problem.fund, program, solution, solve)

    def explain(self, program: MatrixProgram, solution: Solution) -> Report:
        return wash_trade_failure(solution) or super().explain(program, solution)

    def report_metadata(self) -> ReportMetadata:
        """The kind of its objective, for its reports."""
        return ReportMetadata(objective_kind=name_in("objective", self.objective))

    def report(self, program: MatrixProgram, solution: Solution) -> Report:
        if program is not self.problem.program and (self.diagnostics or self.fresh_paths):
            warn("A native model has no diagnostics or fresh paths. Write your changes as terms.")
        assert solution.point is not None
        point = program.split(solution.point)
        report = policy_report(self.problem, program, solution)
        report = with_own_variables(report, self.problem.program, point, shared=("buy", "sell"))
        has_arbitrage = arbitrage_nodes(self.scenario_tree)
        report.values["arbitrage_share"] = float(has_arbitrage.mean())
        if (trial := self.trial) is None:  # a grown tree has warned of its own arbitrage
            warn_of_arbitrage(self.scenario_tree, has_arbitrage)
        else:
            warn_of_fitted_limits(trial, self.problem.fund.positions(point))
        return report

    def follow_up(
        self, report: Report, program: MatrixProgram, solution: Solution, solve: Solving
    ) -> Report:
        """Add the diagnostics and fresh paths that were asked for, or find why there is no plan.

        Args:
            report: what `report` or `explain` gave.
            program: the program that the solver was given.
            solution: the solver's answer, which may have no point.
            solve: solves the further programs, with the user's solver and options.

        Returns:
            The report with those figures. For an infeasible model, a report of the first stage at
                which the money falls short, if money is the cause.
        """
        if solution.status == "infeasible":
            return (
                impossible_weights(self.problem)
                or wash_trade_failure(solution)
                or first_failure(self.problem, program, solution.conflict, solve)
                or report
            )
        if solution.point is None or solution.check is None:
            return report
        if not (self.diagnostics or self.fresh_paths):
            return report
        problem, deadline = self.problem, solve.options.deadline()
        if self.diagnostics and isinstance(self.objective, MeanCvar):
            warn("mean-cvar ties the scenarios together, so it has no evpi or vss.")
        elif self.diagnostics and solution.status != "optimal":
            warn("evpi and vss are left out, as the optimum was not proved.")
        elif self.diagnostics:
            report.values.update(information_values(problem, solution.check.objective, solve))
        positions = problem.fund.positions(program.split(solution.point))
        report, mix = with_fixed_mix(report, problem, positions, solve, deadline)
        if self.fresh_paths and (trial := self.trial):
            policies = positions, mix.weights
            return with_fresh_paths(report, trial, self.fresh_paths, policies, solve, deadline)
        return report
