"""Tracking error in a comparison: every study's portfolio under the same assumptions of risk.

Each source of risk moves as in the first study that says how. Otherwise the study that assumes the
least risk would seem to hold the safest portfolio.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import collect_warnings
from pensopt.core.result import Result
from pensopt.core.user_code import overrides
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.residual_risk import FullRisk, dated_risks, moves_of
from pensopt.models.immunization.tracking import RiskModel, growth_loadings, spread_risks
from pensopt.models.stored_decisions import stored_positions


def tracking_scores(solved: Mapping[str, tuple[Any, Result]]) -> dict[str, dict[str, float]]:
    """By study, each portfolio's full tracking error, if any study has a risk model."""
    models = [model for model, _ in solved.values()]
    terms = (term for model in models for term in (model.objective, *model.constraints))
    risks = [term for term in terms if isinstance(term, RiskModel)]
    if not risks:
        return {name: {} for name in solved}
    moves = [next(filter(None, source), None) for source in zip(*map(moves_of, risks), strict=True)]
    curve = next(model.curve for model in models if model.curve is not None)
    funds = [m.fund if m.curve is not None else replace(m.fund, curve=curve) for m in models]
    scores = {}
    for fund, (name, (_, result)) in zip(funds, solved.items(), strict=True):
        point = _stored_point(fund, result)
        if overrides(risks[0], "factors"):
            with collect_warnings():  # the study that has the risk model gave them
                factors = risks[0].factors(fund)
            error = factors.errors(factors.positions(point))["tracking_error"]
        else:
            other = math.hypot(_growth_error(fund, point, funds), _spread_error(fund, point, funds))
            error = FullRisk(dated_risks(fund, point), moves, other).error
        scores[name] = {"tracking_error": error}
    return scores


def _growth_error(fund: Fund, point: Mapping[str, Array], funds: Sequence[Fund]) -> float:
    """The risk of a `fund`'s growth holdings, in the first of the `funds` to offer them all."""
    if fund.growth is None:
        return 0.0
    holdings = zip(fund.growth.id, point["growth"], strict=True)
    held = {name: amount for name, amount in holdings if amount}
    first, offered = next(
        (other, other.growth.id)
        for other in funds
        if other.growth is not None and held.keys() <= set(other.growth.id)
    )
    amounts = np.array([held.get(name, 0.0) for name in offered])
    return float(np.linalg.norm(growth_loadings(first) @ amounts))


def _spread_error(fund: Fund, point: Mapping[str, Array], funds: Sequence[Fund]) -> float:
    """The risk of a `fund`'s spreads, each as in the first of the `funds` to have any."""
    by_bond: dict[str, float] = {}
    for other in reversed(funds):
        if other.spread_volatility.any():
            by_bond |= zip(other.bonds.id, other.spread_volatility, strict=True)
    volatility = np.array([by_bond.get(bond, 0.0) for bond in fund.bonds.id])
    return abs(float((volatility * spread_risks(fund)) @ point["face"]))


def _stored_point(fund: Fund, result: Result) -> dict[str, Array]:
    """The positions in a `result` that carry risk, by variable. Cash and the loan have none."""
    positions, point = stored_positions(result) or {}, {}
    for instrument in fund.instruments:
        if (labels := instrument.variables(fund.unit).labels) is not None:
            held = positions.get(instrument.name, {})
            point[instrument.name] = np.array([held.get(label, 0.0) for label in labels])
    return point
