"""Rows grouped by a small integer key, and sparse matrices stored by row."""

from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, Longs
from core.jit import kernel


class Groups(NamedTuple):
    """Group `g` holds the rows `order[starts[g]:starts[g + 1]]`, in their original order."""

    starts: Longs
    order: Ints


class Sparse(NamedTuple):
    starts: Longs
    column: Ints
    weight: Floats

    @classmethod
    def from_entries(cls, rows: Ints, columns: Ints, weights: Floats, size: int) -> "Sparse":
        starts, order = group(rows, size)
        return cls(starts, columns[order], weights[order])

    @classmethod
    def empty(cls, size: int) -> "Sparse":
        return cls(np.zeros(size + 1, np.int64), np.empty(0, np.int32), np.empty(0, np.float32))

    @property
    def density(self) -> float:
        """The share of all pairs of rows that have an entry."""
        size = len(self.starts) - 1
        return len(self.column) / max(size * (size - 1), 1)

    def of(self, row: int) -> tuple[Ints, Floats]:
        span = slice(self.starts[row], self.starts[row + 1])
        return self.column[span], self.weight[span]

    def entries(self, rows: Ints) -> tuple[Ints, Ints, Floats]:
        """The entries of some rows: the place of their row in `rows`, their column and their weight."""
        counts = self.starts[rows + 1] - self.starts[rows]
        chosen = spans(self.starts[rows], counts)
        return owners(starts_of(counts)), self.column[chosen], self.weight[chosen]


def group(keys: Ints, size: int) -> Groups:
    return Groups(*_counting_sort(np.require(keys, np.int32, ["C", "W"]), size))


def owners(starts: Longs) -> Ints:
    """The group of each row, for rows that are already in group order."""
    return np.repeat(np.arange(len(starts) - 1, dtype=np.int32), starts[1:] - starts[:-1])


def starts_of(counts: Longs | Bools) -> Longs:
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def spans(first: Longs, counts: Longs) -> Longs:
    """The ranges `first[k]` to `first[k] + counts[k]`, joined."""
    starts = starts_of(counts)
    return np.arange(starts[-1]) + np.repeat(first - starts[:-1], counts)


@kernel
def _counting_sort(keys: Ints, size: int) -> tuple[Longs, Ints]:
    starts = np.zeros(size + 2, np.int64)
    for key in keys:
        starts[key + 2] += 1
    for slot in range(size):
        starts[slot + 2] += starts[slot + 1]
    order = np.empty(len(keys), np.int32)
    for n in range(len(keys)):
        order[starts[keys[n] + 1]] = n
        starts[keys[n] + 1] += 1
    return starts[:-1], order
