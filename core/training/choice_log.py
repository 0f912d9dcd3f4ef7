"""A site's log as the choice model reads it, and that model as it would have been at any moment."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.choice.assembly import NOTHING_HIDDEN, assemble, fit_graphs
from core.choice.cooccurrence import Sequences
from core.choice.model import ChoiceModel, Clock, EventKinds
from core.choice.text import TextIndex, index_texts
from core.choice.trend import Activity
from core.choice.words import text_of
from core.compute.arrays import Bools, Doubles, Floats, Longs
from core.compute.shards import Runtime
from core.compute.sparse import Csr, indptr_of
from core.data.dataset import BLOCK_ROWS, Dataset, count_values
from core.data.events import RESERVED_KINDS
from core.data.histories import Histories, first_contacts
from core.training.plan import Plan

_PSEUDO_COUNT = 5  # users' worth of the overall rate, in an item's rates of repeats and of liked ratings


class Past(NamedTuple):
    """What the log says up to some moment."""

    clock: Clock
    graphs: tuple[Csr, ...]
    activity: Activity
    repeat_rate: Floats


class ChoiceLog:
    """`contacts` holds each user's items once, at the time when they first rated it or showed interest."""

    def __init__(self, data: Dataset, plan: Plan, runtime: Runtime) -> None:
        self.data, self.plan, self.runtime, catalog = data, plan, runtime, plan.context.catalog
        self.kinds = EventKinds([*data.kinds, *plan.options.event_weights])
        self.reserved = [self.kinds.code(kind) for kind in RESERVED_KINDS]
        self.kind_weights = self.kinds.starting_weights(plan.options.event_weights)
        self.contacts = first_contacts(
            data.ratings, data.events, self.kind_weights > 0, len(data.items), runtime.scratch
        )
        self.catalog_only = tuple(sorted(item_id for item_id in catalog if item_id not in data.items))
        self._listings = [*map(catalog.get, data.items.ids), None, *map(catalog.get, self.catalog_only)]
        levels = data.scale.levels
        self.liked = float(levels[plan.liked_level - 1 : plan.liked_level + 1].mean()) if plan.liked_level else -np.inf

    @cached_property
    def texts(self) -> tuple[TextIndex, Csr]:
        """The index of the catalog's texts, and each item's nearest neighbors by them."""
        counts = count_values(self.contacts.item, len(self._listings))
        return index_texts([text_of(each) if each else "" for each in self._listings], counts, self.runtime.threads)

    def past(self, clock: Clock, until: int, hidden: Bools = NOTHING_HIDDEN) -> Past:
        """From the contacts before `until` that are not `hidden`."""
        threads, scratch = self.runtime
        sequences, clock = (
            Sequences.of(self.contacts, len(self.data.items), until, hidden, scratch),
            clock._replace(end=min(clock.end, until)),
        )
        activity, events = Activity.of(sequences, clock), self.data.events
        # Counted with the hidden contacts, or an item's rate would give away that one of its users is hidden.
        uses = _count_before(events, until, lambda values: self.kind_weights[values] > 0, len(activity.counts))
        users = _count_before(self.contacts, until, np.isfinite, len(uses))
        rate = (uses.sum() + 1) / (users.sum() + 1)
        repeat_rate = np.log2((uses / rate + _PSEUDO_COUNT) / (users + _PSEUDO_COUNT)) * (rate > 1.01)
        return Past(
            clock,
            fit_graphs(sequences, clock.ordered, self.texts[1], True, threads),
            activity,
            repeat_rate.astype(np.float32),
        )

    def model(self, past: Past, mixture: Doubles) -> ChoiceModel:
        """With the default blend and the starting weights of the kinds."""
        return assemble(
            self.data, self.kinds, self.kind_weights, past.clock, past.graphs, past.activity, mixture, past.repeat_rate
        )

    def listable(self, past: Past) -> Bools:
        """The item rows that a service would then have known of."""
        known = np.array([listing is not None and not listing.hidden for listing in self._listings])
        known[: len(past.activity.counts)] |= past.activity.counts > 0
        return known

    def log_liked(self, until: int) -> Floats:
        """The logarithm of each item's smoothed share of liked ratings, and a last entry for any other item."""
        ratings, size = self.data.ratings, len(self.data.items) + 1
        rated = _count_before(ratings, until, np.isfinite, size)
        liked = _count_before(ratings, until, lambda values: values >= self.liked, size)
        overall = (liked.sum() + 1) / (rated.sum() + 1)
        return np.asarray(np.log((liked + _PSEUDO_COUNT * overall) / (rated + _PSEUDO_COUNT)), np.float32)

    def is_active(self) -> Bools:
        """Which users have ratings, or events that are not of a reserved kind."""
        active = self.data.ratings.counts > 0
        for users in self.data.blocks():
            events = self.data.events.block(users)
            active[users] |= np.diff(indptr_of(~np.isin(events.value, self.reserved))[events.indptr]) > 0
        return active


def _count_before(log: Histories, until: int, counts: Callable[[NDArray[Any]], Bools], items: int) -> Longs:
    """Each item's rows before a time, among those whose value `counts`."""
    total = np.zeros(items, np.int64)
    for first in range(0, len(log.item), step := max(BLOCK_ROWS, items)):
        item, value, time = (part[first : first + step] for part in log[1:])
        total += np.bincount(item[(time < until) & counts(value)], minlength=items)
    return total
