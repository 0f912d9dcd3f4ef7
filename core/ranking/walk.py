"""Exact top-N from few full predictions.

Items are drawn in falling order of a bound on their score. A place in the list is given once no undrawn item can beat
the best drawn one, so a longer list always starts with the shorter one.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from core.arrays import Doubles, Floats, Ints
from core.jit import inner, kernel, signed, unsigned
from core.ranking.contest import Contest, adjusted, enter, give_place, leader, new_contest, recall
from core.ranking.evidence import popularity_weight, presence, raw_presence
from core.ranking.queue import OUT, Queue, find_peaks, first_with, highest, lower, new_queue
from core.ranking.screen import DRAWS_PER_PLACE, LEAST_ITEMS, MOST_DRAWS, SAMPLE, Screen, lower_wave, new_screen
from core.results import SUMMARY
from core.scoring.kernels import CONFIDENCE, EXPECTED, GOODNESS, NOVELTY, Work, attend, new_work, predict_one
from core.scoring.parameters import Profiles, Ranker, Scorer
from core.simd import row, total

RANKINGS = {"energy": 0, "expected_energy": 1, "free_energy": 2, "expected_rating": 3, "novelty": 4}
_ENERGY, _EXPECTED_ENERGY, _FREE_ENERGY, _EXPECTED_RATING, _ = RANKINGS.values()

# A found row is a prediction, then these. A place that stays empty has the item -1.
ITEM, SCORE, BASIS = -3, -2, -1

Packed = Any  # a typed list of one (scorer, ranker, profiles)


class Query(NamedTuple):
    ranking: int
    offset: int
    min_confidence: float
    novelty_weight: float
    diversity: float
    exact: bool
    barred: Floats  # per item: 0, or minus infinity
    bars_any: bool  # reading a long catalog's zeros would take a sixth of the time


class _Scratch(NamedTuple):
    work: Work
    queue: Queue
    contest: Contest
    screen: Screen  # of no items, in an exact walk
    table: Doubles


@inner
def _can_win(bound: float, best_score: float, slack: float, by_presence: bool) -> bool:
    if bound == OUT:
        return False
    if by_presence:
        return presence(np.float64(bound)) >= math.exp(best_score - slack)
    return bound + 1e-6 * abs(bound) >= best_score


@inner
def _liked(ranker: Ranker, table: Doubles) -> float:
    chance = 0.0
    for k in range(SUMMARY + ranker.liked_level, table.shape[1]):
        chance += table[0, k]
    return min(max(chance, 1e-300), 1 - 1e-15)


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
def _close_queue(queue: Queue, bounds: Floats, profiles: Profiles, user: int, items: int) -> None:
    """Take out what the user has rated, and the padding."""
    for n in range(profiles.rated.starts[user], profiles.rated.starts[user + 1]):
        bounds[min(profiles.rated.node[n], items)] = OUT
    for item in range(items, len(bounds)):
        bounds[item] = OUT
    find_peaks(queue)


@kernel
def pack(scorer: Scorer, ranker: Ranker, profiles: Profiles) -> Packed:
    """Hand the arrays over once: unpacking them at every call would take as long as making a list."""
    packed = List()
    packed.append((scorer, ranker, profiles))
    return packed


@kernel
def top_lists(packed: Packed, users: Ints, query: Query, found: Doubles, start: int, stop: int) -> None:
    """`found` has a matrix per user, with a row per place."""
    scorer, ranker, profiles = packed[0]
    items, length, columns = len(query.barred), found.shape[1], found.shape[2] + ITEM
    by_presence = query.ranking == _ENERGY and len(ranker.presence.starts) > 1
    screening = by_presence and items >= LEAST_ITEMS and not query.exact
    scratch = _Scratch(
        new_work(scorer),
        new_queue(items),
        new_contest(items, min(query.offset + length, items), columns, query.diversity),
        new_screen(len(scorer.items.bias) * screening),
        np.empty((1, columns)),
    )
    bounds = scratch.queue.bounds.ravel()
    for out in range(start, stop):
        user = signed(users[out])
        attend(scorer, profiles, user, scratch.work, 1)
        if by_presence:
            raw_presence(ranker, profiles, user, popularity_weight(ranker, profiles, user), bounds)
            for item in range(unsigned(items * query.bars_any)):
                bounds[item] += query.barred[item]
        else:  # no cheaper bound than the score itself
            for item in range(items):
                bounds[item] = OUT
                if query.barred[item] == 0:
                    predict_one(scorer, profiles, user, item, scratch.work, scratch.table, signed(0))
                    bounds[item] = _score(ranker, query, scratch.work, scratch.table)
        _close_queue(scratch.queue, bounds, profiles, user, items)
        scratch.screen.done.fill(False)
        _walk(scorer, ranker, profiles, user, query, by_presence, scratch, found[out])
        attend(scorer, profiles, user, scratch.work, 0)


@inner
def _walk(
    scorer: Scorer,
    ranker: Ranker,
    profiles: Profiles,
    user: int,
    query: Query,
    by_presence: bool,
    scratch: _Scratch,
    found: Doubles,
) -> None:
    work, queue, contest, screen, table = scratch
    slack, taste = max(query.novelty_weight, 0) * math.log(len(scorer.levels)), row(profiles.traits.vector, user)
    waiting, sampled, draws = signed(0), 0, 0
    for at in range(len(found)):
        found[at, ITEM] = -1
    for place in range(len(contest.placed)):
        best, best_score = leader(contest, waiting)
        while True:
            top = highest(queue)
            if not _can_win(top, best_score, slack, by_presence):
                break
            if len(screen.done) and best >= 0 and draws > MOST_DRAWS + DRAWS_PER_PLACE * place:
                break
            item = first_with(queue, top)
            if item < len(screen.done) and screen.done[item]:
                top = screen.raw[item]
            elif item < len(screen.done) and sampled == SAMPLE:
                draws += lower_wave(screen, queue, top, taste, scorer.items.vector, ranker.liked_power)
                continue
            lower(queue, item, OUT)
            predict_one(scorer, profiles, user, item, work, table, signed(0))
            if item < len(screen.done) and sampled < SAMPLE:
                screen.sample[sampled, 0] = total(taste * row(scorer.items.vector, item))
                screen.sample[sampled, 1] = math.log(_liked(ranker, table) / (1 - _liked(ranker, table)))
                sampled += 1
            score = _score(ranker, query, work, table) + (math.log(presence(np.float64(top))) if by_presence else 0)
            draws += 1
            if score > OUT:
                enter(contest, waiting, item, score, table, place, ranker.directions)
                if adjusted(contest, waiting) > best_score:
                    best, best_score = waiting, adjusted(contest, waiting)
                waiting += 1
        if best < 0:
            return
        if place >= query.offset:
            at, item = place - query.offset, signed(contest.item[best])
            if not recall(contest, best, found, at):
                predict_one(scorer, profiles, user, item, work, found, at)
            is_new = profiles.rated.starts[user] == profiles.rated.starts[user + 1]
            found[at, ITEM], found[at, SCORE] = item, best_score
            found[at, BASIS] = 2 * (item >= len(scorer.items.bias)) + is_new
        waiting -= 1
        give_place(contest, best, waiting, place, ranker.directions)
