"""Constraints on value and on risks. a is the portfolio's flow, b the liabilities'."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Annotated, TypeAlias, get_args

import numpy as np

from pensopt.core.blame import is_ours
from pensopt.core.checks import Array, choice, number, within_limit
from pensopt.core.errors import InputError, warn
from pensopt.core.measures import KEY_TENORS, key_rate_weights
from pensopt.core.registry import Chosen, register
from pensopt.models.immunization.fund import Amount, Fund, Measure
from pensopt.models.own_terms import Declaration
from pensopt.programs.terms import Rows, Term

MAX_TENORS = 2000
_LARGEST_RATIO = 10.0  # above it, a percentage is meant


FundConstraint: TypeAlias = Annotated[Declaration, Chosen("constraint", "immunization")]
FundObjective: TypeAlias = Annotated[Declaration, Chosen("objective", "immunization")]


@register("constraint", "value", family="immunization")
@dataclass(frozen=True)
class MatchValue:
    """The bonds are worth what the liabilities are: Σ a v = (1 - Γ) Σ b v.

    Γ is the share in equities. `ratio` multiplies the right side.
    """

    ratio: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        _check_ratio(self.ratio)

    def terms(self, fund: Fund) -> Iterator[Term]:
        assets, liabilities = fund.valued(np.ones_like, "value")
        target = liabilities - fund.equity_exposure(np.ones_like)
        yield Rows.equal("value", assets, self.ratio * target)


@register("constraint", "duration", family="immunization")
@dataclass(frozen=True)
class MatchDuration:
    """The bonds have the liabilities' rate risk: Σ φ a v = Σ φ b v, less the equities' part.

    `measure="time"` takes φ(t) = t on any curve. `ratio` multiplies the right side: 0.8 hedges 80%.
    """

    measure: Measure = "curve"
    ratio: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        choice("measure", self.measure, get_args(Measure))
        _check_ratio(self.ratio)

    def terms(self, fund: Fund) -> Iterator[Term]:
        assets, _ = fund.valued(fund.rate_risk(self.measure, "duration"), "duration")
        yield Rows.equal("duration", assets, self.ratio * fund.bond_risk(self.measure))


@register("constraint", "convexity", family="immunization")
@dataclass(frozen=True)
class CoverConvexity:
    """Redington's condition: Σ φ² a v ≥ Σ φ² b v.

    `measure="time"` takes φ(t) = t on any curve. `ratio` multiplies the right side.
    """

    measure: Measure = "curve"
    ratio: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        choice("measure", self.measure, get_args(Measure))
        _check_ratio(self.ratio)

    def terms(self, fund: Fund) -> Iterator[Term]:
        risk = fund.rate_risk(self.measure, "convexity")
        assets, liabilities = fund.valued(lambda time: risk(time) ** 2, "convexity")
        yield Rows("convexity", assets, lower=self.ratio * liabilities)


@register("constraint", "inflation", family="immunization")
@dataclass(frozen=True)
class MatchInflation:
    """The bonds have the liabilities' inflation risk: Σ τ a* v = Σ τ b* v.

    a* and b* are the parts that move with inflation, and τ the years for which each still moves.
    `ratio` multiplies the right side: 0.8 hedges 80%.
    """

    ratio: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        _check_ratio(self.ratio)

    def terms(self, fund: Fund) -> Iterator[Term]:
        _warn_if_nothing_is_linked(fund, "inflation")
        assets, liabilities = fund.inflation_valued(np.ones_like, "inflation")
        yield Rows.equal("inflation", assets, self.ratio * liabilities)


@dataclass(frozen=True)
class _ByTenor:
    tenors: Sequence[float] = KEY_TENORS
    tolerance: float = 0.0
    ratio: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        number("tolerance", self.tolerance, at_least=0)
        within_limit("tenors", np.size(self.tenors), MAX_TENORS, "Take fewer.")
        if not len(key_rate_weights(np.zeros(1), self.tenors)):
            raise InputError("tenors is empty. Give at least one, in years.")
        _check_ratio(self.ratio)

    def _weights(self, time: Array) -> Array:
        return key_rate_weights(time, self.tenors)

    def _rows(self, name: str, fund: Fund, assets: Array, liabilities: Amount) -> Rows:
        target = self.ratio * liabilities
        margin = self.tolerance * abs(fund.valued(np.ones_like, name)[1])
        labels = [f"{tenor:g}" for tenor in self.tenors]
        return Rows(name, {"face": assets}, target - margin, target + margin, labels)


@register("constraint", "key-rates", family="immunization")
@dataclass(frozen=True)
class MatchKeyRates(_ByTenor):
    """The rate risks match at each tenor k: |Σ wₖ t (a - ratio b) v| ≤ tolerance Σ b v.

    Args:
        tenors: in years. The weights wₖ are triangles that peak at them, and sum to 1.
        tolerance: in years.
        ratio: the share of the liabilities' risk to hedge.
    """

    def terms(self, fund: Fund) -> Iterator[Term]:
        assets, liabilities = fund.valued(self._sensitivities, "key-rates")
        target = liabilities - fund.equity_exposure(self._sensitivities)
        yield self._rows("key-rates", fund, assets["face"], target)

    def _sensitivities(self, time: Array) -> Array:
        return self._weights(time) * time


@register("constraint", "key-inflation", family="immunization")
@dataclass(frozen=True)
class MatchKeyInflation(_ByTenor):
    """The inflation risks match at each tenor k: |Σ wₖ τ (a* - ratio b*) v| ≤ tolerance Σ b v.

    Args:
        tenors: in years. The weights wₖ are triangles that peak at them, and sum to 1.
        tolerance: in years.
        ratio: the share of the liabilities' risk to hedge.
    """

    def terms(self, fund: Fund) -> Iterator[Term]:
        _warn_if_nothing_is_linked(fund, "key-inflation")
        assets, liabilities = fund.inflation_valued(self._weights, "key-inflation")
        yield self._rows("key-inflation", fund, assets["face"], liabilities)


def ladder_tenors(terms: Iterable[object]) -> Sequence[float]:
    """The tenors of the first of these `terms` that is built in and has some, or the usual ones."""
    found = (getattr(term, "tenors", None) for term in terms if is_ours(term))
    return next((tenors for tenors in found if tenors is not None), KEY_TENORS)


def _check_ratio(ratio: float) -> None:
    if number("ratio", ratio, at_least=0) > _LARGEST_RATIO:
        raise InputError(f"ratio is a share, not {ratio:g}. For {ratio:g}% write {ratio / 100:g}.")


def _warn_if_nothing_is_linked(fund: Fund, name: str) -> None:
    if fund.liabilities.moving is None:
        warn(
            f"The liabilities are all fixed, so {name} allows no inflation risk in the bonds. "
            "If they follow inflation, give them `linked`, the share that does."
        )
