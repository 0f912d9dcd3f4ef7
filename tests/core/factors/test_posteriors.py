import numpy as np
import pytest
from core.blocks import solver_blocks
from core.latent.posteriors import USER_FIXED, LocalSolver, Problem, leave_out, packed, unpacked
from numpy.testing import assert_allclose

from core.compute.threads import SERIAL

STARTS = np.array([0, 12, 12, 13, 40])
NOISE_PRECISION = 1.5


def make_problem(size, uncertainty):
    random = np.random.default_rng(size)
    items = random.normal(0, 0.3, (30, size)).astype(np.float32)
    items[:, 0] = 1
    covariance, precision = np.eye(size) * uncertainty, np.eye(size, dtype=np.float32) * 4
    covariance[0, 0] = precision[USER_FIXED, USER_FIXED] = 0
    value, prior = random.normal(size=40).astype(np.float32), random.normal(0, 0.2, (4, size)).astype(np.float32)
    problem = Problem(packed(items, covariance), value, NOISE_PRECISION, prior, precision, USER_FIXED)
    return problem, random.integers(30, size=40, dtype=np.int32), covariance


def posterior(problem, index, item_covariance, owner, rows):
    """Bayesian linear regression on uncertain inputs, with one coefficient held at 1."""
    items, free = problem.other.mean[index[rows]].astype(np.float64), np.arange(len(item_covariance)) != USER_FIXED
    gram, covariance = items.T @ items + len(items) * item_covariance, np.zeros_like(item_covariance)
    covariance[np.ix_(free, free)] = np.linalg.inv((NOISE_PRECISION * gram + problem.prior_precision)[free][:, free])
    pull = NOISE_PRECISION * (problem.value[rows] @ items - gram[USER_FIXED])
    mean = covariance @ (pull + problem.prior_precision @ problem.prior_mean[owner]) + ~free
    second, value = covariance + np.outer(mean, mean), problem.value[rows]
    return mean, second, value @ value - 2 * value @ items @ mean + (second * gram).sum()


@pytest.mark.parametrize("size", [2, 7, 32])
def test_solves_each_owners_posterior(size):
    problem, index, covariance = make_problem(size, 0.02)
    vectors, errors = LocalSolver(STARTS, index, SERIAL).solve(problem)
    for owner in range(4):
        mean, second, error = posterior(problem, index, covariance, owner, np.arange(*STARTS[owner : owner + 2]))
        assert_allclose(vectors.mean[owner], mean, atol=1e-4)
        assert_allclose(unpacked(vectors.moments[owner], size), second, atol=1e-4)
        assert errors[owner] == pytest.approx(error, abs=1e-3)


@pytest.mark.parametrize("size", [2, 7, 32])
def test_leaving_out_equals_a_refit_without_the_rating(size):
    problem, index, covariance = make_problem(size, 0.0)
    left_out = np.empty(40, np.float32)
    leave_out(STARTS, index, problem, np.zeros(40, bool), np.empty_like(problem.prior_mean), left_out, 0, 4)
    for n, owner in enumerate(np.repeat(range(4), np.diff(STARTS))):
        others = np.setdiff1d(np.arange(*STARTS[owner : owner + 2]), n)
        refitted = posterior(problem, index, covariance, owner, others)[0]
        assert left_out[n] == pytest.approx(refitted @ problem.other.mean[index[n]], abs=1e-3)


def test_cluster_blocks_solve_as_the_whole_does():
    problem, index, _ = make_problem(7, 0.02)
    whole = LocalSolver(STARTS, index, SERIAL)
    parts = [block.solver.solve(block.share_of(problem)).vectors.mean for block in solver_blocks(whole, 4)]
    assert len(parts) > 1
    assert_allclose(np.vstack(parts), whole.solve(problem).vectors.mean)
