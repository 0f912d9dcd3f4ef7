"""Cuts the heavy passes into self-contained blocks for other machines."""

from dataclasses import fields, is_dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from core.arrays import Ints, Longs
from core.data.grouping import owners, starts_of
from core.field.layout import Slots, Sources, Targets
from core.field.pairs import LocalPairs
from core.latent.posteriors import LocalSolver, Problem, Vectors
from core.threads import SERIAL


class PairBlock(NamedTuple):
    """Some owners' ratings, and the edges of some nodes. Its `pairs` take a weight per slot, not per edge."""

    pairs: LocalPairs
    sites: Ints
    halves: Ints


class SolverBlock(NamedTuple):
    solver: LocalSolver
    owners: slice
    ratings: slice
    others: Ints  # the rows of the other side that its ratings touch

    def share_of(self, problem: Problem) -> Problem:
        other = Vectors(*(part[self.others] for part in problem.other))
        return problem._replace(
            other=other, value=problem.value[self.ratings], prior_mean=problem.prior_mean[self.owners]
        )


def pair_blocks(whole: LocalPairs, owner_parts: int, node_parts: int) -> list[PairBlock]:
    targets, sources, slots = whole.targets, whole.sources, whole.slots
    runs, tiles = 2 * sources.channels, len(slots.runs)
    target_tile, slot_tile, blocks = owners(targets.starts), owners(slots.starts), []
    for first, stop in _cuts(sources.starts[::runs], owner_parts):
        starts = sources.starts[first * runs : stop * runs + 1]
        rows = slice(starts[0], starts[-1])
        strength = sources.strength[rows] if len(sources.strength) > 1 else sources.strength
        own_sources = Sources(starts - starts[0], sources.offset[rows], strength, sources.channels)
        for part in range(node_parts):  # tiles are dealt out in turn, since the first ones are the busiest
            chosen = (targets.owner >= first) & (targets.owner < stop) & (target_tile % node_parts == part)
            counts, sites = np.bincount(target_tile[chosen], minlength=tiles), targets.site[chosen]
            own_targets = Targets(
                starts_of(counts), _numbered(len(sites)), targets.owner[chosen] - first, targets.lane[chosen]
            )
            needed = counts[slot_tile] > 0
            slot_starts, halves = starts_of(np.diff(slots.starts) * (counts > 0)), slots.half[needed]
            own_slots = Slots(slot_starts, slots.cell[needed], 2 * _numbered(len(halves)), slots.runs)
            blocks.append(PairBlock(LocalPairs(own_targets, own_sources, own_slots, SERIAL), sites, halves))
    return blocks


def solver_blocks(whole: LocalSolver, parts: int) -> list[SolverBlock]:
    blocks = []
    for first, stop in _cuts(whole.starts, parts):
        starts = whole.starts[first : stop + 1]
        ratings = slice(starts[0], starts[-1])
        others, index = np.unique(whole.index[ratings], return_inverse=True)
        solver = LocalSolver(starts - starts[0], index.astype(np.int32), SERIAL)
        blocks.append(SolverBlock(solver, slice(first, stop), ratings, others))
    return blocks


def size_of(value: Any) -> int:
    return sum(map(size_of, value)) if isinstance(value, tuple) else int(getattr(value, "nbytes", 0))


def writable(value: Any) -> Any:
    """Arrays may arrive read-only or unaligned, and each such kind would be compiled for anew."""
    if isinstance(value, np.ndarray):
        return np.require(value, requirements=["A", "C", "W"])
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{field.name: writable(getattr(value, field.name)) for field in fields(value)})
    return type(value)(*map(writable, value)) if isinstance(value, tuple) else value


def _numbered(count: int) -> Ints:
    return np.arange(count, dtype=np.int32)


def _cuts(starts: Longs, parts: int) -> list[tuple[int, int]]:
    inside = np.searchsorted(starts, np.arange(1, parts) * starts[-1] // parts).tolist()
    return [(first, stop) for first, stop in pairwise([0, *inside, len(starts) - 1]) if stop > first]
