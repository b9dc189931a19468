"""Rebalancing a batch of paths in one block-diagonal linear program.

Each block is the strategy's ordinary program on one path, with elastic rows. The blocks share no
variable, so an optimum of the sum is one of each.

Most objectives do not depend on what is held. Their program is then solved as if nothing were. It
keeps its shape from date to date, and nearly its optimal basis, so the simplex method starts warm
and needs a few pivots a path. The trades come in only to break ties.
"""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from pensopt.core.checks import Array, Mask
from pensopt.core.errors import warn
from pensopt.models.base import Solving
from pensopt.models.immunization.backtest.stacking import NoObjective, stack_programs
from pensopt.models.immunization.backtest.strategy import Strategy, is_plain
from pensopt.models.immunization.backtest.trades import MISS_PENALTY, Trades, miss_variables
from pensopt.models.immunization.constraints import MatchValue
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.objectives import MinCost, MinDispersion
from pensopt.models.immunization.tie_breaking import cost_vector, timing_terms, with_loss_rounding
from pensopt.models.immunization.worst_loss import MinWorstLoss
from pensopt.models.terms import as_declaration
from pensopt.programs.base import TOLERANCE, ZERO_TOLERANCE, Solution
from pensopt.programs.lexicographic import TieBreak
from pensopt.programs.matrix import MatrixProgram

# What `min-cost` saves: the value of the first portfolio, and later the trading.
Expense: TypeAlias = Literal["value", "trading"] | None


class Rebalancing:
    """The trades from what is `held` to a `strategy`'s hedge, on every path of a `fund`'s curve.

    Of the hedges that miss the rows least, it takes the best by the strategy's objective, then the
    one of least dispersion, then of least trading. The first purchase counts as trading too.

    Args:
        fund: with cash, and with a `Market` as its curve.
        strategy: the objective and the constraints.
        held: the faces, as paths x bonds.
        expense: what to save first, if the objective is `MinCost`.
    """

    def __init__(self, fund: Fund, strategy: Strategy, held: Array, expense: Expense) -> None:
        is_min_cost = is_plain(strategy.objective, MinCost)
        self._fund, self._strategy = fund, strategy
        self._expense = expense if is_min_cost else None
        self._is_minimax = isinstance(strategy.objective, MinWorstLoss)
        self.price = fund.valued(np.ones_like, "a back-test")[0]["face"][:, 0]
        objective = NoObjective() if is_min_cost else as_declaration(strategy.objective)
        constraints = [as_declaration(constraint) for constraint in strategy.constraints]
        stack = stack_programs(fund, objective, constraints, held)
        self._misses = miss_variables(stack, fund.unit)
        self._trades = Trades(stack, self._misses, held, self.price != 0, fund.unit)
        self._is_one_path = len(held) == 1
        self._weighs_trades = stack.has_trades or self._expense == "trading"

    def solve(self, solve: Solving) -> Solution:
        """Find the best trades. The solution has no `check` if a solve fails.

        A tie that cannot be broken is such a failure too, unless there is only one path.
        """
        first, *later = self._lexicographic_costs()
        program = self._trades.program
        first = first / (abs(first * program.unit).max() / self._fund.unit or 1)
        # A penalty is exact wherever nothing is missed, and spares a solve for each kind of row.
        program = replace(program, cost=first + cost_vector(program, {"miss": MISS_PENALTY}))
        optimum = solve.program(program) if self._weighs_trades else self._buy_anew(program, solve)
        if optimum.status == "unbounded" or self._has_missed(optimum):
            return self._miss_least(solve, first, later, optimum)
        if optimum.check is None or optimum.point is None:
            return optimum
        offsetting = None if self._weighs_trades else self._trades.offsetting(optimum.point)
        if self._is_minimax:
            optimum = with_loss_rounding(program, optimum)
        tie = TieBreak(program, optimum, lambda: later, None, None, self._is_minimax, offsetting)
        choice = solve.program(tie)
        if choice.check is None and self._is_one_path:
            _warn_of_unbroken_tie(choice)
            return optimum
        return choice

    def outcome(self, point: Array) -> tuple[Array, Array, Mask]:
        """The new faces, each path's cash within the hedge, and whether it missed a row."""
        blocks, has_missed = self._trades.program.split(point), np.zeros(len(self.price), bool)
        has_missed[self._misses.path[blocks["miss"] > TOLERANCE * self._fund.unit]] = True
        return self._trades.faces(point), blocks["cash"], has_missed

    def _buy_anew(self, program: MatrixProgram, solve: Solving) -> Solution:
        """Solve a `program` in which a sale undoes a purchase, as one with nothing held."""
        anew, costs = self._trades.from_nothing().program, program.split(program.cost)
        del costs["sell"]
        purchase = solve.program(replace(anew, cost=cost_vector(anew, costs)))
        if purchase.check is None or purchase.point is None:
            return replace(purchase, point=None)
        point = self._trades.point_at(anew.split(purchase.point))
        return replace(purchase, point=point, check=program.check(point), raw_point=None)

    def _has_missed(self, solution: Solution) -> bool:
        if solution.point is None:
            return False
        largest = self._trades.program.split(solution.point)["miss"].max(initial=0)
        return bool(largest > ZERO_TOLERANCE * self._fund.unit)

    def _miss_least(
        self, solve: Solving, first: Array, later: list[Array], penalized: Solution
    ) -> Solution:
        """Minimize each kind of miss in turn, and only then the `first` and `later` costs."""
        most_important, *others = *self._miss_costs(), first
        program = replace(self._trades.program, cost=most_important)
        optimum = solve.program(program)
        if optimum.check is None:
            return optimum
        choice = solve.program(TieBreak(program, optimum, lambda: [*others, *later]))
        if choice.check is None and penalized.status == "unbounded":
            return penalized
        if choice.check is None and self._is_one_path:
            _warn_of_unbroken_tie(choice)
            return solve.program(TieBreak(program, optimum, lambda: others)) if others else optimum
        return choice

    def _lexicographic_costs(self) -> list[Array]:
        """The costs to minimize, in order."""
        objective, price, trades = self._strategy.objective, self.price, self._trades
        trading = trades.cost(abs(price), abs(price))
        timings = (terms["face"][:, 0] for terms in timing_terms(self._fund))
        dispersion, duration_cubed = (trades.cost(cost, -cost) for cost in timings)
        cash = cost_vector(trades.program, {"cash": 1.0})
        has_one_value = any(
            is_plain(term, MatchValue) and not term.tolerance for term in self._strategy.constraints
        )
        costs = [] if is_plain(objective, MinCost) else [trades.program.cost]
        if (self._is_minimax or self._expense == "value") and not has_one_value:
            costs.append(trades.cost(price, -price) + cash)
        if self._expense == "trading":
            costs += [trading, dispersion]
        elif is_plain(objective, MinDispersion):
            costs += [trading]
        else:
            costs += [dispersion, trading]
        return [*costs, duration_cubed] if has_one_value else [*costs, duration_cubed, cash]

    def _miss_costs(self) -> list[Array]:
        """The sum of the misses of each kind of row, from the one that gives way last."""
        priority = self._misses.priority
        kinds = (1.0 * (priority == rank) for rank in np.unique(priority))
        return [cost_vector(self._trades.program, {"miss": is_of_kind}) for is_of_kind in kinds]


def _warn_of_unbroken_tie(failure: Solution) -> None:
    warn(
        f"At a rebalancing, the tie between equally good hedges could not be broken "
        f"({failure.message}). One of them was taken, and another solver may take another."
    )
