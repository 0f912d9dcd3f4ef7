"""Made-up ratings of any shape, for tests and benchmarks."""

from typing import NamedTuple

import numpy as np

from core.compute.arrays import Doubles, Floats, Longs
from core.data.ratings import DAY, Ratings
from core.data.scale import STARS
from core.data.vocabulary import Vocabulary
from core.errors import InputError

EPOCH = 19_723 * DAY  # 1 January 2024
_TASTES = 12
_FACTORS = 8
_OWN_TASTE_SHARE = 0.6
_TAIL = 1.05  # of log-normal activity: the mean is 1.7 times the median, as in the paper's Dating Agency data
_BLOCK = 1_000_000


class _Side(NamedTuple):
    """What is planted in the users, or in the items."""

    taste: Longs
    activity: Doubles
    bias: Doubles
    factors: Floats


def generate_ratings(users: int, items: int, ratings: int, seed: int = 0) -> Ratings:
    """Exactly `ratings` timed star ratings, long-tailed on both sides. Tastes govern what is rated, and how.

    Every user and item is rated at least once, where there are enough ratings for that.
    """
    if min(users, items, ratings) < 1 or 2 * ratings > users * items:
        raise InputError(f"{users} users and {items} items hold 1 to {users * items // 2} generated ratings.")
    random = np.random.default_rng(seed)
    centers = random.normal(size=(min(_TASTES, items), _FACTORS))
    people, things = _plant(users, centers, random), _plant(items, centers, random)
    keys = _choose_pairs(people, things, ratings, random)
    user, item = (keys // items).astype(np.int32), (keys % items).astype(np.int32)
    del keys

    joined = random.integers(EPOCH, EPOCH + 600 * DAY, users)
    mood = random.normal(0, 0.5, users)
    value, time = np.empty(ratings), np.empty(ratings, np.int64)
    for start in range(0, ratings, _BLOCK):
        rows = slice(start, start + _BLOCK)
        who, what = user[rows], item[rows]
        age = random.random(len(who))
        match = np.einsum("nf,nf->n", people.factors[who], things.factors[what])
        opinion = 3.1 + people.bias[who] + things.bias[what] + match + mood[who] * (age - 0.5)
        value[rows] = np.rint(random.normal(opinion, 0.6)).clip(1, 5)
        time[rows] = joined[who] + (age * 120 * DAY).astype(np.int64)
    return Ratings(_numbered("u", users), _numbered("i", items), user, item, value, time, STARS)


def _plant(count: int, centers: Doubles, random: np.random.Generator) -> _Side:
    taste = np.arange(count) % len(centers)
    factors = 0.28 * (centers[taste] + 0.7 * random.normal(size=(count, _FACTORS)))
    return _Side(taste, random.lognormal(0, _TAIL, count), random.normal(0, 0.4, count), factors.astype(np.float32))


def _choose_pairs(people: _Side, things: _Side, count: int, random: np.random.Generator) -> Longs:
    """Distinct `user * items + item` keys, ascending."""
    users, items = len(people.taste), len(things.taste)
    everyone = np.arange(min(max(users, items), count))
    keys = np.sort(random.permutation(users)[everyone % users] * items + random.permutation(items)[everyone % items])
    while missing := count - len(keys):
        drawn = np.sort(_draw(people, things, min(missing * 5 // 4 + 1000, 4 * _BLOCK), random))
        taken = keys[np.searchsorted(keys, drawn).clip(max=len(keys) - 1)] == drawn
        fresh = drawn[~taken & (np.diff(drawn, prepend=-1) > 0)]
        if len(fresh) > missing:
            fresh = random.choice(fresh, missing, replace=False)
        keys = np.sort(np.concatenate((keys, fresh)))
    return keys


def _draw(people: _Side, things: _Side, count: int, random: np.random.Generator) -> Longs:
    """Keys with repeats: active users pick popular items, mostly from their own taste."""
    per_user = random.multinomial(count, people.activity / people.activity.sum())
    blocks = []
    for taste in np.unique(people.taste):
        members = np.flatnonzero(people.taste == taste)
        own = things.activity * (things.taste == taste)
        chance = _OWN_TASTE_SHARE * own / own.sum() + (1 - _OWN_TASTE_SHARE) * things.activity / things.activity.sum()
        user = np.repeat(members, per_user[members])
        item = np.repeat(np.arange(len(chance)), random.multinomial(len(user), chance))
        blocks.append(user * len(chance) + random.permutation(item))
    return np.concatenate(blocks)


def _numbered(prefix: str, count: int) -> Vocabulary:
    width = len(str(count - 1))
    return Vocabulary(f"{prefix}{number:0{width}}" for number in range(count))
