"""Variational Bayesian matrix factorization (Lim and Teh 2007) whose priors are learnt, so nothing needs tuning.

A standardized rating is normal around u . v. Each vector is normal around a regression on its side information: the
log of its count, its SVD embedding and, for items, its categories. A pass solves the users on each shard, and adds up
the statistics from which the items, both priors and the noise are updated.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.compute.arrays import Bools, Doubles, Floats, Ints, Longs
from core.compute.jit import kernel
from core.compute.linalg import realigned
from core.compute.shards import Runtime, Shards
from core.compute.simd import WIDE
from core.compute.sparse import owners
from core.compute.threads import Threads
from core.data.histories import Incidence
from core.factors.embeddings import DIMENSIONS, orthonormal, random_rows, sum_rows, weigh_rows
from core.factors.posteriors import ITEM_FIXED, USER_FIXED, Vectors, packed, solve, statistics, unpacked
from core.factors.settings import FACTORS


class Prior(NamedTuple):
    """A vector is normal around `side_information @ coefficients`."""

    coefficients: Floats
    covariance: Floats
    precision: Floats


class Factors(NamedTuple):
    """All that is needed to place any user. The last row of `items` is an item that nobody has rated."""

    items: Vectors
    user_prior: Prior
    item_covariance: Floats
    noise_precision: float
    typical_user: Floats


class PriorSums(NamedTuple):
    """With X the side information: X'X, X' E[v], and the sum of E[v v']."""

    gram: Doubles
    cross: Doubles
    second: Doubles

    @classmethod
    def of(cls, side: Floats, mean: Floats, moments: Floats | None = None) -> "PriorSums":
        second = mean.T @ mean if moments is None else unpacked(moments.sum(0, dtype=np.float64), mean.shape[1])
        return cls(*(np.asarray(part, np.float64) for part in (side.T @ side, side.T @ mean, second)))


class FactorShard:
    """Some users' standardized ratings. Every user here has at least one."""

    def __init__(self, rated: Incidence, value: Floats, embeddings: Floats, runtime: Runtime) -> None:
        self.rated, self.threads, keep = rated, runtime.threads, runtime.scratch.keep
        self.value, self.value_by_item = keep(value), keep(value[rated.by_item])
        self.side = keep(user_side_information(embeddings, rated.indptr, rated.item, self.threads))
        self.squares = np.bincount(owners(rated.indptr), value**2, len(self.side)).astype(np.float32)

    def item_totals(self) -> Doubles:
        """The sum of each item's ratings."""
        return np.asarray(np.bincount(self.rated.item, self.value, len(self.rated.item_indptr) - 1), np.float64)

    def project_residuals(self, item_bias: Floats, basis: Floats) -> Floats:
        """R' Du^-1 R @ basis, where R holds what the biases leave of the ratings."""
        indptr, item, item_indptr, by_item, rater = self.rated
        user, counts, residual = owners(indptr), np.diff(indptr), self.value - item_bias[item]
        in_bias, in_svd = FACTORS.start_shrinkage
        residual -= (np.bincount(user, residual, len(counts)) / (counts + in_bias)).astype(np.float32)[user]
        users = weigh_rows(basis, indptr, item, residual, self.threads)
        users /= (counts[:, None] + in_svd).astype(np.float32)
        return weigh_rows(users, item_indptr, rater, residual[by_item], self.threads)

    def solve_users(self, items: Vectors, prior: Prior, precision: float) -> tuple[Vectors, PriorSums, float]:
        """The items' statistics under the users' new posteriors, the sums for their prior, and the squared error."""
        indptr, item, item_indptr, _, rater = self.rated
        sums = statistics(Vectors(items.mean, realigned(items.moments)), indptr, item, self.value, self.threads)
        users, error = solve(sums, precision, self.side @ prior.coefficients, prior.precision, USER_FIXED, self.threads)
        prior_sums, error = PriorSums.of(self.side, *users), np.maximum(error + self.squares, 0)
        own_precision = (np.diff(indptr) + FACTORS.noise_prior) / (error + FACTORS.noise_prior / precision)
        for part in users:  # an erratic user tells the items less
            part *= own_precision.astype(np.float32)[:, None]
        item_sums = statistics(users, item_indptr, rater, self.value_by_item, self.threads)
        return item_sums, prior_sums, float(error.sum(dtype=np.float64))

    def prior_sums(self, vectors: Floats) -> PriorSums:
        """For a prior that fits these vectors of the users."""
        return PriorSums.of(self.side, vectors)


class FactorStart(NamedTuple):
    """Earlier factors with a row for each of today's items, and the sums of `FactorShard.prior_sums`."""

    factors: Factors
    user_sums: PriorSums


def fit_factors(
    shards: Shards[FactorShard],
    counts: Longs,
    item_side: Floats,
    rank: int,
    passes: int,
    start: FactorStart | None,
    threads: Threads,
    on_pass: Callable[[], None],
) -> Factors:
    """Alternate between the users and the items. `counts` and `item_side` have a row per item."""
    variance = float(np.clip(FACTORS.variance_per_pass * passes, *FACTORS.variance_range))
    guess, rated = np.diag([FACTORS.bias_variance] * 2 + [variance] * rank), counts > 0

    def item_prior_of(items: Vectors, covariance: Floats | None = None) -> Prior:
        rows = slice(None) if rated.all() else rated
        return _fit_prior(PriorSums.of(item_side[rows], *(part[rows] for part in items)), guess, ITEM_FIXED, covariance)

    if start is None:
        items, precision = _first_items(shards, counts, rank), FACTORS.start_precision
        item_prior = _prior(np.zeros((item_side.shape[1], rank + 2)), guess, ITEM_FIXED)
        user_prior = _prior(np.zeros((2 + DIMENSIONS, rank + 2)), guess, USER_FIXED)
    else:
        items, precision = start.factors.items, start.factors.noise_precision
        item_prior = item_prior_of(items, start.factors.item_covariance)
        user_prior = _fit_prior(start.user_sums, guess, USER_FIXED, start.factors.user_prior.covariance)
    for _ in range(passes):
        item_sums, user_sums, error = shards.sum(FactorShard.solve_users, items, user_prior, precision)
        user_prior = _fit_prior(user_sums, guess, USER_FIXED)
        precision = (int(counts.sum()) + FACTORS.prior_rows) / (error + FACTORS.prior_rows)
        prior_mean = item_side @ item_prior.coefficients
        items = solve(item_sums, 1.0, prior_mean, item_prior.precision, ITEM_FIXED, threads).vectors
        item_prior = item_prior_of(items)
        on_pass()
    typical = (user_sums.gram[0] / user_sums.gram[0, 0] @ user_prior.coefficients).astype(np.float32)
    with_unrated = (
        np.vstack([part, part.mean(0, np.float64, where=rated[:, None])], dtype=np.float32) for part in items
    )
    return Factors(Vectors(*map(realigned, with_unrated)), user_prior, item_prior.covariance, precision, typical)


def place_users(
    factors: Factors,
    embeddings: Floats,
    indptr: Longs,
    item: Ints,
    value: Floats,
    seen: Bools,
    short_history: float,
    threads: Threads,
) -> Vectors:
    """Users' posteriors from their ratings alone. `seen` marks those that the items' vectors were fitted to.

    The prior was learnt from whole histories, and the first few ratings of one say far less about who their user is.
    So it starts at the typical user, and is trusted in full from `short_history` ratings on; later for a new user.
    """
    prior = factors.user_prior
    prior_mean = user_side_information(embeddings, indptr, item, threads) @ prior.coefficients
    _lean_to_typical(prior_mean, factors.typical_user, indptr, seen, float(short_history))
    sums = statistics(factors.items, indptr, item, value, threads)
    return solve(sums, factors.noise_precision, prior_mean, prior.precision, USER_FIXED, threads).vectors


def user_side_information(embeddings: Floats, indptr: Longs, item: Ints, threads: Threads) -> Floats:
    """A user's embedding is the sum of those of the items that they rated."""
    return side_information(indptr[1:] - indptr[:-1], sum_rows(embeddings, indptr, item, threads))


def side_information(counts: Longs, embeddings: Floats) -> Floats:
    """A row of 1, the centered log count, and the embedding at unit length."""
    side = np.empty((len(counts), 2 + embeddings.shape[1]), np.float32)
    _fill_side(counts, embeddings, side)
    return side


@kernel
def _fill_side(counts: Longs, embeddings: Floats, side: Floats) -> None:
    for owner in range(len(side)):
        squares = 0.0
        for k in range(embeddings.shape[1]):
            squares += embeddings[owner, k] * embeddings[owner, k]
        side[owner, 0], side[owner, 1] = 1, math.log(counts[owner] + 1) - 3
        for k in range(embeddings.shape[1]):
            side[owner, 2 + k] = embeddings[owner, k] / (math.sqrt(squares) + 1e-12)


@kernel
def _lean_to_typical(prior_mean: Floats, typical: Floats, indptr: Longs, seen: Bools, short_history: float) -> None:
    for user in range(len(prior_mean)):
        enough = max(short_history, FACTORS.full_prior_from)
        for n in range(indptr[user], indptr[user + 1]):
            enough = short_history if seen[n] else enough
        share = max(1 - (indptr[user + 1] - indptr[user]) / enough, 0)
        for k in range(len(typical)):
            prior_mean[user, k] += share * (typical[k] - prior_mean[user, k])


def _fit_prior(sums: PriorSums, guess: Doubles, fixed: int, covariance: Floats | None = None) -> Prior:
    """The M step: a ridge regression, and the spread around it unless `covariance` is given."""
    coefficients = np.linalg.solve(sums.gram + FACTORS.prior_ridge * np.eye(len(sums.gram)), sums.cross)
    explained = coefficients.T @ (sums.cross + FACTORS.prior_ridge * coefficients)
    spread = (sums.second - explained + FACTORS.prior_rows * guess) / (sums.gram[0, 0] + FACTORS.prior_rows)
    return _prior(coefficients, spread if covariance is None else covariance, fixed)


def _prior(coefficients: NDArray[Any], covariance: NDArray[Any], fixed: int) -> Prior:
    spread = np.array(covariance, np.float64)
    spread[fixed], spread[:, fixed], spread[fixed, fixed] = 0, 0, 1
    precision = np.linalg.inv(spread)
    spread[fixed, fixed] = precision[fixed, fixed] = 0
    return Prior(*(np.ascontiguousarray(part, np.float32) for part in (coefficients, spread, precision)))


def _first_items(shards: Shards[FactorShard], counts: Longs, rank: int) -> Vectors:
    """The leading singular vectors of what the biases leave. From a poorer start, real factors get pruned."""
    in_bias, in_svd = FACTORS.start_shrinkage
    mean = np.zeros((len(counts), rank + 2), np.float32)
    mean[:, ITEM_FIXED], mean[:, USER_FIXED] = 1, shards.sum(FactorShard.item_totals) / (counts + in_bias)
    weight, basis = np.sqrt(1 / (counts[:, None] + in_svd).astype(np.float32)), random_rows(counts, WIDE, 0)
    for _ in range(FACTORS.start_iterations if rank else 0):
        basis = orthonormal(shards.sum(FactorShard.project_residuals, mean[:, USER_FIXED], basis * weight) * weight)
    factors = (basis * weight)[:, :rank]
    mean[:, 2:] = factors * (FACTORS.start_spread / np.sqrt(np.average(factors**2, 0, counts) + 1e-12)) if rank else 0
    return packed(mean)
