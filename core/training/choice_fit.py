"""Trains the choice model. A cold training learns its weights by replaying the end of the site's own log."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from core.choice.assembly import plain_choice_model, read_clock, stretch_starts
from core.choice.blend import Examples, default_blend, fit_softmax, prior_precision
from core.choice.evidence import FOREVER
from core.choice.model import ChoiceModel, Clock, EventKinds
from core.choice.settings import CHOICE
from core.choice.text import TextIndex
from core.choice.trend import default_mixture, fit_mixture
from core.compute.arrays import Bools, Doubles, Floats, Ints
from core.compute.shards import Runtime
from core.compute.sparse import owners
from core.data.dataset import Dataset, count_values
from core.data.events import RESERVED_KINDS
from core.model import Model
from core.training.choice_log import ChoiceLog
from core.training.kind_weights import fit_kind_weights
from core.training.moments import NEW, RETURNING, held_out_moments, replayed_moments
from core.training.plan import Plan
from core.training.progress import Progress
from core.training.replay import Round, draw_examples, list_figures, list_gains
from core.training.settings import CHOICE_TRAINING as TUNED


class ChoiceResult(NamedTuple):
    """The choice model, what goes with it, and its part of the report."""

    model: ChoiceModel
    kinds: EventKinds
    text: TextIndex
    catalog_only: tuple[str, ...]
    is_active: Bools
    mixture: Doubles
    report: dict[str, Any]


class _Weights(NamedTuple):
    """What the replay learns, and a warm start keeps."""

    clock: Clock
    mixture: Doubles
    blend: Floats
    kind_weights: Floats
    learnt_kinds: Sequence[str]
    lists: dict[str, Any] | None


def train_choice(
    data: Dataset, plan: Plan, previous: Model | None, runtime: Runtime, progress: Progress
) -> ChoiceResult:
    """With a `previous` model, its weights stay and only the graphs and the trend are fitted again."""
    log, lists, mixture = ChoiceLog(data, plan, runtime), None, default_mixture()
    learnt: Sequence[str] = ()
    progress.at("presence", 0.65)
    if plan.by_choice:
        clock, mixture, blend, kind_weights, learnt, lists = _kept(log, previous) if previous else _learn(log, progress)
        progress.at("presence", 0.9)
        model = log.model(log.past(clock, FOREVER), mixture)._replace(blend=blend, kind_weights=kind_weights)
    else:
        model = plain_choice_model(
            data, log.contacts, log.kinds, log.kind_weights, plan.options.recency, log.texts[1], *runtime
        )
    counts, given = count_values(data.events.value, len(log.kinds.names)).tolist(), plan.options.event_weights
    sources = (
        dict.fromkeys(learnt, "learnt") | dict.fromkeys(given, "given") | dict.fromkeys(RESERVED_KINDS, "reserved")
    )
    weights = {
        kind: {
            "weight": round(model.kind_weights.item(code), 4),
            "events": counts[code],
            "source": sources.get(kind, "default"),
        }
        for code, kind in enumerate(log.kinds.names)
        if counts[code] or kind in given
    }
    report = {"lists": lists, "event_weights": weights}
    return ChoiceResult(model, log.kinds, log.texts[0], log.catalog_only, log.is_active(), mixture, report)


def _kept(log: ChoiceLog, previous: Model) -> _Weights:
    parameters, report, kind_weights = previous.parameters, previous.report, log.kind_weights.copy()
    assert parameters.warm is not None
    for kind in set(log.kinds.names) & set(parameters.kinds):
        kind_weights[log.kinds.code(kind)] = parameters.choice.kind_weights[parameters.kinds.index(kind)]
    clock = parameters.choice.clock._replace(end=read_clock(log.contacts, []).end)
    learnt = [kind for kind, entry in report["event_weights"].items() if entry["source"] == "learnt"]
    lists = report["lists"] and report["lists"] | {"inherited": True}
    return _Weights(clock, parameters.warm.trend_mixture, parameters.choice.blend, kind_weights, learnt, lists)


def _learn(log: ChoiceLog, progress: Progress) -> _Weights:
    threads, seed = log.runtime.threads, log.plan.options.seed
    random = np.random.default_rng(seed)
    clock, mixture, replayed, rounds = _rounds(log, random, progress)
    blend, kind_weights, kinds = default_blend(), log.kind_weights, _learnable_kinds(log)
    drawn = _draw(rounds, False, seed, log)
    if drawn is None:
        return _Weights(clock, mixture, blend.astype(np.float32), kind_weights, (), None)
    sampled, candidates, examples = drawn
    progress.at("lists", 0.82)
    precision = prior_precision(TUNED.prior_precision)
    prior = blend[0].copy()
    blend[1] += (fitted := fit_softmax(examples, prior, precision, prior, threads)) - prior
    blend[0] = fitted
    # The figures are of each half of the users under the other half's weights, so that they do not flatter.
    is_even = np.concatenate([each.moments.user % 2 == 0 for each in sampled])
    halves = [
        fit_softmax(Examples._make(part[rows] for part in examples), prior, precision, fitted, threads)
        for rows in (~is_even, is_even)
    ]
    if kinds:
        blended = [each.with_model(blend=blend.astype(np.float32)) for each in sampled]
        kind_weights = fit_kind_weights(blended, candidates, examples, kinds, _usual_shares(log, kinds), threads)
    rounds = [each.with_model(kind_weights=kind_weights, blend=blend.astype(np.float32)) for each in rounds]
    is_repeat = np.concatenate([~each.moments.is_new for each in rounds])
    if is_repeat.mean() > TUNED.least_repeats and (drawn := _draw(rounds, True, seed, log)):
        blend[1] = fit_softmax(drawn[2], blend[1], precision, blend[1], threads)
    progress.at("lists", 0.86)
    groups = _figures(rounds[: replayed or None], halves, log, random)
    lists = {"method": "replay" if replayed else "holdout", "inherited": False, "groups": groups} if groups else None
    return _Weights(
        clock, mixture, blend.astype(np.float32), kind_weights, [log.kinds.names[code] for code in kinds], lists
    )


def _rounds(log: ChoiceLog, random: np.random.Generator, progress: Progress) -> tuple[Clock, Doubles, int, list[Round]]:
    """The clock, the trend's mixture, and the rounds to learn from, of which so many come first and are replayed."""
    contacts = log.contacts
    stretches = TUNED.stretches if len(contacts.item) < TUNED.one_stretch_from else 1
    starts = stretch_starts(contacts, stretches, TUNED.least_stretch) if log.plan.options.recency else []
    clock, mixture, on_step = read_clock(contacts, starts), default_mixture(), progress.steps(len(starts) + 1, 0.8)
    coming = [replayed_moments(log, *span, random) for span in zip(starts, [*starts[1:], FOREVER], strict=False)]
    aways = np.concatenate([[0.0], *(each.away[each.group == RETURNING] for each in coming)])
    lengths = np.bincount(contacts.counts.clip(max=CHOICE.recent_rows))
    contacts_within = np.cumsum(lengths * np.arange(len(lengths)))
    longest_history = int(np.searchsorted(contacts_within, 0.95 * contacts_within[-1]))
    clock = clock._replace(longest_away=float(np.quantile(aways, 0.95)), longest_history=longest_history)
    pasts, untils = [], list(starts)
    for start in starts:
        pasts.append(log.past(clock, start))
        on_step("presence")
    if starts:
        firsts = [each.choosing(each.is_new) for each in coming]
        users = [each.user[owners(each.indptr)] for each in firsts]
        shares = [1 / np.bincount(user)[user] for user in users]
        mixture = fit_mixture([past.activity for past in pasts], [each.item for each in firsts], shares)
    if sum(np.count_nonzero(each.group != NEW) for each in coming) < TUNED.least_known:
        held, rows = held_out_moments(log, random)
        if len(rows):
            hidden = log.runtime.scratch.zeros(len(contacts.item), bool)
            hidden[rows] = True
            pasts, coming, untils = [*pasts, log.past(clock, FOREVER, hidden)], [*coming, held], [*untils, FOREVER]
    rounds = [
        # A random holdout's own ratings would be in the shares of liked ones.
        Round(log.model(past, mixture), log.listable(past), log.log_liked(until) * (until < FOREVER), moments)
        for past, until, moments in zip(pasts, untils, coming, strict=True)
    ]
    return clock, mixture, len(starts), rounds


def _draw(
    rounds: Sequence[Round], repeats: bool, seed: int, log: ChoiceLog
) -> tuple[list[Round], list[Ints], Examples] | None:
    """A sample of each round's moments, their candidates, and the examples of all. None if there are none."""
    random, sampled = np.random.default_rng(seed), []
    for each in rounds:
        usable = each.moments.choosing(each.listable[each.moments.item] & (repeats | each.moments.is_new))
        groups = len(np.unique(usable.group))
        if groups:
            most = TUNED.moments * (1 if groups > 1 else 2)
            sampled.append(each._replace(moments=usable.sample(most, TUNED.moments_per_user, random)))
    if not sampled:
        return None
    examples, candidates = zip(
        *(draw_examples(each, repeats, seed, log.runtime.threads) for each in sampled), strict=True
    )
    return sampled, list(candidates), Examples._make(map(np.concatenate, zip(*examples, strict=True)))


def _figures(
    rounds: Sequence[Round], halves: Sequence[Doubles], log: ChoiceLog, random: np.random.Generator
) -> dict[str, Any]:
    judged = []
    for each in rounds:
        wanted = each.moments.choosing(each.moments.is_new & each.moments.is_liked).sample(
            TUNED.reported_moments, 3, random
        )
        for parity, weights in enumerate(halves):
            blend = np.array([weights, weights], np.float32)
            judged.append(
                each._replace(moments=wanted.take(np.flatnonzero(wanted.user % 2 == parity))).with_model(blend=blend)
            )
    return dict(list_figures(judged, [list_gains(each, log.plan.liked_power, log.runtime.threads) for each in judged]))


def _usual_shares(log: ChoiceLog, kinds: Sequence[int]) -> Doubles:
    """Each learnt kind's share of the ratings and of the events that show interest."""
    counts = count_values(log.data.events.value, len(log.kind_weights)) * (log.kind_weights > 0)
    return np.asarray(counts[list(kinds)] / (counts.sum() + len(log.data.ratings.item)))


def _learnable_kinds(log: ChoiceLog) -> list[int]:
    """The codes of the frequent kinds whose weights were not given. A single kind has nothing to be weighed against."""
    counts = count_values(log.data.events.value, len(log.kinds.names)) * (log.kind_weights[:-2] != 0)
    if np.count_nonzero(counts) + bool(len(log.data.ratings.item)) < 2:
        return []
    frequent = [code for code in np.argsort(-counts, kind="stable").tolist() if counts[code] >= TUNED.least_kind_events]
    return [code for code in frequent if log.kinds.names[code] not in log.plan.options.event_weights][
        : TUNED.learnt_kinds
    ]
