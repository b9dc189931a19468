"""A portfolio of bonds for the liabilities, in words and plots."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.families.immunization.balance_sheet_charts import balance_sheet_charts
from pensopt.families.immunization.balance_sheet_summary import balance_sheet_headline, swaps_held
from pensopt.families.immunization.binding_constraints import (
    binding_constraints,
    missed_constraints,
)
from pensopt.families.immunization.change import change_charts, side_by_side
from pensopt.families.immunization.scores import portfolio_scoring
from pensopt.families.immunization.summary import (
    fuller_figures,
    inflation_proviso,
    is_linked,
    portfolio_headline,
)
from pensopt.reports.given import is_given
from pensopt.reports.plotting import (
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    literal,
    money_axis,
    percent_axis,
    ranked_bars,
)
from pensopt.reports.quantities import COMMON_MEANINGS, read_meanings
from pensopt.reports.render import legend_of
from pensopt.reports.view import Axes, Chart, Frontier, SweepRules, View

_MOST_BARS, _MOST_TENORS = 15, 100
_PALE_GREEN = "#9bd6c0"
_SIDES = (("asset", "assets", BLUE, -0.2), ("liability", "liabilities", ORANGE, 0.2))
_RISKS = ("tracking_error", "full_tracking_error")

PORTFOLIO_MEANINGS = Path(__file__).with_name("immunization.toml")
BALANCE_SHEET_MEANINGS = Path(__file__).with_name("balance_sheet.toml")
_SWEEP_RULES = SweepRules(
    frontiers=(
        *(
            Frontier(cost, risk, "low")
            for cost in ("cost", "cost_with_equities")
            for risk in _RISKS
        ),
        *(Frontier(risk, "excess_return", "high", by_setting=True) for risk in _RISKS),
    ),
    substitutes=fuller_figures,
    remark=inflation_proviso,
)


def by_year(flows: pd.DataFrame) -> pd.DataFrame:
    """The sums of the `flows` in each year."""
    return flows.groupby(_year_of(flows["time"])).sum()


def _year_of(time: "pd.Series[float]") -> Any:
    """Year k runs from after time k - 1 up to k, whatever leap days add to ACT/365."""
    return np.ceil((365 * time - 1) / 365.25) + 0.0


def merge_tenors(table: pd.DataFrame) -> pd.DataFrame:
    """A `table` by tenor that can be drawn: runs of neighbours are summed, under their last."""
    runs = table.groupby(np.arange(len(table)) // math.ceil(len(table) / _MOST_TENORS))
    return runs.sum(min_count=1).assign(tenor=runs["tenor"].last())


def _draw_ladder(ladder: pd.DataFrame, measure: str, axes: Axes) -> None:
    ladder = merge_tenors(ladder)
    places = np.arange(len(ladder))
    for side, label, color, offset in _SIDES:
        if (column := f"{side}_{measure}") in ladder:
            is_alone = f"asset_{measure}" not in ladder
            axes.bar(
                places + offset * (not is_alone), ladder[column], 0.4, color=color, label=label
            )
    ticks = places[:: len(places) // _MOST_BARS + 1]
    axes.set_xticks(ticks, [f"{tenor:g}" for tenor in ladder["tenor"].iloc[ticks]])
    axes.grid(axis="x", visible=False)
    money_axis(axes.yaxis)


def ladder_chart(result: Result, measure: str) -> Chart:
    """The plot of `pv01` or `ie01`, as `measure` says, by key tenor."""
    risk = {"pv01": "Rate", "ie01": "Inflation"}[measure]
    draw = partial(_draw_ladder, result.tables["ladder"], measure)
    heading = f"{risk} risk by tenor ({measure.upper()})"
    return Chart(heading, draw, "key tenor in years", "value per basis point")


def _draw_composition(rows: pd.DataFrame, axes: Axes) -> None:
    largest = rows.head(_MOST_BARS)
    ranked_bars(axes, list(largest["group"]), largest["weight"])
    percent_axis(axes.xaxis)


def _draw_flows(flows: pd.DataFrame, cash: pd.DataFrame | None, axes: Axes) -> None:
    yearly = by_year(flows)
    axes.bar(yearly.index - 0.2, yearly["assets"], 0.4, color=BLUE, label="assets")
    axes.bar(yearly.index + 0.2, yearly["liabilities"], 0.4, color=ORANGE, label="liabilities")
    if cash is not None:
        # Cash comes in on top of the assets' bar, and leaves on top of the liabilities'.
        balance = cash.groupby(_year_of(cash["time"]))["cash"].last().reindex(yearly.index)
        balance = balance.ffill(limit_area="inside").fillna(0)
        year, cash_style = yearly.index, {"width": 0.4, "color": _PALE_GREEN}
        axes.bar(year - 0.2, balance.shift(fill_value=0), bottom=yearly["assets"], **cash_style)
        axes.bar(
            year + 0.2, balance, bottom=yearly["liabilities"], label="cash carried", **cash_style
        )
        axes.set_ylim(top=1.05 * axes.get_ylim()[1])
    axes.locator_params(axis="x", integer=True)
    money_axis(axes.yaxis)


def _draw_holdings(holdings: pd.DataFrame, bonds: pd.DataFrame, axes: Axes) -> None:
    largest = holdings.loc[holdings["cost"].abs().nlargest(_MOST_BARS).index]
    names = largest["bond"]
    if "name" in bonds:
        own_names = names.map(bonds.set_index("bond")["name"])
        names = own_names if own_names.is_unique and own_names.all() else names
    ranked_bars(axes, list(names), largest["cost"])
    money_axis(axes.xaxis)


def _draw_shifts(shifts: pd.DataFrame, axes: Axes) -> None:
    colors = {"parallel": BLUE, "steepening": GREEN, "flattening": PURPLE, "inflation": ORANGE}
    base_case = shifts[shifts["shift"] == 0]
    for kind, rows in shifts.groupby("kind", sort=False):
        style = "o-" if kind in ("parallel", "inflation") else "D"
        line = pd.concat([rows, base_case]).sort_values("shift") if kind == "inflation" else rows
        color = colors[str(kind)]
        axes.plot(line["shift"], line["net_value"], style, color=color, label=kind, markersize=4)
    net = shifts["net_value"]
    if net.abs().min() <= net.max() - net.min():  # a distant zero would flatten the lines
        axes.axhline(0, color="black", linewidth=0.6)
    percent_axis(axes.xaxis)
    money_axis(axes.yaxis)


def _draw_worst_move(move: pd.DataFrame, axes: Axes) -> None:
    axes.plot(move["time"], move["forward_shift"], color=BLUE, label="forward rate")
    axes.plot(move["time"], move["spot_shift"], color=ORANGE, label="spot rate")
    axes.axhline(0, color="black", linewidth=0.6)
    percent_axis(axes.yaxis)


def _worst_move_charts(result: Result) -> list[Chart]:
    """The plot of the worst move, unless there is none in which anything is lost."""
    move = result.tables.get("worst_move")
    if move is None or not move["forward_shift"].any():
        return []
    loss = literal(legend_of(result).money(result.values["worst_loss"]))
    heading = f"The worst move in rates, which loses {loss}"
    return [Chart(heading, partial(_draw_worst_move, move), "term in years", "change in the rate")]


def portfolio_charts(result: Result) -> list[Chart]:
    """The plots of a result that has a portfolio of bonds."""
    tables = result.tables
    charts = balance_sheet_charts(result) if "balance_sheet" in tables else []
    charts += _worst_move_charts(result)
    # A swap's notional is never paid, and the loan has no date, so neither is a payment to draw.
    if swaps_held(result).empty and not result.values.get("repo"):
        draw = partial(_draw_flows, tables["flows"], tables.get("cash"))
        charts.append(Chart("Payments received and owed", draw, "years from now"))
    if total := len(tables["holdings"]):
        heading = "Holdings" if total <= _MOST_BARS else f"Largest {_MOST_BARS} of {total} holdings"
        draw = partial(_draw_holdings, tables["holdings"], tables["bonds"])
        charts.append(Chart(heading, draw, "cost"))
    charts += change_charts(result)
    if "ladder" in tables:
        measures = ("pv01", "ie01") if is_linked(result) else ("pv01",)
        charts += [ladder_chart(result, measure) for measure in measures]
    for by, rows in (
        tables["composition"].groupby("by", sort=False) if "composition" in tables else ()
    ):
        if by != "linked" and (len(rows) > 1 or "balance_sheet" not in tables):
            heading = f"The portfolio by {literal(by)}"
            charts.append(Chart(heading, partial(_draw_composition, rows), "share of cost"))
    if "shifts" in tables:
        risk_factors = "rates or inflation" if is_linked(result) else "rates"
        draw = partial(_draw_shifts, tables["shifts"])
        charts.append(Chart(f"Net value after a move in {risk_factors}", draw, "size of the move"))
    return charts


def named_holdings(result: Result) -> pd.DataFrame:
    """The holdings, with what tells a reader which bond each is before the amounts."""
    holdings = result.tables["holdings"]
    first = ["bond", "name", "coupon", "maturity", "years", "face", "cost", "weight"]
    if "name" in holdings and holdings["name"].equals(holdings["bond"]):
        first.remove("name")
    if (holdings["reduced_cost"].abs() > 1e-9).any():  # only where the amount available binds
        first.append("reduced_cost")
    return holdings.filter(first)


def _digest(result: Result) -> dict[str, pd.DataFrame]:
    legend, tables = legend_of(result), {"holdings": named_holdings(result)}
    if "change" in result.tables:
        tables["side_by_side"] = side_by_side(result, legend)
    if is_given(result):  # its limits did not shape it, so none binds
        return tables | {"breaches": missed_constraints(result, legend)}
    return tables | {"binding_constraints": binding_constraints(result, legend)}


def _balance_sheet_digest(result: Result) -> dict[str, pd.DataFrame]:
    """The balance sheet, and then the positions of each kind, before a portfolio's other tables."""
    own: dict[str, pd.DataFrame] = {
        name: result.tables[name] for name in ("balance_sheet", "growth") if name in result.tables
    }
    own |= {"swaps_held": swaps_held(result), "holdings": named_holdings(result)}
    if "trades" in result.tables:
        own["trades"] = result.tables["trades"]
    return own | _digest(result)


@register("view", "immunization")
def _view() -> View:
    return replace(_portfolio_view(), variant=_balance_sheet_view)


def _balance_sheet_view(result: Result) -> View | None:
    """The view of a `result` that has a balance sheet, or that fails for one."""
    has_failed = not {"assets", "repo", "collateral"}.isdisjoint(result.conflict or ())
    if "balance_sheet" not in result.tables and not has_failed:
        return None
    return replace(
        _portfolio_view(),
        headline=balance_sheet_headline,
        tables=(),
        digest=_balance_sheet_digest,
        key_figures=(
            *("funding_level", "leverage", "collateral_headroom"),
            *("rate_hedge_ratio", "inflation_hedge_ratio", "full_tracking_error", "worst_loss"),
        ),
        title="A hedge on the fund's balance sheet",
        **read_meanings(COMMON_MEANINGS, PORTFOLIO_MEANINGS, BALANCE_SHEET_MEANINGS),
    )


def _portfolio_view() -> View:
    return View(
        portfolio_headline,
        portfolio_charts,
        ("holdings", "trades"),
        _digest,
        key_figures=(
            *("objective", "new_money", "cost", "liability_value", "asset_pv01"),
            *("rate_hedge_ratio", "inflation_hedge_ratio", "full_tracking_error"),
            *("worst_loss", "excess_return", "collateral_headroom"),
        ),
        title="A bond portfolio for the liabilities",
        scoring=portfolio_scoring(),
        sweep_rules=_SWEEP_RULES,
        **read_meanings(COMMON_MEANINGS, PORTFOLIO_MEANINGS),
    )
