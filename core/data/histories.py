"""Ratings by user, in order of time. Ratings with equal times, or none, have no order among themselves."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Doubles, Ints, Longs
from core.data.grouping import Groups, group, owners, spans, starts_of
from core.data.ratings import Ratings
from core.data.scale import Scale
from core.data.vocabulary import UNKNOWN, Vocabulary
from core.jit import kernel


class Histories(NamedTuple):
    starts: Longs
    item: Ints
    value: Doubles
    time: Longs

    @property
    def counts(self) -> Longs:
        return self.starts[1:] - self.starts[:-1]

    def of(self, users: Ints) -> "Histories":
        counts = self.counts[users]
        rows = spans(self.starts[users], counts)
        return Histories(starts_of(counts), self.item[rows], self.value[rows], self.time[rows])

    def where(self, keep: Bools) -> "Histories":
        starts = starts_of(keep)[self.starts]
        return Histories(starts, self.item[keep], self.value[keep], self.time[keep])

    def ties(self) -> tuple[Ints, Ints]:
        """For each rating, how many of its user's came later, and how many share its time, itself included."""
        return _ties(np.require(self.starts, requirements="W"), np.require(self.time, requirements="W"))


@dataclass(frozen=True, eq=False)
class Dataset:
    """Training ratings in a form that does not depend on the order they came in. Every id has a rating."""

    users: Vocabulary
    items: Vocabulary
    histories: Histories
    scale: Scale

    @classmethod
    def of(cls, ratings: Ratings) -> "Dataset":
        users, user = _sorted_and_used(ratings.users, ratings.user)
        items, item = _sorted_and_used(ratings.items, ratings.item)
        by_item = group(item, len(items)).order
        _, moment = np.unique(ratings.time, return_inverse=True)
        by_time = by_item[group(moment.astype(np.int32)[by_item], len(moment)).order]
        starts, by_user = group(user[by_time], len(users))
        order = by_time[by_user]
        return cls(
            users, items, Histories(starts, item[order], ratings.value[order], ratings.time[order]), ratings.scale
        )

    def __len__(self) -> int:
        return len(self.histories.item)

    @cached_property
    def user(self) -> Ints:
        return owners(self.histories.starts)

    @cached_property
    def by_item(self) -> Groups:
        return group(self.histories.item, len(self.items))

    @cached_property
    def item_counts(self) -> Longs:
        return np.diff(self.by_item.starts)

    @property
    def few_ratings(self) -> float:
        """Hardly any user has fewer."""
        return float(np.quantile(self.histories.counts, 0.05))

    @property
    def ratings(self) -> Ratings:
        _, item, value, time = self.histories
        return Ratings(self.users, self.items, self.user, item, value, time, self.scale)

    def where(self, keep: Bools) -> "Dataset":
        kept = self.histories.where(keep)
        present = np.flatnonzero(kept.counts).astype(np.int32)
        items, item = _sorted_and_used(self.items, kept.item)
        histories = kept._replace(starts=np.append(kept.starts[present], len(item)), item=item)
        return Dataset(Vocabulary(self.users.names(present)), items, histories, self.scale)

    def locate(self, ratings: Ratings) -> tuple[Ints, Ints]:
        """This data set's user and item rows for other ratings; UNKNOWN where it lacks the id."""
        return self.users.rows(ratings.users.ids)[ratings.user], self.items.rows(ratings.items.ids)[ratings.item]


def _sorted_and_used(vocabulary: Vocabulary, rows: Ints) -> tuple[Vocabulary, Ints]:
    is_used = np.zeros(len(vocabulary), bool)
    is_used[rows] = True
    used = np.array(sorted(np.flatnonzero(is_used).tolist(), key=vocabulary.ids.__getitem__), np.int32)
    renumbered = np.full(len(vocabulary), UNKNOWN, np.int32)
    renumbered[used] = np.arange(len(used))
    return Vocabulary(vocabulary.names(used)), renumbered[rows]


@kernel
def _ties(starts: Longs, time: Longs) -> tuple[Ints, Ints]:
    later, tied = np.empty(len(time), np.int32), np.empty(len(time), np.int32)
    for user in range(len(starts) - 1):
        first, end = starts[user], starts[user + 1]
        while first < end:
            stop = first + 1
            while stop < end and time[stop] == time[first]:
                stop += 1
            for n in range(first, stop):
                later[n], tied[n] = end - stop, stop - first
            first = stop
    return later, tied
