"""The factor fit, on a matrix of rank three with biases and known noise."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core.compute.scratch import Scratch
from core.compute.shards import Runtime, Shards
from core.compute.sparse import indptr_of
from core.compute.threads import SERIAL
from core.data.histories import Incidence
from core.factors.embeddings import EmbeddingShard, fit_embeddings
from core.factors.posteriors import leave_one_out
from core.factors.settings import FACTORS
from core.factors.variational import FactorShard, fit_factors, place_users, side_information
from tests.support.naive import rmse

USERS, ITEMS, NOISE = 300, 150, 0.5
RUNTIME = Runtime(SERIAL, Scratch())
RANDOM = np.random.default_rng(0)
TRUTH = RANDOM.normal(0, 0.65, (USERS, 3)) @ RANDOM.normal(0, 0.65, (3, ITEMS))
TRUTH += RANDOM.normal(0, 0.3, (USERS, 1)) + RANDOM.normal(0, 0.3, ITEMS)
VALUE = RANDOM.normal(TRUTH, NOISE).astype(np.float32)
RATED = RANDOM.random(TRUTH.shape) < np.linspace(0.06, 0.4, ITEMS)


def incidence(rated):
    return Incidence.of(indptr_of(rated.sum(1)), np.nonzero(rated)[1].astype(np.int32), ITEMS)


@cache
def embeddings(shards=1):
    parts = (EmbeddingShard(incidence(part), SERIAL) for part in np.array_split(RATED, shards))
    return fit_embeddings(Shards.here(RUNTIME, *parts), 0)


def fitted(rated=RATED, shards=1, rank=6):
    """The factors, and the users' posteriors."""
    parts = [
        FactorShard(incidence(rated[users]), VALUE[users][rated[users]], embeddings(), RUNTIME)
        for users in np.array_split(range(USERS), shards)
    ]
    side, (indptr, item, *_) = side_information(RATED.sum(0), embeddings()[:-1]), incidence(rated)
    factors = fit_factors(Shards.here(RUNTIME, *parts), rated.sum(0), side, rank, 15, None, SERIAL, lambda: None)
    return factors, place_users(factors, embeddings(), indptr, item, VALUE[rated], np.ones(len(item), bool), 1, SERIAL)


def predicted(factors, users):
    return users.mean @ factors.items.mean[:-1].T


def test_recovers_the_matrix_and_the_noise():
    factors, users = fitted()
    assert rmse(predicted(factors, users)[~RATED], TRUTH[~RATED]) < 0.45 * TRUTH.std()
    assert factors.noise_precision**-0.5 == pytest.approx(NOISE, rel=0.1)


def test_factors_that_the_data_does_not_need_are_pruned():
    matrix = predicted(*fitted())
    strength = np.linalg.svd(matrix - matrix.mean(0) - matrix.mean(1)[:, None] + matrix.mean(), compute_uv=False)
    assert strength[3] < 0.15 * strength[2]


def test_rank_zero_learns_the_biases():
    assert np.corrcoef(predicted(*fitted(rank=0)).mean(0), TRUTH.mean(0))[0, 1] > 0.85


def test_shards_change_nothing():
    assert_allclose(embeddings(5) @ embeddings(5).T, embeddings() @ embeddings().T, atol=1e-4)
    assert_allclose(predicted(*fitted(shards=5)), predicted(*fitted()), atol=1e-3)


def test_the_leading_embedding_is_the_leading_singular_vector():
    by_user, by_item = (np.sqrt(RATED.sum(axis) + FACTORS.embedding_smoothing) for axis in (1, 0))
    exact = np.linalg.svd(RATED / by_user[:, None] / by_item)[2][0]
    assert abs(embeddings()[:-1, 0] * by_item @ exact) == pytest.approx(1, abs=1e-3)


def test_leaving_out_a_rating_that_both_sides_have_seen_comes_close_to_a_real_refit():
    (factors, users), (indptr, item, *_) = fitted(), incidence(RATED)
    refitted = np.full(TRUTH.shape, np.nan)
    for turn in range(8):  # ratings that share neither user nor item are left out together
        random, hidden = np.random.default_rng(turn), np.zeros_like(RATED)
        for column in random.permutation(ITEMS // 2)[:25]:  # the rarer items, whose vectors lean most on one rating
            hidden[random.choice(np.flatnonzero(RATED[:, column] & ~hidden.any(1))), column] = True
        refitted[hidden] = predicted(*fitted(RATED & ~hidden))[hidden]
    chosen = ~np.isnan(refitted[RATED])

    def error(seen):
        flags = np.full(len(item), seen)
        left_out = leave_one_out(
            users, factors.items, indptr, item, VALUE[RATED], flags, factors.noise_precision, SERIAL
        )
        return rmse(left_out[chosen], refitted[RATED][chosen])

    assert error(seen=True) < 0.5 * error(seen=False)
    assert error(seen=True) < 0.3 * rmse(predicted(factors, users)[RATED][chosen], refitted[RATED][chosen])
