"""The one purchase of a back-test's strategy that is bought and kept."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pensopt.core.user_code import is_built_in
from pensopt.finance.bonds import Bonds
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve
from pensopt.models.immunization.constraints import FundConstraint, FundObjective
from pensopt.models.immunization.model import Immunization
from pensopt.programs.matrix import MatrixProgram


class _Purchase(Immunization):
    """Its objective sees the curve's prices, while a budget counts the spread as well."""

    @cached_property
    def _program(self) -> MatrixProgram:
        program = super()._program
        if not self.bid_ask:
            return program
        cost = program.cost.copy()
        for side in ("buy", "sell"):
            program.split(cost)[side][:] = 0
        return replace(program, cost=cost)


def first_purchase(
    bonds: Bonds,
    liabilities: CashFlows,
    curve: Curve,
    objective: FundObjective,
    constraints: Sequence[FundConstraint],
    bid_ask: float,
) -> Immunization:
    """The model that chooses a held portfolio from `bonds` at the curve's prices."""
    # A solver stops anywhere within its gap or its tolerance, at a point that depends on the order.
    # A user's term may know the bonds by their positions, so those then stay.
    if all(map(is_built_in, (objective, *constraints))):
        bonds = _by_maturity(bonds)
    return _Purchase(bonds, liabilities, curve, objective, constraints, bid_ask=bid_ask)


def _by_maturity(bonds: Bonds) -> Bonds:
    """Fixed, priced `bonds` in order of maturity, then of price, then of the amount available."""
    available = np.zeros(len(bonds)) if bonds.available is None else bonds.available
    order = np.lexsort((available, bonds.dirty_price, bonds.maturity))
    yield_times = np.split(bonds.yield_time, bonds.flows.indptr[1:-1])
    assert bonds.price is not None
    return Bonds(
        tuple(bonds.id[bond] for bond in order),
        bonds.time,
        bonds.flows[order],
        bonds.accrued[order],
        np.concatenate([yield_times[bond] for bond in order]),
        bonds.yield_frequency[order],
        bonds.price[order],
        None if bonds.available is None else available[order],
        {name: [cells[bond] for bond in order] for name, cells in bonds.groups.items()},
        name=None if bonds.name is None else tuple(bonds.name[bond] for bond in order),
    )
