"""Picks the presence field's settings on held-out ratings, trying them on the most popular items alone."""

import math
from functools import cache

import numpy as np

from core.arrays import Doubles, Floats, Ints
from core.data.grouping import owners
from core.data.histories import Dataset
from core.ranking.cooccurrence import Sequences, ordered_pairs
from core.ranking.evidence import evidence_weights
from core.ranking.presence import (
    PresenceSettings,
    by_popularity,
    lead_of,
    precision_of,
    regression_weights,
    target_scales,
)
from core.threads import Threads

_ITEMS, _USERS, _LEAST_RATINGS = 900, 1500, 100
_COUNTED_RANKS = 30
_CHOICES = {
    "memory": (0.7, 2.0, 4.0, 12.0, math.inf),
    "penalty": (10.0, 30.0, 100.0, 300.0, 1000.0, 3000.0),
    "direction": (0.0, 0.25, 0.5),
    "popularity": (0.0005, 0.008, 0.03),
}


def choose_presence(
    data: Dataset, popularity: Floats, user: Ints, item: Ints, ordered: bool, seed: int, threads: Threads
) -> PresenceSettings:
    """`user` and `item` are the liked held-out ratings. A setting moves only for a gain beyond its standard error."""
    timeless = PresenceSettings(reach=math.inf, memory=math.inf)
    best = PresenceSettings() if ordered else timeless
    if len(data.users) < 200:
        best = best._replace(penalty=30.0)
    trial = _Trial(data, popularity, user, item, seed, threads)
    if len(trial.row) < _LEAST_RATINGS:
        return best
    if ordered and _is_clear(trial.gains(best._replace(memory=math.inf)) - trial.gains(best)):
        best, ordered = timeless, False  # the held-out ratings are not the next ones, or order says nothing here
    for name in ("direction", "penalty", "memory", "popularity") if ordered else ("penalty", "popularity"):
        choices = _CHOICES[name]
        for step in (1, -1):
            at = start = choices.index(getattr(best, name))
            while 0 <= at + step < len(choices):
                candidate = best._replace(**{name: choices[at + step]})
                if not _is_clear(trial.gains(candidate) - trial.gains(best)):
                    break
                best, at = candidate, at + step
            if at != start:
                break
    return best


def _is_clear(gains: Doubles) -> bool:
    return bool(gains.mean() > gains.std() / math.sqrt(len(gains)))


class _Trial:
    def __init__(self, data: Dataset, popularity: Floats, user: Ints, item: Ints, seed: int, threads: Threads) -> None:
        order, rank = by_popularity(data)
        size = min(_ITEMS, len(order))
        user, target = user[rank[item] < size], rank[item][rank[item] < size]
        chosen = np.sort(np.random.default_rng(seed).permutation(np.unique(user))[:_USERS])
        judged = np.isin(user, chosen)
        self.row, self.target = np.searchsorted(chosen, user[judged]), target[judged]
        self.histories, self.scale = data.histories.of(chosen), data.scale
        self.user, self.item = owners(self.histories.starts), rank[self.histories.item]
        self.counts, self.popularity = data.item_counts[order[:size]].astype(np.float32), popularity[order[:size]]
        self.sequences, self.threads = Sequences.of(data, rank, size, seed), threads
        self.pairs, self.precision = cache(self._pairs), cache(self._precision)
        self.weights, self.scores, self.gains = cache(self._weights), cache(self._scores), cache(self._gains)

    def _pairs(self, reach: float) -> Floats:
        return ordered_pairs(self.sequences, reach, self.threads)

    def _precision(self, reach: float, penalty: float) -> Floats:
        return precision_of(self.pairs(reach).copy(), penalty)

    def _weights(self, reach: float, penalty: float, direction: float) -> Floats:
        weights = regression_weights(self.precision(reach, penalty).copy(), lead_of(self.pairs(reach)), direction)
        return weights * target_scales(weights, self.counts)

    def _scores(self, reach: float, penalty: float, direction: float, memory: float) -> Floats:
        inside = self.item < len(self.counts)
        rated = self.user[inside], self.item[inside]
        evidence = np.zeros((len(self.histories.counts), len(self.counts)), np.float32)
        evidence[rated] = evidence_weights(self.histories, self.user, memory, self.scale)[inside]
        weights = self.weights(reach, penalty, direction)
        scores = np.vstack(self.threads.map(lambda part: part @ weights, np.array_split(evidence, 4)))
        scores[rated] = -np.inf
        return scores

    def _gains(self, settings: PresenceSettings) -> Doubles:
        """The discounted gain of each held-out rating; finding a best seller is worth less, as anyone could."""
        scores = self.scores(settings.reach, settings.penalty, settings.direction, settings.memory)
        scores = scores + self.popularity * np.float32(settings.popularity)
        ahead = np.count_nonzero(scores[self.row] >= scores[self.row, self.target][:, None], axis=1)
        gain = np.maximum(1 / np.log2(1 + ahead) - 1 / math.log2(2 + _COUNTED_RANKS), 0)
        return np.asarray(gain * self.counts[self.target] ** -0.25)
