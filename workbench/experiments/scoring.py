"""Different formulations of one problem, scored on common ground as their model's view says."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from pensopt.core.errors import InputError
from pensopt.reports.render import scorings_of
from pensopt.reports.view import Answers, Scoring, ScoringPaths


def require_scored_on_paths(models: Mapping[str, str]) -> None:
    """Refuse scenarios for studies that cannot be scored on them. `models` names each one's."""
    scorings = scorings_of(models.values())
    for study, model in models.items():
        if model not in scorings or scorings[model].score_on is None:
            raise InputError(
                f"a comparison's scenarios score only immunizations, and the model of {study} is "
                f"{model}. Leave them out, or give them to that study itself."
            )


def common_scores(answers: Answers, paths: ScoringPaths | None = None) -> dict[str, pd.DataFrame]:
    """The tables of scores of every model that has two or more studies, joined by name.

    On given `paths`, a lone study is scored too.
    """
    tables: dict[str, list[pd.DataFrame]] = {}
    for _, scoring, rivals in _contests(answers, 1 if paths else 2):
        own = (
            scoring.score_on(rivals, paths) if paths and scoring.score_on else scoring.score(rivals)
        )
        for name, table in own.items():
            tables.setdefault(name, []).append(table)
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}


def instances(answers: Answers) -> dict[str, list[list[str]]]:
    """For each model that is scored, its studies in groups that formulate the same problem."""
    return {model: _groups(scoring, rivals) for model, scoring, rivals in _contests(answers)}


def _contests(answers: Answers, fewest: int = 2) -> Iterator[tuple[str, Scoring, Answers]]:
    """Each model that has the `fewest` studies or more, and common scores, with their answers."""
    studies = Counter(result.model for _, result in answers.values())
    contested = (model for model in studies if studies[model] >= fewest)
    for model, scoring in scorings_of(contested).items():
        rivals = {name: answer for name, answer in answers.items() if answer[1].model == model}
        yield model, scoring, rivals


def _groups(scoring: Scoring, rivals: Answers) -> list[list[str]]:
    data = {study: scoring.instance(*answer) for study, answer in rivals.items()}
    groups: dict[str, list[str]] = {}
    for study, numbers in data.items():
        first = next((other for other in groups if _is_same(numbers, data[other])), study)
        groups.setdefault(first, []).append(study)
    return list(groups.values())


def _is_same(numbers: Sequence[float], others: Sequence[float]) -> bool:
    return len(numbers) == len(others) and np.allclose(numbers, others, 1e-6, 0, equal_nan=True)
