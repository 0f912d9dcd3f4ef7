"""From a user's ratings to the presence of every item."""

import math

import numpy as np

from core.arrays import Floats, Ints
from core.data.histories import Histories
from core.data.scale import Scale
from core.jit import inner, kernel, single, unsigned
from core.scoring.parameters import Profiles, Ranker
from core.simd import NARROW, prefetch

_NEW_USER_POPULARITY = 0.1
_LINK_KNEE = 5e-5
_AHEAD = 2
_REGARD = (0.0, 0.25, 0.5), (-0.1, 0.6, 1.0)  # the weight of a rating, by how far up the scale it is
_FAINTEST_EVIDENCE = 0.025


def evidence_weights(histories: Histories, user: Ints, memory: float, scale: Scale) -> Floats:
    """Recent ratings count for more, low ones for less, and the lowest against. Liked ratings alone sum to one."""
    weight = np.ones(len(user), np.float32)
    if math.isfinite(memory) and len(user):
        later, tied = histories.ties()
        weight = (np.log1p(tied / (later + memory)) / tied).astype(np.float32)  # the mean of 1 / (memory + age)
        newest = weight[np.maximum(histories.starts[1:] - 1, 0)]
        weight[weight < _FAINTEST_EVIDENCE * newest[user]] = 0
    regard = np.interp((histories.value - scale.low) / (scale.high - scale.low), *_REGARD)
    return np.asarray(weight * regard / np.bincount(user, weight)[user], np.float32)


@inner
def presence(raw: float) -> float:
    """A link to (0, 1): about `raw` for the usual small positive values, and still rising for those below zero."""
    positive = (raw + math.sqrt(raw * raw + 4 * _LINK_KNEE**2)) / 2
    return positive / (1 + positive)


@inner
def raw_of(linked: float) -> float:
    positive = max(linked / (1 - linked), 1e-30)
    return positive - _LINK_KNEE**2 / positive


@kernel
def popularity_weight(ranker: Ranker, profiles: Profiles, user: int) -> float:
    """Popularity takes over for a user who has shown interest in no known item."""
    for n in range(profiles.rated.starts[user + 1] - 1, profiles.rated.starts[user] - 1, -1):
        if profiles.recency[n] > 0 and profiles.rated.node[n] < len(ranker.popularity):
            return ranker.popularity_weight
    return _NEW_USER_POPULARITY


@inner
def raw_presence(ranker: Ranker, profiles: Profiles, user: int, prior: float, out: Floats) -> None:
    end, edges, items = profiles.rated.starts[user + 1], ranker.presence, len(ranker.popularity)
    for item in range(unsigned(items)):
        out[item] = ranker.popularity[item] * single(prior)
    for item in range(items, len(out)):
        out[item] = 0
    for n in range(profiles.rated.starts[user], end):
        source, recency = profiles.rated.node[n], profiles.recency[n]
        if recency != 0 and source < items:
            coming = min(profiles.rated.node[min(n + _AHEAD, end - 1)], items - 1)
            for edge in range(edges.starts[coming], edges.starts[coming + 1], NARROW):
                prefetch(edges.column, edge)
                prefetch(edges.weight, edge)
            for edge in range(unsigned(edges.starts[source]), unsigned(edges.starts[source + 1])):
                out[unsigned(edges.column[edge])] += recency * edges.weight[edge]
