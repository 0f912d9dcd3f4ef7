"""Arranges what training has learnt into the parameters that serving reads."""

import math

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.data.grouping import Sparse
from core.data.histories import Dataset, Histories
from core.field.edges import EdgeList
from core.field.sites import Evidence, Kind, Sites, neighborhood_gain
from core.latent.features import count_features
from core.ranking.presence import PresenceSettings
from core.scoring.parameters import Acting, Calibration, Parameters, Profiles, Ranker, Recipe, Scorer, Traits
from core.scoring.profiles import acting_profiles, fold_in, stand_ins
from core.threads import Threads
from core.training.plan import Plan
from core.training.stage import Stage

_NO_RATINGS = Histories(np.zeros(2, np.int64), np.empty(0, np.int32), np.empty(0), np.empty(0, np.int64))
_NO_RATERS = Acting(np.zeros(1, np.int64), np.empty(0, np.int32), np.empty(0, np.uint8), np.empty(0, np.float32))


def assemble(stage: Stage, calibration: Calibration, presence: PresenceSettings) -> Parameters:
    """All but the presence edges."""
    data, plan, singleton = stage.data, stage.plan, stage.singleton
    users, items, unrated = _traits(stage)
    edges = {
        kind: stage.edges.get(kind, EdgeList.empty()).symmetric(len(norms) if kind in plan.l1 else 0)
        for kind, norms in stage.norms.items()
    }
    scorer = Scorer(
        form=stage.form,
        levels=data.scale.levels,
        overall=stage.overall,
        offset=singleton.offset[None].copy(),
        feature_weights=singleton.feature_weights,
        calibration=calibration,
        items=items,
        unrated=unrated,
        item_edges=edges["item"],
        user_edges=edges["user"],
        raters=_NO_RATERS,
        few_ratings=data.few_ratings,
    )
    # Presence from a whole history is flatter than from its last few ratings, and a square would drown it.
    timeless = plan.hybrid and plan.options.presence and math.isinf(presence.reach)
    power = (1 if timeless else 2) if plan.options.liked_power is None else plan.options.liked_power
    liked = plan.liked_level, float(power)
    ranker = Ranker(Sparse.empty(0), stage.popularity, presence.popularity, stage.directions, *liked)
    recipe = Recipe(
        singleton.penalty["user"],
        singleton.penalty["item"],
        stage.typical["user"],
        stage.typical["item"],
        presence.memory if math.isfinite(presence.memory) else 0.0,
        plan.options.recency,
        float(stage.curvature),
    )
    unbound = Profiles(users, _NO_RATERS, np.empty(0), np.empty(0, np.float32), np.empty(0, np.int32))
    parameters = Parameters(scorer, ranker, recipe, stage.factors, data.histories, unbound)
    newcomer = fold_in(parameters, plan.potential, data.scale, _NO_RATINGS, np.full(1, -1, np.int32), np.empty(0, bool))
    return _bound(parameters, users.joined(newcomer.traits), data, plan)


def absorb(parameters: Parameters, data: Dataset, held: Bools, plan: Plan, threads: Threads) -> Parameters:
    """Give the users their `held` ratings back, as live ratings are. The items learn from them next time."""
    users: Ints = np.unique(data.user[held])
    seen = ~held[np.isin(data.user, users)]
    folded = fold_in(parameters, plan.potential, data.scale, data.histories.of(users), users, seen, threads)
    for part, update in zip(parameters.profiles.traits, folded.traits, strict=True):
        part[users] = update
    return _bound(parameters, parameters.profiles.traits, data, plan)


def _bound(parameters: Parameters, users: Traits, data: Dataset, plan: Plan) -> Parameters:
    """Fill in the arrays that have a row per rating."""
    scorer, recipe, histories = parameters.scorer, parameters.recipe, data.histories
    sites = Sites.of(data.user, histories.item, histories.value, data.scale, users.norms, scorer.items.norms)
    gain = neighborhood_gain(histories.counts, recipe.typical_history)
    evidence = Evidence.of(sites, "item", scorer.form, scorer.items.norms, gain)
    with_newcomer = histories._replace(starts=np.append(histories.starts, len(data)))
    node = np.append(np.arange(len(data.users)), -1).astype(np.int32)
    if "user" in plan.l1:
        by_item, gain = sites.part(data.by_item.order), neighborhood_gain(data.item_counts, recipe.typical_audience)
        raters = Acting(
            data.by_item.starts, by_item.user, *Evidence.of(by_item, "user", scorer.form, users.norms, gain)
        )
        scorer = scorer._replace(raters=raters)
    profiles = acting_profiles(users, with_newcomer, evidence, recipe, node, data.scale)
    return parameters._replace(scorer=scorer, histories=histories, profiles=profiles)


def _traits(stage: Stage) -> tuple[Traits, Traits, Traits]:
    """Of the users, the items, and an item that nobody has rated."""
    data, bias, offset = stage.data, stage.singleton.bias, stage.singleton.offset
    item_bias = np.vstack([bias["item"], np.zeros_like(bias["item"][:1])])
    stand_in: dict[Kind, Floats] = {"user": np.zeros_like(bias["user"]), "item": np.zeros_like(item_bias)}
    vectors = features = np.empty((len(item_bias), 0), np.float32)
    if stage.factors:
        vectors, features = stage.factors.items.mean, count_features(np.append(data.item_counts, 0))
    elif not stage.form.continuous:
        # Biases learnt beside strong edges are misleading without them, so plain histograms stand in.
        level = data.scale.level_of(data.histories.value)
        shares = (np.bincount(level, minlength=len(offset)) + 1) / (len(level) + len(offset))
        stand_in["user"] = stand_ins(data.user, level, bias["user"], offset, shares)
        stand_in["item"] = stand_ins(data.histories.item, level, item_bias, offset, shares)
    nothing = np.empty(0, np.float32)
    no_norms = stage.plan.potential.item_norms(np.empty(0, np.int32), nothing, nothing, 1, stage.overall)
    items = Traits(item_bias, stand_in["item"], vectors, features, np.vstack([stage.norms["item"], no_norms]))
    users = Traits(bias["user"], stand_in["user"], stage.user_vectors, stage.user_features, stage.norms["user"])
    return users, Traits(*(part[:-1] for part in items)), Traits(*(part[-1:] for part in items))
