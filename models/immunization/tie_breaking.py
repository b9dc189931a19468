"""Lexicographic tie-breaking: the rule that chooses among portfolios that are equally good.

At the curve's own prices every portfolio of one value costs the same, so ties are common, and the
tied portfolios differ widely in risk. Each measure of a bond is a function of its own payments, so
the choice does not depend on where a bond is listed, or on what it is called. Each is minimized in
turn over the optima of those before it, so the model's own objective loses nothing.

A balance sheet adds ties of its own: a swap is its bond bought with a loan, and a loan may be kept
as cash. The least leverage settles those.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from pensopt.core.checks import Array, Numbers
from pensopt.finance.time_axis import INSTANT
from pensopt.models.immunization.fund import Fund, offers_linked
from pensopt.models.immunization.instruments import weighted_sums
from pensopt.models.immunization.returns import MaxReturn, tie_cost
from pensopt.models.immunization.worst_loss import MinWorstLoss
from pensopt.programs.base import Program, Solution
from pensopt.programs.lexicographic import TieBreak
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.transformations import continuous_relaxation

# A worst loss is a small difference of large sums. This is a share of the loss on one payment.
_LOSS_ROUNDING = 1e-6


def timing_terms(fund: Fund) -> tuple[dict[str, Array], dict[str, Array]]:
    """The dispersion Σ t² a v, and the value × the duration cubed, as coefficients by variable.

    The second settles what the first cannot: a tie under a convexity row, which is the dispersion
    itself, or between a coupon bond and the zero-coupon bonds that copy it. Payments count by their
    size, so that neither has a negative entry. With a curve for each path, each has a row for each.
    """
    dispersions, durations_cubed = {}, {}
    for instrument in fund.risky_instruments:
        time, payments = instrument.time, abs(instrument.flows) / instrument.nominal
        discount = np.ones_like(time) if fund.curve is None else fund.curve.discount(time)
        value, risk, dispersion = (weighted_sums(payments, discount * time**n) for n in range(3))
        duration = np.divide(risk, value, out=np.zeros_like(risk), where=value > 0)
        dispersions[instrument.name] = dispersion
        durations_cubed[instrument.name] = value * duration**3
    return dispersions, durations_cubed


def cost_vector(program: MatrixProgram, terms: Mapping[str, Numbers]) -> Array:
    """A cost for every variable of `program`, from the costs of some of its blocks."""
    cost = np.zeros(len(program.cost))
    blocks = program.split(cost)
    for name, coefficients in terms.items():
        blocks[name][:] = coefficients
    return cost


def portfolio_tie_break(
    fund: Fund, objective: object, program: Program, solution: Solution
) -> TieBreak | None:
    """State the choice among the optima of `program`, or None unless `solution` is a proved one.

    An `objective` that measures risk alone, or any with `assets`, first takes the least `tie_cost`.
    Then it prefers the least short selling, the least trading from any holdings, the least
    leverage, the least waiting cash and debt, and the least of each of the `timing_terms`.
    """
    if solution.status != "optimal" or not isinstance(program, MatrixProgram):
        return None
    if program.norm is not None and not _may_have_equally_cheap_positions(fund):
        return None  # its solve took the cheapest optimum, and a search for another is slow
    is_minimax = isinstance(objective, MinWorstLoss)
    has_assets = fund.assets is not None and not isinstance(objective, MaxReturn)
    first_cost = None
    if program.norm is None and (is_minimax or has_assets):  # a norm has its own, in the program
        first_cost = cost_vector(program, tie_cost(fund))
        if is_minimax and program.integer.any():
            return _integer_tie_break(program, solution, first_cost)
    if is_minimax:
        solution = with_loss_rounding(program, solution)
    if fund.has_balance_sheet and program.integer.any():
        program, solution = _with_bonds_fixed(program, solution), replace(solution, duals=None)
    costs = partial(_later_costs, fund, program, is_minimax)
    short_sales = cost_vector(program, {"face": fund.price}) if fund.short_limit else None
    return TieBreak(
        program, solution, costs, short_sales, first_cost, is_ill_conditioned=is_minimax
    )


def with_loss_rounding(program: MatrixProgram, solution: Solution) -> Solution:
    """The `solution` of a `program` for the least worst loss, with the precision that it has."""
    rounding = _LOSS_ROUNDING * float((program.cost * program.unit).max())
    return replace(solution, precision=max(solution.precision, rounding))


def _later_costs(fund: Fund, program: MatrixProgram, is_minimax: bool) -> Iterator[Array]:
    """The costs that are minimized in turn, once short sales are at their least."""
    if fund.held is not None and fund.held.any():
        yield cost_vector(program, {"buy": fund.price, "sell": fund.price})
    for leverage in _leverage_terms(fund):
        yield cost_vector(program, leverage)
    # Cash has no dispersion, so it would displace the bonds. A subclass may carry it otherwise.
    balances = program.split(program.cost).get("cash", ())
    if fund.has_cash and 0 < len(balances) <= len(fund.liabilities):
        yield _waiting_cost(fund, program)
    for terms in timing_terms(fund):
        yield cost_vector(program, terms)
    if fund.has_balance_sheet or is_minimax:
        for remainder in _remaining_terms(fund):
            yield cost_vector(program, remainder)


def _integer_tie_break(program: MatrixProgram, solution: Solution, cost: Array) -> TieBreak:
    """A second search, for the least `cost` of the whole points that are as good as `solution`.

    The objective is added to that cost. It is all but constant over those points, and this keeps
    the variables that measure it at their least.
    """
    assert solution.point is not None
    level = float(program.cost @ solution.point)
    as_good = program.with_rows("as good", program.cost[None], -np.inf, level)
    as_good = replace(as_good, cost=np.zeros(len(cost)), start=solution.point)
    return TieBreak(as_good, solution, lambda: [cost + program.cost])


def _with_bonds_fixed(program: MatrixProgram, solution: Solution) -> MatrixProgram:
    """The continuous program that is left with the integers and faces as in the `solution`."""
    assert solution.point is not None
    is_fixed = program.integer | (cost_vector(program, {"face": 1.0}) > 0)
    return replace(
        continuous_relaxation(program),
        lower=np.where(is_fixed, solution.point, program.lower),
        upper=np.where(is_fixed, solution.point, program.upper),
    )


def _leverage_terms(fund: Fund) -> Iterator[dict[str, float]]:
    """The notionals and the loan together, and then what chooses between them: the yearly cost."""
    yearly_cost = {} if fund.swaps is None else {"notional": fund.swaps.cost}
    yearly_cost |= {} if fund.repo is None else {"loan": fund.repo.spread}
    if yearly_cost:
        yield dict.fromkeys(yearly_cost, 1.0)
    if len(yearly_cost) > 1:
        yield {"notional" if yearly_cost["notional"] > yearly_cost["loan"] else "loan": 1.0}


def _remaining_terms(fund: Fund) -> Iterator[Mapping[str, Numbers]]:
    """What settles the ties that timing leaves: in inflation risk, growth assets and cash.

    Growth assets that are alike in return and volatility go by their names, and not their order.
    """
    if fund.curve is not None and offers_linked(fund):
        yield fund.inflation_valued(np.asarray, "the choice among optima")[0]
    if fund.growth is not None:
        yield {"growth": np.asarray(fund.growth.volatility)}
        yield {"growth": 1.0 + np.argsort(np.argsort(fund.growth.id))}
    if fund.assets is not None and fund.held is not None:  # or round trips would use up the cash
        yield {"buy": fund.price, "sell": fund.price}
    if fund.has_balance_sheet:
        yield {"opening_cash": 1.0}


def _waiting_cost(fund: Fund, program: MatrixProgram) -> Array:
    """In cash-flow matching, the money × years for which cash waits for a payment or is owed."""
    blocks = program.split(program.cost)
    dates = fund.liabilities.time[: len(blocks["cash"])]
    periods = np.diff(dates, append=dates[-1])
    years = dict.fromkeys({"cash", "debt"} & blocks.keys(), periods)
    for instrument in fund.instruments:
        next_date = dates[np.searchsorted(dates[:-1], instrument.time - INSTANT)]
        wait = np.maximum(next_date - instrument.time, 0)
        years[instrument.name] = abs(instrument.flows) @ wait / instrument.nominal
    return cost_vector(program, years)


def _may_have_equally_cheap_positions(fund: Fund) -> bool:
    """Whether two positions may give the same value for money, as all do at the curve's prices."""
    if fund.curve is None or fund.has_balance_sheet or len(fund.risky_instruments) > 1:
        return True
    value = fund.bonds.flows @ fund.curve.discount(fund.bonds.time) / fund.bonds.dirty_price
    return bool(np.any(np.diff(np.sort(value)) < 1e-12))
