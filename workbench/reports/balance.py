"""Automatic balancing, in words and plots."""

from functools import partial

import pandas as pd

from pensopt.core.result import Result
from pensopt.models.balance.settings import LEVERS
from pensopt.reports.view import BLUE, GREY, RED, Axes, Chart, View, money_axis, percent_axis
from pensopt.reports.wording import figure


def _balanced(result: Result) -> bool:
    return not result.tables["projection"].equals(result.tables["unbalanced"])


def _headline(result: Result) -> str:
    values = result.values
    penalty, debt = figure(values["penalty"], 4), f"{values['latent_debt']:.1%}"
    if not _balanced(result):
        return (
            f"With no balancing, the penalty is {penalty} and the latent debt {debt} "
            "of a year's contributions."
        )
    before = result.tables["alternatives"].set_index("balancing").loc["none"]
    return (
        f"Balancing takes the penalty from {figure(before['penalty'], 4)} to {penalty}, and the "
        f"latent debt from {before['latent_debt']:.1%} to {debt} of a year's contributions."
    )


def _path(result: Result, column: str, mark: str | None, axes: Axes) -> None:
    before, after = result.tables["unbalanced"], result.tables["projection"]
    axes.plot(before["year"], before[column], color=GREY, label="no balancing")
    if _balanced(result):
        axes.plot(after["year"], after[column], color=BLUE, linewidth=2, label="balanced")
    if mark:
        axes.axhline(result.values[mark], color=RED, ls=":", label=mark.partition("_")[2])
    (percent_axis if mark else money_axis)(axes.yaxis)


def _levers(result: Result, axes: Axes) -> None:
    table = result.tables["projection"]
    for lever in LEVERS:
        if (change := table[f"{lever}_lever"] - 1).any():
            axes.step(table["year"], change, where="post", label=lever)
    axes.axhline(0, color="black", linewidth=0.6)
    percent_axis(axes.yaxis)


def _charts(result: Result) -> list[Chart]:
    paths = (
        ("Replacement rate", "replacement_rate", "replacement_floor"),
        ("Deficit over contributions", "deficit_ratio", "deficit_limit"),
        ("Buffer fund", "buffer_fund", None),
    )
    charts = [Chart(name, partial(_path, result, *rest), "year") for name, *rest in paths]
    levers = Chart("Levers, as a change from 1", partial(_levers, result), "year")
    return [*charts, levers] if _balanced(result) else charts


def _moved_levers(result: Result) -> dict[str, pd.DataFrame]:
    table = result.tables["levers"]
    return {"levers": table.loc[:, (table != 1).any()]} if _balanced(result) else {}


BALANCE = View(_headline, _charts, ("alternatives",), _moved_levers)
