"""The signals that an item has for everyone: a forecast of how much it will be chosen, and how much it has been."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.choice.cooccurrence import Sequences
from core.choice.model import POPULARITY, REPEAT_RATE, TREND, UNTRIED, Clock
from core.choice.settings import CHOICE
from core.compute.arrays import Doubles, Floats, Ints, Longs
from core.compute.jit import kernel
from core.compute.linalg import LEAST_EXPONENT, aligned
from core.compute.simd import NARROW, line, line_of, maximum, power_of_two, set_line
from core.data.ratings import DAY, NO_TIME

COMPONENTS = len(CHOICE.half_lives) + 2  # the decayed counts, one that does not decay, and an even share
_EM_STEPS = 100
_OLDEST = 1e4  # in stretches; what has no time counts as this old


class Activity(NamedTuple):
    """Per item, up to some moment."""

    shares: Doubles  # a column per component, each summing to one
    counts: Longs

    @classmethod
    def of(cls, sequences: Sequences, clock: Clock) -> "Activity":
        """A user's k items of one day count as sqrt(k), since a spree says less than as many users do."""
        rates, size = aligned(1, NARROW), len(sequences.item_of_rank)
        rates[0, : len(CHOICE.half_lives)] = np.divide(-1.0 * clock.ordered, CHOICE.half_lives)
        decayed = aligned(size, NARROW)
        _decay(sequences.indptr, sequences.item, sequences.time, clock.end, clock.stretch, rates, decayed)
        shares = decayed[:, :COMPONENTS].astype(np.float64)
        shares[:, -1] = sequences.counts > 0
        rank = np.argsort(sequences.item_of_rank)
        return cls((shares / np.maximum(shares.sum(0), 1e-30))[rank], sequences.counts[rank])


def default_mixture() -> Doubles:
    """For a log too short to fit one."""
    return np.full(COMPONENTS, 1 / COMPONENTS)


def fit_mixture(before: Sequence[Activity], chosen: Sequence[Ints], weights: Sequence[Doubles]) -> Doubles:
    """The mixture of components under which the items `chosen` after each activity are likeliest, by EM."""
    known = [activity.counts[items] > 0 for activity, items in zip(before, chosen, strict=True)]
    shares = np.vstack([each.shares[items[rows]] for each, items, rows in zip(before, chosen, known, strict=True)])
    weight, mixture = np.concatenate([each[rows] for each, rows in zip(weights, known, strict=True)]), default_mixture()
    for _ in range(_EM_STEPS):
        mixture = mixture * ((weight / (shares @ mixture)) @ shares) + 1 / COMPONENTS  # one imagined choice
        mixture /= mixture.sum()
    return mixture


def item_signals(activity: Activity, mixture: Doubles, repeat_rate: Floats) -> Floats:
    """A row per item, and a last for one that nobody has chosen. Logarithms are to base 2, and 0 for a typical item."""
    shares = np.pad(activity.shares, ((0, 1), (0, 0)))
    counts = np.append(activity.counts, 0)
    tried = counts > 0
    even, signals = 1 / max(int(tried.sum()), 1), aligned(len(counts), NARROW)
    forecast = np.where(tried, shares @ mixture, (shares @ mixture)[tried].min(initial=1))
    signals[:, TREND] = np.log2(forecast / even)
    signals[:, POPULARITY] = np.log2((1 + np.maximum(counts, 1)) / (1 + counts.sum() * even))
    signals[:, UNTRIED] = ~tried
    signals[:-1, REPEAT_RATE] = repeat_rate
    return signals


@kernel
def _decay(indptr: Longs, item: Ints, time: Longs, end: int, stretch: float, rates: Floats, decayed: Floats) -> None:
    for user in range(len(indptr) - 1):
        first = indptr[user]
        while first < indptr[user + 1]:
            stop = first + 1
            while stop < indptr[user + 1] and time[stop] // DAY == time[first] // DAY:
                stop += 1
            for n in range(first, stop):
                ago = _OLDEST if time[n] == NO_TIME else min((end - time[n]) / stretch, _OLDEST)
                weight = power_of_two(maximum(line(rates, 0) * ago, line_of(LEAST_EXPONENT))) / np.sqrt(stop - first)
                set_line(decayed, item[n] * NARROW, line(decayed, item[n] * NARROW) + weight)
            first = stop
