"""The items of a walk that have been predicted in full, and compete for the next place."""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Doubles, Floats, Ints
from core.jit import inner, kernel, signed
from core.ranking.queue import OUT
from core.scoring.kernels import CONFIDENCE
from core.simd import NARROW, line, line_of, total

_KEPT_PREDICTIONS = 64


class Contest(NamedTuple):
    item: Ints
    score: Doubles
    likeness: Floats  # to the most alike of the items placed so far
    table: Doubles  # the predictions of the first so many, which spares making them again
    placed: Ints
    diversity: float  # what a perfect likeness to an earlier item costs


@kernel
def new_contest(items: int, places: int, columns: int, diversity: float) -> Contest:
    kept, placed = np.empty((_KEPT_PREDICTIONS, columns)), np.empty(places, np.int32)
    return Contest(np.empty(items, np.int32), np.empty(items), np.empty(items, np.float32), kept, placed, diversity)


@inner
def adjusted(contest: Contest, k: int) -> float:
    return contest.score[k] - contest.diversity * contest.likeness[k]  # type: ignore[no-any-return]


@inner
def leader(contest: Contest, waiting: int) -> tuple[int, float]:
    best, best_score = signed(-1), OUT
    for k in range(waiting):
        if adjusted(contest, k) > best_score:
            best, best_score = k, adjusted(contest, k)
    return best, best_score


@inner
def enter(contest: Contest, k: int, item: int, score: float, table: Doubles, places: int, directions: Floats) -> None:
    """Its prediction is row 0 of `table`, and so many `places` have been given."""
    contest.item[k], contest.score[k], contest.likeness[k] = item, score, 0
    if k < len(contest.table):
        _copy_row(table, signed(0), contest.table, k)
    for earlier in range(places if contest.diversity else 0):
        contest.likeness[k] = max(contest.likeness[k], _likeness(directions, contest.item[k], contest.placed[earlier]))


@inner
def recall(contest: Contest, k: int, table: Doubles, at: int) -> bool:
    """Copy its prediction, if that was kept."""
    if k >= len(contest.table) or contest.table[k, CONFIDENCE] == 0:
        return False
    _copy_row(contest.table, k, table, at)
    return True


@inner
def give_place(contest: Contest, best: int, waiting: int, place: int, directions: Floats) -> None:
    """`waiting` others remain."""
    contest.placed[place] = contest.item[best]
    contest.item[best], contest.score[best] = contest.item[waiting], contest.score[waiting]
    contest.likeness[best] = contest.likeness[waiting]
    if waiting < len(contest.table):
        _copy_row(contest.table, waiting, contest.table, best)
    elif best < len(contest.table):
        contest.table[best, CONFIDENCE] = 0
    for k in range(waiting if contest.diversity else 0):
        contest.likeness[k] = max(contest.likeness[k], _likeness(directions, contest.item[k], contest.placed[place]))


@inner
def _copy_row(source: Doubles, n: int, target: Doubles, at: int) -> None:
    for k in range(source.shape[1]):
        target[at, k] = source[n, k]


@inner
def _likeness(directions: Floats, first: int, second: int) -> float:
    """The cosine between two items in the leading directions of who rated what."""
    both = left = right = line_of(0)
    for at in range(0, 2 * NARROW, NARROW):
        a = line(directions, min(first, len(directions) - 1) * directions.shape[1] + at)
        b = line(directions, min(second, len(directions) - 1) * directions.shape[1] + at)
        both, left, right = both + a * b, left + a * a, right + b * b
    return total(both) / math.sqrt(np.float64(total(left)) * total(right) + 1e-60)  # type: ignore[no-any-return]
