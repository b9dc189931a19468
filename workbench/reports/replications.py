"""A sweep over seeds, in words and plots: means with their intervals, and paired differences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.errors import join_names
from pensopt.core.result import ANSWERED
from pensopt.reports.formatting import count
from pensopt.reports.intervals import (
    SEED,
    group_numbers,
    is_repeated_answer,
    replications_of,
    student_intervals,
)
from pensopt.reports.labels import Legend
from pensopt.reports.plotting import BLUE, GREY, ORANGE, literal, ranked_bars, unit_axis
from pensopt.reports.quantities import Better, Quantity
from pensopt.reports.sweep_charts import MOST_BARS, key_axis, setting_label, value_chart
from pensopt.reports.view import Axes, Chart

DIFFERENCES = "differences"
_ROUNDING = 1e-6  # of the values: answers are checked to this, so less is no difference
_UNCLEAR = "no clear difference"
_FIGURES = ("against", "pairs", "difference", "low", "high", "verdict")


@dataclass(frozen=True, eq=False)
class Replications:
    """The finished points of a sweep over seeds.

    Args:
        table: a row for each point.
        keys: the other keys that vary. Each combination of theirs is a *setting*.
        rivals: those among the `keys` whose settings are compared. The rest name an instance.
        legend: the meanings of the table's columns.
    """

    table: pd.DataFrame
    keys: Sequence[str]
    rivals: Sequence[str]
    legend: Legend

    @cached_property
    def setting(self) -> "pd.Series[int]":
        """The number of each point's setting."""
        return group_numbers(self.table, self.keys)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """The points that count."""
        runs = replications_of(self.table, self.setting)
        return runs[runs["status"].isin(ANSWERED)]

    @cached_property
    def is_seed_idle(self) -> bool:
        """Whether some setting has answers for several seeds, and no seed changes any figure."""
        answered = self.table[self.table["status"].isin(ANSWERED)]
        answered = answered[~group_numbers(answered, [SEED, *self.keys]).duplicated()]
        is_later = self.setting[answered.index].duplicated()
        return bool(is_later.any() and is_repeated_answer(answered, self.setting)[is_later].all())

    @cached_property
    def means(self) -> pd.DataFrame:
        """Like the `table`, but with a row for each setting, which holds its means."""
        firsts = self.table[~self.setting.duplicated()].reset_index(drop=True)
        figures = self.runs.drop(columns=["point", SEED, *self.keys]).select_dtypes("number")
        means = figures.groupby(self.setting[figures.index]).mean()
        status = firsts["status"].mask(firsts.index.isin(means.index), "evaluated")
        return firsts[["point", *self.keys]].assign(status=status).join(means)

    def intervals(self, name: str) -> pd.DataFrame:
        """The interval of the value of this `name`, for each setting."""
        ends = student_intervals(self.runs[name], self.setting[self.runs.index])
        return ends.reindex(self.means.index)

    def name_of(self, setting: int, keys: Sequence[str]) -> str:
        """What a sentence calls a `setting`, by these `keys`."""
        cells = {key: self.legend.format(key, self.means[key][setting]) for key in keys}
        named = [f"{self.legend.label(key)} = {text}" for key, text in cells.items() if text]
        text = " and ".join(named)
        return text if 0 < len(text) < 120 else f"that of point {self.means['point'][setting]}"


@dataclass(frozen=True, eq=False)
class PairedComparison:
    """Each setting against the *leader* on its instance, seed by seed, on the value of this `name`.

    `better` is the end of that value which is to be preferred, if one is.
    """

    replications: Replications
    name: str
    better: Better | None

    @cached_property
    def _leader(self) -> "pd.Series[int]":
        """For each setting, the one with the best mean among those with the most answers.

        A mean over fewer seeds may owe its lead to the hard seeds that it failed on.
        """
        means, rivals = self.replications.means, self.replications.rivals
        ends = self.replications.intervals(self.name)
        instance = group_numbers(means, [k for k in self.replications.keys if k not in rivals])
        order = ends.sort_values(["count", "mean"], ascending=[False, self.better == "low"]).index
        firsts = instance[order].drop_duplicates()
        return instance.map(pd.Series(firsts.index, index=firsts.to_numpy()))

    @cached_property
    def _intervals(self) -> pd.DataFrame:
        """By setting, the interval of its value less its leader's, and its `side` of 0."""
        runs, leader = self.replications.runs, self._leader
        setting, seed = self.replications.setting[runs.index], group_numbers(runs, [SEED])
        values = runs[self.name].astype(float)
        by_run = pd.Series(values.to_numpy(), pd.MultiIndex.from_arrays([setting, seed]))
        others = by_run.reindex(pd.MultiIndex.from_arrays([setting.map(leader), seed])).to_numpy()
        ends = student_intervals(values - others, setting)
        size = values.abs().groupby(setting).mean()
        noise = self.replications.legend.noise * (self._quantity.kind == "money")
        is_real = ends["mean"].abs() > np.maximum(_ROUNDING * size, noise)
        ends["side"] = ((ends["low"] > 0).astype(int) - (ends["high"] < 0)) * is_real
        return ends[(ends.index != leader[ends.index]) & (ends["count"] > 0)]

    @property
    def _quantity(self) -> Quantity:
        return self.replications.legend.of(self.name)

    def _verdict(self, side: int) -> str:
        """How a setting stands to another, if their difference is on this `side` of 0."""
        if not side:
            return _UNCLEAR
        if self.better is None:
            return "higher" if side > 0 else "lower"
        return "better" if (side > 0) == (self.better == "high") else "worse"

    def table(self) -> pd.DataFrame:
        """A row for each setting that shares a seed with its leader."""
        ends, source = self._intervals, self.replications
        against = [source.name_of(self._leader[setting], source.rivals) for setting in ends.index]
        verdicts = list(map(self._verdict, ends["side"]))
        figures: list[Any] = [
            against,
            *(ends[name] for name in ("count", "mean", "low", "high")),
            verdicts,
        ]
        keys = source.means.loc[ends.index, list(source.keys)]
        keys = keys.rename(columns=lambda key: f"keys.{key}" if key in _FIGURES else key)
        return keys.assign(**dict(zip(_FIGURES, figures, strict=True))).reset_index(drop=True)

    def quantities(self, known: Mapping[str, Quantity]) -> dict[str, Quantity]:
        """The `known` meanings of the table's figures, in the unit of the value."""
        names = [f"{DIFFERENCES}.{column}" for column in ("difference", "low", "high")]
        quantities = {name: replace(known[name], unit=self._quantity.unit) for name in names}
        label = f"Difference in {self.replications.legend.phrase(self.name)}"
        return quantities | {names[0]: replace(quantities[names[0]], label=label)}

    def finding(self) -> str:
        """What the differences show. A setting is called better only if their interval says so."""
        ends = self._intervals
        if not (ends["count"] > 1).any():
            return "Too few seeds have answers to compare the settings."
        if self._leader.nunique() > 1:
            return self._finding_over_instances()
        source, leader, lead = self.replications, self._leader.iloc[0], self._lead
        # The closest rival that is not beaten decides whether there is a winner.
        paired = ends[ends["count"] > 1]
        unbeaten = paired[paired["side"] != -lead]
        rival: Any = (lead * (paired if unbeaten.empty else unbeaten)["mean"]).idxmax()
        text, others = self._pair_in_words(leader, rival), len(source.means) - 1
        if others > 1 and (beaten := len(paired) - len(unbeaten)):
            whom = "every other" if beaten == others else f"{beaten:,} of the {others:,} others"
            text += (
                f" The setting {source.name_of(leader, source.rivals)} is clearly ahead of {whom}."
            )
        return text

    @property
    def _lead(self) -> int:
        """The sign of a difference in a setting's favour."""
        return -1 if self.better == "low" else 1

    def _pair_in_words(self, leader: int, rival: int) -> str:
        source, row = self.replications, self._intervals.to_dict("index")[rival]
        is_upset = row["side"] == self._lead  # on the seeds that it did not fail on
        pair, sign = ((rival, leader), 1) if is_upset else ((leader, rival), -1)
        first, second = (source.name_of(setting, source.rivals) for setting in pair)
        mean, low, high = (
            source.legend.format(self.name, float(number) + 0.0)
            for number in (sign * row["mean"], *sorted([sign * row["low"], sign * row["high"]]))
        )
        opening = f"Paired over {count(int(row['count']), 'seed')}, the "
        opening += source.legend.phrase(self.name)
        figures = f"the difference is {mean}, with a 95% interval of {low} to {high}"
        if row["side"]:
            verdict = self._verdict(int(sign * row["side"]))
            return f"{opening} is {verdict} at {first} than at {second}: {figures}."
        reason = "is only rounding" if row["low"] * row["high"] > 0 else "includes 0"
        return (
            f"{opening} at {first} cannot be told from that at {second}: {figures}, which {reason}."
        )

    def _finding_over_instances(self) -> str:
        source, leader = self.replications, self._leader
        is_beaten = (self._intervals["side"] == -self._lead).reindex(leader.index, fill_value=False)
        contests = is_beaten[leader.index != leader].groupby(leader).all()
        winners = [source.name_of(setting, source.rivals) for setting in contests.index[contests]]
        others = join_names((key for key in source.keys if key not in source.rivals), 3)
        opening = f"Paired by seed, the {source.legend.phrase(self.name)}"
        instances = f"{count(leader.nunique(), 'setting')} of {others}"
        if not winners:
            rivals = join_names(source.rivals, 3)
            return f"{opening} shows no clear lead by {rivals} at any of the {instances}."
        tally = [f"{name} in {n:,}" for name, n in pd.Series(winners).value_counts().items()]
        return (
            f"{opening} has a clear leader in {len(winners):,} of the {instances}: "
            f"{join_names(tally, 3)}."
        )

    def charts(self) -> list[Chart]:
        """The differences with their intervals, if there are few enough to read."""
        ends, source = self._intervals, self.replications
        if not 0 < len(ends) <= MOST_BARS:
            return []

        def draw(axes: Axes) -> None:
            axes.axvline(0, color=GREY)
            _draw_whiskers(source, ends, self.name, axes)

        is_one = self._leader.nunique() == 1
        leader = source.name_of(self._leader.iloc[0], source.rivals) if is_one else "the leader"
        x = f"{literal(source.legend.phrase(self.name))}, less that at {literal(leader)}"
        return [Chart("Paired differences, with 95% intervals", draw, x, _keys_label(source))]


def mean_finding(replications: Replications, name: str) -> str:
    """The mean of the value of this `name` with its interval, or how far the means range."""
    ends, legend = replications.intervals(name).dropna(subset="mean"), replications.legend
    if ends.empty:
        return ""
    phrase = f"mean {legend.phrase(name).removeprefix('mean ')}"
    if len(ends) > 1:
        settings: list[Any] = [ends["mean"].idxmin(), ends["mean"].idxmax()]
        texts = legend.format_distinctly(name, ends["mean"][settings])
        if np.ptp(ends["mean"]) <= _ROUNDING * ends["mean"].abs().max():
            text = legend.format(name, ends["mean"].iloc[0])
            return f"The {phrase} is {text} at every setting."
        low, high = (
            f"{text}, at {replications.name_of(setting, replications.keys)}"
            for text, setting in zip(texts, settings, strict=True)
        )
        return f"The {phrase} runs from {low}, to {high}."
    row = ends.iloc[0]
    mean, *interval = legend.format_distinctly(name, row[["mean", "low", "high"]].dropna())
    keys, seeds = replications.keys, count(int(row["count"]), "seed")
    where = f"at {replications.name_of(ends.index[0], keys)} " if keys else ""
    text = f"Over {seeds}, the {phrase} {where}is {mean}"
    return text + (f", with a 95% interval of {interval[0]} to {interval[1]}." if interval else ".")


def mean_remark(replications: Replications, names: Sequence[str]) -> str:
    """Why the means of the values of these `names` may mislead, if they lack some seeds."""
    runs, sentences = replications.runs, []
    setting = replications.setting[runs.index]
    seeds = {frozenset(own) for _, own in group_numbers(runs, [SEED]).groupby(setting)}
    if len(seeds) > 1:
        sentences.append(
            "The settings do not all have answers for the same seeds, so compare them by their "
            "paired differences, and not by their means."
        )
    for name in dict.fromkeys(names):
        told = runs[name].notna().groupby(setting)
        if runs[name].dtype.kind in "fi" and (told.any() & ~told.all()).any():
            sentences.append(
                f"The {replications.legend.phrase(name)} is blank in {runs[name].isna().sum():,} "
                f"of {count(len(runs), 'replication')}. Its means leave those out, and do not "
                "count them as 0."
            )
    return " ".join(sentences)


def mean_chart(replications: Replications, name: str) -> Chart:
    """The value of this `name` by setting, or its spread if there is only one setting."""
    keys, means, legend = replications.keys, replications.means, replications.legend
    ends, suffix = replications.intervals(name), legend.of(name).suffix
    label = literal(legend.label(name), 40) + (f" ({literal(suffix)})" if suffix else "")
    if not keys:
        draw = partial(_draw_spread, replications.runs[name], ends.iloc[0], legend.of(name))
        return Chart(label, draw, y="seeds")
    if len(keys) == 1 and means[keys[0]].dtype.kind in "fi":
        draw = partial(_draw_band, means[keys[0]], ends, legend.of(name))
        return Chart(label, draw, literal(keys[0], 50), "mean, with its 95% interval")
    if len(means) <= MOST_BARS:
        draw = partial(_draw_whiskers, replications, ends, name)
        return Chart(label, draw, "mean, with its 95% interval", _keys_label(replications))
    chart = value_chart(means, keys, name, legend)
    return replace(chart, title=f"{chart.title}: mean over seeds")


def _keys_label(replications: Replications) -> str:
    return literal(", ".join(key.split(".")[-1] for key in replications.keys), 45)


def _half_widths(ends: pd.DataFrame) -> Any:
    return (ends["high"] - ends["mean"]).fillna(0)


def _draw_whiskers(replications: Replications, ends: pd.DataFrame, name: str, axes: Axes) -> None:
    settings = replications.means.loc[ends.index].to_dict("records")
    names = [setting_label(row, replications.keys, replications.legend) for row in settings]
    ranked_bars(axes, names, np.nan)
    axes.errorbar(ends["mean"], range(len(ends)), xerr=_half_widths(ends), fmt="o", color=BLUE)
    axes.use_sticky_edges = False
    axes.locator_params(axis="x", nbins=6)
    unit_axis(axes.xaxis, replications.legend.of(name))


def _draw_band(key: "pd.Series[float]", ends: pd.DataFrame, quantity: Quantity, axes: Axes) -> None:
    key = key.sort_values()
    ends = ends.loc[key.index]
    axes.errorbar(key, ends["mean"], _half_widths(ends), fmt=".-", color=BLUE, capsize=3)
    key_axis(axes, key)
    unit_axis(axes.yaxis, quantity)


def _draw_spread(
    values: "pd.Series[float]", ends: "pd.Series[float]", quantity: Quantity, axes: Axes
) -> None:
    values = values.dropna()
    is_constant = values.max() - values.min() <= 1e-9 * values.abs().max()
    sample = values.clip(upper=values.min()) if is_constant else values
    half = 0.01 * abs(ends["mean"]) or 1.0
    span = (ends["mean"] - half, ends["mean"] + half) if is_constant else None
    axes.hist(sample, bins="sturges", range=span, color=BLUE, rwidth=0.95)
    axes.axvline(ends["mean"], color=ORANGE, label="mean")
    if ends["count"] > 1:
        axes.axvspan(
            ends["low"], ends["high"], color=ORANGE, alpha=0.25, zorder=0, label="its 95% interval"
        )
    axes.locator_params(axis="y", integer=True)
    axes.locator_params(axis="x", nbins=6)
    unit_axis(axes.xaxis, quantity)
