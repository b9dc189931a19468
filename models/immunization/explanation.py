"""Why no portfolio exists, and what is reachable."""

import numpy as np
import pandas as pd

from pensopt.core.errors import listed
from pensopt.models.base import Report
from pensopt.models.immunization.fund import Fund
from pensopt.programs.base import Reach, Solution

DEFINITIONS = ("bond-cost", "trade", "lots", "held", "scenario")  # rows that only define a variable


def explanation(fund: Fund, solution: Solution) -> Report:
    which = "all of these: " if len(solution.conflict) > 1 else ""
    text = f"No portfolio meets {which}{listed(solution.conflict, 6)}."
    telling = [reach for reach in solution.reach if _family(reach) not in DEFINITIONS]
    if telling:
        reach = min(telling, key=lambda one: _family(one) not in _PHRASES)
        text += " " + _PHRASES.get(_family(reach), _plain)(fund, reach, solution.conflict)
    table = pd.DataFrame(map(vars, solution.reach), columns=["row", "bound", "nearest"])
    return Report(tables={"reach": table.rename(columns={"row": "name"})}, explanation=text)


def _family(reach: Reach) -> str:
    return reach.row.partition(".")[0]


def _plain(fund: Fund, reach: Reach, conflict: tuple[str, ...]) -> str:
    return f"With the others met, {reach.row} gets to {reach.nearest:,.6g}, not {reach.bound:,.6g}."


def _duration(fund: Fund, reach: Reach, conflict: tuple[str, ...]) -> str:
    value = fund.valued(np.ones_like, "value")[1] - fund.equity_exposure(np.ones_like)
    if "value" not in conflict or value <= 0:
        return _plain(fund, reach, conflict)
    best, needed = reach.nearest / value, reach.bound / value
    years = [fund.required_curve("duration").time_of_risk(risk) for risk in (best, needed)]
    measure = "duration" if fund.measure == "time" or np.isfinite(years).all() else "rate risk"
    if fund.measure == "curve" and measure == "duration":
        best, needed = years
    side = "longest" if best < needed else "shortest"
    alone = len(conflict) == 2 and fund.bonds.available is None and not fund.short_limit
    owner = "after the equities, the liabilities" if fund.equity else "the liabilities"
    digits = int(np.clip(np.ceil(-np.log10(abs(best - needed))), 1, 8))
    return (
        f"The {side} {'bond' if alone else 'portfolio allowed'} has {measure} {best:.{digits}f}; "
        f"{owner} need {needed:.{digits}f}."
    )


def _convexity(fund: Fund, reach: Reach, conflict: tuple[str, ...]) -> str:
    return (
        f"The portfolio's convexity reaches {reach.nearest / reach.bound:.1%} of the liabilities'."
    )


def _value(fund: Fund, reach: Reach, conflict: tuple[str, ...]) -> str:
    side = "most" if reach.nearest < reach.bound else "least"
    return (
        f"The portfolio is worth at {side} {reach.nearest:,.2f}; "
        f"the liabilities need {reach.bound:,.2f}."
    )


def _cash_flow(fund: Fund, reach: Reach, conflict: tuple[str, ...]) -> str:
    time = fund.liabilities.time[int(reach.row.partition(".")[2]) - 1]
    return (
        f"The portfolio can pay {reach.nearest + 0.0:,.2f} in year {time:.4g}, "
        f"when {reach.bound:,.2f} is due."
    )


def _key_rates(fund: Fund, reach: Reach, conflict: tuple[str, ...]) -> str:
    value, tenor = fund.valued(np.ones_like, "key-rates")[1], reach.row.partition(".")[2]
    return (
        f"The {tenor}-year key-rate duration gets to {reach.nearest / value + 0.0:.3f}, not "
        f"{reach.bound / value:.3f}."
    )


_PHRASES = {
    "duration": _duration,
    "convexity": _convexity,
    "value": _value,
    "cash-flow": _cash_flow,
    "key-rates": _key_rates,
}
