import math
from dataclasses import replace

import numpy as np
import pytest
from core.ranking.cooccurrence import Sequences, closeness, ordered_pairs, strongest_partners
from core.ranking.presence import (
    PresenceSettings,
    by_popularity,
    fit_presence,
    lead_of,
    precision_of,
    regression_weights,
)
from numpy.testing import assert_allclose

from core.compute.sparse import owners
from core.compute.threads import SERIAL
from core.data.histories import Dataset
from core.data.ratings import DAY


@pytest.fixture(scope="module")
def data(known):
    return Dataset.of(replace(known, time=known.time // (10 * DAY)))  # coarse, so that many times are equal


@pytest.fixture(scope="module")
def sequences(data):
    return Sequences.of(data, by_popularity(data)[1], len(data.items), 0)


def naive_pairs(data, reach):
    rank, pairs = by_popularity(data)[1], np.zeros((len(data.items),) * 2)
    for user in range(len(data.users)):
        item, time = rank[data.histories.item[data.user == user]], data.histories.time[data.user == user]
        after = (1 + np.sign(time[:, None] - time)) / 2
        place = after.sum(1)
        pairs[np.ix_(item, item)] += after * closeness(reach)[(2 * np.abs(place[:, None] - place)).astype(int)]
    return pairs


@pytest.mark.parametrize("reach", [5.0, math.inf])
def test_counts_pairs_by_order_and_closeness(data, sequences, reach):
    pairs = naive_pairs(data, reach)
    assert_allclose(ordered_pairs(sequences, reach, SERIAL), pairs, rtol=1e-4)
    partners = strongest_partners(sequences, reach, 60, 4, np.ones(len(pairs), np.float32), SERIAL)
    gram = (pairs + pairs.T) * (1 - np.eye(len(pairs)))
    for item in range(60, len(pairs)):
        column, count = partners.of(item)
        assert_allclose([count, gram[item, column]], [np.sort(gram[item])[:-5:-1]] * 2, rtol=1e-4)


@pytest.mark.parametrize("direction", [0.0, 0.5])
def test_the_closed_form_regresses_each_item_on_the_others(data, direction):
    pairs = naive_pairs(data, 20.0).astype(np.float32)
    gram, lead = pairs + pairs.T + 30 * np.eye(len(pairs)), lead_of(pairs)
    weights = regression_weights(precision_of(pairs, 30.0), lead, direction)
    for target in (0, 17, 99):
        others = np.arange(len(gram)) != target
        expected = np.linalg.solve(gram[others][:, others], (gram + direction * lead)[others, target])
        assert_allclose(weights[:, target], np.insert(expected, target, 0), atol=1e-4)


def test_the_sparse_tail_agrees_broadly_with_the_dense_solution(data):
    dense, sparse = np.zeros((2, len(data.items), len(data.items)))
    for matrix, head in ((dense, len(data.items)), (sparse, 30)):
        edges = fit_presence(data, PresenceSettings(), 0, SERIAL, head=head)
        np.add.at(matrix, (owners(edges.starts), edges.column), edges.weight)
    tail = by_popularity(data)[0][30:]
    assert np.corrcoef(dense[:, tail].ravel(), sparse[:, tail].ravel())[0, 1] > 0.8
    assert np.corrcoef(dense[tail].ravel(), sparse[tail].ravel())[0, 1] > 0.8
    assert (sparse > 0).any(0).all()
