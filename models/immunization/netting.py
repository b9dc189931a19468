"""Cancelling positions that offset each other: cash against the loan, and purchases against sales.

The built-in rows see only cash less the loan, so a solver may return both. And where all of the
fund's assets must be spent, it may spend some on buying and selling the same bond.
"""

from dataclasses import replace

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, warn
from pensopt.models.immunization.fund import Fund
from pensopt.programs.base import TOLERANCE, Solution
from pensopt.programs.matrix import MatrixProgram


def net_point(fund: Fund, program: MatrixProgram, point: Array) -> Array:
    """The `point` with its offsetting positions cancelled, as far as that costs it nothing."""
    if fund.assets is not None and fund.trading_cost:
        point = _better_of(program, point, _without_round_trips(fund, program, point))
    if fund.repo is not None:
        point = _better_of(program, point, _with_loan_repaid(program, point))
    return point


def net_solution(fund: Fund, program: MatrixProgram, solution: Solution) -> Solution:
    """The `solution` at its `net_point`, which is checked again."""
    if solution.check is None or solution.point is None:
        return solution
    point = net_point(fund, program, solution.point)
    if point is solution.point:
        return solution
    return replace(solution, point=point, check=program.check(point))


def solution_to_report(fund: Fund, program: MatrixProgram, solution: Solution) -> Solution:
    """The `net_solution`, with a warning of cash beside a loan. One that wastes assets is refused.

    A tie-break may have brought back what was netted before it.
    """
    solution = net_solution(fund, program, solution)
    assert solution.point is not None
    blocks = program.split(solution.point)
    if fund.repo is not None and _offset_cash(blocks) > TOLERANCE * fund.unit:
        warn(
            "There is both cash and a loan, since a term of your own keeps them from being netted."
        )
    if fund.assets is not None and fund.trading_cost:
        waste = _round_trip_cost(fund, blocks)
        if waste > TOLERANCE * fund.assets:
            raise InputError(
                f"the constraints leave {waste:,.6g} of the assets with no use but to pay for "
                "buying and selling the same bonds. Offer growth assets, or allow a higher value."
            )
    return solution


def _offset_cash(blocks: dict[str, Array]) -> float:
    return float(min(blocks["opening_cash"][0], blocks["loan"][0]))


def _round_trip_cost(fund: Fund, blocks: dict[str, Array]) -> float:
    return float(2 * fund.trading_cost["buy"] @ np.minimum(blocks["buy"], blocks["sell"]))


def _with_loan_repaid(program: MatrixProgram, point: Array) -> Array:
    blocks = program.split(netted := point.copy())
    repaid = max(_offset_cash(blocks), 0.0)
    blocks["opening_cash"] -= repaid
    blocks["loan"] -= repaid
    return netted


def _without_round_trips(fund: Fund, program: MatrixProgram, point: Array) -> Array:
    """The `point` with no bond both bought and sold. What that saves is kept as cash."""
    blocks = program.split(netted := point.copy())
    blocks["opening_cash"] += _round_trip_cost(fund, blocks)
    both_ways = np.minimum(blocks["buy"], blocks["sell"])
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
