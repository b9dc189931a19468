"""The choice of columns for a working set, among many that promise a gain.

The best by any one measure are much alike, and only one of them would be used. So each column is
given a main row, and the rows take turns to name their best: a form of sectional pricing. See
Maros (2003), "Computational Techniques of the Simplex Method".
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices


class ColumnPicker:
    """Picks among the columns of a scaled `matrix`, going by its `core` rows."""

    def __init__(self, matrix: sparse.csc_array, core: Indices) -> None:
        self._matrix, self._core = matrix, core

    @cached_property
    def _magnitudes(self) -> sparse.csc_array:
        matrix = self._matrix
        if len(self._core) < matrix.shape[0]:
            matrix = matrix[self._core]
        return sparse.csc_array((abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)

    @property
    def sizes(self) -> Array:
        """The sum of the magnitudes of each column's entries."""
        return np.asarray(np.ones(len(self._core)) @ self._magnitudes)

    @cached_property
    def _main_rows(self) -> Indices:
        """The row of which each column has the largest share: for a bond, its maturity."""
        magnitudes = self._magnitudes
        height, width = magnitudes.shape
        totals = magnitudes @ np.ones(width)
        # Positive floats sort as their bits do. With the row in the last bits, one pass finds both.
        keys = (1 / np.where(totals > 0, totals, 1))[magnitudes.indices]
        keys *= magnitudes.data
        bits, row_bits = keys.view(np.int64), (1 << height.bit_length()) - 1
        bits |= row_bits
        bits -= magnitudes.indices
        main_rows, filled = np.zeros(width, np.intp), np.flatnonzero(np.diff(magnitudes.indptr))
        main_rows[filled] = ~np.maximum.reduceat(bits, magnitudes.indptr[filled]) & row_bits
        return main_rows

    def pick(self, columns: Indices, merit: Array, count: int) -> Indices:
        """Pick `count` of the `columns`, by the `merit` that is given for every column."""
        if len(columns) <= count:
            return columns
        columns = columns[np.argsort(-merit[columns])]
        main_rows = self._main_rows[columns]
        sizes = np.bincount(main_rows)
        turns = np.empty(len(columns), np.intp)
        turns[_stable_order(main_rows)] = np.arange(len(columns)) - np.repeat(
            np.cumsum(sizes) - sizes, sizes
        )
        return columns[_stable_order(turns)[:count]]


def _stable_order(counts: Indices) -> Indices:
    """NumPy sorts integers of up to 16 bits by radix, which is several times as quick."""
    return np.argsort(counts.astype(np.min_scalar_type(counts.max())), kind="stable")
