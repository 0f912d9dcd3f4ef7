"""The field's kernels against the paper's equations, and their gradients against finite differences."""

import numpy as np
import pytest
from core.blocks import pair_blocks
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from scipy.stats import norm

from core.compute.threads import SERIAL
from core.errors import MemoryBudgetError
from core.field.learners import PseudoLikelihood
from core.field.potentials import NAMES
from core.field.screening import Limits, key_pairs, screen
from tests.support.naive import newton_step, slopes

each_potential = pytest.mark.parametrize("potential", NAMES)
each_kind = pytest.mark.parametrize("kind", ["item", "user"])


@each_potential
@each_kind
@pytest.mark.parametrize("head", [5, 20, 100])
def test_conditionals_follow_the_paper(random_field, potential, kind, head):
    toy = random_field(potential, kind, head=head)
    couplings, nodes, field = toy.couplings(), len(toy.mean), toy.field
    assert len(toy.edges.weight) == sum(nodes - 1 - rank for rank in range(min(head, nodes)))
    if potential == "gaussian":
        mean = toy.own[:, 0] + couplings @ toy.value
        residual, log_likelihood = (toy.value - mean)[:, None], norm.logpdf(toy.value, mean)
    else:
        gains = [(couplings * toy.gain(np.full_like(toy.value, level), toy.value)).sum(1) for level in toy.levels]
        p, observed = softmax(toy.own + np.transpose(gains), axis=1), toy.value[:, None] == toy.levels
        residual, log_likelihood = observed - p, np.log(p[observed])
    assert field.measure().train == pytest.approx(log_likelihood.mean(), abs=1e-5)
    assert_allclose(field.residual, residual, atol=1e-5)


@each_potential
@each_kind
@pytest.mark.parametrize("head", [5, 100])
def test_edge_gradient_matches_finite_differences(random_field, potential, kind, head):
    toy = random_field(potential, kind, head=head)
    gradient = PseudoLikelihood().gradient(toy.field, toy.edges)
    assert_allclose(gradient, slopes(toy.likelihood, toy.edges.weight, 0.004), atol=0.03, rtol=1e-3)


@each_potential
@each_kind
def test_bias_gradient_matches_finite_differences(random_field, potential, kind):
    toy = random_field(potential)
    bias, gradient = toy.field.singleton.bias, np.zeros_like(toy.field.singleton.bias[kind])
    np.add.at(gradient, getattr(toy.sites, kind), toy.field.residual)

    def likelihood(values):
        bias[kind] = values
        return toy.field.measure().train * len(toy.node)

    assert_allclose(gradient, slopes(likelihood, bias[kind]), atol=5e-3)


@each_potential
@each_kind
def test_biases_take_a_newton_step(random_field, potential, kind):
    toy = random_field(potential, rated=np.random.default_rng(2).random((400, 4)) < 0.8)  # items span several blocks
    singleton, naturals, expected = toy.field.singleton, toy.own + toy.field.rest, []
    penalty = singleton.penalty[kind]
    for owner, bias in enumerate(singleton.bias[kind]):
        own = getattr(toy.sites, kind) == owner
        if potential == "gaussian":
            move = ((toy.value[own] - naturals[own, 0]).sum() - penalty @ bias) / (own.sum() + penalty[0])
            expected.append(bias + move.clip(-1, 1))
        else:
            expected.append(newton_step(naturals[own], toy.value[own, None] == toy.levels, bias, penalty))
    toy.field.step_biases(kind)
    assert_allclose(singleton.bias[kind] + singleton.offset, expected, atol=2e-4)


@pytest.mark.parametrize(("head", "per_node"), [(5, 100), (20, 100), (100, 100), (100, 3)])
def test_screening_keeps_the_pairs_with_large_gradients(random_field, head, per_node):
    toy = random_field("smooth", head=head)
    edges, size = toy.edges, np.zeros((40, 40))
    pull = edges.pull(toy.field.residual)
    target, source = np.nonzero((toy.owner[:, None] == toy.owner) & (toy.node[:, None] != toy.node))
    np.add.at(size, (edges.node[target], edges.node[source]), pull[target, toy.sites.level[source]])
    size = np.abs(size) * (np.minimum(*np.indices(size.shape)) < head)
    passes = (size > 2) & ((-size).argsort(1).argsort(1) < per_node)
    found = screen(edges.targets, edges.sources, pull, Limits(head, 2.0, per_node, 10**6), SERIAL)
    assert_array_equal(key_pairs(found), np.nonzero(np.triu(passes | passes.T)))
    with pytest.raises(MemoryBudgetError, match="--neighbors"):
        screen(edges.targets, edges.sources, pull, Limits(head, 2.0, per_node, 1), SERIAL)


def test_cluster_blocks_shrink_with_more_workers_and_add_up_to_the_whole(random_field):
    toy = random_field("smooth", rated=np.random.default_rng(2).random((60, 64)) < 0.4)
    whole, weight, pull = toy.edges.pairs, toy.edges.weight, toy.edges.pull(toy.field.residual)
    for side in (1, 2, 4):
        sums, halves = np.zeros_like(pull), np.zeros(2 * len(weight))
        for block in pair_blocks(whole, side, side):
            assert len(block.pairs.sources.offset) <= 1.15 * len(pull) / side
            assert len(block.halves) <= 1.15 * len(halves) / side
            sums[block.sites] = block.pairs.sums(weight[block.halves >> 1])
            halves[block.halves] += block.pairs.slot_totals(pull[block.sites])
        assert_allclose(sums, whole.sums(weight), atol=1e-5)
        assert_allclose(halves[0::2] + halves[1::2], whole.totals(pull), atol=1e-4)
