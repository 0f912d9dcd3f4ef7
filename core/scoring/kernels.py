"""The distribution of one rating, given a user's profile and an item."""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Doubles, Floats, Ints
from core.field.potential import CENTER, SHIFT, SPAN, SPREAD
from core.jit import inner, kernel, signed, unsigned
from core.latent.features import (
    ITEM_BIAS,
    ITEM_LENGTH,
    ITEM_START,
    KINDRED,
    SHORTNESS,
    USER_BIAS,
    USER_START,
    complete,
    factor_length,
)
from core.latent.kinship import MOST_KIN, Kin, kindred_miss, new_kin, set_kin
from core.latent.posteriors import ITEM_FIXED, USER_FIXED
from core.results import SUMMARY
from core.rows import aligned_zeros, softmax, times
from core.scoring.parameters import SHORT_HISTORY, Profiles, Scorer, Traits
from core.simd import NARROW, WIDE, Lanes, padded, prefetch, row, row_of, set_row, total

MODE, CONFIDENCE, EXPECTED, MEDIAN, NOVELTY = range(SUMMARY)
LEAST_MASS = 1e-12
_AHEAD = 4
EDGES, NATURAL, RAW, LOGITS, GOODNESS = range(5)  # the rows of `Work.rows`


class Work(NamedTuple):
    """Scratch space, set up for one user at a time."""

    slot: Ints  # per item: one more than the place of the user's rating of it, or 0
    peer: Floats  # per user: the weight of their edge to this user
    hits: Ints
    sums: Floats
    features: Floats
    rows: Floats
    kin: Kin


class Details(NamedTuple):
    """Per pair: what the edges add to the natural parameters, the logits before calibration, and the features."""

    edges: Floats
    raw: Floats
    features: Floats


@kernel
def new_work(scorer: Scorer) -> Work:
    items, users = len(scorer.items.bias) if len(scorer.item_edges.column) else 0, len(scorer.user_edges.starts)
    sums, features = aligned_zeros(1, len(scorer.form.table)), aligned_zeros(1, len(scorer.feature_weights))
    slot, peer, hits = np.zeros(items, np.int32), np.zeros(users, np.float32), np.empty(items + 1, np.int32)
    return Work(slot, peer, hits, sums, features, aligned_zeros(5, WIDE), new_kin(scorer.items.vector.shape[1]))


@inner
def _gather_kin(scorer: Scorer, profiles: Profiles, user: int, kin: Kin) -> None:
    end, vectors, levels = profiles.rated.starts[user + 1], scorer.items.vector, scorer.levels
    first, stretch = max(profiles.rated.starts[user], end - MOST_KIN), SPAN / (levels[-1] - levels[0])
    for n in range(first, end):
        prefetch(vectors, profiles.rated.node[n] * vectors.shape[1])
        prefetch(vectors, profiles.rated.node[n] * vectors.shape[1] + NARROW)
    for n in range(first, end):
        item = profiles.rated.node[n]
        vector = row(vectors, item) if item < len(vectors) else row_of(0)
        latent = scorer.overall.mean + scorer.overall.deviation * total(row(profiles.traits.vector, user) * vector)
        set_kin(kin, n - first, vector, (profiles.value[n] - levels[0]) * stretch - latent)


@inner
def attend(scorer: Scorer, profiles: Profiles, user: int, work: Work, on: int) -> None:
    """Set the scratch space up for a user (`on` is 1), or clear it again (0)."""
    first = profiles.rated.starts[user]
    for n in range(first, profiles.rated.starts[user + 1]):
        if profiles.rated.node[n] < len(work.slot):
            work.slot[unsigned(profiles.rated.node[n])] = (n - first + 1) * on
    node, edges = profiles.node[user], scorer.user_edges
    if 0 <= node < len(edges.starts) - 1:
        for n in range(edges.starts[node], edges.starts[node + 1]):
            work.peer[edges.column[n]] = edges.weight[n] * on
    if on and work.features.size:
        for k in range(profiles.traits.features.shape[1]):
            work.features[0, USER_START + k] = profiles.traits.features[user, k]
        work.features[0, USER_BIAS] = profiles.traits.vector[user, ITEM_FIXED]
        work.features[0, SHORTNESS] = 2 / (profiles.rated.starts[user + 1] - first + 2)
        _gather_kin(scorer, profiles, user, work.kin)


@inner
def _edge_sums(scorer: Scorer, profiles: Profiles, user: int, item: int, work: Work) -> float:
    """Fill `work.sums`. Returns the energy that is the same at every level, which only the paper's scores see."""
    edges, rated, raters = scorer.item_edges, profiles.rated, scorer.raters
    found, constant, before = unsigned(0), np.float32(0), rated.starts[user] - 1
    if item < len(edges.starts) - 1 and rated.starts[user + 1] > rated.starts[user]:
        for n in range(edges.starts[item], edges.starts[item + 1], NARROW):
            prefetch(edges.column, n)
            prefetch(edges.weight, n)
        for n in range(unsigned(edges.starts[item]), unsigned(edges.starts[item + 1])):
            work.hits[found] = n  # collecting without a branch is several times faster
            found += unsigned(work.slot[unsigned(edges.column[n])] != 0)
        for hit in range(found):
            n = unsigned(work.hits[hit])
            source = unsigned(before + work.slot[unsigned(edges.column[n])])
            work.sums[0, rated.channel[source]] += edges.weight[n] * rated.strength[source]
        constant -= work.sums[0, 0] * scorer.items.norms[item, CENTER]
    if item < len(raters.starts) - 1 and profiles.node[user] >= 0:
        constant += work.sums[0, 0] * profiles.traits.norms[user, CENTER]
        for n in range(unsigned(raters.starts[item]), unsigned(raters.starts[item + 1])):
            work.sums[0, raters.channel[n]] += work.peer[unsigned(raters.node[n])] * raters.strength[n]
        constant -= work.sums[0, 0] * profiles.traits.norms[user, CENTER]
    return constant  # type: ignore[return-value]


@inner
def _centered(lanes: Lanes, count: int) -> Lanes:
    return padded(lanes - total(padded(lanes, count, 0)) / count, count, 0)


@inner
def _normal_levels(scorer: Scorer, shift: float, spread: float, work: Work) -> None:
    """The mass between the midpoints of the levels, the tails going to the ends."""
    position, mean, pull = scorer.form.position, work.rows[NATURAL, 0], work.rows[EDGES, 0]
    above = 1.0
    for k in range(len(position)):
        beyond = 0.0
        if k + 1 < len(position):
            beyond = math.erfc((((position[k] + position[k + 1]) / 2 - shift) / spread - mean) / math.sqrt(2)) / 2
        work.rows[RAW, k], above = math.log(max(above - beyond, LEAST_MASS)), beyond
        level = (position[k] - shift) / spread
        work.rows[GOODNESS, k] = level * pull - (level - mean + pull) ** 2 / 2


@inner
def _calibrated(scorer: Scorer, which: int, logits: Lanes, work: Work) -> Lanes:
    calibration, position = scorer.calibration, scorer.form.position
    set_row(work.rows, LOGITS, softmax(logits, len(position)))
    expected = np.float32(-SPAN / 2)
    for k in range(len(position)):
        expected += work.rows[LOGITS, k] * position[k]
    sharpened = logits + logits * total(row(work.features, 0) * row(calibration.temperature, which))
    return (
        sharpened + times(work.features, 0, calibration.correction[which]) + row(calibration.feedback, which) * expected
    )


@inner
def _traits_of(scorer: Scorer, item: int) -> tuple[Traits, int]:
    beyond = item - len(scorer.items.bias)
    return (scorer.items, item) if beyond < 0 else (scorer.unrated, min(beyond, len(scorer.unrated.bias) - 1))


@inner
def _edge_terms(scorer: Scorer, profiles: Profiles, user: int, item: int, work: Work) -> tuple[Lanes, float]:
    """What the edges, or their stand-ins, add to the natural parameters; and the constant of `_edge_sums`."""
    items, at = _traits_of(scorer, item)
    set_row(work.sums, 0, row_of(0))
    constant = _edge_sums(scorer, profiles, user, item, work)
    newness = max(0.0, 1 - (profiles.rated.starts[user + 1] - profiles.rated.starts[user]) / scorer.few_ratings)
    edges = times(work.sums, 0, scorer.form.table) + row(items.stand_in, at) * newness
    if item >= len(scorer.items.bias):
        edges += row(profiles.traits.stand_in, user) * (1 - newness)
    return edges, constant


@inner
def _local_energy(scorer: Scorer, profiles: Profiles, user: int, item: int, work: Work) -> None:
    users, levels, (items, at) = profiles.traits, len(scorer.levels), _traits_of(scorer, item)
    rated = profiles.rated.starts[user + 1] - profiles.rated.starts[user]
    prefetch(items.bias, at * items.bias.shape[1])  # these arrive while the edges are read
    prefetch(items.stand_in, at * items.bias.shape[1])
    prefetch(items.norms, at * items.norms.shape[1])
    prefetch(items.features, at * items.features.shape[1])
    edges, constant = _edge_terms(scorer, profiles, user, item, work)
    natural = edges + row(scorer.offset, 0) + row(users.bias, user) + row(items.bias, at)
    shift = users.norms[user, SHIFT] + users.norms[user, SPREAD] * items.norms[at, SHIFT]
    spread = users.norms[user, SPREAD] * items.norms[at, SPREAD]
    if work.features.size:
        for k in range(items.features.shape[1]):
            work.features[0, ITEM_START + k] = items.features[at, k]
        latent = scorer.overall.mean + scorer.overall.deviation * total(row(users.vector, user) * row(items.vector, at))
        work.features[0, ITEM_BIAS] = items.vector[at, USER_FIXED]
        work.features[0, ITEM_LENGTH] = factor_length(row(items.vector, at))
        work.features[0, KINDRED] = kindred_miss(work.kin, min(rated, MOST_KIN), row(items.vector, at))
        complete(work.features, 0, (latent - shift) / spread)
        natural += times(work.features, 0, scorer.feature_weights)
    set_row(work.rows, EDGES, edges)
    set_row(work.rows, NATURAL, natural)
    if scorer.form.continuous:
        _normal_levels(scorer, shift, spread, work)
        natural = row(work.rows, RAW)
    logits = _centered(natural, levels)
    set_row(work.rows, RAW, logits)
    if work.features.size:
        logits = _calibrated(scorer, signed(rated < SHORT_HISTORY), logits, work)
    set_row(work.rows, LOGITS, logits)
    if not scorer.form.continuous:
        set_row(work.rows, GOODNESS, logits + (total(edges) / levels + constant))


@inner
def _summarize(levels: Doubles, work: Work, table: Doubles, n: int) -> None:
    logits, mode, mass = work.rows, 0, 0.0
    for k in range(len(levels)):
        mode = k if logits[LOGITS, k] > logits[LOGITS, mode] else mode
    for k in range(len(levels)):
        table[n, SUMMARY + k] = math.exp(np.float64(logits[LOGITS, k] - logits[LOGITS, mode]))
        mass += table[n, SUMMARY + k]
    expected, entropy, below, median = 0.0, math.log(mass), 0.0, 0
    for k in range(len(levels)):
        p = table[n, SUMMARY + k] = table[n, SUMMARY + k] / mass
        expected, entropy = expected + p * levels[k], entropy - p * (logits[LOGITS, k] - logits[LOGITS, mode])
        below += p
        median += below < 0.5
    table[n, MODE], table[n, CONFIDENCE], table[n, MEDIAN] = levels[mode], table[n, SUMMARY + mode], levels[median]
    table[n, EXPECTED], table[n, NOVELTY] = min(max(expected, levels[0]), levels[-1]), entropy


@inner
def predict_one(scorer: Scorer, profiles: Profiles, user: int, item: int, work: Work, table: Doubles, n: int) -> None:
    """Write row `n` of `table`. `work` attends to the user, and is left holding minus the energies as GOODNESS."""
    _local_energy(scorer, profiles, user, item, work)
    _summarize(scorer.levels, work, table, n)


@kernel
def own_edge_terms(scorer: Scorer, profiles: Profiles, out: Floats, start: int, stop: int) -> None:
    """What the edges add at each of these users' own ratings."""
    work = new_work(scorer)
    for user in range(start, stop):
        attend(scorer, profiles, user, work, 1)
        for n in range(profiles.rated.starts[user], profiles.rated.starts[user + 1]):
            set_row(out, n, _edge_terms(scorer, profiles, user, signed(profiles.rated.node[n]), work)[0])
        attend(scorer, profiles, user, work, 0)


@kernel
def predict_rows(
    scorer: Scorer,
    profiles: Profiles,
    user: Ints,
    item: Ints,
    order: Ints,
    table: Doubles,
    details: Details,
    start: int,
    stop: int,
) -> None:
    """Pairs in `order` come grouped by user. `details` are filled unless they have no rows."""
    work, current = new_work(scorer), -1
    for at in range(start, stop):
        n, coming = order[at], signed(order[min(at + _AHEAD, stop - 1)])
        prefetch(user, coming)
        prefetch(item, coming)
        prefetch(table, coming * table.shape[1])
        prefetch(table, (coming + 1) * table.shape[1] - 1)
        if user[n] != current:
            if current >= 0:
                attend(scorer, profiles, current, work, 0)
            current = user[n]
            attend(scorer, profiles, current, work, 1)
        predict_one(scorer, profiles, current, signed(item[n]), work, table, signed(n))
        if len(details.raw):
            set_row(details.edges, n, row(work.rows, EDGES))
            set_row(details.raw, n, row(work.rows, RAW))
            set_row(details.features, n, row(work.features, 0))
