"""Payments that are projected again for each view of inflation, since they do not scale with it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import join_names, warn
from pensopt.finance.curves import Curve
from pensopt.finance.increases import Increase
from pensopt.finance.inflation import Inflation
from pensopt.finance.time_axis import INSTANT


class ProjectedFlows(NamedTuple):
    """The `amount` b(t) at each `time`, and its `moving` part b*(t) = (1/t) ∂b(t)/∂ε."""

    time: Array
    amount: Array
    moving: Array


class Projector(ABC):
    """Makes payments from a view of inflation. A subclass is a frozen dataclass that pickles."""

    @abstractmethod
    def project(self, inflation: Inflation, shift: float = 0.0) -> ProjectedFlows:
        """The payments when `shift` is added to the rates of `inflation`. Their times are fixed."""

    @property
    @abstractmethod
    def increases(self) -> Mapping[str, Increase]:
        """The increases that follow prices, by the names that messages give them."""

    @property
    def limited_increases(self) -> list[str]:
        """The names of those that have a cap or a floor."""
        return [name for name, increase in self.increases.items() if increase.is_limited]

    def warn_of_no_volatility(self, inflation: Inflation, key: str = "inflation") -> None:
        """Warn if a cap or floor is valued as if the `inflation` of this `key` were certain."""
        if not self.limited_increases or inflation.volatility:
            return
        remedy = f"Give {key} a `volatility`, such as 0.015."
        if isinstance(inflation.rate, Curve):
            remedy += " If its curve has one of its own, put that curve under `rate`."
        warn(
            f"There is a cap or floor in {show_increases(self.limited_increases)}, but {key} has "
            "no volatility, so each year's increase follows prices either fully or not at all. "
            + remedy
        )


def show_increases(names: Iterable[str]) -> str:
    """The `names` of some increases, as a message lists them."""
    return join_names((f"`{name}`" for name in names), 4)


@dataclass(frozen=True, eq=False)
class IndexedSchedule(Projector):
    """`fixed` amounts, and `real` ones in today's money that grow by an `increase`."""

    time: Array
    fixed: Array
    real: Array
    increase: Increase
    wedge: float

    def project(self, inflation: Inflation, shift: float = 0.0) -> ProjectedFlows:
        growth, moving = self.increase.growth(inflation, self.time, self.wedge, shift)
        return ProjectedFlows(self.time, self.fixed + self.real * growth, self.real * moving)

    @property
    def increases(self) -> Mapping[str, Increase]:
        return {"increase": self.increase}


@dataclass(frozen=True, eq=False)
class LinkedSchedule(Projector):
    """`fixed` amounts, and `real` ones in today's money that grow as prices do."""

    time: Array
    fixed: Array
    real: Array

    def project(self, inflation: Inflation, shift: float = 0.0) -> ProjectedFlows:
        moving = self.real * inflation.growth(self.time, shift)
        return ProjectedFlows(self.time, self.fixed + moving, moving)

    @property
    def increases(self) -> Mapping[str, Increase]:
        return {}


@dataclass(frozen=True, eq=False)
class Term:
    """`factor` times those payments of a `projector` that are due after `start`."""

    projector: Projector
    factor: float = 1.0
    start: float = -1.0

    def project(self, inflation: Inflation, shift: float) -> ProjectedFlows:
        time, amount, moving = self.projector.project(inflation, shift)
        later = time > self.start + INSTANT
        return ProjectedFlows(time[later], self.factor * amount[later], self.factor * moving[later])


@dataclass(frozen=True, eq=False)
class Combination(Projector):
    """A sum of `terms`, which keeps each one's own increases."""

    terms: tuple[Term, ...]

    @classmethod
    def of(cls, *projectors: Projector) -> "Combination":
        """The sum of the `projectors`, kept flat however many schedules are added."""
        terms: list[Term] = []
        for projector in projectors:
            terms += projector.terms if isinstance(projector, Combination) else [Term(projector)]
        return cls(tuple(terms))

    def times(self, factor: float) -> "Combination":
        """The same payments, multiplied by `factor`."""
        return Combination(tuple(replace(term, factor=term.factor * factor) for term in self.terms))

    def after(self, time: float) -> "Combination":
        """Only the payments that are due after `time`."""
        return Combination(tuple(replace(term, start=max(term.start, time)) for term in self.terms))

    def project(self, inflation: Inflation, shift: float = 0.0) -> ProjectedFlows:
        parts = [term.project(inflation, shift) for term in self.terms]
        return ProjectedFlows(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def increases(self) -> Mapping[str, Increase]:
        pairs = [pair for term in self.terms for pair in term.projector.increases.items()]
        # Of two with one name, messages are about the one with a cap or floor.
        return dict(sorted(pairs, key=lambda pair: pair[1].is_limited))
