"""The two passes over pairs of ratings, wherever they run."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from core.arrays import Floats
from core.field.layout import Slots, Sources, Targets
from core.field.pair_kernels import edge_sums, edge_totals
from core.threads import Threads


class Pairs(Protocol):
    def sums(self, weight: Floats) -> Floats:
        """Per site and channel, the total `weight * strength` of its neighbors."""

    def totals(self, pull: Floats) -> Floats:
        """Per edge, both directions together: the total of the target's `pull` on the source's channel."""


@dataclass(frozen=True)
class LocalPairs:
    targets: Targets
    sources: Sources
    slots: Slots
    threads: Threads

    @property
    def _parts(self) -> int:
        return 1 if self.threads.count == 1 else 4 * self.threads.count

    def sums(self, weight: Floats) -> Floats:
        out = np.zeros((len(self.targets.site), self.sources.channels), np.float32)
        arguments = self.targets, self.sources, self.slots, weight, out
        self.threads.map(lambda part: edge_sums(*arguments, part, self._parts), range(self._parts))
        return out

    def totals(self, pull: Floats) -> Floats:
        halves = self._halves(pull, len(self.slots.half))
        return halves[0::2] + halves[1::2]

    def slot_totals(self, pull: Floats) -> Floats:
        """For a block of a cluster, where each slot counts as an edge of its own."""
        return self._halves(pull, 2 * len(self.slots.half))[0::2].copy()

    def _halves(self, pull: Floats, size: int) -> Floats:
        out = np.empty(size, np.float32)
        arguments = self.targets, self.sources, self.slots, pull, out
        self.threads.map(lambda part: edge_totals(*arguments, part, self._parts), range(self._parts))
        return out
