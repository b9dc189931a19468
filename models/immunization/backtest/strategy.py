"""A hedging strategy, as a back-test is given it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeGuard, TypeVar

from pensopt.core.checks import set_frozen_fields
from pensopt.core.errors import InputError
from pensopt.core.registry import Role, name_in
from pensopt.core.user_code import overrides
from pensopt.models.immunization.constraints import (
    FundConstraint,
    FundObjective,
    MatchDuration,
    MatchValue,
)
from pensopt.models.immunization.cvar import MinCvar
from pensopt.models.immunization.dedication import MatchCashFlows
from pensopt.models.immunization.objectives import MaxExpectedValue, MinCost
from pensopt.models.immunization.positions import Lots
from pensopt.models.immunization.returns import MaxReturn
from pensopt.models.immunization.tracking import MinTrackingError, TrackingError
from pensopt.models.terms import check_term, check_terms

_Kind = TypeVar("_Kind")

HOLD_INSTEAD = "Set hold = true to buy the portfolio once, and keep it."

# The terms that cannot be rebalanced, and why.
_ONLY_HELD: dict[type, str] = {
    Lots: "it needs whole numbers, and a rebalanced strategy is a linear program",
    MinTrackingError: "it is not linear",
    TrackingError: "it is not linear",
    MinCvar: "its scenarios start today, and a path has none from its later dates",
    MaxExpectedValue: "its forecast starts today, and a path has none from its later dates",
    MaxReturn: "at the curve's prices no bond earns more than cash",
}


@dataclass(frozen=True, eq=False)
class Strategy:
    """A way to hedge the liabilities, for a `Backtest` to try.

    It is solved again at every rebalancing, unless `hold` is set or it matches cash flows. One that
    is rebalanced may be any linear immunization that needs no forecast, with your own terms too,
    and it may hold cash. One that is held may take any terms. Neither sells a bond short.

    Args:
        constraints: what the portfolio must meet. Where a rebalanced one cannot meet them all, it
            comes as near as it can to `MatchValue`, then `MatchDuration`, then `MatchKeyRates`,
            then `CoverConvexity`, and then the rest together.
        objective: what it is chosen for. At a rebalancing, `MinCost` seeks the least trading.
        hold: whether to buy the first portfolio and keep it.
    """

    constraints: Sequence[FundConstraint] = (MatchValue(), MatchDuration())
    objective: FundObjective = field(default_factory=MinCost)
    hold: bool = False

    def __post_init__(self) -> None:
        check_term("immunization", "objective", self.objective)
        constraints = check_terms("immunization", "constraint", self.constraints)
        if not isinstance(self.constraints, Sequence):  # an iterator can be read only once
            set_frozen_fields(self, constraints=constraints)
        if not self.held:
            _refuse_if_only_held("objective", self.objective)
            for constraint in constraints:
                _refuse_if_only_held("constraint", constraint)

    @property
    def held(self) -> bool:
        """Whether it is bought once and kept: if `hold` is set, or it matches cash flows."""
        return self.hold or any(isinstance(term, MatchCashFlows) for term in self.constraints)


def _refuse_if_only_held(role: Role, term: object) -> None:
    for kind, reason in _ONLY_HELD.items():
        if isinstance(term, kind):
            what = name_in(role, term) or type(term).__name__
            raise InputError(f"{what} cannot be rebalanced: {reason}. {HOLD_INSTEAD}")


def is_plain(term: object, kind: type[_Kind]) -> TypeGuard[_Kind]:
    """Whether `term` is of this `kind`, and states no terms of a user's own."""
    return isinstance(term, kind) and not overrides(term, "terms")
