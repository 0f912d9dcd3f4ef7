"""What a model answers with."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from core.arrays import Bytes, Doubles, Floats, Ints, Longs

BASES = ("personal", "new_user", "new_item", "new_both")
SUMMARY_FIELDS = ("map_rating", "confidence", "expected_rating", "median_rating", "novelty")
SUMMARY = len(SUMMARY_FIELDS)


@dataclass(frozen=True, slots=True, eq=False)
class Predictions:
    """A row of `table` holds the `SUMMARY_FIELDS`, then a probability per level. `basis` indexes `BASES`."""

    item_ids: Sequence[str]
    table: Doubles
    basis: Bytes

    def __len__(self) -> int:
        return len(self.table)

    @property
    def map_rating(self) -> Doubles:
        return self.table[:, 0]

    @property
    def confidence(self) -> Doubles:
        return self.table[:, 1]

    @property
    def expected_rating(self) -> Doubles:
        return self.table[:, 2]

    @property
    def median_rating(self) -> Doubles:
        return self.table[:, 3]

    @property
    def novelty(self) -> Doubles:
        return self.table[:, 4]

    @property
    def probabilities(self) -> Doubles:
        return self.table[:, SUMMARY:]

    def records(self) -> list[dict[str, Any]]:
        """One plain dictionary per prediction, with the public field names."""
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
            }
            for item_id, row, basis in zip(self.item_ids, self.table.tolist(), self.basis.tolist(), strict=True)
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


class Contribution(NamedTuple):
    """What one of the user's own ratings adds."""

    item_id: str
    rating: float
    contribution: float


class Terms(NamedTuple):
    """Energy terms: the contributions of `items`, largest in size first, and of `parts` add up to `total`."""

    total: float
    items: list[Contribution]
    parts: dict[str, float]


class Explanation(NamedTuple):
    presence: Terms | None  # totals the raw presence; None for a model without that field
    rating: Terms  # totals the log-odds of the top rating against the bottom one


class Neighbor(NamedTuple):
    id: str
    weight: float
    support: int  # users who rated both items, or items that both users rated


class Graph(NamedTuple):
    """Each edge once; `source` and `target` index `ids`."""

    ids: Sequence[str]
    source: Ints
    target: Ints
    weight: Floats
    support: Ints
