"""Puts moments to a choice model that has not seen them: for examples to learn from, and for figures of its lists."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from core.choice.blend import Examples
from core.choice.evidence import FOREVER, Signals, read_history
from core.choice.model import CONTEXTS, POPULARITY, SIGNALS, TREND, AddedEdges, ChoiceModel
from core.choice.settings import CHOICE
from core.choice.signals import all_scores, follow_edges, signal_rows
from core.compute.arrays import Bools, Doubles, Floats, Ints
from core.compute.jit import Box, boxed
from core.compute.threads import Threads, even_bounds
from core.training.measures import standard_error
from core.training.moments import GROUPS, Moments
from core.training.settings import CHOICE_TRAINING as TUNED

Result = TypeVar("Result")

_LISTED = 10
_DISCOUNT = 1 / np.log2(np.arange(2, _LISTED + 2))


class Round(NamedTuple):
    """A choice model of the log as it was, and what came after."""

    model: ChoiceModel
    listable: Bools  # per item row
    log_liked: Floats  # stands in for the rating model: the log of each item's smoothed share of liked ratings
    moments: Moments

    def with_model(self, **changes: Any) -> "Round":
        """With these fields of the model replaced."""
        return self._replace(model=self.model._replace(**changes))

    def visit(self, repeats: bool, start: int, stop: int) -> Iterator[tuple[int, Signals, Box[Signals]]]:
        """Each of these moments, with the signals set up as for its list."""
        signals, moments = Signals.allocate(self.model, AddedEdges.allocate(len(self.listable))), self.moments
        box, log = boxed(signals), boxed((moments.ratings, moments.events))
        for m in range(start, stop):
            read_history(box, log, moments.user.item(m), moments.until.item(m), moments.at.item(m), repeats, -1)
            follow_edges(box, 1, FOREVER - 1)
            yield m, signals, box

    def in_parts(self, work: Callable[[int, int], Result], threads: Threads) -> list[Result]:
        """Call `work(start, stop)` on runs of the moments."""
        return threads.run(work, even_bounds(len(self.moments.user), 400))

    def chosen(self, m: int) -> Ints:
        """The items of one moment."""
        return self.moments.item[self.moments.indptr[m] : self.moments.indptr[m + 1]]


def draw_examples(round_: Round, repeats: bool, seed: int, threads: Threads) -> tuple[Examples, Ints]:
    """For each moment the chosen items and some others, and the rows of those candidates.

    The others come from priority sampling (Duffield, Lund and Thorup 2007) by the model's own scores, which takes the
    likeliest items for certain and gives the rest weights under which any sum over the catalog is unbiased.
    """
    count, items, width = len(round_.moments.user), len(round_.listable), TUNED.targets + TUNED.negatives
    context, table = np.zeros((count, CONTEXTS), np.float32), np.zeros((count, width, SIGNALS), np.float32)
    offset, share, candidates = (
        np.full((count, width), -np.inf, np.float32),
        np.zeros((count, width), np.float32),
        np.zeros((count, width), np.int32),
    )
    random, barred = np.random.default_rng(seed), np.where(round_.listable, 0, -np.inf).astype(np.float32)
    noise, shifts = (
        random.standard_exponential(2 * items, np.float32) / np.float32(TUNED.temperature),
        random.integers(items, size=count),
    )

    def draw(start: int, stop: int) -> None:
        scores = np.empty(items, np.float32)
        for m, signals, box in round_.visit(repeats, start, stop):
            all_scores(box, barred, repeats, scores)
            chosen = round_.chosen(m)
            chosen = chosen[scores[chosen] > -np.inf]
            if len(chosen) > TUNED.targets:
                chosen = chosen[np.argsort(noise[shifts[m] + chosen])[: TUNED.targets]]
            if not len(chosen):
                continue
            scores[chosen] = -np.inf
            priority, cut = scores + noise[shifts[m] : shifts[m] + items], max(items - (width - len(chosen)) - 1, 0)
            threshold = np.partition(priority, cut)[cut] if cut else -np.inf
            others = np.flatnonzero(priority > threshold)[: width - len(chosen)]
            size = len(chosen) + len(others)
            candidates[m, : len(chosen)], candidates[m, len(chosen) : size] = chosen, others
            offset[m, : len(chosen)], share[m, : len(chosen)] = 0, 1 / len(chosen)
            offset[m, len(chosen) : size] = TUNED.temperature * np.maximum(threshold - scores[others], 0)
            context[m], table[m] = signals.context, signal_rows(box, candidates[m])

    round_.in_parts(draw, threads)
    offset[~share.any(1), 0] = share[~share.any(1), 0] = (
        1  # nothing could be listed: a context of zeros teaches nothing
    )
    return Examples(context, table, offset, share), candidates


def candidate_scores(round_: Round, candidates: Ints, threads: Threads) -> Floats:
    """Of each moment's candidates."""

    def score(start: int, stop: int) -> list[Floats]:
        return [
            signal_rows(box, candidates[m]) @ signals.weights[0] for m, signals, box in round_.visit(False, start, stop)
        ]

    return np.array([row for part in round_.in_parts(score, threads) for row in part], np.float32).reshape(
        candidates.shape
    )


def list_gains(round_: Round, liked_power: float, threads: Threads) -> Doubles:
    """A row per moment: the nDCG@10 of the model's list, of the trending one, and of the most popular items."""
    rows = np.minimum(np.arange(len(round_.listable)), len(round_.model.counts) - 1)
    offsets = np.where(round_.listable, liked_power * round_.log_liked[rows], -np.inf).astype(np.float32)
    trend, popularity = (round_.model.item_signals[rows, signal] for signal in (TREND, POPULARITY))
    orders = [
        np.argsort(-score, kind="stable")[: round_.listable.sum()]
        for score in (np.log(2) * trend + offsets, np.where(round_.listable, popularity, -np.inf))
    ]

    def judge(start: int, stop: int) -> list[list[float]]:
        scores, wanted, gains = np.empty(len(rows), np.float32), np.zeros(len(rows), bool), []
        for m, _, box in round_.visit(False, start, stop):
            all_scores(box, offsets, False, scores)
            cut = max(len(scores) - _LISTED, 0)
            best = np.flatnonzero(scores >= np.partition(scores, cut)[cut])
            chosen = round_.chosen(m)
            wanted[chosen] = True
            lists = (
                order[scores[order] > -np.inf][:_LISTED]
                for order in (
                    best[np.argsort(-scores[best])],
                    *(each[: _LISTED + CHOICE.recent_rows] for each in orders),
                )
            )
            gains.append(
                [float(wanted[listed] @ _DISCOUNT[: len(listed)] / _DISCOUNT[: len(chosen)].sum()) for listed in lists]
            )
            wanted[chosen] = False
        return gains

    return np.array([row for part in round_.in_parts(judge, threads) for row in part]).reshape(-1, 3)


def list_figures(rounds: Sequence[Round], gains: Sequence[Doubles]) -> Mapping[str, dict[str, Any]]:
    """For each group of users that has enough moments."""
    group, table = np.concatenate([each.moments.group for each in rounds]), np.vstack(gains)
    user = np.concatenate([each.moments.user * len(rounds) + number for number, each in enumerate(rounds)])
    return {
        name: {
            "moments": int(rows.sum()),
            **dict(zip(("ndcg", "trending", "popularity"), table[rows].mean(0).tolist(), strict=True)),
            "standard_error": standard_error(table[rows, 0], user[rows]),
            "lead_error": standard_error(table[rows, 0] - table[rows, 1], user[rows]),
        }
        for code, name in enumerate(GROUPS)
        if (rows := group == code).sum() >= TUNED.least_reported and len(np.unique(user[rows])) > 1
    }
