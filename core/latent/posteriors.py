"""The Gaussian posterior of each user's or item's vector, given those of the other side.

A user's vector is (bias, 1, factors) and an item's (1, bias, factors), so that a prediction is their dot product.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from core.arrays import Bools, Floats, Ints, Longs
from core.jit import inner, kernel
from core.rows import STRIP, add_up_rows, aligned_zeros, invert, times
from core.simd import NARROW, WIDE, Lanes, line, line_of, row, row_of, set_row, total
from core.threads import Threads, group_bounds

USER_FIXED, ITEM_FIXED = 1, 0  # the place of the 1
_LEAST_REMAINDER = 0.05


class Vectors(NamedTuple):
    mean: Floats
    moments: Floats  # E[v v'], the lower triangle row by row, padded to whole strips


class Problem(NamedTuple):
    """One side's update. `value` is per rating, `prior_mean` per owner."""

    other: Vectors
    value: Floats
    noise_precision: float
    prior_mean: Floats
    prior_precision: Floats
    fixed: int


class Posterior(NamedTuple):
    vectors: Vectors
    squared_error: Floats  # expected, summed over the owner's ratings


class Solver(Protocol):
    def solve(self, problem: Problem) -> Posterior: ...


@dataclass(frozen=True)
class LocalSolver:
    """Ratings grouped by owner; `index` is the other side's row."""

    starts: Longs
    index: Ints
    threads: Threads

    def solve(self, problem: Problem) -> Posterior:
        owners, width = len(self.starts) - 1, problem.other.moments.shape[1]
        vectors = Vectors(np.empty_like(problem.prior_mean), aligned_zeros(owners, width))
        out = Posterior(vectors, np.empty(owners, np.float32))
        self.threads.run(_solve, group_bounds(self.starts), self.starts, self.index, problem, out)
        return out


def moment_width(size: int) -> int:
    return -(-(size * (size + 1) // 2) // STRIP) * STRIP


def packed(mean: Floats, covariance: Floats | None = None) -> Vectors:
    """Vectors with these means and one shared covariance."""
    rows, columns = np.tril_indices(mean.shape[1])
    moments = aligned_zeros(len(mean), moment_width(mean.shape[1]))
    moments[:, : len(rows)] = mean[:, rows] * mean[:, columns] + (
        0 if covariance is None else covariance[rows, columns]
    )
    return Vectors(mean, moments)


def unpacked(moments: Floats, size: int) -> Floats:
    rows, columns = np.tril_indices(size)
    matrix = np.empty((size, size), moments.dtype)
    matrix[rows, columns] = matrix[columns, rows] = moments[: len(rows)]
    return matrix


class _Scratch(NamedTuple):
    moments: Floats
    gram: Floats
    covariance: Floats
    spare: Floats


@kernel
def _scratch(problem: Problem) -> _Scratch:
    size, width = problem.prior_mean.shape[1], problem.other.moments.shape[1]
    return _Scratch(
        aligned_zeros(1, width), aligned_zeros(size, WIDE), aligned_zeros(size, WIDE), aligned_zeros(1, size)
    )


@inner
def _posterior(starts: Longs, index: Ints, problem: Problem, owner: int, work: _Scratch, mean: Floats) -> Lanes:
    """Fill `mean[owner]`, and the gram and covariance of `work`. Returns the rated vectors' weighted sum."""
    add_up_rows(problem.other.moments, index, starts[owner], starts[owner + 1], work.moments, 0)
    gram, covariance, fixed, at = work.gram, work.covariance, problem.fixed, 0
    for k in range(len(gram)):
        for column in range(k + 1):
            gram[k, column] = gram[column, k] = work.moments[0, at]
            at += 1
    for k in range(len(gram)):
        set_row(covariance, k, row(gram, k) * problem.noise_precision + row(problem.prior_precision, k))
        covariance[k, fixed] = 0
    set_row(covariance, fixed, row_of(0))
    covariance[fixed, fixed] = 1
    invert(covariance, len(gram))
    covariance[fixed, fixed] = 0
    weighted = row_of(0)
    for n in range(starts[owner], starts[owner + 1]):
        weighted += row(problem.other.mean, index[n]) * problem.value[n]
    pull = (weighted - row(gram, fixed)) * problem.noise_precision
    set_row(work.spare, 0, pull + times(problem.prior_mean, owner, problem.prior_precision))
    set_row(mean, owner, times(work.spare, 0, covariance))
    mean[owner, fixed] = 1
    return weighted


@kernel
def _solve(starts: Longs, index: Ints, problem: Problem, out: Posterior, start: int, stop: int) -> None:
    work, (mean, moments) = _scratch(problem), out.vectors
    for owner in range(start, stop):
        weighted = _posterior(starts, index, problem, owner, work, mean)
        error, at = row(mean, owner) * weighted * -2, 0
        for k in range(len(work.gram)):
            error += (row(work.covariance, k) + row(mean, owner) * mean[owner, k]) * row(work.gram, k)
            for column in range(k + 1):
                moments[owner, at] = work.covariance[k, column] + mean[owner, k] * mean[owner, column]
                at += 1
        squares = np.float32(0)
        for n in range(starts[owner], starts[owner + 1]):
            squares += problem.value[n] ** 2
        out.squared_error[owner] = max(squares + total(error), 0)


@kernel
def leave_out(
    starts: Longs, index: Ints, problem: Problem, seen: Bools, mean: Floats, left_out: Floats, start: int, stop: int
) -> None:
    """Taking a rating out of a Gaussian posterior widens its residual by a factor that is known in closed form."""
    work, other = _scratch(problem), problem.other
    outer, width = aligned_zeros(1, other.moments.shape[1]), other.moments.shape[1]
    for owner in range(start, stop):
        _posterior(starts, index, problem, owner, work, mean)
        at = 0
        for k in range(len(work.gram)):
            for column in range(k + 1):
                outer[0, at] = mean[owner, k] * mean[owner, column] * (1 + (column < k))
                at += 1
        for n in range(starts[owner], starts[owner + 1]):
            fitted = total(row(mean, owner) * row(other.mean, index[n]))
            own = total(times(other.mean, index[n], work.covariance) * row(other.mean, index[n]))
            widening = 1 / max(1 - problem.noise_precision * own, _LEAST_REMAINDER)
            if seen[n]:
                second = line_of(0)
                for at in range(0, width, NARROW):
                    second += line(outer, at) * line(other.moments, index[n] * width + at)
                widening += 1 / max(1 - problem.noise_precision * (total(second) - fitted**2), _LEAST_REMAINDER) - 1
            left_out[n] = problem.value[n] - (problem.value[n] - fitted) * widening
