"""Funding policies on common ground: the same unseen paths, and the first study's objective."""

from pathlib import Path

import numpy as np

from pensopt.core.result import Result
from pensopt.models.funding.comparison import score_on_common_paths
from pensopt.models.funding.model import FundingPolicy
from pensopt.reports.quantities import read_meanings
from pensopt.reports.view import SCORES, Answers, Scoring, Tables

_MEANINGS = Path(__file__).with_name("scores.toml")


def table_scoring() -> Scoring:
    """How a comparison scores the policies' tables."""
    return Scoring(
        _score,
        instance=_fund,
        instance_data="starting money, liabilities or years",
        **read_meanings(_MEANINGS),
    )


def _fund(model: FundingPolicy, result: Result) -> list[float]:
    flows, curve = model.liabilities, model.curve
    value = np.nan if curve is None else float(flows.amount @ curve.discount(flows.time))
    return [model.years, model.wealth or 0, model.funding_ratio or 0, flows.amount.sum(), value]


def _score(answers: Answers) -> Tables:
    return {SCORES: score_on_common_paths(answers)}
