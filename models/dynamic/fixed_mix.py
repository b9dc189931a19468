"""The best constant weights: the simple rule against which a dynamic policy is judged."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array
from pensopt.core.errors import warn
from pensopt.core.progress import progress
from pensopt.models.base import Solving
from pensopt.models.dynamic.constraints import Weights
from pensopt.models.dynamic.fund import TreeFund
from pensopt.models.dynamic.problem import Problem, offers
from pensopt.models.dynamic.rebalancing import simulate
from pensopt.programs.terms import Rows, Term

_MET = 1e-9  # of the fund's size
_FINEST_SIMULATED, _FINEST_SOLVED = 1e-6, 5e-3  # the least change in a weight that is tried


@dataclass(frozen=True, eq=False)
class ConstantMix:
    """The constraint that every node with children, or `only_today`'s, holds these `weights`."""

    weights: Array
    only_today: bool = False

    def terms(self, fund: TreeFund) -> Iterator[Term]:
        count = len(self.weights)
        if count > 1:  # the last asset's row follows from the others
            gaps = (np.eye(count) - self.weights[:, None])[:-1]
            nodes = len(fund.tree.deciding)
            chosen = sparse.eye_array(1 if self.only_today else nodes, nodes)
            each = sparse.kron(chosen, gaps, format="csr")
            yield Rows.equal("constant-mix", {"holding": each}, 0.0, range(each.shape[0]))


class Mix(NamedTuple):
    """Constant `weights`, their `objective`, and their worst `miss` of a constraint: 0 if none."""

    weights: Array
    objective: float
    miss: float


def best_mix(problem: Problem, start: Array, solve: Solving, deadline: float) -> Mix:
    """By a local search from the best of `start`, equal weights, and each asset alone.

    It stops at the `deadline`, on `time.monotonic`.
    """
    count = len(start)
    with progress("Searching for the best fixed mix") as advance:
        search = _Search(problem, solve, deadline, advance)
        best = min(
            map(search.tried, [start, np.full(count, 1 / count), *np.eye(count)]), key=search.rank
        )
        if search.is_direct and count > 1:
            best = min(best, search.tried(search.smooth_optimum(best.weights)), key=search.rank)
        best = search.by_exchanges(best)
    if time.monotonic() > deadline:
        warn("The search for the best fixed mix stopped at time_limit, so a better one may exist.")
    return best


class _Search:
    """A mix is simulated where the terms can score it, and otherwise is a program to solve."""

    def __init__(self, problem: Problem, solve: Solving, deadline: float, advance: Any) -> None:
        self.problem, self.solve, self.deadline, self.advance = problem, solve, deadline, advance
        self.sign = -1.0 if problem.program.maximize else 1.0
        self.is_direct = (
            not problem.fund.contributes
            and offers(problem.objective, "scores")
            and all(offers(one, "excess") for one in problem.constraints)
        )

    def rank(self, mix: Mix) -> tuple[float, float]:
        return mix.miss, self.sign * mix.objective

    def tried(self, weights: Array) -> Mix:
        self.advance(1)
        if self.is_direct:
            objective, misses = self._simulated(weights)
            return Mix(weights, objective, max(misses) if max(misses) > _MET else 0.0)
        limits = [one for one in self.problem.constraints if isinstance(one, Weights)]
        sides = [side for one in limits for side in one.sides(self.problem.fund).values()]
        miss = max((float(side @ weights) for side in sides), default=0.0)
        if miss <= _MET and time.monotonic() < self.deadline:
            found = self.problem.adding(ConstantMix(weights)).solved(self.solve)
            if found is not None:
                return Mix(weights, found.objective, 0.0)
        return Mix(weights, 0.0, 1 + max(miss, 0.0))

    def _simulated(self, weights: Array) -> tuple[float, list[float]]:
        """The objective, and the worst miss of solvency and of each constraint."""
        fund, objective = self.problem.fund, self.problem.objective
        positions, solvency = simulate(fund, weights)
        scores = objective.scores(fund, positions)  # type: ignore[attr-defined]
        excesses = [one.excess(fund, positions) for one in self.problem.constraints]  # type: ignore[attr-defined]
        misses = [-solvency[fund.tree.deciding], *excesses]
        worst = [float(np.max(one, initial=-fund.unit)) / fund.unit for one in misses]
        return float(fund.tree.reach[fund.tree.leaves] @ scores), worst

    def smooth_optimum(self, start: Array) -> Array:
        """SLSQP follows a curved limit, along which exchanges of two weights can get stuck."""
        from scipy.optimize import minimize

        def normal(weights: Array) -> Array:
            return np.asarray(np.maximum(weights, 0) / np.maximum(weights, 1e-300).sum())

        found = minimize(
            lambda w: self.sign * self._simulated(normal(w))[0] / self.problem.fund.unit,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[
                {"type": "eq", "fun": lambda w: w.sum() - 1},
                {"type": "ineq", "fun": lambda w: -np.array(self._simulated(normal(w))[1])},
            ],
            options={"maxiter": 40, "ftol": 1e-11},
        )
        return normal(found.x)

    def by_exchanges(self, best: Mix) -> Mix:
        """Move weight from one asset to another while that helps, in ever smaller steps."""
        step, finest = 0.25, _FINEST_SIMULATED if self.is_direct else _FINEST_SOLVED
        while step >= finest and time.monotonic() < self.deadline:
            before = best
            for source, target in permutations(range(len(best.weights)), 2):
                if moved := min(step, best.weights[source]):
                    weights = best.weights.copy()
                    weights[[source, target]] += -moved, moved
                    best = min(best, self.tried(weights), key=self.rank)
            gains = np.subtract(self.rank(before), self.rank(best))
            if gains[0] <= _MET and gains[1] <= _MET * self.problem.fund.unit:
                step /= 4 if self.is_direct else 2
        return best
