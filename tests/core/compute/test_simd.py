import numpy as np
import pytest
import scipy.special
from numba import njit
from numpy.testing import assert_allclose

from core.compute.linalg import aligned, invert, softmax, times
from core.compute.simd import largest, padded, power_of_two, row, set_row, total


@njit
def apply_each(vectors, matrix, out):
    size = len(matrix)
    set_row(out, 3, row(vectors, 0) * total(row(vectors, 0)) - largest(padded(row(vectors, 0), size, -1e30)))
    set_row(out, 2, times(vectors, 0, matrix))
    set_row(out, 1, power_of_two(row(vectors, 0)))
    set_row(out, 0, softmax(row(vectors, 0), size))  # last, so that a store past a row's end would show
    invert(matrix, size)


@pytest.mark.parametrize("size", [1, 5, 16, 21, 32])
def test_vector_helpers_match_numpy(size):
    random = np.random.default_rng(size)
    vectors, root = random.normal(-3, 5, (2, size)).astype(np.float32), random.normal(size=(size, size))
    matrix, out, x = root @ root.T + np.eye(size), np.empty((4, size), np.float32), vectors[0]
    inverse = matrix.astype(np.float32)
    apply_each(vectors, inverse, out)
    assert_allclose(out[:2], [scipy.special.softmax(x), 2**x], rtol=1e-5, atol=1e-10)
    assert_allclose(out[2:], [x @ matrix, x * x.sum() - x.max()], rtol=1e-4, atol=1e-3)
    assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-4)


def test_aligned_matrices_start_on_a_cache_line():
    assert {aligned(rows, 3).ctypes.data % 64 for rows in range(1, 20)} == {0}
