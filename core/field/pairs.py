"""The pairs of one shard's ratings that one side's edges can join, and the sums over them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array

from core.compute.arrays import Floats, Ints, Longs
from core.compute.linalg import aligned
from core.compute.shards import Runtime
from core.compute.simd import NARROW
from core.compute.sparse import indptr_of
from core.field.pair_kernels import edge_sums, edge_totals, tile_totals
from core.field.potentials import CENTER, Potential
from core.field.sites import EncodedRatings, Side, Sites
from core.field.tiles import Slots, Sources, arrange_sources, arrange_targets, tile_count


class Numbering(NamedTuple):
    """One side's nodes by falling popularity. An edge must have an end among the first `head`."""

    side: Side
    rank: Ints
    head: int


class Pairs:
    """The first `known` sites are training ratings; the rest feel the edges but do not act through them.

    `scaling` has a row per node, and `gain` an entry per owner.
    """

    slots: Slots  # the candidate edges, once there are any

    def __init__(
        self,
        numbering: Numbering,
        sites: Sites,
        known: int,
        potential: Potential,
        scaling: Floats,
        gain: Floats,
        runtime: Runtime,
    ) -> None:
        self.numbering, self.sites, self.known, self.potential = numbering, sites, known, potential
        self.scaling, self.gain, self.threads = scaling, gain, runtime.threads
        self.known_sites = sites.part(slice(known))
        node, owner = sites.nodes_and_owners(numbering.side)
        self.targets = runtime.scratch.keep(
            arrange_targets(numbering.rank[node], owner, len(numbering.rank), len(gain))
        )
        self.sources = runtime.scratch.keep(self.sources_of(self.known_sites))

    def encode(self, known: Sites) -> EncodedRatings:
        """The known sites, with these values."""
        return EncodedRatings.of(known, self.numbering.side, self.potential, self.scaling, self.gain)

    def arrange(self, encoded: EncodedRatings, channels: int) -> tuple[Sources, Ints]:
        """The known sites as sources, and the site of each source."""
        (side, rank, head), owners = self.numbering, len(self.gain)
        node, owner = self.known_sites.nodes_and_owners(side)
        return arrange_sources(rank[node], owner, encoded, owners, channels, head)

    def sources_of(self, known: Sites) -> Sources:
        """The known sites, with these values, as sources."""
        return self.arrange(self.encode(known), len(self.potential.table))[0].compact()

    def centers(self) -> Floats:
        """The CENTER of each known site's node."""
        return self.scaling[:, CENTER][self.known_sites.nodes_and_owners(self.numbering.side)[0]]

    def add_to(self, rest: Floats, weight: Floats, sources: Sources | None = None) -> Floats:
        """Add to `rest`, in place, what edges of these weights give each site's natural parameters."""
        sources = sources or self.sources
        sums = np.zeros((len(rest), sources.channels), np.float32)
        self._in_parts(edge_sums, sources, weight, sums)
        self.threads.slices(lambda rows: np.add(rest[rows], sums[rows] @ self.potential.table, rest[rows]), len(rest))
        return rest

    def by_channel(self, gradient: Floats) -> Floats:
        """From a gradient in the known sites' natural parameters to one per channel, with zeros for the others."""
        out, table = np.zeros((len(self.sites.user), len(self.potential.table)), np.float32), self.potential.table
        self.threads.slices(lambda rows: np.matmul(gradient[rows], table.T, out[rows]), self.known)
        return out

    def totals(self, gradient: Floats, sources: Sources | None = None) -> Floats:
        """Per edge, both directions together: the total of the target's `gradient` in the source's channel."""
        halves = np.empty(len(self.slots.half), np.float32)
        self._in_parts(edge_totals, sources or self.sources, gradient, halves)
        return halves[0::2] + halves[1::2]

    def crowding(self) -> Floats:
        """Per edge, a bound on its curvature: it competes with all the edges that act on the same ratings."""
        sizes, owner = np.abs(self.encode(self.known_sites).strength), self._owners()
        crowd = np.zeros((len(self.sites.user), 1), np.float32)
        crowd[: self.known, 0] = np.bincount(owner, sizes)[owner]
        return self.totals(crowd, self._in_one_channel(sizes))

    def tile_work(self) -> Longs:
        """Per tile, the number of pairs of ratings that have their target in it."""
        owner_sizes = np.bincount(self._owners(), minlength=len(self.gain))
        return np.diff(indptr_of(owner_sizes[self.targets.owner])[self.targets.indptr])

    def pair_totals(self, tiles: range, gradient: Floats | None) -> bsr_array:
        """`totals` by direction, for all allowed pairs whose target is in these tiles; without a gradient, counts.

        Row `t` is tile `tiles[t]`, and column `NARROW * neighbor + lane` the pair of that neighbor and the tile's node.
        """
        sources, head, padded = self.sources, self.numbering.head, tile_count(len(self.numbering.rank)) * NARROW
        if gradient is None:
            sources = self._in_one_channel(np.ones(self.known, np.float32))
            gradient = (np.arange(len(self.sites.user)) < self.known).astype(np.float32)[:, None]

        def total_part(part: int) -> list[tuple[Ints, Floats]]:
            scratch, lines, neighbors = aligned(padded, NARROW), aligned(padded, NARROW), np.empty(padded, np.int32)
            found = []
            for tile in tiles[part :: self.threads.count]:
                runs, allowed = (2, scratch) if tile * NARROW < head else (1, scratch[:head])
                count = tile_totals(self.targets, sources, tile, runs, gradient, allowed, neighbors, lines)
                found.append((neighbors[:count].copy(), lines[:count].copy()))
            return found

        parts = self.threads.map(total_part, range(self.threads.count))
        neighbors, lines = zip(*(parts[t % len(parts)][t // len(parts)] for t in range(len(tiles))), strict=True)
        stored = np.concatenate(lines)[:, None], np.concatenate(neighbors), indptr_of(np.array(list(map(len, lines))))
        return bsr_array(stored, shape=(len(tiles), padded * NARROW), blocksize=(1, NARROW))

    def _owners(self) -> Ints:
        return self.known_sites.nodes_and_owners(self.numbering.side)[1]

    def _in_one_channel(self, strength: Floats) -> Sources:
        return self.arrange(EncodedRatings(np.zeros(self.known, np.uint8), strength), 1)[0].compact()

    def _in_parts(self, kernel: Callable[..., None], sources: Sources, given: Floats, out: Floats) -> None:
        parts = 1 if self.threads.count == 1 else 4 * self.threads.count
        self.threads.map(lambda part: kernel(self.targets, sources, self.slots, given, out, part, parts), range(parts))
