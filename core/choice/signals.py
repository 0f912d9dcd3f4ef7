"""The signals of each candidate, and its choice score.

For graph g and memory m, an item's raw signal is  x = sum_j evidence[j, m] * g[j, item] / knee[g]  over the items j of
the history, and the signal itself is sign(x) * log2(1 + |x|). The score is the weighted sum of all signals.
"""

import numpy as np

from core.choice.evidence import (
    BARRED,
    DISMISSED,
    HAS_EVENTS,
    MUTED,
    RATED,
    REACHED,
    SHOWN,
    SOURCES,
    TOUCHED,
    Signals,
    mark,
)
from core.choice.model import COLD_START, GRAPHS, MEMORIES, PRESENCE, SIGNALS, TEXT
from core.choice.settings import CHOICE
from core.compute.arrays import Floats, Ints
from core.compute.jit import Box, inner, kernel, signed, single, unsigned
from core.compute.simd import NARROW, Lanes, line, line_of, padded, prefetch, set_line, signed_log1p, total

_GRAPHS = len(GRAPHS)
_HAD = RATED | HAS_EVENTS | MUTED


@inner
def _evidence_line(signals: Signals, slot: int, graph: int) -> Lanes:
    """A source's evidence in the lanes of one graph, and zeros in the others."""
    lanes = line_of(0)
    for memory in range(MEMORIES):
        amount, lane = line_of(signals.evidence[slot, memory] / CHOICE.knees[graph]), graph * MEMORIES + memory
        lanes += padded(amount, lane + 1, 0) - padded(amount, lane, 0)
    return lanes


@kernel
def follow_edges(box: Box[Signals], first: int, last: int) -> None:
    """Add to `raw` what the sources in rows `first` to `last` give. One with little evidence follows few edges."""
    signals = box.value
    raw, flags, touched, added = signals.raw, signals.flags, signals.touched, signals.added
    for slot in range(first, min(last, signals.sizes[SOURCES]) + 1):
        source, strength, found = signals.sources[slot], single(0), unsigned(signals.sizes[TOUCHED])
        for memory in range(MEMORIES):
            strength = max(strength, abs(signals.evidence[slot, memory]))
        if strength == 0:
            continue
        most, coming = CHOICE.least_edges + int(CHOICE.edge_budget * strength), signals.sources[slot + 1]
        for g in range(_GRAPHS):
            indptr, targets, weights = signals.model.graphs[g]
            if coming < len(indptr) - 1:
                for ahead in range(indptr[coming], min(indptr[coming] + most, indptr[coming + 1]), NARROW):
                    prefetch(targets, ahead)
                    prefetch(weights, ahead)
            if source >= len(indptr) - 1 or (g == TEXT and added.replaced[source]):
                continue
            evidence, start = _evidence_line(signals, slot, g), indptr[source]
            for edge in range(unsigned(start), unsigned(min(start + most * (1 + (g == PRESENCE)), indptr[source + 1]))):
                item = unsigned(targets[edge])
                if g >= TEXT and added.replaced[item]:
                    continue
                set_line(raw, signed(item) * NARROW, line(raw, signed(item) * NARROW) + evidence * weights[edge])
                touched[found] = item  # listing without a branch is several times faster
                found += unsigned(flags[item] == 0)
                flags[item] |= REACHED
        signals.sizes[TOUCHED], link = found, added.first[source]
        by_text, by_cold_start = (
            _evidence_line(signals, slot, signed(TEXT)),
            _evidence_line(signals, slot, signed(COLD_START)),
        )
        for _ in range(2 * most):  # the latest come first
            if not link:
                break
            at, evidence = added.target[link] * NARROW, by_text if added.graph[link] == TEXT else by_cold_start
            set_line(raw, at, line(raw, at) + evidence * added.weight[link])
            mark(signals, added.target[link], REACHED)
            link = added.following[link]


@inner
def _item_line(signals: Signals, item: int) -> Lanes:
    table = signals.model.item_signals
    lanes = line(table, min(item, len(table) - 1) * NARROW)
    if signals.flags[item] & _HAD and signals.slot[item]:
        lanes += line(signals.own, signals.slot[item] * NARROW)
    return lanes


@inner
def shown_penalty(signals: Signals, item: int) -> float:
    """What an item loses for the showings that led to nothing."""
    if not signals.flags[item] & SHOWN:
        return single(0)
    return single(CHOICE.shown_penalty) * signals.showings[item] * signals.showings[item]  # type: ignore[no-any-return]


@inner
def choice_score(signals: Signals, item: int) -> float:
    """The log of the chance that the item is chosen next, up to a constant."""
    terms = _item_line(signals, item) * line(signals.weights, NARROW)
    if signals.flags[item] & REACHED:
        terms += signed_log1p(line(signals.raw, item * NARROW)) * line(signals.weights, 0)
    return total(terms)  # type: ignore[no-any-return]


@kernel
def all_scores(box: Box[Signals], offsets: Floats, repeats: bool, out: Floats) -> None:
    """`choice_score + offsets` of every item; minus infinity for one that this user's lists may not hold."""
    signals = box.value
    for item in range(len(out)):
        out[item] = choice_score(signals, item) + offsets[item] if is_open(signals, item, repeats) else -np.inf


@inner
def is_open(signals: Signals, item: int, repeats: bool) -> bool:
    """Whether the user's history allows listing the item."""
    flags = signals.flags[unsigned(item)]
    if flags & (BARRED | DISMISSED):
        return False
    return not flags & (RATED | HAS_EVENTS) or (repeats and flags & HAS_EVENTS != 0)


def signal_rows(box: Box[Signals], items: Ints) -> Floats:
    """A row of SIGNALS for each item. Its product with the weights is `choice_score`."""
    out = np.empty((len(items), SIGNALS), np.float32)
    _signal_rows(box, items, out)
    return out


@kernel
def _signal_rows(box: Box[Signals], items: Ints, out: Floats) -> None:
    signals = box.value
    for n in range(len(items)):
        set_line(out, n * SIGNALS, signed_log1p(line(signals.raw, items[n] * NARROW)))
        set_line(out, n * SIGNALS + NARROW, _item_line(signals, signed(items[n])))
