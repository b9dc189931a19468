"""Ruling out wash trades on a tree: buying and selling one asset at one node.

To net the trades, each node keeps its weights, and reinvests what was thrown away. No holding
falls, so this keeps the optimum unless a term, such as a limit on turnover, can prefer a poorer
fund. `wash_trade_search` goes on from there.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pensopt.core.checks import Array
from pensopt.models.base import Solving
from pensopt.models.dynamic.fund import Positions, TreeFund
from pensopt.models.dynamic.ledger import imbalance
from pensopt.models.dynamic.objectives import FINAL_WEALTH_ROWS
from pensopt.models.dynamic.rebalancing import simulate_mix
from pensopt.models.wash_trade_search import Trading, is_worse, wash_amounts, without_wash_trades
from pensopt.programs.base import TOLERANCE, ZERO_TOLERANCE, Solution
from pensopt.programs.matrix import MatrixProgram

_EXACT = 1e-10  # of the fund's size: books that balance to rounding
_LEAST_WEIGHT = 1e-6  # of a node's trades, however unlikely it is


def remove_wash_trades(
    fund: TreeFund, program: MatrixProgram, relaxed: Solution, solve: Solving
) -> Solution:
    """The `relaxed` solution of the `fund`'s `program`, as a plan that has passed the ledger.

    Its status holds for plans without wash trades. `solve` is used only if reinvesting fails.
    """
    net, tree = partial(_net_trades, fund, program), fund.tree
    if any(block.name == "buy" for block in program.variables):
        chance = np.maximum(tree.reach[tree.deciding], _LEAST_WEIGHT)
        weight = np.repeat(chance, len(tree.assets))
        trading = Trading("holding", net, weight, "one asset at one node")
        return without_wash_trades(program, relaxed, trading, solve)
    if relaxed.check is None:
        return relaxed
    if (plan := net(relaxed)) is not None and not is_worse(program, plan, relaxed):
        return plan
    return Solution("no-solution", message="the solver's plan does not balance in the ledger")


def _net_trades(fund: TreeFund, program: MatrixProgram, relaxed: Solution) -> Solution | None:
    """Net the trades, and reinvest what that saves. None if that breaks a constraint."""
    if relaxed.point is None or relaxed.check is None:
        return None
    point = relaxed.point
    stated = fund.positions(program.split(point))
    if not wash_amounts(program, point).any() and imbalance(fund, stated) <= _EXACT:
        return relaxed
    reinvested, _ = simulate_mix(fund, _weights(fund, stated), stated.contribution)
    # A user's variable may be tied to the holdings, which must then stay as they are.
    for positions in reinvested, stated:
        if plan := _move_to(fund, program, relaxed, _point_of(fund, program, point, positions)):
            return plan
    return None


def _move_to(
    fund: TreeFund, program: MatrixProgram, relaxed: Solution, point: Array
) -> Solution | None:
    """The `relaxed` solution moved to `point`, if that passes both the program and the ledger."""
    check = program.check(point)
    violation = max(check.violation, imbalance(fund, fund.positions(program.split(point))))
    if not violation <= TOLERANCE:
        return None
    return replace(relaxed, point=point, check=replace(check, violation=violation))


def _weights(fund: TreeFund, positions: Positions) -> Array:
    """Each node's mix. One that holds nothing takes the fund's mean mix, which meets the limits."""
    holding = np.maximum(positions.holding, 0)
    overall = holding.sum(axis=0) if holding.any() else np.ones(holding.shape[1])
    holding[holding.sum(axis=1) <= ZERO_TOLERANCE * fund.unit] = overall
    return np.asarray(holding / holding.sum(axis=1, keepdims=True))


def _point_of(fund: TreeFund, program: MatrixProgram, start: Array, positions: Positions) -> Array:
    """The point `start`, with the holdings of `positions` and only the trades that they need."""
    point, deciding = start.copy(), fund.tree.deciding
    values = program.split(point)
    values["holding"][:] = positions.holding[deciding].ravel()
    if "buy" in values:
        trades = fund.traded(positions)[deciding].ravel()
        values["buy"][:], values["sell"][:] = np.maximum(trades, 0), np.maximum(-trades, 0)
    if "final_wealth" in values and any(row.name in FINAL_WEALTH_ROWS for row in program.rows):
        values["final_wealth"][:] = np.maximum(positions.wealth[fund.tree.leaves], 0)
    return point
