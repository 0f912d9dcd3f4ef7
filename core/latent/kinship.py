"""What the factors missed on the user's ratings of kindred items: such local patterns escape a linear model."""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.jit import inner, kernel, single, unsigned
from core.rows import aligned
from core.simd import NARROW, WIDE, Lanes, line, line_of, maximum, padded, set_line, set_row, total

MOST_KIN = 512  # of a longer history, the latest so many
_GAIN = 4.0  # to about the spread of the other features, which share one penalty
_PRIOR = 0.5  # ratings' worth of missing nothing


class Kin(NamedTuple):
    """One user's ratings, NARROW to a block, so that one operation compares an item with that many."""

    directions: Floats  # a row per block: NARROW lanes for each factor
    misses: Floats
    spare: Floats


@kernel
def new_kin(size: int) -> Kin:
    blocks = MOST_KIN // NARROW
    return Kin(aligned(blocks, max(size - 2, 0) * NARROW), aligned(1, MOST_KIN), aligned(1, WIDE))


@inner
def _point(kin: Kin, vector: Lanes) -> None:
    factors = vector - padded(vector, 2, 0)
    set_row(kin.spare, 0, factors * (single(1) / math.sqrt(total(factors * factors) + single(1e-12))))


@inner
def set_kin(kin: Kin, place: int, vector: Lanes, miss: float) -> None:
    _point(kin, vector)
    block, lane = unsigned(place // NARROW), unsigned(place % NARROW)
    if lane == 0:  # the lanes past the last rating are computed on too
        set_line(kin.misses, place, line_of(0))
        for at in range(0, kin.directions.shape[1], NARROW):
            set_line(kin.directions, place // NARROW * kin.directions.shape[1] + at, line_of(0))
    for k in range(unsigned(kin.directions.shape[1] // NARROW)):
        kin.directions[block, k * unsigned(NARROW) + lane] = kin.spare[0, k + unsigned(2)]
    kin.misses[0, place] = miss


@inner
def kindred_miss(kin: Kin, count: int, vector: Lanes) -> float:
    """The mean of the first `count` misses, each weighted by the sixth power of its item's cosine with `vector`."""
    _point(kin, vector)
    mass = missed = line_of(0)
    width = kin.directions.shape[1]
    for first in range(0, count, NARROW):
        even = odd = line_of(0)  # two chains hide the latency of an addition
        at = first // NARROW * width
        for k in range(width // NARROW):
            even, odd = odd, even + line(kin.directions, at + k * NARROW) * kin.spare[0, k + 2]
        cosine = padded(maximum(even + odd, line_of(1e-3)), count - first, 0)  # lower ones would turn subnormal
        cube = cosine * cosine * cosine
        mass, missed = mass + cube * cube, missed + cube * cube * line(kin.misses, first)
    return total(missed) * single(_GAIN) / (total(mass) + single(_PRIOR))  # type: ignore[no-any-return]


def kindred_shares(rated: Floats, misses: Floats, vector: Floats) -> Floats:
    """The terms of `kindred_miss`, one for each row of `rated`."""
    factors = np.vstack([vector, rated])[:, 2:]
    factors /= np.sqrt(np.square(factors).sum(1, keepdims=True) + 1e-12)
    weight = np.maximum(factors[1:] @ factors[0], 0) ** 6
    return np.asarray(_GAIN * weight * misses / (weight.sum() + _PRIOR))
