"""Limits on a fund's mix, its trading and its funding.

Besides its `terms`, each has `excess`: by how much a given policy misses each of its rows, in
money, which is 0 or less where the row holds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices, number, settle
from pensopt.core.dates import items
from pensopt.core.errors import InputError
from pensopt.core.registry import register
from pensopt.models.dynamic.fund import Positions, TreeFund
from pensopt.models.dynamic.objectives import (
    FAMILY,
    check_funding_ratio,
    warn_if_nothing_is_owed,
)
from pensopt.programs.terms import Rows, Term, Variables


@register("constraint", "weights", family=FAMILY)
@dataclass(frozen=True)
class Weights:
    """At each node with children, some assets together make up from `min` to `max` of the fund.

    Args:
        assets: their names.
        min: their least share of the holdings, as a decimal.
        max: their largest share.
    """

    assets: Sequence[str] | str
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        settle(self, assets=tuple(items(self.assets)))
        if not self.assets or (self.min is None and self.max is None):
            raise InputError("weights needs some assets, and a min or a max for their share.")
        least = 0 if self.min is None else number("min", self.min, at_least=0, at_most=1)
        if self.max is not None:
            number("max", self.max, at_least=least, at_most=1)

    def sides(self, fund: TreeFund) -> dict[str, Array]:
        """For `min` and `max` where given, weights whose product with a mix is at most 0."""
        chosen = fund.is_one_of(self.assets)
        sides = {} if self.min is None else {"min": self.min - chosen}
        return sides if self.max is None else sides | {"max": chosen - self.max}

    def terms(self, fund: TreeFund) -> Iterator[Term]:
        nodes = fund.tree.deciding
        for side, weights in self.sides(fund).items():
            name, labels = "-".join(["weights", side, *self.assets]), fund.labels(nodes)
            if side == "min":
                yield Rows(name, {"holding": fund.holdings_at(nodes, -weights)}, 0.0, labels=labels)
            else:
                shares = {"holding": fund.holdings_at(nodes, weights)}
                yield Rows(name, shares, upper=0.0, labels=labels)

    def excess(self, fund: TreeFund, positions: Positions) -> Array:
        holding = positions.holding[fund.tree.deciding]
        return np.concatenate([holding @ weights for weights in self.sides(fund).values()])


@register("constraint", "turnover", family=FAMILY)
@dataclass(frozen=True)
class Turnover:
    """After today, a node's purchases and sales together are at most `limit` of its holdings.

    `limit` is a decimal. The sales that meet a payment count too.
    """

    limit: float

    def __post_init__(self) -> None:
        number("limit", self.limit, at_least=0, at_most=4)

    def _nodes(self, fund: TreeFund) -> Indices:
        return np.intersect1d(fund.limited, fund.tree.deciding)

    def terms(self, fund: TreeFund) -> Iterator[Term]:
        if len(nodes := self._nodes(fund)):
            yield from fund.trades
            total = fund.holdings_at(nodes)
            terms = {"buy": total, "sell": total, "holding": -self.limit * total}
            yield Rows("turnover", terms, upper=0.0, labels=fund.labels(nodes))

    def excess(self, fund: TreeFund, positions: Positions) -> Array:
        over = abs(fund.traded(positions)) - self.limit * positions.holding
        return np.asarray(over[self._nodes(fund)].sum(axis=1))


@register("constraint", "funding-floor", family=FAMILY)
@dataclass(frozen=True)
class FundingFloor:
    """At every node after today, the assets with any contribution are at least `ratio` × L.

    L is the liability, and `ratio` a decimal: 1.05 for 105%.
    """

    ratio: float = 1.0

    def __post_init__(self) -> None:
        check_funding_ratio(self.ratio)

    def terms(self, fund: TreeFund) -> Iterator[Term]:
        warn_if_nothing_is_owed(fund, "The funding floor is 0")
        nodes = fund.limited
        wealth, constant = fund.wealth_at(nodes)
        needed = self.ratio * fund.tree.liability[nodes] - constant
        yield Rows("funding-floor", wealth, lower=needed, labels=fund.labels(nodes))

    def excess(self, fund: TreeFund, positions: Positions) -> Array:
        return (self.ratio * fund.tree.liability - positions.wealth)[fund.limited]


@register("constraint", "expected-shortfall", family=FAMILY)
@dataclass(frozen=True)
class ExpectedShortfall:
    """From each node, the shortfall expected one step on is small: an integrated chance constraint.

    Over the node's children, the mean of (ratio × L - A)⁺ is at most limit × the mean of L. A is
    the assets before any contribution, and L the liability.

    Args:
        limit: a share of the liability, as a decimal.
        ratio: the funding ratio below which there is a shortfall.
        name: added to its rows' names, so that a model may have several.
    """

    limit: float
    ratio: float = 1.0
    name: str | None = None

    def __post_init__(self) -> None:
        number("limit", self.limit, at_least=0, at_most=1)
        check_funding_ratio(self.ratio)

    def terms(self, fund: TreeFund) -> Iterator[Term]:
        warn_if_nothing_is_owed(fund, "No shortfall is expected")
        tree, own = fund.tree, "" if self.name is None else f"-{self.name}"
        nodes, (mean, parents) = np.arange(len(tree.roots), len(tree)), fund.over_children
        labels, (assets, constant) = fund.labels(nodes), fund.assets_at(nodes)
        gap = f"funding_gap{own}".replace("-", "_")
        yield Variables(gap, labels, unit=fund.unit)
        needed = self.ratio * tree.liability[nodes] - constant
        covered = {**assets, gap: sparse.eye_array(len(nodes))}
        yield Rows(f"underfunding{own}", covered, lower=needed, labels=labels)
        allowed = self.limit * (mean @ tree.liability)
        yield Rows(f"expected-shortfall{own}", {gap: mean[:, nodes]}, upper=allowed, labels=parents)

    def excess(self, fund: TreeFund, positions: Positions) -> Array:
        owed = fund.tree.liability
        gap = np.maximum(self.ratio * owed - positions.assets, 0)
        return np.asarray(fund.over_children[0] @ (gap - self.limit * owed))
