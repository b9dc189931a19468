"""A whole yield curve on each path and date of a scenario set.

They answer one question: on a path at its time u, what is the value v(u, u + τ) of 1 paid τ years
later? A model asks that, and knows nothing of the source. Only the factors that drive the curves
are stored, as paths x times x terms would not fit in memory.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pensopt.core.checks import Array, Indices, Numbers
from pensopt.core.errors import join_names, warn
from pensopt.finance.curves import Curve


@dataclass(frozen=True, eq=False)
class PathOrigins:
    """Where some paths lie in a history.

    Args:
        start: The day of each path's first curve.
        tenors_change: Whether a tenor's quotes come or go along each path.
        end_to_end: How many paths would fit end to end in the months that these cover. Fewer than
            there are paths means that they overlap. A standard error may assume no more than this.
        changing_tenors: The tenors whose quotes come or go, in years.
    """

    start: tuple[date, ...]
    tenors_change: NDArray[np.bool_]
    end_to_end: int
    changing_tenors: tuple[float, ...] = ()


def warn_of_origins(origins: PathOrigins) -> None:
    """Warn of paths that overlap, and of those along which the quoted tenors change."""
    count = len(origins.start)
    if origins.end_to_end < count:
        warn(
            f"The history's {count:,} paths overlap, so they are not independent: only "
            f"{origins.end_to_end:,} would fit end to end."
        )
    if len(changing := np.flatnonzero(origins.tenors_change)):
        starts = join_names((str(origins.start[path]) for path in changing), 4)
        names = [f"{tenor:.3g}" for tenor in origins.changing_tenors]
        tenors = join_names(names) if len(names) < 5 else f"{names[0]} to {names[-1]}"
        warn(
            f"The quoted tenors change along {len(changing):,} of the {count:,} paths, those from "
            f"{starts}. A quote that comes or goes can look like a market move, and here that "
            f"happens to the rate at {tenors} years. Choose other dates with `where`, or other "
            "tenors with min_tenor or max_tenor."
        )


@dataclass(frozen=True, eq=False)
class PathCurves(ABC):
    """The yield curves along some paths. A subclass turns one date's `factors` into curves.

    Args:
        time: The dates of the curves, rising, in years.
        factors: What drives the curves, as paths x `time`, and then any axes of the subclass's.
    """

    time: Array
    factors: Array

    def __len__(self) -> int:
        return len(self.factors)

    @abstractmethod
    def discount(self, step: int, terms: Array) -> Array:
        """The value at `time[step]` of 1 paid each of the `terms` years later, as paths x terms."""

    def rate_risk(self, terms: Numbers) -> Array:
        """The share of its value that a payment at each of the `terms` loses per unit of rate.

        By default the rate is a parallel shift of the continuous spot rates, so φ(t) = t.
        """
        return np.asarray(terms, dtype=float)

    def step_discounts(self) -> Array:
        """The value at each step's start of 1 in cash at its end, as paths x steps.

        By default that is v(u, u + Δ), on the curve at the step's start.
        """
        discounts = np.empty((len(self), len(self.time) - 1))
        for step, length in enumerate(np.diff(self.time)):
            discounts[:, step] = self.discount(step, np.array([length]))[:, 0]
        return discounts

    @property
    def data_end(self) -> float:
        """The term in years past which some curve is extrapolated. Infinite for a pure formula."""
        return np.inf

    def origins(self) -> PathOrigins | None:
        """Where the paths lie in a history, or None if they come from none."""
        return None

    def select(self, paths: slice | Indices) -> Self:
        """The curves on some of the `paths`, which are given by position."""
        return replace(self, factors=self.factors[paths])


@dataclass(frozen=True, eq=False)
class CurvesAt(Curve):
    """Every path's curve at one `step`, as a single `Curve` whose discounts are paths x times.

    A constraint that is stated on it gives its row for all the paths at once.
    """

    curves: PathCurves
    step: int
    _cache: dict[bytes, Array] = field(default_factory=dict, repr=False)  # each row asks again

    def discount(self, time: Numbers) -> Array:
        terms = np.asarray(time, dtype=float)
        if (key := terms.tobytes()) not in self._cache:
            self._cache[key] = self.curves.discount(self.step, terms)
        return self._cache[key]

    def rate_risk(self, time: Numbers) -> Array:
        return self.curves.rate_risk(time)
