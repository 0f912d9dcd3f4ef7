from dataclasses import replace

import numpy as np
import pytest
from core.ranking.trend import popularity_of
from numpy.testing import assert_allclose

from core.data.histories import Dataset
from core.data.ratings import NO_TIME, Ratings
from core.data.scale import STARS
from core.options import ModelOptions
from core.training.fit import fit


@pytest.fixture(scope="module")
def fashions():
    """Items 0 to 19 lead for three quarters of the time, and items 20 to 39 after that."""
    random, time = np.random.default_rng(0), np.arange(16_000)
    leader = random.integers(20, size=len(time)) + 20 * (time >= 12_000)
    item = np.where(random.random(len(time)) < 0.5, leader, random.integers(200, size=len(time)))
    return Ratings.from_columns(time // 10, item, random.integers(3, 6, len(time)), time, STARS)


@pytest.mark.parametrize(("recency", "leaders"), [(True, range(20, 40)), (False, range(20))])
def test_a_newcomer_gets_what_is_rated_these_days(fashions, recency, leaders):
    model = fit(fashions, ModelOptions(threads=1, recency=recency))
    assert sum(int(item) in leaders for item in model.recommend(None).predictions.item_ids) >= 8


@pytest.mark.parametrize("times", ["missing", "equal", "in order of item"])
def test_times_that_say_nothing_leave_the_plain_counts(fashions, times):
    time = {
        "missing": np.full(len(fashions), NO_TIME),
        "equal": np.zeros(len(fashions), np.int64),
        "in order of item": np.argsort(np.argsort(fashions.item)),
    }[times]
    data = Dataset.of(replace(fashions, time=time))
    assert_allclose(popularity_of(data, True), data.item_counts / data.item_counts.max(), rtol=1e-6)
