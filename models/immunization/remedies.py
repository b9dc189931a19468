"""Remedies: what might make an infeasible immunization feasible.

There are three sorts, and each is solved before the user is told of it:

- a relaxation, in which a limit of the conflict is lifted;
- a side problem, whose optimum says how much of the hedge a budget buys, or how far a limit on an
  exposure must move;
- the same model on other data: with tolerances, with carry, or with more bonds.

Those for the keys of a balance sheet are in `balance_sheet_remedies`.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from pensopt.core.checks import LARGEST, Array
from pensopt.finance.bonds import Bonds
from pensopt.finance.time_axis import INSTANT, LONGEST
from pensopt.models.base import Inquiry, Remedy
from pensopt.models.immunization.dedication import MatchCashFlows
from pensopt.models.immunization.fund import Fund, required_value
from pensopt.models.immunization.lot_tolerances import Rebuild, tolerance_remedy
from pensopt.models.immunization.row_kinds import RowKind, RowKinds
from pensopt.models.terms import Declaration
from pensopt.programs.base import Solution
from pensopt.programs.blocks import Block
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.transformations import add_variables
from pensopt.scenarios.rates.short_rate import ShortRate

_BANDED = (  # the rows that take a tolerance
    RowKind.VALUE,
    RowKind.DURATION,
    RowKind.KEY_RATES,
    RowKind.INFLATION,
    RowKind.KEY_INFLATION,
)
_HEDGES = (*_BANDED, RowKind.CONVEXITY, RowKind.CASH_FLOW)
_RELAXATION_ADVICE = {
    RowKind.MAX_WEIGHT: "A higher max-weight limit would help.",
    RowKind.KEY_RATES: "A wider key-rate tolerance would help.",
    RowKind.KEY_INFLATION: "A wider key-inflation tolerance would help.",
    RowKind.MAX_BONDS: "A higher max_bonds would help.",
    RowKind.MINIMUM: "A lower minimum position would help.",
    RowKind.LOTS: "Smaller lots would help.",
}
_PERTURBATION = 1e-4  # of the hedge, for spending a whole budget
_NEW_BONDS = 20  # so many that a limit on each one's weight is not in the way


def limit_remedies(
    fund: Fund, program: MatrixProgram, solution: Solution, kinds: RowKinds
) -> Iterator[Remedy | Inquiry]:
    """The side problems, and the relaxations, for the limits in the `solution`'s conflict."""
    conflict = set(solution.conflict)
    if RowKind.BUDGET in map(kinds.of, conflict) and not fund.has_balance_sheet:
        yield from _budget_inquiries(fund, program, kinds)
    for name in solution.conflict if "total_cost" in program.variable_names else ():
        if kinds.of(name) is RowKind.EXPOSURE and name in program.row_names:
            yield from _exposure_inquiries(fund, program, program.row_names.index(name), kinds)
    for block in kinds.blocks(*_RELAXATION_ADVICE, RowKind.OWN):
        is_in_conflict = block.name in conflict or not conflict.isdisjoint(block.names)
        advice = _RELAXATION_ADVICE.get(kinds.of(block.name))
        if is_in_conflict and (advice or not kinds.is_definition(block.name)):
            yield Remedy(advice or _own_advice(program, block), program.without(block.span))
    if np.isfinite(fund.largest_face).any():
        upper = program.upper.copy()
        for name in {"face", "lot_count"} & program.split(upper).keys():
            program.split(upper)[name][:] = np.inf
        advice = "Each face is capped at the amount available, and more would help."
        yield Remedy(advice, replace(program, upper=upper))


def data_remedies(
    fund: Fund,
    constraints: Sequence[Declaration],
    program: MatrixProgram,
    conflict: set[RowKind],
    rebuild: Rebuild,
) -> Iterator[Remedy]:
    """The model with room for its lots, with carry allowed, or with more bonds."""
    if RowKind.LOTS in conflict and (
        remedy := tolerance_remedy(fund, constraints, program, rebuild)
    ):
        yield remedy
    for advice, changes in _data_changes(fund, constraints, conflict):
        # A user's own term may not take other bonds, and then there is nothing to suggest.
        rebuilt = None
        with suppress(Exception):
            rebuilt = rebuild("lp", changes)
        if rebuilt is not None:
            yield Remedy(advice, rebuilt)


def _own_advice(program: MatrixProgram, block: Block) -> str:
    if np.isinf(program.row_lower[block.span]).all():
        return f"A higher {block.name} limit would help."
    if np.isinf(program.row_upper[block.span]).all():
        return f"A lower {block.name} limit would help."
    return f"Easing {block.name} would help."


def _budget_inquiries(fund: Fund, program: MatrixProgram, kinds: RowKinds) -> Iterator[Inquiry]:
    """The least budget, first so that it has time, and what share of the hedge this one buys."""
    budget_row, hedges = kinds.blocks(RowKind.BUDGET)[0].start, kinds.blocks(*_HEDGES)
    cheapest = _least_activity_program(program, budget_row, sign=1)

    def describe_budget(words: str, point: Array) -> str:
        needed = np.ceil(100 * (cheapest.cost @ point + fund.paid_now)) / 100
        return f"A higher budget would help: {words.format(needed)}."

    yield Inquiry(
        cheapest,
        partial(describe_budget, "it takes {:,.2f} to meet every constraint"),
        partial(describe_budget, "{:,.2f} meets every constraint, and less may do"),
    )
    budget = program.row_upper[budget_row] + fund.paid_now
    targets = hedge_targets(program, hedges)
    if targets.any():
        totals = {kinds.of(block.name): targets[block.span].sum() for block in hedges}
        has_bands = any(map(kinds.has_tolerance, _BANDED))
        describe = partial(_describe_partial_hedge, fund, totals, budget, has_bands)
        yield Inquiry(_partial_hedge_program(program, targets, budget_row), describe)


def _exposure_inquiries(
    fund: Fund, program: MatrixProgram, row: int, kinds: RowKinds
) -> Iterator[Inquiry]:
    """A share to which the limit in this `row` could be eased: within any budget, or else not."""
    weights = program.split(program.matrix[[row]].toarray()[0])
    name, is_maximum = program.row_names[row], np.isfinite(program.row_upper[row])
    is_answered = False

    def advise(proviso: str, point: Array) -> str | None:
        nonlocal is_answered
        face = program.split(point)["face"]
        if (total := fund.price @ face) <= 0:
            return None
        limit, share = 0.0 - weights["total_cost"][0], float(weights["face"] @ face / total)
        verb, rounding = ("Raising", _round_up) if is_maximum else ("Lowering", _round_down)
        is_answered = True
        return f"{verb} {name} from {limit:.1%} to {rounding(share):.1%} would help{proviso}."

    relaxed = _least_activity_program(program, row, sign=1 if is_maximum else -1)
    yield Inquiry(relaxed, partial(advise, ""))
    if not is_answered and (budgets := kinds.blocks(RowKind.BUDGET)):
        yield Inquiry(relaxed.without(budgets[0].span), partial(advise, ", with a higher budget"))


def _least_activity_program(program: MatrixProgram, row: int, sign: int) -> MatrixProgram:
    """The `program` without `row`, and minimizing `sign` times that row's activity."""
    weights = sign * program.matrix[[row]].toarray()[0]
    relaxed = program.without(np.array([row]))
    return replace(relaxed, cost=weights, constant=0.0, maximize=False)


def hedge_targets(program: MatrixProgram, hedges: list[Block]) -> Array:
    """The liabilities' side of each row of the `hedges`, and 0 for the other rows."""
    targets = np.zeros(len(program.row_lower))
    for block in hedges:
        lower, upper = program.row_lower[block.span], program.row_upper[block.span]
        middle = (lower + np.where(np.isfinite(upper), upper, lower)) / 2
        targets[block.span] = np.where(np.isfinite(middle), middle, 0)
    return targets


def _partial_hedge_program(program: MatrixProgram, targets: Array, budget: int) -> MatrixProgram:
    """The `program` with a last variable to maximize: the share of the `targets` that is met.

    With every other cost at 0 the simplex method stalls, so an LP's are perturbed by the row of the
    `budget`. That leaves the share as it is, if the budget is spent.
    """
    cost = np.zeros(len(program.cost))
    if program.form == "lp":
        size = max(program.row_size[budget], abs(program.row_upper[budget]))
        cost = -_PERTURBATION / size * program.matrix[[budget]].toarray()[0]
    perturbed = replace(program.linear_part(), cost=cost)
    column = sparse.csr_array(-targets[:, None])
    return replace(
        add_variables(perturbed, "share_hedged", cost=1.0, upper=1.0, coefficients=column),
        cones=program.cones,
        constant=0.0,
        maximize=True,
        row_lower=program.row_lower - targets,
        row_upper=program.row_upper - targets,
    )


def _describe_partial_hedge(
    fund: Fund, totals: dict[RowKind, float], budget: float, has_bands: bool, point: Array
) -> str | None:
    """What the `budget` buys, at the optimal `point`. `totals` sum each kind of row's targets."""
    share = _round_down(point[-1])
    if not share:
        return None
    parts = [f"{share:.1%} of each payment"] if RowKind.CASH_FLOW in totals else []
    for ratio_name, kind, full_hedge in _full_hedges(fund, set(totals)):
        if full_hedge:
            percent = f"{100 * share * totals[kind] / full_hedge:.3f}".rstrip("0").rstrip(".")
            parts.append(f"{ratio_name} of {percent}%")
    details = f": {' and '.join(parts)}" if parts else ""
    text = f"The budget of {budget:,.2f} buys at most {share:.1%} of the hedge asked for{details}."
    if has_bands:
        text += " That is a target, which the portfolio may still miss by each tolerance."
    return text


def _full_hedges(fund: Fund, kinds: set[RowKind]) -> Iterator[tuple[str, RowKind, float]]:
    """For each hedge among these `kinds`: its ratio's name, its kind, and its target at 100%."""
    if RowKind.DURATION in kinds:
        # With equities, or a short rate's own measure of risk, the key is not the ratio of PV01s.
        is_pv01_ratio = fund.equity is None and not isinstance(fund.curve, ShortRate)
        name = "a rate hedge ratio" if is_pv01_ratio else "a duration ratio"
        yield name, RowKind.DURATION, fund.bond_risk(fund.measure)
    elif RowKind.KEY_RATES in kinds:
        name = "a rate hedge ratio" if fund.equity is None else "a key-rates ratio"
        yield name, RowKind.KEY_RATES, fund.bond_risk("time", "value-weighted")
    kind = RowKind.INFLATION if RowKind.INFLATION in kinds else RowKind.KEY_INFLATION
    if kind in kinds:
        risk = fund.inflation_valued(np.ones_like, kind.block_name)[1]
        yield "an inflation hedge ratio", kind, risk
    if RowKind.VALUE in kinds:
        yield "a value ratio", RowKind.VALUE, required_value(fund)


# Shares are rounded to a tenth of a point, on the side on which they can be had.
def _round_down(share: float) -> float:
    return float(np.floor(1000 * share + 1e-6) / 1000)


def _round_up(share: float) -> float:
    return float(np.ceil(1000 * share - 1e-6) / 1000)


def _data_changes(
    fund: Fund, constraints: Sequence[Declaration], conflict: set[RowKind]
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Advice for the kinds of row in a `conflict`, each with the model's fields that follow it."""
    due = fund.liabilities.time[fund.liabilities.time > INSTANT]
    if not len(due) or RowKind.COLLATERAL in conflict:  # it lacks capital, and not bonds
        return
    if RowKind.CASH_FLOW in conflict and not fund.has_cash:
        with_carry = [
            replace(term, carry=True) if isinstance(term, MatchCashFlows) else term
            for term in constraints
        ]
        yield "Allow carry.", {"constraints": with_carry}
    if conflict & {RowKind.CASH_FLOW, RowKind.KEY_RATES}:
        yield "Offer bonds that mature when the payments are due.", _with_zero_coupons(fund, due)
    elif conflict & {RowKind.DURATION, RowKind.CONVEXITY}:
        last = min(2 * max(due[-1], fund.bonds.time[-1]), LONGEST)
        longer = np.linspace(min(fund.bonds.time[-1], last / 2), last, _NEW_BONDS + 1)[1:]
        shorter = np.linspace(0, min(due[0], fund.bonds.time[0]), _NEW_BONDS + 1)[1:]
        if RowKind.CONVEXITY in conflict:
            yield (
                "Offer both shorter and longer bonds.",
                _with_zero_coupons(fund, np.r_[shorter, longer]),
            )
        else:
            yield "Offer longer bonds.", _with_zero_coupons(fund, longer)
            yield "Offer shorter bonds.", _with_zero_coupons(fund, shorter)


def _with_zero_coupons(fund: Fund, maturities: Array) -> dict[str, Any]:
    """The model's fields that add a zero-coupon bond, of its own issuer, for each maturity."""
    bonds, count = fund.bonds, len(maturities)
    time, column = np.unique(np.append(bonds.time, maturities), return_inverse=True)
    flows = sparse.block_diag([bonds.flows, 100 * sparse.eye_array(count)], format="coo")
    flows = sparse.csr_array(
        (flows.data, (flows.row, column[flows.col])), (len(bonds) + count, len(time))
    )
    names = tuple(f"a new bond {index}" for index in range(count))
    price = 100 * (np.ones(count) if fund.curve is None else fund.curve.discount(maturities))
    price = np.append(bonds.dirty_price, price)
    extended = Bonds.from_matrix(time, flows, id=(*bonds.id, *names))
    groups = {key: (*owners, *names) for key, owners in bonds.groups.items()}
    available = np.append(np.minimum(fund.largest_face, LARGEST), np.full(count, LARGEST))
    extended = replace(extended, groups=groups, available=available, linkage=bonds.linkage)
    # The fund's flows are already those after defaults.
    return {"bonds": extended.with_dirty_prices(price), "credit": None}
