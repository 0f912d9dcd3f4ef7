import numpy as np
import pytest
from numba import njit

from core.compute.simd import row
from core.factors.residual_knn import RatedItems, residual_knn, residual_knn_terms, set_rated


@njit
def compiled(work, rated, residuals, item):
    work.unit_factors.fill(np.nan)  # what an earlier user left behind must not show
    work.residuals.fill(np.nan)
    for n in range(len(rated)):
        set_rated(work, n, row(rated, n), residuals[n])
    return residual_knn(work, len(rated), row(item, 0))


@pytest.mark.parametrize("size", [2, 5, 32])
@pytest.mark.parametrize("count", [0, 1, 16, 45])
def test_the_kernel_totals_the_terms_that_explanations_show(size, count):
    random = np.random.default_rng(count)
    item, residuals = random.normal(size=(1, size)).astype(np.float32), random.normal(size=count).astype(np.float32)
    rated = item + random.normal(size=(count, size)).astype(np.float32)
    assert compiled(RatedItems.allocate(size), rated, residuals, item) == pytest.approx(
        residual_knn_terms(rated, residuals, item[0]).sum(), abs=1e-4
    )


def test_only_the_direction_of_the_factors_counts():
    alike, across, opposite = [1, 9, 3, 0], [1, 0, 0, 1], [1, 0, -1, 0]
    rated = np.array([alike, across, opposite], np.float32)
    terms = residual_knn_terms(rated, np.ones(3, np.float32), np.array([1, -2, 0.1, 0], np.float32))
    assert terms.tolist() == pytest.approx([4 / 1.5, 0, 0])
