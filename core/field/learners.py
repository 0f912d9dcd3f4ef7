"""Where the gradient of the edges comes from. Both learners give the direction in which the likelihood rises."""

from typing import NamedTuple, Protocol

import numpy as np

from core.arrays import Floats
from core.field.edges import Edges
from core.field.field import Field
from core.field.gibbs import sample, sources_of


class Learner(Protocol):
    def gradient(self, field: Field, edges: Edges) -> Floats:
        """`field.rest` and `field.residual` are up to date."""


class PseudoLikelihood:
    def gradient(self, field: Field, edges: Edges) -> Floats:
        return edges.pairs.totals(edges.pull(field.residual))


class ContrastiveDivergence(NamedTuple):
    scans: int
    random: np.random.Generator

    def gradient(self, field: Field, edges: Edges) -> Floats:
        """Each edge's statistic in the data, less that after the Gibbs scans. Both ends count, as they do in PL."""
        outside = field.plus_edges(field.rest, edges.pairs, -edges.weight)
        sampled = sample(edges, field.naturals(outside), field.sites, self.scans, self.random)
        dreamt = edges.pairs_with(sources_of(edges, sampled))
        # Taking each end's expectation given the sample, rather than its draw, removes noise and adds no bias.
        residual = field.residual.copy()
        field.measure(field.plus_edges(outside, dreamt, edges.weight))
        observed = _observed(field)
        expected, field.residual = observed - field.residual[: field.known], residual
        return edges.pairs.totals(_statistic(edges, observed)) - dreamt.totals(_statistic(edges, expected))


def _observed(field: Field) -> Floats:
    if field.form.continuous:
        return field.sites.outcome[: field.known, None]
    return np.eye(field.form.width, dtype=np.float32)[field.sites.level[: field.known]]


def _statistic(edges: Edges, state: Floats) -> Floats:
    statistic = edges.pull(state)
    statistic[: edges.known] -= edges.center[:, None]
    return statistic
