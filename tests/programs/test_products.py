import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse

from pensopt.programs.products import Products


def test_a_vector_that_changes_in_place_is_multiplied_again():
    matrix = np.random.default_rng(0).normal(size=(4, 4))
    products, vector = Products(sparse.csr_array(matrix)), np.ones(4)
    for value in (1.0, -2.0, -2.0, 0.0):
        vector[1] = value
        assert_allclose(products.by_row(vector)[1:], [matrix @ vector, abs(matrix) @ abs(vector)])
        assert_allclose(products.by_column(vector).sums, vector @ matrix)
        assert_allclose(products.by_column(vector).sizes, abs(vector) @ abs(matrix))
