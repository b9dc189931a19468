"""The nodes of one tree, or of several side by side, as arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from pensopt.core.checks import Array, Indices, Numbers
from pensopt.core.reprs import Brief


@dataclass(frozen=True, eq=False, kw_only=True)
class Nodes(Brief):
    """An entry for each node, in order of `stage`: the number of steps from its root.

    Args:
        id: each node's name.
        parent: its parent's position, or -1 for a root.
        stage: 0 for a root.
        probability: given the parent. A root's is its weight among the roots.
        time: in years from today.
        assets: the names of the assets.
        returns: nodes x assets, each a decimal over the step that ends at the node; 0 at a root.
        payment: the net outflow at the node, in money.
        liability: the value of the later payments, in money.
        state: by name, what else is known at each node, such as its `rate` and `inflation`.
        origin: for a copy of another tree's nodes, the position there of each.
    """

    id: "np.ndarray[tuple[int], np.dtype[np.object_]]"
    parent: Indices
    stage: Indices
    probability: Array
    time: Array
    assets: tuple[str, ...]
    returns: Array
    payment: Array
    liability: Array
    state: Mapping[str, Array] = field(default_factory=dict)
    origin: Indices | None = None

    def __len__(self) -> int:
        return len(self.parent)

    def stages(self) -> Iterator[slice]:
        """The positions of each stage's nodes, from the roots on."""
        starts = np.searchsorted(self.stage, np.arange(self.stage[-1] + 2)).tolist()
        return (slice(start, end) for start, end in pairwise(starts))

    @cached_property
    def roots(self) -> Indices:
        """The positions of the nodes with no parent."""
        return np.flatnonzero(self.parent < 0)

    @cached_property
    def children(self) -> Indices:
        """How many children each node has."""
        return np.bincount(self.parent[len(self.roots) :], minlength=len(self))

    @cached_property
    def deciding(self) -> Indices:
        """The positions of the nodes with children, where a fund trades."""
        return np.flatnonzero(self.children)

    @cached_property
    def leaves(self) -> Indices:
        """The positions of the nodes with no children. Each ends one scenario."""
        return np.flatnonzero(self.children == 0)

    @cached_property
    def reach(self) -> Array:
        """The probability of getting to each node."""
        return self.along_paths(self.probability, np.multiply)

    def along_paths(self, values: Numbers, combine: np.ufunc = np.add) -> Array:
        """The sum of `values` from the root to each node, or what else `combine` makes of them."""
        totals = np.array(values, dtype=float)
        for stage in list(self.stages())[1:]:
            totals[stage] = combine(totals[self.parent[stage]], totals[stage])
        return totals

    def picked(self, nodes: Indices, parent: Indices, probability: Array) -> Self:
        """Copies of some `nodes`, in order of stage, with a new `parent` and `probability`."""
        return replace(
            self,
            id=numbered(len(nodes)),
            parent=parent,
            stage=self.stage[nodes],
            probability=probability,
            time=self.time[nodes],
            returns=self.returns[nodes],
            payment=self.payment[nodes],
            liability=self.liability[nodes],
            state={name: values[nodes] for name, values in self.state.items()},
            origin=nodes,
        )

    def with_foresight(self) -> Self:
        """Each scenario as a tree of its own, which knows its future from the start."""
        depth = int(self.stage[-1]) + 1
        paths, node = np.full((depth, len(self.leaves)), -1), self.leaves
        for _ in range(depth):
            paths[self.stage[node], np.arange(len(node))] = node
            node = np.where(self.parent[node] < 0, node, self.parent[node])
        place = np.cumsum(paths >= 0).reshape(paths.shape) - 1
        parent = np.vstack([np.full(len(node), -1), place[:-1]])
        probability = np.ones(paths.shape)
        probability[0] = self.reach[self.leaves]
        return self.picked(paths[paths >= 0], parent[paths >= 0], probability[paths >= 0])

    def of_means(self) -> Self:
        """One scenario, with the mean return, payment, liability and time of each stage."""
        stages = [stage for stage in self.stages() if self.reach[stage].any()]

        def means(values: Array) -> Array:
            return np.array([np.average(values[at], 0, self.reach[at]) for at in stages])

        count = len(stages)
        return replace(
            self,
            id=numbered(count),
            parent=np.arange(count) - 1,
            stage=np.arange(count),
            probability=np.ones(count),
            time=means(self.time),
            returns=means(self.returns),
            payment=means(self.payment),
            liability=means(self.liability),
            state={},
            origin=None,
        )


def numbered(count: int) -> "np.ndarray[tuple[int], np.dtype[np.object_]]":
    """Ids for so many nodes: `root`, `1`, `2`, ..."""
    return np.array(["root", *map(str, range(1, count))], dtype=object)
