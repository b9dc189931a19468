"""Tracking error in a result: its figures, and why a limit on it cannot be met."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import ROUND_CEILING, Decimal

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.core.errors import format_in_full, join_names, warn
from pensopt.core.result import Scalar
from pensopt.core.user_code import overrides
from pensopt.models.base import Report
from pensopt.models.immunization.constraints import MAX_TENORS
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.infeasibility import reach_report
from pensopt.models.immunization.residual_risk import (
    AssumedMoves,
    FullRisk,
    dated_risks,
    differ_materially,
    moves_of,
)
from pensopt.models.immunization.row_kinds import RowKind, RowKinds
from pensopt.models.immunization.tracking import (
    RiskModel,
    TrackingError,
    growth_loadings,
    has_inflation_hedge,
    spread_loadings,
)
from pensopt.programs.base import Reach, Solution
from pensopt.programs.matrix import MatrixProgram

# These definitions are named as obstacles all the same: whole lots, say, can be one.
_OBSTRUCTIVE = (RowKind.LOTS, RowKind.SCENARIO, RowKind.RISK_FACTOR, RowKind.RISK_LIMIT)
_NAMED_OBSTACLES = 6
_ROUNDING = 1e-6  # of the tracking error with no bonds
_READABLE_TENORS = 60  # the most that a warning lists, unless the user has given over half as many
_SLACK_SHARE = 1e-4  # the share of a limit to spare from which its dual is only noise


def with_tracking_error(
    report: Report, fund: Fund, terms: Sequence[object], program: MatrixProgram, solution: Solution
) -> Report:
    """`report` with the tracking error by the first of `terms` to have one, and limits' rows."""
    risks = [term for term in terms if isinstance(term, RiskModel)]
    if not risks:
        return report
    assert solution.point is not None
    point = program.split(solution.point)
    cones = {cone.name for cone in program.cones}  # an extension may have taken a limit out
    values: dict[str, Scalar] = dict(report.values)
    by_date, limit_rows = dated_risks(fund, point), []
    other_errors = _other_errors(fund, point)
    for risk, factors in [(risk, risk.factors(fund)) for risk in risks]:
        positions = factors.positions(point)
        errors, is_first = factors.errors(positions), risk is risks[0]
        if isinstance(risk, TrackingError) and risk.row in cones:
            net = factors.assets @ positions - factors.liabilities
            limit_rows.append(_limit_row(risk, net, program, solution))
        elif not is_first:
            continue
        values |= errors if is_first else {}
        # A subclass's own factors are all that is known of its risks.
        if not overrides(risk, "factors"):
            full = FullRisk(by_date, moves_of(risk), math.hypot(*other_errors.values()))
            _warn_of_residual_risk(fund, risk, errors["tracking_error"], full)
            values |= other_errors | _full_values(full) if is_first else {}
    _warn_of_credit_beside_growth(fund, point)
    table = report.tables["constraints"]
    if limit_rows:
        limits = pd.DataFrame(limit_rows, columns=["name", "activity", "bound", "slack", "dual"])
        table = pd.concat([table, limits], ignore_index=True)
    return replace(report, values=values, tables=report.tables | {"constraints": table})


def _other_errors(fund: Fund, point: Mapping[str, Array]) -> dict[str, float]:
    """The tracking errors from growth assets and from spreads, if the `fund` could have either."""
    if not (fund.has_balance_sheet or fund.spread_volatility.any()):
        return {}
    growth = np.zeros(0) if fund.growth is None else point["growth"]
    return {
        "growth_tracking_error": float(np.linalg.norm(growth_loadings(fund) @ growth)),
        "spread_tracking_error": float(np.linalg.norm(spread_loadings(fund) @ point["face"])),
    }


def _warn_of_credit_beside_growth(fund: Fund, point: Mapping[str, Array]) -> None:
    if fund.growth is None or not point["growth"].any():
        return
    is_credit, bonds = fund.spread_volatility > 0, fund.bonds
    if bonds.promised is not None:
        is_credit |= (bonds.promised - bonds.flows).sum(axis=1) > 0
    if (is_credit & (point["face"] > 0)).any():
        warn(
            "Both credit and growth assets are held. The tracking error takes them to move apart, "
            "but they tend to fall together, so it understates the risk."
        )


def _limit_row(
    risk: TrackingError, net: Array, program: MatrixProgram, solution: Solution
) -> tuple[str, float, float, float, float]:
    """A limit's name, activity, bound, slack and shadow price, given the `net` factor exposures."""
    error, shadow_price = float(np.linalg.norm(net)), np.nan
    block = next((block for block in program.rows if block.name == risk.factor_rows), None)
    if solution.duals is not None and block is not None:
        # To raise the limit is to move the factors' rows, each by its share of the error.
        is_binding = error > (1 - _SLACK_SHARE) * risk.limit
        shadow_price = float(solution.duals[block.span] @ net) / error if is_binding else 0.0
    return risk.row, error, float(risk.limit), max(risk.limit - error, 0.0), shadow_price


def _full_values(full: FullRisk) -> dict[str, Scalar]:
    return {
        "full_tracking_error": full.error,
        "full_rate_tracking_error": full.rate_error,
        "full_inflation_tracking_error": full.inflation_error,
        "unhedged_tracking_error": full.unhedged,
    }


def _warn_of_residual_risk(fund: Fund, risk: RiskModel, at_tenors: float, full: FullRisk) -> None:
    if not full.has_moves or not differ_materially(at_tenors, full.error, full.unhedged):
        return
    stated = np.array(risk.tenors, float)
    max_count = min(max(_READABLE_TENORS, 2 * len(stated)), MAX_TENORS)
    tenors = full.closing_tenors(stated, at_tenors, fund, max_count)
    settings = {"tenors": tenors}
    for key, moves in zip(("volatility", "inflation_volatility"), moves_of(risk), strict=True):
        if np.ndim(getattr(risk, key)):  # one for each tenor, so it must grow with them
            settings[key] = np.zeros(len(tenors))
            if isinstance(moves, AssumedMoves):
                settings[key] = moves.volatility_at(tenors).round(5)
    advice = " and ".join(f"{key} = {_format_list(numbers)}" for key, numbers in settings.items())
    name, breach = "min-tracking-error", ""
    if isinstance(risk, TrackingError):
        name = risk.row
        if full.error > risk.limit:
            breach = f", which is over the limit of {format_in_full(risk.limit)}"
    shown = 0.0 if at_tenors < _ROUNDING * full.unhedged else at_tenors
    if len(tenors) == max_count:
        advice += ". If that only narrows it, the next solve names more"
    warn(
        f"The tracking error is {format_in_full(shown)} a year at the tenors of {name}, but "
        f"{format_in_full(full.error)} at {full.where}{breach}. To close that gap, set {advice}."
    )


def _format_list(numbers: Array) -> str:
    return f"[{', '.join(np.format_float_positional(number, trim='-') for number in numbers)}]"


def missed_limit(solution: Solution, kinds: RowKinds) -> Reach | None:
    """The limit on tracking error that an infeasible `solution` is about, if any."""
    return next((r for r in solution.reach if kinds.of(r.row) is RowKind.TRACKING_ERROR), None)


def limit_explanation(fund: Fund, solution: Solution, missed: Reach, kinds: RowKinds) -> Report:
    """The least tracking error there is, and what would bring it down to the `missed` limit."""
    names = [
        name
        for name in solution.conflict
        if name != missed.row and (not kinds.is_definition(name) or kinds.of(name) in _OBSTRUCTIVE)
    ]
    names.sort(key=lambda name: kinds.of(name) is RowKind.TRACKING_ERROR)
    obstacles = list(dict.fromkeys(_obstacle(name, kinds) for name in names))
    if fund.growth is not None and np.asarray(fund.growth.min).any():  # bounds are in no conflict
        obstacles.append("the growth assets' min")
    offer = "bonds" if fund.swaps is None else "bonds and swaps"
    within = f"within {_join_obstacles(obstacles)}" if obstacles else f"with these {offer}"
    which = "" if missed.row == "tracking-error" else f" of {missed.row}"
    text = (
        f"The least tracking error {within} is {_format_rounded_up(missed.nearest)} a year; the "
        f"limit{which} is {format_in_full(missed.bound)}."
    )
    for reach in solution.reach:
        if kinds.of(reach.row) is RowKind.BUDGET:
            text += (
                f" A budget of {_format_rounded_up(reach.nearest + fund.paid_now)} would meet it."
            )
        elif kinds.of(reach.row) is RowKind.MAX_BONDS:
            text += f" It takes {reach.nearest:.0f} bonds to meet it."
        elif kinds.of(reach.row) is RowKind.MIN_RETURN and fund.assets:
            excess = math.floor(1e6 * reach.nearest / fund.assets - 1e-3) / 1e6  # so that it works
            text += f" An excess of {excess:.6f} in min-return would meet it."
    if not obstacles and fund.liabilities.moving is not None and not has_inflation_hedge(fund):
        text += " The liabilities follow inflation, and no bond does."
    return reach_report(solution, text)


def _obstacle(name: str, kinds: RowKinds) -> str:
    """A row as it is told of: by its block, unless it is a limit with a name of its own."""
    if kinds.of(name) is RowKind.BUDGET:
        return "the budget"
    has_own_name = kinds.of(name) in (RowKind.EXPOSURE, RowKind.TRACKING_ERROR)
    return name if has_own_name else kinds.block_of(name)


def _join_obstacles(obstacles: Sequence[str]) -> str:
    """A list with "and" before its last item, which might else read as the sentence's subject."""
    if not 1 < len(obstacles) <= _NAMED_OBSTACLES:
        return join_names(obstacles, _NAMED_OBSTACLES)
    return f"{join_names(obstacles[:-1])} and {obstacles[-1]}"


def _format_rounded_up(amount: float) -> str:
    """An `amount` to six digits or whole money: upwards, so that it works when it is typed in."""
    exact = Decimal(amount + 1e-7 * abs(amount))
    step = Decimal(1).scaleb(min(exact.adjusted() - 5, 0))
    return f"{exact.quantize(step, ROUND_CEILING):,f}"
