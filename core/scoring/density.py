"""The Gaussian potential's own measure of fit, which is not comparable with a log-probability."""

import numpy as np

from core.arrays import Doubles, Ints
from core.data.scale import Scale
from core.field.sites import Sites
from core.scoring.parameters import Profiles, Scorer
from core.scoring.predict import predict_details


def log_density(scorer: Scorer, profiles: Profiles, user: Ints, item: Ints, value: Doubles, scale: Scale) -> Doubles:
    details, items = predict_details(scorer, profiles, user, item)[1], scorer.item_traits(item)
    mean = (
        details.edges
        + details.features @ scorer.feature_weights
        + scorer.offset
        + profiles.traits.bias[user]
        + items.bias
    )
    sites = Sites.of(user, np.arange(len(item), dtype=np.int32), value, scale, profiles.traits.norms, items.norms)
    return np.asarray(-((sites.outcome - mean[:, 0]) ** 2 + np.log(2 * np.pi)) / 2, np.float64)
