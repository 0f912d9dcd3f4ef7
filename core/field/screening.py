"""Finds the pairs worth giving a weight, without ever holding all pairs.

Under an L1 penalty a weight leaves zero only if its gradient exceeds the penalty, so only such pairs become candidates,
much as in the strong rules for the lasso (Tibshirani et al. 2012). This is the paper's reduction to m neighbors too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array

from core.compute.arrays import Longs
from core.compute.simd import NARROW
from core.compute.sparse import cut_evenly, indptr_of
from core.compute.threads import Threads
from core.errors import MemoryBudgetError
from core.field.keys import distinct, edge_keys

LINES_AT_ONCE = 2**19  # of NARROW totals each


class Limits(NamedTuple):
    """Which pairs pass."""

    head: int  # a pair needs a node among this many most popular ones
    floor: float  # and a total above this
    per_node: int  # only the largest so many
    in_all: int  # more do not fit in memory


def screen_pairs(totals_of: Callable[[range], bsr_array], tile_work: Longs, limits: Limits, threads: Threads) -> Longs:
    """Keys of the pairs that pass in either direction. `totals_of` is `Pairs.pair_totals`, summed over the shards."""
    allowed = np.where(np.arange(len(tile_work)) * NARROW < limits.head, len(tile_work) * NARROW, limits.head)
    found: list[Longs] = [np.empty(0, np.int64)]
    for block in cut_evenly(indptr_of(np.minimum(tile_work, allowed)), LINES_AT_ONCE):
        totals = totals_of(range(block.start, block.stop))
        rows = [(block.start + row, slice(*totals.indptr[row : row + 2])) for row in range(totals.shape[0])]
        found += threads.map(lambda row: _passing(row[0], totals, row[1], limits), rows)  # noqa: B023
        if sum(map(len, found)) > 2 * limits.in_all:
            raise MemoryBudgetError(
                f"More than {limits.in_all:,} candidate edges do not fit in memory. "
                "Lower --neighbors or --neighbors-user, or raise --l1-item or --l1-user."
            )
    return distinct(*found)


def _passing(tile: int, totals: bsr_array, span: slice, limits: Limits) -> Longs:
    size = np.abs(totals.data[span]).ravel()
    cell = np.flatnonzero(size > limits.floor)
    node, neighbor, size = tile * NARROW + cell % NARROW, totals.indices[span][cell // NARROW], size[cell]
    keep = (node != neighbor) & (np.minimum(node, neighbor) < limits.head)
    for crowded in np.flatnonzero(np.bincount(node[keep] % NARROW) > limits.per_node):
        own = np.flatnonzero(keep & (node % NARROW == crowded))
        keep[own[np.lexsort((neighbor[own], -size[own]))[limits.per_node :]]] = False
    return edge_keys(node[keep].astype(np.int32), neighbor[keep])
