"""Finds the profile to predict for: the trained one, or one made on the spot from a history."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from core.arrays import Ints, Longs
from core.data.grouping import owners, starts_of
from core.data.histories import Dataset, Histories
from core.data.ratings import NO_TIME, History
from core.data.vocabulary import UNKNOWN, IdColumn, Vocabulary
from core.errors import InputError
from core.field.potential import potential_named
from core.scoring.explain import Rated
from core.scoring.parameters import Parameters, Profiles
from core.scoring.profiles import fold_in
from core.scoring.shelf import Shelf
from core.threads import SERIAL, Threads

_REMEMBERED_USERS, _LONGEST_REMEMBERED = 256, 2500


class Audience:
    def __init__(self, parameters: Parameters, potential: str, data: Dataset, shelf: Shelf) -> None:
        self.parameters, self.potential, self.data, self.shelf = parameters, potential_named(potential), data, shelf
        self.newcomer = len(data.users)
        self._remembered: dict[object, Profiles] = {}

    def trained_rows(self, user_ids: Sequence[str]) -> Ints:
        rows = self.data.users.rows(user_ids)
        rows[rows == UNKNOWN] = self.newcomer
        return rows

    def trained_history(self, user_id: str) -> History:
        row = self.data.users.row(user_id)
        _, item, value, time = self.data.histories.of(np.array([row] if row != UNKNOWN else [], np.int32))
        return History(self.data.items.names(item), value.tolist(), time.tolist())

    def profile(self, user_id: str | None, history: History | None) -> tuple[Profiles, int]:
        if history is not None and len(history.item_ids):
            return self._live_profile(user_id, history), 0
        row = self.data.users.row(user_id) if history is None and user_id is not None else UNKNOWN
        return self.parameters.profiles, self.newcomer if row == UNKNOWN else row

    def rated(self, user_id: str | None, history: History | None) -> Rated:
        if history is None:
            history = History([], []) if user_id is None else self.trained_history(user_id)
        histories, order = self._encoded([history])
        return Rated([history.item_ids[n] for n in order.tolist()], histories.value)

    def batches(
        self, user_ids: Sequence[str], live: Mapping[str, History], threads: Threads
    ) -> Iterator[tuple[Profiles, Longs | slice, Ints]]:
        """Profiles, the places in `user_ids` that they serve, and the profile's row for each such place."""
        trained = self.trained_rows(user_ids)
        distinct = user_ids.distinct if isinstance(user_ids, IdColumn) else user_ids
        live_ids = sorted(live.keys() & distinct) if live else []
        if not live_ids:
            yield self.parameters.profiles, slice(None), trained
            return
        rows = Vocabulary(live_ids).rows(user_ids)
        is_live = rows != UNKNOWN
        yield self.parameters.profiles, np.flatnonzero(~is_live), trained[~is_live]
        yield (
            self._folded(live_ids, [live[user_id] for user_id in live_ids], threads),
            np.flatnonzero(is_live),
            rows[is_live],
        )

    def _live_profile(self, user_id: str | None, history: History) -> Profiles:
        """Someone who has just rated asks many times before the next training. Their ratings are the key."""
        if user_id is None or len(history.item_ids) > _LONGEST_REMEMBERED:
            return self._folded([user_id], [history], SERIAL)
        key = user_id, *(part if part is None else tuple(part) for part in history)
        if (profile := self._remembered.get(key)) is None:
            if len(self._remembered) >= _REMEMBERED_USERS:
                self._remembered.clear()
            profile = self._remembered[key] = self._folded([user_id], [history], SERIAL)
        return profile

    def _encoded(self, given: Sequence[History]) -> tuple[Histories, Longs]:
        """Also returns where each rating stood among those given."""
        sizes = [len(history.item_ids) for history in given]
        times = [[NO_TIME] * size if h.times is None else h.times for h, size in zip(given, sizes, strict=True)]
        if any(not size == len(h.values) == len(t) for size, h, t in zip(sizes, given, times, strict=True)):
            raise InputError("The items, ratings and times of a history differ in number.")
        if any(len(set(history.item_ids)) < len(history.item_ids) for history in given):
            raise InputError("A history holds the same item twice.")
        starts = starts_of(np.array(sizes))
        item = self.shelf.rows([item_id for history in given for item_id in history.item_ids])
        value = np.concatenate([np.asarray(history.values, np.float64) for history in given])
        time = np.concatenate([np.asarray(part, np.int64) for part in times])
        if not np.isfinite(value).all():
            raise InputError("A rating in a history is not a finite number.")
        order = np.lexsort((item, time, owners(starts)))
        # The service's scale may have been widened since this model was trained.
        value = np.clip(value[order], self.data.scale.low, self.data.scale.high)
        return Histories(starts, item[order], value, time[order]), order

    def _folded(self, user_ids: Sequence[str | None], given: Sequence[History], threads: Threads) -> Profiles:
        histories, trained = self._encoded(given)[0], self.data.histories
        node, seen = np.full(len(given), UNKNOWN, np.int32), np.zeros(len(histories.item), bool)
        for n, user_id in enumerate(user_ids):
            row = UNKNOWN if user_id is None else self.data.users.row(user_id)
            if row != UNKNOWN:
                known = np.sort(trained.item[trained.starts[row] : trained.starts[row + 1]])
                span = slice(histories.starts[n], histories.starts[n + 1])
                seen[span] = (
                    known.take(np.searchsorted(known, histories.item[span]), mode="clip") == histories.item[span]
                )
                node[n] = row if seen[span].any() else UNKNOWN  # otherwise the id is all that they share
        return fold_in(self.parameters, self.potential, self.data.scale, histories, node, seen, threads)
