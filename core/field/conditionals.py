"""Each rating's distribution given the rest, from its natural parameters; and Newton steps on the biases."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints, Longs
from core.field.sites import Sites
from core.jit import inner, kernel, unsigned
from core.rows import LEAST_EXPONENT, LOG2_E, aligned_zeros, invert, times
from core.simd import (
    NARROW,
    WIDE,
    largest,
    line,
    line_of,
    maximum,
    padded,
    power_of_two,
    prefetch,
    row,
    set_line,
    set_row,
    total,
)

_AHEAD = 12
_BLOCK = 256  # sites are worked on in blocks, with a row per level
_LOG_ROOT_TWO_PI = 0.9189385332046727


class Naturals(NamedTuple):
    """Site `n` has the natural parameters `rest[n] + user_bias[user[n]] + item_bias[item[n]]`."""

    rest: Floats
    user_bias: Floats
    item_bias: Floats
    continuous: bool


@inner
def _load(naturals: Naturals, sites: Sites, n: int, block: Floats, column: int) -> None:
    user, item = unsigned(sites.user[n]), unsigned(sites.item[n])
    for k in range(len(block)):
        block[k, column] = naturals.rest[n, k] + naturals.user_bias[user, k] + naturals.item_bias[item, k]


@inner
def _to_probabilities(block: Floats, size: int) -> None:
    """Softmax down each of the first `size` columns, NARROW columns at a time; zeros to the end of that line."""
    for column in range(0, size, NARROW):
        top, mass = line(block, column), line_of(0)
        for k in range(1, len(block)):
            top = maximum(top, line(block, k * _BLOCK + column))
        for k in range(len(block)):
            weight = power_of_two(maximum((line(block, k * _BLOCK + column) - top) * LOG2_E, line_of(LEAST_EXPONENT)))
            set_line(block, k * _BLOCK + column, weight)
            mass += weight
        share = padded(line_of(1) / mass, size - column, 0)
        for k in range(len(block)):
            set_line(block, k * _BLOCK + column, line(block, k * _BLOCK + column) * share)


@kernel
def residuals(naturals: Naturals, sites: Sites, out: Floats, start: int, stop: int) -> float:
    """Write observed minus expected, the gradient in the natural parameters; return the summed log-likelihood."""
    block = aligned_zeros(out.shape[1], _BLOCK)
    log_likelihood, product = 0.0, 1.0
    for first in range(start, stop, _BLOCK):
        size = min(_BLOCK, stop - first)
        for b in range(size):
            _load(naturals, sites, unsigned(first + b), block, unsigned(b))
        if naturals.continuous:
            for b in range(size):
                out[first + b, 0] = sites.outcome[first + b] - block[0, b]
                log_likelihood -= out[first + b, 0] ** 2 / 2 + _LOG_ROOT_TWO_PI
            continue
        _to_probabilities(block, size)
        for b in range(size):
            n = unsigned(first + b)
            for k in range(len(block)):
                out[n, k] = np.float32(k == sites.level[n]) - block[k, b]
            product *= block[sites.level[n], b]
            if product < 1e-200:  # one logarithm for many ratings
                log_likelihood, product = log_likelihood + np.log(product), 1.0
    return float(log_likelihood + np.log(product))


@inner
def _add_level_moments(block: Floats, size: int, gradient: Floats, hessian: Floats) -> None:
    for k in range(len(block)):
        for other in range(k):
            both = line_of(0)
            for column in range(0, size, NARROW):
                both += line(block, k * _BLOCK + column) * line(block, other * _BLOCK + column)
            overlap = total(both)  # probabilities sum to one, so each row of the Hessian sums to zero
            hessian[k, other] -= overlap
            hessian[other, k] -= overlap
            hessian[k, k] += overlap
            hessian[other, other] += overlap
        mass = line_of(0)
        for column in range(0, size, NARROW):
            mass += line(block, k * _BLOCK + column)
        gradient[0, k] -= total(mass)


@kernel
def newton_biases(
    naturals: Naturals, sites: Sites, starts: Longs, order: Ints, penalty: Floats, bias: Floats, start: int, stop: int
) -> Floats:
    """One damped Newton step on each group's `bias`, one of the two in `naturals`. Returns their summed covariance."""
    width = len(penalty)
    hessian, covariance = aligned_zeros(width, WIDE), aligned_zeros(width, width)
    gradient, block = aligned_zeros(1, width), aligned_zeros(width, _BLOCK)
    for owner in range(start, stop):
        set_row(gradient, 0, times(bias, owner, penalty) * -1)
        for k in range(width):
            set_row(hessian, k, row(penalty, k))
        for first in range(starts[owner], starts[owner + 1], _BLOCK):
            size = min(_BLOCK, starts[owner + 1] - first)
            for b in range(size):
                coming = order[min(first + b + _AHEAD, len(order) - 1)]  # an item's ratings lie far apart
                prefetch(naturals.rest, coming * width)
                prefetch(sites.user, coming)
                prefetch(sites.item, coming)
                prefetch(sites.level, coming)
                _load(naturals, sites, unsigned(order[first + b]), block, unsigned(b))
            if naturals.continuous:
                for b in range(size):
                    gradient[0, 0] += sites.outcome[order[first + b]] - block[0, b]
                hessian[0, 0] += size
                continue
            for b in range(size):
                gradient[0, sites.level[unsigned(order[first + b])]] += 1
            _to_probabilities(block, size)
            _add_level_moments(block, size, gradient, hessian)
        invert(hessian, width)
        move = times(gradient, 0, hessian)
        set_row(bias, owner, row(bias, owner) + move * (1 / max(1, largest(maximum(move, move * -1)))))
        for k in range(width):
            set_row(covariance, k, row(covariance, k) + row(hessian, k))
    return covariance


def bias_penalty(position: Floats, continuous: bool, slope: float) -> Floats:
    """Light, and mostly on roughness across the levels; `slope` holds back a bias toward one end of the scale."""
    if continuous:
        return np.array([[5.0 + slope / 5]], np.float32)
    bends = np.diff(np.eye(len(position)), 2, axis=0)
    tilt = (position - position.mean()) / np.linalg.norm(position - position.mean())
    return np.asarray(2 * bends.T @ bends + slope * np.outer(tilt, tilt) + 0.5 * np.eye(len(position)), np.float32)
