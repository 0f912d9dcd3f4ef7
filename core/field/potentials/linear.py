"""Linear by linear: an edge gains `weight * (r_i - mean_i) * (r_j - mean_j)`."""

import numpy as np

from core.arrays import Floats, Ints
from core.field.potential import CENTER, Form, Overall, Potential, means


class Linear(Potential):
    curvature, l1, l2 = 0.1, 9.0, 400.0

    def form(self, position: Floats) -> Form:
        return Form(False, position[None].copy(), np.zeros(len(position), np.uint8), position, position)

    def user_norms(self, user: Ints, position: Floats, users: int, overall: Overall) -> Floats:
        norms = super().user_norms(user, position, users, overall)
        norms[:, CENTER] = means(user, position, users, overall.mean)
        return norms

    def item_norms(self, item: Ints, position: Floats, by_user: Floats, items: int, overall: Overall) -> Floats:
        norms = super().item_norms(item, position, by_user, items, overall)
        norms[:, CENTER] = means(item, position, items, overall.mean)
        return norms


POTENTIAL = Linear()
