"""The best solution with no wash trade: nothing is both bought and sold.

A program with the variables `buy` and `sell` leaves out the complementarity buy × sell = 0. So it
is a relaxation, whose optimum may throw money away in trading costs. Three steps rule that out:

1. Net the trades, by the model's own rule. That usually keeps the optimum.
2. Add the valid inequalities buy ≤ holding, and take the optimum that trades least.
3. Branch and bound, with buy = 0 on one side and sell = 0 on the other. That needs no integers or
   big M, so any solver of the relaxation serves. Branch and bound is from Land and Doig, "An
   automatic method of solving discrete programming problems" (Econometrica, 1960).
"""

import heapq
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices
from pensopt.core.deadlines import time_limit_until
from pensopt.core.errors import collect_warnings, warn
from pensopt.models.base import Solving
from pensopt.programs.base import TOLERANCE, Solution
from pensopt.programs.blocks import Block
from pensopt.programs.matrix import MatrixProgram

_CUTS = "no-wash-trade"
_TIED = 1e-9  # of the objective's size
_DIVE_STEPS = 20
# The search ends after so many nonzeros have been through the solver, within these counts of nodes.
_WORK, _FEWEST_NODES, _MOST_NODES = 2_000_000, 8, 300


class WashTradeFailure(Solution):
    """A solution with no plan, where only wash trades were found to meet the constraints."""


@dataclass(frozen=True, eq=False)
class Trading:
    """How a model trades.

    Args:
        holding: the name of the variables that `buy` adds to and `sell` takes from.
        net: gives a solution with its trades netted, or None if that breaks a constraint.
        weight: of a unit of each trade, in the sum that chooses among optima.
        subject: what a wash trade buys and sells, in words.
        deepest_short: how far below 0 each holding can be before it is bought.
    """

    holding: str
    net: Callable[[Solution], Solution | None]
    weight: Array
    subject: str
    deepest_short: Array | float = 0.0


def without_wash_trades(
    program: MatrixProgram, relaxed: Solution, trading: Trading, solve: Solving
) -> Solution:
    """The `relaxed` solution of `program`, under the status that holds without wash trades.

    `solve` is used only if netting fails, or gives up some of the objective.
    """
    if relaxed.check is None and relaxed.status != "unbounded":
        return relaxed  # what rules out every point of a relaxation rules out every plan
    plan = trading.net(relaxed)
    if plan is not None and not is_worse(program, plan, relaxed):
        return plan
    return _BranchAndBound(program, trading, solve, plan).run(relaxed)


def wash_amounts(program: MatrixProgram, point: Array) -> Array:
    """How much of each holding is both bought and sold."""
    values = program.split(point)
    return np.minimum(values["buy"], values["sell"]) if "buy" in values else np.zeros(0)


def is_worse(program: MatrixProgram, plan: Solution, relaxed: Solution) -> bool:
    """Whether the `plan` falls short of the `relaxed` solution by more than rounding."""
    return _is_improved_by(program, plan, _signed_objective(program, relaxed))


def _signed_objective(program: MatrixProgram, solution: Solution) -> float:
    """The objective, signed so that less is better. Without a point, nothing bounds it."""
    if solution.check is None:
        return -np.inf
    return -solution.check.objective if program.maximize else solution.check.objective


def _is_improved_by(program: MatrixProgram, plan: Solution, objective: float) -> bool:
    """Whether this signed objective is below that of the `plan` by more than rounding."""
    own = _signed_objective(program, plan)
    return own - objective > TOLERANCE * abs(own) + plan.precision


class _BranchAndBound:
    """Best-first branch and bound. A node is the set of `buy` and `sell` columns that are 0."""

    def __init__(
        self, program: MatrixProgram, trading: Trading, solve: Solving, incumbent: Solution | None
    ) -> None:
        self.program, self.trading, self.solve, self.incumbent = program, trading, solve, incumbent
        self.deadline = solve.options.deadline()
        self.nodes_left = int(np.clip(_WORK // program.matrix.nnz, _FEWEST_NODES, _MOST_NODES))
        columns = program.split(np.arange(len(program.cost), dtype=float))
        self.buy, self.sell = columns["buy"].astype(np.intp), columns["sell"].astype(np.intp)
        self.tightened = self._with_cuts(columns[trading.holding].astype(np.intp))
        self.queue: list[tuple[float, int, Indices]] = []  # each node with its parent's bound
        self.order = count()
        self.unproved_bounds: list[float] = []  # the bounds of nodes that the solver left unproved

    def _with_cuts(self, holding: Indices) -> MatrixProgram:
        """The program with the valid inequalities: what is bought and not sold again is held."""
        program, columns = self.program, sparse.eye_array(len(self.program.cost), format="csr")
        excess = columns[self.buy] - columns[holding]
        cut = program.with_rows(_CUTS, excess, -np.inf, self.trading.deepest_short)
        labels = next(block.labels for block in program.variables if block.name == "buy")
        start, formula = len(program.row_lower), r"b_{n,i} \le x_{n,i}"
        cuts = Block(_CUTS, labels, start, unit="money", formula=formula)
        return replace(cut, rows=(*program.rows, cuts))

    def run(self, relaxed: Solution) -> Solution:
        """The best plan, or the proof that there is none, given the `relaxed` solution."""
        root = np.zeros(0, np.intp)
        bound = _signed_objective(self.program, relaxed) if relaxed.status == "optimal" else -np.inf
        at_root = self._explore(root, bound)
        if at_root.status in ("infeasible", "unbounded") and self.incumbent is None:
            cuts = self.tightened.rows[-1]
            cuts_conflict = not {cuts.name, *cuts.names}.isdisjoint(at_root.conflict)
            return WashTradeFailure(**vars(at_root)) if cuts_conflict else at_root
        self._dive(root, at_root)
        while self.queue and self._may_improve(self.queue[0][0]) and self._has_budget():
            bound, _, fixed = heapq.heappop(self.queue)
            self._explore(fixed, bound)
        # With integers a node's objective is no bound, as its solver may stop within a gap.
        proved = relaxed.bound if self.program.integer.any() else self._proved_bound()
        return replace(self._conclusion(), bound=proved, trace=())

    def _least_open_bound(self) -> float:
        return min([*self.unproved_bounds, *(node[0] for node in self.queue)], default=np.inf)

    def _proved_bound(self) -> float | None:
        """What no plan beats, in the program's own sense."""
        least = self._least_open_bound()
        if self.incumbent is not None:
            least = min(least, _signed_objective(self.program, self.incumbent))
        return (-least if self.program.maximize else least) if np.isfinite(least) else None

    def _has_budget(self) -> bool:
        return self.nodes_left > 0 and time.monotonic() < self.deadline

    def _may_improve(self, bound: float) -> bool:
        return self.incumbent is None or _is_improved_by(self.program, self.incumbent, bound)

    def _explore(self, fixed: Indices, bound: float) -> Solution:
        """Solve a node, whose parent had this `bound`, and branch on its largest wash trade."""
        solution = self._solve_node(fixed)
        if solution.status == "optimal":
            bound = _signed_objective(self.program, solution)
        if solution.status == "infeasible" or not self._may_improve(bound):
            return solution
        washed = (
            np.zeros(0) if solution.point is None else wash_amounts(self.program, solution.point)
        )
        if solution.check is None or not washed.any():
            self.unproved_bounds.append(bound)
            return solution
        pair = int(np.argmax(washed))
        for column in self.buy[pair], self.sell[pair]:
            heapq.heappush(self.queue, (bound, -next(self.order), np.append(fixed, column)))
        return solution

    def _dive(self, fixed: Indices, solution: Solution) -> None:
        """Seek a first plan by fixing the smaller side of every wash trade at 0, all at once."""
        for _ in range(_DIVE_STEPS):
            point = solution.point
            if self.incumbent or point is None or solution.check is None or not self._has_budget():
                return
            washed = wash_amounts(self.program, point)
            smaller = np.where(point[self.buy] < point[self.sell], self.buy, self.sell)
            fixed = np.append(fixed, smaller[washed >= 1e-3 * washed.max()])
            solution = self._solve_node(fixed)

    def _solve_node(self, fixed: Indices) -> Solution:
        """Solve with the `fixed` columns at 0. A plan near it may be the incumbent."""
        self.nodes_left -= 1
        upper = self.tightened.upper.copy()
        upper[fixed] = 0
        if np.any(self.tightened.lower[fixed] > 0):
            return Solution("infeasible")
        restricted = replace(self.tightened, upper=upper)
        solution = self._solve(restricted)
        self._update_incumbent(solution)
        if solution.check is not None and self._may_improve(
            _signed_objective(self.program, solution)
        ):
            solution = self._least_trading(restricted, solution)
            self._update_incumbent(solution)
        return solution

    def _least_trading(self, restricted: MatrixProgram, optimum: Solution) -> Solution:
        """Of the points that tie with the `optimum`, the one with the least trading."""
        assert optimum.point is not None
        if restricted.quadratic is not None or restricted.norm is not None:
            return optimum
        cost = restricted.cost * (-1 if restricted.maximize else 1)
        cutoff = cost @ optimum.point + _TIED * (abs(cost) @ abs(optimum.point))
        volume = np.zeros(len(cost))
        volume[self.buy] = volume[self.sell] = self.trading.weight
        optimal_face = restricted.with_rows("optimal", [cost], -np.inf, cutoff)
        least = self._solve(
            replace(optimal_face, cost=volume, constant=0.0, maximize=False, stated=None)
        )
        if least.check is None or least.point is None:
            return optimum
        return replace(optimum, point=least.point)

    def _solve(self, program: MatrixProgram) -> Solution:
        if time.monotonic() >= self.deadline:
            return Solution("no-solution", message="time limit")
        with collect_warnings():  # they are not about the user's own model
            return self.solve.program(program, time_limit=time_limit_until(self.deadline))

    def _update_incumbent(self, solution: Solution) -> None:
        if solution.point is None or solution.check is None:
            return
        duals = None if solution.duals is None else solution.duals[: len(self.program.row_lower)]
        uncut = replace(solution, duals=duals, check=self.program.check(solution.point))
        plan = self.trading.net(uncut)
        if plan is not None and self._may_improve(_signed_objective(self.program, plan)):
            self.incumbent = plan

    def _conclusion(self) -> Solution:
        bound = self._least_open_bound()
        if self.incumbent is None and bound == np.inf:
            return WashTradeFailure("infeasible", message="no plan without wash trades")
        if self.incumbent is None:
            message = "the search for a plan without wash trades stopped"
            return WashTradeFailure("no-solution", message=message)
        if not self._may_improve(bound):
            return replace(self.incumbent, status="optimal")
        gap = _signed_objective(self.program, self.incumbent) - bound
        extent = f", by at most {gap:,.6g}" if np.isfinite(gap) else ""
        warn(
            f"The solver's first plan bought and sold {self.trading.subject}, which no fund would "
            f"do. This is the best plan that was found without that. A better may exist{extent}."
        )
        return replace(self.incumbent, status="feasible", duals=None)
