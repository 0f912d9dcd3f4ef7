"""How often two items were chosen by the same user, weighted by how far apart they stand in that user's sequence."""

import math
from typing import NamedTuple

import numpy as np

from core.choice.settings import CHOICE
from core.compute.arrays import Bools, Floats, Ints, Longs
from core.compute.jit import inner, kernel, unsigned
from core.compute.scratch import Scratch
from core.compute.sparse import Csr, group
from core.compute.threads import Threads, group_bounds
from core.data.dataset import count_values
from core.data.histories import Histories, count_ties


class Sequences(NamedTuple):
    """Each user's items in order of first contact, numbered by falling popularity, with each item's rows listed."""

    indptr: Longs
    user: Ints
    item: Ints
    time: Longs
    age: Ints  # twice the number of later rows; equal times share their average
    tied: Ints
    item_indptr: Longs
    by_item: Ints
    item_of_rank: Ints

    @classmethod
    def of(cls, contacts: Histories, items: int, until: int, hidden: Bools, scratch: Scratch) -> "Sequences":
        """The contacts before `until`, but for those that are `hidden`, which may also be empty."""
        indptr, size = scratch.zeros(len(contacts.indptr), np.int64), len(contacts.item)
        user, item, time = (scratch.zeros(size, dtype) for dtype in (np.int32, np.int32, np.int64))
        _select(contacts.indptr, contacts.item, contacts.time, until, hidden, indptr, user, item, time)
        user, item, time = (part[: indptr[-1]] for part in (user, item, time))
        item_of_rank = np.argsort(-count_values(item, items), kind="stable").astype(np.int32)
        age, tied, by_item = (scratch.zeros(len(item), np.int32) for _ in range(3))
        count_ties(indptr, time, age, tied)
        _renumber(item, np.argsort(item_of_rank).astype(np.int32), age, tied)
        return cls(indptr, user, item, time, age, tied, *group(item, items, by_item), item_of_rank)

    @property
    def counts(self) -> Longs:
        """The users of each item, by rank."""
        return np.diff(self.item_indptr)


class PairWeights(NamedTuple):
    """What a pair counts, by its difference in `age`. A table's last entry holds for all larger differences."""

    earlier: Floats  # for a partner that came before the item
    later: Floats
    tie_size: float  # among more items with one time, each pair counts less in proportion
    length_power: float  # a user's pairs are weighted by the length of their sequence to this power


def closeness(half_life: float) -> Floats:
    """By difference in `age`. Convex and falling to zero, which keeps the Gram matrix positive definite."""
    if math.isinf(half_life):
        return np.ones(2 * CHOICE.window + 1, np.float32)
    gap = np.arange(2 * CHOICE.window + 1) / 2
    return np.asarray(half_life / (half_life + gap) * (1 - gap / CHOICE.window), np.float32)


def ordered_pairs(sequences: Sequences, head: int, half_life: float, threads: Threads) -> Floats:
    """Among the first `head` items, `[i, j]` counts the times that `j` came before `i`; ties count half each way."""
    pairs, weights = np.zeros((head, head), np.float32), closeness(half_life)
    weights[0] /= 2
    threads.run(_earlier_pairs, group_bounds(sequences.item_indptr[: head + 1]), sequences, weights, pairs)
    return pairs


def strongest_partners(
    sequences: Sequences, weights: PairWeights, first: int, most: int, priority: Floats, sample: int, threads: Threads
) -> tuple[Ints, Floats]:
    """A row for each item from `first` on: the `most` partners with the largest count times `priority`, and the counts.

    Rows are padded with counts of zero. An item's counts are estimated from at most `sample` of its users.
    """
    shape = len(priority) - first, most
    partner, count = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
    bounds = group_bounds(np.append(0, np.minimum(sequences.counts[first:], sample).cumsum()))
    threads.run(_strongest, bounds, sequences, weights, priority, first, sample, partner, count)
    return partner, count


def order_graph(sequences: Sequences, threads: Threads) -> Csr:
    """From j to i: how often i came within a few places of j, mostly after it, per user of j (a Markov chain)."""
    gap = np.maximum(np.arange(2 * CHOICE.order_window + 2) / 2, 1)
    later = np.asarray((gap <= CHOICE.order_window) / gap, np.float32)
    earlier = np.append(later[:1], later[1:] * np.float32(CHOICE.order_backward))
    return _neighbor_graph(sequences, PairWeights(earlier, later, CHOICE.order_window / 2, 0.0), threads)


def cooccurrence_graph(sequences: Sequences, ordered: bool, threads: Threads) -> Csr:
    """From j to i: the users of both, each weighted by 1 / sqrt(their number of items), per user of j.

    This is a two-step random walk, as in P3alpha (Cooper et al. 2014).
    """
    flat = np.ones(2 * CHOICE.window + 1, np.float32)
    flat[-1] = not ordered
    return _neighbor_graph(sequences, PairWeights(flat, flat, math.inf, -0.5), threads)


def _neighbor_graph(sequences: Sequences, weights: PairWeights, threads: Threads) -> Csr:
    counts = sequences.counts.astype(np.float32) + np.float32(CHOICE.neighbor_shrinkage)
    most = int(np.clip(20_000_000 // len(counts), 20, CHOICE.neighbor_edges))
    partner, count = strongest_partners(sequences, weights, 0, most, counts**-0.25, CHOICE.neighbor_sample, threads)
    rank = np.argsort(sequences.item_of_rank)
    return Csr.from_padded(sequences.item_of_rank[partner[rank]], (count / counts[:, None])[rank])


@kernel
def _select(
    indptr: Longs,
    item: Ints,
    time: Longs,
    until: int,
    hidden: Bools,
    out_indptr: Longs,
    out_user: Ints,
    out_item: Ints,
    out_time: Longs,
) -> None:
    out = 0
    for user in range(len(indptr) - 1):
        stop = indptr[user + 1]
        while stop > indptr[user] and time[stop - 1] >= until:
            stop -= 1
        for n in range(max(indptr[user], stop - CHOICE.longest_sequence), stop):
            if not (len(hidden) and hidden[n]):
                out_user[out], out_item[out], out_time[out] = user, item[n], time[n]
                out += 1
        out_indptr[user + 1] = out


@kernel
def _renumber(item: Ints, rank: Ints, later: Ints, tied: Ints) -> None:
    for n in range(len(item)):
        item[n], later[n] = rank[item[n]], 2 * later[n] + tied[n] - 1


@inner
def _window(sequences: Sequences, n: int, weights: Floats, step: int) -> int:
    """The first row before (`step` -1) or after (1) row `n` that no longer counts with it."""
    end = sequences.indptr[sequences.user[n] + 1] if step > 0 else sequences.indptr[sequences.user[n]] - 1
    inside = n
    while weights[-1] == 0 and abs(end - inside) > 1:
        middle = (inside + end) // 2
        if abs(sequences.age[middle] - sequences.age[n]) < len(weights):
            inside = middle
        else:
            end = middle
    return end  # type: ignore[no-any-return]


@kernel
def _earlier_pairs(sequences: Sequences, weights: Floats, pairs: Floats, start: int, stop: int) -> None:
    last, head = len(weights) - 1, len(pairs)
    counts = np.zeros(head + 1, np.float32)  # the last entry takes the tail, which spares a branch
    for item in range(start, stop):
        for at in range(sequences.item_indptr[item], sequences.item_indptr[item + 1]):
            n = sequences.by_item[at]
            age, end = sequences.age[n], n + 1
            while end < sequences.indptr[sequences.user[n] + 1] and sequences.age[end] == age:
                end += 1
            for other in range(unsigned(_window(sequences, n, weights, -1) + 1), unsigned(end)):
                weight = weights[unsigned(min(sequences.age[other] - age, last))]
                counts[unsigned(min(sequences.item[other], head))] += weight
        for other in range(head):
            pairs[item, other], counts[other] = counts[other], 0


@inner
def keep_largest(
    partner: Ints, value: Floats, key: Floats, kept: int, new: int, new_value: float, new_key: float
) -> int:
    """Insert into a short list that is sorted by falling `key` and has `kept` entries. Returns their new number."""
    at, most = kept, len(partner)
    while at and new_key > key[at - 1]:
        if at < most:
            partner[at], value[at], key[at] = partner[at - 1], value[at - 1], key[at - 1]
        at -= 1
    if at < most:
        partner[at], value[at], key[at] = new, new_value, new_key
    return min(kept + 1, most)


@kernel
def _strongest(
    sequences: Sequences,
    weights: PairWeights,
    priority: Floats,
    first: int,
    sample: int,
    partner: Ints,
    count: Floats,
    start: int,
    stop: int,
) -> None:
    counts, touched = np.zeros(len(priority), np.float32), np.zeros(len(priority) + 1, np.int32)
    keys, last = np.zeros(partner.shape[1], np.float32), len(weights.later) - 1
    for out in range(start, stop):
        begin, users = sequences.item_indptr[first + out], sequences.item_indptr[first + out + 1]
        users, found = users - begin, 0
        taken = min(users, sample)
        for k in range(taken):
            n = sequences.by_item[begin + k * users // taken]
            length = sequences.indptr[sequences.user[n] + 1] - sequences.indptr[sequences.user[n]]
            share = np.float32(math.pow(length, weights.length_power) * users / taken)
            tie = np.float32(min(1.0, weights.tie_size / sequences.tied[n]))
            for other in range(_window(sequences, n, weights.later, -1) + 1, _window(sequences, n, weights.later, 1)):
                item, gap = unsigned(sequences.item[unsigned(other)]), sequences.age[n] - sequences.age[unsigned(other)]
                weight = (weights.later if gap > 0 else weights.earlier)[unsigned(min(abs(gap), last))]
                touched[found] = item
                found += (counts[item] == 0) & (weight > 0)
                counts[item] += weight * (share if gap else share * tie)
        counts[first + out], kept = 0, 0
        for at in range(found):
            other = touched[at]
            key = counts[other] * priority[other]
            if key > 0 and (kept < len(keys) or key > keys[kept - 1]):
                kept = keep_largest(partner[out], count[out], keys, kept, other, counts[other], key)
            counts[other] = 0
