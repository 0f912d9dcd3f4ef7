"""The row of features that the hybrid singleton is linear in. Training and serving fill it with the same code.

`z` is the factor model's normalized prediction. A training rating's row is made as if that rating were unknown.
"""

import math

import numpy as np

from core.arrays import Floats, Longs
from core.data.ratings import NO_TIME
from core.jit import inner, kernel
from core.simd import Lanes, padded, total

HALF_LIVES = (16.0, 4.0, 1.0)  # in ratings
_SIGNALS = 4  # how erratic, how far above the prediction, how high, how extreme
_USUAL_MISS = 0.6

CONSTANT = 0
OF_Z = slice(1, 4)  # z, z squared, |z|
USER_START = 4  # newness, log count, how erratic; then the signals at each half-life
MOOD_START = USER_START + 3
ITEM_START = MOOD_START + _SIGNALS * len(HALF_LIVES)  # newness, log count
CROSS_START = ITEM_START + 2  # z times the user's first four and the item's two
_CROSSED = 4
# Only calibration gives the rest a weight, and a training rating's row has zeros there: the vectors have seen that
# rating, and training may have no short histories.
LATE_START = CROSS_START + _CROSSED + 2
USER_BIAS, SHORTNESS, ITEM_BIAS, ITEM_LENGTH, KINDRED = range(LATE_START, LATE_START + 5)
FEATURES = KINDRED + 1
USER_FEATURES, ITEM_FEATURES = ITEM_START - USER_START, CROSS_START - ITEM_START


def count_features(counts: Longs) -> Floats:
    return np.column_stack([2 / (counts + 2), np.log1p(counts) / 2 - 2]).astype(np.float32)


@inner
def complete(features: Floats, n: int, z: float) -> None:
    """Fill in the columns that depend on `z`, once the user's and the item's are there."""
    z = np.float32(min(max(z, -4), 4))  # type: ignore[assignment]
    features[n, 0], features[n, 1], features[n, 2], features[n, 3] = 1, z, z * z, abs(z)
    for k in range(_CROSSED):
        features[n, CROSS_START + k] = z * features[n, USER_START + k]
    for k in range(2):
        features[n, CROSS_START + _CROSSED + k] = z * features[n, ITEM_START + k]


@inner
def factor_length(vector: Lanes) -> float:
    factors = vector - padded(vector, 2, 0)
    return math.sqrt(total(factors * factors))


@kernel
def complete_rows(features: Floats, z: Floats, start: int, stop: int) -> None:
    for n in range(start, stop):
        complete(features, n, z[n])
        for k in range(LATE_START, FEATURES):
            features[n, k] = 0


@inner
def _write_user(out: Floats, n: int, at: int, count: int, log_count: float, misses: float, mood: Floats) -> None:
    out[n, at], out[n, at + 1], out[n, at + 2] = 2 / (count + 2), log_count / 2 - 2, misses / (count + 2)
    for h in range(len(mood)):
        share = 1 / (mood[h, _SIGNALS] + 2)
        for signal in range(_SIGNALS):
            out[n, at + 3 + h * _SIGNALS + signal] = mood[h, signal] * share


@kernel
def user_features(
    starts: Longs,
    time: Longs,
    value: Floats,
    left_out: Floats,
    least: int,
    rows: Floats,
    users: Floats,
    start: int,
    stop: int,
) -> None:
    """The user's columns: of `rows` as they stood before each rating, and of `users` after the last.

    A history counts as at least `least` long, since weights learnt on long ones go wild on the shortest.
    """
    mood = np.empty((len(HALF_LIVES), _SIGNALS + 1), np.float32)  # decayed sums, and the decayed count
    keep, added = 0.5 ** (1 / np.array(HALF_LIVES)), np.empty(_SIGNALS + 1)
    for user in range(start, stop):
        first, end = starts[user], starts[user + 1]
        count, misses = max(end - first, least), 0.0
        for n in range(first, end):
            misses += abs(value[n] - left_out[n]) - _USUAL_MISS
        mood.fill(0)
        log_others = np.log(count)
        while first < end:  # ratings with equal times are one step: none of them comes before another
            last = first
            added.fill(0)
            while last < end and time[last] == time[first]:
                surprise = value[last] - left_out[last]
                miss = abs(surprise) - _USUAL_MISS
                _write_user(rows, last, USER_START, count - 1, log_others, misses - miss, mood)
                added[0] += miss
                added[1] += surprise
                added[2] += value[last]
                added[3] += min(value[last] ** 2, 9) / 2 - 0.5
                last += 1
            added[_SIGNALS] = last - first
            for h in range(0 if time[first] == NO_TIME else len(mood)):
                kept = keep[h] ** (last - first)
                each = (1 - kept) / (1 - keep[h]) / (last - first)
                for signal in range(_SIGNALS + 1):
                    mood[h, signal] = kept * mood[h, signal] + each * added[signal]
            first = last
        _write_user(users, user, 0, count, np.log(count + 1), misses, mood)
