"""Makes profiles from histories, with the items' parameters held fixed. Serves live ratings, new users and visitors."""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Bytes, Doubles, Floats, Ints
from core.data.grouping import owners
from core.data.histories import Histories
from core.data.ratings import NO_TIME
from core.data.scale import Scale
from core.field.conditionals import Naturals, newton_biases
from core.field.potential import Overall, Potential, normalized, positions
from core.field.sites import Evidence, Sites, neighborhood_gain
from core.latent import features as columns
from core.latent.factors import Factors, place_users
from core.ranking.evidence import evidence_weights
from core.scoring.kernels import own_edge_terms
from core.scoring.parameters import Acting, Parameters, Profiles, Recipe, Traits
from core.threads import SERIAL, Threads, even_bounds, group_bounds

_NEWTON_STEPS = 6
_STAND_IN_PRIOR = 8  # ratings' worth of the overall histogram


class Tastes(NamedTuple):
    """What the factor model says of some users."""

    vector: Floats
    features: Floats
    left_out: Floats  # per rating, as a position
    rows: Floats  # the features of each rating; only the user's columns are filled


def read_tastes(
    factors: Factors,
    directions: Floats,
    histories: Histories,
    position: Floats,
    overall: Overall,
    seen: Bools,
    recency: bool,
    threads: Threads,
    spare_rows: int = 0,
) -> Tastes:
    value = (position - np.float32(overall.mean)) / np.float32(overall.deviation)
    vector, left_out = place_users(factors, directions, histories, value, seen, threads)
    rows = np.empty((len(value) + spare_rows, columns.FEATURES), np.float32)
    features = np.empty((len(vector), columns.USER_FEATURES), np.float32)
    time = histories.time if recency else np.full(len(value), NO_TIME)
    arguments = histories.starts, time, value, left_out, int(factors.few_ratings), rows, features
    threads.run(columns.user_features, group_bounds(histories.starts), *arguments)
    return Tastes(vector, features, left_out * np.float32(overall.deviation) + np.float32(overall.mean), rows)


def finish_rows(rows: Floats, latent: Floats, sites: Sites, norms: tuple[Floats, Floats], threads: Threads) -> None:
    z = normalized(normalized(latent, norms[0], sites.user), norms[1], sites.item)
    threads.run(columns.complete_rows, even_bounds(len(z)), rows, z)


def stand_ins(owner: Ints, level: Bytes, bias: Floats, offset: Floats, overall_shares: Doubles) -> Floats:
    """What turns `offset + bias` into each owner's smoothed histogram."""
    width = len(overall_shares)
    counts = np.bincount(owner * width + level, minlength=bias.size).reshape(-1, width)
    logits = np.log(counts + _STAND_IN_PRIOR * overall_shares) - offset - bias
    return np.asarray(logits - logits.mean(1, keepdims=True), np.float32)


def acting_profiles(
    traits: Traits, histories: Histories, evidence: Evidence, recipe: Recipe, node: Ints, scale: Scale
) -> Profiles:
    recency = evidence_weights(histories, owners(histories.starts), recipe.memory or math.inf, scale)
    return Profiles(traits, Acting(histories.starts, histories.item, *evidence), histories.value, recency, node)


def fold_in(
    parameters: Parameters,
    potential: Potential,
    scale: Scale,
    histories: Histories,
    node: Ints,
    seen: Bools,
    threads: Threads = SERIAL,
) -> Profiles:
    """`node` is each user's row among the user edges, or -1; `seen` marks the ratings that the model was fitted to."""
    scorer, recipe, factors = parameters.scorer, parameters.recipe, parameters.factors
    user, count, form = owners(histories.starts), len(node), scorer.form
    position = positions(histories.value, scale)
    norms = potential.user_norms(user, position, count, scorer.overall)
    items, own_row = scorer.item_traits(histories.item), np.arange(len(user), dtype=np.int32)
    sites = Sites.of(user, own_row, histories.value, scale, norms, items.norms)
    bias, nothing = np.zeros((count, form.width), np.float32), np.empty((count, 0), np.float32)
    traits, rest = Traits(bias, np.zeros_like(bias), nothing, nothing, norms), np.zeros_like(items.bias)
    if factors is not None:
        directions = parameters.ranker.directions
        tastes = read_tastes(factors, directions, histories, position, scorer.overall, seen, recipe.recency, threads)
        tastes.rows[:, columns.ITEM_START : columns.CROSS_START] = items.features
        finish_rows(tastes.rows, tastes.left_out, sites, (norms, items.norms), threads)
        traits, rest = (
            traits._replace(vector=tastes.vector, features=tastes.features),
            tastes.rows @ scorer.feature_weights,
        )
    evidence = Evidence.of(
        sites, "item", form, items.norms, neighborhood_gain(histories.counts, recipe.typical_history)
    )
    profiles = acting_profiles(traits, histories, evidence, recipe, node, scale)

    edges, bounds = np.empty_like(rest), group_bounds(histories.starts)
    threads.run(own_edge_terms, bounds, scorer, profiles, edges)
    rest += edges + scorer.offset
    arguments = Naturals(rest, bias, items.bias, form.continuous), sites, histories.starts, own_row
    for _ in range(_NEWTON_STEPS):
        threads.run(newton_biases, bounds, *arguments, recipe.user_penalty, bias)
    if factors is None and not form.continuous:
        shares = np.exp(scorer.offset + scorer.unrated.bias[-1] + scorer.unrated.stand_in[-1])[0]
        traits.stand_in[:] = stand_ins(user, sites.level, bias, scorer.offset, shares / shares.sum())
    return profiles
