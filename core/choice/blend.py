"""Learning the blend: a conditional logit model (McFadden 1974) whose partition function is sampled.

At moment m, candidate i has the score  s = context[m] @ W @ signals[m, i].  The loss is the mean of -s over the chosen
items plus log sum_i exp(s + offset[m, i]), where the offset turns sampled items into an estimate of the whole catalog
(Bengio and Senecal 2008). A Gaussian prior around default weights carries whatever the log does not show.
"""

from typing import NamedTuple

import numpy as np

from core.choice import model as m
from core.compute.arrays import Doubles, Floats, Longs
from core.compute.simd import NARROW
from core.compute.threads import SERIAL, Threads, even_bounds

_MOST_STEPS, _SETTLED = 12, 2e-3
_MOST_HALVINGS = 8
_FIRM = 10


class Examples(NamedTuple):
    """A row per moment, and in it a column per candidate."""

    context: Floats
    signals: Floats
    offset: Floats  # minus infinity for padding
    chosen: Floats  # sums to one in each row

    def scores(self, weights: Doubles) -> Floats:
        """Of each candidate."""
        return np.asarray((self.signals @ (self.context @ weights.astype(np.float32))[:, :, None])[..., 0])


def default_blend() -> Doubles:
    """The prior mean, without and with repeats: round figures near the mean of what six public logs learn."""
    blend = np.zeros((2, m.CONTEXTS, m.SIGNALS))
    personal = np.zeros((m.CONTEXTS, len(m.GRAPHS), m.MEMORIES))
    for context in m.NEW, m.KNOWN:  # a new user may still have evidence, all of it against
        personal[context, : m.TEXT] = (0.0, 0.25, 0.55), (0.17, 0.03, 0.0), (0.0, 0.12, 0.28)
        personal[context, m.TEXT :] = 0.05, 0.1, 0.2
    personal[m.IN_SESSION, [m.PRESENCE, m.ORDER]] = (0.05, 0.2, 0.15), (0.3, 0.08, -0.2)
    personal[m.AWAY, m.PRESENCE], personal[m.LENGTH, m.PRESENCE] = (-0.05, -0.05, 0.05), (0.05, 0.25, 0.45)
    personal[m.TEXT_ONLY, m.TEXT], personal[m.TEXT_ONLY, m.COLD_START] = 0.4, 0.1
    blend[:, :, : personal[0].size] = personal.reshape(m.CONTEXTS, -1)
    # By context, in the order of their numbers.
    blend[:, :, NARROW + m.TREND] = 0.65, 0.4, 0.5, 0.2, -0.2, 0.15, 0.0, 0.3
    blend[:, :, NARROW + m.POPULARITY] = 0.1, 0.0, -0.15, -0.2, 0.0, 0.0, -0.15, 0.0
    blend[:, [m.NEW, m.TEXT_ONLY, m.KNOWN], NARROW + m.UNTRIED] = -0.5
    blend[1, m.KNOWN, NARROW + m.HAD :] = 1.5, 0.5, 0.2, -3.0
    return blend


def prior_precision(usual: float) -> Doubles:
    """Of each weight around its default.

    A catalog also holds items that nobody could have chosen yet. The flag for untried items is left free to account for
    them, and the weights that place such items are held firmly, or a short log would turn them negative.
    """
    precision = np.full((m.CONTEXTS, m.SIGNALS), usual)
    precision[[m.NEW, m.KNOWN], NARROW + m.UNTRIED] = 1
    precision[m.TEXT_ONLY, :NARROW] = precision[:, m.COLD_START * m.MEMORIES : NARROW] = _FIRM * usual
    return precision


def fit_softmax(
    examples: Examples, prior: Doubles, precision: Doubles, start: Doubles, threads: Threads = SERIAL
) -> Doubles:
    """The weights of least penalized loss, by Newton's method from `start`. `precision` has an entry per weight."""
    used = np.flatnonzero(examples.signals[:: len(examples.signals) // 500 + 1].any((0, 1)))
    if not len(used):
        return prior.copy()
    bounds = even_bounds(len(examples.context), 256)
    parts = threads.run(lambda a, b: _part(examples, slice(a, b), used), bounds)
    fitted, center, ridge = prior.copy(), prior[:, used], precision[:, used]

    def evaluate(weights: Doubles) -> tuple[float, Doubles, Doubles]:
        loss, gradient, hessian = map(
            sum, zip(*threads.map(lambda part: _derivatives(part, weights), parts), strict=True)
        )
        away = weights - center
        return loss + (ridge * away**2).sum() / 2, gradient + ridge * away, hessian + np.diag(ridge.ravel())

    weights = start[:, used]
    loss, gradient, hessian = evaluate(weights)
    for _ in range(_MOST_STEPS):
        move = np.linalg.solve(hessian, gradient.ravel()).reshape(weights.shape)
        if (move * gradient).sum() < _SETTLED * len(examples.context):  # the last step needs no check
            weights = weights - move
            break
        for _ in range(_MOST_HALVINGS):
            if (trial := evaluate(weights - move))[0] < loss:
                weights, (loss, gradient, hessian) = weights - move, trial
                break
            move /= 2
    fitted[:, used] = weights
    return fitted


def _part(examples: Examples, rows: slice, signals: Longs) -> Examples:
    context, table, offset, chosen = (part[rows] for part in examples)
    return Examples(context, table.take(signals, 2), offset, chosen)


def _derivatives(examples: Examples, weights: Doubles) -> tuple[float, Doubles, Doubles]:
    context, signals, offset, chosen = examples
    scores = examples.scores(weights)
    top = (scores + offset).max(1, keepdims=True)
    p = np.exp(np.maximum(scores + offset - top, -40))
    mass = p.sum(1, keepdims=True)
    p /= mass
    loss = float((np.log(mass) + top).sum(dtype=np.float64) - (chosen * scores).sum(dtype=np.float64))
    mean = p[:, None] @ signals
    gradient = context.T @ (mean - chosen[:, None] @ signals)[:, 0]
    centered = (signals - mean) * np.sqrt(p)[:, :, None]
    covariance = (centered.transpose(0, 2, 1) @ centered).reshape(len(p), -1)
    (contexts, width), pairs = weights.shape, (context[:, :, None] * context[:, None]).reshape(len(p), -1)
    hessian = (pairs.T @ covariance).reshape(contexts, contexts, width, width).transpose(0, 2, 1, 3)
    return loss, gradient.astype(np.float64), hessian.reshape(weights.size, -1).astype(np.float64)
