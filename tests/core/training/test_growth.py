import numpy as np

from core.data.generated import generate_ratings
from core.options import ModelOptions
from core.training.fit import fit


def test_a_warm_start_keeps_its_rank_when_the_default_has_moved():
    ratings, options = generate_ratings(300, 200, 3000), ModelOptions(threads=1)
    earlier = fit(ratings.take(np.arange(len(ratings)) % 14 > 0), options)
    warm = fit(ratings, options, previous=earlier)
    assert warm.report["warm"]
    assert warm.report["settings"]["rank"] == earlier.report["settings"]["rank"]
    assert warm.report["settings"]["rank"] < fit(ratings, options).report["settings"]["rank"]
