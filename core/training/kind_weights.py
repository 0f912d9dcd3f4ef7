"""Learns how much each kind of event says about what a user chooses next."""

from collections.abc import Sequence

import numpy as np

from core.choice.blend import Examples, fit_softmax
from core.compute.arrays import Doubles, Floats, Ints
from core.compute.threads import Threads
from core.training.replay import Round, candidate_scores
from core.training.settings import CHOICE_TRAINING as TUNED

_ROUNDS = 2
_SETTLED = 0.5  # a step of less than half a doubling is one that the linear features foretell well


def fit_kind_weights(
    rounds: Sequence[Round],
    candidates: Sequence[Ints],
    examples: Examples,
    kinds: Sequence[int],
    shares: Doubles,
    threads: Threads,
) -> Floats:
    """The weights of all kinds, with those of `kinds` fitted under the rounds' blend. `examples` are of all the rounds.

    A score is nearly linear in the logarithm of a weight. So what doubling a weight adds to each candidate's score is a
    feature, whose coefficient b in the same softmax turns the weight w into w * 2 ** b. A weight keeps its sign.
    The blend already holds the overall strength, so the mean of b under the kinds' `shares` is held at zero.
    """
    start, powers, ones = (
        rounds[0].model.kind_weights,
        np.zeros(len(kinds)),
        np.ones((len(examples.context), 1), np.float32),
    )

    def weights_at(exponents: Doubles) -> Floats:
        weights = start.copy()
        weights[list(kinds)] *= np.exp2(exponents)
        return weights

    def scores_at(exponents: Doubles) -> Floats:
        changed = [each.with_model(kind_weights=weights_at(exponents)) for each in rounds]
        return np.vstack(
            [candidate_scores(each, rows, threads) for each, rows in zip(changed, candidates, strict=True)]
        )

    precision = np.array([[1.0, *[TUNED.kind_precision] * len(kinds)]])
    centered = np.eye(len(kinds)) - shares * (shares.sum() > 0.5) / max(shares.sum(), 0.5)
    for _ in range(_ROUNDS):
        base = scores_at(powers)
        gains = np.stack([scores_at(powers + unit) - base for unit in np.eye(len(kinds))], -1)
        features = np.concatenate([base[..., None], gains @ centered.astype(np.float32)], -1)
        prior, unchanged = np.append(1, -powers)[None], np.append(1, powers * 0)[None]
        usable = examples._replace(context=ones * examples.context.any(1, keepdims=True), signals=features)
        step = centered @ fit_softmax(usable, prior, precision, unchanged, threads)[0, 1:]
        powers = (powers + step).clip(*np.log2(TUNED.kind_range))
        if np.abs(step).max() < _SETTLED:
            break
    return weights_at(powers)
