"""A policy as a table of weights at knots of time and funding ratio, joined bilinearly.

The weights between knots are a convex combination of those at the knots. So a linear limit that
holds at every knot holds wherever the fund is.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from pensopt.core.alignment import as_mapping, by_text
from pensopt.core.checks import (
    Array,
    Mask,
    choice,
    floats,
    funding_ratio,
    numbers,
    require,
    set_frozen_fields,
    within_limit,
)
from pensopt.core.dates import items
from pensopt.core.errors import InputError, show
from pensopt.core.reprs import Brief
from pensopt.programs.base import TOLERANCE
from pensopt.programs.terms import Term, Variables

MAX_KNOTS = 250  # in time, and in funding ratio


@dataclass(frozen=True, eq=False)
class PolicyTable(Brief):
    """The knots of a table of asset weights, by time and funding ratio, and perhaps its weights.

    The weights are joined linearly both ways, and are constant beyond the ends. One knot is a fixed
    mix, `times` alone is a glide path, and `ratios` alone is a de-risking rule.

    Args:
        times: the knots in time, rising, in years from today.
        ratios: the knots in funding ratio, rising, as decimals: 1.05 for 105%.
        weights: for each asset, a list by time of lists by ratio, as decimal shares that sum to 1
            at each knot. A number serves for all the knots, or for all the ratios of one time, and
            an asset left out has 0. With them the policy is only evaluated.
    """

    times: Sequence[float] = (0.0,)
    ratios: Sequence[float] = (1.0,)
    weights: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        set_frozen_fields(
            self, times=_rising("times", self.times), ratios=_rising("ratios", self.ratios)
        )
        funding_ratio(self.ratios[-1], "each of ratios")
        if self.weights is None:
            return
        if not isinstance(given := as_mapping("weights", self.weights), Mapping):
            raise InputError(
                f"weights must be given by asset, as in {{ equities = 0.4, bonds = 0.6 }}, and not "
                f"as {show(given)}."
            )
        weights = {
            name: self._grid(name, cells) for name, cells in by_text("weights", given).items()
        }
        self._require_sum_of_one(sum(weights.values(), np.zeros(self._shape)))
        set_frozen_fields(self, weights={name: grid.tolist() for name, grid in weights.items()})

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.times), len(self.ratios)

    def _grid(self, asset: str, cells: Any) -> Array:
        """One asset's weights as times x ratios. A number serves for the table, or for one time."""
        name, (times, ratios) = f"weights.{asset}", self._shape
        rows = items(cells) if np.iterable(cells) else [cells] * times
        by_time = [items(row) if np.iterable(row) else [row] * ratios for row in rows]
        if len(by_time) != times or any(len(row) != ratios for row in by_time):
            raise InputError(
                f"{name} does not fit the knots. Give one number, or a list for each of the "
                f"{times} times, with a weight for each of the {ratios} ratios."
            )
        return np.array([numbers(name, row, at_least=0, at_most=1) for row in by_time])

    def _require_sum_of_one(self, total: Array) -> None:
        time, ratio = divmod(int(abs(total - 1).argmax()), len(self.ratios))
        if abs(total[time, ratio] - 1) > TOLERANCE:
            raise InputError(
                f"the weights sum to {total[time, ratio]:.8g} at time {self.times[time]:g} and "
                f"ratio {self.ratios[ratio]:g}. Make them sum to 1 at every knot."
            )


def _rising(name: str, values: Any) -> tuple[float, ...]:
    if not (listed := items(values)):
        raise InputError(f"{name} is empty. Give at least one knot, or leave it out.")
    within_limit(f"knots in {name}", len(listed), MAX_KNOTS, "Take fewer.")
    knots = numbers(name, listed, at_least=0)
    is_rising = np.diff(knots, prepend=-1) > 0
    require(is_rising, name, knots, "must exceed the knot before it. List them in rising order.")
    return tuple(knots.tolist())


@dataclass(frozen=True, eq=False)
class Knots(Brief):
    """The places in a policy's table, as its constraints see them.

    The variables `weight` are ordered by time, then ratio, then asset.

    Args:
        times: the knots in time, in years.
        ratios: the knots in funding ratio, as decimals.
        assets: the names of the assets.
    """

    times: Array
    ratios: Array
    assets: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of times, ratios and assets."""
        return len(self.times), len(self.ratios), len(self.assets)

    @property
    def count(self) -> int:
        """The number of knots."""
        return len(self.times) * len(self.ratios)

    @property
    def labels(self) -> list[str]:
        """What names each knot: its time and its ratio, as in `5,1.1`."""
        return [f"{time:.12g},{ratio:.12g}" for time, ratio in product(self.times, self.ratios)]

    def joint_share(self, assets: Sequence[str] | str) -> sparse.csr_array:
        """The share of some assets together at each knot, as a term of `Rows`.

        Args:
            assets: their names, or one name. One that the fund lacks is an error.

        Returns:
            A matrix of knots x the variables `weight`.
        """
        for name in (names := items(assets)):
            choice("asset", name, self.assets)
        is_counted = np.isin(self.assets, names).astype(float)
        return sparse.csr_array(sparse.kron(sparse.eye_array(self.count), is_counted[None]))

    def terms(self) -> Iterator[Term]:
        """State the table's variables.

        Yields:
            The variables `weight`, which are decimal shares.
        """
        labels = [f"{knot},{asset}" for knot, asset in product(self.labels, self.assets)]
        yield Variables("weight", labels, upper=1.0, unit=1.0)


@dataclass(frozen=True, eq=False)
class Policy:
    """A table with its `weights`, as times x ratios x assets."""

    knots: Knots
    weights: Array

    def at(self, knots: Knots) -> "Policy":
        """The policy with these other `knots` that agrees with this one at each of them."""
        by_time = hat_functions(self.knots.times, knots.times)
        by_ratio = hat_functions(self.knots.ratios, knots.ratios)
        return Policy(
            knots, np.einsum("ti,rj,ija->tra", by_time, by_ratio, self.weights, optimize=True)
        )


def knots_of(table: PolicyTable, assets: Sequence[str]) -> Knots:
    """The knots of a `table`, for a fund with these `assets`."""
    return Knots(floats(table.times), floats(table.ratios), tuple(assets))


def policy_of(table: PolicyTable, assets: Sequence[str]) -> Policy:
    """The policy of a `table` that has weights, for a fund with these `assets`."""
    assert table.weights is not None
    knots = knots_of(table, assets)
    weights = np.zeros(knots.shape)
    for name, grid in table.weights.items():
        choice("asset in weights", name, assets)
        weights[:, :, knots.assets.index(name)] = grid
    return Policy(knots, weights)


def hat_functions(knots: Array, places: Array) -> Array:
    """Each knot's share in a linear interpolation at each of the `places`, as places x knots."""
    return np.array([np.interp(places, knots, hat) for hat in np.eye(len(knots))]).T


def fill_from_neighbours(policy: Policy, is_used: Mask) -> Array:
    """The weights, with those of unused knots interpolated along the ratios, or else in time."""
    knots, weights = policy.knots, policy.weights.copy()
    has_use = is_used.any(axis=1)
    for time in np.flatnonzero(has_use):
        used = is_used[time]
        weights[time] = hat_functions(knots.ratios[used], knots.ratios) @ weights[time, used]
    return np.tensordot(hat_functions(knots.times[has_use], knots.times), weights[has_use], 1)
