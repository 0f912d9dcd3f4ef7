"""A priority queue over all items that costs one vector pass to build: rows of bounds, and the largest of each row."""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.jit import inner, kernel, signed, unsigned
from core.rows import aligned
from core.simd import NARROW, lanes_from, largest, line, line_of, lowest_bit, maximum

OUT = -np.inf


class Queue(NamedTuple):
    bounds: Floats
    peaks: Floats


@kernel
def new_queue(items: int) -> Queue:
    """Square, with at least one spare cell."""
    side = (int(math.sqrt(items)) // NARROW + 1) * NARROW
    return Queue(aligned(side, side), aligned(1, side))


@inner
def _peak(matrix: Floats, index: int) -> float:
    top = line_of(OUT)
    for at in range(index * matrix.shape[1], (index + 1) * matrix.shape[1], NARROW):
        top = maximum(top, line(matrix, at))
    return largest(top)  # type: ignore[no-any-return]


@inner
def _find(matrix: Floats, index: int, value: float) -> int:
    for column in range(0, matrix.shape[1], NARROW):
        lanes = lanes_from(line(matrix, index * matrix.shape[1] + column), value)
        if lanes:
            return column + lowest_bit(lanes)  # type: ignore[no-any-return]
    return 0


@inner
def refresh_peak(queue: Queue, block: int) -> None:
    queue.peaks[0, block] = _peak(queue.bounds, signed(block))


@inner
def find_peaks(queue: Queue) -> None:
    for block in range(len(queue.bounds)):
        refresh_peak(queue, block)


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
    refresh_peak(queue, block)


@inner
def gather_from(queue: Queue, floor: float, skipped: Bools, out: Ints) -> int:
    """List in order the items with a bound of `floor` or more, as many as fit. Items past `skipped` are skipped too."""
    side, count = queue.bounds.shape[1], 0
    for block in range(side):
        if queue.peaks[0, block] < floor:
            continue
        for first in range(block * side, (block + 1) * side, NARROW):
            lanes = lanes_from(line(queue.bounds, first), floor)
            while lanes:
                item, lanes = first + lowest_bit(lanes), lanes & (lanes - 1)
                if item < len(skipped) and not skipped[item]:
                    out[count] = item
                    count += 1
                    if count == len(out):
                        return count
    return count
