import numpy as np
from numpy.testing import assert_allclose

from core.data.ratings import NO_TIME
from core.factors.features import FEATURES, ITEM_START, RECENT_START, USER_FEATURES, user_columns
from core.factors.settings import FACTORS

VALUE, PREDICTED = np.random.default_rng(0).normal(size=(2, 6)).astype(np.float32)


def moods(times, order=slice(None)):
    """Before each rating, and after the last."""
    rows, user = np.zeros((6, FEATURES), np.float32), np.zeros((1, USER_FEATURES), np.float32)
    user_columns(np.array([0, 6]), np.array(times), VALUE[order], PREDICTED[order], 1, rows, user, 0, 1)
    return np.vstack([rows[:, RECENT_START:ITEM_START], user[:, RECENT_START - ITEM_START :]]).reshape(7, -1, 4)


def test_mood_is_a_decayed_mean_of_earlier_ratings():
    for n, mood in enumerate(moods(range(6))):
        for half_life, (_, residual, rating, _) in zip(FACTORS.half_lives, mood, strict=True):
            weight = 0.5 ** (np.arange(n)[::-1] / half_life)
            expected = np.array([VALUE - PREDICTED, VALUE])[:, :n] @ weight / (weight.sum() + 2)
            assert_allclose([residual, rating], expected, atol=1e-6)


def test_equal_times_have_no_order():
    times = [1, 2, 2, 2, 3, 3]
    mood = moods(times)
    assert_allclose(mood, moods(times, [0, 3, 1, 2, 5, 4]), atol=1e-6)
    assert_allclose(mood[1], mood[3])
    assert mood[1].any()


def test_ratings_without_times_set_no_mood():
    assert not moods([NO_TIME] * 6).any()
