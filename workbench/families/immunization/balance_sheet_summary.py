"""A hedge with swaps, a loan or growth assets in words: what it holds, and what it survives."""

from collections.abc import Iterator

import pandas as pd

from pensopt.core.result import Result
from pensopt.families.immunization.change import change_sentences
from pensopt.families.immunization.summary import (
    headroom_sentences,
    objective_sentences,
    provisos,
    risk_sentences,
)
from pensopt.reports.formatting import count, figure, percent, sentence_case
from pensopt.reports.labels import Legend, is_number
from pensopt.reports.render import legend_of


def balance_sheet_headline(result: Result) -> str:
    """Where the fund's money is, how far it is levered, and what rise in rates it survives."""
    legend = legend_of(result)
    sentences = [
        *_fund_sentences(result, legend),
        _capital_sentence(result, legend),
        *provisos(result, legend),
        *_leverage_sentences(result, legend),
        *headroom_sentences(result),
        *risk_sentences(result, legend),
        *_return_sentences(result, legend),
        *change_sentences(result, legend),
    ]
    return " ".join(sentences)


def swaps_held(result: Result) -> pd.DataFrame:
    """The rows of the table `swaps` that have a notional, which is none if there is no table."""
    swaps = result.tables.get("swaps", pd.DataFrame({"swap": [], "notional": []}))
    return swaps[swaps["notional"].abs() > legend_of(result).noise]


def _fund_sentences(result: Result, legend: Legend) -> Iterator[str]:
    values, money = result.values, legend.money
    owed = values.get("liability_value", float("nan")) + values.get("paid_now", 0.0)
    if "funding_level" in values:
        text = f"The fund has {money(values['cost'] + values['growth'])}"
        if is_number(owed) and owed:
            level = percent((values["cost"] + values["growth"]) / owed)
            text += f", which is {level} of liabilities worth {money(owed)}"
        if "growth" in result.tables:
            is_nothing = legend.is_noise(values["growth"])
            text += (
                f", and keeps {'none' if is_nothing else money(values['growth'])} in growth assets"
            )
        yield f"{text}."
    elif is_number(owed):
        text = f"The liabilities are worth {money(owed)}"
        if "equity_value" in values:
            text += f", of which equities cover {money(values['equity_value'])}"
        yield f"{text}."


def _capital_sentence(result: Result, legend: Legend) -> str:
    """The hedge's cost, with parts that add up to it."""
    values, money = result.values, legend.money
    costs = result.tables["holdings"]["cost"]
    spent = _amounts_in_words(
        legend,
        (costs[costs > 0].sum(), f"{{}} in {count(int((costs > 0).sum()), 'bond')}"),
        (values["cash"] + values.get("paid_now", 0.0), "{} in cash"),
        (values.get("trading_cost", 0.0), "{} in trading costs"),
    )
    raised = _amounts_in_words(
        legend,
        (values["repo"], "a repo loan of {}"),
        (-costs[costs < 0].sum(), "short sales of {}"),
    )
    if legend.is_noise(cost := values["cost"]):
        text = "The hedge ties up no capital"
    else:
        text = (
            f"The hedge ties up {money(cost)}" if cost > 0 else f"The hedge raises {money(-cost)}"
        )
    parts = (spent, raised) if cost >= -legend.noise else (raised, spent)
    return f"{text}: {', less '.join(filter(None, parts))}." if spent or raised else f"{text}."


def _amounts_in_words(legend: Legend, *parts: tuple[float, str]) -> str:
    """A list of those `parts` that are not 0. Each is an amount, and words with {} for it."""
    words = [text.format(legend.money(amount)) for amount, text in parts if amount > legend.noise]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _leverage_sentences(result: Result, legend: Legend) -> Iterator[str]:
    values, money = result.values, legend.money
    clauses = []
    if len(swaps := swaps_held(result)):
        clauses.append(f"it has {count(len(swaps), 'swap')} on {money(swaps['notional'].sum())}")
    if is_number(values["leverage"]) and (clauses or not legend.is_noise(values["repo"])):
        clauses.append(f"its leverage is {figure(values['leverage'], 3)}")
    if clauses:
        yield f"{sentence_case(', and '.join(clauses))}."


def _return_sentences(result: Result, legend: Legend) -> Iterator[str]:
    values = result.values
    if (own_error := values.get("growth_tracking_error", 0.0)) > legend.noise:
        yield f"That of the growth assets alone is {legend.money(own_error)} a year."
    if "funding_level" not in values or not is_number(values.get("excess_return")):
        yield from objective_sentences(result, legend)
        return
    earned, assets = values["excess_return"], values["cost"] + values["growth"]
    share = f", or {percent(abs(earned) / assets, 2)}" if assets > 0 else ""
    side = "less than" if earned < -legend.noise else "over"
    yield f"The assets are expected to earn {legend.money(abs(earned))} a year {side} cash{share}."
    if legend.label("objective") != legend.label("excess_return"):
        yield from objective_sentences(result, legend)
