"""Ways of balancing a scheme, on common ground."""

from pathlib import Path
from typing import Any

import pandas as pd

from pensopt.core.result import Result
from pensopt.reports.quantities import read_meanings
from pensopt.reports.view import SCORES, Answers, Scoring, Tables

_MEANINGS = Path(__file__).with_name("scores.toml")
_FIGURES = ("latent_debt", "max_deficit_ratio", "min_replacement_rate", "max_contribution_rate")
_DELAY = "final_retirement_delay"


def plan_scoring() -> Scoring:
    """How a comparison scores plans for the levers."""
    return Scoring(
        _score_plans, instance=_population, instance_data="populations", **read_meanings(_MEANINGS)
    )


def policy_scoring() -> Scoring:
    """How a comparison scores simulations. They share no futures, so their policies compete."""
    return Scoring(
        _join_policies,
        ranked_table="policies",
        rivals=_rival_policies,
        instance=_population,
        instance_data="populations",
        **read_meanings(_MEANINGS),
    )


def _population(model: Any, result: Result) -> list[float]:
    people = model.population
    columns = (people.actives, people.salary, people.pensioners, people.pension)
    return [float(column.sum()) for column in columns]


def _score_plans(answers: Answers) -> Tables:
    """Score each path of levers by the first study's penalty."""
    penalty, rows = next(iter(answers.values()))[0].penalty, []
    for name, (_, result) in answers.items():
        rates = result.tables["projection"][["replacement_rate", "contribution_rate"]].to_numpy()
        figures = {key: result.values[key] for key in _FIGURES}
        rows.append({"study": name, "penalty": penalty.of(*rates[1:].T).sum()} | figures)
    scores = pd.DataFrame(rows)
    delays = [result.values.get(_DELAY) for _, result in answers.values()]
    if any(delay is not None for delay in delays):  # the penalty does not count longer work
        scores[_DELAY] = [delay or 0.0 for delay in delays]
    return {SCORES: scores}


def _join_policies(answers: Answers) -> Tables:
    """Put each study's own policies, in its own futures, side by side."""
    tables = {name: result.tables["policies"] for name, (_, result) in answers.items()}
    policies = pd.concat(tables, names=["study"]).reset_index("study")
    return {"policies": policies.fillna({_DELAY: 0.0})}


def _rival_policies(policies: pd.DataFrame) -> pd.DataFrame:
    rows = policies.reset_index(drop=True)
    names = rows["policy"] + " in " + rows["study"]
    return rows[["penalty", "breach_probability"]].assign(study=names)
