"""The welfare model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, TypeAlias, get_args

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, choice, number, within_limit
from pensopt.core.errors import InputError
from pensopt.core.registry import register
from pensopt.models.base import Report
from pensopt.models.native import NativeOptimization
from pensopt.models.welfare.members import WelfareMembers
from pensopt.models.welfare.report import allocation_report, sides_of
from pensopt.programs.base import Form, Program, Solution
from pensopt.programs.cones import LogCone, PowerCone, Smoothed
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.terms import Objective, Rows, Term, Variables

Formulation: TypeAlias = Literal["own-budgets", "common-rate", "pooled"]
Aggregator: TypeAlias = Literal["utilitarian", "rawls", "nash"]

MAX_MEMBERS, MAX_NONLINEAR_MEMBERS = 1_000_000, 200
_TIE_SLACK = 1e-7


@register("model", "welfare")
@dataclass(frozen=True, eq=False)
class Welfare(NativeOptimization):
    """Share out a fund's resources among its members and asset classes, to serve them best.

    Below, u is a member's utility from their holdings, and w that member's weight.

    Args:
        members: their contributions, preferences and weights.
        formulation: `own-budgets` lets each member spend only their own contribution. `common-rate`
            also holds each to the mix at which all would swap assets at one rate. `pooled` has one
            budget for everyone.
        aggregator: what to maximize: `utilitarian` for Σ w u, `rawls` for the least u, or `nash`
            for Σ w ln u.
        floor: in a pooled fund, the least that each member keeps of the utility that their own
            budget would give, as a decimal.
        frontier: the names of two members or groups, whose utilities the table `frontier` sets
            against each other. By default, the first two groups, or else members.
    """

    name: ClassVar[str] = "welfare"
    default_solver: ClassVar[str] = "cvxpy:clarabel"

    members: WelfareMembers
    formulation: Formulation = "own-budgets"
    aggregator: Aggregator = "utilitarian"
    floor: float = 0.0
    frontier: Sequence[str] | None = None

    def __post_init__(self) -> None:
        choice("formulation", self.formulation, get_args(Formulation))
        choice("aggregator", self.aggregator, get_args(Aggregator))
        if number("floor", self.floor, at_least=0) and self.formulation != "pooled":
            raise InputError('a floor applies to formulation = "pooled" alone. Remove it.')
        within_limit("members", len(self.members), MAX_MEMBERS, "Merge members who are alike.")
        sides_of(self.members, self.frontier)

    @property
    def forms(self) -> Sequence[Form]:
        return ("conic", "nonlinear") if len(self.members) <= MAX_NONLINEAR_MEMBERS else ("conic",)

    def program(self, form: Form) -> Program:
        conic = MatrixProgram.from_terms(self._terms())
        if form == "conic":
            return conic
        start = replace(self.members, contribution=self._sizes).common_allocation()
        utility = start["utility"] = self.members.utility(start)
        start |= {"least_utility": utility.min(keepdims=True), "log_utility": np.log(utility)}
        return Smoothed.of(conic, np.concatenate([start[block.name] for block in conic.variables]))

    @property
    def _sizes(self) -> Array:
        """The resources that each member is likely to get, which a pool evens out."""
        paid = self.members.contribution
        return np.full(len(paid), paid.mean()) if self.formulation == "pooled" else paid

    def _terms(self) -> Iterator[Term]:
        members, pooled = self.members, self.formulation == "pooled"
        ids, shares, one = members.id, members.shares, sparse.eye_array(len(members))
        size = self._sizes
        # The cone keeps holdings from going negative. Bounds as well would slow the solver, but
        # they steady it in a pool, where holdings do fall to 0.
        lower = 0.0 if pooled else -np.inf
        for name, share in shares.items():
            yield Variables(name, ids, lower, unit=share**2 * size)
        yield Variables("utility", ids, lower, unit=members.efficiency * size)
        yield PowerCone("cobb-douglas", "utility", shares)
        if pooled:
            used = {name: 1 / share for name, share in shares.items()}
            yield Rows("budget", used, upper=members.contribution.sum())
        else:
            each = {name: sparse.diags_array(1 / share) for name, share in shares.items()}
            yield Rows("budget", each, upper=members.contribution, labels=ids)
        if self.floor:
            least = self.floor * members.efficiency * members.contribution
            yield Rows("floor", {"utility": one}, lower=least, labels=ids)
        if self.formulation == "common-rate":
            first, *others = shares
            for name in others:
                mix = {name: one, first: sparse.diags_array(-members.common_mix[name])}
                yield Rows.equal(
                    f"common-rate-{name}" if others[1:] else "common-rate", mix, 0.0, ids
                )

        if self.aggregator == "utilitarian":
            yield Objective({"utility": members.weight}, maximize=True)
        elif self.aggregator == "nash":
            yield Variables("log_utility", ids, lower=-np.inf, unit=1.0)
            yield LogCone("logarithm", "log_utility", "utility")
            yield Objective({"log_utility": members.weight}, maximize=True)
        else:
            yield Variables("least_utility", unit=np.min(members.efficiency * size))
            above = {"utility": one, "least_utility": np.full((len(ids), 1), -1.0)}
            yield Rows("rawls", above, lower=0.0, labels=ids)
            yield Objective({"least_utility": 1.0}, maximize=True)

    def tie_break(self, program: MatrixProgram | Smoothed, solution: Solution) -> Program | None:
        """Under `rawls`, which leaves the better off undecided, choose the greatest total utility.

        Args:
            program: the program that was solved.
            solution: its checked optimum.

        Returns:
            A program that keeps the least utility and maximizes the sum of all, or None if the
                objective is not the least utility.
        """
        conic = program.conic if isinstance(program, Smoothed) else program
        lower, cost = conic.lower.copy(), np.zeros(len(conic.cost))
        if solution.point is None or not np.any(conic.split(conic.cost).get("least_utility", 0)):
            return None
        least = conic.split(solution.point)["least_utility"]
        conic.split(lower)["least_utility"][:] = least * (1 - _TIE_SLACK)
        conic.split(cost)["utility"][:] = 1
        second = replace(conic, cost=cost, lower=lower)
        return Smoothed.of(second, solution.point) if isinstance(program, Smoothed) else second

    def report(self, program: MatrixProgram | Smoothed, solution: Solution) -> Report:
        conic = program.conic if isinstance(program, Smoothed) else program
        return allocation_report(self.members, conic, solution, self.frontier, self.floor)

    def explain(self, program: MatrixProgram | Smoothed, solution: Solution) -> Report:
        if self.floor > 1:
            return Report(explanation="No pool beats every own budget. Set floor to at most 1.")
        return super().explain(program, solution)
