"""Studies against solvers, in one table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pensopt.core.errors import InputError, Unsuitable
from pensopt.core.progress import progress
from pensopt.experiments.scoring import common_scores
from pensopt.files import to_json
from pensopt.reports.experiments import comparison_page
from pensopt.reports.page import Page
from pensopt.results import Presentable, Result, write_folder
from pensopt.solvers.base import Solver
from pensopt.solvers.registry import SOLVERS, find_solver
from pensopt.solving import SolveOptions, as_model, solve
from pensopt.studies.study import Study

FORMAT = 1
_COLUMNS = ["study", "solver", "status", "objective", "gap", "agrees", "violation"]
_COLUMNS += ["build_seconds", "solve_seconds", "message"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Presentable):
    """`table` has a row for each study and solver; `results` has each by (study, solver).

    `tables` holds that table and, for two or more studies of a kind, their common `scores`.
    """

    tables: dict[str, pd.DataFrame]
    results: dict[tuple[str, str], Result]

    @property
    def table(self) -> pd.DataFrame:
        return self.tables["comparison"]

    @property
    def disagreements(self) -> list[str]:
        """The studies on which the solvers differ."""
        return list(self.table["study"][self.table["agrees"].eq(False)].unique())

    def page(self) -> Page:
        return comparison_page(self.tables, self.disagreements, self._provenance)

    @property
    def _provenance(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "studies": {name: one.provenance for (name, _), one in self.results.items()},
        }

    def to_json(self) -> str:
        return to_json(
            {
                "tables": self.tables,
                "disagreements": self.disagreements,
                "provenance": self._provenance,
            }
        )

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `comparison.json`, a CSV for each table, and `report.html`."""
        write_folder(
            Path(folder), "comparison.json", self.to_json(), self.tables, self.page().html()
        )


def compare(
    models: Mapping[str, Any],
    solvers: Sequence[str | Solver] | None = None,
    **options: Unpack[SolveOptions],
) -> Comparison:
    """Solve each named model or study with each solver, or else with its own."""
    if not isinstance(models, Mapping) or not models or isinstance(solvers, str):
        raise InputError(
            'give models by name, and a list of solvers: compare({"a": model}, ["highs"]).'
        )
    for solver in solvers or ():
        if isinstance(solver, str) and solver not in SOLVERS:
            find_solver(solver, ())  # a misspelt name stops everything before it starts
    built = {
        name: one.model() if isinstance(one, Study) else as_model(one)
        for name, one in models.items()
    }
    results: dict[tuple[str, str], Result] = {}
    rows, solved = [], {}
    with progress("studies", len(models)) as advance:
        for name, model in models.items():
            runs = list(_runs(name, model, solvers or [None], options))
            answers = [(result, row) for result, row in runs if result is not None]
            results |= {(name, result.solver or ""): result for result, _ in answers}
            rows += [row for _, row in runs]
            if best := _judge(answers):
                solved[name] = getattr(built[name], "origin", built[name]), best
            advance(1)
    table = pd.DataFrame(rows, columns=_COLUMNS)
    return Comparison({"comparison": table} | common_scores(solved), results)


def _runs(
    name: str, model: Any, solvers: Sequence[str | Solver | None], options: SolveOptions
) -> Iterator[tuple[Result | None, dict[str, Any]]]:
    for solver in solvers:
        try:
            # A copy has built nothing yet, so every solver is charged the build time.
            result = solve(
                replace(model) if hasattr(model, "__dataclass_fields__") else model,
                solver,
                **options,
            )
        except Unsuitable as reason:
            row = {"study": name, "solver": getattr(solver, "name", solver), "status": "unsuitable"}
            yield None, row | {"message": str(reason)}
        else:
            yield result, _row(name, result)
            if result.solver is None:  # nothing to optimize, so one row says it all
                return


def _row(name: str, result: Result) -> dict[str, Any]:
    return {
        "study": name,
        "solver": result.solver,
        "status": result.status,
        "objective": np.nan if result.objective is None else result.objective,
        "violation": np.nan if result.max_violation is None else result.max_violation,
        "build_seconds": result.seconds["build"],
        "solve_seconds": result.seconds["solve"],
        "message": "" if result.ok else result.explanation or result.solver_message,
    }


def _judge(runs: list[tuple[Result, dict[str, Any]]]) -> Result | None:
    """Fill in each row's gap to the study's best, and return that best.

    A solver agrees if it is within the `gap` option of the best, or has the same status as all
    the others where none has an objective.
    """
    scored = [result for result, _ in runs if result.objective is not None]
    if not scored:
        for _, row in runs:
            row["agrees"] = len({result.status for result, _ in runs}) == 1
        return next((result for result, _ in runs if result.ok), None)
    best = (max if scored[0].sense == "max" else min)(scored, key=lambda one: one.objective or 0.0)
    top = best.objective or 0.0
    for result, row in runs:
        difference = abs(row["objective"] - top)
        row["gap"] = difference / (abs(top) if abs(top) > 1e-6 else 1.0)
        row["agrees"] = bool(row["gap"] <= max(result.provenance["options"]["gap"], 1e-6))
    return best
