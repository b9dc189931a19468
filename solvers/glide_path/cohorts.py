"""Savers with the same years to go, who share the work of following a path.

Final wealth is linear in the contributions. So it is worked out for a basis of a cohort's streams
of contributions, and each saver's is a combination of those. Savers who differ only in salary,
contribution rate and initial wealth need a basis of two, and flat charges add a third.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from pensopt.core.checks import Array, Indices
from pensopt.programs.default_path import Concave, DefaultPathProgram, last_years
from pensopt.solvers.glide_path.enumeration import BatchWealth, batch_rows, distinct_masks
from pensopt.solvers.glide_path.terminal_wealth import SwitchMaps

_ROUNDING = 1e-14  # of a stream's norm: a smaller residual needs no new direction
_MOST_SAVERS = 128  # in a cohort of a whole fund
_ALL = slice(None)
_NO_CONTRIBUTIONS = np.empty((0, 1))


class Cohort:
    """Some of a `program`'s `savers`, given by position, who all have the same `years` to go."""

    def __init__(self, program: DefaultPathProgram, savers: Indices) -> None:
        programs = [program.savers[saver] for saver in savers]
        self.savers = savers
        self.years, self.shares = int(program.years[savers[0]]), program.shares[savers]
        streams = np.array(np.broadcast_arrays(*(saver.contributions for saver in programs)))
        basis, self._amounts = _orthonormal_basis(streams.reshape(len(streams), -1))
        self._basis = [
            replace(programs[0], contributions=stream.reshape(streams.shape[1:]))
            for stream in basis
        ]
        # These only score wealth. A whole fund's simulated contributions would fill the memory.
        self._scorers = [
            replace(saver, contributions=_NO_CONTRIBUTIONS, paid_in=None) for saver in programs
        ]

    @cached_property
    def _maps(self) -> tuple[SwitchMaps, Array, Array]:
        """One stream's maps, whose factors serve for all, and each stream's two shifts."""
        maps = [SwitchMaps(stream) for stream in self._basis]
        return maps[0], np.array([m.shift for m in maps]), np.array([m.last_shift for m in maps])

    @cached_property
    def _wealth_of(self) -> list[BatchWealth]:
        return [BatchWealth(stream) for stream in self._basis]

    def switch_maps(self, saver: int) -> SwitchMaps:
        """The maps of one `saver`, by position in the cohort."""
        shared, shifts, last_shifts = self._maps
        maps = copy(shared)
        maps.shift = np.tensordot(self._amounts[saver], shifts, 1)
        maps.last_shift = self._amounts[saver] @ last_shifts
        return maps

    def scores(self, masks: Indices, savers: slice = _ALL) -> Array:
        """These `savers`' objectives on `masks` of the cohort's years, as savers x masks."""
        scorers, rows = self._scorers[savers], batch_rows(self._basis[0])
        scores = np.empty((len(scorers), len(masks)))
        for start in range(0, len(masks), rows):
            batch = masks[start : start + rows]
            basis = np.array([wealth_of(batch).ravel() for wealth_of in self._wealth_of])
            for row, saver, amounts in zip(scores, scorers, self._amounts[savers], strict=True):
                wealth = np.dot(amounts, basis).reshape(len(batch), -1)
                row[start : start + rows] = saver.scores(wealth)
        return scores

    def tangent(self, mask: Indices, savers: slice = _ALL) -> tuple[float, float, SwitchMaps]:
        """These `savers`' part of a concave objective at `mask`, and a level and maps.

        On any path, that part is at most the level plus the sum of the maps' final wealth.
        """
        shared, shifts, last_shifts = self._maps
        scorers, amounts, shares = self._scorers[savers], self._amounts[savers], self.shares[savers]
        objective = scorers[0].objective
        assert isinstance(objective, Concave)
        wealth = amounts @ np.vstack([wealth_of(mask[None]) for wealth_of in self._wealth_of])
        rates = np.array([s.replacement(row) for s, row in zip(scorers, wealth, strict=True)])
        scores, slopes = objective.tangent(rates)
        for row, saver, share in zip(slopes, scorers, shares, strict=True):
            row *= share * saver.replacement_per_wealth
        weights, maps = amounts.T @ slopes, copy(shared)  # of each stream, in each scenario
        maps.shift = np.einsum("bs,bkts->kts", weights, shifts)
        maps.last_shift = np.einsum("bs,bs->s", weights, last_shifts)
        if not (has_slope := slopes.any(axis=0)).all():
            maps = maps.select(np.flatnonzero(has_slope))
        score = float(shares @ scores)
        return score, score - float(np.vdot(slopes, wealth)), maps


def split_into_cohorts(program: DefaultPathProgram, size: int) -> Iterator[Indices]:
    """The savers' positions, in even groups of at most `size` with equal years, longest first."""
    for years in np.unique(program.years)[::-1]:
        savers = np.flatnonzero(program.years == years)
        yield from np.array_split(savers, -(-len(savers) // size))


class Fund:
    """All of a `program`'s savers, in `cohorts`."""

    def __init__(self, program: DefaultPathProgram) -> None:
        self.cohorts = [Cohort(program, part) for part in split_into_cohorts(program, _MOST_SAVERS)]

    def ends(self, masks: Indices) -> Iterator[tuple[Cohort, Indices, Indices]]:
        """Each cohort, the distinct paths that it follows on `masks`, and which one on each."""
        ends, end_of = masks, np.arange(len(masks))
        for cohort in self.cohorts:  # the longest first, so each has the ends of the last one's
            ends = last_years(ends, cohort.years)
            some, place = distinct_masks(ends, cohort.years)
            ends, end_of = ends[some], place[end_of]
            yield cohort, ends, end_of

    def scores(self, masks: Indices) -> Array:
        """The objective of whole `masks`."""
        total = np.zeros(len(masks))
        for cohort, ends, end_of in self.ends(masks):
            total += (cohort.shares @ cohort.scores(ends))[end_of]
        return total


def _orthonormal_basis(vectors: Array) -> tuple[Array, Array]:
    """Rows that span those of `vectors`, and each vector's coordinates, by Gram-Schmidt."""
    basis = np.empty((0, vectors.shape[1]))
    for vector in vectors:
        residual = vector - (basis @ vector) @ basis
        residual -= (basis @ residual) @ basis  # twice is enough to keep the rows orthogonal
        if (norm := np.linalg.norm(residual)) > _ROUNDING * np.linalg.norm(vector):
            basis = np.vstack([basis, residual / norm])
    if not len(basis):  # nobody saves anything
        basis = np.eye(1, vectors.shape[1])
    return basis, vectors @ basis.T
