"""A Gaussian field over what gets rated at all, estimated by pseudo-likelihood in closed form.

The popular head of the catalog is solved exactly, with one dense inverse. Each item of the tail is regressed on its
strongest partners alone, which needs memory in proportion to the catalog.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from core.arrays import Floats, Ints
from core.data.grouping import Sparse, owners
from core.data.histories import Dataset
from core.jit import kernel
from core.ranking.cooccurrence import Sequences, make_gram, ordered_pairs, strongest_partners
from core.threads import Threads, even_bounds

HEAD = 5000
EDGES_PER_ITEM = 200
PARTNERS = 48
_TAIL_ENTRIES, _LEAST_PARTNERS = 3_000_000, 12
_DIRECTED = 2000  # rarer items have too few pairs to show an order
_TYPICAL_WEIGHT = 0.1  # weights are scaled so that an item's strongest edge is about this, whatever the penalty
_POPULARITY_DISCOUNT = 0.2


class PresenceSettings(NamedTuple):
    penalty: float = 300.0
    reach: float = 25.0  # ratings apart at which a pair counts half
    memory: float = 2.0  # later ratings after which a rating counts half as evidence
    direction: float = 0.0  # how much more "j, then i" says about i than "i, then j" does
    popularity: float = 0.0005  # raw presence of the most rated item before any evidence


def by_popularity(data: Dataset) -> tuple[Ints, Ints]:
    """The item at each rank, and the rank of each item."""
    order = np.argsort(-data.item_counts, kind="stable").astype(np.int32)
    return order, np.argsort(order).astype(np.int32)


def precision_of(pairs: Floats, penalty: float) -> Floats:
    """The inverse of the penalized Gram matrix of `ordered_pairs`, in its place."""
    make_gram(pairs)
    pairs[np.diag_indices_from(pairs)] += penalty
    factor, failure = lapack.spotrf(pairs.T, overwrite_a=True, clean=True)
    if failure:
        raise np.linalg.LinAlgError("The presence matrix is not positive definite.")
    precision: Floats = lapack.spotri(factor, overwrite_c=True)[0].T
    make_gram(precision)  # LAPACK fills one triangle
    precision[np.diag_indices_from(precision)] /= 2
    return precision


def lead_of(pairs: Floats) -> Floats:
    """`[j, i]`: how much more often `j` came before `i` than after it."""
    return pairs[:_DIRECTED, :_DIRECTED].T - pairs[:_DIRECTED, :_DIRECTED]


def regression_weights(precision: Floats, lead: Floats, direction: float) -> Floats:
    """`weights[source, target]`: each item regressed on all the others. Overwrites `precision`."""
    pushed = precision[:, : len(lead)] @ (lead * np.float32(direction)) if direction else precision[:, :0]
    own = np.ones(len(precision), np.float32)
    own[: pushed.shape[1]] += pushed.diagonal()
    precision *= -own / precision.diagonal()  # the multiplier that keeps an item from predicting itself
    precision[:, : pushed.shape[1]] += pushed
    np.fill_diagonal(precision, 0)
    return precision


def target_scales(head: Floats, counts: Floats) -> Floats:
    """A factor for the weights toward each item. Best sellers give way a little, which widens lists at no cost."""
    typical = float(np.average(head.max(1), weights=counts[: len(head)]))
    discount = (np.average(counts, weights=counts) / (counts + 5)) ** _POPULARITY_DISCOUNT
    return np.asarray(discount * (_TYPICAL_WEIGHT / typical if typical > 0 else 1.0), np.float32)


def partner_count(tail: int) -> int:
    """A very long tail is of items with so few ratings that more partners would be noise."""
    return int(np.clip(_TAIL_ENTRIES // max(tail, 1), _LEAST_PARTNERS, PARTNERS))


def fit_presence(data: Dataset, settings: PresenceSettings, seed: int, threads: Threads, head: int = HEAD) -> Sparse:
    """A row per item: what rating it adds to the presence of others."""
    order, rank = by_popularity(data)
    head = min(head, len(order))
    pairs = ordered_pairs(Sequences.of(data, rank, head, seed), settings.reach, threads)
    counts, lead = data.item_counts[order].astype(np.float32), lead_of(pairs)
    gram = pairs.copy() if head < len(order) else None
    with threadpool_limits(threads.count):
        precision = precision_of(pairs, settings.penalty)
        variance = np.reciprocal(precision.diagonal())
        weights = regression_weights(precision, lead, settings.direction)
    scales = target_scales(weights, counts)
    source, target, weight = _strongest_per_row(weights, threads)
    if gram is not None:
        make_gram(gram)
        sequences, diagonal = Sequences.of(data, rank, len(order), seed), counts + np.float32(settings.penalty)
        partners = strongest_partners(
            sequences, settings.reach, head, partner_count(len(order) - head), diagonal**-0.5, threads
        )
        tail = _tail_edges(gram, partners, diagonal, variance, threads)
        source, target, weight = _pruned(
            np.append(source, tail[0]), np.append(target, tail[1]), np.append(weight, tail[2])
        )
    return Sparse.from_entries(order[source], order[target], weight * scales[target], len(order))


def _strongest_per_row(weights: Floats, threads: Threads) -> tuple[Ints, Ints, Floats]:
    cut = max(0, len(weights) - EDGES_PER_ITEM)

    def strongest(start: int, stop: int) -> tuple[Ints, Ints, Floats]:
        size = np.abs(weights[start:stop])
        floor = np.maximum(np.partition(size, cut, axis=1)[:, cut], 1e-7)
        source, target = np.divmod(np.flatnonzero(size >= floor[:, None]).astype(np.int32), len(weights))
        return source + start, target, weights[source + start, target]

    source, target, weight = map(
        np.concatenate, zip(*threads.run(strongest, even_bounds(len(weights), 128)), strict=True)
    )
    return source, target, weight


def _tail_edges(
    gram: Floats, partners: Sparse, diagonal: Floats, head_variance: Floats, threads: Threads
) -> tuple[Ints, Ints, Floats]:
    weight, variance = np.zeros_like(partners.weight), np.append(head_variance, diagonal[len(gram) :])
    bounds = [len(gram) + bound for bound in even_bounds(len(diagonal) - len(gram), 512)]
    threads.run(_regress_on_partners, bounds, gram, partners, diagonal, weight, variance)
    used = weight > 0
    item, partner, weight = owners(partners.starts)[used], partners.column[used], weight[used]
    # The head was solved without the tail. But the precision matrix is symmetric, so a weight one way gives the other.
    head = partner < len(gram)
    back = weight[head] * variance[partner[head]] / variance[item[head]]
    return np.append(partner, item[head]), np.append(item, partner[head]), np.append(weight, back)


def _pruned(source: Ints, target: Ints, weight: Floats) -> tuple[Ints, Ints, Floats]:
    """Each source's strongest edges. The bits of a positive float sort as it does."""
    order = np.argsort((source.astype(np.int64) << 32) - np.abs(weight).view(np.int32))
    keep = np.ones(len(source), bool)
    keep[EDGES_PER_ITEM:] = source[order[EDGES_PER_ITEM:]] != source[order[:-EDGES_PER_ITEM]]
    return source[order[keep]], target[order[keep]], weight[order[keep]]


@kernel
def _regress_on_partners(
    gram: Floats, partners: Sparse, diagonal: Floats, weight: Floats, variance: Floats, start: int, stop: int
) -> None:
    """Coordinate descent. Weights stay at or above zero, which bounds them though some counts are missing."""
    place = np.zeros(len(diagonal), np.int32)  # one more than the position among the partners
    local, unexplained = np.empty((PARTNERS + 1, PARTNERS + 1), np.float32), np.empty(PARTNERS, np.float32)
    for item in range(start, stop):
        first, size = partners.starts[item], partners.starts[item + 1] - partners.starts[item]
        for a in range(size):
            place[partners.column[first + a]], unexplained[a] = a + 1, partners.weight[first + a]
            for b in range(size):
                i, j = partners.column[first + a], partners.column[first + b]
                local[a + 1, b + 1] = gram[i, j] if max(i, j) < len(gram) else 0
        for a in range(size):
            i = partners.column[first + a]
            for n in range(partners.starts[i], partners.starts[i + 1]):
                b = place[partners.column[n]]
                local[a + 1, b] = local[b, a + 1] = partners.weight[n]
            local[a + 1, a + 1] = diagonal[i]
        for _ in range(8):
            for a in range(size):
                move = max(unexplained[a] / local[a + 1, a + 1], -weight[first + a])
                weight[first + a] += move
                for b in range(size):
                    unexplained[b] -= move * local[a + 1, b + 1]
        for a in range(size):
            place[partners.column[first + a]] = 0
            variance[item] -= weight[first + a] * partners.weight[first + a]
        variance[item] = max(variance[item], diagonal[item] / 4)
