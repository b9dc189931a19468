"""Rebalancing a batch of paths in one block-diagonal linear program.

It starts from the strategy's ordinary program on each path. A position is then written as what is
held, plus purchases, less sales. The rows are elastic: each may be missed at a price, so that one
infeasible path does not stop the others. The blocks share no variable, so an optimum of the sum is
one of each.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices, Mask
from pensopt.core.errors import warn
from pensopt.models.base import Solving
from pensopt.models.immunization.backtest.stacking import NoObjective, ProgramStack, stack_programs
from pensopt.models.immunization.backtest.strategy import Strategy, is_plain
from pensopt.models.immunization.constraints import MatchValue
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.instruments import Cash
from pensopt.models.immunization.objectives import MinCost, MinDispersion
from pensopt.models.immunization.row_kinds import RowKind
from pensopt.models.immunization.tie_breaking import cost_vector, timing_terms, with_loss_rounding
from pensopt.models.immunization.worst_loss import MinWorstLoss
from pensopt.models.terms import as_declaration
from pensopt.programs.base import TOLERANCE, ZERO_TOLERANCE, Solution
from pensopt.programs.blocks import Block, in_sequence
from pensopt.programs.lexicographic import TieBreak
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.scale_inference import row_maxima

# What `min-cost` saves: the value of the first portfolio, and later the trading.
Expense: TypeAlias = Literal["value", "trading"] | None

_MISS_PENALTY = 100.0  # per unit by which a row is missed, where the dearest trade costs 1
# Where not all rows can be met, a later kind gives way. Any other limit comes after these.
_PRIORITY = {
    kind.block_name: rank
    for rank, kind in enumerate(
        (RowKind.VALUE, RowKind.DURATION, RowKind.KEY_RATES, RowKind.CONVEXITY)
    )
}


class _Misses(NamedTuple):
    """The variables by which rows may be missed: one for each finite bound of a limit."""

    matrix: sparse.csr_array  # rows x misses
    path: Indices
    priority: Indices


class Rebalancing:
    """The trades from what is `held` to a `strategy`'s hedge, on every path of a `fund`'s curve.

    Of the hedges that miss the rows least, it takes the best by the strategy's objective, then the
    one of least dispersion, then of least trading.

    Args:
        fund: with cash, and with a `Market` as its curve.
        strategy: the objective and the constraints.
        held: the faces, as paths x bonds.
        expense: what to save first, if the objective is `MinCost`.
    """

    def __init__(self, fund: Fund, strategy: Strategy, held: Array, expense: Expense) -> None:
        self._fund, self._strategy, self._held, self._expense = fund, strategy, held, expense
        self._is_min_cost = is_plain(strategy.objective, MinCost)
        self._is_minimax = isinstance(strategy.objective, MinWorstLoss)
        self.price = fund.valued(np.ones_like, "a back-test")[0]["face"][:, 0]
        self._buyable, self._sellable = np.nonzero(self.price), np.nonzero(held * self.price)
        objective = NoObjective() if self._is_min_cost else as_declaration(strategy.objective)
        constraints = [as_declaration(constraint) for constraint in strategy.constraints]
        self._stack = stack_programs(fund, objective, constraints, held)
        self._misses = _miss_variables(self._stack, fund.unit)
        self._program = self._program_of_trades()

    def solve(self, solve: Solving) -> Solution:
        """Find the best trades. The solution has no `check` if a solve fails."""
        first, *later = self._lexicographic_costs()
        first = first / (abs(first * self._program.unit).max() / self._fund.unit or 1)
        # A penalty is exact wherever nothing is missed, and spares a solve for each kind of row.
        penalty = cost_vector(self._program, {"miss": _MISS_PENALTY})
        program = replace(self._program, cost=first + penalty)
        optimum = solve.program(program)
        if optimum.status == "unbounded" or self._has_missed(optimum):
            nearest = self._solve_in_order(solve, [*self._miss_costs(), first, *later])
            return optimum if nearest.check is None and optimum.check is None else nearest
        if optimum.check is None:
            return optimum
        if self._is_minimax:  # its ties are coarse, and must be judged without the penalty's size
            program = replace(program, cost=first, upper=np.where(penalty, 0.0, program.upper))
            optimum = with_loss_rounding(program, optimum)
        tie = TieBreak(program, optimum, lambda: later, is_ill_conditioned=self._is_minimax)
        if (choice := solve.program(tie)).check is None:
            warn(f"The tie between optima could not be broken ({choice.message}).")
            return optimum
        return choice

    def outcome(self, point: Array) -> tuple[Array, Array, Mask]:
        """The new positions, each path's cash within the hedge, and whether it missed a row."""
        blocks, positions = self._program.split(point), self._held.copy()
        positions[self._buyable] += blocks["buy"]
        positions[self._sellable] -= blocks["sell"]
        positions[positions < ZERO_TOLERANCE * self._fund.unit] = 0
        has_missed = np.zeros(len(positions), bool)
        has_missed[self._misses.path[blocks["miss"] > TOLERANCE * self._fund.unit]] = True
        return positions, blocks["cash"], has_missed

    def _has_missed(self, solution: Solution) -> bool:
        if solution.point is None:
            return False
        largest = self._program.split(solution.point)["miss"].max(initial=0)
        return bool(largest > ZERO_TOLERANCE * self._fund.unit)

    def _solve_in_order(self, solve: Solving, costs: list[Array]) -> Solution:
        program = replace(self._program, cost=costs[0])
        optimum = solve.program(program)
        if optimum.check is None:
            return optimum
        return solve.program(TieBreak(program, optimum, lambda: costs[1:]))

    @cached_property
    def _own_columns(self) -> Indices:
        """Where the variables that the terms added lie in the stack."""
        is_own = np.ones(len(self._stack.cost), bool)
        for columns in self._stack.columns.values():
            is_own[columns] = False
        return np.flatnonzero(is_own)

    def _program_of_trades(self) -> MatrixProgram:
        """The stack, with trades in place of faces. Nothing is shorted, or held beyond supply."""
        stack, unit, own = self._stack, self._fund.unit, self._own_columns
        room = np.maximum(self._fund.largest_face - self._held, 0)[self._buyable]
        uppers = {
            "buy": room,
            "sell": self._held[self._sellable],
            "cash": np.full(len(self._held), np.inf),
            # What is held stays on the rows' left, so that a miss is judged against the whole
            # position, and not against a needed trade that may be mere rounding.
            "position": np.array([unit]),
            "own": stack.upper[own],
            "miss": np.full(len(self._misses.path), np.inf),
        }
        variables = in_sequence(Block(name, range(len(most)), 0) for name, most in uppers.items())
        spans = {block.name: block.span for block in variables}
        upper = np.concatenate(list(uppers.values()))
        lower, units = np.zeros(len(upper)), np.full(len(upper), unit)
        lower[spans["position"]], lower[spans["own"]] = unit, stack.lower[own]
        units[spans["own"]] = stack.unit[own]
        substitution = self._substitution(spans)
        cost = np.append(stack.cost @ substitution, np.zeros(len(self._misses.path)))
        cost[spans["position"]] = 0
        matrix = sparse.hstack([stack.matrix @ substitution, self._misses.matrix], format="csr")
        return MatrixProgram(
            cost=cost,
            constant=0.0,
            maximize=False,
            matrix=sparse.csr_array(matrix),
            row_lower=stack.row_lower,
            row_upper=stack.row_upper,
            lower=lower,
            upper=upper,
            integer=np.zeros(len(cost), bool),
            unit=units,
            variables=variables,
            rows=(Block("hedge", range(len(stack.row_lower)), 0),),
        )

    def _substitution(self, spans: Mapping[str, slice]) -> sparse.csr_array:
        """The stack's variables as sums of the program's, which lie in these `spans`."""
        columns, face = self._stack.columns, self._stack.columns["face"]
        parts: list[tuple[Indices, str, Array | float]] = [
            (face[self._buyable], "buy", 1.0),
            (face[self._sellable], "sell", -1.0),
            (face[self._sellable], "position", self._held[self._sellable] / self._fund.unit),
            (columns[Cash.name][:, 0], "cash", 1.0),
            (self._own_columns, "own", 1.0),
        ]
        if "buy" in columns:
            parts.append((columns["buy"][self._buyable], "buy", 1.0))
            parts.append((columns["sell"][self._sellable], "sell", 1.0))
        places = np.arange(spans["own"].stop)
        entries = [np.broadcast_arrays(old, places[spans[new]], by) for old, new, by in parts]
        old, new, factor = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((factor, (old, new)), shape=(len(self._stack.cost), len(places)))

    def _lexicographic_costs(self) -> list[Array]:
        """The costs to minimize, in order."""
        objective, price = self._strategy.objective, self.price
        trading = self._trade_cost(abs(price), abs(price))
        timings = (terms["face"][:, 0] for terms in timing_terms(self._fund))
        dispersion, duration_cubed = (self._trade_cost(cost, -cost) for cost in timings)
        cash = cost_vector(self._program, {"cash": 1.0})
        has_one_value = any(
            is_plain(term, MatchValue) and not term.tolerance for term in self._strategy.constraints
        )
        costs = [] if self._is_min_cost else [self._program.cost]
        saves_value = self._is_minimax or (self._is_min_cost and self._expense == "value")
        if saves_value and not has_one_value:
            costs.append(self._trade_cost(price, -price) + cash)
        if self._is_min_cost and self._expense == "trading":
            costs += [trading, dispersion]
        elif is_plain(objective, MinDispersion):
            costs += [trading]
        else:
            costs += [dispersion, trading]
        return [*costs, duration_cubed] if has_one_value else [*costs, duration_cubed, cash]

    def _trade_cost(self, buying: Array, selling: Array) -> Array:
        """A cost vector, from the costs of `buying` and `selling` as paths x bonds."""
        costs = {"buy": buying[self._buyable], "sell": selling[self._sellable]}
        return cost_vector(self._program, costs)

    def _miss_costs(self) -> list[Array]:
        """The sum of the misses of each kind of row, from the one that gives way last."""
        priority = self._misses.priority
        kinds = (1.0 * (priority == rank) for rank in np.unique(priority))
        return [cost_vector(self._program, {"miss": is_of_kind}) for is_of_kind in kinds]


def _miss_variables(stack: ProgramStack, unit: float) -> _Misses:
    """The misses of a `stack`'s rows, in money, of which `unit` is a typical amount.

    A miss is divided by the largest coefficient of its block on its path. So the rows of a block
    weigh alike in their own unit, and no path depends on another.
    """
    blocks = [(path, block) for path, own in enumerate(stack.blocks) for block in own]
    block_of_row = np.repeat(np.arange(len(blocks)), [block.size for _, block in blocks])
    path = np.array([path for path, _ in blocks], np.intp)
    priority = np.array([_PRIORITY.get(block.name, len(_PRIORITY)) for _, block in blocks], np.intp)
    is_limit = np.array([block.role == "limit" for _, block in blocks], bool)[block_of_row]
    size = np.zeros(len(blocks))
    np.maximum.at(size, block_of_row, row_maxima(stack.matrix, stack.unit) / unit)
    under, over = (
        np.flatnonzero(is_limit & np.isfinite(bound))
        for bound in (stack.row_lower, stack.row_upper)
    )
    row = np.append(under, over)
    block = block_of_row[row]
    weight = np.repeat([1.0, -1.0], [len(under), len(over)]) * np.where(size, size, 1.0)[block]
    matrix = sparse.csr_array((weight, (row, np.arange(len(row)))), (len(block_of_row), len(row)))
    return _Misses(matrix, path[block], priority[block])
