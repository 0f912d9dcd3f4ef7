"""Predictions for many pairs of a profile and an item."""

import numpy as np

from core.arrays import Doubles, Ints
from core.data.grouping import group
from core.results import SUMMARY
from core.scoring.kernels import Details, predict_rows
from core.scoring.parameters import Profiles, Scorer
from core.threads import SERIAL, Threads, even_bounds

_NO_DETAILS = Details(*(np.empty((0, 0), np.float32) for _ in Details._fields))


def predict_table(
    scorer: Scorer,
    profiles: Profiles,
    user: Ints,
    item: Ints,
    threads: Threads = SERIAL,
    details: Details = _NO_DETAILS,
) -> Doubles:
    table = np.empty((len(user), SUMMARY + len(scorer.levels)))
    order = (
        np.argsort(user).astype(np.int32) if len(user) < len(profiles.node) else group(user, len(profiles.node)).order
    )
    threads.run(predict_rows, even_bounds(len(user), 4096), scorer, profiles, user, item, order, table, details)
    return table


def predict_details(
    scorer: Scorer, profiles: Profiles, user: Ints, item: Ints, threads: Threads = SERIAL
) -> tuple[Doubles, Details]:
    widths = scorer.form.width, len(scorer.levels), len(scorer.feature_weights)
    details = Details(*(np.empty((len(user), width), np.float32) for width in widths))
    return predict_table(scorer, profiles, user, item, threads, details), details
