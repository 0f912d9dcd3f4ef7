"""What a potential has to say. It is all data, so that the same kernels serve every potential.

A rating acts on its neighbors through one `channel`, with some `strength`. A rating's natural parameters (a logit per
level, or the mean of a normal distribution) gain `weight * strength * table[channel]` from each neighbor.
"""

from abc import ABC, abstractmethod
from importlib import import_module
from typing import NamedTuple

import numpy as np

from core.arrays import Bytes, Doubles, Floats, Ints
from core.data.scale import Scale

SPAN = 4.0  # every scale is stretched to the width of five stars, so that one set of penalties fits all
CENTER, SHIFT, SPREAD = range(3)  # the columns of a table of norms


def positions(values: Doubles, scale: Scale) -> Floats:
    return ((values - scale.low) * (SPAN / (scale.high - scale.low))).astype(np.float32)


class Form(NamedTuple):
    continuous: bool  # a unit normal around one mean, rather than a logit per level
    table: Floats  # channels by natural parameters
    channel: Bytes  # of each level
    strength: Floats  # of each level, before its node's CENTER is subtracted; a continuous rating is its own strength
    position: Floats  # of each level

    @property
    def width(self) -> int:
        return int(self.table.shape[1])


class Overall(NamedTuple):
    """The mean and deviation of all positions."""

    mean: float
    deviation: float


class Potential(ABC):
    """Norms are a row per user or item. A position `x` is normalized as `(x - SHIFT) / SPREAD`, by user then item."""

    curvature: float  # of the loss along one edge, per rating that shares an owner; sets the first step
    l1: float  # default penalties when nothing else predicts the ratings
    l2: float

    @abstractmethod
    def form(self, position: Floats) -> Form: ...

    def user_norms(self, user: Ints, position: Floats, users: int, overall: Overall) -> Floats:
        return np.tile(np.array([0, overall.mean, overall.deviation], np.float32), (users, 1))

    def item_norms(self, item: Ints, position: Floats, by_user: Floats, items: int, overall: Overall) -> Floats:
        """`by_user` holds the positions after the user's normalization."""
        return np.tile(np.array([0, 0, 1], np.float32), (items, 1))


def potential_named(name: str) -> Potential:
    potential: Potential = import_module(f"core.field.potentials.{name}").POTENTIAL
    return potential


def normalized(position: Floats, norms: Floats, rows: Ints) -> Floats:
    return (position - norms[:, SHIFT][rows]) / norms[:, SPREAD][rows]


def means(rows: Ints, values: Floats, size: int, fallback: float) -> Doubles:
    counts = np.bincount(rows, minlength=size)
    return np.where(counts, np.bincount(rows, values, size) / np.maximum(counts, 1), fallback)
