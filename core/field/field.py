"""The field while it is being learnt: its parameters, and what they add up to at each site."""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.arrays import Doubles, Floats, Longs
from core.data.grouping import Groups
from core.field.conditionals import Naturals, newton_biases, residuals
from core.field.edges import Edges
from core.field.pairs import Pairs
from core.field.potential import Form
from core.field.regression import MOST_HALVINGS, Sample, Term, damping, information, smooth_shapes
from core.field.sites import Kind, Sites
from core.threads import Threads, even_bounds, group_bounds

_FEATURE_RIDGE = 10.0
_FEATURE_SHAPES = 4
_STARTING_SITES = 150_000
_PRIOR_OWNERS = 30  # weight of the default penalty against the one learnt from the biases


@dataclass
class Singleton:
    """A site's own natural parameters: `offset + user_bias + item_bias + features @ feature_weights`."""

    offset: Floats
    bias: dict[Kind, Floats]
    penalty: dict[Kind, Floats]
    feature_weights: Floats

    def copy(self) -> "Singleton":
        bias = {kind: values.copy() for kind, values in self.bias.items()}
        return Singleton(self.offset.copy(), bias, dict(self.penalty), self.feature_weights.copy())


class Likelihood(NamedTuple):
    """Mean log pseudo-likelihood per rating."""

    train: float
    validation: float | None


class Field:
    """The sites start with the training ratings, which `groups` covers; any others are held out."""

    def __init__(
        self,
        form: Form,
        sites: Sites,
        groups: dict[Kind, Groups],
        features: Floats,
        singleton: Singleton,
        threads: Threads,
    ) -> None:
        self.form, self.sites, self.groups, self.features = form, sites, groups, features
        self.singleton, self.threads = singleton, threads
        self.known = len(groups["user"].order)
        self.edges: list[Edges] = []
        self.rest = np.zeros((len(sites.user), form.width), np.float32)  # features and edges
        self.residual = np.empty_like(self.rest)
        self.default_penalty = dict(singleton.penalty)
        self._shapes = np.ones((1, 1), np.float32) if form.continuous else smooth_shapes(form.position, _FEATURE_SHAPES)
        self._sample: Sample | None = None
        self._hessian: Doubles | None = None
        self._add_features(singleton.feature_weights)

    def over(self, sites: Sites, rest: Floats) -> "Field":
        """The same singleton over a batch of known sites, without their groups."""
        batch = copy(self)
        batch.sites, batch.rest, batch.residual, batch.known = sites, rest, np.empty_like(rest), len(rest)
        return batch

    def freeze_features(self) -> None:
        self.features = np.empty((len(self.rest), 0), np.float32)

    def naturals(self, rest: Floats | None = None) -> Naturals:
        user_bias, item_bias = self.singleton.bias["user"], self.singleton.bias["item"] + self.singleton.offset
        return Naturals(self.rest if rest is None else rest, user_bias, item_bias, self.form.continuous)

    def measure(self, rest: Floats | None = None) -> Likelihood:
        """Also refreshes `residual`. `rest` stands in for the field's own."""
        arguments = self.naturals(rest), self.sites, self.residual
        held = len(self.rest) - self.known
        train = sum(self.threads.run(residuals, even_bounds(self.known), *arguments)) / self.known
        return Likelihood(train, residuals(*arguments, self.known, len(self.rest)) / held if held else None)

    def plus_edges(self, rest: Floats, pairs: Pairs, weight: Floats) -> Floats:
        """`rest`, and what edges of these weights give each site."""
        sums = pairs.sums(weight)
        out = sums if sums.shape == rest.shape else np.empty_like(rest)
        self.threads.slices(lambda rows: np.add(rest[rows], sums[rows] @ self.form.table, out[rows]), len(rest))
        return out

    def step_biases(self, kind: Kind, learn_penalty: bool = False) -> None:
        singleton, (starts, order) = self.singleton, self.groups[kind]
        naturals, bias = self.naturals(), singleton.bias[kind]
        if kind == "item":  # the kernel must read the array that it writes, so the offset joins the other side
            naturals = naturals._replace(user_bias=naturals.user_bias + singleton.offset, item_bias=bias)
        arguments = naturals, self.sites, starts, order, singleton.penalty[kind], bias
        covariance = sum(self.threads.run(newton_biases, group_bounds(starts), *arguments))
        # Moving what the biases share into the offset changes no site, and lowers the penalty.
        shared = (bias.sum(0, dtype=np.float64) - singleton.offset) / (len(bias) + 1)
        bias -= shared
        singleton.offset += shared
        if learn_penalty:
            prior = _PRIOR_OWNERS * np.linalg.inv(self.default_penalty[kind].astype(np.float64))
            spread = (covariance + bias.T @ bias + prior) / (len(bias) + _PRIOR_OWNERS)
            singleton.penalty[kind] = np.linalg.inv((spread + spread.T) / 2).astype(np.float32)

    def start_features(self) -> None:
        """The first, rough steps from weights of zero, on a sample of the sites."""
        rows = np.arange(0, self.known, self.known // _STARTING_SITES + 1, dtype=np.int32)
        sample = self.over(self.sites.part(rows), self.rest[rows])
        sample.features = self.features[rows]
        for _ in range(4):
            sample.step_features(fresh_hessian=True)
        self._add_features(self.singleton.feature_weights)

    def step_features(self, fresh_hessian: bool) -> Likelihood:
        """One Newton step on the feature weights. Returns the likelihood after it."""
        before = self.measure()
        if not self.features.shape[1]:
            return before
        self._sample = self._sample or Sample.of(self.features[: self.known])
        features = self.features[self._sample.rows]
        if fresh_hessian or self._hessian is None:
            terms, probabilities = [Term(features, self._shapes)], self._probabilities(self._sample.rows)
            self._hessian = information(terms, probabilities, self._sample.weight)
            self._hessian += np.diag(_FEATURE_RIDGE + 1e-3 * np.diag(self._hessian))
        parts = self.threads.slices(lambda rows: self.features[rows].T @ self.residual[rows], self.known)
        gradient = (np.sum(parts, 0) - _FEATURE_RIDGE * self.singleton.feature_weights) @ self._shapes.T
        move = np.linalg.solve(self._hessian, gradient.ravel()).reshape(gradient.shape) @ self._shapes
        move = (move * damping(features @ move.astype(np.float32))).astype(np.float32)
        change = move
        for _ in range(MOST_HALVINGS):
            self.singleton.feature_weights += change
            self._add_features(change)
            after = self.measure()
            if after.train > before.train - 1e-5:
                break
            move = move / np.float32(2)
            change = -move
        return after

    def _probabilities(self, rows: Longs) -> Floats | None:
        if self.form.continuous:
            return None
        observed = np.eye(self.form.width, dtype=np.float32)[self.sites.level[rows]]
        return np.asarray(np.maximum(observed - self.residual[rows], 0))

    def _add_features(self, weights: Floats) -> None:
        def add(rows: slice) -> None:
            self.rest[rows] += self.features[rows] @ weights

        if weights.any():
            self.threads.slices(add, len(self.rest))
