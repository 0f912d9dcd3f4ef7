"""One kind of edges while they are being learnt."""

from copy import copy
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints, Longs
from core.data.grouping import Sparse, owners
from core.field.layout import Sources, arrange_slots, arrange_sources, arrange_targets
from core.field.pairs import LocalPairs, Pairs
from core.field.potential import CENTER, Form
from core.field.screening import Limits, distinct, key_pairs, pair_keys, screen
from core.field.sites import Evidence, Kind, Sites
from core.workers import Workers

# Gradients fall as other edges take their share, so a pair that starts below this many L1 penalties ends near zero.
_SCREENING_SHARE = 1.3


class EdgeList(NamedTuple):
    """Each edge once, by the rows of its two nodes."""

    first: Ints
    second: Ints
    weight: Floats

    @classmethod
    def empty(cls) -> "EdgeList":
        return cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32))

    @classmethod
    def of(cls, symmetric: Sparse) -> "EdgeList":
        row = owners(symmetric.starts)
        upper = row < symmetric.column
        return cls(row[upper], symmetric.column[upper], symmetric.weight[upper])

    def renumbered(self, rows: Ints) -> "EdgeList":
        """Drops the edges of nodes whose new row is negative."""
        first, second = rows[self.first], rows[self.second]
        keep = (first >= 0) & (second >= 0)
        return EdgeList(first[keep], second[keep], self.weight[keep])

    def symmetric(self, size: int) -> Sparse:
        rows, columns = np.append(self.first, self.second), np.append(self.second, self.first)
        return Sparse.from_entries(rows, columns, np.tile(self.weight, 2), size)


class EdgeRules(NamedTuple):
    kind: Kind
    l1: float
    l2: float
    neighbors: int
    corated: bool
    most_edges: int  # that fit in memory
    links: EdgeList
    link_penalty: float


class Edges:
    """The first `known` sites are the training ratings; the rest feel the edges but do not act through them."""

    def __init__(
        self, rules: EdgeRules, sites: Sites, known: int, form: Form, norms: Floats, gain: Floats, workers: Workers
    ) -> None:
        self.rules, self.form, self.norms, self.gain, self.workers = rules, form, norms, gain, workers
        node, self.owner = sites.nodes_and_owners(rules.kind)
        self.known, self.nodes, self.owners = known, len(norms), len(gain)
        self.by_rank = np.argsort(-np.bincount(node[:known], minlength=self.nodes), kind="stable").astype(np.int32)
        self.rank = np.argsort(self.by_rank).astype(np.int32)
        self.node, self.center = self.rank[node], norms[:, CENTER][node[:known]]
        self.head = self.nodes if rules.corated else min(rules.neighbors, self.nodes)
        self.targets = arrange_targets(self.node, self.owner, self.nodes, self.owners)
        self.evidence = Evidence.of(sites.part(slice(known)), rules.kind, form, norms, gain)
        self.sources = self.arrange(self.evidence, len(form.table))[0].compact()
        self.weight = np.empty(0, np.float32)

    def arrange(self, evidence: Evidence, channels: int) -> tuple[Sources, Ints]:
        known = slice(self.known)
        return arrange_sources(self.node[known], self.owner[known], evidence, self.owners, channels, self.head)

    def pairs_with(self, sources: Sources) -> LocalPairs:
        return LocalPairs(self.targets, sources, self.slots, self.workers.threads)

    def pull(self, statistic: Floats) -> Floats:
        """From a gradient in the natural parameters of the known sites to one per channel, for all sites."""
        pull = np.zeros((len(self.node), len(self.form.table)), np.float32)
        self.workers.threads.slices(lambda rows: np.matmul(statistic[rows], self.form.table.T, pull[rows]), self.known)
        return pull

    def resume(self, start: EdgeList) -> None:
        """Take up earlier edges, as far as they are still allowed."""
        first, second, weight = start.renumbered(self.rank)
        keys = pair_keys(first, second)
        allowed = (np.minimum(first, second) < self.head) | np.isin(keys, self._link_keys())
        order = np.flatnonzero(allowed)[np.argsort(keys[allowed])]
        self._adopt(keys[order], weight[order])

    def add_candidates(self, residual: Floats) -> None:
        """Add the outside links, and the allowed pairs that the gradient may move off zero."""
        rules, threads = self.rules, self.workers.threads
        limits = Limits(self.head, _SCREENING_SHARE * rules.l1 / 2, self.nodes, rules.most_edges)  # half per direction
        if rules.corated:
            counting = self.arrange(Evidence(np.zeros(self.known, np.uint8), np.ones(self.known, np.float32)), 1)[0]
            ones = (np.arange(len(self.node)) < self.known).astype(np.float32)[:, None]
            found = screen(self.targets, counting, ones, limits._replace(floor=0.5, per_node=rules.neighbors), threads)
        else:
            found = screen(self.targets, self.sources, self.pull(residual), limits, threads)
        others = np.append(self._link_keys(), self._keys)
        keys = distinct(found, others) if len(others) else found
        weight = np.zeros(len(keys), np.float32)
        weight[np.searchsorted(keys, self._keys)] = self.weight
        self._adopt(keys, weight)

    def prepare_steps(self) -> None:
        """Once the candidates are settled."""
        self.penalty_share = np.ones(len(self._keys), np.float32)
        self.penalty_share[np.isin(self._keys, self._link_keys())] = self.rules.link_penalty
        sizes = Evidence(np.zeros(self.known, np.uint8), np.abs(self.evidence.strength))
        # An edge competes with all the others that act on the same ratings, so its step falls with their number.
        crowd = np.zeros((len(self.node), 1), np.float32)
        crowd[: self.known, 0] = np.bincount(self.owner[: self.known], sizes.strength)[self.owner[: self.known]]
        self.crowding = self.pairs_with(self.arrange(sizes, 1)[0].compact()).totals(crowd)
        self.pairs: Pairs = self.workers.pairs(self.rules.kind, self.pairs_with(self.sources))

    def within(self, rows: Ints) -> "Edges":
        """The same edges over only these known sites, which must be all the sites of their owners."""
        part = copy(self)
        part.node, part.owner, part.center, part.known = self.node[rows], self.owner[rows], self.center[rows], len(rows)
        part.evidence = Evidence(self.evidence.channel[rows], self.evidence.strength[rows])
        part.targets = arrange_targets(part.node, part.owner, self.nodes, self.owners)
        part.sources = part.arrange(part.evidence, len(self.form.table))[0]
        part.pairs = part.pairs_with(part.sources)
        return part

    def result(self) -> EdgeList:
        nonzero = np.flatnonzero(self.weight)
        low, high = key_pairs(self._keys[nonzero])
        return EdgeList(self.by_rank[low], self.by_rank[high], self.weight[nonzero])

    def _adopt(self, keys: Longs, weight: Floats) -> None:
        self._keys, self.weight = keys, weight
        self.slots = arrange_slots(*key_pairs(keys), self.nodes, self.head)
        self.pairs = self.pairs_with(self.sources)

    def _link_keys(self) -> Longs:
        first, second, _ = self.rules.links.renumbered(self.rank)
        return distinct(pair_keys(first, second)[first != second])
