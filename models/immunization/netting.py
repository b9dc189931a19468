"""Cancelling positions that offset each other: cash against the loan, and purchases against sales.

The built-in rows see only cash less the loan, so a solver may return both. And where all of the
fund's assets must be spent, it may spend some on *wash trades*: buying and selling the same bond.
What those cost is kept as cash instead. Where a row such as `value` has no room for that cash, a
search finds the best portfolio without them.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pensopt.core.checks import Array, Mask
from pensopt.core.errors import warn
from pensopt.models.base import Report, Solving
from pensopt.models.immunization.fund import Fund
from pensopt.models.wash_trade_search import (
    Trading,
    WashTradeFailure,
    is_worse,
    wash_amounts,
    without_wash_trades,
)
from pensopt.programs.base import TOLERANCE, Solution
from pensopt.programs.matrix import MatrixProgram

_REMEDY = "Offer more growth assets, lower assets, or allow a higher value."
_ROUNDING = 1e-9  # of the assets: so little is not worth a search


@dataclass(frozen=True, eq=False, kw_only=True)
class _Rebalancing(Solution):
    """A solution whose `first_point`, from before any tie-break, has no wash trade.

    It `is_restricted` if wash trades would give a better objective.
    """

    first_point: Array
    is_restricted: bool


def net_point(fund: Fund, program: MatrixProgram, point: Array) -> Array:
    """The `point` with its offsetting positions cancelled, as far as that costs it nothing."""
    if fund.assets is not None and fund.trading_cost:
        point = _better_of(program, point, _with_trades_netted(fund, program, point))
    if fund.repo is not None:
        point = _better_of(program, point, _with_loan_repaid(program, point))
    return point


def net_solution(
    fund: Fund, program: MatrixProgram, solution: Solution, solve: Solving
) -> Solution:
    """The best solution with nothing left to net, given the solver's own `solution`."""
    if not _can_waste(fund):
        return _at_net_point(fund, program, solution)
    net = partial(_netted_in_full, fund, program)
    trading = Trading("face", net, fund.price, "the same bond", _deepest_short(fund))
    best = without_wash_trades(program, solution, trading, solve)
    if best.check is None or best.point is None:
        return best
    if is_restricted := is_worse(program, best, solution):
        warn(
            "The constraints leave some of the assets with no good use, so this portfolio may pay "
            f"for trades or dear bonds only to spend them. {_REMEDY}"
        )
    # The program's duals hold at each of its optima. The search's own are for other rows.
    duals = None if is_restricted else solution.duals
    fields: dict[str, Any] = dict(vars(best), duals=duals)
    fields.update(first_point=best.point, is_restricted=is_restricted)
    return _Rebalancing(**fields)


def with_fewer_wash_trades(fund: Fund, program: MatrixProgram, solution: Solution) -> MatrixProgram:
    """The `program` in which to break the ties of a `solution`.

    What is not held is not sold. If wash trades would do better than the solution, each bond is
    traded only in the direction that it has there.
    """
    if not isinstance(solution, _Rebalancing):
        return program
    assert fund.held is not None
    blocks = program.split(upper := program.upper.copy())
    blocks["sell"][fund.held <= -fund.short_limit] = 0
    if solution.is_restricted:
        is_sold = program.split(solution.first_point)["face"] < fund.held
        blocks["buy"][is_sold] = blocks["sell"][~is_sold] = 0
    return replace(program, upper=upper)


def offsetting_position(fund: Fund, program: MatrixProgram, point: Array) -> Mask | None:
    """Which of cash and the loan a `point` lacks, if it has the other, as a mask of variables."""
    if fund.repo is None:
        return None
    values = program.split(point)
    for held, other in (("loan", "opening_cash"), ("opening_cash", "loan")):
        if values[held][0] > TOLERANCE * fund.unit and values[other][0] == 0:
            program.split(mask := np.zeros(len(point)))[other][:] = 1
            return mask > 0
    return None


def solution_to_report(fund: Fund, program: MatrixProgram, solution: Solution) -> Solution:
    """The `solution`, netted again, since a tie-break may have brought back what was netted."""
    solution = _at_net_point(fund, program, solution)
    if isinstance(solution, _Rebalancing) and _is_wasteful(fund, program, solution):
        warn(
            "The tie between optima was not broken, since the rule would choose a portfolio that "
            f"buys and sells the same bond. {_REMEDY}"
        )
        solution = _moved(program, solution, solution.first_point)
    assert solution.point is not None
    if fund.repo and _offset_cash(program.split(solution.point)) > TOLERANCE * fund.unit:
        warn(
            "There is both cash and a loan, since a term of your own keeps them from being netted."
        )
    return solution


def explain_wash_trades(solution: WashTradeFailure) -> Report:
    """Why there is no portfolio, where only wash trades were found to meet the constraints."""
    finding = (
        "The constraints leave"
        if solution.status == "infeasible"
        else "The search stopped, and every portfolio that it found leaves"
    )
    return Report(
        explanation=f"{finding} some of the assets with no use but to pay for buying and selling "
        f"the same bonds, which no fund would do. {_REMEDY}"
    )


def _can_waste(fund: Fund) -> bool:
    """Whether the `fund` must spend all of its assets, and wash trades would cost some."""
    return fund.assets is not None and fund.bid_ask > 0


def _deepest_short(fund: Fund) -> Array:
    """The most face of each bond that can be short, before the trades or after them."""
    assert fund.held is not None
    return np.maximum(fund.short_limit, -fund.held)


def _moved(program: MatrixProgram, solution: Solution, point: Array) -> Solution:
    if point is solution.point:
        return solution
    return replace(solution, point=point, check=program.check(point))


def _at_net_point(fund: Fund, program: MatrixProgram, solution: Solution) -> Solution:
    if solution.check is None or solution.point is None:
        return solution
    return _moved(program, solution, net_point(fund, program, solution.point))


def _netted_in_full(fund: Fund, program: MatrixProgram, solution: Solution) -> Solution | None:
    """The `solution` at its `net_point`, or None if that still has wash trades."""
    netted = _at_net_point(fund, program, solution)
    return None if netted.check is None or _is_wasteful(fund, program, netted) else netted


def _is_wasteful(fund: Fund, program: MatrixProgram, solution: Solution) -> bool:
    assert solution.point is not None
    assert fund.assets is not None
    return _wash_cost(fund, program, solution.point) > _ROUNDING * fund.assets


def _offset_cash(blocks: dict[str, Array]) -> float:
    return float(min(blocks["opening_cash"][0], blocks["loan"][0]))


def _wash_cost(fund: Fund, program: MatrixProgram, point: Array) -> float:
    return float(2 * fund.trading_cost["buy"] @ wash_amounts(program, point))


def _with_loan_repaid(program: MatrixProgram, point: Array) -> Array:
    blocks = program.split(netted := point.copy())
    repaid = max(_offset_cash(blocks), 0.0)
    blocks["opening_cash"] -= repaid
    blocks["loan"] -= repaid
    return netted


def _with_trades_netted(fund: Fund, program: MatrixProgram, point: Array) -> Array:
    """The `point` with no bond both bought and sold. What that saves is kept as cash."""
    blocks, both_ways = program.split(netted := point.copy()), wash_amounts(program, point)
    blocks["opening_cash"] += _wash_cost(fund, program, point)
    blocks["buy"] -= both_ways
    blocks["sell"] -= both_ways
    return netted


def _better_of(program: MatrixProgram, point: Array, netted: Array) -> Array:
    """The `netted` point, unless it breaks what the `point` keeps, or has a worse objective."""
    if np.array_equal(point, netted):
        return point
    before, after = program.check(point), program.check(netted)
    if before.violation <= TOLERANCE:
        breaks = after.violation > TOLERANCE
    else:  # a given decision may miss some rows already
        held, holds = (program.row_violations(x) <= TOLERANCE for x in (point, netted))
        breaks = bool((held & ~holds).any())
    loss = (after.objective - before.objective) * (-1 if program.maximize else 1)
    rounding = 1e-12 * (abs(program.cost) @ abs(point) + abs(before.objective))
    return point if breaks or loss > rounding else netted
