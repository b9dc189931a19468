"""Automatic balancing, in words and plots."""

from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from pensopt.core.errors import join_names
from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.families.balance.scores import plan_scoring
from pensopt.models.balance.settings import LEVERS
from pensopt.reports.formatting import count, figure
from pensopt.reports.plotting import BLUE, GREY, RED, literal, money_axis, percent_axis, ranked_bars
from pensopt.reports.quantities import read_meanings
from pensopt.reports.view import Axes, Chart, View

_FOLDER = Path(__file__).parent
_MOST_CHARTS = 6  # of constraints
_AT_REST = 1e-6  # a lever so near 1 is neither a rise nor a cut


def _is_balanced(result: Result) -> bool:
    return not result.tables["projection"].equals(result.tables["unbalanced"])


def _headline(result: Result) -> str:
    further = (_link_sentences, _cost_sentences, _binding_sentences, _range_sentences)
    return " ".join(chain([_outcome(result)], *(sentences(result) for sentences in further)))


def _link_sentences(result: Result) -> Iterator[str]:
    if (delay := result.values.get("final_retirement_delay")) is None:
        return
    unlinked = result.tables["alternatives"].set_index("balancing").loc["no-link"]
    yield (
        f"The link to life expectancy delays retirement by {years_and_months(delay)} in the end. "
        f"With no link and no balancing, the penalty is {figure(unlinked['penalty'], 4)}."
    )


def years_and_months(years: float) -> str:
    """A time in `years` as words, to the nearest month."""
    whole, months = divmod(round(12 * years), 12)
    parts = [count(whole, "year")] if whole else []
    return " and ".join(parts if whole and not months else [*parts, count(months, "month")])


def _cost_sentences(result: Result) -> Iterator[str]:
    if "costs" in result.tables:
        names, costs = join_names(result.tables["costs"]["cost"], 4), result.values["costs"]
        total = figure(result.values["penalty"] + costs, 4)
        yield f"The costs ({names}) add {figure(costs, 4)}, which makes {total}."


def _binding_sentences(result: Result) -> Iterator[str]:
    if "bounds" in result.tables and result.status != "evaluated":
        names = _tightest_bounds(result).query("state == 'binding'")["constraint"]
        yield (
            f"At its limit: {join_names(names, 4)}." if len(names) else "No added constraint binds."
        )


def _range_sentences(result: Result) -> Iterator[str]:
    if (ranges := result.tables.get("lever_ranges")) is None:
        return
    both_ways = ranges[(ranges["low"] < 1 - _AT_REST) & (ranges["high"] > 1 + _AT_REST)]
    spans = [
        f"{lever} from {figure(100 * (low - 1), 2)}% to +{figure(100 * (high - 1), 2)}%"
        for lever, low, high in both_ways[["lever", "low", "high"]].to_numpy()
    ]
    if spans:
        yield (
            f"Among plans {_nearness(result)}, the first move can be a rise or a cut: "
            f"{join_names(spans)}."
        )


def _nearness(result: Result) -> str:
    return f"within {figure(100 * result.values['near_optimal'], 3)}% of the best"


def _tightest_bounds(result: Result) -> pd.DataFrame:
    """The entry of each constraint that is nearest to its limit, or furthest beyond it."""
    table = result.tables["bounds"]
    return table.sort_values("slack", kind="stable").drop_duplicates("constraint").sort_index()


def _outcome(result: Result) -> str:
    values = result.values
    penalty, debt = figure(values["penalty"], 4), f"{values['latent_debt']:.1%}"
    if not _is_balanced(result):
        return (
            f"With no balancing, the penalty is {penalty} and the latent debt {debt} "
            "of a year's contributions."
        )
    before = result.tables["alternatives"].set_index("balancing").loc["none"]
    return (
        f"Balancing takes the penalty from {figure(before['penalty'], 4)} to {penalty}, and the "
        f"latent debt from {before['latent_debt']:.1%} to {debt} of a year's contributions."
    )


def _draw_path(result: Result, column: str, mark: str | None, axes: Axes) -> None:
    before, after = result.tables["unbalanced"], result.tables["projection"]
    axes.plot(before["year"], before[column], color=GREY, label="no balancing")
    if _is_balanced(result):
        axes.plot(after["year"], after[column], color=BLUE, linewidth=2, label="balanced")
    if mark:
        axes.axhline(result.values[mark], color=RED, ls=":", label=mark.partition("_")[2])
    (percent_axis if mark else money_axis)(axes.yaxis)


def _draw_levers(result: Result, axes: Axes) -> None:
    table = result.tables["projection"]
    for lever in LEVERS:
        if (change := table[f"{lever}_lever"] - 1).any():
            axes.step(table["year"], change, where="post", label=lever)
    axes.axhline(0, color="black", linewidth=0.6)
    percent_axis(axes.yaxis)


def _draw_delay(table: pd.DataFrame, axes: Axes) -> None:
    axes.step(table["year"], table["retirement_delay"], where="post", color=BLUE, linewidth=2)


def _delay_charts(result: Result) -> list[Chart]:
    table = result.tables["projection"]
    chart = Chart("Delay in retirement", partial(_draw_delay, table), "year", "years of delay")
    return [chart] if "retirement_delay" in table else []


def _draw_ranges(result: Result, axes: Axes) -> None:
    ranges, first = result.tables["lever_ranges"], result.tables["levers"].iloc[0]
    rows, own = range(len(ranges)), [first[f"{lever}_lever"] - 1 for lever in ranges["lever"]]
    label = _nearness(result)
    axes.hlines(rows, ranges["low"] - 1, ranges["high"] - 1, BLUE, linewidth=9, label=label)
    axes.plot(own, rows, "D", color=RED, label="this plan")
    axes.axvline(0, color="black", linewidth=0.6)
    ranked_bars(axes, list(ranges["lever"]), np.nan)
    percent_axis(axes.xaxis)


def _range_charts(result: Result) -> list[Chart]:
    chart = Chart("Ranges of the first moves", partial(_draw_ranges, result), "change from 1")
    return [chart] if "lever_ranges" in result.tables else []


def _draw_bound(rows: pd.DataFrame, axes: Axes) -> None:
    years = rows["year"].astype(int)
    axes.plot(years, rows["value"], color=BLUE, linewidth=2, label="value")
    for end, style in ("lower", ":"), ("upper", "--"):
        if rows[end].notna().any():
            axes.plot(years, rows[end].astype(float), color=RED, ls=style, label=end)


def _bound_charts(result: Result) -> list[Chart]:
    if "bounds" not in result.tables:
        return []
    yearly = result.tables["bounds"].dropna(subset="year").groupby("constraint", sort=False)
    return [
        Chart(f"Constraint {literal(name)}", partial(_draw_bound, rows), "year")
        for name, rows in yearly
    ][:_MOST_CHARTS]


def _charts(result: Result) -> list[Chart]:
    paths = (
        ("Replacement rate", "replacement_rate", "replacement_floor"),
        ("Deficit over contributions", "deficit_ratio", "deficit_limit"),
        ("Buffer fund", "buffer_fund", None),
    )
    charts = [Chart(name, partial(_draw_path, result, *rest), "year") for name, *rest in paths]
    levers = Chart("Levers, as a change from 1", partial(_draw_levers, result), "year")
    charts += [levers] if _is_balanced(result) else []
    return charts + _delay_charts(result) + _range_charts(result) + _bound_charts(result)


def _digest(result: Result) -> dict[str, pd.DataFrame]:
    table = result.tables["levers"]
    levers = {"levers": table.loc[:, (table != 1).any()]} if _is_balanced(result) else {}
    bounds = {"tightest_bounds": _tightest_bounds(result)} if "bounds" in result.tables else {}
    return levers | bounds


@register("view", "ndc-balance")
def _view() -> View:
    return View(
        _headline,
        _charts,
        ("alternatives", "costs", "lever_ranges"),
        _digest,
        title="Automatic balancing of a notional-account scheme",
        scoring=plan_scoring(),
        **read_meanings(_FOLDER / "ndc-balance.toml"),
    )
