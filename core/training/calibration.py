"""Corrects the field's probabilities on ratings that it has not seen. The result is still log-linear."""

import numpy as np

from core.arrays import Bytes, Doubles, Floats, Ints
from core.data.grouping import spans, starts_of
from core.data.histories import Histories
from core.field.regression import HESSIAN_ROWS, Term, damping, information, smooth_shapes
from core.latent import features as columns
from core.scoring.parameters import Calibration

_SHARPENING = [columns.CONSTANT, columns.USER_START, columns.ITEM_START]  # the features that the temperature follows
_RIDGE, _STEPS = 20.0, 4
_SHORT, _MOST_SHORT = 5, 6000


def uncalibrated(features: int, levels: int) -> Calibration:
    return Calibration(np.zeros((1, features), np.float32), np.zeros((features, levels), np.float32))


def probabilities(calibration: Calibration, raw: Floats, features: Floats) -> Doubles:
    logits = raw * (1 + features @ calibration.temperature.T) + features @ calibration.correction
    weights = np.exp(logits - logits.max(1, keepdims=True))
    return np.asarray(weights / weights.sum(1, keepdims=True))


def fit_calibration(raw: Floats, features: Floats, level: Bytes, position: Floats) -> Calibration:
    """A temperature, a bias per level, and a tilt and a bend along the scale that follow the features."""
    levels, shapes = len(position), smooth_shapes(position, 2)
    terms = [
        Term(features[:, _SHARPENING], raw[:, None]),
        Term(features[:, :1], np.eye(levels, dtype=np.float32)),
        Term(features[:, 1:], shapes),
    ]
    sample = slice(0, None, 3 * len(raw) // HESSIAN_ROWS + 1)
    sampled = [Term(f[sample], s[sample] if s.ndim == 3 else s) for f, s in terms]
    ends = np.cumsum([term.features.shape[1] * term.shapes.shape[-2] for term in terms])
    weights, observed = np.zeros(ends[-1]), np.eye(levels, dtype=np.float32)[level]

    def calibration_of(flat: Doubles) -> Calibration:
        sharpening, bias, shaping = np.split(flat, ends[:-1])
        calibration = uncalibrated(features.shape[1], levels)
        calibration.temperature[0, _SHARPENING] = sharpening
        calibration.correction[0], calibration.correction[1:] = bias, shaping.reshape(-1, len(shapes)) @ shapes
        return calibration

    for _ in range(_STEPS):
        p = probabilities(calibration_of(weights), raw, features).astype(np.float32)
        hessian = information(sampled, p[sample]) * (len(p) / len(p[sample]))
        hessian += np.diag(_RIDGE + 1e-3 * np.diag(hessian))
        residual = observed - p
        sharper = terms[0].features.T @ (residual * raw).sum(1)
        gradient = np.concatenate([sharper, residual.sum(0), (terms[2].features.T @ residual @ shapes.T).ravel()])
        move = np.linalg.solve(hessian, gradient - _RIDGE * weights)
        change = calibration_of(move)
        weights += move * damping(raw * (features @ change.temperature.T) + features @ change.correction)
    return calibration_of(weights)


def shortened(histories: Histories, user: Ints, random: np.random.Generator) -> tuple[Ints, Histories]:
    """Some held-out rows, and their users' histories cut to under five ratings.

    Visitors and newcomers have such histories even where no trained user does, and must get honest confidence too.
    """
    rows = np.flatnonzero(user >= 0)
    rows = random.permutation(rows)[: min(len(rows) // 3, _MOST_SHORT)].astype(np.int32)
    counts = np.minimum(random.integers(0, _SHORT, len(rows)), histories.counts[user[rows]])
    kept = spans(histories.starts[user[rows] + 1] - counts, counts)
    return rows, Histories(starts_of(counts), histories.item[kept], histories.value[kept], histories.time[kept])
