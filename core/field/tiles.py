"""Ratings and edges arranged for the pair kernels.

Nodes are numbered by falling popularity and cut into tiles of NARROW. A tile's weights are spread over a scratch table
with one cache line per neighbor, so one vector operation serves all the ratings that an owner has in the tile.
"""

from typing import NamedTuple

import numpy as np

from core.compute.arrays import Bytes, Floats, Ints, Longs
from core.compute.jit import kernel
from core.compute.simd import NARROW
from core.compute.sparse import group
from core.field.sites import EncodedRatings


class Targets(NamedTuple):
    """The ratings that feel the edges, by tile and then by owner."""

    indptr: Longs
    site: Ints
    owner: Ints
    lane: Bytes


class Sources(NamedTuple):
    """The ratings that act through the edges, in runs by owner, by head before tail, and by channel."""

    indptr: Longs
    offset: Ints  # of the node's line in the scratch table
    strength: Floats  # or a single one for all
    channels: int

    def compact(self) -> "Sources":
        """On large data the passes wait for memory, and equal strengths need not be read."""
        all_equal = len(self.strength) and np.ptp(self.strength) == 0
        return self._replace(strength=self.strength[:1].copy()) if all_equal else self


class Slots(NamedTuple):
    """Both directions of each edge, by tile."""

    indptr: Longs
    cell: Ints  # in the scratch table
    half: Ints  # 2 * edge + direction
    runs: Bytes  # per tile: 1 if all its neighbors are in the head, else 2


def tile_count(nodes: int) -> int:
    """The tiles that so many nodes take."""
    return -(-nodes // NARROW)


def arrange_targets(node: Ints, owner: Ints, nodes: int, owners: int) -> Targets:
    """From the node and the owner of each site."""
    by_owner = group(owner, owners).order
    indptr, by_tile = group(node[by_owner] // NARROW, tile_count(nodes))
    site = by_owner[by_tile]
    return Targets(indptr, site, owner[site], (node[site] % NARROW).astype(np.uint8))


def arrange_sources(
    node: Ints, owner: Ints, encoded: EncodedRatings, owners: int, channels: int, head: int
) -> tuple[Sources, Ints]:
    """Also returns the site of each source. The head is the `head` most popular nodes."""
    indptr, site = group((owner * 2 + (node >= head)) * channels + encoded.channel, owners * channels * 2)
    return Sources(indptr, node[site] * NARROW, encoded.strength[site], channels), site


def arrange_slots(low: Ints, high: Ints, nodes: int, head: int) -> Slots:
    """From the two nodes of each edge."""
    tiles, (cell, half) = tile_count(nodes), np.empty((2, 2 * len(low)), np.int32)
    indptr, runs = np.zeros(tiles + 2, np.int64), np.ones(tiles, np.uint8)
    _arrange_slots(low, high, head, indptr, cell, half, runs)
    return Slots(indptr[:-1], cell, half, runs)


@kernel
def _arrange_slots(low: Ints, high: Ints, head: int, indptr: Longs, cell: Ints, half: Ints, runs: Bytes) -> None:
    for edge in range(len(low)):
        indptr[low[edge] // NARROW + 2] += 1
        indptr[high[edge] // NARROW + 2] += 1
    for tile in range(len(runs)):
        indptr[tile + 2] += indptr[tile + 1]
    for n in range(2 * len(low)):
        node, neighbor = (high[n >> 1], low[n >> 1]) if n & 1 else (low[n >> 1], high[n >> 1])
        tile = node // NARROW
        cell[indptr[tile + 1]], half[indptr[tile + 1]] = neighbor * NARROW + node % NARROW, n
        indptr[tile + 1] += 1
        if neighbor >= head:
            runs[tile] = 2
