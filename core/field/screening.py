"""Finds the pairs worth giving a weight, without ever holding all pairs."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints, Longs
from core.errors import MemoryBudgetError
from core.field.layout import Sources, Targets
from core.field.pair_kernels import tile_totals
from core.rows import aligned_zeros
from core.simd import NARROW
from core.threads import Threads


def pair_keys(first: Ints, second: Ints) -> Longs:
    """One number per unordered pair; sorted keys are sorted by the lower node."""
    return np.asarray(np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second))


def key_pairs(keys: Longs) -> tuple[Ints, Ints]:
    return (keys >> 32).astype(np.int32), keys.astype(np.int32)


def distinct(*key_sets: Longs) -> Longs:
    keys = np.concatenate(key_sets)
    keys.sort()
    return keys[np.append(True, keys[1:] != keys[:-1])] if len(keys) else keys


class Limits(NamedTuple):
    head: int  # a pair needs a node among this many most popular ones
    floor: float  # and a total above this
    per_node: int  # only the largest so many
    in_all: int  # more do not fit in memory


def screen(targets: Targets, sources: Sources, pull: Floats, limits: Limits, threads: Threads) -> Longs:
    """Keys of the pairs whose total of `pull` passes the limits, in either direction."""
    head, floor, most, in_all = limits
    tiles, parts = len(targets.starts) - 1, 4 * threads.count

    def screen_part(part: int) -> list[Longs]:
        scratch, found = aligned_zeros(tiles * NARROW, NARROW), [np.empty(0, np.int64)]
        count = 0
        for tile in range(part, tiles, parts):
            runs, reach = (2, scratch) if tile * NARROW < head else (1, scratch[:head])
            node, neighbor, size = tile_totals(targets, sources, tile, runs, pull, floor, reach)
            if tile == head // NARROW:
                size[np.minimum(node, neighbor) >= head] = 0
            keep = size > 0
            for crowded in np.flatnonzero(np.bincount(node[keep] % NARROW) > most) if len(node) > most else ():
                own = np.flatnonzero(node % NARROW == crowded)
                keep[own[np.lexsort((neighbor[own], -size[own]))[most:]]] = False
            found.append(pair_keys(node[keep], neighbor[keep]))
            count += len(found[-1])
            if count * parts > 2 * in_all:
                raise MemoryBudgetError(
                    f"More than {in_all:,} candidate edges do not fit in memory. "
                    "Lower --neighbors or --neighbors-user, or raise --l1-item or --l1-user."
                )
        return found

    return distinct(*chain.from_iterable(threads.map(screen_part, range(parts))))
