"""Places users and items in the leading directions of the who-rated-what matrix."""

import numpy as np

from core.arrays import Floats, Ints, Longs
from core.data.histories import Dataset
from core.jit import kernel
from core.rows import STRIP, add_up_rows
from core.simd import row, row_of, set_row
from core.threads import Threads, group_bounds

_ITERATIONS = 5
_SMOOTHING = 5
_NODES_PER_DIRECTION = 8


def item_directions(data: Dataset, seed: int, threads: Threads, start: Floats | None = None) -> Floats:
    """A row of STRIP per item, strongest direction first; a user's place is the sum of their items' rows."""
    user_weight = (1 / (data.histories.counts + _SMOOTHING)).astype(np.float32)[:, None]
    item_weight = (1 / np.sqrt(data.item_counts + _SMOOTHING)).astype(np.float32)[:, None]
    raters = data.user[data.by_item.order]
    basis = np.random.default_rng(seed).standard_normal((len(data.items), STRIP), np.float32)
    if start is not None:
        basis = orthonormal(start / item_weight) + 1e-3 * basis / np.float32(np.sqrt(len(basis)))
    for _ in range(_ITERATIONS if start is None else 1):  # subspace iteration on the degree-normalized matrix
        users = summed(basis * item_weight, data.histories.starts, data.histories.item, threads) * user_weight
        basis = orthonormal(summed(users, data.by_item.starts, raters, threads) * item_weight)
    basis[:, max(2, min(len(data.users), len(data.items)) // _NODES_PER_DIRECTION) :] = 0
    return basis * item_weight


def unit_rows(vectors: Floats) -> Floats:
    return np.asarray(vectors / (np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None] + np.float32(1e-12)))


def summed(table: Floats, starts: Longs, index: Ints, threads: Threads) -> Floats:
    """Per group, the sum of its rows of `table`."""
    out = np.empty((len(starts) - 1, table.shape[1]), np.float32)
    threads.run(_sum_groups, group_bounds(starts), table, starts, index, out)
    return out


def weighted(table: Floats, starts: Longs, index: Ints, weight: Floats, threads: Threads) -> Floats:
    """As `summed`, with a weight per row, for a table of at most WIDE columns."""
    out = np.empty((len(starts) - 1, table.shape[1]), np.float32)
    threads.run(_weigh_groups, group_bounds(starts), table, starts, index, weight, out)
    return out


def orthonormal(basis: Floats) -> Floats:
    strength, rotation = np.linalg.eigh((basis.T @ basis).astype(np.float64))
    scale = np.where(strength > 1e-6 * strength[-1], 1 / np.sqrt(np.maximum(strength, 1e-30)), 0)
    return np.asarray(basis @ (rotation * scale)[:, ::-1].astype(np.float32))


@kernel
def _sum_groups(table: Floats, starts: Longs, index: Ints, out: Floats, start: int, stop: int) -> None:
    for owner in range(start, stop):
        add_up_rows(table, index, starts[owner], starts[owner + 1], out, owner)


@kernel
def _weigh_groups(
    table: Floats, starts: Longs, index: Ints, weight: Floats, out: Floats, start: int, stop: int
) -> None:
    for owner in range(start, stop):
        lanes = row_of(0)
        for n in range(starts[owner], starts[owner + 1]):
            lanes += row(table, index[n]) * weight[n]
        set_row(out, owner, lanes)
