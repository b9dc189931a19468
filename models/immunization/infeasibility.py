"""Why no portfolio exists: an irreducible infeasible subsystem (IIS), in the fund's terms.

The solve gives the IIS as the solution's `conflict`. Its `reach` says how near each of those rows
gets to its bound while the others hold. The kind of a row decides the words for that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pensopt.core.errors import format_in_full, join_names, name_ranges
from pensopt.models.base import Report
from pensopt.models.immunization.fund import Fund, duration_name, offers_linked, required_value
from pensopt.models.immunization.row_kinds import RowKind, RowKinds
from pensopt.models.sensitivities import BASIS_POINT
from pensopt.programs.base import Reach, Solution

_DURATIONS = {
    "Fisher-Weil duration": "the mean time of payment, weighted by value on the curve",
    "stochastic duration": "the term of the one payment that is as sensitive to the short rate",
}
_NOTHING_LINKED = (
    "No bond on offer is index-linked, so none hedges inflation. Offer some that are, or inflation "
    "swaps."
)
_CAPITAL = (RowKind.BUDGET, RowKind.ASSETS)


@dataclass(frozen=True)
class _MissedRow:
    """The row that an explanation is about: its `reach`, and its `label` within its block.

    `conflict` has the kind of each row in the IIS.
    """

    reach: Reach
    label: str
    conflict: Sequence[RowKind]


def explain_conflict(fund: Fund, solution: Solution, kinds: RowKinds) -> Report:
    """Name the IIS of an infeasible `solution`, and say how near its most telling row can get."""
    conflict = {name: kinds.of(name) for name in solution.conflict}
    limits = [name for name in conflict if not kinds.is_definition(name)] or list(conflict)
    limits.sort(key=lambda name: conflict[name] not in _CAPITAL)
    all_of = "all of these: " if len(limits) > 1 else ""
    text = f"No portfolio meets {all_of}{join_names(name_ranges(limits), 6)}."
    reaches = [reach for reach in solution.reach if not kinds.is_definition(reach.row)]
    if exposures := [name for name, kind in conflict.items() if kind is RowKind.EXPOSURE]:
        are = "limit {} is" if len(exposures) == 1 else "limits {} are"
        text += f" The {are.format(join_names(exposures, 4))} in the way."
    # A reach heeds only the conflict. What capital buys is worked out with every constraint.
    elif reaches and set(conflict.values()).isdisjoint([*_CAPITAL, RowKind.MIN_RETURN]):
        reach = min(reaches, key=lambda reach: kinds.of(reach.row) not in _HEDGE_SENTENCES)
        # Rate risk over value is a duration only if both are met exactly.
        is_exact = not any(map(kinds.has_tolerance, (RowKind.VALUE, RowKind.DURATION)))
        others = [kind for kind in conflict.values() if is_exact or kind is not RowKind.VALUE]
        kind = kinds.of(reach.row)
        fallback = _describe_weight if kind is RowKind.MAX_WEIGHT else _describe_any_row
        describe = _HEDGE_SENTENCES.get(kind, fallback)
        text += " " + describe(fund, _MissedRow(reach, kinds.label_of(reach.row), others))
    return reach_report(solution, text)


def explain_runaway(fund: Fund, runaway: Sequence[str], kinds: RowKinds) -> Report | None:
    """Why a balance sheet can grow for ever, if its capital or its leverage is free.

    `runaway` names the variables that grow.
    """
    has_capital_limit, has_buffer = kinds.blocks(*_CAPITAL), kinds.blocks(RowKind.COLLATERAL)
    has_no_haircut = fund.repo is not None and not fund.repo.haircut
    rule = "a larger rise in" if has_buffer else "the constraint"
    cure = f"Give repo a haircut, or add {rule} collateral."
    if has_no_haircut and "loan" in runaway:
        cause = f"leverage is free: with no haircut, the loan pays for each bond in full. {cure}"
        if not has_capital_limit:
            cause += " Limit the capital too, by assets or a budget."
    elif not has_capital_limit:
        cause = "nothing limits the money that is put in. Give assets, or add a budget."
        if has_no_haircut and not has_buffer:  # the solver's ray shows only one of the two causes
            cause += f" Leverage is free too. {cure}"
    else:
        return None
    growing = join_names(runaway, 4)
    return Report(explanation=f"The objective improves for ever with {growing}, since {cause}")


def reach_report(solution: Solution, text: str) -> Report:
    """The explanation `text`, with a table of how near the conflicting rows can get."""
    table = pd.DataFrame(map(vars, solution.reach), columns=["row", "bound", "nearest"])
    return Report(tables={"reach": table.rename(columns={"row": "name"})}, explanation=text)


def _describe_any_row(fund: Fund, row: _MissedRow) -> str:
    nearest, bound = map(format_in_full, (row.reach.nearest, row.reach.bound))
    return f"With the others met, {row.reach.row} gets to {nearest}, not {bound}."


def _describe_weight(fund: Fund, row: _MissedRow) -> str:
    excess = format_in_full(row.reach.nearest)
    return f"With the others met, {row.reach.row} is still over its limit by {excess} of cost."


def _describe_duration(fund: Fund, row: _MissedRow) -> str:
    reach, full_risk = row.reach, fund.bond_risk(fund.measure)
    value = float(fund.value_ratio * required_value(fund)) if RowKind.VALUE in row.conflict else 0.0
    if value <= 0:
        if not full_risk:
            return _describe_any_row(fund, row)
        return _describe_ratio("rate hedge ratio", reach, full_risk)
    best, needed = reach.nearest / value, reach.bound / value
    years = [fund.required_curve("duration").time_of_risk(risk) for risk in (best, needed)]
    measure = "duration" if fund.measure == "time" or np.isfinite(years).all() else "rate risk"
    if fund.measure == "curve" and measure == "duration":
        best, needed = years
    side = "longest" if best < needed else "shortest"
    only_long_bonds = len(fund.risky_instruments) == 1 and not fund.short_limit
    is_one_bond = len(row.conflict) == 2 and only_long_bonds and fund.bonds.available is None
    owner = "after the equities, the liabilities" if fund.equity else "the liabilities"
    if fund.value_ratio != 1 or not np.isclose(reach.bound, full_risk):
        owner = "at these ratios, the liabilities"
    digits = int(np.clip(np.ceil(-np.log10(abs(best - needed))), 1, 8))
    name = duration_name(fund, fund.measure)
    meaning = f"That is the {name}: {_DURATIONS[name]}."
    if measure == "rate risk":
        meaning = "That is the share of value lost per unit rise in the short rate."
    return (
        f"The {side} {'bond' if is_one_bond else 'portfolio allowed'} has {measure} "
        f"{best:.{digits}f}; {owner} need {needed:.{digits}f}. {meaning}"
    )


def _describe_ratio(name: str, reach: Reach, full_risk: float) -> str:
    side = "most" if (reach.nearest - reach.bound) * full_risk < 0 else "least"
    return (
        f"The {name} is at {side} {reach.nearest / full_risk + 0.0:.1%}, "
        f"and {reach.bound / full_risk:.1%} is asked for."
    )


def _describe_inflation(fund: Fund, row: _MissedRow) -> str:
    if not offers_linked(fund):
        return _NOTHING_LINKED
    if full_risk := fund.inflation_valued(np.ones_like, "inflation")[1]:
        return _describe_ratio("inflation hedge ratio", row.reach, full_risk)
    return "The liabilities are fixed, and the other constraints need linked bonds."


def _describe_key_inflation(fund: Fund, row: _MissedRow) -> str:
    if not offers_linked(fund):
        return _NOTHING_LINKED
    nearest, bound = BASIS_POINT * row.reach.nearest + 0.0, BASIS_POINT * row.reach.bound
    return f"The IE01 at {row.label} years gets to {nearest:,.2f}, not {bound:,.2f}."


def _describe_convexity(fund: Fund, row: _MissedRow) -> str:
    reach, risk = row.reach, fund.rate_risk(fund.measure, "convexity")
    full_convexity = fund.valued(lambda time: risk(time) ** 2, "convexity")[1]
    owner = "the liabilities'" if np.isclose(full_convexity, reach.bound) else "what is asked for"
    return f"The portfolio's convexity reaches {reach.nearest / reach.bound:.1%} of {owner}."


def _describe_value(fund: Fund, row: _MissedRow) -> str:
    nearest, bound = row.reach.nearest, row.reach.bound
    side = "most" if nearest < bound else "least"
    return f"The portfolio is worth at {side} {nearest:,.2f}; the liabilities need {bound:,.2f}."


def _describe_cash_flow(fund: Fund, row: _MissedRow) -> str:
    time = fund.liabilities.time[int(row.label) - 1]
    return (
        f"The portfolio can pay {row.reach.nearest + 0.0:,.2f} in year {time:.4g}, "
        f"when {row.reach.bound:,.2f} is due."
    )


def _describe_key_rate(fund: Fund, row: _MissedRow) -> str:
    value = fund.valued(np.ones_like, "key-rates")[1]
    nearest, bound = row.reach.nearest / value + 0.0, row.reach.bound / value
    return f"The {row.label}-year key-rate duration gets to {nearest:.3f}, not {bound:.3f}."


_HEDGE_SENTENCES: dict[RowKind, Callable[[Fund, _MissedRow], str]] = {
    RowKind.DURATION: _describe_duration,
    RowKind.CONVEXITY: _describe_convexity,
    RowKind.VALUE: _describe_value,
    RowKind.CASH_FLOW: _describe_cash_flow,
    RowKind.KEY_RATES: _describe_key_rate,
    RowKind.INFLATION: _describe_inflation,
    RowKind.KEY_INFLATION: _describe_key_inflation,
}
