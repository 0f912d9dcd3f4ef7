"""Moments from a site's own log: a user at one time, with what they then chose. The choice model learns from them."""

from typing import NamedTuple

import numpy as np

from core.choice.evidence import AT_LAST, FOREVER
from core.choice.settings import CHOICE
from core.compute.arrays import Bools, Doubles, Floats, Ints, Longs
from core.compute.sparse import indptr_of, owners, spans
from core.data.dataset import Dataset
from core.data.histories import Histories
from core.data.ratings import DAY, NO_TIME
from core.training.choice_log import ChoiceLog
from core.training.settings import CHOICE_TRAINING as TUNED

GROUPS = "new", "returning", "in_session"
NEW, RETURNING, IN_SESSION = range(len(GROUPS))


class Moments(NamedTuple):
    """Moment `m` chose the rows `indptr[m]:indptr[m + 1]` of `item`, `is_new` and `is_liked`."""

    ratings: Histories  # of the users who were sampled
    events: Histories
    user: Ints  # a row of those
    until: Longs  # the history is what came before this
    at: Longs
    group: Ints
    away: Doubles  # days since the user's last activity
    indptr: Longs
    item: Ints
    is_new: Bools  # to the user
    is_liked: Bools

    def take(self, rows: Longs) -> "Moments":
        """These moments alone."""
        counts = np.diff(self.indptr)[rows]
        chosen = spans(self.indptr[rows], counts)
        per_moment = {name: getattr(self, name)[rows] for name in ("user", "until", "at", "group", "away")}
        return self._replace(**per_moment)._with_choices(indptr_of(counts), chosen)

    def choosing(self, keep: Bools) -> "Moments":
        """With only these chosen rows, and without the moments that then have none."""
        kept = self._with_choices(indptr_of(keep)[self.indptr], keep)
        return kept.take(np.flatnonzero(np.diff(kept.indptr)))

    def sample(self, most: int, per_user: int, random: np.random.Generator) -> "Moments":
        """Up to `most` of each group. Every user gives one moment to a group before any gives a second."""
        order = np.lexsort((random.random(len(self.user)), self.user, self.group))
        turn = np.empty(len(order), np.int64)
        turn[order] = _places((self.user * len(GROUPS) + self.group)[order])
        order = np.lexsort((random.random(len(order)), turn, self.group))
        return self.take(np.sort(order[(_places(self.group[order]) < most) & (turn[order] < per_user)]))

    def _with_choices(self, indptr: Longs, rows: Longs | Bools) -> "Moments":
        return self._replace(
            indptr=indptr, item=self.item[rows], is_new=self.is_new[rows], is_liked=self.is_liked[rows]
        )


def replayed_moments(log: ChoiceLog, start: int, stop: int, random: np.random.Generator) -> Moments:
    """Those between two times, of a sample of the users who were active then."""
    data, active = log.data, np.zeros(len(log.data.users), bool)
    for span in data.blocks():
        for block in data.ratings.block(span), data.events.block(span):
            rows = np.flatnonzero((block.time >= start) & (block.time < stop))
            active[span.start + np.searchsorted(block.indptr, rows, "right") - 1] = True
    users = _some_users(data, np.flatnonzero(active), random)
    ratings, events = data.ratings.of(users), data.events.of(users)
    user, item, time, weight, is_liked = _activity(ratings, events, log)
    starts_moment = np.append(True, (user[1:] != user[:-1]) | (time[1:] != time[:-1]))[: len(user)]
    first, moment = np.flatnonzero(starts_moment), starts_moment.cumsum() - 1
    _, met_at, pair = np.unique(user.astype(np.int64) * len(data.items) + item, return_index=True, return_inverse=True)
    rows = np.flatnonzero((time >= start) & (time < stop) & (weight > 0))
    rows = rows[np.sort(np.unique(moment[rows] * len(data.items) + item[rows], return_index=True)[1])]
    is_known = (first > 0) & (user[first - 1] == user[first])
    away = np.where(is_known & (time[first - 1] != NO_TIME), (time[first] / DAY - time[first - 1] / DAY), 0)
    in_session = is_known & (time[first - 1] != NO_TIME) & (away <= CHOICE.session_hours / 24)
    group = np.where(in_session, IN_SESSION, np.where(is_known, RETURNING, NEW)).astype(np.int32)
    indptr, is_new = indptr_of(np.bincount(moment[rows], minlength=len(first))), time[met_at[pair[rows]]] == time[rows]
    found = Moments(
        ratings, events, user[first], time[first], time[first], group, away, indptr, item[rows], is_new, is_liked[rows]
    )
    return found.take(np.flatnonzero(np.diff(indptr)))


def held_out_moments(log: ChoiceLog, random: np.random.Generator) -> tuple[Moments, Longs]:
    """For a log without useful times: some of a user's items, given the rest. Also the rows of contacts to hide."""
    data, contacts = log.data, log.contacts
    users = _some_users(data, np.flatnonzero(contacts.counts > 1), random)[: 2 * TUNED.moments]
    counts = contacts.counts[users]
    rows, user = spans(contacts.indptr[users], counts), owners(indptr_of(counts))
    quota = np.clip(np.rint(TUNED.held_share * counts), 1, TUNED.targets)
    is_held = np.zeros(len(rows), bool)
    is_held[np.lexsort((random.random(len(rows)), user))] = _places(user) < quota[user]
    user, item, size = user[is_held], contacts.item[rows[is_held]], len(data.items)
    keys, (ratings, events) = (
        user.astype(np.int64) * size + item,
        (part.of(users) for part in (data.ratings, data.events)),
    )
    rating_keys, event_keys = (owners(part.indptr).astype(np.int64) * size + part.item for part in (ratings, events))
    is_liked = ~np.isin(keys, rating_keys[ratings.value < log.liked])
    rest = ratings.where(~np.isin(rating_keys, keys)), events.where(~np.isin(event_keys, keys))
    until, at = np.full(len(users), FOREVER), np.full(len(users), AT_LAST)
    each = (
        np.arange(len(users), dtype=np.int32),
        until,
        at,
        np.full(len(users), RETURNING, np.int32),
        np.zeros(len(users)),
    )
    chosen = indptr_of(np.bincount(user, minlength=len(users))), item, np.ones(len(item), bool), is_liked
    return Moments(rest[0], rest[1], *each, *chosen), rows[is_held]


def _some_users(data: Dataset, users: Longs, random: np.random.Generator) -> Ints:
    """In random order. Those with very long histories are left out: they may well be bots."""
    users = random.permutation(users)[: TUNED.most_users]
    rows = data.ratings.counts[users] + data.events.counts[users]
    usual = rows <= TUNED.most_rows // 30
    return np.asarray(users[usual][rows[usual].cumsum() <= TUNED.most_rows], np.int32)


def _activity(ratings: Histories, events: Histories, log: ChoiceLog) -> tuple[Ints, Ints, Longs, Floats, Bools]:
    """Ratings and events together, but for the reserved kinds, by user and time: user, item, time, weight, is liked."""
    events = events.where(~np.isin(events.value, log.reserved))
    user = np.append(owners(ratings.indptr), owners(events.indptr))
    item, time = np.append(ratings.item, events.item), np.append(ratings.time, events.time)
    weight = np.append(np.ones(len(ratings.item), np.float32), log.kind_weights[events.value])
    is_liked = np.append(ratings.value >= log.liked, np.ones(len(events.item), bool))
    order = np.lexsort((time, user)) if len(ratings.item) and len(events.item) else slice(None)
    return user[order], item[order], time[order], weight[order], is_liked[order]


def _places(keys: Ints) -> Longs:
    """The place of each entry in its run of equal keys."""
    rows = np.arange(len(keys))
    return rows - np.maximum.accumulate(np.where(np.append(True, keys[1:] != keys[:-1])[: len(keys)], rows, 0))
