import tracemalloc

import numpy as np
import pytest
from numba import typeof
from numpy.testing import assert_array_equal

from core.compute.scratch import Column, Scratch
from core.compute.sparse import Csr
from core.errors import RatefieldError

VALUES = np.arange(500_000)


def test_arrays_beyond_the_allowance_take_no_memory_and_look_the_same_to_kernels(tmp_path):
    scratch = Scratch(0, tmp_path)
    column, weights = Column(scratch, np.int64), np.ones((1000, 500), np.float32)
    tracemalloc.start()
    for part in np.split(VALUES, 500):
        column.append(part)
    appended, zeros, kept = column.finish(), scratch.zeros((1000, 500), np.float32), scratch.keep(weights)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < weights.nbytes / 4
    for mapped, plain in (appended, VALUES), (zeros, weights * 0), (kept, weights):
        assert_array_equal(mapped, plain)
        assert typeof(mapped) == typeof(plain)
    assert not list(tmp_path.iterdir())


def test_the_allowance_returns_with_the_array():
    scratch = Scratch(VALUES.nbytes)
    first = scratch.zeros(len(VALUES), np.int64)
    assert not scratch.has_room(first.nbytes)
    del first
    assert scratch.has_room(VALUES.nbytes)


def test_dropping_one_mapped_array_leaves_its_neighbors_whole():
    first, second, third = Scratch(0).keep(Csr(VALUES, VALUES + 1, VALUES + 2))
    del second
    assert_array_equal([first, third], [VALUES, VALUES + 2])


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(RatefieldError, match=r"scratch files in .*missing"):
        Scratch(0, tmp_path / "missing").keep(VALUES)
