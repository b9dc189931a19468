"""Constraints on value and rate risk. a is the portfolio's flow, b the liabilities'."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Protocol, TypeAlias, get_args, runtime_checkable

import numpy as np

from pensopt.core.checks import Array, choice, number, within_limit
from pensopt.core.errors import InputError
from pensopt.core.measures import KEY_TENORS, key_rate_weights
from pensopt.core.registry import Chosen, register
from pensopt.models.immunization.fund import Fund, Measure
from pensopt.programs.terms import Rows, Term

MAX_TENORS = 2000


@runtime_checkable
class Declaration(Protocol):
    """A constraint yields rows, and any variables of its own. An objective adds an `Objective`."""

    def terms(self, fund: Fund) -> Iterable[Term]:
        """The `Rows`, `Variables` and any `Objective`, written in the quantities of `fund`."""


FundConstraint: TypeAlias = Annotated[Declaration, Chosen("constraint", "immunization")]
FundObjective: TypeAlias = Annotated[Declaration, Chosen("objective", "immunization")]


@register("constraint", "value", family="immunization")
@dataclass(frozen=True)
class MatchValue:
    """Σ a v = (1 - Γ) Σ b v, with Γ the share in equities."""

    def terms(self, fund: Fund) -> Iterator[Term]:
        assets, liabilities = fund.valued(np.ones_like, "value")
        yield Rows.equal("value", assets, liabilities - fund.equity_exposure(np.ones_like))


@register("constraint", "duration", family="immunization")
@dataclass(frozen=True)
class MatchDuration:
    """Σ φ a v = Σ φ b v, less the equities' part. `measure="time"` takes φ(t) = t on any curve."""

    measure: Measure = "curve"

    def __post_init__(self) -> None:
        choice("measure", self.measure, get_args(Measure))

    def terms(self, fund: Fund) -> Iterator[Term]:
        assets, _ = fund.valued(fund.rate_risk(self.measure, "duration"), "duration")
        yield Rows.equal("duration", assets, fund.bond_risk(self.measure))


@register("constraint", "convexity", family="immunization")
@dataclass(frozen=True)
class CoverConvexity:
    """Redington's condition: Σ φ² a v ≥ Σ φ² b v."""

    measure: Measure = "curve"

    def __post_init__(self) -> None:
        choice("measure", self.measure, get_args(Measure))

    def terms(self, fund: Fund) -> Iterator[Term]:
        risk = fund.rate_risk(self.measure, "convexity")
        assets, liabilities = fund.valued(lambda time: risk(time) ** 2, "convexity")
        yield Rows("convexity", assets, lower=liabilities)


@register("constraint", "key-rates", family="immunization")
@dataclass(frozen=True)
class MatchKeyRates:
    """|Σ wₖ t (a - b) v| ≤ `tolerance` Σ b v at each tenor k. The tolerance is in years."""

    tenors: Sequence[float] = KEY_TENORS
    tolerance: float = 0.0

    def __post_init__(self) -> None:
        number("tolerance", self.tolerance, at_least=0)
        within_limit("tenors", np.size(self.tenors), MAX_TENORS, "Take fewer.")
        if not len(key_rate_weights(np.zeros(1), self.tenors)):
            raise InputError("tenors is empty. Give at least one, in years.")

    def terms(self, fund: Fund) -> Iterator[Term]:
        assets, liabilities = fund.valued(self._sensitivities, "key-rates")
        target = liabilities - fund.equity_exposure(self._sensitivities)
        margin = self.tolerance * abs(fund.valued(np.ones_like, "key-rates")[1])
        labels = [f"{tenor:g}" for tenor in self.tenors]
        yield Rows("key-rates", {"face": assets["face"]}, target - margin, target + margin, labels)

    def _sensitivities(self, time: Array) -> Array:
        return key_rate_weights(time, self.tenors) * time
