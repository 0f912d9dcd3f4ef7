"""A cheap ceiling on the chance that a user likes an item, which spares most full predictions in a large catalog.

For one user the log-odds of liking lie close to a line in the factor model's prediction. The line is fitted to the
first full predictions of the walk and raised by a margin. Only what is in this module makes top-N inexact.
"""

import math

from core.arrays import Doubles
from core.jit import inner

SAMPLE = 12
LEAST_ITEMS = 1000  # smaller catalogs are walked exactly
MOST_DRAWS, DRAWS_PER_PLACE = 2000, 20  # for a user who likes nothing, no ceiling would ever end the walk
_USUAL_SLOPE, _SLOPE_PRIOR = 2.5, 0.1
_MARGIN, _DEVIATIONS = 0.1, 1.5


@inner
def fit_ceiling(sample: Doubles) -> tuple[float, float]:
    """Intercept and slope, from rows of the latent prediction and the log-odds."""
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
