"""A funding and investment policy, in words and plots."""

from functools import partial
from pathlib import Path

import pandas as pd

from pensopt.core.registry import register
from pensopt.core.result import Result
from pensopt.families.funding.heat_map import HELD, policy_charts
from pensopt.families.funding.scores import table_scoring
from pensopt.models.funding.report import FEW_PATH_YEARS
from pensopt.reports.formatting import count, percent
from pensopt.reports.plotting import ORANGE, fan, literal, money_axis, percent_axis
from pensopt.reports.quantities import COMMON_MEANINGS, read_meanings
from pensopt.reports.render import legend_of
from pensopt.reports.view import Axes, Chart, Frontier, SweepRules, View

_FOLDER = Path(__file__).parent
_USUAL = 0.1  # of the largest use: the headline cites no knot that has less
_COLOURS = 6  # that charts have, before they repeat
_OUTLOOK_ROWS = 6  # beside that of today
_HIGHEST_RATIO = 2.5  # that a chart shows: with little left to pay, a surplus is any ratio at all


def _weights_and_use(result: Result) -> tuple[pd.DataFrame, "pd.Series[float]"]:
    """The weights by knot and asset, and each knot's use."""
    policy, knot = result.tables["policy"], ["time", "ratio"]
    weights = policy.pivot(index=knot, columns="asset", values="weight")
    return weights[policy["asset"].unique()], policy.groupby(knot)["use"].first()


def _mean_weights(result: Result) -> pd.DataFrame:
    """The mean weights, by year before the last and by asset."""
    weights = result.tables["years"].set_index("year").filter(regex="^weight_").iloc[:-1]
    return weights.rename(columns=lambda name: name.removeprefix("weight_"))


def _headline(result: Result) -> str:
    sentences = _rule_in_words(result), _cost_in_words(result), _advantage_in_words(result)
    return " ".join(filter(None, sentences))


def _rule_in_words(result: Result) -> str:
    (weights, use), today = _weights_and_use(result), _mean_weights(result).iloc[0]
    today = today[today >= HELD].sort_values(ascending=False, kind="stable")
    mix = ", ".join(f"{share:.0%} {asset}" for asset, share in today.items())
    if len(weights) == 1:
        return f"The policy holds {mix} throughout."
    return f"The policy starts with {mix}. {_move_in_words(weights, use)}".strip()


def _move_in_words(weights: pd.DataFrame, use: "pd.Series[float]") -> str:
    """The largest change of a share across the usual funding ratios, or else across the years."""
    by_ratio = len(use.index.unique("ratio")) > 1
    time = use.index[int(use.argmax())][0]
    is_usual = use >= _USUAL * use.max()
    line = weights[is_usual & (use.index.get_level_values("time") == time if by_ratio else True)]
    change = line.iloc[0] - line.iloc[-1]
    if change.max() < 2 * HELD:
        return ""
    asset, (early, low), (late, high) = change.idxmax(), line.index[0], line.index[-1]
    first, last = f"{line[asset].iloc[0]:.0%} {asset}", f"{abs(line[asset].iloc[-1]):.0%}"
    if not by_ratio:
        return f"It holds {first} in year {early:g}, and {last} in year {late:g}."
    when = f"In year {time:g} it" if len(use.index.unique("time")) > 1 else "It"
    return (
        f"{when} holds {first} at a funding ratio of {percent(low)}, and {last} at {percent(high)}."
    )


def _cost_in_words(result: Result) -> str:
    values, legend = result.values, legend_of(result)
    span = count(len(result.tables["years"]) - 1, "year")
    mean, bad = values["expected_contributions"], values["contributions_p95"]
    if legend.is_noise(mean):
        return f"Over {span} the sponsor pays nothing."
    return (
        f"Over {span} the sponsor can expect to pay {legend.money(mean)} in present value, and no "
        f"more than {legend.money(bad)} in 19 futures out of 20."
    )


def _advantage_in_words(result: Result) -> str:
    values, legend = result.values, legend_of(result)
    gain, error = values.get("out_of_sample_advantage"), values.get("advantage_standard_error")
    if gain is None or len(result.tables["policy"]) == len(result.tables["fixed_mix"]):
        return ""
    paths = count(values["judged_paths"], "path")
    text = f"On {paths} that it has not seen" if values["out_of_sample"] else "On its own paths"
    if legend.is_noise(gain):
        return f"{text}, it costs the same as the best fixed mix."
    text += f", it costs {legend.money(abs(gain))} {'less' if gain > 0 else 'more'} than the best "
    if error is None or pd.isna(error):
        return f"{text}fixed mix, which may be luck."
    text += f"fixed mix, with a standard error of {legend.money(error)}"
    return f"{text}." if abs(gain) > 2 * error else f"{text}: too near to call."


def _draw_funding_ratio(years: pd.DataFrame, axes: Axes) -> None:
    fan(axes, years, "year", "funding_ratio_")
    axes.axhline(1, color="black", linewidth=0.6)
    highest = max(_HIGHEST_RATIO, 2 * years["funding_ratio_p50"].iloc[0])
    if years["funding_ratio_p95"].max() > highest:
        lowest = max(min(years["funding_ratio_p5"].min(), 1) - 0.1, -highest)
        axes.set_ylim(lowest, highest)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    percent_axis(axes.yaxis)


def _draw_contributions(years: pd.DataFrame, axes: Axes) -> None:
    fan(axes, years, "year", "contribution_")
    marker = "o" if len(years) == 1 else ""
    axes.plot(years["year"], years["mean_contribution"], color=ORANGE, marker=marker, label="mean")
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    money_axis(axes.yaxis)


def _contributions_chart(result: Result) -> Chart:
    """The last year's payment is a whole deficit, which would dwarf the fan, so it is in words."""
    years, legend = result.tables["years"], legend_of(result)
    mean, bad = map(legend.money, years[["mean_contribution", "contribution_p95"]].iloc[-1])
    label = f"year (the deficit paid in year {len(years) - 1}: mean {mean}, 95th percentile {bad})"
    return Chart("Contributions", partial(_draw_contributions, years[:-1]), literal(label, 90))


def _draw_mean_mix(weights: pd.DataFrame, axes: Axes) -> None:
    below = pd.Series(0.0, weights.index)
    for place, (asset, shares) in enumerate(weights.items()):
        hatch = None if place < _COLOURS else "///"
        axes.bar(weights.index, shares, 0.9, below, hatch=hatch, label=literal(asset, 20))
        below += shares
    axes.grid(axis="x", visible=False)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    percent_axis(axes.yaxis)


def _charts(result: Result) -> list[Chart]:
    (weights, use), years = _weights_and_use(result), result.tables["years"]
    least_use = FEW_PATH_YEARS / (result.values["fitted_paths"] * (len(years) - 1))
    charts = policy_charts(weights, use, least_use)
    if len(owing := years.dropna(subset="funding_ratio_p50")):
        charts.append(Chart("Funding ratio", partial(_draw_funding_ratio, owing), "year"))
    charts.append(_contributions_chart(result))
    if len(weights) > 1:
        charts.append(Chart("Mean mix", partial(_draw_mean_mix, _mean_weights(result)), "year"))
    return charts


def _digest(result: Result) -> dict[str, pd.DataFrame]:
    (weights, use), years = _weights_and_use(result), result.tables["years"]
    rule = weights.add_prefix("weight_").assign(use=use).reset_index().rename_axis(columns=None)
    last = len(years) - 1
    shown = years.iloc[[*range(0, last, -(-last // _OUTLOOK_ROWS)), last]]
    columns = "^(year|funding_ratio_p(5|50|95)|mean_contribution|contribution_p95)$"
    return {
        "rule": rule.drop(columns=[axis for axis in ("time", "ratio") if rule[axis].nunique() < 2]),
        "outlook": shown.filter(regex=columns).dropna(axis=1, how="all"),
    }


@register("view", "funding-policy")
def _view() -> View:
    return View(
        _headline,
        _charts,
        digest=_digest,
        key_figures=(
            *("expected_contributions", "contributions_p95", "shortfall_probability"),
            *("fresh_objective", "out_of_sample_advantage"),
        ),
        title="A funding and investment policy",
        scoring=table_scoring(),
        sweep_rules=SweepRules((Frontier("contributions_p95", "expected_contributions", "low"),)),
        **read_meanings(COMMON_MEANINGS, _FOLDER / "funding-policy.toml"),
    )
