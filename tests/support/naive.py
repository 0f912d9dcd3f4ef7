"""Slow, plain versions of what the engine computes, to check it against."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal


def rmse(first, second):
    return np.sqrt(np.mean((first - second) ** 2))


def assert_valid(predictions, scale):
    """Each row is a distribution over the levels, and its summary is of that distribution."""
    p, levels = predictions.probabilities, scale.levels
    assert (p > 0).all()
    assert_allclose(p.sum(1), 1, atol=1e-6)
    assert_array_equal(predictions.map_rating, levels[p.argmax(1)])
    assert_allclose(predictions.confidence, p.max(1))
    assert_allclose(predictions.expected_rating, p @ levels, atol=1e-5 * (scale.high - scale.low))
    assert_array_equal(predictions.median_rating, levels[(p.cumsum(1) >= 0.5).argmax(1)])
    assert_allclose(predictions.novelty, -(p * np.log(p)).sum(1), atol=1e-5)


def pair_gain(potential, first, second, first_mean, second_mean):
    """The paper's pairwise log-potentials, per unit of weight."""
    if potential == "smooth":
        return -abs(first - second)
    if potential == "linear":
        return (first - first_mean) * (second - second_mean)
    return first * second


def newton_step(naturals, observed, bias, penalty):
    """On one bias vector shared by these sites; no entry moves by more than one."""
    p = np.exp(naturals) / np.exp(naturals).sum(1, keepdims=True)
    gradient = (observed - p).sum(0) - penalty @ bias
    move = np.linalg.solve(np.diag(p.sum(0)) - p.T @ p + penalty, gradient)
    return bias + move / max(1, np.abs(move).max())


def slopes(function, point, step=0.02):
    """The gradient by central differences."""
    moves = (np.eye(point.size) * step).astype(point.dtype).reshape(-1, *point.shape)
    return np.reshape([(function(point + move) - function(point - move)) / (2 * step) for move in moves], point.shape)


def dense(matrix, columns=None):
    """A `Csr` in full."""
    full = np.zeros((matrix.size, columns or matrix.size))
    np.add.at(full, (np.repeat(np.arange(matrix.size), np.diff(matrix.indptr)), matrix.indices), matrix.data)
    return full
