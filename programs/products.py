"""The products of a program's matrix with a point or with duals.

Polishing, checking, breaking ties and reporting each ask for those of the same vectors. At millions
of entries they are a large part of a solve, so the last of each kind is kept.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array


class Product(NamedTuple):
    """The `sums` of a matrix's terms with a `vector`, and the sums of those terms' `sizes`."""

    vector: Array
    sums: Array
    sizes: Array


class Products:
    """Multiplies by a `matrix` that does not change. The arrays that it returns are read-only."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        matrix.sum_duplicates()  # so that nothing reorders the indices that the two will share
        self._matrix = matrix
        parts = abs(matrix.data), matrix.indices, matrix.indptr
        self.magnitudes = sparse.csr_array(parts, matrix.shape)
        self._by_row: Product | None = None
        self._by_column: Product | None = None

    def by_row(self, point: Array) -> Product:
        """The matrix times a `point`."""
        product = self._by_row
        if product is None or not np.array_equal(product.vector, point):
            sums, sizes = self._matrix @ point, self.magnitudes @ np.abs(point)
            product = self._by_row = _read_only(point, sums, sizes)
        return product

    def by_column(self, duals: Array) -> Product:
        """The `duals` times the matrix."""
        product = self._by_column
        if product is None or not np.array_equal(product.vector, duals):
            sums, sizes = duals @ self._matrix, np.abs(duals) @ self.magnitudes
            product = self._by_column = _read_only(duals, sums, sizes)
        return product


def _read_only(vector: Array, sums: Array, sizes: Array) -> Product:
    sums.flags.writeable = sizes.flags.writeable = False
    return Product(np.array(vector), sums, sizes)
