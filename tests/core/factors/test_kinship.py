import numpy as np
import pytest
from core.latent.kinship import kindred_miss, kindred_shares, new_kin, set_kin
from numba import njit

from core.compute.simd import row


@njit
def compiled_miss(rated, misses, item):
    kin = new_kin(rated.shape[1])
    kin.directions.fill(np.nan)  # what an earlier user left behind must not show
    kin.misses.fill(np.nan)
    for n in range(len(rated)):
        set_kin(kin, n, row(rated, n), misses[n])
    return kindred_miss(kin, len(rated), row(item, 0))


@pytest.mark.parametrize("size", [2, 5, 32])
@pytest.mark.parametrize("count", [0, 1, 16, 45])
def test_the_kernel_totals_the_shares_that_explanations_show(size, count):
    random = np.random.default_rng(count)
    item, misses = random.normal(size=(1, size)).astype(np.float32), random.normal(size=count).astype(np.float32)
    rated = item + random.normal(size=(count, size)).astype(np.float32)
    assert compiled_miss(rated, misses, item) == pytest.approx(kindred_shares(rated, misses, item[0]).sum(), abs=1e-4)


def test_only_the_direction_of_the_factors_counts():
    alike, across, opposite = [1, 9, 3, 0], [1, 0, 0, 1], [1, 0, -1, 0]
    rated = np.array([alike, across, opposite], np.float32)
    shares = kindred_shares(rated, np.ones(3, np.float32), np.array([1, -2, 0.1, 0], np.float32))
    assert shares.tolist() == pytest.approx([4 / 1.5, 0, 0])
