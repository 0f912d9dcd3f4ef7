"""Turns the options that were left open into numbers, from the preset and the size of the data."""

from typing import NamedTuple, TypeVar

import numpy as np

from core.data.context import Context
from core.data.dataset import BLOCK_ROWS, Dataset
from core.field.potentials import POTENTIALS, Potential, positions
from core.field.settings import POTENTIAL_DEFAULTS
from core.field.sites import Side
from core.options import ModelOptions
from core.training.settings import RATING_TRAINING as TUNED

Number = TypeVar("Number", int, float)

_SIDES: dict[str, tuple[Side, ...]] = {"user": ("item",), "item": ("user",), "joint": ("item", "user")}


class Plan(NamedTuple):
    """What one training will do."""

    options: ModelOptions
    context: Context
    potential: Potential
    has_factors: bool
    by_choice: bool  # whether lists are ranked by a learnt choice model
    rank: int
    factor_passes: int
    bias_rounds: int
    passes: int
    liked_level: int
    liked_power: float
    l1: dict[Side, float]  # for the sides whose edges are in scope
    l2: float
    curvature: float
    neighbors: dict[Side, int]

    @property
    def needs_one_shard(self) -> bool:
        """Edges between users, and mini-batches, do not split by user."""
        return "user" in self.l1 or self.options.optimizer == "sgd"


def make_plan(data: Dataset, options: ModelOptions, context: Context) -> Plan:
    """Raises InputError for a `liked` that is off the scale."""
    hybrid, by_cd, scale = options.preset == "hybrid", options.learner == "cd", data.scale
    potential, defaults = (
        POTENTIALS[options.potential](positions(scale.levels, scale)),
        POTENTIAL_DEFAULTS[options.potential],
    )
    ratings, sides = len(data.ratings.item), _SIDES[options.chosen_scope] if len(data.ratings.item) else ()
    counts = {"item": data.rating_counts, "user": data.ratings.counts}
    sizes = {side: max(int(np.count_nonzero(each)), 1) for side, each in counts.items()}
    nodes = sum(sizes.values())
    variance_ratio = 1.0 if potential.continuous else max(1.0, _variance(data) / TUNED.variance_of_stars)
    l1 = defaults.l1 * (float(np.clip(np.sqrt(ratings) / TUNED.l1_root_ratings, *TUNED.l1_range)) if hybrid else 1)
    l1 = round(l1 * (TUNED.cd_l1 if by_cd else 1) * variance_ratio**0.5, 1)
    curvature = defaults.curvature * (TUNED.hybrid_curvature if hybrid else 1) * (TUNED.cd_curvature if by_cd else 1)
    affordable = int(np.clip(TUNED.factor_work / (ratings + TUNED.dense_from * nodes), *TUNED.sparse_factor_passes))
    pairs = TUNED.candidate_pairs // (2 if hybrid else 1)  # its edges between rare nodes hardly ever clear the penalty
    asked_l1 = {"item": options.l1_item, "user": options.l1_user}
    asked_neighbors = {"item": options.neighbors, "user": options.neighbors_user}
    by_choice = hybrid and options.presence
    return Plan(
        options,
        context,
        potential,
        has_factors=hybrid and ratings > 0,
        by_choice=by_choice,
        rank=_or(options.rank, int(np.clip(TUNED.rank_per_rating * ratings / nodes, *TUNED.rank_range))) * hybrid,
        factor_passes=TUNED.dense_factor_passes if ratings >= TUNED.dense_from * nodes else affordable,
        bias_rounds=int(np.clip(TUNED.bias_work / max(ratings, 1), *TUNED.bias_rounds)) if hybrid else 3,
        passes=_or(options.passes, TUNED.edge_passes[2 if options.optimizer == "sgd" else 0 if hybrid else 1]),
        liked_level=int(scale.level_of(options.liked_on(scale))) if ratings else 0,
        liked_power=float(_or(options.liked_power, TUNED.liked_power)),
        l1={side: _or(asked_l1[side], l1) for side in sides},
        l2=_or(options.l2, variance_ratio * defaults.l2 * (TUNED.hybrid_l2 if hybrid else 1)),
        curvature=variance_ratio * curvature,
        neighbors={
            side: int(min(sizes[side], _or(asked_neighbors[side], max(TUNED.least_neighbors, pairs // sizes[side]))))
            for side in sides
        },
    )


def _or(asked: Number | None, default: Number) -> Number:
    return default if asked is None else asked


def _variance(data: Dataset) -> float:
    value = data.ratings.value
    return float(positions(value[:: len(value) // (4 * BLOCK_ROWS) + 1], data.scale).var()) if len(value) else 0.0
