"""A choice model's graphs and item signals, from the log up to some moment."""

import numpy as np

from core.choice.blend import default_blend
from core.choice.cold_start import cold_start_graph, text_graph
from core.choice.cooccurrence import Sequences, cooccurrence_graph, order_graph
from core.choice.evidence import FOREVER
from core.choice.model import ChoiceModel, Clock, EventKinds
from core.choice.presence import fit_presence
from core.choice.trend import Activity, default_mixture, item_signals
from core.compute.arrays import Doubles, Floats, Ints
from core.compute.scratch import Scratch
from core.compute.sparse import Csr
from core.compute.threads import Threads
from core.data.dataset import BLOCK_ROWS, Dataset
from core.data.events import DISMISS, SHOWN
from core.data.histories import Histories
from core.data.ratings import DAY, NO_TIME

NOTHING_HIDDEN = np.empty(0, bool)
STRETCH_SHARE = 0.025  # of the contacts, in one replayed stretch
_TIME_SAMPLE = 200_000


def fit_graphs(sequences: Sequences, ordered: bool, cosines: Csr, complete: bool, threads: Threads) -> tuple[Csr, ...]:
    """As in `GRAPHS`. Unless they are to be `complete`, presence and order are left without rows."""
    presence = fit_presence(sequences, ordered, threads) if complete else Csr.empty(0)
    order = order_graph(sequences, threads) if complete and ordered else Csr.empty(0)
    cooccurrence, counts = cooccurrence_graph(sequences, ordered, threads), _counts_by_item(sequences)
    return presence, order, cooccurrence, text_graph(cosines), cold_start_graph(cosines, cooccurrence, counts)


def assemble(
    data: Dataset,
    kinds: EventKinds,
    kind_weights: Floats,
    clock: Clock,
    graphs: tuple[Csr, ...],
    activity: Activity,
    mixture: Doubles,
    repeat_rate: Floats,
) -> ChoiceModel:
    """With the default blend."""
    return ChoiceModel(
        graphs,
        item_signals(activity, mixture, repeat_rate),
        np.append(activity.counts, 0).astype(np.int32),
        default_blend().astype(np.float32),
        kind_weights,
        kinds.code(SHOWN),
        kinds.code(DISMISS),
        (float(data.scale.low), float(data.scale.high)),
        clock,
    )


def plain_choice_model(
    data: Dataset,
    contacts: Histories,
    kinds: EventKinds,
    kind_weights: Floats,
    use_times: bool,
    cosines: Csr,
    threads: Threads,
    scratch: Scratch,
) -> ChoiceModel:
    """Co-occurrence, text and the trend, with nothing learnt: enough for similar and trending items."""
    sequences = Sequences.of(contacts, len(data.items), FOREVER, NOTHING_HIDDEN, scratch)
    clock = read_clock(contacts, stretch_starts(contacts, 1) if use_times else [])
    graphs, no_repeats = (
        fit_graphs(sequences, clock.ordered, cosines, False, threads),
        np.zeros(len(data.items), np.float32),
    )
    return assemble(
        data, kinds, kind_weights, clock, graphs, Activity.of(sequences, clock), default_mixture(), no_repeats
    )


def stretch_starts(contacts: Histories, count: int, least_rows: int = 0) -> list[int]:
    """The times at which the last `count` stretches of the log begin, as far as times can tell them apart."""
    times = np.sort(contacts.time[:: len(contacts.time) // _TIME_SAMPLE + 1])
    times = times[times != NO_TIME]
    if not len(times):
        return []
    timed_rows = len(contacts.time) * len(times) / min(len(contacts.time), _TIME_SAMPLE)
    share, starts, stop = min(max(STRETCH_SHARE, least_rows / timed_rows), 0.15), [], len(times)
    for _ in range(count):
        start = times[max(stop - 1 - int(share * len(times)), 0)]
        stop = int(np.searchsorted(times, start))
        if stop < len(times) / 2:  # most of the log must remain to learn from
            break
        starts.append(int(start))
    return starts[::-1]


def read_clock(contacts: Histories, starts: list[int]) -> Clock:
    """Without `starts`, times are ignored."""
    end = max(
        (int(contacts.time[at : at + BLOCK_ROWS].max()) for at in range(0, len(contacts.time), BLOCK_ROWS)), default=0
    )
    if not starts:
        return Clock(False, max(end, 0), float(DAY), 0.0)
    return Clock(True, end, max((end - starts[0]) / len(starts), DAY / 24 / 60), 365.0)


def _counts_by_item(sequences: Sequences) -> Ints:
    counts = np.zeros(len(sequences.item_of_rank) + 1, np.int32)
    counts[sequences.item_of_rank] = sequences.counts
    return counts
