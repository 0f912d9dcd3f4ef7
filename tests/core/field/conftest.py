import numpy as np
import pytest
from core.field.potential import CENTER, potential_named
from core.workers import Workers

from core.compute.sparse import group
from core.compute.threads import SERIAL
from core.data.scale import Scale
from core.field.conditionals import bias_penalty
from core.field.edges import EdgeList, EdgeRules, Edges
from core.field.field import Field, Singleton
from core.field.sites import Sites
from tests.support.naive import pair_gain


class RandomField:
    """Random ratings of these users and items on 0, 2, 4, with random biases and one kind of edges."""

    levels = np.array([0.0, 2.0, 4.0])

    def __init__(self, user, item, potential, kind, head, spread):
        random, self.potential = np.random.default_rng(0), potential
        sizes = {"user": user.max() + 1, "item": item.max() + 1}
        self.form = form = potential_named(potential).form(self.levels.astype(np.float32))
        norms = {side: np.tile(np.float32([0, 0, 1]), (size, 1)) for side, size in sizes.items()}
        if potential == "linear":
            norms[kind][:, CENTER] = random.uniform(1, 3, sizes[kind])
        self.mean, self.value = norms[kind][:, CENTER], random.choice(self.levels, len(user))
        self.sites = sites = Sites.of(user, item, self.value, Scale(0, 4, 2), norms["user"], norms["item"])
        self.node, self.owner = sites.nodes_and_owners(kind)

        bias = {side: random.normal(0, 0.4, (size, form.width)).astype(np.float32) for side, size in sizes.items()}
        penalty = dict.fromkeys(sizes, bias_penalty(form.position, form.continuous, 0))
        nothing = np.zeros((0, form.width), np.float32)
        singleton = Singleton(np.zeros(form.width, np.float32), bias, penalty, nothing)
        groups = {"user": group(user, sizes["user"]), "item": group(item, sizes["item"])}
        self.field = Field(form, sites, groups, np.empty((len(user), 0), np.float32), singleton, SERIAL)
        self.own = bias["user"][user] + bias["item"][item]

        rules = EdgeRules(kind, 1.0, 1.0, head, False, 10**6, EdgeList.empty(), 1.0)
        gain = np.ones(self.owner.max() + 1, np.float32)
        self.edges = Edges(rules, sites, len(user), form, norms[kind], gain, Workers(SERIAL))
        first, second = np.array(np.triu_indices(sizes[kind], 1), np.int32)
        self.edges.resume(EdgeList(first, second, random.normal(0, spread, len(first)).astype(np.float32)))
        self.edges.prepare_steps()
        self.likelihood(self.edges.weight)

    def likelihood(self, weight):
        """The engine's log pseudo-likelihood at these weights."""
        self.field.rest = self.field.plus_edges(np.zeros_like(self.field.rest), self.edges.pairs, weight)
        return self.field.measure().train * len(self.node)

    def couplings(self):
        """The weight between each two sites."""
        first, second, weight = self.edges.result()
        between = np.zeros((len(self.mean),) * 2)
        between[first, second] = between[second, first] = weight
        return between[np.ix_(self.node, self.node)] * (self.owner[:, None] == self.owner)

    def gain(self, first, second):
        """Of each two sites, at these values."""
        mean = self.mean[self.node]
        return pair_gain(self.potential, first[:, None], second, mean[:, None], mean)


@pytest.fixture
def random_field():
    def make(potential, kind="item", *, rated=None, head=100, spread=0.05):
        rated = np.random.default_rng(1).random((35, 40)) < 0.4 if rated is None else rated
        return RandomField(*np.array(np.nonzero(rated), np.int32, order="C"), potential, kind, head, spread)

    return make
