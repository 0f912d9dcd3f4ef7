"""The default optimizer of the paper's Eqs. 22 and 25: Newton steps on the singleton, and FISTA on the edges."""

from typing import NamedTuple

import numpy as np

from core.compute.arrays import Floats
from core.field.edges import EdgeSet
from core.field.field import Field
from core.field.learners import Learner, edge_gradient
from core.field.settings import FIELD
from core.field.shard import FieldShard
from core.field.stopping import EarlyStopping


def fit_singleton(field: Field, stopping: EarlyStopping, rounds: int, default_precision: Floats, known: int) -> None:
    """Also learns how far biases spread. Looser ones would let edges read a rating off its own bias."""
    if field.learns_features:
        field.start_features(known)  # first, or the biases would take what is the features'
    for round_ in range(rounds):
        field.step_biases("item", default_precision)
        field.step_biases("user", default_precision)
        stopping.note("biases", field.step_features(fresh_hessian=round_ == 0))


class _Descent(NamedTuple):
    """What one side's steps need, per candidate edge."""

    edges: EdgeSet
    crowding: Floats
    penalty_share: Floats


def fit_edges(field: Field, learner: Learner, stopping: EarlyStopping, passes: int, curvature: float) -> float:
    """Accelerated proximal gradient steps (Beck and Teboulle 2009), each followed by a step on the singleton.

    Returns the curvature in force at the end, which doubles whenever a step overshoots.
    """
    likelihood, streak = field.measure(), 0
    stopping.start(likelihood)
    sides = [_Descent(e, field.shards.sum(FieldShard.crowding, e.side), e.penalty_shares()) for e in field.edges]
    landed = [edges.weight for edges in field.edges]  # the last steps' ends, before momentum carried them on
    for step in range(passes):
        gradients = [
            field.shards.sum(
                edge_gradient, e.side, field.item_terms, e.weight[: None if learner.scans else 0], learner, step
            )
            for e in field.edges
        ]
        checkpoint, before = field.save("pass"), likelihood
        for attempt in range(FIELD.most_backtracks):
            if attempt:
                field.restore(checkpoint)
                curvature, streak = 2 * curvature, 0
            ends = [proximal_step(*side, gradient, curvature) for side, gradient in zip(sides, gradients, strict=True)]
            for edges, end, last in zip(field.edges, ends, landed, strict=True):
                edges.move_to(end + np.float32(streak / (streak + 3)) * (end - last) * (end != 0))  # zeros stay exact
            field.step_biases("item")
            field.step_biases("user")
            likelihood = field.step_features(fresh_hessian=False)
            if likelihood.train > before.train - FIELD.tolerated_fall:
                break
        landed, streak = ends, streak + 1
        if stopping.should_stop("edges", likelihood):
            break
    stopping.restore_best()
    return curvature


def proximal_step(edges: EdgeSet, crowding: Floats, share: Floats, gradient: Floats, curvature: float) -> Floats:
    """soft_threshold(w + s (gradient - l2 w), s l1), with the step s = 1 / (curvature * crowding + l2) per edge."""
    out, l1, l2 = np.empty_like(edges.weight), np.float32(edges.rules.l1), np.float32(edges.rules.l2)

    def step(rows: slice) -> None:
        size, weight = 1 / (np.float32(curvature) * crowding[rows] + l2), edges.weight[rows]
        moved, threshold = weight + size * (gradient[rows] - share[rows] * l2 * weight), size * share[rows] * l1
        out[rows] = moved - np.minimum(np.maximum(moved, -threshold), threshold)

    edges.threads.slices(step, len(out))
    return out
