import numpy as np
import pytest

from core.compute.scratch import Scratch
from core.compute.shards import Runtime, Shards
from core.compute.sparse import indptr_of
from core.compute.threads import SERIAL
from core.data.histories import Incidence
from core.data.scale import Scale
from core.field.conditionals import bias_precision
from core.field.edges import EdgeList, EdgeRules, EdgeSet
from core.field.field import Field, Singleton
from core.field.potentials import CENTER, POTENTIALS
from core.field.shard import FieldShard
from core.field.sites import Sites
from tests.support.naive import pair_gain

RUNTIME = Runtime(SERIAL, Scratch())


class RandomField:
    """Random ratings of these users and items on 0, 2, 4, with random biases and edges on one side."""

    levels = np.array([0.0, 2.0, 4.0])

    def __init__(self, user, item, potential, side, head, spread, shards):
        random, self.potential = np.random.default_rng(0), potential
        sizes = {"user": user.max() + 1, "item": item.max() + 1}
        form = POTENTIALS[potential](self.levels.astype(np.float32))
        scaling = {name: np.tile(np.float32([0, 0, 1]), (size, 1)) for name, size in sizes.items()}
        if potential == "linear":
            scaling[side][:, CENTER] = random.uniform(1, 3, sizes[side])
        self.mean, self.value = scaling[side][:, CENTER], random.choice(self.levels, len(user))
        self.sites = Sites.of(user, item, self.value, Scale(0, 4, 2), scaling["user"], scaling["item"])
        self.node, self.owner = self.sites.nodes_and_owners(side)
        bias = {name: random.normal(0, 0.4, (size, form.width)).astype(np.float32) for name, size in sizes.items()}
        self.own = bias["user"][user] + bias["item"][item]

        parts = [
            self._shard(form, users, bias["user"], scaling) for users in np.array_split(range(sizes["user"]), shards)
        ]
        precision = dict.fromkeys(sizes, bias_precision(form.position, form.continuous, False))
        no_weights = np.zeros((0, form.width), np.float32)
        singleton = Singleton(np.zeros(form.width, np.float32), bias["item"], precision, no_weights)
        self.field = Field(form, Shards.here(RUNTIME, *parts), singleton, np.ones(sizes["item"], bool), False, RUNTIME)

        rules = EdgeRules(side, 1.0, 1.0, head, False, 10**6, EdgeList.empty(), 1.0, 0.0)
        self.edges = EdgeSet(rules, self.field.shards, SERIAL)
        first, second = np.array(np.triu_indices(sizes[side], 1), np.int32)
        self.edges.resume(EdgeList(first, second, random.normal(0, spread, len(first)).astype(np.float32)))
        self.shard, self.pairs = parts[0], parts[0].pairs[side]

    @property
    def bias(self):
        return {"user": self.shard.user_bias, "item": self.field.singleton.item_bias}

    @property
    def residual(self):
        return self.shard.residuals(self.field.item_terms)

    def likelihood(self, weight):
        """The engine's log pseudo-likelihood at these weights."""
        self.shard.rest = self.pairs.add_to(np.zeros_like(self.shard.rest), weight)
        return self.field.measure().train * len(self.node)

    def couplings(self):
        """The weight between each two sites."""
        first, second, weight = self.edges.edge_list()
        between = np.zeros((len(self.mean),) * 2)
        between[first, second] = between[second, first] = weight
        return between[np.ix_(self.node, self.node)] * (self.owner[:, None] == self.owner)

    def gain(self, first, second):
        """Of each two sites, at these values."""
        mean = self.mean[self.node]
        return pair_gain(self.potential, first[:, None], second, mean[:, None], mean)

    def _shard(self, form, users, user_bias, scaling):
        sites = self.sites.part(np.flatnonzero(np.isin(self.sites.user, users)))
        sites = sites._replace(user=(sites.user - users[0]).astype(np.int32))
        rest = np.zeros((len(sites.user), form.width), np.float32)
        shard = FieldShard(form, sites, len(rest), rest, user_bias[users], RUNTIME)
        shard.rated = Incidence.of(indptr_of(np.bincount(sites.user)), sites.item, len(scaling["item"]))
        shard.scaling = {"user": scaling["user"][users], "item": scaling["item"]}
        return shard


@pytest.fixture
def random_field():
    def make(potential, side="item", *, rated=None, head=100, spread=0.05, shards=1):
        rated = np.random.default_rng(1).random((35, 40)) < 0.4 if rated is None else rated
        return RandomField(*np.array(np.nonzero(rated), np.int32, order="C"), potential, side, head, spread, shards)

    return make
