"""Takes a prediction apart into the energy terms that it is the sum of."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Doubles, Floats, Ints
from core.field.potential import SHIFT, SPAN, SPREAD
from core.latent import features as columns
from core.latent.kinship import MOST_KIN, kindred_shares
from core.ranking.evidence import popularity_weight
from core.results import Contribution, Explanation, Terms
from core.scoring.kernels import LEAST_MASS
from core.scoring.parameters import SHORT_HISTORY, Profiles, Ranker, Scorer, Traits
from core.scoring.predict import predict_details


class Rated(NamedTuple):
    """The ratings of a profile, in its order."""

    item_ids: Sequence[str]
    values: Doubles


class Explainer:
    """For one user."""

    def __init__(self, scorer: Scorer, ranker: Ranker, profiles: Profiles, user: int, rated: Rated, limit: int) -> None:
        self.scorer, self.ranker, self.profiles, self.user, self.rated, self.limit = (
            scorer,
            ranker,
            profiles,
            user,
            rated,
            limit,
        )
        self.span = slice(*profiles.rated.starts[user : user + 2])
        self.nodes = profiles.rated.node[self.span]
        self.traits = profiles.traits.rows(np.array([user], np.int32))

    def explain(self, items: Ints) -> list[Explanation]:
        users = np.full(len(items), self.user, np.int32)
        details = predict_details(self.scorer, self.profiles, users, items)[1]
        presence = self._presence(items) if len(self.ranker.presence.starts) > 1 else [None] * len(items)
        rating = [self._rating(item, *parts) for item, *parts in zip(items.tolist(), *details, strict=True)]
        return list(map(Explanation, presence, rating))

    def _presence(self, items: Ints) -> list[Terms]:
        edges, popularity = self.ranker.presence, self.ranker.popularity
        recency = self.profiles.recency[self.span]
        sources = np.flatnonzero((recency != 0) & (self.nodes < len(popularity)))
        source, target, weight = edges.entries(self.nodes[sources])
        prior = popularity_weight(self.ranker, self.profiles, self.user)
        explained = []
        for item in items.tolist():
            pushes, hits = np.zeros(len(self.nodes)), np.flatnonzero(target == item)
            pushes[sources[source[hits]]] = weight[hits]
            own = prior * float(popularity[item]) if item < len(popularity) else 0.0
            explained.append(self._terms(pushes * recency, {"popularity": own}))
        return explained

    def _rating(self, item: int, edges: Floats, raw: Floats, features: Floats) -> Terms:
        scorer, users = self.scorer, self.traits
        beyond = item - len(scorer.items.bias)
        items = scorer.item_traits(np.array([item], np.int32))
        newness = max(0.0, 1 - len(self.nodes) / scorer.few_ratings)
        lean = np.zeros(scorer.form.width)  # reads the top level against the bottom one, or the mean
        lean[0], lean[-1] = -1, 1

        pushes = self._edge_weights(item) * self.profiles.rated.strength[self.span]
        pushes *= (scorer.form.table @ lean)[self.profiles.rated.channel[self.span]]
        item_stand_in = newness * float(items.stand_in[0] @ lean)
        user_stand_in = (beyond >= 0) * (1 - newness) * float(users.stand_in[0] @ lean)
        parts = {
            "baseline": float(scorer.offset[0] @ lean),
            "item_standing": float(items.bias[0] @ lean) + item_stand_in,
            "user_habits": float(users.bias[0] @ lean) + user_stand_in,
        }
        if len(scorer.raters.starts) > 1:
            parts["similar_users"] = float(edges @ lean) - float(pushes.sum()) - item_stand_in - user_stand_in
        self._add_features(parts, features * (scorer.feature_weights @ lean), items)
        slope, start = (
            self._normal_odds(sum(parts.values()) + pushes.sum(), items) if scorer.form.continuous else (1, {})
        )
        temperature, correction, feedback = (part[int(len(self.nodes) < SHORT_HISTORY)] for part in scorer.calibration)
        # The feedback is nearly in proportion to the log-odds, and so scales every term; the rest joins the baseline.
        p, position = np.exp(raw - raw.max(), dtype=np.float64), scorer.form.position - SPAN / 2
        expected, gain = p @ position / p.sum(), float(feedback[-1] - feedback[0])
        scaling = gain * (p @ (position - expected) ** 2 / p.sum()) / SPAN
        sharpness = 1 + float(features @ temperature) + scaling
        parts = {name: (slope * part + start.get(name, 0)) * sharpness for name, part in parts.items()}
        parts["baseline"] += gain * expected - scaling * float(raw[-1] - raw[0])
        self._add_features(parts, features * (correction[:, -1] - correction[:, 0]), items)
        pushes *= slope * sharpness
        if len(features):
            pushes += self._kindred(items) * (correction[columns.KINDRED, -1] - correction[columns.KINDRED, 0])
        return self._terms(pushes, parts)

    def _kindred(self, items: Traits) -> Doubles:
        """What each rating adds to that feature."""
        scorer, shares = self.scorer, np.zeros(len(self.nodes))
        kin = np.arange(len(self.nodes))[-MOST_KIN:]
        kin = kin[self.nodes[kin] < len(scorer.items.vector)]
        rated, (low, high) = scorer.items.vector[self.nodes[kin]], scorer.levels[[0, -1]]
        latent = scorer.overall.mean + scorer.overall.deviation * (rated @ self.traits.vector[0])
        misses = (self.rated.values[kin] - low) * SPAN / (high - low) - latent
        shares[kin] = kindred_shares(rated, misses, items.vector[0])
        return shares

    def _edge_weights(self, item: int) -> Doubles:
        weights, edges = np.zeros(len(self.nodes)), self.scorer.item_edges
        if item < len(edges.starts) - 1:
            neighbors, weight = edges.of(item)
            _, rated, joined = np.intersect1d(self.nodes, neighbors, return_indices=True)
            weights[rated] = weight[joined]
        return weights

    def _add_features(self, parts: dict[str, float], terms: Floats | Doubles, items: Traits) -> None:
        """The terms in `z` vanish with it, and are shared out as `z` itself is made up."""
        if not len(terms):
            return
        (mean, deviation), user, item = self.scorer.overall, self.traits.vector[0], items.vector[0]
        user_norms, item_norms = self.traits.norms[0].astype(np.float64), items.norms[0].astype(np.float64)
        shares = np.array(
            [
                deviation * item[1] - user_norms[SPREAD] * item_norms[SHIFT],
                deviation * user[0] + mean - user_norms[SHIFT],
                deviation * float(user[2:] @ item[2:]),
            ]
        )
        of_z = terms[columns.OF_Z].sum() + terms[columns.CROSS_START : columns.LATE_START].sum()
        shares = shares * of_z / shares.sum() if abs(shares.sum()) > 1e-5 else np.array([0, 0, of_z])
        of_user, of_item = terms[columns.USER_BIAS : columns.KINDRED].reshape(2, 2).sum(1)
        for name, amount in (
            ("baseline", terms[columns.CONSTANT]),
            ("item_standing", shares[0] + of_item + terms[columns.ITEM_START : columns.CROSS_START].sum()),
            ("user_habits", shares[1] + of_user + terms[columns.USER_START : columns.MOOD_START].sum()),
            ("taste", shares[2]),
            ("recent_mood", terms[columns.MOOD_START : columns.ITEM_START].sum()),
        ):
            parts[name] = parts.get(name, 0.0) + float(amount)

    def _normal_odds(self, mean: float, items: Traits) -> tuple[float, dict[str, float]]:
        """The log-odds gained per unit of the mean, and those that the normalization alone gives."""
        position = self.scorer.form.position.astype(np.float64)

        def odds(shift: float, spread: float) -> float:
            top, bottom = (position[-2:].mean() - shift) / spread, (shift - position[:2].mean()) / spread
            tails = [max(math.erfc(distance / math.sqrt(2)) / 2, LEAST_MASS) for distance in (top, bottom)]
            return math.log(tails[0] / tails[1])

        (_, user_shift, user_spread), (_, item_shift, item_spread) = (
            self.traits.norms[0].tolist(),
            items.norms[0].tolist(),
        )
        shift, spread = user_shift + user_spread * item_shift, user_spread * item_spread
        anyone, this_user, this_pair = odds(*self.scorer.overall), odds(user_shift, user_spread), odds(shift, spread)
        slope = (odds(shift + spread * mean, spread) - this_pair) / mean if mean else 0.0
        return slope, {"baseline": anyone, "user_habits": this_user - anyone, "item_standing": this_pair - this_user}

    def _terms(self, pushes: Doubles, parts: dict[str, float]) -> Terms:
        order = np.argsort(-np.abs(pushes), kind="stable")[: np.count_nonzero(pushes)]
        shown = [
            Contribution(self.rated.item_ids[n], float(self.rated.values[n]), float(pushes[n]))
            for n in order[: self.limit].tolist()
        ]
        parts = {name: float(part) for name, part in parts.items()}
        parts["other_ratings"] = float(pushes[order[self.limit :]].sum())
        return Terms(sum(parts.values()) + sum(item.contribution for item in shown), shown, parts)
