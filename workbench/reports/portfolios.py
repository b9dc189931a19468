"""A portfolio of bonds in words, with whatever about it would change a reader's mind."""

from collections.abc import Iterator

import pandas as pd

from pensopt.core.result import Result
from pensopt.reports.heading import Heading
from pensopt.reports.legend import Legend
from pensopt.reports.showing import legend_of
from pensopt.reports.wording import count, figure

_ALREADY_TOLD = (None, "min-cost", "min-tracking-error")  # objectives; None is a user's own


def portfolio_headline(result: Result) -> str:
    """What it costs and what it achieves."""
    legend = legend_of(result)
    return " ".join([_cost(result, legend), *_provisos(result, legend), *_risks(result, legend)])


def is_linked(result: Result) -> bool:
    """Whether the assets or the liabilities move with inflation."""
    return any(result.values.get(f"{side}_ie01") for side in ("asset", "liability"))


def _cost(result: Result, legend: Legend) -> str:
    values, money = result.values, legend.money
    text = f"A portfolio of {count(values['bonds_held'], 'bond')} costs {money(values['cost'])}"
    if paid_now := values.get("paid_now", 0.0):
        text += f", with the {money(paid_now)} that is due today"
    if "liability_value" in values:
        text += f", against liabilities worth {money(values['liability_value'] + paid_now)}"
    if "equity_value" in values:
        text += f", of which equities cover {money(values['equity_value'])}"
    return f"{text}."


def _provisos(result: Result, legend: Legend) -> Iterator[str]:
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
    matched = tables["constraints"]["name"].str.startswith("cash-flow.").sum()
    if 0 < matched < len(due):
        until = tables["cash"]["time"].iloc[-1] if "cash" in tables else due.iloc[matched - 1]
        yield f"Payments are matched only up to year {figure(until, 3)}."


def _risks(result: Result, legend: Legend) -> Iterator[str]:
    values = result.values
    hedged = [
        f"{ratio:.0%} of the {risk} risk"
        for risk in ("rate", "inflation")
        if is_linked(result) and pd.notna(ratio := values.get(f"{risk}_hedge_ratio"))
    ]
    if hedged:
        yield f"It hedges {' and '.join(hedged)}."
    if "tracking_error" in values:
        yield f"The tracking error is {legend.spelt('tracking_error', values['tracking_error'])}."
    kind = Heading.of_provenance(result.provenance).objective
    if kind not in _ALREADY_TOLD:
        aim = legend.phrase("objective") if f"objective.{kind}" in legend.quantities else kind
        reached = legend.spelt("objective", result.objective)
        yield f"It was chosen for its {aim}, which is {reached}."
