"""Summaries of a learnt graph for people: its hubs, and a part small enough to draw."""

from collections.abc import Collection
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from core.compute.arrays import Doubles, Longs
from core.results import Graph

Sign = Literal["positive", "negative"]
_DRAWN_EDGES_PER_NODE = 2


def select(graph: Graph, sign: Sign | None = None, without: Collection[str] = ()) -> Graph:
    """The edges of one sign that touch none of `without`, best supported first."""
    allowed = np.array([id_ not in without for id_ in graph.ids], bool)
    keep = allowed[graph.source] & allowed[graph.target]
    if sign:
        keep &= (graph.weight > 0) == (sign == "positive")
    kept = _edges(graph, keep)
    return _edges(kept, np.argsort(-_strength(kept), kind="stable"))


def degrees(graph: Graph) -> Longs:
    """The number of edges of each node."""
    return np.bincount(np.concatenate((graph.source, graph.target)), minlength=len(graph.ids))


def hubs(graph: Graph, count: int) -> list[dict[str, Any]]:
    """The nodes with most edges."""
    degree, positive = degrees(graph), degrees(_edges(graph, graph.weight > 0))
    return [
        {
            "id": graph.ids[node],
            "degree": int(degree[node]),
            "positive": int(positive[node]),
            "negative": int(degree[node] - positive[node]),
        }
        for node in np.argsort(-degree, kind="stable")[:count]
        if degree[node]
    ]


def touching(graph: Graph, node: int) -> Graph:
    """The edges of one node."""
    return _edges(graph, (graph.source == node) | (graph.target == node))


def excerpt(graph: Graph, nodes: int, center: int | None = None) -> Graph:
    """The best few edges of each of about `nodes` nodes: the best neighbors of `center`, or else the hubs and theirs.

    `graph` comes from `select`.
    """
    seeds = np.argsort(-degrees(graph), kind="stable")[:nodes].tolist() if center is None else [center]
    per_seed = _DRAWN_EDGES_PER_NODE if center is None else nodes - 1
    chosen: set[int] = set()
    for seed in seeds:
        own = touching(graph, seed)
        grown = chosen | {*own.source[:per_seed].tolist(), *own.target[:per_seed].tolist()}
        if len(grown) <= nodes:
            chosen = grown
    inside = _edges(graph, np.isin(graph.source, list(chosen)) & np.isin(graph.target, list(chosen)))
    keep = np.zeros(len(inside.weight), bool)
    for node in chosen:
        own_rows = np.flatnonzero((inside.source == node) | (inside.target == node))
        keep[own_rows if node == center else own_rows[:_DRAWN_EDGES_PER_NODE]] = True
    return _edges(inside, keep)


def _strength(graph: Graph) -> Doubles:
    """The largest raw weights often rest on a few ratings, so support counts too."""
    return np.asarray(np.abs(graph.weight) * np.sqrt(graph.support), np.float64)


def _edges(graph: Graph, rows: NDArray[Any]) -> Graph:
    return Graph(graph.ids, graph.source[rows], graph.target[rows], graph.weight[rows], graph.support[rows])
