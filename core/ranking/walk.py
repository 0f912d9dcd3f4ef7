"""Exact top-N from few full predictions.

Items are drawn in falling order of a bound on their score. A place in the list is given once no undrawn item can beat
the best drawn one, so a longer list always starts with the shorter one.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from core.arrays import Bytes, Doubles, Floats, Ints, Longs
from core.jit import inner, kernel, signed, unsigned
from core.ranking.queue import OUT, Queue, find_peaks, first_with, highest, lower, new_queue
from core.ranking.screen import DRAWS_PER_PLACE, LEAST_ITEMS, MOST_DRAWS, SAMPLE, fit_ceiling
from core.scoring.kernels import CONFIDENCE, EXPECTED, GOODNESS, NOVELTY, SUMMARY, Work, attend, new_work, predict_one
from core.scoring.parameters import Profiles, Ranker, Scorer
from core.simd import NARROW, line, line_of, row, total

RANKINGS = {"energy": 0, "expected_energy": 1, "free_energy": 2, "expected_rating": 3, "novelty": 4}
_ENERGY, _EXPECTED_ENERGY, _FREE_ENERGY, _EXPECTED_RATING, _ = RANKINGS.values()
NEW_USER_POPULARITY = 0.1
_KEPT_PREDICTIONS = 64
_LINK_KNEE = 5e-5

Packed = Any  # a typed list of one (scorer, ranker, profiles)


class Query(NamedTuple):
    ranking: int
    offset: int
    min_confidence: float
    novelty_weight: float
    diversity: float  # what a perfect likeness to an earlier item costs
    exact: bool
    barred: Floats  # per item: 0, or minus infinity


class Found(NamedTuple):
    """A row of `item` and `score` per user, of which so many are `filled`; `table` has the predictions end to end."""

    filled: Longs
    item: Ints
    score: Doubles
    table: Doubles
    basis: Bytes


class _Drawn(NamedTuple):
    item: Ints
    score: Doubles
    likeness: Floats  # to the most alike of the items placed so far
    placed: Ints
    table: Doubles  # the predictions of the first so many, which spares making them again


@inner
def presence(raw: float) -> float:
    """A link to (0, 1): about `raw` for the usual small positive values, and still rising for those below zero."""
    positive = (raw + math.sqrt(raw * raw + 4 * _LINK_KNEE**2)) / 2
    return positive / (1 + positive)


@inner
def _raw_of(linked: float) -> float:
    positive = max(linked / (1 - linked), 1e-30)
    return positive - _LINK_KNEE**2 / positive


@inner
def _shrunk(odds_against: float, power: float) -> float:
    return 1 / (1 + odds_against) ** 2 if power == 2 else (1 + odds_against) ** -power


@inner
def _liked(ranker: Ranker, table: Doubles) -> float:
    chance = 0.0
    for k in range(SUMMARY + ranker.liked_level, table.shape[1]):
        chance += table[0, k]
    return min(max(chance, 1e-300), 1 - 1e-15)


@inner
def _latent(scorer: Scorer, profiles: Profiles, user: int, item: int) -> float:
    return total(row(profiles.traits.vector, user) * row(scorer.items.vector, item))  # type: ignore[no-any-return]


@inner
def _raw_presence(ranker: Ranker, profiles: Profiles, user: int, barred: Floats, bounds: Floats) -> None:
    first, end, edges = profiles.rated.starts[user], profiles.rated.starts[user + 1], ranker.presence
    interested = False
    for n in range(first, end):
        interested |= profiles.recency[n] > 0 and profiles.rated.node[n] < len(ranker.popularity)
    weight = np.float32(ranker.popularity_weight if interested else NEW_USER_POPULARITY)
    for item in range(unsigned(len(ranker.popularity))):
        bounds[item] = ranker.popularity[item] * weight + barred[item]
    for item in range(len(ranker.popularity), len(barred)):
        bounds[item] = barred[item]
    for n in range(first, end):
        source, recency = profiles.rated.node[n], profiles.recency[n]
        if recency != 0 and source < len(ranker.popularity):
            for edge in range(unsigned(edges.starts[source]), unsigned(edges.starts[source + 1])):
                bounds[unsigned(edges.column[edge])] += recency * edges.weight[edge]


@inner
def _score(ranker: Ranker, query: Query, work: Work, table: Doubles) -> float:
    """Of the prediction in row 0, without its presence."""
    if table[0, CONFIDENCE] < query.min_confidence:
        return OUT
    levels, score = table.shape[1] - SUMMARY, 0.0
    if query.ranking == _ENERGY:
        score = ranker.liked_power * math.log(_liked(ranker, table))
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
def _close_queue(queue: Queue, bounds: Floats, profiles: Profiles, user: int, items: int) -> None:
    """Take out what the user has rated, and the padding."""
    for n in range(profiles.rated.starts[user], profiles.rated.starts[user + 1]):
        bounds[min(profiles.rated.node[n], items)] = OUT
    for item in range(items, len(bounds)):
        bounds[item] = OUT
    find_peaks(queue)


@inner
def _copy_row(source: Doubles, n: int, target: Doubles, at: int) -> None:
    for k in range(source.shape[1]):
        target[at, k] = source[n, k]


@inner
def _place(drawn: _Drawn, best: int, waiting: int, place: int, ranker: Ranker, query: Query) -> None:
    """Move the best drawn item to the list; `waiting` others remain."""
    drawn.placed[place] = drawn.item[best]
    drawn.item[best], drawn.score[best] = drawn.item[waiting], drawn.score[waiting]
    drawn.likeness[best] = drawn.likeness[waiting]
    if waiting < len(drawn.table):
        _copy_row(drawn.table, waiting, drawn.table, best)
    elif best < len(drawn.table):
        drawn.table[best, CONFIDENCE] = 0  # marks a row that is not kept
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
def pack(scorer: Scorer, ranker: Ranker, profiles: Profiles) -> Packed:
    """Hand the arrays over once: unpacking them at every call would take as long as making a list."""
    packed = List()
    packed.append((scorer, ranker, profiles))
    return packed


@kernel
def top_lists(packed: Packed, users: Ints, query: Query, found: Found, start: int, stop: int) -> None:
    scorer, ranker, profiles = packed[0]
    items, length, rated_items = len(query.barred), found.item.shape[1], len(scorer.items.bias)
    queue, work = new_queue(items), new_work(scorer)
    placed = np.empty(min(query.offset + length, items), np.int32)
    kept = np.empty((_KEPT_PREDICTIONS, found.table.shape[1]))
    drawn = _Drawn(np.empty(items, np.int32), np.empty(items), np.empty(items, np.float32), placed, kept)
    bounds, table, sample = queue.bounds.ravel(), np.empty((1, found.table.shape[1])), np.empty((SAMPLE, 2))
    by_presence = query.ranking == _ENERGY and len(ranker.presence.starts) > 1
    screening = by_presence and items >= LEAST_ITEMS and not query.exact
    screened, own_presence = np.zeros(items * screening, np.uint8), np.empty(items * screening, np.float32)
    slack = max(query.novelty_weight, 0) * math.log(len(scorer.levels))
    for out in range(start, stop):
        user = signed(users[out])
        attend(scorer, profiles, user, work, 1)
        if by_presence:
            _raw_presence(ranker, profiles, user, query.barred, bounds)
        else:  # no cheaper bound than the score itself
            for item in range(items):
                bounds[item] = OUT
                if query.barred[item] == 0:
                    predict_one(scorer, profiles, user, item, work, table, signed(0))
                    bounds[item] = _score(ranker, query, work, table)
        _close_queue(queue, bounds, profiles, user, items)
        waiting, sampled, intercept, slope, found.filled[out] = signed(0), signed(0), 0.0, 0.0, 0
        draws = 0
        if out > start:
            screened.fill(0)
        for place in range(len(placed)):
            best, best_score = signed(-1), OUT
            for k in range(waiting):
                if _adjusted(drawn, k, query) > best_score:
                    best, best_score = k, _adjusted(drawn, k, query)
            enough = math.exp(best_score - slack)  # an item with less presence cannot win
            while True:
                top = highest(queue)
                linked = presence(np.float64(top)) if by_presence else 1.0
                if top == OUT or (linked < enough if by_presence else top + 1e-6 * abs(top) < best_score):
                    break
                draws += 1
                if screening and best >= 0 and draws > MOST_DRAWS + DRAWS_PER_PLACE * place:
                    break
                item = first_with(queue, top)
                if screening and item < rated_items:
                    if screened[item]:
                        linked = presence(np.float64(own_presence[item]))
                    elif sampled == SAMPLE:
                        odds_against = math.exp(-intercept - slope * _latent(scorer, profiles, user, item))
                        screened[item], own_presence[item] = 1, top
                        lower(queue, item, min(_raw_of(linked * _shrunk(odds_against, ranker.liked_power)), top))
                        continue
                lower(queue, item, OUT)
                predict_one(scorer, profiles, user, item, work, table, signed(0))
                if screening and item < rated_items and sampled < SAMPLE:
                    sample[sampled, 0] = _latent(scorer, profiles, user, item)
                    sample[sampled, 1] = math.log(_liked(ranker, table) / (1 - _liked(ranker, table)))
                    sampled += 1
                    if sampled == SAMPLE:
                        intercept, slope = fit_ceiling(sample)
                score = math.log(linked) + _score(ranker, query, work, table)
                if score > OUT:
                    _draw(drawn, waiting, item, score, place, ranker, query)
                    if waiting < len(kept):
                        _copy_row(table, signed(0), kept, waiting)
                    if _adjusted(drawn, waiting, query) > best_score:
                        best, best_score = waiting, _adjusted(drawn, waiting, query)
                        enough = math.exp(best_score - slack)
                    waiting += 1
            if best < 0:
                break
            if place >= query.offset:
                at, item = found.filled[out], signed(drawn.item[best])
                found.item[out, at], found.score[out, at], found.filled[out] = item, best_score, at + 1
                if best < len(kept) and kept[best, CONFIDENCE] > 0:
                    _copy_row(kept, best, found.table, out * length + at)
                else:
                    predict_one(scorer, profiles, user, item, work, found.table, out * length + at)
                is_new = profiles.rated.starts[user] == profiles.rated.starts[user + 1]
                found.basis[out, at] = 2 * (item >= rated_items) + is_new
            waiting -= 1
            _place(drawn, best, waiting, place, ranker, query)
        attend(scorer, profiles, user, work, 0)
