"""Smoothness: an edge costs `weight * |r_i - r_j|`."""

import numpy as np

from core.arrays import Floats
from core.field.potential import Form, Potential


class Smooth(Potential):
    curvature, l1, l2 = 0.08, 6.0, 60.0

    def form(self, position: Floats) -> Form:
        table = -np.abs(position[:, None] - position)
        return Form(False, table, np.arange(len(position), dtype=np.uint8), np.ones_like(position), position)


POTENTIAL = Smooth()
