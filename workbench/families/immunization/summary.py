"""A portfolio of bonds in words, with whatever about it would change a reader's mind."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.result import Result
from pensopt.families.immunization.binding_constraints import stored_row_kinds
from pensopt.families.immunization.change import change_sentences
from pensopt.models.immunization.collateral import LARGEST_RISE
from pensopt.models.immunization.residual_risk import differ_materially
from pensopt.models.immunization.row_kinds import RowKind
from pensopt.models.sensitivities import BASIS_POINT
from pensopt.reports.formatting import count, figure
from pensopt.reports.given import is_given
from pensopt.reports.labels import Legend, is_number
from pensopt.reports.metadata import Heading
from pensopt.reports.render import legend_of

# Objectives, each with the value that repeats it. None is a user's own.
_VALUE_OF_OBJECTIVE = {None: "", "min-cost": "cost", "min-tracking-error": "tracking_error"}


def portfolio_headline(result: Result) -> str:
    """What a portfolio costs and what it achieves."""
    legend = legend_of(result)
    return " ".join(
        [
            _cost_sentence(result, legend),
            *provisos(result, legend),
            *headroom_sentences(result),
            *risk_sentences(result, legend),
            *objective_sentences(result, legend),
            *change_sentences(result, legend),
        ]
    )


def is_linked(result: Result) -> bool:
    """Whether the assets or the liabilities move with inflation."""
    return any(result.values.get(f"{side}_ie01") for side in ("asset", "liability"))


def fuller_figures(points: pd.DataFrame, objective: str | None) -> dict[str, str]:
    """For each column of a sweep that would mislead in a headline, the one to give instead.

    `objective` is the kind of the `points`' objective, if they share one.
    """
    fuller = {}
    if any(map(_has_residual_risk, points.to_dict("records"))):
        fuller["tracking_error"] = "full_tracking_error"
    if "cost_with_equities" in points:
        fuller |= dict.fromkeys(("cost", "bond_cost"), "cost_with_equities")
    # With assets there is no money to save, unless to save it is the very aim.
    seeks_return = objective == "max-return" or "funding_level" in points
    if seeks_return and objective != "min-cost" and "excess_return" in points:
        fuller["cost"] = "excess_return"
    if "expected_net_value_with_equities" in points and objective == "max-expected-value":
        fuller["objective"] = "expected_net_value_with_equities"
    if (value_name := _VALUE_OF_OBJECTIVE.get(objective)) in fuller:
        fuller["objective"] = fuller[value_name]
    return fuller


def inflation_proviso(points: pd.DataFrame, keys: Sequence[str]) -> str:
    """A remark if these `keys` of a sweep move inflation, and linked liabilities do not follow."""
    if "liability_ie01" not in points or list(keys) not in (["inflation"], ["inflation.rate"]):
        return ""
    risk = points["liability_ie01"].dropna()
    if len(risk) < 2 or not risk.any() or not np.allclose(risk, risk.iloc[0], 1e-9):
        return ""
    return (
        "The liabilities are the same at every point, as their amounts already include inflation. "
        "To project them, give them in today's money with real = true."
    )


def _has_residual_risk(values: Mapping[Any, Any]) -> bool:
    names = "tracking_error", "full_tracking_error", "unhedged_tracking_error"
    if not all(is_number(values.get(name)) for name in names):
        return False
    return differ_materially(*(values[name] for name in names))


def _cost_sentence(result: Result, legend: Legend) -> str:
    values, money = result.values, legend.money
    text = f"A portfolio of {count(values['bonds_held'], 'bond')}"
    if (cash := values.get("opening_cash", 0.0)) > legend.noise:
        text += f" and {money(cash)} in cash"
    text += f" costs {money(values['cost'])}"
    if paid_now := values.get("paid_now", 0.0):
        text += f", with the {money(paid_now)} that is due today"
    if "liability_value" in values:
        text += f", against liabilities worth {money(values['liability_value'] + paid_now)}"
    if "equity_value" in values:
        text += f", of which equities cover {money(values['equity_value'])}"
    return f"{text}."


def basis_points(rate: float) -> str:
    """A decimal `rate`, such as 0.025, as 250 bp. It is rounded down, as befits a headroom."""
    return f"{math.floor(rate / BASIS_POINT + 1e-2):,} bp"


def headroom_sentences(result: Result) -> Iterator[str]:
    """What rise in rates the collateral survives, unless nothing can call on it."""
    values = result.values
    headroom, required = values.get("collateral_headroom"), values.get("required_headroom")
    if "collateral" not in result.tables and not is_number(headroom):
        return
    if not is_number(headroom):
        text = f"The collateral survives a rise in rates of even {basis_points(LARGEST_RISE)}"
    elif headroom:
        text = f"The collateral survives a rise in rates of up to {basis_points(headroom)}"
    else:
        text = "The collateral survives no rise in rates"
    if fall := values.get("inflation_fall"):
        text += f", with inflation {basis_points(fall)} lower"
    yield (
        f"{text}." if required is None else f"{text}; the study asks for {basis_points(required)}."
    )


def provisos(result: Result, legend: Legend) -> Iterator[str]:
    """What the portfolio takes in new money, sells short, borrows, or leaves unmatched."""
    values, tables, money = result.values, result.tables, legend.money
    if "new_money" in values:
        new, trading = values["new_money"], money(values["trading_cost"])
        effect = f"takes {money(new)} of new money" if new >= 0 else f"releases {money(-new)}"
        yield f"From today's holdings, that {effect}, after trading costs of {trading}."
    if len(short := tables["holdings"].query("face < 0")):
        yield f"It sells {count(len(short), 'bond')} short, for {money(-short['cost'].sum())}."
    if "cash" in tables and (debt := -tables["cash"]["cash"].min()) > legend.noise:
        yield f"It relies on borrowing up to {money(debt)}."
    due = tables["flows"].query("liabilities != 0")["time"]
    matched_dates = stored_row_kinds(result).count(RowKind.CASH_FLOW)
    if 0 < matched_dates < len(due):
        until = tables["cash"]["time"].iloc[-1] if "cash" in tables else due.iloc[matched_dates - 1]
        yield f"Payments are matched only up to year {figure(until, 3)}."


def risk_sentences(result: Result, legend: Legend) -> Iterator[str]:
    """The hedge ratios, where inflation or a balance sheet matters, and the tracking error."""
    values, has_balance_sheet = dict(result.values), "balance_sheet" in result.tables
    subject = "The fund hedges" if has_balance_sheet else "It hedges"
    if values.get("equity_value") and values.get("liability_pv01"):
        equity_pv01 = BASIS_POINT * values["equity_value"] * values["equity_duration"]
        values["rate_hedge_ratio"] += equity_pv01 / values["liability_pv01"]
        subject = "With the equities, it hedges"
    hedge_ratios = [
        f"{ratio:.0%} of the {risk} risk"
        for risk in ("rate", "inflation")
        if (has_balance_sheet or is_linked(result))
        and pd.notna(ratio := values.get(f"{risk}_hedge_ratio"))
    ]
    if hedge_ratios:
        yield f"{subject} {' and '.join(hedge_ratios)}."
    if _has_residual_risk(values):
        full = legend.format("tracking_error", values["full_tracking_error"])
        at_tenors = legend.money(values["tracking_error"])
        yield (
            f"The tracking error is {full} over the whole curve; the study's tenors show "
            f"{at_tenors}."
        )
    elif "tracking_error" in values:
        yield f"The tracking error is {legend.format('tracking_error', values['tracking_error'])}."


def objective_sentences(result: Result, legend: Legend) -> Iterator[str]:
    """What the portfolio was chosen for, unless that is its cost or its tracking error."""
    values, kind = result.values, Heading.of_provenance(result.provenance).objective
    if "worst_move" in result.tables:
        yield _worst_loss_sentence(result, legend)
    elif kind not in _VALUE_OF_OBJECTIVE:
        objective_name = (
            legend.phrase("objective") if f"objective.{kind}" in legend.quantities else kind
        )
        reached = legend.format("objective", result.objective)
        if kind == "max-expected-value" and values.get("equity_value"):
            reached += " without the equities"
            if "expected_net_value_with_equities" in values:  # an older result lacks it
                with_equities = legend.money(values["expected_net_value_with_equities"])
                reached = f"{with_equities} with the equities"
        if is_given(result):
            yield f"Its {objective_name} is {reached}."
        else:
            yield f"It was chosen for its {objective_name}, which is {reached}."


def _worst_loss_sentence(result: Result, legend: Legend) -> str:
    """The worst loss, with the size of the move, which scales it."""
    shift = result.tables["worst_move"]["forward_shift"].abs().max()
    if not shift:
        return "To first order, the fund loses nothing in any of the study's moves in rates."
    return (
        f"In the worst of the study's moves, of up to {figure(shift / BASIS_POINT, 4)} bp in "
        f"forward rates, the fund loses {legend.money(result.values['worst_loss'])} to first order."
    )
