"""What a funding policy costs on each path, and the slopes of that cost.

The mean of the dearest 1 - α of the paths (CVaR) is the least over η of η + E (K - η)⁺ / (1 - α),
which the value at risk attains: Rockafellar and Uryasev, "Conditional value-at-risk for general
loss distributions" (Journal of Banking & Finance, 2002). So a path at the edge counts in part.
"""

from dataclasses import dataclass

import numpy as np

from pensopt.core.checks import Array, funding_ratio, number
from pensopt.core.registry import register
from pensopt.finance.tails import tail_count
from pensopt.models.funding.notation import NOTATION
from pensopt.models.funding.own_costs import OwnCosts
from pensopt.models.funding.simulation import Outcome
from pensopt.programs.formulas import Formula, numeral, times

FAMILY = "funding-policy"


@register("objective", "min-contributions", family=FAMILY)
@dataclass(frozen=True)
class MinFundingCost:
    """Minimize what the sponsor pays, with a penalty on deficits and a credit for a final surplus.

    With assets A, liability L, contribution k and discount factor d in years 0 to T, a path costs
    K = Σ d (k + `penalty` (`floor` × L - A)⁺) - `surplus_credit` × d(T) (A(T) - L(T))⁺. The
    objective is (1 - `weight`) × the mean of K + `weight` × the mean of the dearest paths' K.

    Args:
        penalty: the yearly cost of each unit of money by which the assets are below the floor.
        floor: the funding ratio below which the penalty applies, as a decimal.
        surplus_credit: what each unit of final surplus is worth to the sponsor, from 0 to 1.
        weight: of the dearest paths' mean (CVaR), from 0 to 1.
        level: the dearest paths are the worst 1 - `level` of them, as a decimal.
    """

    penalty: float = 0.0
    floor: float = 0.9
    surplus_credit: float = 0.0
    weight: float = 0.0
    level: float = 0.95

    def __post_init__(self) -> None:
        number("penalty", self.penalty, at_least=0)
        funding_ratio(self.floor, "floor")
        number("surplus_credit", self.surplus_credit, at_least=0, at_most=1)
        number("weight", self.weight, at_least=0, at_most=1)
        number("level", self.level, at_least=0, below=1)


@dataclass(frozen=True, eq=False)
class Criterion:
    """The `objective` with a user's `own` costs, under the `discount` factors of years 0 to T."""

    objective: MinFundingCost
    own: OwnCosts
    discount: Array

    def path_costs(self, outcome: Outcome) -> Array:
        """K on each path, in money discounted to today."""
        goal, assets, liability = self.objective, outcome.assets, outcome.liability
        costs = self.discount @ outcome.contribution
        if goal.penalty:
            for discount, held, owed in zip(self.discount, assets, liability, strict=True):
                costs += goal.penalty * discount * np.maximum(goal.floor * owed - held, 0)
        if self.own.functions:
            costs += self.discount @ self.own.total(outcome)
        surplus = np.maximum(assets[-1] - liability[-1], 0)
        return np.asarray(costs - goal.surplus_credit * self.discount[-1] * surplus)

    def scores(self, costs: Array) -> Array:
        """A number for each path with these `costs`, whose mean is the objective."""
        goal = self.objective
        if not goal.weight:
            return costs
        edge = self._value_at_risk(costs)
        tail = edge + np.maximum(costs - edge, 0) / (1 - goal.level)
        return np.asarray((1 - goal.weight) * costs + goal.weight * tail)

    def tail_count(self, paths: int) -> int:
        """How many of so many `paths` count in the CVaR, in whole or in part."""
        return tail_count(1 - self.objective.level, paths)

    def value(self, outcome: Outcome) -> float:
        """The objective, in money discounted to today."""
        return float(self.scores(self.path_costs(outcome)).mean())

    def slopes(self, outcome: Outcome) -> tuple[Array, Array]:
        """The objective's partial derivatives in each year's assets and contribution, by path."""
        goal, assets, liability = self.objective, outcome.assets, outcome.liability
        importance = np.outer(self.discount, self._path_weights(outcome))
        by_assets = (assets < goal.floor * liability) * -float(goal.penalty)
        by_assets[-1] -= goal.surplus_credit * (assets[-1] > liability[-1])
        if not self.own.functions:
            return np.multiply(by_assets, importance, out=by_assets), importance
        own_by_assets, own_by_contribution = self.own.slopes(outcome)
        return (by_assets + own_by_assets) * importance, (1 + own_by_contribution) * importance

    @property
    def formula(self) -> Formula:
        """The objective in LaTeX."""
        goal, yearly = self.objective, ["k_t"]
        if goal.penalty:
            yearly.append(times(goal.penalty, rf"\max({times(goal.floor, 'L_t')} - A_t, 0)"))
        if self.own.functions:
            yearly.append("c(A_t, L_t, k_t)")
        cost = rf"\sum_t d_t \left({' + '.join(yearly)}\right)"
        if goal.surplus_credit:
            cost += " - " + times(goal.surplus_credit, r"d_T \max(A_T - L_T, 0)")
        measures = {r"\mathrm{E}(K)": 1 - goal.weight}
        measures[rf"\mathrm{{CVaR}}_{{{numeral(goal.level)}}}(K)"] = goal.weight
        total = " + ".join(times(share, measure) for measure, share in measures.items() if share)
        return NOTATION(rf"{total}, \quad K = {cost}")

    def _value_at_risk(self, costs: Array) -> float:
        place = len(costs) - self.tail_count(len(costs))
        return float(np.partition(costs, place)[place])

    def _path_weights(self, outcome: Outcome) -> Array:
        """The objective's slope in each path's cost. Paths that tie at the edge share alike."""
        goal, count = self.objective, len(outcome.paths)
        weights = np.full(count, (1 - goal.weight) / count)
        if goal.weight:
            costs = self.path_costs(outcome)
            edge = self._value_at_risk(costs)
            tail = (costs > edge) / ((1 - goal.level) * count)
            tail[costs == edge] = (1 - tail.sum()) / max(np.count_nonzero(costs == edge), 1)
            weights += goal.weight * tail
        return weights
