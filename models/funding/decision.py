"""A funding policy's decision: the `weights` of a table, with its `times` and `ratios`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pensopt.core.checks import Array, choice
from pensopt.core.errors import InputError, warn
from pensopt.core.result import Result
from pensopt.models.base import Report
from pensopt.models.decisions import Assessment, Complete, Decider, with_breaches
from pensopt.models.funding.limits import TableLimits
from pensopt.models.funding.problem import TableProgram
from pensopt.models.funding.table import Policy, PolicyTable, policy_of
from pensopt.models.stored_decisions import Decision, decision_of
from pensopt.programs.base import TOLERANCE, Check
from pensopt.programs.breaches import breach_table


@dataclass(frozen=True, eq=False)
class TableDecider(Decider):
    """The decisions of a model with this `table` and these `limits`.

    `judge` gives a policy's objective and its report.
    """

    table: PolicyTable
    limits: TableLimits
    judge: Callable[[Policy], tuple[float, Report]]

    def stored(self, result: Result) -> Decision | None:
        return decision_of(result)

    def stated(self) -> Decision | None:
        return None if self.table.weights is None else {"weights": self.table.weights}

    def policy(self, decision: Decision) -> Policy:
        """The policy that a `decision` states. Knots that it leaves out are the model's."""
        parts: dict[str, Any] = {"times": self.table.times, "ratios": self.table.ratios}
        for key in decision:
            choice("key of the decision", key, [*parts, "weights"])
        if decision.get("weights") is None:
            raise InputError(
                "the decision lacks weights. Give them by asset, as in "
                f"weights = {{ {self.limits.knots.assets[0]} = 1 }}."
            )
        return policy_of(PolicyTable(**parts | dict(decision)), self.limits.knots.assets)

    def place(self, decision: Decision, program: TableProgram) -> Array:
        policy = self.policy(decision)
        nearest = policy.at(self.limits.knots)
        if abs(nearest.at(policy.knots).weights - policy.weights).max() > TOLERANCE:
            warn(
                "The start has knots that this model lacks. The solve starts from its weights at "
                "the model's own knots."
            )
        return program.coordinates.point(nearest)

    def assess(self, decision: Decision, complete: Complete) -> Assessment:
        policy = self.policy(decision)
        rows, point = (
            TableLimits(policy.knots, self.limits.constraints).program,
            policy.weights.ravel(),
        )
        activity = rows.activity(point)
        excess = abs(activity - np.clip(activity, rows.row_lower, rows.row_upper)).max(initial=0)
        objective, report = self.judge(policy)
        return Assessment(
            Check(objective, float(excess)), False, with_breaches(report, breach_table(rows, point))
        )
