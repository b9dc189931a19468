"""Merging rows that repeat each other, up to their sign, into one row with the tightest bounds.

A least and a most share that are equal make two inequalities with no room between them. Their duals
can then grow together without limit, so an interior-point method may be slow, and reports two large
duals of which only the sum means anything. As one equality they have one dual. See Andersen and
Andersen (1995), "Presolving in linear programming", Mathematical Programming 71.
"""

import numpy as np

from pensopt.core.checks import Array
from pensopt.programs.matrix import MatrixProgram


class DistinctRows:
    """The `matrix` of a program's distinct rows, with their `lower` and `upper` bounds."""

    def __init__(self, program: MatrixProgram) -> None:
        # Rows are told apart by their sums with random weights, of which a complex number has two.
        real, imaginary = np.random.default_rng(0).uniform(1, 2, (2, len(program.cost)))
        sums = program.matrix @ real + 1j * (program.matrix @ imaginary)
        sign = np.where(sums.real < 0, -1.0, 1.0)
        _, first, group = np.unique(sign * sums, return_index=True, return_inverse=True)
        kept = np.sort(first)
        self._group = np.searchsorted(kept, first)[group]
        self._sign = sign * sign[kept][self._group]  # of each row, against the one that is kept
        self._own_lower = np.where(self._sign > 0, program.row_lower, -program.row_upper)
        self._own_upper = np.where(self._sign > 0, program.row_upper, -program.row_lower)

        self.matrix = program.matrix[kept]
        self.lower, self.upper = np.full(len(kept), -np.inf), np.full(len(kept), np.inf)
        np.maximum.at(self.lower, self._group, self._own_lower)
        np.minimum.at(self.upper, self._group, self._own_upper)

    def program_duals(self, duals: Array) -> Array:
        """The `duals` of a minimization, each given to the first row that has the binding bound."""
        group = self._group
        binds = np.where(
            duals[group] > 0,
            self._own_lower == self.lower[group],
            self._own_upper == self.upper[group],
        )
        binding = np.flatnonzero(binds)
        rows = binding[np.unique(group[binding], return_index=True)[1]]
        spread = np.zeros(len(group))
        spread[rows] = self._sign[rows] * duals[group[rows]]
        return spread
