"""Exact top-N from few full predictions.

Items are drawn in falling order of a bound on their score. A place in the list is given once no undrawn item can beat
the best drawn one, so a longer list always starts with the shorter one.
"""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Doubles, Floats, Ints, Longs
from core.jit import inner, kernel
from core.rows import aligned_zeros
from core.scoring.kernels import CONFIDENCE, EXPECTED, GOODNESS, NOVELTY, SUMMARY, Work, attend, new_work, predict_one
from core.scoring.parameters import Profiles, Ranker, Scorer
from core.simd import NARROW, largest, line, line_of, maximum, total

RANKINGS = {"energy": 0, "expected_energy": 1, "free_energy": 2, "expected_rating": 3, "novelty": 4}
_ENERGY, _EXPECTED_ENERGY, _FREE_ENERGY, _EXPECTED_RATING, _ = RANKINGS.values()
NEW_USER_POPULARITY = 0.1
_LINK_KNEE = 1e-3
_OUT = -np.inf


class Query(NamedTuple):
    ranking: int
    offset: int
    min_confidence: float
    novelty_weight: float
    diversity: float  # what a perfect likeness to an earlier item costs
    barred: Floats  # per item: 0, or minus infinity


class Found(NamedTuple):
    """A row of `item` and `score` per user, of which `count` are filled; `table` has the predictions end to end."""

    count: Longs
    item: Ints
    score: Doubles
    table: Doubles


class _Queue(NamedTuple):
    """Bounds in rows of about the square root of their number, with the largest of each row."""

    bounds: Floats
    peaks: Floats


class _Drawn(NamedTuple):
    item: Ints
    score: Doubles
    likeness: Floats  # to the most alike of the items placed so far
    placed: Ints


@inner
def log_presence(raw: float) -> float:
    """About `log(raw)` for the usual small positive values, and still rising for those at or below zero."""
    positive = (raw + math.sqrt(raw * raw + 4 * _LINK_KNEE**2)) / 2
    return math.log(positive / (1 + positive))


@inner
def _raw_presence(ranker: Ranker, profiles: Profiles, user: int, barred: Floats, bounds: Floats) -> None:
    first, end, edges = profiles.rated.starts[user], profiles.rated.starts[user + 1], ranker.presence
    interested = False
    for n in range(first, end):
        interested |= profiles.recency[n] > 0 and profiles.rated.node[n] < len(ranker.popularity)
    weight = np.float32(ranker.popularity_weight if interested else NEW_USER_POPULARITY)
    for item in range(np.uintp(len(ranker.popularity))):
        bounds[item] = ranker.popularity[item] * weight + barred[item]
    for item in range(len(ranker.popularity), len(barred)):
        bounds[item] = barred[item]
    for n in range(first, end):
        source, recency = profiles.rated.node[n], profiles.recency[n]
        if recency != 0 and source < len(ranker.popularity):
            for edge in range(np.uintp(edges.starts[source]), np.uintp(edges.starts[source + 1])):
                bounds[np.uintp(edges.column[edge])] += recency * edges.weight[edge]


@inner
def _score(ranker: Ranker, query: Query, work: Work, table: Doubles) -> float:
    """Of the prediction in row 0, without its presence."""
    if table[0, CONFIDENCE] < query.min_confidence:
        return _OUT
    levels, score = table.shape[1] - SUMMARY, 0.0
    if query.ranking == _ENERGY:
        for k in range(ranker.liked_level, levels):
            score += table[0, SUMMARY + k]
        score = ranker.liked_power * math.log(min(max(score, 1e-300), 1))
    elif query.ranking == _EXPECTED_ENERGY:
        for k in range(levels):
            score += table[0, SUMMARY + k] * work.rows[GOODNESS, k]
    elif query.ranking == _FREE_ENERGY:
        top = work.rows[GOODNESS, 0]
        for k in range(levels):
            top = max(top, work.rows[GOODNESS, k])
        for k in range(levels):
            score += math.exp(work.rows[GOODNESS, k] - top)
        score = top + math.log(score)
    else:
        score = table[0, EXPECTED if query.ranking == _EXPECTED_RATING else NOVELTY]
    return score + query.novelty_weight * table[0, NOVELTY]  # type: ignore[no-any-return]


@inner
def _peak(matrix: Floats, index: int) -> float:
    top = line_of(_OUT)
    for at in range(index * matrix.shape[1], (index + 1) * matrix.shape[1], NARROW):
        top = maximum(top, line(matrix, at))
    return largest(top)  # type: ignore[no-any-return]


@inner
def _find(matrix: Floats, index: int, value: float) -> int:
    at = 0
    while at < matrix.shape[1] - 1 and matrix[index, at] != value:
        at += 1
    return at


@inner
def _take(queue: _Queue, top: float) -> int:
    """Remove the first item whose bound is `top`, the largest."""
    block = _find(queue.peaks, 0, top)
    column = _find(queue.bounds, block, top)
    queue.bounds[block, column] = _OUT
    queue.peaks[0, block] = _peak(queue.bounds, block)
    return block * queue.bounds.shape[1] + column  # type: ignore[no-any-return]


@inner
def _likeness(directions: Floats, first: int, second: int) -> float:
    """The cosine between two items in the leading directions of who rated what."""
    both = left = right = line_of(0)
    for at in range(0, 2 * NARROW, NARROW):
        a = line(directions, min(first, len(directions) - 1) * directions.shape[1] + at)
        b = line(directions, min(second, len(directions) - 1) * directions.shape[1] + at)
        both, left, right = both + a * b, left + a * a, right + b * b
    return total(both) / math.sqrt(np.float64(total(left)) * total(right) + 1e-60)  # type: ignore[no-any-return]


@inner
def _adjusted(drawn: _Drawn, k: int, query: Query) -> float:
    return drawn.score[k] - query.diversity * drawn.likeness[k]  # type: ignore[no-any-return]


@inner
def _close_queue(queue: _Queue, bounds: Floats, profiles: Profiles, user: int, items: int) -> None:
    """Take out what the user has rated, and the padding; then find the peaks."""
    for n in range(profiles.rated.starts[user], profiles.rated.starts[user + 1]):
        bounds[min(profiles.rated.node[n], items)] = _OUT
    for item in range(items, len(bounds)):
        bounds[item] = _OUT
    for block in range(len(queue.bounds)):
        queue.peaks[0, block] = _peak(queue.bounds, block)


@inner
def _place(drawn: _Drawn, best: int, waiting: int, place: int, ranker: Ranker, query: Query) -> None:
    """Move the best drawn item to the list; `waiting` others remain."""
    drawn.placed[place] = drawn.item[best]
    drawn.item[best], drawn.score[best] = drawn.item[waiting], drawn.score[waiting]
    drawn.likeness[best] = drawn.likeness[waiting]
    if query.diversity:
        for k in range(waiting):
            drawn.likeness[k] = max(drawn.likeness[k], _likeness(ranker.directions, drawn.item[k], drawn.placed[place]))


@inner
def _draw(drawn: _Drawn, k: int, item: int, score: float, place: int, ranker: Ranker, query: Query) -> None:
    drawn.item[k], drawn.score[k], drawn.likeness[k] = item, score, 0
    if query.diversity:
        for earlier in range(place):
            drawn.likeness[k] = max(
                drawn.likeness[k], _likeness(ranker.directions, drawn.item[k], drawn.placed[earlier])
            )


@kernel
def top_lists(
    scorer: Scorer, ranker: Ranker, profiles: Profiles, users: Ints, query: Query, found: Found, start: int, stop: int
) -> None:
    items, length = len(query.barred), found.item.shape[1]
    side = (int(math.sqrt(items)) // NARROW + 1) * NARROW
    queue, work = _Queue(aligned_zeros(side, side), aligned_zeros(1, side)), new_work(scorer)
    placed = np.empty(min(query.offset + length, items), np.int32)
    drawn = _Drawn(np.empty(items, np.int32), np.empty(items), np.empty(items, np.float32), placed)
    bounds, table = queue.bounds.ravel(), np.empty((1, found.table.shape[1]))
    by_presence = query.ranking == _ENERGY and len(ranker.presence.starts) > 1
    slack = max(query.novelty_weight, 0) * math.log(len(scorer.levels))
    for out in range(start, stop):
        user = np.intp(users[out])
        attend(scorer, profiles, user, work, 1)
        if by_presence:
            _raw_presence(ranker, profiles, user, query.barred, bounds)
        else:  # no cheaper bound than the score itself
            for item in range(items):
                bounds[item] = _OUT
                if query.barred[item] == 0:
                    predict_one(scorer, profiles, user, item, work, table, np.intp(0))
                    bounds[item] = _score(ranker, query, work, table)
        _close_queue(queue, bounds, profiles, user, items)
        waiting, found.count[out] = np.intp(0), 0
        for place in range(len(placed)):
            best, best_score = np.intp(-1), _OUT
            for k in range(waiting):
                if _adjusted(drawn, k, query) > best_score:
                    best, best_score = k, _adjusted(drawn, k, query)
            top = _peak(queue.peaks, np.intp(0))
            while top > _OUT:
                base = log_presence(np.float64(top)) if by_presence else 0.0
                if (base + slack if by_presence else top + 1e-6 * abs(top)) < best_score:
                    break
                item = _take(queue, top)
                predict_one(scorer, profiles, user, item, work, table, np.intp(0))
                score = base + _score(ranker, query, work, table)
                if score > _OUT:
                    _draw(drawn, waiting, item, score, place, ranker, query)
                    if _adjusted(drawn, waiting, query) > best_score:
                        best, best_score = waiting, _adjusted(drawn, waiting, query)
                    waiting += 1
                top = _peak(queue.peaks, np.intp(0))
            if best < 0:
                break
            waiting -= 1
            _place(drawn, best, waiting, place, ranker, query)
            if place >= query.offset:
                at = found.count[out]
                found.item[out, at], found.score[out, at], found.count[out] = placed[place], best_score, at + 1
                predict_one(scorer, profiles, user, np.intp(placed[place]), work, found.table, out * length + at)
        attend(scorer, profiles, user, work, 0)
