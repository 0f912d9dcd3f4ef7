"""Scores a model on held-out ratings, through the same code that serves it, and calibrates the hybrid on them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from core.compute.arrays import Doubles, Ints
from core.compute.threads import Threads
from core.data.histories import Dataset
from core.data.ratings import Ratings
from core.data.vocabulary import Vocabulary
from core.results import SUMMARY
from core.scoring.parameters import SHORT_HISTORY, Calibration, Parameters
from core.scoring.predict import predict_details
from core.scoring.profiles import fold_in
from core.training.baselines import mean_baselines
from core.training.calibration import Examples, fit_calibration, probabilities, shortened
from core.training.measures import calibration_bins, point_measures, rating_measures
from core.training.plan import Plan

_MOST_PER_USER = 30  # or calibration would learn the habits of a few busy users


class Validation(NamedTuple):
    calibration: Calibration
    expected: Doubles
    figures: dict[str, Any]


def validate(
    parameters: Parameters, data: Dataset, held: Ratings, plan: Plan, calibrate: bool, threads: Threads
) -> Validation:
    scorer, levels = parameters.scorer, data.scale.levels
    user, item = data.locate(held)
    users, items = np.where(user < 0, len(data.users), user), np.where(item < 0, len(data.items), item)
    table, details = predict_details(scorer, parameters.profiles, users, items, threads)
    p, calibration, level = table[:, SUMMARY:], scorer.calibration, data.scale.level_of(held.value)
    if calibrate:
        random = np.random.default_rng(plan.options.seed)
        rows, short = shortened(data.histories, user, held.time, random)
        nobody, seen = np.full(len(rows), -1, np.int32), np.ones(len(short.item), bool)
        visitors = fold_in(parameters, plan.potential, data.scale, short, nobody, seen, threads)
        more = predict_details(scorer, visitors, np.arange(len(rows), dtype=np.int32), items[rows], threads)[1]
        real = Examples(
            details.raw, details.features, level, np.diff(parameters.profiles.rated.starts)[users] < SHORT_HISTORY
        )
        made_up = Examples(more.raw, more.features, level[rows], np.ones(len(rows), bool))
        examples, even = real.joined(made_up), user % 2 == 0
        half, position = np.append(even, even[rows]), scorer.form.position
        drawn = random.random(len(held)) * np.bincount(held.user)[held.user] < _MOST_PER_USER
        drawn = np.append(drawn, np.ones(len(rows), bool))
        parts = [examples.where(drawn & among) for among in (drawn, half, ~half)]
        calibration, *halves = threads.map(lambda part: fit_calibration(part, position), parts)
        # The figures are of each half of the users under the other half's calibration, so that they do not flatter.
        for fitted, scored in zip(halves, (~even, even), strict=True):
            p[scored] = probabilities(fitted, real.where(scored), position)
    baselines = mean_baselines(*_together(data, held, users, items))
    figures = {
        "validation": {"count": len(held), **rating_measures(p, levels, held.value)},
        "baselines": {name: point_measures(expected, held.value) for name, expected in baselines.items()},
        "calibration": calibration_bins(p, levels, held.value),
    }
    return Validation(calibration, p @ levels, figures)


def _together(data: Dataset, held: Ratings, user: Ints, item: Ints) -> tuple[Ratings, Ratings]:
    """Both on one pair of vocabularies, with a last row for ids that only `held` has."""
    users, items = Vocabulary([*data.users.ids, ""]), Vocabulary([*data.items.ids, ""])
    return replace(data.ratings, users=users, items=items), replace(
        held, users=users, items=items, user=user, item=item
    )
