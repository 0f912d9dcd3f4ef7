"""A priority queue over all items that costs one vector pass to build: rows of bounds, and the largest of each row."""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Floats
from core.jit import inner, kernel, signed, unsigned
from core.rows import aligned_zeros
from core.simd import NARROW, first_equal, largest, line, line_of, maximum

OUT = -np.inf


class Queue(NamedTuple):
    bounds: Floats
    peaks: Floats


@kernel
def new_queue(items: int) -> Queue:
    """Square, with at least one spare cell."""
    side = (int(math.sqrt(items)) // NARROW + 1) * NARROW
    return Queue(aligned_zeros(side, side), aligned_zeros(1, side))


@inner
def _peak(matrix: Floats, index: int) -> float:
    top = line_of(OUT)
    for at in range(index * matrix.shape[1], (index + 1) * matrix.shape[1], NARROW):
        top = maximum(top, line(matrix, at))
    return largest(top)  # type: ignore[no-any-return]


@inner
def _find(matrix: Floats, index: int, value: float) -> int:
    for column in range(0, matrix.shape[1], NARROW):
        lane: int = first_equal(line(matrix, index * matrix.shape[1] + column), value)
        if lane < NARROW:
            return column + lane
    return 0


@inner
def find_peaks(queue: Queue) -> None:
    for block in range(len(queue.bounds)):
        queue.peaks[0, block] = _peak(queue.bounds, block)


@inner
def highest(queue: Queue) -> float:
    return _peak(queue.peaks, signed(0))


@inner
def first_with(queue: Queue, top: float) -> int:
    """The first item whose bound is `top`, the highest."""
    block = _find(queue.peaks, signed(0), top)
    return block * queue.bounds.shape[1] + _find(queue.bounds, block, top)  # type: ignore[no-any-return]


@inner
def lower(queue: Queue, item: int, bound: float) -> None:
    block, column = divmod(unsigned(item), unsigned(queue.bounds.shape[1]))
    queue.bounds[block, column] = bound
    queue.peaks[0, block] = _peak(queue.bounds, signed(block))
