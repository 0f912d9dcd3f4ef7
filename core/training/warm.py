"""Decides whether an earlier model is a fit start for training."""

from typing import NamedTuple

import numpy as np

from core.compute.arrays import Bools
from core.data.histories import Dataset
from core.model import Model
from core.options import ModelOptions

_MOST_CHANGE = 0.1  # past this share, the settings and calibration are chosen afresh
_NO_EFFECT_ON_RESULT = {"threads", "memory_gb"}


class WarmStart(NamedTuple):
    model: Model
    fresh: Bools  # the ratings that it has not seen
    changed: int  # ratings added, changed or removed since the last training from nothing


def warm_start(model: Model, data: Dataset, options: ModelOptions) -> WarmStart | None:
    same_options = model.options.model_dump(exclude=_NO_EFFECT_ON_RESULT) == options.model_dump(
        exclude=_NO_EFFECT_ON_RESULT
    )
    if not (same_options and model.scale == data.scale and model.report["validation"] and model.is_finite()):
        return None
    earlier = model.data
    user, item = data.locate(earlier.ratings)
    if user.min() < 0:  # an erased user must leave no trace in the weights
        return None
    keys, old_keys = data.ratings.pair_keys, np.where(item < 0, -1, user.astype(np.int64) * len(data.items) + item)
    order, old_order = np.argsort(keys), np.argsort(old_keys)
    match = old_order[np.searchsorted(old_keys[old_order], keys[order]).clip(max=len(old_keys) - 1)]
    same_pair = old_keys[match] == keys[order]
    fresh = np.empty(len(data), bool)
    fresh[order] = ~same_pair | (earlier.histories.value[match] != data.histories.value[order])
    changed = model.report["changed_since_cold"] + int(fresh.sum()) + len(earlier) - int(same_pair.sum())
    return WarmStart(model, fresh, changed) if changed <= _MOST_CHANGE * len(data) else None
