"""Fields small enough to enumerate."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from core.field.conditionals import Naturals
from core.field.gibbs import sample

STATES = np.array(list(product(range(3), repeat=3)))


def three_sites(random_field, potential, side, spread=0.3):
    return random_field(potential, side, rated=np.ones((1, 3) if side == "item" else (3, 1), bool), spread=spread)


def joint(toy):
    def negative_energy(state):
        value = toy.levels[state]
        return toy.own[range(3), state].sum() + (toy.couplings() * toy.gain(value, value)).sum() / 2

    return softmax([negative_energy(state) for state in STATES]).reshape(3, 3, 3)


def chains(random_field, potential, side, spread):
    """One small field, and the end states of many independent chains on it."""
    toy, copies = three_sites(random_field, potential, side, spread), 20_000
    rated = np.ones((copies, 3) if side == "item" else (3, copies), bool)
    many = random_field(potential, side, rated=rated)
    many.pairs.scaling[:] = toy.pairs.scaling
    outside = Naturals(toy.own[many.node], *(np.zeros_like(many.bias[side]) for side in ("user", "item")))
    ends = sample(many.pairs, toy.edges.weight, outside, 30, np.random.default_rng(0))
    return toy, ends.part(np.argsort(many.owner, kind="stable"))


@pytest.mark.parametrize("side", ["item", "user"])
@pytest.mark.parametrize("potential", ["smooth", "linear"])
class TestDiscrete:
    def test_conditionals_match_the_joint(self, random_field, potential, side):
        toy = three_sites(random_field, potential, side)
        exact, state = joint(toy), toy.sites.level.tolist()
        for site in range(3):
            row = exact[(*state[:site], slice(None), *state[site + 1 :])]
            assert_allclose(np.eye(3)[state[site]] - toy.residual[site], row / row.sum(), atol=1e-5)

    def test_gibbs_frequencies_match_the_joint(self, random_field, potential, side):
        toy, ends = chains(random_field, potential, side, 0.3)
        counts, exact = np.bincount(ends.level.reshape(-1, 3) @ [9, 3, 1], minlength=27), joint(toy).ravel()
        assert (np.abs(counts - counts.sum() * exact) < 4 * np.sqrt(counts.sum() * exact) + 2).all()


def test_gaussian_gibbs_matches_the_joint_moments(random_field):
    toy, ends = chains(random_field, "gaussian", "item", 0.3)
    covariance, drawn = np.linalg.inv(np.eye(3) - toy.couplings()), ends.outcome.reshape(-1, 3)
    assert_allclose(drawn.mean(0), covariance @ toy.own[:, 0], atol=0.04)
    assert_allclose(np.cov(drawn.T), covariance, atol=0.04, rtol=0.04)
