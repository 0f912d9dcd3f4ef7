"""What a model answers with."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from core.compute.arrays import Bytes, Doubles, Floats, Ints, Longs

BASES = ("personal", "new_user", "new_item", "new_both")
SUMMARY_FIELDS = ("map_rating", "confidence", "expected_rating", "median_rating", "novelty")
SUMMARY = len(SUMMARY_FIELDS)
_RATING_FIELDS = (*SUMMARY_FIELDS, "probabilities", "liked")


@dataclass(frozen=True, slots=True, eq=False)
class Predictions:
    """A row of `table` holds the `SUMMARY_FIELDS`, then a probability per level. `basis` indexes `BASES`.

    A model without ratings has no levels: its figures are NaN, and None in `records`.
    """

    item_ids: Sequence[str]
    table: Doubles
    basis: Bytes
    liked_level: int = 0  # the lowest level that counts as liked

    def __len__(self) -> int:
        return len(self.table)

    @property
    def map_rating(self) -> Doubles:
        """The most probable rating."""
        return self.table[:, 0]

    @property
    def confidence(self) -> Doubles:
        """The probability of that rating."""
        return self.table[:, 1]

    @property
    def expected_rating(self) -> Doubles:
        """The mean, which has the least squared error."""
        return self.table[:, 2]

    @property
    def median_rating(self) -> Doubles:
        """The median, which has the least absolute error."""
        return self.table[:, 3]

    @property
    def novelty(self) -> Doubles:
        """The entropy of the distribution, in nats."""
        return self.table[:, 4]

    @property
    def probabilities(self) -> Doubles:
        """A column per level of the scale."""
        return self.table[:, SUMMARY:]

    @property
    def liked(self) -> Doubles:
        """The chance of a liked rating."""
        if self.table.shape[1] == SUMMARY:
            return np.full(len(self), np.nan)
        return np.asarray(np.minimum(self.table[:, SUMMARY + self.liked_level :].sum(1), 1))

    def records(self) -> list[dict[str, Any]]:
        """One plain dictionary per prediction, with the public field names."""
        bases, first_liked = self.basis.tolist(), SUMMARY + self.liked_level
        if self.table.shape[1] == SUMMARY:
            unrated = dict.fromkeys(_RATING_FIELDS)
            return [{"item_id": id_, **unrated, "basis": BASES[k]} for id_, k in zip(self.item_ids, bases, strict=True)]
        return [
            {
                "item_id": item_id,
                "map_rating": row[0],
                "confidence": row[1],
                "expected_rating": row[2],
                "median_rating": row[3],
                "novelty": row[4],
                "probabilities": row[SUMMARY:],
                "basis": BASES[basis],
                "liked": liked if (liked := sum(row[first_liked:])) < 1 else 1.0,
            }
            for item_id, row, basis in zip(self.item_ids, self.table.tolist(), bases, strict=True)
        ]


class Ranked(NamedTuple):
    """One list, best first."""

    predictions: Predictions
    scores: Doubles


class Lists(NamedTuple):
    """Lists laid end to end: that of `user_ids[k]` is rows `starts[k]` to `starts[k + 1]`."""

    user_ids: Sequence[str]
    starts: Longs
    predictions: Predictions
    scores: Doubles


class _ContributionFields(NamedTuple):
    item_id: str
    rating: float | None
    contribution: float


class Contribution(_ContributionFields):
    """What one item of the user's history adds. It unpacks as `item_id, rating, contribution`.

    `rating` is None for an item that they have not rated, and `event` is the kind of their most telling event with it.
    """

    event: str | None = None

    def __new__(cls, item_id: str, rating: float | None, contribution: float, event: str | None = None) -> Self:
        made = super().__new__(cls, item_id, rating, contribution)
        made.event = event
        return made


class Terms(NamedTuple):
    """Energy terms: the contributions of `items`, largest in size first, and of `parts` add up to `total`."""

    total: float
    items: list[Contribution]
    parts: dict[str, float]


class Explanation(NamedTuple):
    """Why an item may be chosen, and why it gets its rating."""

    presence: Terms | None  # totals the choice score; None for a model that does not rank by it
    rating: Terms | None  # totals the log-odds of the top rating against the bottom one; None without ratings


class Neighbor(NamedTuple):
    """The other end of an edge."""

    id: str
    weight: float
    support: int  # users who have both items, or items that both users rated


class Graph(NamedTuple):
    """Each edge once; `source` and `target` index `ids`."""

    ids: Sequence[str]
    source: Ints
    target: Ints
    weight: Floats
    support: Ints
