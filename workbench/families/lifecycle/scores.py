"""Glide paths on common ground: the same fresh scenarios, one goal, and every study's objective."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pensopt.core.errors import InputError, warn
from pensopt.core.result import Result
from pensopt.core.seeds import Stream
from pensopt.models.lifecycle.report import objective_or_nan, path_figures
from pensopt.models.lifecycle.state_pension import own_state_terms
from pensopt.models.lifecycle.terms import MaxTailMean, MaxUtility
from pensopt.reports.quantities import read_meanings
from pensopt.reports.view import SCORES, Answers, Scoring, Tables

_MEANINGS = Path(__file__).with_name("scores.toml")
_PATHS = 10_000


def glide_path_scoring() -> Scoring:
    """How a comparison scores glide paths."""
    return Scoring(
        _score,
        instance=_member,
        instance_data="members or state pensions",
        goal_objective="goal",
        **read_meanings(_MEANINGS),
    )


def _member(model: Any, result: Result) -> list[float]:
    member = model.member
    money = [member.salary, member.contribution_rate, member.initial_wealth]
    return [member.age, member.retirement_age, *money, *_state_terms(model)]


def _state_terms(model: Any) -> list[float]:
    """What sets the state pension. Paths for different ones answer different questions."""
    if (state := model.state_pension) is None:
        return []
    rate = state.notional_rate
    rate_or_name = list(rate.casefold().encode()) if isinstance(rate, str) else [rate]
    return [*rate_or_name, state.contribution_rate, *own_state_terms(state, model.member)]


def _score(answers: Answers) -> Tables:
    """Score each path for its own member, on new scenarios of the longest study and the first goal.

    It is also scored by the objective of every study that has one of the replacement rates. Each
    keeps its own profiles, fees, charges and state pension.
    """
    longest = max((model for model, _ in answers.values()), key=lambda model: model.member.years)
    sample, goal = longest.draw(_PATHS, Stream.COMPARISON), next(iter(answers.values()))[0].goal
    objectives, rows = _objectives(answers), []
    for name, (model, result) in answers.items():
        try:
            program = model.sample_on(sample).program(model.member, goal)
        except InputError as error:
            warn(f"The study {name} has no scores, as on the common scenarios {error}")
            continue
        mask = result.tables["mask"]["years"].to_numpy()
        scores = {
            column: objective_or_nan(replace(program, objective=objective), mask, column)
            for column, objective in objectives.items()
        }
        rows.append({"study": name} | scores | path_figures(mask, program, None))
    return {SCORES: pd.DataFrame(rows)}


def _objectives(answers: Answers) -> dict[str, Any]:
    """The studies' objectives, by column. The goal and success are always shown, so need none."""
    objectives: dict[str, Any] = {}
    for name, (model, _) in answers.items():
        objective = model.objective
        if isinstance(objective, MaxUtility):
            objectives[f"utility_{objective.risk_aversion:g}"] = objective
        elif isinstance(objective, MaxTailMean):
            objectives[f"tail_mean_{objective.tail:g}"] = objective
        elif callable(objective) and all(objective is not other for other in objectives.values()):
            objectives[f"objective_of_{name}"] = objective
    return objectives
