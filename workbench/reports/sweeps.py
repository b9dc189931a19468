"""A sweep, in words and plots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.errors import join_names
from pensopt.core.result import ANSWERED, Result
from pensopt.reports.benchmarks import (
    RANKING,
    Ranking,
    ranking_charts,
    ranking_finding,
    ranking_method,
    ranking_quantities,
)
from pensopt.reports.formatting import count, sentence_case
from pensopt.reports.intervals import SEED
from pensopt.reports.labels import Legend
from pensopt.reports.metadata import Heading, relabel
from pensopt.reports.page import Page, without_blank_messages
from pensopt.reports.quantities import EXPERIMENT_MEANINGS, Better, Quantity, read_meanings
from pensopt.reports.render import all_sweep_rules, default_title, headline, key_figures, legend_of
from pensopt.reports.replications import (
    DIFFERENCES,
    PairedComparison,
    Replications,
    mean_chart,
    mean_finding,
    mean_remark,
)
from pensopt.reports.sweep_charts import (
    RESULTS,
    frontier_chart,
    frontier_lines,
    line_key,
    pareto_points,
    value_chart,
)
from pensopt.reports.swept_tables import with_kinds
from pensopt.reports.view import Chart, Frontier, SweepRules

_MOST_CHARTS, _MOST_MEANS = 4, 2
_ALIKE = 1e-5
_IDLE_SEED = (
    "The seed changes no figure, as with a history or given scenarios. So it cannot tell how much "
    "of a figure, or of a difference, is luck."
)
_PARTS = {"mean": "mean", "low": "low end", "high": "high end"}  # of a summary's columns


@dataclass(frozen=True, eq=False)
class SweepData:
    """What a sweep's report is made from.

    `table` has a row for each finished point, of `points` in all, with the sweep's `keys` among its
    columns. `first` is the first result that has an answer. `one_objective` says whether every
    point's objective is of its kind. The columns `collected` are cells of the points' tables.
    `summary` is that of a sweep over seeds. The report opens with the `ranking`, and says little
    else if the study asked for one, and so `is_benchmark`.
    """

    table: pd.DataFrame
    keys: Sequence[str]
    points: int
    first: Result | None
    one_objective: bool
    collected: Sequence[str] = ()
    statistics: pd.DataFrame | None = None
    summary: pd.DataFrame | None = None
    ranking: Ranking | None = None
    is_benchmark: bool = False


@dataclass(frozen=True, eq=False)
class _Section:
    """What one reading of a sweep adds to its report."""

    sentences: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    folded_tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    remark: str = ""


def sweep_page(
    sweep: SweepData, heading: Heading, provenance: Mapping[str, Any], warnings: Sequence[str]
) -> Page:
    """The report on a sweep, which leads with its ranking, or with how far the answer moves.

    The `heading` overrules that of the points.
    """
    first = sweep.first
    heading = Heading.of_provenance(first.provenance if first else {}).with_labels(
        heading.title, heading.currency
    )
    legend = _legend(sweep, heading)
    varying = [key for key in sweep.keys if sweep.table[key].nunique(dropna=False) > 1]
    sections = [_ranking_section(sweep), _answers_section(sweep, varying, legend)]
    sentences = [sentence for section in sections for sentence in section.sentences]
    statuses = sweep.table["status"]
    counts = [f"{number:,} {status}" for status, number in statuses.value_counts().items()]
    quantities = {name: it for section in sections for name, it in section.quantities.items()}
    return Page(
        " ".join(filter(None, [*sentences, _progress(sweep)])),
        "sweep | " + (", ".join(counts) or "no finished point"),
        bool(statuses.isin(ANSWERED).any()),
        remark=" ".join(filter(None, (section.remark for section in sections))) or None,
        warnings=warnings,
        charts=[chart for section in sections for chart in section.charts][:_MOST_CHARTS],
        tables={name: it for section in sections for name, it in section.tables.items()},
        folded_tables={name: it for part in sections for name, it in part.folded_tables.items()},
        provenance=provenance,
        title=heading.title or _title(first, varying),
        dateline=heading.dateline(),
        legend=replace(legend, quantities={**legend.quantities, **quantities}),
        details=sweep.ranking.details if sweep.ranking else {},
    )


def _ranking_section(sweep: SweepData) -> _Section:
    if (ranking := sweep.ranking) is None:
        return _Section()
    statistics = {} if sweep.statistics is None else {"statistics": sweep.statistics}
    return _Section(
        [ranking_finding(ranking)],
        ranking_charts(ranking),
        {RANKING: ranking.for_readers(ranking.summary)},
        {"profile": ranking.for_readers(ranking.profile), **statistics},
        ranking_quantities(ranking, RANKING),
        " ".join([ranking_method(ranking), *(() if sweep.is_benchmark else ranking.doubts)]),
    )


def _answers_section(sweep: SweepData, varying: Sequence[str], legend: Legend) -> _Section:
    """How the answer moves with the keys that are `varying`."""
    rules = all_sweep_rules()
    substitutes = _substitutes(sweep, rules)
    columns = {new: sweep.table[new].fillna(sweep.table[old]) for old, new in substitutes.items()}
    table = sweep.table.assign(**columns)
    sweep = replace(sweep, table=table)
    plotted = _values_to_plot(sweep, legend, substitutes)
    axes = [key for key in varying if key != SEED]
    frontier = _choose_frontier(sweep, rules, substitutes)
    # Across a second key, one frontier would keep only the points with the kindest assumption.
    by = line_key(table, axes, frontier) if frontier and SEED not in varying else None
    frontier = frontier if by or len(axes) == 1 else None
    traded = [frontier.x] if frontier else []
    leading = ["point", *sweep.keys, "status", *traded, *plotted[:6], *sweep.collected, "message"]
    brief = table[list(dict.fromkeys(leading))] if table.shape[1] > len(leading) + 2 else table
    results = {RESULTS: without_blank_messages(brief)}
    rest = {"all_values": table} if brief.shape[1] < table.shape[1] else {}
    remarks = list(dict.fromkeys(rule.remark(table, axes) for rule in rules))
    if SEED in varying and sweep.first is not None:
        section = _replications_section(sweep, axes, frontier, plotted, substitutes, legend)
        sentences = [*section.sentences, *remarks]
        return replace(section, sentences=sentences, folded_tables=results | rest)
    if sweep.is_benchmark and sweep.ranking:  # its instances need have nothing in common
        return _Section(folded_tables=results | rest)
    charts = [
        value_chart(table, varying or ["point"], name, legend)
        for name in _off_frontier(plotted, frontier, legend)
    ]
    finding = frontier and _frontiers_finding(table, frontier, by, legend)
    return _Section(
        [finding or _finding(sweep, varying, plotted, legend), *remarks],
        [frontier_chart(table, frontier, legend, by), *charts] if frontier else charts,
        results,
        rest,
    )


def _replications_section(
    sweep: SweepData,
    keys: Sequence[str],
    frontier: Frontier | None,
    plotted: Sequence[str],
    substitutes: Mapping[str, str],
    legend: Legend,
) -> _Section:
    """The means over the seeds, and the paired differences between settings of the other `keys`."""
    settings = sweep.table[list(keys)]
    table = with_kinds(sweep.table, settings)
    replications = Replications(table, keys, _rival_keys(sweep, keys), legend)
    name, better = _criterion(sweep, plotted, substitutes, legend)
    names = list(dict.fromkeys(filter(None, [name, *plotted])))
    remark = mean_remark(replications, [*filter(None, [name]), *sweep.collected])
    tables = {}
    if sweep.summary is not None:
        brief = _brief_summary(sweep.summary, names)
        tables["summary"] = with_kinds(brief, brief[brief.columns.intersection(list(keys))])
    charts = [mean_chart(replications, name) for name in _off_frontier(names, frontier, legend)]
    sentences = [mean_finding(replications, name)] if name else []
    if frontier:
        charts.insert(0, frontier_chart(replications.means, frontier, legend))
    doubts = [_IDLE_SEED] if replications.is_seed_idle else []
    is_one_sample = doubts and replications.setting[replications.runs.index].is_unique
    if is_one_sample or not (name and keys):
        return _Section([*sentences, *doubts], charts, tables, remark=remark)
    paired = PairedComparison(replications, name, better)
    return _Section(
        [*sentences, paired.finding(), *doubts],
        [*charts[:1], *paired.charts(), *charts[1:]],
        tables | {DIFFERENCES: paired.table()},
        quantities=paired.quantities(legend.quantities),
        remark=remark,
    )


def _rival_keys(sweep: SweepData, keys: Sequence[str]) -> Sequence[str]:
    """The `keys` whose settings are compared. Beside solvers, the others only name instances."""
    by = sweep.ranking.by if sweep.ranking else ()
    rivals = [key for key in keys if key.removeprefix("keys.") in by or is_solver_key(key)]
    return rivals or keys


def is_solver_key(key: str) -> bool:
    """Whether `key` changes how a problem is solved, and not the problem."""
    return key == "solver" or key.startswith(("solver.", "solvers.", "options."))


def _criterion(
    sweep: SweepData, plotted: Sequence[str], substitutes: Mapping[str, str], legend: Legend
) -> tuple[str | None, Better | None]:
    """The value on which settings are compared, and its better end if it has one."""
    if sweep.first and sweep.one_objective and sweep.table["objective"].notna().any():
        ends: dict[str | None, Better] = {"min": "low", "max": "high"}
        return substitutes.get("objective", "objective"), ends.get(sweep.first.sense)
    name = next((name for name in plotted if name != "objective"), None)
    return name, legend.of(name).better


def _brief_summary(summary: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The keys and counts of a `summary`, and its columns for the first of these values."""
    leading = summary.columns[: list(summary.columns).index("failed") + 1]
    columns = [f"{name}_{part}" for name in names[:_MOST_MEANS] for part in _PARTS]
    return summary[[*leading, *(column for column in columns if column in summary)]]


def _progress(sweep: SweepData) -> str:
    answered = int(sweep.table["status"].isin(ANSWERED).sum())
    text = f"{answered:,} of {count(sweep.points, 'point')} solved."
    waiting = sweep.points - len(sweep.table)
    return f"{text} {count(waiting, 'point')} still to run." if waiting > 0 else text


def _substitutes(sweep: SweepData, rules: Sequence[SweepRules]) -> dict[str, str]:
    """For each value that would mislead, the one to give instead."""
    if sweep.first is None:
        return {}
    kind = Heading.of_provenance(sweep.first.provenance).objective if sweep.one_objective else None
    return {old: new for rule in rules for old, new in rule.substitutes(sweep.table, kind).items()}


def _choose_frontier(
    sweep: SweepData, rules: Sequence[SweepRules], substitutes: Mapping[str, str]
) -> Frontier | None:
    """The first trade-off, by the name of its `x`, whose values both move and do not mislead."""
    moving = set(_moving_columns(sweep.table, sweep.keys)) - substitutes.keys()
    frontiers = [frontier for rule in rules for frontier in rule.frontiers]
    drawable = [frontier for frontier in frontiers if {frontier.x, frontier.y} <= moving]
    return min(drawable, key=lambda frontier: frontier.x, default=None)


def _off_frontier(names: Sequence[str], frontier: Frontier | None, legend: Legend) -> list[str]:
    """The values of these `names` that the `frontier` does not show, as many as may be charted."""
    on_axes = {legend.label(frontier.x), legend.label(frontier.y)} if frontier else set()
    return [name for name in names if legend.label(name) not in on_axes][:_MOST_CHARTS]


def _title(first: Result | None, keys: Sequence[str]) -> str:
    subject = f"{default_title(first)}: a sweep" if first else "A sweep"
    return f"{subject} of {join_names(keys, 3)}" if keys else subject


def _legend(sweep: SweepData, heading: Heading) -> Legend:
    """The meanings of the table's columns. A key of the sweep keeps its name, and has no unit."""
    own = legend_of(sweep.first) if sweep.first else Legend()
    meanings = read_meanings(EXPERIMENT_MEANINGS)
    quantities = {**own.quantities, **meanings["quantities"]}
    if not (sweep.first and sweep.one_objective):
        quantities["objective"] = quantities["comparison.objective"]
    for name in sweep.table.columns:
        if name in sweep.keys:
            quantities[name] = Quantity(
                meaning="A key that the sweep sets.", label=name.removeprefix("keys.")
            )
        elif name in sweep.collected:
            quantities[name] = _cell_quantity(name, sweep.first, own)
        elif name.startswith("values."):
            quantities[name] = own.of(name.removeprefix("values."))
    if sweep.summary is not None:
        quantities |= _summary_quantities(sweep.summary, Legend(quantities))
    return Legend(quantities, meanings["captions"], currency=heading.currency, noise=own.noise)


def _cell_quantity(name: str, first: Result | None, legend: Legend) -> Quantity:
    """The meaning of a collected cell, which is that of its column."""
    for title, table in first.tables.items() if first else ():
        for column in table.columns:
            if name.startswith(f"{title}.") and name.endswith(f".{column}"):
                quantity = legend.of(column, title)
                meaning = f"A cell of the table {title}. {quantity.meaning}".strip()
                return Quantity(quantity.unit, meaning, name)
    return Quantity(meaning="A cell of each point's tables.", label=name)


def _summary_quantities(summary: pd.DataFrame, legend: Legend) -> dict[str, Quantity]:
    """The meanings of a summary's means and ends, each in the unit of its value."""
    quantities = {}
    for column in summary.columns[list(summary.columns).index("failed") + 1 :]:
        name, _, part = column.rpartition("_")
        own, meaning = legend.of(name), legend.quantities[f"summary.*_{part}"].meaning
        quantities[f"summary.{column}"] = Quantity(
            "" if own.kind == "label" else own.unit,
            meaning.replace("{}", legend.phrase(name)),
            f"{own.label}: {_PARTS[part]}",
        )
    return quantities


def _moving_columns(table: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    numbers = table.drop(columns=["point", *keys]).select_dtypes("number")
    return list(numbers.columns[numbers.std() > _ALIKE * numbers.abs().max()])


def _values_to_plot(sweep: SweepData, legend: Legend, substitutes: Mapping[str, str]) -> list[str]:
    """The values worth a plot: the objective, the collected cells and the key figures first.

    One that only repeats a key or an earlier value is left out, as is one with a substitute.
    """
    table = sweep.table
    figures = key_figures(sweep.first) if sweep.first else ()
    first = ["objective", *sweep.collected, *figures]
    first = [substitutes.get(name, name) for name in first]
    moving = [
        name for name in _moving_columns(table, sweep.keys) if not _is_noise(table[name], legend)
    ]
    changing = [name for name in moving if name not in substitutes]
    changing.sort(key=lambda name: first.index(name) if name in first else len(first))
    if not sweep.one_objective and "objective" in changing:
        changing.remove("objective")
    plotted: list[str] = []
    for name in changing:
        others = [key for key in sweep.keys if table[key].dtype.kind in "fi"] + plotted
        if not any(_is_repeat(table[name], table[other]) for other in others):
            plotted.append(name)
    # A flat line says that nothing moves, or that the objective does so only for what it omits.
    is_flat = first[0] not in changing and table["objective"].notna().any()
    if is_flat and (not plotted or "objective" in substitutes.keys() & moving):
        return [first[0], *plotted]
    return plotted


def _is_noise(values: "pd.Series[float]", legend: Legend) -> bool:
    return legend.of(values.name).kind == "money" and values.abs().max() <= legend.noise


def _is_repeat(values: "pd.Series[float]", other: "pd.Series[float]") -> bool:
    """Whether they are equal at most points, as a cost is to a budget until that stops binding."""
    is_known = values.notna()
    is_close = np.isclose(values[is_known], other[is_known], 1e-4, 1e-9 * values.abs().max())
    return bool(
        (is_close & (values[is_known] != 0)).sum() > (values[is_known] != 0).sum() / 2
        or is_close.all()
    )


def _finding(sweep: SweepData, keys: Sequence[str], plotted: Sequence[str], legend: Legend) -> str:
    """How far the answer moves, in a sentence or two.

    No point is called best unless all solve one problem: else its data decide, not its merit.
    """
    table = sweep.table
    name = next(iter(plotted), None)
    answered = table[table["status"].isin(ANSWERED)]
    if sweep.first is not None and len(answered) == 1:
        own_headline = headline(relabel(sweep.first, None, legend.currency))
        return f"At {_point_name(answered.iloc[0], sweep.keys, legend)}: {own_headline}"
    if name is None or sweep.first is None or table[name].count() < 2:
        return ""
    ends = table.loc[[table[name].idxmin(), table[name].idxmax()]]
    if name not in _moving_columns(table, sweep.keys) or _is_noise(table[name], legend):
        text = legend.format(name, ends[name].iloc[0])
        return f"The {legend.phrase(name)} is {text} at every point that was solved."
    texts = legend.format_distinctly(name, ends[name])
    low, high = (
        f"{text}, at {_point_name(row, keys, legend)}"
        for text, (_, row) in zip(texts, ends.iterrows(), strict=True)
    )
    if all(map(is_solver_key, keys)) and name == "objective":
        best, worst = (high, low) if sweep.first.sense == "max" else (low, high)
        return f"The best {legend.phrase(name)} is {best}. The worst is {worst}."
    return f"The {legend.phrase(name)} runs from {low}, to {high}."


def _frontiers_finding(
    table: pd.DataFrame, frontier: Frontier, by: str | None, legend: Legend
) -> str:
    """The ends of the frontier, or of those at the first and last settings of the key `by`."""
    if by is None:
        return sentence_case(_frontier_finding(table, frontier, legend))
    lines = frontier_lines(table, frontier, by)
    findings = [
        f"At {_point_name(rows.iloc[0], [by], legend)}, {finding}"
        for rows in (lines[0], lines[-1])
        if (finding := _frontier_finding(rows, frontier, legend))
    ]
    return " ".join(dict.fromkeys(findings))


def _frontier_finding(table: pd.DataFrame, frontier: Frontier, legend: Legend) -> str:
    """The ends of the Pareto front in a clause, unless they cannot be told apart."""
    ends = pareto_points(table, frontier).iloc[[0, -1]]
    (x0, x1), (y0, y1) = (
        legend.format_distinctly(name, ends[name]) for name in (frontier.x, frontier.y)
    )
    if x0 == x1:
        return ""
    return (
        f"as the {legend.phrase(frontier.x)} goes from {x0} to {x1}, "
        f"the {legend.phrase(frontier.y)} goes from {y0} to {y1}."
    )


def _point_name(row: "pd.Series[Any]", keys: Sequence[str], legend: Legend) -> str:
    texts = {key: legend.format(key, row[key]) for key in keys}
    settings = [f"{legend.label(key)} = {text}" for key, text in texts.items() if text]
    return " and ".join(settings) if 0 < len("".join(settings)) < 120 else f"point {row['point']}"
