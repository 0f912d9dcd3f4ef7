"""A cheap ceiling on the chance that a user likes an item, which spares most full predictions in a large catalog.

For one user the log-odds of liking lie close to a line in the factor model's prediction. The line is fitted to the
first full predictions of the walk and raised by a margin. Only what is in this module makes top-N inexact.
"""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Doubles, Floats, Ints
from core.jit import inner, kernel, single, unsigned
from core.ranking.evidence import presence, raw_of
from core.ranking.queue import Queue, gather_from, refresh_peak
from core.simd import NARROW, Lanes, prefetch, row, total

SAMPLE = 12
LEAST_ITEMS = 1000  # smaller catalogs are walked exactly
MOST_DRAWS, DRAWS_PER_PLACE = 2000, 20  # for a user who likes nothing, no ceiling would ever end the walk
_USUAL_SLOPE, _SLOPE_PRIOR = 2.5, 0.1
_MARGIN, _DEVIATIONS = 0.1, 1.5
_WAVE, _WAVE_DEPTH = 256, 0.5  # the most items, and the least share of the highest presence


class Screen(NamedTuple):
    done: Bools  # per item that has factors
    raw: Floats  # the presence of an item whose bound has been lowered
    sample: Doubles  # rows of the latent prediction and the log-odds
    wave: Ints


@kernel
def new_screen(items: int) -> Screen:
    return Screen(
        np.empty(items, np.bool_), np.empty(items, np.float32), np.empty((SAMPLE, 2)), np.empty(_WAVE, np.int32)
    )


@inner
def fit_ceiling(sample: Doubles) -> tuple[float, float]:
    """Intercept and slope."""
    mean_x = mean_y = 0.0
    for n in range(SAMPLE):
        mean_x, mean_y = mean_x + sample[n, 0] / SAMPLE, mean_y + sample[n, 1] / SAMPLE
    xx, xy = _SLOPE_PRIOR, _SLOPE_PRIOR * _USUAL_SLOPE
    for n in range(SAMPLE):
        xx, xy = xx + (sample[n, 0] - mean_x) ** 2, xy + (sample[n, 0] - mean_x) * (sample[n, 1] - mean_y)
    slope, squares = xy / xx, 0.0
    for n in range(SAMPLE):
        squares += (sample[n, 1] - mean_y - slope * (sample[n, 0] - mean_x)) ** 2
    return mean_y - slope * mean_x + _MARGIN + _DEVIATIONS * math.sqrt(squares / (SAMPLE - 2)), slope


@inner
def lower_wave(screen: Screen, queue: Queue, top: float, user: Lanes, vectors: Floats, power: float) -> int:
    """Lower the bounds near the `top` one to their ceilings, and count them. Together they wait for memory once."""
    (intercept, slope), side = fit_ceiling(screen.sample), unsigned(queue.bounds.shape[1])
    floor = min(single(raw_of(_WAVE_DEPTH * presence(np.float64(top)))), top)
    count = gather_from(queue, floor, screen.done, screen.wave)
    for n in range(count):
        prefetch(vectors, screen.wave[n] * vectors.shape[1])
        prefetch(vectors, screen.wave[n] * vectors.shape[1] + NARROW)
    for n in range(count):
        item = unsigned(screen.wave[n])
        block, column = divmod(item, side)
        raw, against = queue.bounds[block, column], 1 + math.exp(-intercept - slope * total(user * row(vectors, item)))
        share = 1 / against**2 if power == 2 else 1 / against if power == 1 else against**-power
        screen.done[item], screen.raw[item] = True, raw
        queue.bounds[block, column] = min(raw_of(presence(np.float64(raw)) * share), raw)
        if n + 1 == count or unsigned(screen.wave[n + 1]) >= (block + unsigned(1)) * side:
            refresh_peak(queue, block)
    return count
