"""Today's holdings beside the proposed ones."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from pensopt.core.result import Result
from pensopt.reports.given import is_given, limits_in_words
from pensopt.reports.labels import Legend, is_number
from pensopt.reports.plotting import BLUE, GREY, money_axis, ranked_bars
from pensopt.reports.view import Axes, Chart

_FIGURES = (
    *("objective", "cost", "opening_cash", "bonds_held", "portfolio_yield", "asset_value"),
    *("asset_duration", "rate_hedge_ratio", "inflation_hedge_ratio", "full_tracking_error"),
    *("value_at_risk", "growth", "repo", "leverage", "collateral_headroom", "excess_return"),
)
_MOST_BONDS = 12


def change_sentences(result: Result, legend: Legend) -> Iterator[str]:
    """How today's holdings score, if they differ from the result's own."""
    if "change" not in result.tables or result.tables["trades"].empty:
        return
    limits = limits_in_words(result.tables["current_breaches"])
    scores = result.tables["change"]["objective"]
    if scores.isna().any():
        yield f"Today's portfolio {limits}."
        return
    current = legend.format_distinctly("objective", scores)[0]
    yield f"Today's portfolio, whose {legend.phrase('objective')} is {current}, {limits}."


def side_by_side(result: Result, legend: Legend) -> pd.DataFrame:
    """The main figures of the table `change`, as text, with a column for each portfolio."""
    change, rows = result.tables["change"], dict[str, list[str]]()
    for name in (name for name in _FIGURES if name in change):
        if any(map(is_number, values := change[name].tolist())):
            texts = [legend.format(name, value, 4) for value in values]
            rows.setdefault(legend.label(name), texts)  # the objective may be one of the values
    breaches = result.tables["current_breaches"], result.tables.get("breaches", ())
    rows["Limits missed"] = [str(len(table)) for table in breaches]
    columns = ["figure", "current", "given" if is_given(result) else "proposed"]
    return pd.DataFrame([[label, *texts] for label, texts in rows.items()], columns=columns)


def change_charts(result: Result) -> list[Chart]:
    """The plot of the face of each bond before and after the trades, if there are any."""
    if "change" not in result.tables or result.tables["trades"].empty:
        return []
    total = len(result.tables["trades"])
    which = "The trades" if total <= _MOST_BONDS else f"Largest {_MOST_BONDS} of {total} trades"
    return [Chart(f"{which}, before and after", partial(_draw_trades, result), "face")]


def _draw_trades(result: Result, axes: Axes) -> None:
    trades = result.tables["trades"]
    trades = trades.loc[trades["trade"].abs().nlargest(_MOST_BONDS).index]
    places, after = np.arange(len(trades)), "given" if is_given(result) else "proposed"
    axes.barh(places - 0.2, trades["held"], 0.4, color=GREY, label="current")
    axes.barh(places + 0.2, trades["held"] + trades["trade"], 0.4, color=BLUE, label=after)
    ranked_bars(axes, list(trades["bond"]), np.nan)
    money_axis(axes.xaxis)
