"""Limits on weights that cannot sum to 1.

Their rows are homogeneous, so a portfolio with no bonds meets them, and would pass for an answer
wherever cash can do the bonds' work. Such rows give way to a single one, which says that the
weights sum to 1 and which no point meets. Every solver then proves that at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pensopt.core.errors import collected_warnings
from pensopt.core.overrides import overrides
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.positions import MaxWeight
from pensopt.programs.terms import Rows, Term, Variables

_NEARLY_ALL = 1 - 5e-6  # a sum above this is within the rounding that a checked point may have


@dataclass(frozen=True)
class WeightShortfall:
    """The limit in this `block` lets the weights sum only to `total`, for a `reason`."""

    block: str
    total: float
    reason: str


def weight_shortfall(fund: Fund, constraints: Sequence[object]) -> WeightShortfall | None:
    """The first `MaxWeight` that cannot be met, alone or with a limit on each bond."""
    limits = [c for c in constraints if isinstance(c, MaxWeight) and not overrides(c, "terms")]
    per_bond = min((limit.limit for limit in limits if limit.by == "bond"), default=np.inf)
    is_on_offer = fund.largest_face > 0
    for limit in sorted(limits, key=lambda limit: limit.by != "bond"):
        with collected_warnings():  # the program's own build gives them
            rows = [term for term in limit.terms(fund) if isinstance(term, Rows)][-1]
        members = sparse.csr_array(rows.terms["face"]).astype(bool) @ is_on_offer.astype(int)
        members, unlimited = members[members > 0], int(is_on_offer.sum() - members.sum())
        total = np.minimum(limit.limit, per_bond * members).sum()
        total += per_bond * unlimited if unlimited else 0.0
        if len(members) and total < _NEARLY_ALL:
            reason = _reason(limit, len(members), per_bond, total, alone=not unlimited)
            return WeightShortfall(rows.name, float(total), reason)
    return None


def _reason(limit: MaxWeight, count: int, per_bond: float, total: float, alone: bool) -> str:
    text = f"A limit of {limit.limit:.6g} on each {limit.by}, of {count:,} on offer, "
    ending = f"lets the weights sum to only {100 * total:.6g}%."
    if alone and np.isclose(total, count * limit.limit):
        return f"{text}{ending} It must be at least 1/{count}."
    return f"{text}with one of {per_bond:.6g} on each bond, {ending}"


def with_weight_sum(terms: list[Term], shortfall: WeightShortfall) -> list[Term]:
    """The `terms`, with one row on the sum of the weights in place of the limit's own rows."""
    others = [t for t in terms if not (isinstance(t, Rows) and t.name == shortfall.block)]
    # The search for a conflict is quickest when the row at fault comes first.
    row = Rows(shortfall.block, {"weight_sum": [1.0]}, lower=1.0)
    return [row, *others, Variables("weight_sum", upper=shortfall.total, unit=1.0)]
