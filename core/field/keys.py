"""An edge as one number, for sorting and for set operations."""

import numpy as np

from core.compute.arrays import Ints, Longs


def edge_keys(first: Ints, second: Ints) -> Longs:
    """One number per unordered pair; sorted keys are sorted by the lower node."""
    return np.asarray(np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second))


def edge_ends(keys: Longs) -> tuple[Ints, Ints]:
    """The lower and the higher node of each key."""
    return (keys >> 32).astype(np.int32), keys.astype(np.int32)


def distinct(*key_sets: Longs) -> Longs:
    """Their union, sorted."""
    keys = np.concatenate(key_sets)
    keys.sort()
    return keys[np.append(True, keys[1:] != keys[:-1])] if len(keys) else keys
