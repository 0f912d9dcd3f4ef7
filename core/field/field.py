"""The field while it is being learnt: the parameters that all shards share, and Newton steps on the singleton."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from core.compute.arrays import Bools, Doubles, Floats
from core.compute.shards import Runtime, Shards
from core.field.conditionals import newton_step
from core.field.edges import EdgeSet
from core.field.potentials import Potential
from core.field.regression import Term, damping, information, smooth_shapes, softmax_rows
from core.field.settings import FIELD
from core.field.shard import BiasSums, FieldShard, LikelihoodSums, SiteSample
from core.field.sites import Side, Sites


@dataclass(frozen=True)
class Singleton:
    """A site's own natural parameters are `offset + user_bias + item_bias + features @ feature_weights`.

    The users' biases are on the shards. `precision` is that of each side's Gaussian prior on its biases.
    """

    offset: Floats
    item_bias: Floats
    precision: dict[Side, Floats]
    feature_weights: Floats


class Likelihood(NamedTuple):
    """Mean log pseudo-likelihood per rating."""

    train: float
    validation: float | None

    @classmethod
    def of(cls, sums: LikelihoodSums) -> "Likelihood":
        """From the sums over all shards."""
        return cls(sums.train / sums.known, sums.validation / sums.held if sums.held else None)


class Checkpoint(NamedTuple):
    """What `Field.restore` goes back to."""

    name: str
    singleton: Singleton
    weights: list[Floats]


class Field:
    """`is_rated` marks the items that have known sites. Feature weights move only if the shards hold features."""

    def __init__(
        self,
        potential: Potential,
        shards: Shards[FieldShard],
        singleton: Singleton,
        is_rated: Bools,
        learns_features: bool,
        runtime: Runtime,
    ) -> None:
        self.potential, self.shards, self.singleton, self.is_rated = potential, shards, singleton, is_rated
        self.learns_features, self.runtime = learns_features, runtime
        self.edges: list[EdgeSet] = []
        self._hessian: Doubles | None = None
        self._sampled_features = np.empty((0, 0), np.float32)

    @property
    def item_terms(self) -> Floats:
        """The items' biases with the offset, as steps take them."""
        return self.singleton.item_bias + self.singleton.offset

    def measure(self) -> Likelihood:
        """Of the field as it stands."""
        return Likelihood.of(self.shards.sum(FieldShard.measure, self.item_terms)[0])

    def save(self, name: str) -> Checkpoint:
        """A later checkpoint of the same name replaces this one."""
        self.shards.update(FieldShard.save_user_biases, name)
        return Checkpoint(name, self.singleton, [edges.weight for edges in self.edges])

    def restore(self, checkpoint: Checkpoint, parameters_only: bool = False) -> None:
        """With `parameters_only` the shards' sums per site are left stale, and the field can learn no further."""
        self.shards.update(FieldShard.restore_user_biases, checkpoint.name)
        if not parameters_only:
            self._move_features(checkpoint.singleton.feature_weights - self.singleton.feature_weights)
        self.singleton = checkpoint.singleton
        for edges, weight in zip(self.edges, checkpoint.weights, strict=True):
            if not parameters_only:
                edges.move_to(weight)
            edges.weight = weight

    def step_biases(self, side: Side, default_precision: Floats | None = None) -> None:
        """One Newton step on one side's biases. With `default_precision`, also an EM step on their prior."""
        singleton, precision = self.singleton, dict(self.singleton.precision)
        item_bias = singleton.item_bias.copy()
        if side == "item":
            moments = self.shards.sum(FieldShard.item_bias_moments, self.item_terms)
            newton_step(moments, precision[side], item_bias, self.runtime.threads)
            sums = BiasSums.of(item_bias[self.is_rated], moments.hessian[self.is_rated])
        else:
            sums = self.shards.update(FieldShard.step_user_biases, self.item_terms, precision[side])
        # Moving what the biases share into the offset changes no site, and lowers the penalty.
        shared = ((sums.total - singleton.offset) / (sums.owners + 1)).astype(np.float32)
        if side == "item":
            item_bias = (item_bias - shared) * self.is_rated[:, None]
        else:
            self.shards.update(FieldShard.shift_user_biases, -shared)
        if default_precision is not None:
            outer = sums.outer - 2 * np.outer(sums.total, shared) + sums.owners * np.outer(shared, shared)
            prior = FIELD.prior_owners * np.linalg.inv(default_precision.astype(np.float64))
            spread = (sums.covariance + outer + prior) / (sums.owners + FIELD.prior_owners)
            precision[side] = np.linalg.inv((spread + spread.T) / 2).astype(np.float32)
        self.singleton = replace(singleton, offset=singleton.offset + shared, item_bias=item_bias, precision=precision)

    def start_features(self, known: int) -> None:
        """The first, rough steps from weights of zero, on a sample of the `known` sites."""
        sample = _joined(self.shards.sum(FieldShard.even_sample, self.item_terms, known // FIELD.starting_sites + 1))
        nobody, no_bias = np.zeros(len(sample.level), np.int32), np.zeros((1, self.potential.width), np.float32)
        sites = Sites(nobody, nobody, sample.level, sample.outcome)
        shard = FieldShard(self.potential, sites, len(nobody), sample.natural, no_bias, self.runtime)
        shard.features = sample.features
        singleton = replace(self.singleton, offset=no_bias[0], item_bias=no_bias)
        small = Field(self.potential, Shards.here(self.runtime, shard), singleton, self.is_rated, True, self.runtime)
        for _ in range(4):
            small.step_features(fresh_hessian=True)
        self._move_features(small.singleton.feature_weights)

    def step_features(self, fresh_hessian: bool) -> Likelihood:
        """One damped Newton step on the feature weights. Returns the likelihood after it."""
        if not self.learns_features:
            return self.measure()
        sums, gradient = self.shards.sum(FieldShard.measure, self.item_terms, True)
        shapes = np.ones((1, 1), np.float32)
        if not self.potential.continuous:
            shapes = smooth_shapes(self.potential.position, FIELD.feature_degree)
        if fresh_hessian or self._hessian is None:
            sample = _joined(
                self.shards.sum(FieldShard.hessian_sample, self.item_terms, FIELD.hessian_sites / sums.known)
            )
            probabilities = None if self.potential.continuous else softmax_rows(sample.natural)
            hessian = information([Term(sample.features, shapes)], probabilities, sample.weight)
            self._hessian = hessian + np.diag(FIELD.feature_ridge + 1e-3 * np.diag(hessian))
            self._sampled_features = sample.features
        slope = (gradient - FIELD.feature_ridge * self.singleton.feature_weights) @ shapes.T
        move = (np.linalg.solve(self._hessian, slope.ravel()).reshape(slope.shape) @ shapes).astype(np.float32)
        change = move = move * np.float32(damping(self._sampled_features @ move))
        for _ in range(FIELD.most_halvings):
            self._move_features(change)
            after = self.measure()
            if after.train > Likelihood.of(sums).train - 1e-5:
                break
            move = move / np.float32(2)
            change = -move
        return after

    def _move_features(self, change: Floats) -> None:
        if change.any():
            self.shards.update(FieldShard.add_features, change)
            self.singleton = replace(self.singleton, feature_weights=self.singleton.feature_weights + change)


def _joined(samples: list[SiteSample]) -> SiteSample:
    return SiteSample(*map(np.concatenate, zip(*samples, strict=True)))
