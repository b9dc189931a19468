"""Multistate models and defined-benefit funds, in words and plots."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.reports.formatting import figure, is_blank, title
from pensopt.reports.plotting import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    literal,
    money_axis,
    percent_axis,
    short_axis,
)
from pensopt.reports.quantities import COMMON_MEANINGS, read_meanings
from pensopt.reports.render import legend_of
from pensopt.reports.view import Axes, Chart, View

_FOLDER = Path(__file__).parent
_MOST_STATES = 8
_COLORS = (BLUE, ORANGE, GREEN, PURPLE, RED, GREY)


def _draw_states(table: pd.DataFrame, format_axis: Callable[[Any], None], axes: Axes) -> None:
    for state in table.columns[1:][:_MOST_STATES]:
        axes.plot(table["year"], table[state], label=literal(state))
    axes.locator_params(axis="x", integer=True)
    format_axis(axes.yaxis)


def _multistate_headline(result: Result) -> str:
    values, money = result.values, legend_of(result).money
    if "lower_value" in values:
        low, high = money(values["lower_value"], 4), money(values["upper_value"], 4)
        return f"The value lies between {low} and {high}."
    text = f"The expected value is {money(values['expected_value'], 4)}"
    if is_blank(premium := values["level_premium"]):
        return f"{text}."
    return f"{text}. A level premium of {money(premium, 4)} a year would make the contract fair."


def _multistate_charts(result: Result) -> list[Chart]:
    return [
        Chart(
            title(name).capitalize(),
            partial(_draw_states, table, percent_axis if name == "probabilities" else money_axis),
            "year",
        )
        for name, table in result.tables.items()
        if name != "transitions"
    ]


def _fund_headline(result: Result) -> str:
    values, money = result.values, legend_of(result).money
    sentences = [
        f"The liability to {figure(values['members'])} members is "
        f"{money(values['total_liability'])}, with duration {figure(values['duration'], 3)} years."
    ]
    if "longevity_std" in values:
        sentences.append(
            f"The trend in mortality, which no size of fund averages out, gives it a standard "
            f"deviation of {money(values['longevity_std'])}."
        )
        if "liability_std" in values:
            sentences.append(f"Chance in single lives gives {money(values['liability_std'])}.")
    return " ".join(sentences)


def _fund_charts(result: Result) -> list[Chart]:
    """The charts of the tables that it has. A stored result may have only `flows` and `states`."""
    tables = result.tables
    headcounts = _with_survivors_together(tables["states"].drop(columns="gone"))
    charts = [
        Chart("Expected flows", partial(_draw_flows, tables["flows"]), "year"),
        Chart("Members", partial(_draw_states, headcounts, short_axis), "year"),
    ]
    if "benefits_by_origin" in tables:
        draw = partial(_draw_stack, tables["benefits_by_origin"].set_index("year"))
        charts.append(Chart("Benefits by the member's state today", draw, "year"))
    if "benefits_by_state" in tables:
        by_state = _with_survivors_together(tables["benefits_by_state"]).set_index("year")
        charts.append(
            Chart("Benefits by the state that draws them", partial(_draw_stack, by_state), "year")
        )
    if "section_flows" in tables:
        by_section = _benefits_by_section(tables["section_flows"])
        charts.append(Chart("Benefits by section", partial(_draw_stack, by_section), "year"))
    if "life_expectancy" in tables:
        table = tables["life_expectancy"]
        heading = f"Life expectancy at {table['age'].iloc[0]:g}"
        draw = partial(_draw_life_expectancy, table)
        charts.append(Chart(heading, draw, "the year of reaching that age", "years"))
    if "risks" in tables:
        draw = partial(_draw_risks, tables["risks"])
        charts.append(Chart("What mortality may do to the liability", draw, "change in value"))
    return charts


def _with_survivors_together(by_state: pd.DataFrame) -> pd.DataFrame:
    """A table by year and state, with one column for all survivors, and none that is all 0."""
    survivors = by_state.filter(like="survivor")
    table = by_state.drop(columns=survivors.columns).assign(survivors=survivors.sum(axis=1))
    return table.loc[:, table.any() | (table.columns == "year")]


def _benefits_by_section(flows: pd.DataFrame) -> pd.DataFrame:
    """The benefits as years x sections, the largest first. The smallest share one column."""
    table = flows.pivot(index="year", columns="section", values="benefits")
    table = table[table.sum().sort_values(ascending=False).index]
    if len(table.columns) <= len(_COLORS):
        return table
    largest, rest = table.iloc[:, : len(_COLORS) - 1], table.iloc[:, len(_COLORS) - 1 :]
    return largest.assign(**{f"{len(rest.columns)} others": rest.sum(axis=1)})


def _draw_flows(table: pd.DataFrame, axes: Axes) -> None:
    lines = (("benefits", ORANGE), ("contributions", GREEN), ("net", BLUE))
    for name, color in lines if table["contributions"].any() else [("benefits", BLUE)]:
        axes.plot(table["year"], table[name], color=color, label=name)
    if "moving" in table:
        axes.plot(table["year"], table["moving"], color=BLUE, ls=":", label="moves with inflation")
    if "p5" in table:
        band = table["year"], table["p5"], table["p95"]
        axes.fill_between(*band, color=BLUE, alpha=0.2, lw=0, label="5% to 95%")
    money_axis(axes.yaxis)


def _draw_stack(by_year: pd.DataFrame, axes: Axes) -> None:
    if len(by_year.columns):
        names = [literal(name) for name in by_year.columns]
        axes.stackplot(by_year.index, by_year.to_numpy().T, labels=names, colors=_COLORS, lw=0)
    money_axis(axes.yaxis)


def _draw_life_expectancy(table: pd.DataFrame, axes: Axes) -> None:
    bands = (("p5", "p95", 0.15), ("p25", "p75", 0.3)) if "p5" in table else ()
    for sex, name, color in (("female", "women", ORANGE), ("male", "men", BLUE)):
        rows = table[table["sex"] == sex]
        axes.plot(rows["calendar_year"], rows["central"], color=color, label=name)
        for low, high, shade in bands:
            label = f"{low[1:]}% to {high[1:]}%" if sex == "male" else None
            band = rows["calendar_year"], rows[low], rows[high]
            axes.fill_between(*band, color=color, alpha=shade, lw=0, label=label)
    axes.locator_params(axis="x", integer=True)


def _draw_risks(table: pd.DataFrame, axes: Axes) -> None:
    places = range(len(table))
    for low, high, shade, label in (
        ("p005", "p995", 0.25, "0.5% to 99.5%"),
        ("p5", "p95", 0.7, "5% to 95%"),
    ):
        width = table[high] - table[low]
        axes.barh(places, width, 0.5, table[low], color=BLUE, alpha=shade, label=label)
    axes.use_sticky_edges = False
    axes.axvline(0, color=GREY, lw=1)
    axes.set_yticks(places, table["risk"])
    axes.set_ylim(len(table) - 0.2, -0.8)
    axes.grid(axis="y", visible=False)
    money_axis(axes.xaxis)


@register("view", "multistate")
def _multistate_view() -> View:
    return View(
        _multistate_headline,
        _multistate_charts,
        ("probabilities", "lower_reserves", "upper_reserves"),
        key_figures=(
            "expected_value",
            "benefit_value",
            "level_premium",
            "lower_value",
            "upper_value",
        ),
        title="A contract on a multistate model",
        **read_meanings(_FOLDER / "multistate.toml"),
    )


@register("view", "defined-benefit")
def _fund_view() -> View:
    return View(
        _fund_headline,
        _fund_charts,
        ("sections", "risks", "sensitivity"),
        key_figures=(
            "total_liability",
            "active_reserve",
            "deferred_reserve",
            "pensioner_reserve",
            "duration",
            "longevity_p995",
        ),
        title="The liabilities of a defined-benefit fund",
        **read_meanings(COMMON_MEANINGS, _FOLDER / "defined-benefit.toml"),
    )
