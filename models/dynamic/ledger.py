"""Plain bookkeeping for a policy's trades, which shares nothing with the program's rows."""

from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array
from pensopt.models.dynamic.fund import Positions, TreeFund


class Ledger(NamedTuple):
    """Each node's `assets` before trading, and its `holding` and uninvested `cash` afterwards."""

    assets: Array
    holding: Array
    cash: Array


def replay(fund: TreeFund, trades: Array, contribution: Array) -> Ledger:
    """Book the net `trades` (nodes x assets), their costs and each `contribution`, from today."""
    tree = fund.tree
    holding, (assets, cash) = np.zeros(trades.shape), np.zeros((2, len(tree)))
    for stage in tree.stages():
        if stage.start:
            holding[stage] = holding[tree.parent[stage]] * (1 + tree.returns[stage])
            cash[stage] = cash[tree.parent[stage]] - tree.payment[stage]
        else:
            holding[stage], cash[stage] = fund.held, fund.cash
        assets[stage] = holding[stage].sum(axis=1) + cash[stage]
        holding[stage] += trades[stage]
        spent = trades[stage].sum(axis=1) + abs(trades[stage]) @ fund.trading_cost
        cash[stage] += contribution[stage] - spent
    return Ledger(assets, holding, cash)


def imbalance(fund: TreeFund, positions: Positions, *, allows_debt: bool = False) -> float:
    """The most money that `positions` lose or invent at any node, over the fund's size there.

    With `allows_debt`, a fund that holds nothing may owe money.
    """
    ledger = replay(fund, fund.traded(positions), positions.contribution)
    invested, deciding = ledger.holding.sum(axis=1), fund.tree.children > 0
    unbooked = abs(ledger.cash)
    if allows_debt:
        unbooked = np.where(ledger.cash < 0, np.minimum(unbooked, invested), unbooked)
    unbooked = np.maximum(unbooked, -ledger.holding.min(axis=1)) * deciding
    misstated = abs(ledger.assets - positions.assets)
    size = fund.tree.along_paths(np.maximum(abs(invested), fund.unit), np.maximum)
    return float((np.maximum(unbooked, misstated) / size).max())
