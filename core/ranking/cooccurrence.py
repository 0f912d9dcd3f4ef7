"""How often two items were rated by the same user, pairs close together in a history counting for more."""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints, Longs
from core.data.grouping import Sparse, group, starts_of
from core.data.histories import Dataset
from core.jit import inner, kernel, unsigned
from core.threads import Threads, group_bounds

_WINDOW = 120  # ratings apart at which a pair stops counting
_MOST_PER_USER = 2000  # a random part of a longer history says as much, and its cost is the square of its length


class Sequences(NamedTuple):
    """Histories over items numbered by falling popularity, with each item's ratings listed."""

    starts: Longs
    user: Ints
    item: Ints
    age: Ints  # twice the number of later ratings; equal times share their average
    item_starts: Longs
    by_item: Ints

    @classmethod
    def of(cls, data: Dataset, rank: Ints, size: int, seed: int) -> "Sequences":
        """Only the `size` most popular items."""
        later, tied = data.histories.ties()
        item, counts = rank[data.histories.item], data.histories.counts
        keep = item < size
        if counts.max() > _MOST_PER_USER:
            keep &= np.random.default_rng(seed).random(len(item), np.float32) * counts[data.user] < _MOST_PER_USER
        user, item = data.user[keep], item[keep]
        starts = starts_of(np.bincount(user, minlength=len(counts)))
        return cls(starts, user, item, (2 * later + tied - 1)[keep], *group(item, size))


def closeness(reach: float) -> Floats:
    """What a pair counts by its difference in age. Convex and falling to zero, which keeps the matrix definite."""
    if math.isinf(reach):
        return np.ones(2 * _WINDOW + 1, np.float32)
    gap = np.arange(2 * _WINDOW + 1) / 2
    return np.asarray(reach / (reach + gap) * (1 - gap / _WINDOW), np.float32)


def ordered_pairs(sequences: Sequences, reach: float, threads: Threads) -> Floats:
    """`[i, j]` counts the times that `j` came before `i`; equal times count half each way."""
    size = len(sequences.item_starts) - 1
    pairs, weights = np.zeros((size, size), np.float32), closeness(reach)
    weights[0] /= 2
    threads.run(_earlier_pairs, group_bounds(sequences.item_starts), sequences, weights, pairs)
    return pairs


def strongest_partners(
    sequences: Sequences, reach: float, first: int, most: int, damping: Floats, threads: Threads
) -> Sparse:
    """For each item from `first` on, its `most` largest counts, judged after multiplying by `damping`."""
    size = len(damping)
    column, count = np.empty((size - first, most), np.int32), np.zeros((size - first, most), np.float32)
    bounds = group_bounds(sequences.item_starts[first:] - sequences.item_starts[first])
    threads.run(_strongest, bounds, sequences, closeness(reach), damping, first, column, count)
    found = count > 0
    return Sparse(starts_of(np.append(np.zeros(first, np.int64), found.sum(1))), column[found], count[found])


@inner
def _window(sequences: Sequences, n: int, weights: Floats, step: int) -> int:
    """The first rating before (`step` -1) or after (1) rating `n` that no longer counts with it."""
    end = sequences.starts[sequences.user[n] + 1] if step > 0 else sequences.starts[sequences.user[n]] - 1
    inside = n
    while weights[-1] == 0 and abs(end - inside) > 1:
        middle = (inside + end) // 2
        if abs(sequences.age[middle] - sequences.age[n]) < len(weights):
            inside = middle
        else:
            end = middle
    return end  # type: ignore[no-any-return]


@kernel
def _earlier_pairs(sequences: Sequences, weights: Floats, gram: Floats, start: int, stop: int) -> None:
    last = len(weights) - 1
    for item in range(start, stop):
        counts = gram[item]
        for n in sequences.by_item[sequences.item_starts[item] : sequences.item_starts[item + 1]]:
            age, end = sequences.age[n], n + 1
            while end < sequences.starts[sequences.user[n] + 1] and sequences.age[end] == age:
                end += 1
            for other in range(unsigned(_window(sequences, n, weights, -1) + 1), unsigned(end)):
                counts[unsigned(sequences.item[other])] += weights[unsigned(min(sequences.age[other] - age, last))]


@kernel
def make_gram(pairs: Floats) -> None:
    """Add `ordered_pairs` to its transpose, in place. The diagonal becomes each item's count."""
    for top in range(0, len(pairs), 32):
        for left in range(0, top + 1, 32):
            for i in range(top, min(top + 32, len(pairs))):
                for j in range(left, min(left + 32, i + 1)):
                    pairs[i, j] = pairs[j, i] = pairs[i, j] + pairs[j, i]


@kernel
def _strongest(
    sequences: Sequences,
    weights: Floats,
    damping: Floats,
    first: int,
    column: Ints,
    count: Floats,
    start: int,
    stop: int,
) -> None:
    counts, touched = np.zeros(len(damping), np.float32), np.empty(len(damping) + 1, np.int32)
    most, last = column.shape[1], len(weights) - 1
    for out in range(start, stop):
        found = 0
        for n in sequences.by_item[sequences.item_starts[first + out] : sequences.item_starts[first + out + 1]]:
            for other in range(_window(sequences, n, weights, -1) + 1, _window(sequences, n, weights, 1)):
                item = unsigned(sequences.item[other])
                weight = weights[unsigned(min(abs(sequences.age[other] - sequences.age[n]), last))]
                touched[found] = item
                found += (counts[item] == 0) & (weight > 0)
                counts[item] += weight
        counts[first + out], kept = 0, 0
        for partner in touched[:found]:  # insertion into a short sorted list
            size, at = counts[partner] * damping[partner], kept
            while at and size > count[out, at - 1] * damping[column[out, at - 1]]:
                if at < most:
                    count[out, at], column[out, at] = count[out, at - 1], column[out, at - 1]
                at -= 1
            if at < most:
                count[out, at], column[out, at], kept = counts[partner], partner, min(kept + 1, most)
            counts[partner] = 0
