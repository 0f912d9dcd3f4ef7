"""The item index: the model's items joined with the catalog, and kept in step with it one change at a time."""

import threading
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from core.choice.model import AddedEdges
from core.choice.words import text_of
from core.compute.arrays import Bools, Ints
from core.data.context import Catalog, Listing
from core.data.vocabulary import IdColumn, Vocabulary
from core.inference.filters import Filters
from core.inference.late_texts import LateTexts
from core.inference.new_items import NewItemPrior
from core.inference.parameters import Parameters
from core.inference.predict import Predictors

_SPARE_ROWS = 1000


class ItemArrays(NamedTuple):
    """What kernels read, with room for more rows than there are. It is replaced whole when that room runs out."""

    predictors: Predictors
    listable: Bools
    added: AddedEdges


class ItemIndex:
    """Rows are the trained items, the `unknown` item that stands for any other, and those that only the catalog knows.

    Rows never move and `arrays` only grows, so a reader that takes its rows first and `arrays` after needs no lock.
    """

    def __init__(self, parameters: Parameters, trained: Vocabulary, catalog: Catalog) -> None:
        self._parameters, self.unknown, self._lock = parameters, len(trained), threading.Lock()
        known = {*trained.ids, *parameters.catalog_only}
        self.ids = [*trained.ids, "", *parameters.catalog_only, *sorted(id_ for id_ in catalog if id_ not in known)]
        self._row_of = {id_: row for row, id_ in enumerate(self.ids) if row != self.unknown}
        listings = [None if row == self.unknown else catalog.get(id_) for row, id_ in enumerate(self.ids)]
        capacity = len(self.ids) + _SPARE_ROWS
        self.filters, self._texts = Filters(listings, capacity), LateTexts(parameters.choice, parameters.text, capacity)
        for row, listing in enumerate(listings):
            if listing and not self._texts.is_placed(row, text := text_of(listing)):
                self._texts.place(row, text)
        listable = np.zeros(capacity, bool)
        listable[: len(listings)] = [self._is_listable(row, listing) for row, listing in enumerate(listings)]
        model = parameters.rating.model
        items = model.items.rows(np.minimum(np.arange(capacity), self.unknown))
        if len(new := np.arange(self.unknown + 1, len(listings), dtype=np.int32)) and catalog:
            items.assign(new, self._prior.parameters(listings[self.unknown + 1 :], self._texts.alike(new)))
        self.arrays = ItemArrays(Predictors(model._replace(items=items)), listable, self._texts.edges)
        # As in `BASES` for a known user, up to the unknown item.
        self.basis = 2 * ((parameters.choice.counts == 0) & (model.rating_counts == 0)).astype(np.uint8)

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, item_id: str) -> bool:
        row = self._row_of.get(item_id)
        return row is not None and (row < self.unknown or self.filters.listings[row] is not None)

    def rows(self, item_ids: Sequence[str]) -> Ints:
        """The row of each id; `unknown` for one that is not here."""
        if isinstance(item_ids, IdColumn):
            return self.rows(item_ids.distinct)[item_ids.codes]
        return np.fromiter(map(self._row_of.get, item_ids, repeat(self.unknown)), np.int32, len(item_ids))

    def update(self, changes: Mapping[str, Listing | None]) -> None:
        """Put these entries; None takes one out of the catalog."""
        with self._lock:
            for item_id, listing in changes.items():
                row = self._row_of.get(item_id, len(self.ids))
                if row < len(self.ids) or listing is not None:
                    self._put(item_id, row, listing)

    @cached_property
    def _prior(self) -> NewItemPrior:
        return NewItemPrior(self._parameters.rating.model, self.filters.listings)

    def _is_listable(self, row: int, listing: Listing | None) -> bool:
        return row < self.unknown if listing is None else not listing.hidden

    def _put(self, item_id: str, row: int, listing: Listing | None) -> None:
        if row == len(self.arrays.listable):
            self._grow(row + row // 4 + _SPARE_ROWS)
        before = self.filters.listings[row] if row < len(self.ids) else None
        self.filters.put(row, listing)
        is_new_text = listing is not None and not self._texts.is_placed(row, text_of(listing))
        if listing is not None and is_new_text:
            self._texts.place(row, text_of(listing))
            if self._texts.edges is not self.arrays.added:
                self.arrays = self.arrays._replace(added=self._texts.edges)
        if row > self.unknown and listing is not None and (is_new_text or before is None):
            rows = np.array([row], np.int32)
            self.arrays.predictors.model.items.assign(rows, self._prior.parameters([listing], self._texts.alike(rows)))
        if row == len(self.ids):
            self.ids.append(item_id)
            self._row_of[item_id] = row
        self.arrays.listable[row] = self._is_listable(row, listing)

    def _grow(self, capacity: int) -> None:
        predictors, listable, _ = self.arrays
        rows = np.arange(capacity)
        items = predictors.model.items.rows(np.where(rows < len(listable), rows, self.unknown))
        self._texts.grow(capacity)
        self.filters.grow(capacity)
        listable = np.append(listable, np.zeros(capacity - len(listable), bool))
        self.arrays = ItemArrays(Predictors(predictors.model._replace(items=items)), listable, self._texts.edges)
