"""Gaussian: ratings are normalized by user and then by item, and an edge gains `weight * r_i * r_j`."""

import numpy as np

from core.arrays import Floats, Ints
from core.field.potential import Form, Overall, Potential, means

_PRIOR_RATINGS = 5


class Gaussian(Potential):
    curvature, l1, l2 = 0.1, 7.0, 400.0

    def form(self, position: Floats) -> Form:
        return Form(True, np.ones((1, 1), np.float32), np.zeros(len(position), np.uint8), position, position)

    def user_norms(self, user: Ints, position: Floats, users: int, overall: Overall) -> Floats:
        return _mean_and_smoothed_deviation(user, position, users, overall)

    def item_norms(self, item: Ints, position: Floats, by_user: Floats, items: int, overall: Overall) -> Floats:
        return _mean_and_smoothed_deviation(item, by_user, items, Overall(0.0, 1.0))


def _mean_and_smoothed_deviation(rows: Ints, values: Floats, size: int, prior: Overall) -> Floats:
    mean = means(rows, values, size, prior.mean)
    squares = np.bincount(rows, (values - mean[rows]) ** 2, size)
    variance = (_PRIOR_RATINGS * prior.deviation**2 + squares) / (_PRIOR_RATINGS + np.bincount(rows, minlength=size))
    return np.column_stack([np.zeros(size), mean, np.sqrt(variance)]).astype(np.float32)


POTENTIAL = Gaussian()
