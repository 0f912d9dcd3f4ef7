"""The paper's simple baselines, which any model should beat."""

import numpy as np

from core.compute.arrays import Doubles, Ints
from core.data.ratings import Ratings


def mean_baselines(known: Ratings, query: Ratings) -> dict[str, Doubles]:
    """Predict `query` from means of `known`, which has the same vocabularies."""
    overall = float(known.value.mean())
    by_user, user_weight = _means_and_weights(known.user, known.value, len(known.users), query.user)
    by_item, item_weight = _means_and_weights(known.item, known.value, len(known.items), query.item)
    weight = user_weight + item_weight
    weighted = np.full(len(query), overall)
    np.divide(by_user * user_weight + by_item * item_weight, weight, out=weighted, where=weight > 0)
    return {
        "global_mean": np.full(len(query), overall),
        "user_mean": by_user,
        "item_mean": by_item,
        "weighted_mean": weighted,
    }


def _means_and_weights(owner: Ints, values: Doubles, owners: int, asked: Ints) -> tuple[Doubles, Doubles]:
    """The mean of each owner asked for, and one over its deviation; the global mean and 0 with no ratings."""
    count = np.bincount(owner, minlength=owners)
    mean = np.full(owners, values.mean())
    np.divide(np.bincount(owner, values, owners), count, out=mean, where=count > 0)
    # One imagined rating at the overall spread keeps a lone rating from having no deviation, and so all the weight.
    squares = np.bincount(owner, (values - mean[owner]) ** 2, owners) + (values.var() or 1.0)
    return mean[asked], np.sqrt(count / squares)[asked]
