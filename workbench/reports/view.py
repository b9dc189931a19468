"""How one kind of model is presented. Importing this does not import matplotlib."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from pensopt.core.result import Result
from pensopt.reports.quantities import Better, Quantity

Axes: TypeAlias = Any
Tables: TypeAlias = Mapping[str, pd.DataFrame]
Answers: TypeAlias = Mapping[str, tuple[Any, Result]]  # each study's model and best result, by name

SCORES = "scores"  # the table in which a comparison puts the studies side by side


@dataclass(frozen=True)
class Chart:
    """One plot of a report.

    Args:
        title: its heading.
        draw: a function that takes matplotlib axes, and plots on them.
        x: the label of the horizontal axis.
        y: the label of the vertical axis.
    """

    title: str
    draw: Callable[[Axes], None]
    x: str = ""
    y: str = ""


class ScoringPaths(NamedTuple):
    """The `scenarios` on which a comparison values every answer, `horizon` years from today."""

    scenarios: Any
    horizon: float


@dataclass(frozen=True)
class Scoring:
    """How a comparison puts two or more studies of one model on common ground.

    Args:
        score: from the studies' answers to tables by name, each with a column `study`.
        quantities: the unit and meaning of each column, by `table.column`. Studies are ranked by
            the `scores.*` that have a better end, in this order.
        captions: a sentence on each table, by its name.
        headings: what a reader calls each table, by its name, where that name will not do.
        ranked_table: the table by which the studies are ranked, if the comparison has no `scores`.
        rivals: from that table to the rows that compete, named in `study`, with their scores.
        caveats: from the studies' results to sentences on what makes them unlike.
        charts: from the comparison's tables to further plots.
        folded_tables: the names of the tables that are shown only on request.
        instance: from a model and its result to numbers that tell whose problem it is, such as
            the liabilities. Studies that differ in them are not ranked against each other.
        instance_data: what those numbers are, in words that follow "different".
        goal_objective: the kind of objective, if any, that is a chance of success until a goal is
            met, and from there `GOAL_BONUS` plus a return. Gaps are taken on one or the other.
        score_on: like `score`, on the scenarios that a comparison is given. None if it takes none.
    """

    score: Callable[[Answers], Tables]
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    captions: Mapping[str, str] = field(default_factory=dict)
    headings: Mapping[str, str] = field(default_factory=dict)
    ranked_table: str = SCORES
    rivals: Callable[[pd.DataFrame], pd.DataFrame] = lambda table: table
    caveats: Callable[[Sequence[Result]], Iterable[str]] = lambda results: ()
    charts: Callable[[Tables], Sequence[Chart]] = lambda tables: ()
    folded_tables: tuple[str, ...] = ()
    instance: Callable[[Any, Result], Sequence[float]] = lambda model, result: ()
    instance_data: str = "data"
    goal_objective: str | None = None
    score_on: Callable[[Answers, ScoringPaths], Tables] | None = None


class Frontier(NamedTuple):
    """Two values that trade off: less of `x` is better, and `y` has this `better` end.

    With `by_setting`, a sweep over two keys draws a line of it for each setting of one of them.
    """

    x: str
    y: str
    better: Better
    by_setting: bool = False


@dataclass(frozen=True)
class SweepRules:
    """How a sweep's report reads a model's values, wherever its table has columns of their names.

    Args:
        frontiers: the trade-offs. Of those whose values both move, the first by `x` is drawn.
        substitutes: from the table, and the kind of objective if the points share one, to the
            column that is to stand in for each one that would mislead.
        remark: from the table and the keys that vary to a sentence for the headline, or to "".
    """

    frontiers: tuple[Frontier, ...] = ()
    substitutes: Callable[[pd.DataFrame, str | None], Mapping[str, str]] = lambda table, kind: {}
    remark: Callable[[pd.DataFrame, Sequence[str]], str] = lambda table, keys: ""


@dataclass(frozen=True)
class View:
    """How a model's results are shown, when they have an answer.

    Args:
        headline: from a result to the answer in a sentence.
        charts: from a result to its plots.
        tables: the names of those that a terminal shows, and a page opens.
        digest: from a result to extracts of its tables, which are shown with them. One with a
            table's own name is shown in its place.
        key_figures: the names of the few values that head the report. `objective` is one too.
            Those that a result lacks are skipped.
        quantities: the unit and meaning of each value by its name, and of each column by its
            name or by `table.column`. A `*` in a key stands for any text, which takes the place
            of `{}` in the label and the meaning. The key `objective` describes the objective.
        captions: a sentence on each table, by its name.
        title: the report's title, if the study gives none.
        headings: what a reader calls each table, by its name, where that name will not do.
        scoring: how a comparison scores several studies of the model. By default it does not.
            Like `sweep_rules`, it is for built-in models: its type is not public, and may change.
        sweep_rules: which of its values a sweep's report draws as a frontier, or leads with.
        variant: from a result to another view of it, or to None. The report on that result
            then follows that view, with its meanings.
    """

    headline: Callable[[Result], str]
    charts: Callable[[Result], Sequence[Chart]] = lambda result: ()
    tables: tuple[str, ...] = ()
    digest: Callable[[Result], dict[str, pd.DataFrame]] | None = None
    key_figures: tuple[str, ...] = ()
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    captions: Mapping[str, str] = field(default_factory=dict)
    title: str | None = None
    headings: Mapping[str, str] = field(default_factory=dict)
    scoring: Scoring | None = None
    sweep_rules: SweepRules | None = None
    variant: "Callable[[Result], View | None] | None" = None
