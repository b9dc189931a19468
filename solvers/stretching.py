"""Matrix stretching: splitting long rows and columns into chains of short ones.

A long row becomes partial sums, each passed on by a new variable. A long column becomes copies of
its variable, each tied to the last by a new row. The one is the transpose of the other. See
Vanderbei (1991), "Splitting dense columns in sparse linear systems", Linear Algebra and its
Applications 152.
"""

import numpy as np
from scipy import sparse


def stretch(matrix: sparse.csr_array, longest: int) -> sparse.csr_array:
    """An equivalent matrix with at most `longest` of these entries in a row or column, and 2 links.

    The new rows and columns come last. Those rows must equal 0, and those variables are free and
    cost nothing. The first variables and duals of an optimum are then those of the original.
    """
    by_column = sparse.csr_array(_stretch_rows(matrix, longest).T)
    return sparse.csr_array(_stretch_rows(by_column, longest).T)


def _stretch_rows(matrix: sparse.csr_array, longest: int) -> sparse.csr_array:
    (height, width), lengths = matrix.shape, np.diff(matrix.indptr)
    added = np.maximum(lengths - 1, 0) // longest  # new rows, for each old one
    if not added.any():
        return matrix
    first_added, links = np.cumsum(added) - added, np.arange(added.sum())
    row = np.repeat(np.arange(height), lengths)
    piece = (np.arange(matrix.nnz) - matrix.indptr[row]) // longest
    row = np.where(piece == 0, row, height + first_added[row] + piece - 1)
    previous = height + links - 1  # the row to which each new one passes its sum
    previous[first_added[added > 0]] = np.flatnonzero(added)
    entries = np.concatenate([matrix.data, np.ones(len(links)), -np.ones(len(links))])
    rows = np.concatenate([row, previous, height + links])
    columns = np.concatenate([matrix.indices, width + links, width + links])
    shape = height + len(links), width + len(links)
    return sparse.csr_array((entries, (rows, columns)), shape=shape)
