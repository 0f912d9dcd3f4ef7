"""Checks what a list is asked to be, and runs the walk."""

import math
from collections.abc import Sequence

import numpy as np

from core.arrays import Doubles, Ints
from core.data.scale import Scale
from core.errors import InputError
from core.options import ListOptions
from core.ranking.walk import BASIS, ITEM, RANKINGS, SCORE, Packed, Query, top_lists
from core.results import SUMMARY, Predictions, Ranked
from core.scoring.shelf import Shelf
from core.threads import Threads, even_bounds

_FULL_DIVERSITY = 4.0  # in units of the score


def make_query(options: ListOptions, shelf: Shelf, scale: Scale, rated_ids: Sequence[str]) -> tuple[Query, list[str]]:
    """Also returns the candidates that neither the model nor the catalog knows."""
    if options.ranking not in RANKINGS:
        raise InputError(f"There is no ranking {options.ranking!r}. Choose one of: {', '.join(RANKINGS)}.")
    if options.n < 0 or options.offset < 0:
        raise InputError("n and offset cannot be negative.")
    if not (0 <= options.diversity <= 1 and 0 <= options.min_confidence <= 1 and math.isfinite(options.novelty_weight)):
        raise InputError("diversity and min_confidence lie between 0 and 1, and novelty_weight is a finite number.")
    barred, strangers = shelf.barred(options, rated_ids)
    unit = (scale.high - scale.low) / 8 if options.ranking == "expected_rating" else 1.0
    weights = float(options.min_confidence), float(options.novelty_weight), options.diversity * _FULL_DIVERSITY * unit
    ranking, offset = RANKINGS[options.ranking], min(options.offset, len(barred))
    return Query(
        ranking, offset, *weights, bool(options.exact), barred, shelf.hides_any or barred is not shelf.hidden
    ), strangers


def top_n(packed: Packed, levels: int, users: Ints, query: Query, n: int, threads: Threads) -> Doubles:
    found = np.empty((len(users), min(n, len(query.barred)), SUMMARY + levels - ITEM))
    threads.run(top_lists, even_bounds(len(users), 32), packed, users, query, found)
    return found


def ranked(rows: Doubles, shelf: Shelf, strangers: list[str]) -> Ranked:
    """Of found rows that are not empty."""
    item_ids = shelf.names(rows[:, ITEM].astype(np.int32), strangers)
    return Ranked(Predictions(item_ids, rows[:, :ITEM], rows[:, BASIS].astype(np.uint8)), rows[:, SCORE])


def plain_rows(found: Doubles, shelf: Shelf, strangers: list[str]) -> tuple[list[str], list[list[float]]]:
    """Of one user. For so few rows, lists are quicker than arrays."""
    rows, ids = found.tolist(), shelf.items.ids
    while rows and rows[-1][ITEM] < 0:
        rows.pop()
    if strangers:
        return shelf.names(found[: len(rows), ITEM].astype(np.int32), strangers), rows
    return [ids[int(row[ITEM])] for row in rows], rows
