"""Turns the options that were left open into numbers, from the preset and the size of the data."""

from typing import NamedTuple, TypeVar

import numpy as np

from core.data.context import Context, Links
from core.data.histories import Dataset
from core.data.vocabulary import UNKNOWN, Vocabulary
from core.field.edges import EdgeList, EdgeRules
from core.field.potential import Potential, positions, potential_named
from core.field.sites import Kind
from core.options import ModelOptions

Number = TypeVar("Number", int, float)

_CANDIDATE_PAIRS = 2**26  # every pair is a candidate up to 8,192 nodes
_LEAST_NEIGHBORS = 64
_VARIANCE_OF_STARS = 1.5
_KINDS: dict[str, tuple[Kind, ...]] = {"user": ("item",), "item": ("user",), "joint": ("item", "user")}


class Plan(NamedTuple):
    options: ModelOptions
    context: Context
    potential: Potential
    hybrid: bool
    rank: int
    factor_passes: int
    bias_rounds: int
    passes: int
    liked_level: int
    l1: dict[Kind, float]  # for the kinds of edges in scope
    l2: float
    curvature: float
    neighbors: dict[Kind, int]
    most_edges: int = 0

    def edge_rules(self, kind: Kind, data: Dataset) -> EdgeRules:
        nodes, links = (
            (data.items, self.context.item_links) if kind == "item" else (data.users, self.context.user_links)
        )
        corated = self.options.candidates == "corated"
        return EdgeRules(
            kind,
            self.l1[kind],
            self.l2,
            self.neighbors[kind],
            corated,
            self.most_edges,
            _link_rows(nodes, links),
            self.options.link_penalty,
        )


def make_plan(data: Dataset, options: ModelOptions, context: Context) -> Plan:
    hybrid, potential, scale = options.preset == "hybrid", potential_named(options.potential), data.scale
    kinds = _KINDS[options.chosen_scope]
    # The hybrid's edges hold only what the factors missed, so they must clear more noise as co-raters grow.
    l1 = potential.l1 * (float(np.clip(np.sqrt(len(data)) / 220, 0.15, 4.5)) if hybrid else 1)
    l1 *= 1.5 if options.learner == "cd" else 1  # its gradient carries the sampler's noise as well
    # Thumbs, or ratings that are mostly extreme, pull on an edge far harder than stars do.
    position = positions(data.histories.value, scale)
    strain = 1.0 if potential.form(position[:1]).continuous else max(1.0, float(position.var()) / _VARIANCE_OF_STARS)
    l1 = round(l1 * strain**0.5, 1)
    curvature = strain * potential.curvature * (0.4 if hybrid else 1) * (2 if options.learner == "cd" else 1)
    asked_l1 = {"item": options.l1_item, "user": options.l1_user}
    asked_neighbors = {"item": options.neighbors, "user": options.neighbors_user}
    nodes = {"item": len(data.items), "user": len(data.users)}
    # A factor needs ratings to rest on, and costs memory for every user and item.
    rank = int(np.clip(3 * len(data) / sum(nodes.values()), 8, 24))
    # Where users and items have few ratings each, the priors matter more and take longer to learn.
    affordable = int(np.clip(1.2e7 / (len(data) + 60 * sum(nodes.values())), 12, 20))
    factor_passes = 6 if len(data) >= 60 * sum(nodes.values()) else affordable
    pairs = _CANDIDATE_PAIRS // (2 if hybrid else 1)  # its edges between rare nodes hardly ever clear the penalty
    passes = 100 if options.optimizer == "sgd" else 3 if hybrid else 30
    return Plan(
        options,
        context,
        potential,
        hybrid,
        rank=_or(options.rank, rank) if hybrid else 0,
        factor_passes=factor_passes,
        # How far biases spread is learnt slowly where they are uncertain, and there rounds are cheap.
        bias_rounds=int(np.clip(8e5 / len(data), 2, 8)) if hybrid else 3,
        passes=_or(options.passes, passes),
        liked_level=int(scale.level_of(options.liked_on(scale))),
        l1={kind: _or(asked_l1[kind], l1) for kind in kinds},
        l2=_or(options.l2, strain * potential.l2 * (2.5 if hybrid else 1)),
        curvature=curvature,
        neighbors={
            kind: min(nodes[kind], _or(asked_neighbors[kind], max(_LEAST_NEIGHBORS, pairs // nodes[kind])))
            for kind in kinds
        },
    )


def _or(asked: Number | None, default: Number) -> Number:
    return default if asked is None else asked


def _link_rows(nodes: Vocabulary, links: Links) -> EdgeList:
    first, second = (nodes.rows([link[end] for link in links]) for end in (0, 1))
    known = (first != UNKNOWN) & (second != UNKNOWN)
    return EdgeList(first[known], second[known], np.zeros(np.count_nonzero(known), np.float32))
