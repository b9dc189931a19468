"""The best of many paths for a concave objective, by cutting planes over the finite set of masks.

A tangent at one path bounds the objective of every other, and is linear in final wealth. So a
cohort's tangents add up to one, whatever its size, and a matrix product of the paths' early and
late halves gives its value on all of them. Paths that it rules out are dropped. Each tangent is
taken in the middle of those that are left, so that it drops about half of them.

Kelley (1960), "The cutting-plane method for solving convex programs", Journal of SIAM 8.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from pensopt.core.checks import Array, Indices
from pensopt.solvers.glide_path.enumeration import TIE, distinct_masks
from pensopt.solvers.glide_path.terminal_wealth import SwitchMaps

_SUFFIXES_AT_ONCE = 48
_MOST_CUTS, _SCORED_AT_ONCE = 200, 256  # after the cuts, the paths that are left are scored


class Tangent(NamedTuple):
    """The objective's `score` at one path, and a function from paths to `bounds` on theirs."""

    score: float
    bounds: Callable[[Indices], Array]


TangentAt: TypeAlias = Callable[[int], Tangent]  # paths go by their positions among the masks


class CuttingPlanes:
    """A search among `masks` for the `best`, by position. Of equal ones, that is the last.

    The cuts end once the paths are so `few` that it is cheaper to score them.
    """

    def __init__(self, masks: Indices, few: int) -> None:
        self._few = few
        self._switches = np.cumsum(masks, axis=1).T.astype(np.float32, order="C")
        self.restart()

    def restart(self) -> None:
        """Forget all bounds, for another objective."""
        self._paths = np.arange(self._switches.shape[1])
        self._bounds = np.full(len(self._paths), np.inf)
        self.best, self.score, self.evaluations = -1, -np.inf, 0

    @property
    def bound(self) -> float:
        """An objective that no path beats."""
        return float(self._bounds.max(initial=self.score))

    def run(
        self, tangent_at: TangentAt, scores: Callable[[Indices], Array], first: int | None = None
    ) -> int:
        """Find the best path, beginning at the `first` if one is known to be good."""
        for cut in range(_MOST_CUTS):
            if len(self._paths) <= self._few:
                break
            anchor = first if first is not None and not cut else self._anchor(cut)
            tangent = tangent_at(anchor)
            self._note(anchor, tangent.score)
            self._prune(np.minimum(self._bounds, tangent.bounds(self._paths)), np.array([anchor]))
        while len(self._paths):
            leaders = self._paths[np.argsort(-self._bounds, kind="stable")[:_SCORED_AT_ONCE]]
            for path, score in zip(leaders.tolist(), scores(leaders).tolist(), strict=True):
                self._note(path, score)
            self._prune(self._bounds, leaders)
        return self.best

    def _anchor(self, cut: int) -> int:
        """The path nearest to the middle of those left, or now and then the most promising."""
        if cut % 3 == 2:
            return int(self._paths[np.argmax(self._bounds)])
        sample = self._paths[:: len(self._paths) // 500 + 1]
        switches = self._switches[:, sample]
        offsets = switches - switches.mean(axis=1, keepdims=True)
        return int(sample[np.argmin(np.square(offsets).sum(axis=0))])

    def _note(self, path: int, score: float) -> None:
        self.evaluations += 1
        margin = TIE * abs(score)
        if score > self.score + margin or (score >= self.score - margin and path > self.best):
            self.best, self.score = path, score

    def _prune(self, bounds: Array, scored: Indices) -> None:
        margin = TIE * abs(self.score)
        stays = bounds >= self.score - margin
        earlier = slice(np.searchsorted(self._paths, self.best))
        stays[earlier] = bounds[earlier] > self.score + margin
        stays[np.searchsorted(self._paths, scored)] = False
        self._paths, self._bounds = self._paths[stays], bounds[stays]


class PathHalves:
    """Some `masks`, each as a prefix of early switches and a suffix of late ones."""

    def __init__(self, masks: Indices) -> None:
        early, years = (masks.shape[1] - 1) // 2, int(masks[0].sum())
        switches = np.cumsum(masks[:, :-1], axis=1)
        # Prefixes are ranked by their last switch, so those that fit a suffix come first.
        some, self._prefix_of = _distinct(masks[:, :early][:, ::-1], years)
        self._prefixes = switches[some, :early]
        some, self._suffix_of = _distinct(masks[:, early + 1 :], years)
        self._suffixes = switches[some, early:]

    def summed_wealth(self, maps: SwitchMaps, paths: Indices) -> Array:
        """The sum over the scenarios of final wealth, for the masks at these positions."""
        prefixes, prefix_of = _used_rows(self._prefixes, self._prefix_of[paths])
        suffixes, suffix_of = _used_rows(self._suffixes, self._suffix_of[paths])
        state, sums = maps.state(prefixes), np.empty(len(paths))
        order = np.argsort(suffix_of, kind="stable")
        starts = np.arange(0, len(suffixes), _SUFFIXES_AT_ONCE)
        blocks = np.split(order, np.searchsorted(suffix_of[order], starts[1:]))
        for start, block in zip(starts, blocks, strict=True):
            factor, shift = maps.suffix_map(suffixes[start : start + _SUFFIXES_AT_ONCE])
            rows, columns = suffix_of[block] - start, prefix_of[block]
            products = factor @ state[: columns.max() + 1].T
            sums[block] = products[rows, columns] + shift.sum(axis=1)[rows]
        return sums


def _distinct(stays: Indices, years: int) -> tuple[Indices, Indices]:
    """A position of each distinct row of `stays`, by rising total, and each row's among those."""
    return distinct_masks(np.column_stack([years - stays.sum(axis=1), stays]), years)


def _used_rows(table: Indices, rows: Indices) -> tuple[Indices, Indices]:
    """The part of `table` that has these `rows`, and their positions in that part."""
    is_used = np.zeros(len(table), bool)
    is_used[rows] = True
    return table[is_used], (np.cumsum(is_used) - 1)[rows]
