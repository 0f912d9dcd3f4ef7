"""Corrects the field's probabilities on ratings that it has not seen. The result is still log-linear."""

from typing import NamedTuple

import numpy as np

from core.compute.arrays import Bools, Bytes, Floats, Ints, Longs
from core.compute.sparse import spans, starts_of
from core.data.histories import Histories
from core.field.potential import SPAN
from core.field.regression import MOST_HALVINGS, Sample, Term, damping, information, smooth_shapes
from core.latent import features as columns
from core.scoring.parameters import SHORT_HISTORY, Calibration

_SHARPENING = [columns.CONSTANT, columns.SHORTNESS, columns.ITEM_START]  # the features that the temperature follows
_SHAPES = 2
_MOST_STEPS, _SETTLED = 8, 0.02
_MOST_SHORT, _SHARE_OF_OLD = 10_000, 0.7


class Examples(NamedTuple):
    raw: Floats
    features: Floats
    level: Bytes
    short: Bools  # the user has less than a SHORT_HISTORY

    def joined(self, more: "Examples") -> "Examples":
        return Examples._make(np.concatenate([self[part], more[part]]) for part in range(len(self)))

    def where(self, rows: Bools) -> "Examples":
        return Examples(self.raw[rows], self.features[rows], self.level[rows], self.short[rows])


def uncalibrated(features: int, levels: int) -> Calibration:
    return Calibration(*(np.zeros((2, *shape), np.float32) for shape in ((features,), (features, levels), (levels,))))


def probabilities(calibration: Calibration, examples: Examples, position: Floats) -> Floats:
    p = np.empty_like(examples.raw)
    for which, rows in enumerate((~examples.short, examples.short)):
        raw, features = examples.raw[rows], examples.features[rows]
        temperature, correction, feedback = (part[which] for part in calibration)
        change = raw * (features @ temperature)[:, None] + features @ correction + _expected(raw, position) * feedback
        p[rows] = _softmax(raw + change)
    return p


def fit_calibration(examples: Examples, position: Floats) -> Calibration:
    """A temperature, a bias per level, and a tilt and a bend along the scale that follow the features."""
    calibration, shapes = uncalibrated(examples.features.shape[1], len(position)), smooth_shapes(position, _SHAPES)
    for which, rows in enumerate((~examples.short, examples.short)):
        raw, features, level, _ = examples.where(rows)
        if len(raw):
            terms = [
                Term(features[:, _SHARPENING], raw[:, None]),
                Term(features[:, :1], np.eye(len(position), dtype=np.float32)),
                Term(np.hstack([features[:, 1:], _expected(raw, position)]), shapes),
            ]
            sharpening, bias, shaping = _newton(terms, raw, level)
            calibration.temperature[which, _SHARPENING] = sharpening[:, 0]
            calibration.correction[which] = np.vstack([bias, shaping[:-1] @ shapes])
            calibration.feedback[which] = shaping[-1] @ shapes
    return calibration


def shortened(histories: Histories, user: Ints, time: Longs, random: np.random.Generator) -> tuple[Ints, Histories]:
    """Some held-out rows, and their users' histories cut short.

    Visitors and newcomers have such histories even where no trained user does, and must get honest confidence too.
    They rate as people do today, so recent rows are drawn more often, as are those that stand for many ratings.
    """
    rows = np.flatnonzero(user >= 0)
    times = np.sort(histories.time[:: len(histories.time) // 10_000 + 1])
    lateness = np.searchsorted(times, time[rows], "right") + 1.0
    weight = lateness**3 * np.sqrt(histories.counts[user[rows]] / np.bincount(user[rows])[user[rows]])
    size = min(_MOST_SHORT, len(rows))
    rows = rows[np.searchsorted(weight.cumsum(), (np.arange(size) + 0.5) * weight.sum() / max(size, 1))].astype(
        np.int32
    )
    counts = np.minimum((SHORT_HISTORY * random.random(len(rows)) ** 2).astype(np.int64), histories.counts[user[rows]])
    # Always the latest few would teach it to trust a mood that has often passed.
    skipped = (histories.counts[user[rows]] - counts) * random.random(size) * (random.random(size) < _SHARE_OF_OLD)
    kept = spans(histories.starts[user[rows] + 1] - counts - skipped.astype(np.int64), counts)
    return rows, Histories(starts_of(counts), histories.item[kept], histories.value[kept], histories.time[kept])


def _softmax(logits: Floats) -> Floats:
    weights = np.exp(logits.T - logits.T.copy().max(0), order="C")  # NumPy reduces short rows slowly
    return np.asarray((weights / weights.sum(0)).T)


def _log_likelihood(p: Floats, level: Bytes) -> float:
    return float(np.log(p[np.arange(len(p)), level] + 1e-30).mean())


def _expected(raw: Floats, position: Floats) -> Floats:
    return (_softmax(raw) @ (position - np.float32(SPAN / 2)))[:, None]


def _newton(terms: list[Term], logits: Floats, level: Bytes) -> list[Floats]:
    sample, stands_for = Sample.of(np.hstack([term.features for term in terms]))
    sampled = [Term(features[sample], shapes[sample] if shapes.ndim == 3 else shapes) for features, shapes in terms]
    weights = [np.zeros((term.features.shape[1], term.shapes.shape[-2]), np.float32) for term in terms]
    observed, ends = np.eye(logits.shape[1], dtype=np.float32)[level], np.cumsum([part.size for part in weights])
    ridge = float(np.clip(2e5 / len(logits), 4, 60))  # ratings of one user err together, so few of them mislead
    for _ in range(_MOST_STEPS):
        p = _softmax(logits)
        hessian = information(sampled, p[sample], stands_for)
        hessian += np.diag(ridge + 1e-3 * np.diag(hessian))
        gradient = [term.gradient(observed - p) - ridge * part for term, part in zip(terms, weights, strict=True)]
        flat = np.linalg.solve(hessian, np.concatenate(gradient, None)).astype(np.float32)
        moves = [move.reshape(part.shape) for move, part in zip(np.split(flat, ends[:-1]), weights, strict=True)]
        change = np.sum([term.effect(move) for term, move in zip(terms, moves, strict=True)], 0)
        share, before = np.float32(damping(change[sample])), _log_likelihood(p, level)
        for _ in range(MOST_HALVINGS):
            if _log_likelihood(_softmax(logits + share * change), level) > before - 1e-4:
                break
            share /= 2
        logits, weights = (
            logits + share * change,
            [part + share * move for part, move in zip(weights, moves, strict=True)],
        )
        if np.abs(change).mean() < _SETTLED:
            break
    return weights
