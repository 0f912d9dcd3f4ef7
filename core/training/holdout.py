"""Chooses the ratings that training keeps from itself."""

import numpy as np

from core.compute.arrays import Bools
from core.data.histories import Dataset

LEAST = 20  # fewer say nothing
_PER_USER, _SHARE, _MOST = 8, 0.15, 50_000
_MOST_WHEN_WARM, _WELL_RATED = 2000, 20


def latest_ratings(data: Dataset, random: np.random.Generator) -> Bools:
    """The last few of each user. Equal times, or none, have no order, so among those the choice is random."""
    quota = np.minimum(_PER_USER, _SHARE * data.histories.counts)
    quota *= random.random(len(quota)) * quota.sum() < _MOST
    later, tied = data.histories.ties()
    return np.asarray(later + random.random(len(data), np.float32) * tied < quota[data.user])


def some_fresh_ratings(data: Dataset, fresh: Bools, random: np.random.Generator) -> Bools:
    """Some of the ratings that an earlier model has not seen, of items that can spare them until the next training."""
    old_by_user = np.bincount(data.user[~fresh], minlength=len(data.users))
    old_by_item = np.bincount(data.histories.item[~fresh], minlength=len(data.items))
    rows = np.flatnonzero(fresh)
    rows = rows[(old_by_user[data.user[rows]] > 0) & (old_by_item[data.histories.item[rows]] >= _WELL_RATED)]
    count = min(len(rows) // 2, _MOST_WHEN_WARM)
    held = np.zeros(len(data), bool)
    held[random.permutation(rows)[: count if count >= LEAST else 0]] = True
    return held


def is_ordered(data: Dataset) -> bool:
    """Whether the times tell most of a user's ratings apart."""
    counts, tied = data.histories.counts[data.user], data.histories.ties()[1]
    several = counts > 1
    return bool(several.any() and np.mean(tied[several] < counts[several]) > 0.5)
