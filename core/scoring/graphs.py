"""Learnt edges for people to read, each with the number of ratings that it rests on."""

from functools import cached_property
from typing import Literal

import numpy as np

from core.arrays import Floats, Ints, Longs
from core.data.grouping import Sparse, owners
from core.data.histories import Dataset
from core.errors import NoSuchGraphError
from core.field.screening import key_pairs, pair_keys
from core.jit import kernel, unsigned
from core.results import Graph, Neighbor
from core.scoring.parameters import Parameters

GraphName = Literal["presence", "item", "user"]
Sign = Literal["positive", "negative"]

_REMEDIES = {
    "presence": "no presence edges. Train with --preset hybrid to learn them.",
    "item": "no rating edges between items. Train with --scope user or --scope joint to learn them.",
    "user": "no edges between users. Train with --scope item or --scope joint to learn them.",
}


class Graphs:
    def __init__(self, parameters: Parameters, data: Dataset) -> None:
        scorer, self.data = parameters.scorer, data
        edges: dict[GraphName, Sparse] = {
            "presence": parameters.ranker.presence,
            "item": scorer.item_edges,
            "user": scorer.user_edges,
        }
        self.edges = {name: sparse for name, sparse in edges.items() if len(sparse.starts) > 1}

    def neighbors(self, name: GraphName, id_: str, sign: Sign | None) -> list[Neighbor]:
        """Ordered by weight times the root of support: the largest raw weights often rest on a few ratings."""
        edges, ids = self._edges(name), self.data.users if name == "user" else self.data.items
        if id_ not in ids:
            return []
        column, weight = edges.of(ids.row(id_))
        if sign:
            column, weight = (part[(weight > 0) == (sign == "positive")] for part in (column, weight))
        support = self._support(name, np.full(len(column), ids.row(id_), np.int32), column)
        order = np.lexsort((column, -np.abs(weight) * np.sqrt(support)))
        return list(map(Neighbor, ids.names(column[order]), weight[order].tolist(), support[order].tolist()))

    def graph(self, name: GraphName) -> Graph:
        """A presence edge has a weight each way; it is given their mean."""
        edges = self._edges(name)
        keys, edge = np.unique(pair_keys(owners(edges.starts), edges.column), return_inverse=True)
        weight: Floats = (np.bincount(edge, edges.weight, len(keys)) / 2).astype(np.float32)
        source, target = key_pairs(keys)
        ids = (self.data.users if name == "user" else self.data.items).ids
        return Graph(ids, source, target, weight, self._support(name, source, target))

    def _edges(self, name: GraphName) -> Sparse:
        if name not in self.edges:
            raise NoSuchGraphError(f"This model has {_REMEDIES[name]}")
        return self.edges[name]

    @cached_property
    def _raters(self) -> tuple[Longs, Ints]:
        return self.data.by_item.starts, self.data.user[self.data.by_item.order]

    def _support(self, name: GraphName, source: Ints, target: Ints) -> Ints:
        rated = self.data.histories.starts, self.data.histories.item
        return _shared(*((rated, self._raters) if name == "user" else (self._raters, rated)), source, target)


@kernel
def _shared(of_node: tuple[Longs, Ints], of_owner: tuple[Longs, Ints], source: Ints, target: Ints) -> Ints:
    """How many owners each pair of nodes has in common. Equal sources come together."""
    (node_starts, owner_list), (owner_starts, node_list) = of_node, of_owner
    counts, shared = np.zeros(len(node_starts), np.int32), np.empty(len(source), np.int32)
    for n in range(len(source)):
        for step, node in ((-1, source[n - 1]), (1, source[n])):
            if (n == 0 and step > 0) or (n > 0 and source[n] != source[n - 1]):
                for owner in owner_list[node_starts[node] : node_starts[node + 1]]:
                    for other in node_list[owner_starts[owner] : owner_starts[owner + 1]]:
                        counts[unsigned(other)] += step
        shared[n] = counts[target[n]]
    return shared
