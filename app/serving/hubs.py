"""The items or users with the most edges. Edges are counted once per model; a request corrects only the top."""

import threading
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.compute.arrays import Bools, Ints, Longs
from core.results import Graph

if TYPE_CHECKING:
    from core.model import Model

GraphName = Literal["presence", "item", "user"]
Sign = Literal["positive", "negative"] | None


class Hub(NamedTuple):
    id: str
    degree: int
    positive: int
    negative: int


class _Adjacency(NamedTuple):
    """Node `k` has the edges `indptr[k]:indptr[k + 1]`."""

    ids: NDArray[np.object_]
    indptr: Longs
    neighbor: Ints
    is_positive: Bools
    by_degree: Longs  # the nodes that have edges, those with most first

    @classmethod
    def of(cls, graph: Graph, sign: Sign) -> "_Adjacency":
        kept = np.full(len(graph.weight), True) if sign is None else (graph.weight > 0) == (sign == "positive")
        source, target = graph.source[kept], graph.target[kept]
        node, neighbor = np.concatenate((source, target)), np.concatenate((target, source))
        order, degree = np.argsort(node, kind="stable"), np.bincount(node, minlength=len(graph.ids))
        return cls(
            np.array(graph.ids, object),
            np.append(0, degree.cumsum()),
            neighbor[order],
            np.tile(graph.weight[kept] > 0, 2)[order],
            np.argsort(-degree, kind="stable")[: np.count_nonzero(degree)],
        )

    def edges(self, node: int) -> slice:
        return slice(self.indptr.item(node), self.indptr.item(node + 1))


class Hubs:
    def __init__(self, model: "Model") -> None:
        self._model = model
        self._lock = threading.Lock()
        self._counted: dict[tuple[GraphName, Sign], _Adjacency] = {}

    def top(self, name: GraphName, sign: Sign, n: int, absent: Callable[[Collection[str]], set[str]]) -> list[Hub]:
        """`absent` picks the ids that are hidden or erased. They are no hubs, and their edges do not count."""
        with self._lock:
            if (name, sign) not in self._counted:
                self._counted[name, sign] = _Adjacency.of(self._model.graph(name), sign)
        graph, done = self._counted[name, sign], 0
        best: list[tuple[int, int, int]] = []  # minus the degree, the node, its positive edges
        while len(nodes := graph.by_degree[done : 2 * done + n]):
            # A degree only falls, so no node from here on can overtake the last place.
            first = graph.edges(nodes.item(0))
            if len(best) == n and best[-1][:2] < (first.start - first.stop, nodes.item(0)):
                break
            best, done = sorted(best + _recounted(graph, nodes, absent))[:n], done + len(nodes)
        return [Hub(graph.ids[node], -minus, positive, -minus - positive) for minus, node, positive in best]


def _recounted(
    graph: _Adjacency, nodes: Longs, absent: Callable[[Collection[str]], set[str]]
) -> list[tuple[int, int, int]]:
    edges = {node: graph.edges(node) for node in nodes.tolist()}
    involved = np.unique(np.concatenate([nodes, *(graph.neighbor[span] for span in edges.values())]))
    ids, is_present = graph.ids[involved].tolist(), np.ones(len(graph.ids), bool)
    if gone := absent(ids):
        is_present[involved] = [id_ not in gone for id_ in ids]
    counted = []
    for node, span in edges.items():
        is_positive = graph.is_positive[span][is_present[graph.neighbor[span]]]
        if is_present[node] and len(is_positive):
            counted.append((-len(is_positive), node, int(is_positive.sum())))
    return counted
