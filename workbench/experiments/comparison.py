"""Studies against solvers, in one table."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from pensopt.core.checks import number, whole
from pensopt.core.errors import InputError, collect_warnings, join_names, unknown, warn
from pensopt.core.interrupts import Interrupted
from pensopt.core.progress import progress
from pensopt.core.user_code import TermError
from pensopt.experiments.agreement import Agreement, Outcome, agreements, best_of
from pensopt.experiments.comparison_runs import Entrant, Run, Schedule, solver_name
from pensopt.experiments.scoring import common_scores, instances, require_scored_on_paths
from pensopt.files import to_json
from pensopt.finance.time_axis import LONGEST
from pensopt.reports.comparisons import comparison_page
from pensopt.reports.metadata import Heading, relabel
from pensopt.reports.page import Page
from pensopt.reports.render import is_quick
from pensopt.reports.view import Answers, ScoringPaths
from pensopt.result_store import FORMAT, empty_tables, open_stored, tables_from_stored
from pensopt.results import Presentable, Result, as_stored, from_stored
from pensopt.saving import json_folder_writer, save
from pensopt.scenarios.sets import Scenarios
from pensopt.solvers.base import Solver
from pensopt.solvers.configuration import Configuration, SolverChoice
from pensopt.solvers.registry import find_solver, known_solvers
from pensopt.solving import SolveOptions
from pensopt.studies.study import Study, stated_table

_STATISTICS = ["bound", "solver_seconds", "iterations", "nodes"]
_COLUMNS = ["study", "solver", "status", "objective", "gap", "agrees", "violation"]
_COLUMNS += ["build_seconds", "solve_seconds", "message", *_STATISTICS]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Presentable):
    """Several studies, each solved by several solvers. Get one from `compare` or `read_comparison`.

    Args:
        tables: DataFrames by name. `comparison` has a row for each study and solver. Two or more
            studies of one kind also get `scores`, on common ground.
        results: each run's full result, by (study, solver).
        warnings: those of every run and of the scoring, each after its source.
        provenance: the stored `format`, the provenance of each of the `studies`, and the
            `instances`: for each model, its studies in groups that have the same data. Any
            `scenarios` tells of the study that stated those of the scores.
    """

    tables: dict[str, pd.DataFrame]
    results: dict[tuple[str, str], Result]
    warnings: list[str] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not self.provenance:
            studies = {name: result.provenance for (name, _), result in self.results.items()}
            self.provenance.update(format=FORMAT, studies=studies)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each study and solver: its status, objective, gap, seconds and statistics."""
        return self.tables["comparison"]

    @property
    def disagreements(self) -> list[str]:
        """The studies on which a solver falls short of the best, or of the tightest bound."""
        return list(self.table["study"][self.table["agrees"].eq(False)].unique())

    def page(self) -> Page:
        """Its report. `page().headline` is the finding in words, and `page().html()` the page."""
        return comparison_page(self.tables, self.results, self.provenance, self.warnings)

    def titled(self, title: str | None = None, currency: str | None = None) -> Self:
        """A copy whose reports have this title and currency.

        Args:
            title: the report's heading.
            currency: a code such as `GBP`. By default it is the studies' own, if they have one.

        Returns:
            The copy. Its numbers are unchanged.
        """
        return relabel(self, title, currency)

    def to_json(self) -> str:
        """One strict JSON object, which `read_comparison` reads back."""
        results = [
            {"study": study, "solver": solver, "result": as_stored(result)}
            for (study, solver), result in self.results.items()
        ]
        stored = {
            "tables": self.tables,
            "disagreements": self.disagreements,
            "warnings": self.warnings,
            "provenance": self.provenance,
            "results": results,
        }
        return to_json(stored | empty_tables(self.tables))

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `comparison.json`, a CSV for each table and `report.html`, or else one file.

        If a write fails, what was saved there before is kept whole.

        Args:
            folder: where the files go. A name that ends in `.xlsx`, `.html` or `.tex` is one
                file: a workbook, the report, or the tables for LaTeX.
        """
        write_folder = json_folder_writer("comparison.json", self.to_json)
        save(Path(folder), self.page(), self.tables, write_folder)


def read_comparison(path: str | PathLike[str]) -> Comparison:
    """Load a saved comparison.

    Args:
        path: its `comparison.json`, or the folder that it was saved to.

    Returns:
        The comparison. Its `results` are empty if the file holds only the tables.
    """
    with open_stored(path, "comparison") as stored:
        tables = tables_from_stored(stored)
        if not {"study", "solver", "status"} <= set(tables["comparison"]):
            raise KeyError("comparison")
        results = {
            (run["study"], run["solver"]): from_stored(run["result"])
            for run in stored.get("results", [])
        }
        return Comparison(tables, results, stored.get("warnings", []), stored["provenance"])


def compare(
    models: Mapping[str, Any],
    solvers: Sequence[SolverChoice] | None = None,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    scenarios: Scenarios | Study | None = None,
    horizon: float | None = None,
    **options: Unpack[SolveOptions],
) -> Comparison:
    """Solve each model with each solver, and score the models on common ground.

    Ctrl-C raises `Interrupted`, whose `result` is the comparison so far.

    Args:
        models: models or studies, by the names that the report is to use.
        solvers: names of solvers or of a study's configurations, `Configuration`s, or solvers of
            your own. By default each model has its own.
        workers: how many processes share the runs. By default they all run in this one.
        scheduler: runs them instead: a Dask scheduler's address, a Dask client, or a
            `concurrent.futures` executor.
        scenarios: those on which immunizations are scored: a history, a generator, a `ScenarioSet`,
            or a study whose `[scenarios]` they are. By default, those of the first `min-cvar`
            that has whole curves, if any does.
        horizon: when the portfolios are valued on the given `scenarios`, in years from today. By
            default, 1.
        **options: those of `solve`, such as `time_limit` in seconds. They apply to every run.

    Returns:
        The comparison. A solver that cannot take a model, or code of your own that fails, is a
            row that says why.
    """
    if not isinstance(models, Mapping) or not models or isinstance(solvers, str | Configuration):
        raise InputError(
            'give models by name, and a list of solvers: compare({"a": model}, ["highs"]).'
        )
    solvers = list(solvers or ())
    warnings = _check_distinct(solvers)
    refusals = _check_names(models, solvers)
    entrants = [Entrant.read(name, subject) for name, subject in models.items()]
    subjects = {e.name: e.subject for e in entrants if not isinstance(e.model, TermError)}
    with collect_warnings() as raised:
        paths, source = _scoring_paths(entrants, scenarios, horizon)
    warnings += _relay_warnings("Scoring", raised)
    schedule = Schedule(subjects, solvers or [None], options, refusals)
    finished, interrupted = _until_interrupted(_start(schedule, workers, scheduler), len(schedule))
    runs = {entrant.name: _runs_of(entrant, finished) for entrant in entrants}
    if not any(runs.values()):
        raise KeyboardInterrupt
    warnings += [text for entrant in entrants for text in _warnings_of(entrant, runs[entrant.name])]
    if interrupted:
        study = _unfinished_study(schedule, runs)
        warnings += _relay_warnings(study, ["The comparison was interrupted here."])
    comparison = _assemble(entrants, runs, warnings, paths)
    if source:
        comparison.provenance["scenarios"] = source
    if interrupted:
        raise Interrupted(comparison)
    return comparison


def _scoring_paths(
    entrants: Sequence[Entrant], scenarios: Scenarios | Study | None, horizon: float | None
) -> tuple[ScoringPaths | None, dict[str, Any]]:
    """The `scenarios` that are given for scoring, if any, and their provenance if a study's."""
    if scenarios is None:
        if horizon is not None:
            raise InputError("horizon is for a comparison's scenarios. Give those, or remove it.")
        return None, {}
    horizon = 1.0 if horizon is None else number("horizon", horizon, above=0, at_most=LONGEST)
    built = (entrant for entrant in entrants if not isinstance(entrant.model, TermError))
    require_scored_on_paths({entrant.name: entrant.declared_model().name for entrant in built})
    source: dict[str, Any] = {}
    if isinstance(scenarios, Study):
        scenarios, source = stated_table(scenarios, "scenarios", Scenarios)
    return ScoringPaths(scenarios, horizon), source


def _check_distinct(solvers: Sequence[SolverChoice]) -> list[str]:
    """Refuse a configuration with another solver's name, and warn of any other that is repeated."""
    names = Counter(
        solver_name(solver)
        for solver in solvers
        if isinstance(solver, str | Configuration | Solver)
    )
    for solver in solvers:
        if isinstance(solver, Configuration) and names[solver.name] > 1:
            raise InputError(f"two solvers are called {solver.name}. Give each its own name.")
    remedy = "To tell them apart, give each as a Configuration with its own name."
    messages = [
        f"{uses} solvers are called {name}, so only the last one's results are kept. {remedy}"
        for name, uses in names.items()
        if uses > 1
    ]
    return _relay_warnings("Solvers", messages)


def _check_names(
    models: Mapping[str, Any], solvers: Sequence[SolverChoice]
) -> dict[tuple[str, str], str]:
    """Refuse a misspelt solver. Returns why a study cannot have another's configuration."""
    configured = {
        name: set(subject.configurations()) if isinstance(subject, Study) else set()
        for name, subject in models.items()
    }
    anywhere = {name for names in configured.values() for name in names}
    refusals: dict[tuple[str, str], str] = {}
    for solver in solvers:
        name = solver.solver if isinstance(solver, Configuration) else solver
        if not isinstance(name, str) or name in known_solvers():
            continue
        if name in anywhere and isinstance(solver, str):
            reason = f"{name} is another study's configuration. Add [solvers.{name}] to this one."
            lacking = (study for study, own in configured.items() if name not in own)
            refusals |= {(study, name): reason for study in lacking}
        elif anywhere and isinstance(solver, str) and ":" not in name:
            raise unknown("solver", name, [*sorted(anywhere), *known_solvers()])
        else:
            find_solver(name, ())
    return refusals


def _start(schedule: Schedule, workers: int | None, scheduler: Any) -> Iterator[tuple[int, Run]]:
    """The runs of the `schedule`, wherever they are asked for."""
    if workers is not None:
        from pensopt.parallel.map import MAX_WORKERS

        workers = whole("workers", workers, at_least=1, at_most=MAX_WORKERS)
    if (scheduler is None and workers in (None, 1)) or not schedule:
        return schedule.here()
    return schedule.on_workers(workers, scheduler)


def _until_interrupted(runs: Iterator[tuple[int, Run]], total: int) -> tuple[list[Run], bool]:
    """The runs that finished, in the order of their numbers, and whether Ctrl-C ended them."""
    finished, interrupted = {}, False
    try:
        with progress("runs", total) as advance:
            for position, run in runs:
                finished[position] = run
                advance(1)
    except KeyboardInterrupt:
        interrupted = True
    return [finished[position] for position in sorted(finished)], interrupted


def _runs_of(entrant: Entrant, finished: Sequence[Run]) -> list[Run]:
    """An entrant's rows. With nothing to optimize, one row says it all."""
    if isinstance(entrant.model, TermError):
        return [Run(entrant.name, None, "error", str(entrant.model))]
    runs = [run for run in finished if run.study == entrant.name]
    last = next((count for count, run in enumerate(runs, 1) if run.is_evaluation), len(runs))
    return runs[:last]


def _unfinished_study(schedule: Schedule, runs: Mapping[str, Sequence[Run]]) -> str:
    """The first study that lacks a run, or else the last."""
    for study in schedule.subjects:
        is_short = len(runs[study]) < len(schedule.solvers)
        if is_short and not any(run.is_evaluation for run in runs[study]):
            return study
    return list(runs)[-1]


def _warnings_of(entrant: Entrant, runs: Sequence[Run]) -> list[str]:
    raised = [message for run in runs for message in run.warnings]
    return _relay_warnings(entrant.name, entrant.warnings + raised, _results(runs))


def _assemble(
    entrants: Sequence[Entrant],
    runs: Mapping[str, Sequence[Run]],
    warnings: list[str],
    paths: ScoringPaths | None,
) -> Comparison:
    """The comparison of these `runs`, by study, with the common scores of the best answers."""
    results = {
        (study, result.solver or ""): result for study in runs for result in _results(runs[study])
    }
    answers = {
        entrant.name: (entrant.declared_model(), best)
        for entrant in entrants
        if (best := _best(_results(runs[entrant.name])))
    }
    with collect_warnings() as raised:
        scores = _scores(answers, paths)
        _warn_of_currencies(results.values())
    table = pd.DataFrame([row for own in runs.values() for row in _rows(own)], columns=_COLUMNS)
    table = table.astype(dict.fromkeys(["objective", "violation", *_STATISTICS], float))
    warnings = warnings + _relay_warnings("Scoring", raised)
    comparison = Comparison({"comparison": table} | scores, results, warnings)
    comparison.provenance["instances"] = instances(answers)
    return comparison


def _scores(answers: Answers, paths: ScoringPaths | None) -> dict[str, pd.DataFrame]:
    try:
        return common_scores(answers, paths)
    except TermError as error:  # a user's term may not expect another study's data
        warn(f"The scores are left out, since {error}")
        return {}


def _warn_of_currencies(results: Iterable[Result]) -> None:
    codes = {Heading.of_provenance(result.provenance).currency for result in results}
    if len(currencies := sorted(filter(None, codes))) > 1:
        names = join_names(currencies)
        warn(f"The studies are in different currencies ({names}), and none is converted.")


def _relay_warnings(
    source: str, messages: Sequence[str], results: Sequence[Result] = ()
) -> list[str]:
    """Warn of each message once, after its source, and its solvers unless they all gave it."""
    labelled = []
    for message in dict.fromkeys(messages):
        solvers = [result.solver for result in results if message in result.warnings]
        which = f" ({join_names(solvers)})" if 0 < len(solvers) < len(results) else ""
        labelled.append(f"{source}{which}: {message}")
        warn(labelled[-1])
    return labelled


def _results(runs: Iterable[Run]) -> list[Result]:
    return [run.result for run in runs if run.result]


def _best(results: Sequence[Result]) -> Result | None:
    """The result with the best objective, or else the first answer. Scores need its tables."""
    results = [result for result in results if not is_quick(result)]
    index = best_of(list(map(Outcome.of, results)))
    return next((r for r in results if r.ok), None) if index is None else results[index]


def _rows(runs: Sequence[Run]) -> Iterator[dict[str, Any]]:
    """The table's rows for the `runs` of one study."""
    verdicts = iter(_verdicts(_results(runs)))
    for run in runs:
        row: dict[str, Any] = {name: vars(run)[name] for name in ("study", "solver", "status")}
        if (result := run.result) is not None:
            row["gap"], row["agrees"] = next(verdicts)
            row |= {"objective": result.objective, "violation": result.max_violation}
            row |= {f"{part}_seconds": result.seconds[part] for part in ("build", "solve")}
            row |= {name: result.statistics.get(name) for name in _STATISTICS}
        yield row | {"message": run.message}


def _verdicts(results: Sequence[Result]) -> Sequence[Agreement]:
    """Where no result has an objective, they agree if all have the same status and values."""
    if any(result.objective is not None for result in results):
        return agreements(list(map(Outcome.of, results)))
    agreed = all(_has_same_figures(result, results[0]) for result in results)
    return [Agreement(np.nan, agreed)] * len(results)


def _has_same_figures(result: Result, other: Result) -> bool:
    """Whether the two have one status, and values that are within `gap` or a rounding."""
    if result.status != other.status or not result.ok:
        return result.status == other.status
    pairs = [(value, other.values.get(name)) for name, value in result.values.items()]
    numbers = np.array([p for p in pairs if all(isinstance(v, float) for v in p)]).reshape(-1, 2)
    rounding = 1e-9 * np.nanmax(abs(numbers), initial=0)
    gap = Outcome.of(result).allowed_gap
    return bool(np.allclose(numbers[:, 0], numbers[:, 1], gap, rounding, equal_nan=True))
