"""Variational Bayesian factorization whose priors are learnt, so that there is no regularization to tune."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, Longs
from core.data.grouping import starts_of
from core.data.histories import Dataset, Histories
from core.jit import kernel
from core.latent.coordinates import orthonormal, summed, unit_rows, weighted
from core.latent.posteriors import ITEM_FIXED, USER_FIXED, LocalSolver, Problem, Vectors, leave_out, packed, unpacked
from core.simd import WIDE, row, total
from core.threads import Threads, even_bounds, group_bounds
from core.workers import Workers

_TRAIT_RIDGE = 3.0
_TELLING_HISTORY = 20
_NOISE_PRIOR = 30  # ratings' worth of the overall noise in a user's own
_VARIANCE_PER_PASS = 0.008
_PRIOR_ROWS = 2  # weight of the starting guesses, which keeps tiny data sets from collapsing a variance


class Prior(NamedTuple):
    """A vector is normal around `traits @ coefficients`."""

    coefficients: Floats
    covariance: Floats
    precision: Floats


class Factors(NamedTuple):
    """All that is needed to place any user. The last item is one that nobody has rated."""

    items: Vectors
    user_prior: Prior
    item_covariance: Floats
    noise_precision: float
    typical_user: Floats
    few_ratings: float  # training saw hardly any shorter history


class Start(NamedTuple):
    """Earlier factors, and the row that each user and item had there, or -1."""

    factors: Factors
    users: Floats
    user_rows: Ints
    item_rows: Ints


def fit_factors(
    data: Dataset,
    value: Floats,
    directions: Floats,
    item_categories: Floats,
    rank: int,
    passes: int,
    start: Start | None,
    workers: Workers,
    on_pass: Callable[[], None],
) -> Factors:
    """`value` holds the ratings at zero mean and unit variance."""
    histories, by_item, threads = data.histories, data.by_item, workers.threads
    user_traits = _traits(histories.counts, summed(directions, histories.starts, histories.item, threads))
    item_traits = np.hstack([_traits(data.item_counts, directions), item_categories])
    # Factors that start narrow are pruned for good, and wide ones take passes to narrow: start as wide as time allows.
    variance = float(np.clip(_VARIANCE_PER_PASS * passes, 0.05, 0.15))
    fit_user_prior = _prior_fitter(user_traits, USER_FIXED, variance)
    fit_item_prior = _prior_fitter(item_traits, ITEM_FIXED, variance)
    if start is None:
        user_prior, item_prior = fit_user_prior(None, rank + 2), fit_item_prior(None, rank + 2)
        items, precision = _first_items(data, value, directions, rank, threads), 1.4
    else:
        earlier, precision = start.factors, start.factors.noise_precision
        items = Vectors(earlier.items.mean[start.item_rows], earlier.items.moments[start.item_rows])
        user_prior = fit_user_prior(packed(start.users[start.user_rows]), rank + 2, earlier.user_prior.covariance)
        item_prior = fit_item_prior(items, rank + 2, earlier.item_covariance)
    by_users = workers.solver("user", LocalSolver(histories.starts, histories.item, threads))
    by_items = workers.solver("item", LocalSolver(by_item.starts, data.user[by_item.order], threads))
    value_by_item = value[by_item.order]

    for _ in range(passes):
        users = by_users.solve(_problem(items, value, precision, user_traits, user_prior, USER_FIXED))
        user_prior = fit_user_prior(users.vectors, rank + 2)
        precision = (len(data) + _PRIOR_ROWS) / (float(users.squared_error.sum(dtype=np.float64)) + _PRIOR_ROWS)
        own_precision = (histories.counts + _NOISE_PRIOR) / (users.squared_error + _NOISE_PRIOR / precision)
        for part in users.vectors:  # an erratic user tells the items less
            part *= own_precision.astype(np.float32)[:, None]
        problem = _problem(users.vectors, value_by_item, 1.0, item_traits, item_prior, ITEM_FIXED)
        items = by_items.solve(problem).vectors
        item_prior = fit_item_prior(items, rank + 2)
        on_pass()
    typical = (user_traits.mean(0, dtype=np.float64) @ user_prior.coefficients).astype(np.float32)
    return Factors(_with_unrated(items), user_prior, item_prior.covariance, precision, typical, data.few_ratings)


def place_users(
    factors: Factors, directions: Floats, histories: Histories, value: Floats, seen: Bools, threads: Threads
) -> tuple[Floats, Floats]:
    """Users' vectors from their ratings alone, and each rating's prediction had it been left out.

    `seen` marks the ratings that the items' vectors were fitted to.
    """
    starts, item = histories.starts, np.minimum(histories.item, len(factors.items.mean) - 1)
    traits = _traits(histories.counts, summed(directions, starts, item, threads))
    problem = _problem(factors.items, value, factors.noise_precision, traits, factors.user_prior, USER_FIXED)
    # The prior knows whole histories. The first few ratings of one say far less about who their user is.
    is_trained = np.diff(starts_of(seen)[starts]) > 0
    enough = np.where(is_trained, factors.few_ratings, max(factors.few_ratings, _TELLING_HISTORY))
    doubt = np.maximum(1 - histories.counts / enough, 0).astype(np.float32)[:, None]
    problem.prior_mean[:] += doubt * (factors.typical_user - problem.prior_mean)
    users, left_out = np.empty_like(problem.prior_mean), np.empty_like(value)
    threads.run(leave_out, group_bounds(starts), starts, item, problem, seen, users, left_out)
    return users, left_out


def predictions(users: Floats, user: Ints, items: Floats, item: Ints, threads: Threads) -> Floats:
    out = np.empty(len(user), np.float32)
    threads.run(_dots, even_bounds(len(out)), users, user, items, item, out)
    return out


def _traits(counts: Longs, place: Floats) -> Floats:
    traits = np.empty((len(counts), 2 + place.shape[1]), np.float32)
    traits[:, 0], traits[:, 1], traits[:, 2:] = 1, np.log1p(counts) - 3, unit_rows(place)
    return traits


def _prior_fitter(traits: Floats, fixed: int, variance: float) -> Callable[..., Prior]:
    inverse = np.linalg.inv((traits.T @ traits).astype(np.float64) + _TRAIT_RIDGE * np.eye(traits.shape[1]))

    def fit(vectors: Vectors | None, size: int, covariance: Floats | None = None) -> Prior:
        guess = np.diag([0.15, 0.15] + [variance] * (size - 2))
        coefficients, spread = np.zeros((len(inverse), size)), guess
        if vectors is not None:
            cross = (traits.T @ vectors.mean).astype(np.float64)
            coefficients = inverse @ cross
            explained = coefficients.T @ (cross + _TRAIT_RIDGE * coefficients)
            second = unpacked(vectors.moments.sum(0, dtype=np.float64), size)
            spread = (second - explained + _PRIOR_ROWS * guess) / (len(traits) + _PRIOR_ROWS)
        spread = spread if covariance is None else covariance.astype(np.float64)
        spread[fixed], spread[:, fixed], spread[fixed, fixed] = 0, 0, 1
        precision = np.linalg.inv(spread)
        spread[fixed, fixed] = precision[fixed, fixed] = 0
        return Prior(*(np.ascontiguousarray(part, np.float32) for part in (coefficients, spread, precision)))

    return fit


def _first_items(data: Dataset, value: Floats, directions: Floats, rank: int, threads: Threads) -> Vectors:
    """The leading directions of what the biases leave unexplained. From a poorer start, real factors get pruned."""
    user, item, by_item = data.user, data.histories.item, data.by_item
    mean = np.zeros((len(directions), rank + 2), np.float32)
    mean[:, ITEM_FIXED], mean[:, USER_FIXED] = 1, np.bincount(item, value) / (data.item_counts + 5)
    residual = value - mean[:, USER_FIXED][item]
    residual -= (np.bincount(user, residual) / (data.histories.counts + 5)).astype(np.float32)[user]
    user_weight, item_weight = (
        1 / (c[:, None] + 20).astype(np.float32) for c in (data.histories.counts, data.item_counts)
    )
    root: Floats = np.sqrt(item_weight)
    raters, by_rater = user[by_item.order], residual[by_item.order]
    basis = np.random.default_rng(0).standard_normal((len(mean), WIDE), np.float32)
    for _ in range(3 if rank else 0):
        users = weighted(basis * root, data.histories.starts, item, residual, threads)
        users *= user_weight
        basis = orthonormal(weighted(users, by_item.starts, raters, by_rater, threads) * root)
    factors = (basis * root)[:, :rank]
    mean[:, 2:] = factors * (0.35 / np.sqrt(np.average(factors**2, 0, data.item_counts) + 1e-12))
    return packed(mean)


def _with_unrated(items: Vectors) -> Vectors:
    mean, moments = (np.vstack([part, part.mean(0, dtype=np.float64)], dtype=np.float32) for part in items)
    return Vectors(mean, moments)


def _problem(other: Vectors, value: Floats, precision: float, traits: Floats, prior: Prior, fixed: int) -> Problem:
    return Problem(other, value, precision, traits @ prior.coefficients, prior.precision, fixed)


@kernel
def _dots(users: Floats, user: Ints, items: Floats, item: Ints, out: Floats, start: int, stop: int) -> None:
    for n in range(start, stop):
        out[n] = total(row(users, user[n]) * row(items, item[n]))
