"""The item index: the model's items joined with the catalog, and kept in step with it one change at a time."""

import threading
from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import numpy as np

from core.choice.model import AddedEdges, ChoiceModel
from core.compute.arrays import Bools, Ints
from core.compute.sparse import Csr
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
    choice: ChoiceModel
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
        listable, model = np.zeros(capacity, bool), parameters.rating.model
        items = model.items.rows(np.minimum(np.arange(capacity), self.unknown))
        self.arrays = ItemArrays(
            Predictors(model._replace(items=items)), listable, parameters.choice, self._texts.edges
        )
        self._place([row for row, listing in enumerate(listings) if listing], range(self.unknown + 1, len(listings)))
        listable[: len(listings)] = [self._is_listable(row, listing) for row, listing in enumerate(listings)]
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
            new = [item_id for item_id, listing in changes.items() if listing and item_id not in self._row_of]
            if (size := len(self.ids) + len(new)) > len(self.arrays.listable):
                self._grow(size + size // 4 + _SPARE_ROWS)
            rows = dict(zip(new, range(len(self.ids), size), strict=True))
            put = {rows.get(id_, self._row_of.get(id_, -1)): listing for id_, listing in changes.items()}
            put.pop(-1, None)
            listings = self.filters.listings
            arrivals = {row for row in put if row >= len(listings) or listings[row] is None}
            for row, listing in put.items():
                self.filters.put(row, listing)
            self._place([row for row, listing in put.items() if listing], arrivals)
            self.ids += new
            self._row_of |= rows
            for row, listing in put.items():
                self.arrays.listable[row] = self._is_listable(row, listing)

    @cached_property
    def _prior(self) -> NewItemPrior:
        return NewItemPrior(self._parameters.rating.model, self.filters.listings)

    def _is_listable(self, row: int, listing: Listing | None) -> bool:
        return row < self.unknown if listing is None else not listing.hidden

    def _place(self, rows: Sequence[int], arrivals: Container[int]) -> None:
        """Take in these rows' texts. Untrained items whose text is new, or that just arrived, get rating parameters."""
        listings = self.filters.listings
        retold = self._texts.take_in(rows, listings)
        if self._texts.edges is not self.arrays.added:
            self.arrays = self.arrays._replace(choice=self._texts.choice, added=self._texts.edges)
        new = [row for row in rows if row > self.unknown and (row in retold or row in arrivals)]
        if new and len(self._parameters.ratings.item):
            alike = self._texts.alike(np.array(new, np.int32))
            if not len(self._parameters.text.digests):  # trained without texts, it predicts from categories alone
                alike = Csr.empty(len(new))
            parameters = self._prior.parameters([listings[row] for row in new], alike)
            self.arrays.predictors.model.items.assign(np.array(new, np.int32), parameters)

    def _grow(self, capacity: int) -> None:
        predictors, listable, choice, _ = self.arrays
        rows = np.arange(capacity)
        items = predictors.model.items.rows(np.where(rows < len(listable), rows, self.unknown))
        self._texts.grow(capacity)
        self.filters.grow(capacity)
        listable = np.append(listable, np.zeros(capacity - len(listable), bool))
        self.arrays = ItemArrays(
            Predictors(predictors.model._replace(items=items)), listable, choice, self._texts.edges
        )
