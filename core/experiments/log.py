"""Ratings and events as one sequence of rows, oldest first."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.compute.arrays import Bools, Doubles, Ints, Longs
from core.data.events import RESERVED_KINDS, Events, counts_against
from core.data.ratings import Event, History, Ratings
from core.data.scale import STARS, Scale
from core.data.vocabulary import Vocabulary
from core.errors import InputError

RATING = -1  # the kind of a row that is no event


@dataclass(frozen=True, eq=False)
class Log:
    """`value` is NaN for an event. A pair may be rated more than once; its latest rating stands."""

    users: Vocabulary
    items: Vocabulary
    kinds: Vocabulary
    user: Ints
    item: Ints
    kind: Ints
    value: Doubles
    time: Longs
    scale: Scale

    @classmethod
    def of(cls, ratings: Ratings | None = None, events: Events | None = None) -> "Log":
        """Rows with equal times are shuffled, since a file's order among them often follows the ids."""
        parts = [part for part in (ratings, events) if part]
        if not parts:
            raise InputError("There are neither ratings nor events.")
        users = Vocabulary(sorted({id_ for part in parts for id_ in part.users.ids}))
        items = Vocabulary(sorted({id_ for part in parts for id_ in part.items.ids}))
        columns = (
            (
                users.rows(part.users.ids)[part.user],
                items.rows(part.items.ids)[part.item],
                part.kind if isinstance(part, Events) else np.full(len(part), RATING, np.int32),
                part.value if isinstance(part, Ratings) else np.full(len(part), np.nan),
                part.time,
            )
            for part in parts
        )
        user, item, kind, value, time = map(np.concatenate, zip(*columns, strict=True))
        kinds, scale = events.kinds if events else Vocabulary(()), ratings.scale if ratings else STARS
        log = cls(users, items, kinds, user, item, kind, value, time, scale)
        choices = np.flatnonzero(log.is_choice)
        # RandomState's stream never changes with NumPy's version, so neither do published figures.
        order = np.append(np.random.RandomState(0).permutation(choices), np.flatnonzero(~log.is_choice))
        return log.take(order[np.argsort(time[order], kind="stable")])

    def __len__(self) -> int:
        return len(self.user)

    @cached_property
    def is_choice(self) -> Bools:
        """Ratings, and events that show interest: no return, dismissal or showing."""
        by_kind = [kind not in RESERVED_KINDS and not counts_against(kind) for kind in self.kinds.ids]
        return np.array([*by_kind, True])[self.kind]

    def is_liked(self, least: float) -> Bools:
        """The choices, less the ratings under `least`."""
        return np.asarray(self.is_choice & ~(self.value < least))

    def take(self, rows: NDArray[Any] | slice) -> "Log":
        """The chosen rows, with the same vocabularies."""
        return replace(self, **{name: getattr(self, name)[rows] for name in ("user", "item", "kind", "value", "time")})

    def before(self, time: int) -> "Log":
        return self.take(slice(np.searchsorted(self.time, time)))

    def ratings(self) -> Ratings | None:
        """The latest rating of each pair, or None without any."""
        part = self.take(self.kind == RATING)
        ratings = Ratings(self.users, self.items, part.user, part.item, part.value, part.time, self.scale)
        return ratings.without_repeats() or None

    def events(self) -> Events | None:
        """Each event once, or None without any."""
        part = self.take(self.kind != RATING)
        names = part.users.names(part.user), part.items.names(part.item), part.kinds.names(part.kind)
        return Events.from_columns(*names, part.time) if len(part) else None

    def history(self) -> History:
        """These rows as one user's history."""
        rated: dict[str, tuple[float, int]] = {}
        events: dict[Event, None] = {}
        rows = zip(
            self.items.names(self.item), self.kind.tolist(), self.value.tolist(), self.time.tolist(), strict=True
        )
        for item_id, kind, value, time in rows:
            if kind == RATING:
                rated[item_id] = value, time
            else:
                events[Event(item_id, self.kinds.ids[kind], time)] = None
        values, times = [value for value, _ in rated.values()], [time for _, time in rated.values()]
        return History(list(rated), values, times, list(events))

    def rows_by_user(self) -> list[Longs]:
        """For each user of the vocabulary, their rows in order."""
        ends = np.bincount(self.user, minlength=len(self.users)).cumsum()
        return np.split(np.argsort(self.user, kind="stable"), ends[:-1])
