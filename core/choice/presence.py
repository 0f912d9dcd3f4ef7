"""The presence graph: a Gaussian Markov random field over which items a user has, estimated as in EASE (Steck 2019).

The popular head of the catalog is solved exactly, with one dense inverse. Each item of the tail is regressed on its
strongest partners alone, in the spirit of Steck's sparse approximation (2019), so memory grows with the catalog.
"""

import math

import numpy as np
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from core.choice.cooccurrence import PairWeights, Sequences, closeness, ordered_pairs, strongest_partners
from core.choice.settings import CHOICE
from core.compute.arrays import Floats, Ints
from core.compute.jit import kernel
from core.compute.sparse import Csr, owners, strongest_entries
from core.compute.threads import Threads, even_bounds

_TAIL_ENTRIES = 3_000_000
_TYPICAL_WEIGHT = 0.1  # weights are scaled so that an item's strongest edge is about this, whatever the penalty

Entries = tuple[Ints, Ints, Floats]  # source, target, weight


def fit_presence(sequences: Sequences, ordered: bool, threads: Threads, head: int = CHOICE.presence_head) -> Csr:
    """A row per item: what having it adds to the presence of others."""
    counts, half_life = sequences.counts.astype(np.float32), CHOICE.presence_half_life if ordered else math.inf
    head, penalty = min(head, int(np.count_nonzero(counts))), presence_penalty(len(sequences.indptr) - 1)
    if not head:
        return Csr.empty(len(counts))
    pairs = ordered_pairs(sequences, head, half_life, threads)
    lead = lead_of(pairs) * np.float32(CHOICE.presence_direction * ordered)
    make_gram(pairs)
    has_tail = head < np.count_nonzero(counts)
    gram = pairs.copy() if has_tail else pairs
    with threadpool_limits(threads.count):
        precision = precision_of(pairs, penalty)
        variance = np.reciprocal(precision.diagonal())
        weights = ease_weights(precision, lead)
    scales, entries = _target_scales(weights, counts), [_strongest_per_row(weights, threads)]
    if has_tail:
        entries.append(_tail_edges(sequences, half_life, gram, counts + np.float32(penalty), variance, threads))
    source, target, weight = map(np.concatenate, zip(*entries, strict=True))
    source, target, weight = sequences.item_of_rank[source], sequences.item_of_rank[target], weight * scales[target]
    return strongest_entries(source, target, weight, len(counts), CHOICE.presence_edges)


def presence_penalty(users: int) -> float:
    """With a handful of users, the usual penalty would leave plain co-occurrence."""
    return CHOICE.presence_penalty * (0.3 if users < 200 else 1)


def precision_of(gram: Floats, penalty: float) -> Floats:
    """P = inv(gram + penalty * I). Overwrites `gram`."""
    gram[np.diag_indices_from(gram)] += penalty
    factor, failure = lapack.spotrf(gram.T, overwrite_a=True, clean=True)
    if failure:
        raise np.linalg.LinAlgError("The presence matrix is not positive definite.")
    precision: Floats = lapack.spotri(factor, overwrite_c=True)[0].T
    make_gram(precision)  # LAPACK fills one triangle
    precision[np.diag_indices_from(precision)] /= 2
    return precision


def lead_of(pairs: Floats) -> Floats:
    """`[j, i]`: how much more often `j` came before `i` than after it, among the most popular items."""
    directed = pairs[: CHOICE.presence_directed, : CHOICE.presence_directed]
    return directed.T - directed


def ease_weights(precision: Floats, lead: Floats) -> Floats:
    """Regress each item on all the others: `weights[source, target]`, with a diagonal of zero. Overwrites `precision`.

    With no `lead` this is EASE, -P[j, i] / P[i, i], the pseudo-likelihood estimate of a Gaussian Markov random field.
    Adding `lead` to the right-hand sides gives P @ lead - P[j, i] * (1 + (P @ lead)[i, i]) / P[i, i].
    """
    shift = precision[:, : len(lead)] @ lead if lead.any() else precision[:, :0]
    own = np.ones(len(precision), np.float32)
    own[: shift.shape[1]] += shift.diagonal()
    precision *= -own / precision.diagonal()  # the multiplier that keeps an item from predicting itself
    precision[:, : shift.shape[1]] += shift
    np.fill_diagonal(precision, 0)
    return precision


def partner_count(tail: int) -> int:
    """A very long tail is of items with so few users that more partners would be noise."""
    return int(np.clip(_TAIL_ENTRIES // max(tail, 1), *CHOICE.presence_partners))


@kernel
def make_gram(pairs: Floats) -> None:
    """Add `ordered_pairs` to its transpose, in place. The diagonal becomes each item's count."""
    for top in range(0, len(pairs), 32):
        for left in range(0, top + 1, 32):
            for i in range(top, min(top + 32, len(pairs))):
                for j in range(left, min(left + 32, i + 1)):
                    pairs[i, j] = pairs[j, i] = pairs[i, j] + pairs[j, i]


def _target_scales(head: Floats, counts: Floats) -> Floats:
    """A factor for the weights toward each item. Best sellers give way a little, which widens lists at no cost."""
    typical = float(np.average(head.max(1), weights=counts[: len(head)]))
    discount = (np.average(counts, weights=counts) / (counts + 5)) ** CHOICE.presence_discount
    return np.asarray(discount * (_TYPICAL_WEIGHT / typical if typical > 0 else 1.0), np.float32)


def _strongest_per_row(weights: Floats, threads: Threads) -> Entries:
    cut = max(0, len(weights) - CHOICE.presence_edges)

    def strongest(start: int, stop: int) -> Entries:
        size = np.abs(weights[start:stop])
        floor = np.maximum(np.partition(size, cut, axis=1)[:, cut], 1e-7)
        source, target = np.divmod(np.flatnonzero(size >= floor[:, None]).astype(np.int32), len(weights))
        return source + start, target, weights[source + start, target]

    parts = threads.run(strongest, even_bounds(len(weights), 128))
    source, target, weight = map(np.concatenate, zip(*parts, strict=True))
    return source, target, weight


def _tail_edges(
    sequences: Sequences, half_life: float, gram: Floats, diagonal: Floats, head_variance: Floats, threads: Threads
) -> Entries:
    head, near = len(gram), closeness(half_life)
    most, weights = partner_count(len(diagonal) - head), PairWeights(near, near, math.inf, 0.0)
    tail = Csr.from_padded(*strongest_partners(sequences, weights, head, most, diagonal**-0.5, 2**31, threads))
    partners = tail._replace(indptr=np.append(np.zeros(head, np.int64), tail.indptr))
    weight, variance = np.zeros_like(partners.data), np.append(head_variance, diagonal[head:])
    bounds = [head + bound for bound in even_bounds(len(diagonal) - head, 512)]
    threads.run(_regress_on_partners, bounds, gram, partners, diagonal, weight, variance)
    used = weight > 0
    item, partner, weight = owners(partners.indptr)[used], partners.indices[used], weight[used]
    # The head was solved without the tail. But the precision matrix is symmetric, so a weight one way gives the other.
    in_head = partner < head
    back = weight[in_head] * variance[partner[in_head]] / variance[item[in_head]]
    return np.append(partner, item[in_head]), np.append(item, partner[in_head]), np.append(weight, back)


@kernel
def _regress_on_partners(
    gram: Floats, partners: Csr, diagonal: Floats, weight: Floats, variance: Floats, start: int, stop: int
) -> None:
    """Coordinate descent. Weights stay at or above zero, which bounds them though some counts are missing."""
    place = np.zeros(len(diagonal), np.int32)  # one more than the position among the partners
    most = CHOICE.presence_partners[1]
    local, unexplained = np.zeros((most + 1, most + 1), np.float32), np.zeros(most, np.float32)
    for item in range(start, stop):
        first, size = partners.indptr[item], partners.indptr[item + 1] - partners.indptr[item]
        for a in range(size):
            place[partners.indices[first + a]], unexplained[a] = a + 1, partners.data[first + a]
            for b in range(size):
                i, j = partners.indices[first + a], partners.indices[first + b]
                local[a + 1, b + 1] = gram[i, j] if max(i, j) < len(gram) else 0
        for a in range(size):
            i = partners.indices[first + a]
            for n in range(partners.indptr[i], partners.indptr[i + 1]):
                b = place[partners.indices[n]]
                local[a + 1, b] = local[b, a + 1] = partners.data[n]
            local[a + 1, a + 1] = diagonal[i]
        for _ in range(8):
            for a in range(size):
                move = max(unexplained[a] / local[a + 1, a + 1], -weight[first + a])
                weight[first + a] += move
                for b in range(size):
                    unexplained[b] -= move * local[a + 1, b + 1]
        for a in range(size):
            place[partners.indices[first + a]] = 0
            variance[item] -= weight[first + a] * partners.data[first + a]
        variance[item] = max(variance[item], diagonal[item] / 4)
