"""The items that can be listed: the model's, joined with the catalog."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from core.arrays import Floats, Ints
from core.data.context import Catalog
from core.data.vocabulary import UNKNOWN, Vocabulary
from core.options import ListOptions
from core.scoring.parameters import Scorer, Traits

_CATEGORY_RIDGE = 5.0
_MOST_CATEGORIES = 64


class Shelf:
    """Rows are the model's items, then those that only the catalog knows. Row `len(items)` is any other item."""

    def __init__(self, rated: Vocabulary, catalog: Catalog) -> None:
        self.rated = len(rated)
        unrated = sorted(item_id for item_id in catalog if item_id not in rated)
        self.items = Vocabulary(rated.ids + unrated) if unrated else rated
        self.members = category_members(self.items, catalog)
        self.hidden = np.zeros(len(self.items), np.float32)
        self.hidden[self.items.rows([item_id for item_id, listing in catalog.items() if listing.hidden])] = -np.inf
        self.hides_any = bool(self.hidden.any())

    def rows(self, item_ids: Sequence[str]) -> Ints:
        rows = self.items.rows(item_ids)
        rows[rows == UNKNOWN] = len(self.items)
        return rows

    def names(self, rows: Ints, strangers: list[str]) -> list[str]:
        if not strangers:
            return self.items.names(rows)
        ids, size = self.items.ids, len(self.items)
        return [ids[row] if row < size else strangers[row - size - 1] for row in rows.tolist()]

    def barred(self, options: ListOptions, rated_ids: Sequence[str]) -> tuple[Floats, list[str]]:
        """Minus infinity for each row that may not be listed; and the unknown candidates, from row `len(items) + 1`."""
        if not (options.categories or options.exclude or options.candidates is not None):
            return self.hidden, []
        barred = np.append(self.hidden, np.float32(-np.inf))
        barred[self.rows(list(options.exclude))] = -np.inf
        if options.categories:
            _keep_only(barred, [self.members[name] for name in options.categories if name in self.members])
        if options.candidates is None:
            return barred, []
        _keep_only(barred, [self.rows(list(options.candidates))])
        unknown = {item_id for item_id in options.candidates if item_id not in self.items and not options.categories}
        strangers = sorted(unknown.difference(options.exclude, rated_ids))
        return np.append(barred, np.zeros(len(strangers), np.float32)), strangers

    def with_unrated(self, scorer: Scorer) -> Scorer:
        """Give each item that only the catalog knows what rated items of its categories have in common."""
        generic = scorer.unrated.rows(np.full(len(self.items) - self.rated + 1, -1, np.int32))
        if len(self.items) > self.rated and self.members:
            flags = category_flags(self.members, len(self.items) + 1)
            rated, unrated = flags[: self.rated], flags[self.rated :]
            average = rated.mean(0)
            rated, unrated = rated - average, (unrated - average) * unrated.any(1, keepdims=True)
            inverse = np.linalg.inv(rated.T @ rated + _CATEGORY_RIDGE * np.eye(flags.shape[1], dtype=np.float32))
            known = scorer.items._replace(bias=scorer.items.bias + scorer.items.stand_in)
            fitted = Traits(*(unrated @ (inverse @ (rated.T @ part)) for part in known))
            generic = generic._replace(
                bias=generic.bias + fitted.bias,
                vector=generic.vector + fitted.vector,
                norms=generic.norms + fitted.norms * _SHIFT_ONLY,
            )
        return scorer._replace(unrated=generic)


_SHIFT_ONLY = np.array([0, 1, 0], np.float32)


def category_members(items: Vocabulary, catalog: Catalog) -> dict[str, Ints]:
    members = defaultdict(list)
    for row, listing in zip(items.rows(list(catalog)).tolist(), catalog.values(), strict=True):
        for category in listing.categories if row != UNKNOWN else ():
            members[category].append(row)
    return {category: np.array(rows, np.int32) for category, rows in members.items()}


def category_flags(members: dict[str, Ints], size: int) -> Floats:
    """A column for each of the largest categories."""
    names = sorted(members, key=lambda name: (-len(members[name]), name))[:_MOST_CATEGORIES]
    flags = np.zeros((size, len(names)), np.float32)
    for column, name in enumerate(names):
        flags[members[name], column] = 1
    return flags


def _keep_only(barred: Floats, row_sets: list[Ints]) -> None:
    outside = np.ones(len(barred), bool)
    for rows in row_sets:
        outside[rows] = False
    barred[outside] = -np.inf
