import numpy as np
import pytest
from numpy.testing import assert_allclose

from core.compute.sparse import owners
from core.compute.threads import SERIAL
from core.factors.posteriors import USER_FIXED, leave_one_out, packed, solve, statistics, unpacked

INDPTR = np.array([0, 12, 12, 13, 40])
NOISE_PRECISION = 1.5


class Problem:
    """Four users, to be placed among items whose vectors have this much variance."""

    def __init__(self, size, variance):
        random = np.random.default_rng(size)
        mean = random.normal(0, 0.3, (30, size)).astype(np.float32)
        mean[:, 0] = 1
        self.covariance, self.precision = np.eye(size) * variance, np.eye(size, dtype=np.float32) * 4
        self.covariance[0, 0] = self.precision[USER_FIXED, USER_FIXED] = 0
        self.items, self.item = packed(mean, self.covariance), random.integers(30, size=40, dtype=np.int32)
        self.value = random.normal(size=40).astype(np.float32)
        self.prior_mean = random.normal(0, 0.2, (4, size)).astype(np.float32)

    def solve(self):
        sums = statistics(self.items, INDPTR, self.item, self.value, SERIAL)
        return solve(sums, NOISE_PRECISION, self.prior_mean, self.precision, USER_FIXED, SERIAL)

    def posterior(self, user, rows):
        """Bayesian linear regression on uncertain inputs, with one coefficient held at 1."""
        items, value = self.items.mean[self.item[rows]].astype(np.float64), self.value[rows]
        free = np.arange(len(self.covariance)) != USER_FIXED
        gram, covariance = items.T @ items + len(items) * self.covariance, np.zeros_like(self.covariance)
        covariance[np.ix_(free, free)] = np.linalg.inv((NOISE_PRECISION * gram + self.precision)[free][:, free])
        target = NOISE_PRECISION * (value @ items - gram[USER_FIXED]) + self.precision @ self.prior_mean[user]
        mean = covariance @ target + ~free
        second = covariance + np.outer(mean, mean)
        return mean, second, (second * gram).sum() - 2 * value @ items @ mean


@pytest.mark.parametrize("size", [2, 7, 32])
def test_solves_each_owners_posterior(size):
    problem = Problem(size, 0.02)
    vectors, errors = problem.solve()
    for user in range(4):
        mean, second, error = problem.posterior(user, np.arange(*INDPTR[user : user + 2]))
        assert_allclose(vectors.mean[user], mean, atol=1e-4)
        assert_allclose(unpacked(vectors.moments[user], size), second, atol=1e-4)
        assert errors[user] == pytest.approx(error, abs=1e-3)


@pytest.mark.parametrize("size", [2, 7, 32])
def test_leaving_out_a_rating_that_the_items_have_not_seen_equals_a_refit_of_its_user(size):
    problem, unseen = Problem(size, 0.0), np.zeros(40, bool)
    users, items = problem.solve().vectors, problem.items
    left_out = leave_one_out(users, items, INDPTR, problem.item, problem.value, unseen, NOISE_PRECISION, SERIAL)
    for n, user in enumerate(owners(INDPTR)):
        refitted = problem.posterior(user, np.setdiff1d(np.arange(*INDPTR[user : user + 2]), n))[0]
        assert left_out[n] == pytest.approx(refitted @ items.mean[problem.item[n]], abs=1e-3)
