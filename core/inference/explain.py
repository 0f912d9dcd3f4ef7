"""Explanations: the terms of an item's choice score and of its predicted rating, with the user's items by name."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from core.choice import model as signal
from core.choice.evidence import SOURCES
from core.choice.settings import CHOICE
from core.choice.signals import follow_edges, signal_rows
from core.compute.arrays import Ints
from core.compute.simd import NARROW
from core.data.histories import Histories
from core.data.scale import Scale
from core.inference.explain_rating import Breakdown, RatingExplainer
from core.inference.format1_lists import presence_terms
from core.inference.items import ItemIndex
from core.inference.lists import RECOMMENDING, Lister, Purpose, Workspace
from core.inference.parameters import Parameters, PresenceRanking
from core.inference.users import Profile
from core.options import ListOptions
from core.results import Contribution, Explanation, Terms

_PARTS = {
    "popularity": [signal.POPULARITY],
    "trending": [signal.TREND],
    "item_age": [signal.UNTRIED],
    "repeat": [signal.REPEAT_RATE, *range(signal.OWN_START, NARROW)],
}


class Explainer:
    """For one user, and one list's options."""

    def __init__(
        self, parameters: Parameters, scale: Scale, index: ItemIndex, lister: Lister, profile: Profile, limit: int
    ) -> None:
        self._parameters, self._scale, self._index, self._lister = parameters, scale, index, lister
        self._profile, self._limit = profile, limit
        self._ratings, events = (part.block(slice(profile.log_row, profile.log_row + 1)) for part in profile.log[:2])
        self._rating_of = dict(zip(self._ratings.item.tolist(), self._ratings.value.tolist(), strict=True))
        self._event_of = _telling_events(parameters, profile, events)

    def explain(self, items: Ints, options: ListOptions, purpose: Purpose) -> list[Explanation]:
        """One for each item row."""
        parameters, nothing = self._parameters, [None] * len(items)
        choice: Sequence[Breakdown | None] = nothing
        if parameters.presence_ranking and purpose == RECOMMENDING:
            choice = self._format_1(parameters.presence_ranking, items)
        elif self._lister.ranks_by_choice(purpose):
            choice = choice_breakdowns(self._lister.set_up(self._profile, options, purpose), items)
        rating: Sequence[Breakdown | None] = nothing
        if len(parameters.ratings.item):
            rater, row = self._profile.rater, self._profile.rater_row
            rating = RatingExplainer(self._index.arrays.predictors, rater, row, self._scale).explain(items)
        return [
            Explanation(*(part and self._terms(part) for part in parts)) for parts in zip(choice, rating, strict=True)
        ]

    def _format_1(self, ranking: PresenceRanking, items: Ints) -> list[Breakdown]:
        """These add up to the raw presence."""
        presence = self._parameters.choice.graphs[signal.PRESENCE]
        source, target, amount, popularity = presence_terms(ranking, presence, self._ratings, self._scale)
        parts = [{"popularity": float(popularity[min(item, presence.size)])} for item in items.tolist()]
        return [
            Breakdown(source[target == item], amount[target == item], own)
            for item, own in zip(items, parts, strict=True)
        ]

    def _terms(self, breakdown: Breakdown) -> Terms:
        items, amounts, parts = breakdown
        order = np.argsort(-np.abs(amounts), kind="stable")[: np.count_nonzero(amounts)]
        named = order[items[order] != self._index.unknown][: self._limit]
        shown = [
            Contribution(self._index.ids[item], self._rating_of.get(item), amount, self._event_of.get(item))
            for item, amount in zip(items[named].tolist(), amounts[named].tolist(), strict=True)
        ]
        parts = {name: float(part) for name, part in parts.items()}
        parts["other_ratings"] = float(np.delete(amounts, named).sum())
        return Terms(sum(parts.values()) + sum(item.contribution for item in shown), shown, parts)


def choice_breakdowns(work: Workspace, items: Ints) -> list[Breakdown]:
    """Each personal signal's term is shared among the user's items as they make up its raw value."""
    signals, sources = work.signals, int(work.signals.sizes[SOURCES])
    running = np.zeros((sources + 1, len(items), NARROW))
    for slot in range(1, sources + 1):
        follow_edges(work.signals_box, slot, slot)
        running[slot] = signals.raw[items]
    rows, weights, raw = signal_rows(work.signals_box, items), signals.weights[0].astype(np.float64), running[-1]
    terms = rows * weights
    # An item trends by as much as its forecast exceeds its long-run popularity. The rest of that term is popularity.
    usual = rows[:, NARROW + signal.POPULARITY] * weights[NARROW + signal.TREND]
    terms[:, NARROW + signal.POPULARITY] += usual
    terms[:, NARROW + signal.TREND] -= usual
    per_unit = np.divide(terms[:, :NARROW], raw, out=np.zeros_like(raw), where=raw != 0)
    amounts = (np.diff(running, axis=0) * per_unit).sum(2)
    breakdowns = []
    for at, item in enumerate(items.tolist()):
        parts = {name: float(terms[at, NARROW:][lanes].sum()) for name, lanes in _PARTS.items()}
        if rows[at, NARROW + signal.UNTRIED]:  # being new is all that its own signals say
            parts |= {
                "popularity": 0,
                "trending": 0,
                "item_age": parts["popularity"] + parts["trending"] + parts["item_age"],
            }
        parts["already_shown"] = -CHOICE.shown_penalty * float(signals.showings[item]) ** 2 + 0.0
        breakdowns.append(Breakdown(signals.sources[1 : sources + 1].copy(), amounts[:, at], parts))
    return breakdowns


def _telling_events(parameters: Parameters, profile: Profile, events: Histories) -> dict[int, str]:
    """Per item: a last event that counts against it, or else its kind that is rarest for this user."""
    weights, names = parameters.choice.kind_weights, parameters.kinds
    items, kinds = events.item[-CHOICE.recent_rows :].tolist(), events.value[-CHOICE.recent_rows :].tolist()
    counts = Counter(kinds)
    best: dict[int, int] = {}
    for item, kind in zip(items, kinds, strict=True):
        standing = best.get(item, kind)
        if weights[kind] < 0 or (weights[kind] > 0 and (weights[standing] < 0 or counts[kind] <= counts[standing])):
            best[item] = kind
    return {item: names[kind] if kind < len(names) else profile.other_kinds[item, kind] for item, kind in best.items()}
