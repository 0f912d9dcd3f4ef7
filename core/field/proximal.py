"""The default optimizer: Newton steps on the singleton, accelerated proximal steps on the edges."""

import numpy as np

from core.arrays import Floats
from core.field.edges import Edges
from core.field.field import Field
from core.field.learners import Learner
from core.field.stopping import EarlyStopping
from core.jit import kernel, unsigned
from core.threads import even_bounds

_MOST_HALVINGS = 12
_TOLERATED_FALL = 0.005  # the penalties may rightly cost the training ratings a little likelihood


def fit_singleton(field: Field, stopping: EarlyStopping, rounds: int) -> None:
    """Also learns how far biases spread. Looser ones would let edges read a rating off its own bias."""
    if field.features.shape[1] and not field.singleton.feature_weights.any():
        field.start_features()  # first, or the biases would take what is theirs
    for round_ in range(rounds):
        field.step_biases("item", learn_penalty=True)
        field.step_biases("user", learn_penalty=True)
        stopping.note("biases", field.step_features(fresh_hessian=round_ == 0))


def fit_edges(field: Field, learner: Learner, stopping: EarlyStopping, passes: int, curvature: float) -> float:
    """Returns the curvature in force at the end, which rises whenever a step overshoots."""
    likelihood = field.measure()
    stopping.start(likelihood)
    landed = [edges.weight for edges in field.edges]  # the last steps' ends, before momentum carried them on
    streak = 0
    for _ in range(passes):
        gradients = [learner.gradient(field, edges) for edges in field.edges]
        rest, singleton, before = field.rest, field.singleton, likelihood
        for _ in range(_MOST_HALVINGS):
            steps = [
                _step(field, edges, gradient, last, curvature, momentum=streak / (streak + 3))
                for edges, gradient, last in zip(field.edges, gradients, landed, strict=True)
            ]
            field.rest, field.singleton = rest, singleton.copy()
            for edges, (_, weight) in zip(field.edges, steps, strict=True):
                field.rest = field.plus_edges(field.rest, edges.pairs, weight - edges.weight)
            field.step_biases("item")
            field.step_biases("user")
            likelihood = field.step_features(fresh_hessian=False)
            if likelihood.train > before.train - _TOLERATED_FALL:
                break
            curvature, streak = 2 * curvature, 0
        landed, streak = [end for end, _ in steps], streak + 1
        for edges, (_, weight) in zip(field.edges, steps, strict=True):
            edges.weight = weight
        if stopping.should_stop("edges", likelihood):
            break
    stopping.restore_best()
    return curvature


def _step(
    field: Field, edges: Edges, gradient: Floats, last: Floats, curvature: float, momentum: float
) -> tuple[Floats, Floats]:
    end, onward = np.empty_like(last), np.empty_like(last)
    per_edge = edges.weight, gradient, last, edges.crowding, edges.penalty_share
    shared = np.array([curvature, edges.rules.l1, edges.rules.l2, momentum], np.float32)
    field.threads.run(_proximal_step, even_bounds(len(last), 2**18), per_edge, shared, end, onward)
    return end, onward


@kernel
def _proximal_step(
    per_edge: tuple[Floats, ...], shared: Floats, end: Floats, onward: Floats, start: int, stop: int
) -> None:
    weight, gradient, last, crowding, share = per_edge
    curvature, l1, l2, momentum = shared[0], shared[1], shared[2], shared[3]
    for e in range(unsigned(start), unsigned(stop)):
        step = np.float32(1) / (curvature * crowding[e] + l2)
        moved = weight[e] + step * (gradient[e] - share[e] * l2 * weight[e])
        threshold = step * share[e] * l1
        shrunk = moved - min(max(moved, -threshold), threshold)
        end[e], onward[e] = shrunk, shrunk + momentum * (shrunk - last[e]) if shrunk else shrunk  # zeros stay exact
