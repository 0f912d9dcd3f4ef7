"""Predictions and lists as columns for a CSV."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from core.compute.arrays import Doubles
from core.results import BASES, SUMMARY_FIELDS, Lists, Predictions


def prediction_columns(predictions: Predictions, levels: Doubles) -> pl.DataFrame:
    """Every field but the item id, with a column `p_<rating>` per level."""
    names = [*SUMMARY_FIELDS, *(f"p_{level!r}".removesuffix(".0") for level in levels.tolist())]
    numbers = pl.DataFrame(predictions.table, schema=names, orient="row")
    # Seven digits are ample for a probability, and halve the text. Ratings stay exact.
    shortened = pl.exclude("map_rating", "expected_rating", "median_rating").cast(pl.Float32)
    return numbers.with_columns(shortened, basis=pl.Series(BASES, dtype=pl.Enum(BASES)).gather(predictions.basis))


def list_columns(lists: Lists, levels: Doubles, first_rank: int = 1) -> pl.DataFrame:
    owner = np.repeat(np.arange(len(lists.user_ids)), np.diff(lists.starts))
    leading = {
        "user_id": _texts(lists.user_ids).gather(owner),
        "rank": np.arange(len(owner)) - lists.starts[owner] + first_rank,
        "item_id": _texts(lists.predictions.item_ids),
        "score": lists.scores,
    }
    return pl.DataFrame(leading).hstack(prediction_columns(lists.predictions, levels))


def _texts(ids: Sequence[str]) -> pl.Series:
    return pl.Series(ids if isinstance(ids, list) else list(ids), dtype=pl.String)
