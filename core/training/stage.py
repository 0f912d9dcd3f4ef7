"""One fit of the rating field to one data set, from nothing or from an earlier model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.data.grouping import Groups
from core.data.histories import Dataset
from core.data.ratings import Ratings
from core.field.conditionals import bias_penalty
from core.field.edges import EdgeList, Edges
from core.field.field import Field, Singleton
from core.field.learners import ContrastiveDivergence, Learner, PseudoLikelihood
from core.field.minibatch import fit_biases_by_batches, fit_edges_by_batches
from core.field.potential import Overall, normalized, positions
from core.field.proximal import fit_edges, fit_singleton
from core.field.sites import Kind, Sites, neighborhood_gain
from core.field.stopping import EarlyStopping, StoppingRule
from core.latent import features as columns
from core.latent.coordinates import item_directions
from core.latent.factors import Factors, Start, fit_factors, predictions
from core.ranking.trend import popularity_of
from core.scoring.parameters import Parameters
from core.scoring.profiles import Tastes, finish_rows, read_tastes
from core.scoring.shelf import category_flags, category_members
from core.training.plan import Plan
from core.workers import Workers

_LEAST_DEVIATION = 0.25
_HYBRID_SLOPE_PENALTY = 300.0  # the factor model already holds how high a user or item rates


class Effort(NamedTuple):
    factor_passes: int
    bias_rounds: int
    edge_passes: int  # with none, earlier edges are kept as they are
    new_edges: bool = True  # without, only the earlier edges are refined


class Earlier(NamedTuple):
    """A model to start from, with the data that it was fitted to."""

    parameters: Parameters
    data: Dataset


class Stage:
    """`run` fills in the attributes that `core.training.assembly` reads."""

    def __init__(self, data: Dataset, plan: Plan, earlier: Earlier | None, workers: Workers) -> None:
        self.data, self.plan, self.earlier, self.workers, self.threads = data, plan, earlier, workers, workers.threads
        self.position = positions(data.histories.value, data.scale)
        self.form = plan.potential.form(positions(data.scale.levels, data.scale))
        self.overall = Overall(float(self.position.mean()), max(float(self.position.std()), _LEAST_DEVIATION))
        self.curvature = plan.curvature
        self.rows: dict[Kind, Ints] = {}  # in the earlier model; -1 is its row for a newcomer
        if earlier:
            self.overall, self.curvature = earlier.parameters.scorer.overall, earlier.parameters.recipe.curvature
            self.rows = {
                "user": earlier.data.users.rows(data.users.ids),
                "item": earlier.data.items.rows(data.items.ids),
            }
        user_norms = plan.potential.user_norms(data.user, self.position, len(data.users), self.overall)
        by_user = normalized(self.position, user_norms, data.user)
        item_norms = plan.potential.item_norms(
            data.histories.item, self.position, by_user, len(data.items), self.overall
        )
        self.norms: dict[Kind, Floats] = {"user": user_norms, "item": item_norms}
        self.typical = {kind: len(data) / len(norms) * plan.options.normalize for kind, norms in self.norms.items()}
        self.popularity = popularity_of(data, plan.hybrid and plan.options.presence and plan.options.recency)
        self.factors: Factors | None = None
        self.user_vectors = self.user_features = np.empty((len(data.users), 0), np.float32)
        self.edges: dict[Kind, EdgeList] = {}
        self.curve: list[dict[str, Any]] = []
        self.edge_passes = 0

    def run(self, effort: Effort, held: Ratings | None, on_step: Callable[[str], None]) -> None:
        data, start = self.data, None
        if self.earlier:
            start = self.earlier.parameters.ranker.directions[self.rows["item"]]
        directions = item_directions(data, self.plan.options.seed, self.threads, start)
        self.directions = np.vstack([directions, np.zeros_like(directions[:1])])
        sites = self._sites(held)
        features = np.empty((len(sites.user), 0), np.float32)
        if self.plan.hybrid:
            features = self._features(sites, self._fit_factors(effort, len(sites.user) - len(data), on_step))
        by_user = Groups(data.histories.starts, np.arange(len(data), dtype=np.int32))
        field = Field(
            self.form, sites, {"user": by_user, "item": data.by_item}, features, self._singleton(), self.threads
        )
        if self.earlier:  # its calibration is kept, and suits only its own feature weights
            field.freeze_features()
        field.default_penalty = dict.fromkeys(self.norms, self._default_penalty())
        self._fit_field(field, effort, on_step)
        self.singleton = field.singleton
        self.edges = {edges.rules.kind: edges.result() for edges in field.edges}

    def _sites(self, held: Ratings | None) -> Sites:
        data = self.data
        user, item, value = data.user, data.histories.item, data.histories.value
        if held is not None:
            held_user, held_item = data.locate(held)
            known = (held_user >= 0) & (held_item >= 0)
            user, item = np.append(user, held_user[known]), np.append(item, held_item[known])
            value = np.append(value, held.value[known])
        return Sites.of(user, item, value, data.scale, self.norms["user"], self.norms["item"])

    def _fit_factors(self, effort: Effort, held: int, on_step: Callable[[str], None]) -> Tastes:
        data, start = self.data, None
        if self.earlier and (factors := self.earlier.parameters.factors):
            start = Start(factors, self.earlier.parameters.profiles.traits.vector, self.rows["user"], self.rows["item"])
        value = (self.position - np.float32(self.overall.mean)) / np.float32(self.overall.deviation)
        categories = category_flags(category_members(data.items, self.plan.context.catalog), len(data.items))
        self.factors = fit_factors(
            data,
            value,
            self.directions[:-1],
            categories,
            self.plan.rank,
            effort.factor_passes,
            start,
            self.workers,
            lambda: on_step("factors"),
        )
        seen, recency = np.ones(len(data), bool), self.plan.options.recency
        tastes = read_tastes(
            self.factors,
            self.directions,
            data.histories,
            self.position,
            self.overall,
            seen,
            recency,
            self.threads,
            held,
        )
        self.user_vectors, self.user_features = tastes.vector, tastes.features
        return tastes

    def _features(self, sites: Sites, tastes: Tastes) -> Floats:
        assert self.factors is not None
        known, rows, counts = len(self.data), tastes.rows, self.data.item_counts
        held = sites.part(slice(known, None))
        item_columns = slice(columns.ITEM_START, columns.CROSS_START)
        rows[:known, item_columns] = columns.count_features(counts - 1).take(sites.item[:known], 0)
        rows[known:, item_columns] = columns.count_features(counts)[held.item]
        rows[known:, columns.USER_START : columns.ITEM_START] = tastes.features[held.user]
        latent = predictions(tastes.vector, held.user, self.factors.items.mean, held.item, self.threads)
        latent = np.append(tastes.left_out, latent * np.float32(self.overall.deviation) + np.float32(self.overall.mean))
        finish_rows(rows, latent, sites, (self.norms["user"], self.norms["item"]), self.threads)
        return rows

    def _default_penalty(self) -> Floats:
        return bias_penalty(self.form.position, self.form.continuous, _HYBRID_SLOPE_PENALTY * self.plan.hybrid)

    def _singleton(self) -> Singleton:
        if self.earlier:
            scorer, recipe = self.earlier.parameters.scorer, self.earlier.parameters.recipe
            bias: dict[Kind, Floats] = {
                "user": self.earlier.parameters.profiles.traits.bias[self.rows["user"]],
                "item": scorer.items.bias[self.rows["item"]] * (self.rows["item"] >= 0)[:, None],
            }
            penalty: dict[Kind, Floats] = {"user": recipe.user_penalty.copy(), "item": recipe.item_penalty.copy()}
            return Singleton(scorer.offset[0].copy(), bias, penalty, scorer.feature_weights.copy())
        width = self.form.width
        offset = np.zeros(width, np.float32)
        if not self.form.continuous:
            offset[:] = np.log1p(np.bincount(self.data.scale.level_of(self.data.histories.value), minlength=width))
        bias = {kind: np.zeros((len(norms), width), np.float32) for kind, norms in self.norms.items()}
        weights = np.zeros((columns.FEATURES * self.plan.hybrid, width), np.float32)
        return Singleton(offset - offset.mean(), bias, dict.fromkeys(bias, self._default_penalty()), weights)

    def _resumed_edges(self, field: Field, kind: Kind) -> Edges:
        data, earlier, start = self.data, self.earlier, EdgeList.empty()
        owner: Kind = "user" if kind == "item" else "item"
        counts = data.histories.counts if owner == "user" else data.item_counts
        gain = neighborhood_gain(counts, self.typical[owner])
        edges = Edges(
            self.plan.edge_rules(kind, data), field.sites, len(data), self.form, self.norms[kind], gain, self.workers
        )
        if earlier and kind == "item":
            start = EdgeList.of(earlier.parameters.scorer.item_edges).renumbered(
                data.items.rows(earlier.data.items.ids)
            )
        elif earlier:
            start = EdgeList.of(earlier.parameters.scorer.user_edges).renumbered(
                data.users.rows(earlier.data.users.ids)
            )
        edges.resume(start)
        if len(edges.weight):
            field.rest = field.plus_edges(field.rest, edges.pairs, edges.weight)
        return edges

    def _fit_field(self, field: Field, effort: Effort, on_step: Callable[[str], None]) -> None:
        options, random = self.plan.options, np.random.default_rng(self.plan.options.seed)
        by_batches, noisy = options.optimizer == "sgd", options.optimizer == "sgd" or options.learner == "cd"
        rule = StoppingRule(3, 1e-4) if noisy else StoppingRule(1, 5e-4, 1e-3 * self.plan.hybrid)
        stopping = EarlyStopping(field, rule, on_step)
        if effort.edge_passes or (self.earlier and self.plan.passes):
            field.edges = [self._resumed_edges(field, kind) for kind in self.plan.l1]
        if by_batches:
            fit_biases_by_batches(field, stopping, 10 * effort.bias_rounds, random)
        else:
            fit_singleton(field, stopping, effort.bias_rounds)
        self.curve = stopping.curve
        if not effort.edge_passes:
            return
        for edges in field.edges:
            if effort.new_edges:
                edges.add_candidates(field.residual)
            edges.prepare_steps()
        learner: Learner = (
            PseudoLikelihood() if options.learner == "pl" else ContrastiveDivergence(options.cd_steps, random)
        )
        if by_batches:
            fit_edges_by_batches(field, learner, stopping, effort.edge_passes, random)
        else:
            self.curvature = fit_edges(field, learner, stopping, effort.edge_passes, self.curvature)
        self.edge_passes = stopping.best_pass
