"""The paper's own optimizer (its Algorithm 1): fixed rates on batches of owners, with a smoothed L1 penalty."""

import numpy as np

from core.arrays import Floats, Ints
from core.data.grouping import Groups, spans
from core.field.edges import Edges
from core.field.field import Field
from core.field.learners import Learner
from core.field.sites import Kind
from core.field.stopping import EarlyStopping

BATCH, BIAS_RATE, EDGE_RATE = 100, 0.1, 0.01
SMOOTHING = 1e-4  # the paper's epsilon; a weight that ends below it counts as no edge


def fit_biases_by_batches(field: Field, stopping: EarlyStopping, passes: int, random: np.random.Generator) -> None:
    for _ in range(4):
        field.step_features(fresh_hessian=True)
    stopping.start(field.measure())
    for _ in range(passes):
        for owner_kind in field.groups:
            for rows, owners in _batches(field.groups[owner_kind], random):
                _step_biases(_part(field, rows, field.rest), owners)
        if stopping.should_stop("biases", field.measure()):
            break


def fit_edges_by_batches(
    field: Field, learner: Learner, stopping: EarlyStopping, passes: int, random: np.random.Generator
) -> None:
    stopping.start(field.measure())
    for _ in range(passes):
        for edges in field.edges:
            outside = field.plus_edges(field.rest, edges.pairs, -edges.weight)
            for rows, owners in _batches(field.groups["user" if edges.rules.kind == "item" else "item"], random):
                batch, batch_edges = _part(field, rows, outside), edges.within(rows)
                batch.rest = batch.plus_edges(batch.rest, batch_edges.pairs, edges.weight)
                batch.measure()
                edges.weight = _stepped(edges, learner.gradient(batch, batch_edges) / np.float32(owners))
                _step_biases(batch, owners)
            field.rest = field.plus_edges(outside, edges.pairs, edges.weight)
        if stopping.should_stop("edges", field.measure()):
            break
    stopping.restore_best()
    for edges in field.edges:
        edges.weight = np.where(np.abs(edges.weight) < SMOOTHING, np.float32(0), edges.weight)


def _batches(groups: Groups, random: np.random.Generator) -> list[tuple[Ints, int]]:
    counts = np.diff(groups.starts)
    batches = np.split(random.permutation(len(counts)), range(BATCH, len(counts), BATCH))
    return [(groups.order[spans(groups.starts[owners], counts[owners])], len(owners)) for owners in batches]


def _part(field: Field, rows: Ints, rest: Floats) -> Field:
    return field.over(field.sites.part(rows), rest[rows])


def _step_biases(batch: Field, owners: int) -> None:
    batch.measure()
    step = batch.residual * np.float32(BIAS_RATE / owners)
    rows: dict[Kind, Ints] = {"user": batch.sites.user, "item": batch.sites.item}
    for kind, bias in batch.singleton.bias.items():
        np.add.at(bias, rows[kind], step)


def _stepped(edges: Edges, gradient: Floats) -> Floats:
    weight = edges.weight
    penalty = edges.penalty_share * np.float32(edges.rules.l1 / edges.owners) * weight / np.hypot(weight, SMOOTHING)
    # The clip only keeps very large neighborhoods, which these rates do not suit, from overflowing.
    return np.asarray(weight + EDGE_RATE * (np.clip(gradient, -1, 1) - penalty), np.float32)
