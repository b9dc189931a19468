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
    """Figures that two funds share only if they start alike and owe the same on every path."""
    flows, curve, expected = model.liabilities, model.curve, model.path_source.expected_inflation
    value = np.nan if curve is None else float(flows.amount @ curve.discount(flows.time))
    real = 0.0
    if expected is not None:
        flows = flows.with_inflation(expected)
        assert flows.moving is not None
        real = float(np.sum(flows.moving / expected.growth(flows.time)))
    owed = [flows.amount.sum(), float(flows.amount @ flows.time), value, real]
    return [model.years, model.wealth or 0, model.funding_ratio or 0, *owed]


def _score(answers: Answers) -> Tables:
    return {SCORES: score_on_common_paths(answers)}
