"""Ratings and edges arranged for the pair kernels.

Nodes are numbered by falling popularity and cut into tiles of NARROW. A tile's weights are spread over a scratch table
with one cache line per neighbor, so one vector operation serves all the ratings that an owner has in the tile.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Bytes, Floats, Ints, Longs
from core.data.grouping import group
from core.field.sites import Evidence
from core.jit import kernel
from core.simd import NARROW


class Targets(NamedTuple):
    """The ratings that feel the edges, by tile and then by owner."""

    starts: Longs
    site: Ints
    owner: Ints
    lane: Bytes


class Sources(NamedTuple):
    """The ratings that act through the edges, in runs by owner, by head before tail, and by channel."""

    starts: Longs
    offset: Ints  # of the node's line in the scratch table
    strength: Floats  # or a single one for all
    channels: int

    def compact(self) -> "Sources":
        """On large data the passes wait for memory, and equal strengths need not be read."""
        return self._replace(strength=self.strength[:1].copy()) if np.ptp(self.strength) == 0 else self


class Slots(NamedTuple):
    """Both directions of each edge, by tile."""

    starts: Longs
    cell: Ints  # in the scratch table
    half: Ints  # 2 * edge + direction
    runs: Bytes  # per tile: 1 if all its neighbors are in the head, else 2


def tile_count(nodes: int) -> int:
    return -(-nodes // NARROW)


def arrange_targets(node: Ints, owner: Ints, nodes: int, owners: int) -> Targets:
    by_owner = group(owner, owners).order
    starts, by_tile = group(node[by_owner] // NARROW, tile_count(nodes))
    site = by_owner[by_tile]
    return Targets(starts, site, owner[site], (node[site] % NARROW).astype(np.uint8))


def arrange_sources(
    node: Ints, owner: Ints, evidence: Evidence, owners: int, channels: int, head: int
) -> tuple[Sources, Ints]:
    """Also returns the site of each source. The head is the `head` most popular nodes."""
    starts, site = group((owner * 2 + (node >= head)) * channels + evidence.channel, owners * channels * 2)
    return Sources(starts, node[site] * NARROW, evidence.strength[site], channels), site


def arrange_slots(low: Ints, high: Ints, nodes: int, head: int) -> Slots:
    return Slots(*_arrange_slots(low, high, tile_count(nodes), head))


@kernel
def _arrange_slots(low: Ints, high: Ints, tiles: int, head: int) -> tuple[Longs, Ints, Ints, Bytes]:
    starts = np.zeros(tiles + 2, np.int64)
    for edge in range(len(low)):
        starts[low[edge] // NARROW + 2] += 1
        starts[high[edge] // NARROW + 2] += 1
    for tile in range(tiles):
        starts[tile + 2] += starts[tile + 1]
    cell, half = np.empty(2 * len(low), np.int32), np.empty(2 * len(low), np.int32)
    runs = np.ones(tiles, np.uint8)
    for n in range(2 * len(low)):
        node, neighbor = (high[n >> 1], low[n >> 1]) if n & 1 else (low[n >> 1], high[n >> 1])
        tile = node // NARROW
        cell[starts[tile + 1]], half[starts[tile + 1]] = neighbor * NARROW + node % NARROW, n
        starts[tile + 1] += 1
        if neighbor >= head:
            runs[tile] = 2
    return starts[:-1], cell, half, runs
