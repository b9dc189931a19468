"""Tolerances that let whole lots meet rows which are stated as equalities."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from pensopt.core.errors import collected_warnings, listed
from pensopt.core.overrides import overrides
from pensopt.models.base import Remedy
from pensopt.models.immunization.constraints import (
    MatchDuration,
    MatchInflation,
    MatchKeyInflation,
    MatchKeyRates,
    MatchValue,
)
from pensopt.models.immunization.positions import Lots
from pensopt.models.immunization.row_kinds import declared_blocks
from pensopt.programs.matrix import MatrixProgram

if TYPE_CHECKING:
    from pensopt.models.immunization.model import Immunization

_MATCHING = (MatchValue, MatchDuration, MatchInflation, MatchKeyRates, MatchKeyInflation)
_COARSEST_LOT = 0.1  # of the liabilities' value. A tolerance of that size would undo the hedge


def tolerance_remedy(model: "Immunization", program: MatrixProgram) -> Remedy | None:
    """The `model` with room in each exact match for one lot of any bond, if it has both."""
    lots = next((term for term in model.constraints if isinstance(term, Lots)), None)
    if lots is None or model.curve is None:
        return None
    value = abs(model.fund.valued(np.ones_like, "lots")[1])
    if lots.face >= _COARSEST_LOT * value:
        return None
    rows = {block.name: block.span for block in program.rows}
    constraints, tolerances = list(model.constraints), {}
    for place, term in enumerate(constraints):
        if isinstance(term, _MATCHING) and not term.tolerance and not overrides(term, "terms"):
            name, _ = next(declared_blocks(term))
            if step := lots.face * abs(program.matrix[rows[name]]).max() / value:
                tolerances[name] = _rounded_up(step)
                constraints[place] = replace(term, tolerance=float(tolerances[name]))
    if not tolerances or float(tolerances.get("value", 0)) >= 1:
        return None
    settings = listed(f"tolerance = {size} on {name}" for name, size in tolerances.items())
    advice = f"Whole lots seldom meet an equality exactly. There is a portfolio with {settings}."
    with collected_warnings():
        return Remedy(advice, replace(model, constraints=constraints).program(program.form))


def _rounded_up(size: float) -> str:
    """To one digit, with no exponent."""
    exponent = int(np.floor(np.log10(size)))
    return f"{np.ceil(size / 10.0**exponent) * 10.0**exponent:.{max(-exponent, 0)}f}"
