"""How much each item is being rated these days."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.arrays import Doubles, Floats, Ints
from core.data.histories import Dataset

_HALF_LIFE, _LEAST_HALF_LIFE = 0.05, 3000  # as a share of all ratings, and in ratings
_STEPS, _LEADERS = 1000, 50


def popularity_of(data: Dataset, recency: bool) -> Floats:
    """1 for the most rated item. Later ratings count for more, where that foretells the latest ones better."""
    counts: Doubles = data.item_counts.astype(np.float64)
    if recency and len(data) > 2 * _LEAST_HALF_LIFE:
        item, time = data.histories.item, data.histories.time
        marks = np.sort(time[:: len(time) // _STEPS])
        lateness = np.searchsorted(marks, time, "right")  # equal times, or none, stay together
        half_life = max(_HALF_LIFE, _LEAST_HALF_LIFE / len(data)) * len(marks)
        weight = np.exp2(np.arange(-len(marks), 1) / half_life)[lateness]
        latest = lateness > (1 - _HALF_LIFE) * len(marks)
        coming = np.bincount(item[latest], minlength=len(counts))
        by_trend, by_count = (coming[_leaders(np.bincount(item, each * ~latest))] for each in (weight, 1.0))
        # Times that only follow the order of a file make leaders that are never rated again.
        if by_trend.sum() > by_count.sum() and np.mean(by_trend > 0) > 0.5:
            counts = np.bincount(item, weight).astype(np.float64)
    return np.asarray(counts / counts.max(), np.float32)


def _leaders(counts: NDArray[Any]) -> Ints:
    return np.argsort(-counts, kind="stable")[: min(_LEADERS, len(counts) // 10)].astype(np.int32)
