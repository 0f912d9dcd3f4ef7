import numpy as np
import pytest
from numpy.testing import assert_array_equal

from core.compute.sparse import cut_evenly, group, indptr_of, strongest_entries

RANDOM = np.random.default_rng(0)
ROWS, DATA = RANDOM.integers(30, size=200, dtype=np.int32), RANDOM.normal(size=200).astype(np.float32)


def test_grouping_is_a_stable_sort():
    indptr, order = group(ROWS, 33)
    assert_array_equal(order, np.argsort(ROWS, kind="stable"))
    assert_array_equal(np.diff(indptr), np.bincount(ROWS, minlength=33))


@pytest.mark.parametrize("most", [1, 5, 500])
def test_keeps_each_rows_largest_entries_in_order_of_size(most):
    matrix = strongest_entries(ROWS, np.arange(200, dtype=np.int32), DATA, 33, most)
    for row in range(33):
        columns, values = matrix.of(row)
        assert values.tolist() == DATA[columns].tolist() == sorted(DATA[row == ROWS], key=abs, reverse=True)[:most]


@pytest.mark.parametrize("sizes", [[0, 0], [100], [1] * 95, [0, 3, 100, 0, 0, 7, 0]])
def test_even_cuts_cover_every_group_once(sizes):
    parts = [sizes[part] for part in cut_evenly(indptr_of(np.array(sizes)), 10)]
    assert [size for part in parts for size in part] == sizes
    assert max(map(sum, parts)) <= 10 + max(sizes)
