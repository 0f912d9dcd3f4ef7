"""Places items by their text after training: new ones, and those whose text was edited."""

from collections import defaultdict
from collections.abc import Sequence, Set

import numpy as np

from core.choice.model import COLD_START, COOCCURRENCE, TEXT, AddedEdges, ChoiceModel
from core.choice.settings import CHOICE
from core.choice.text import TextIndex, index_texts, nearest
from core.choice.words import digest_of, terms_of, text_of
from core.compute.arrays import Floats, Ints
from core.compute.sparse import Csr
from core.compute.threads import SERIAL
from core.data.context import Listing

_MOST_LATE_POSTINGS = 50  # per term, the latest
_ONE_BY_ONE = 200
_INDEXED_PER_PLACED = 20  # placing one text takes about as long as indexing so many


class LateTexts:
    """Keeps `edges` in step with the catalog. They are written in place, and replaced when they need more room."""

    edges: AddedEdges
    choice: ChoiceModel  # the trained one, unless the catalog was indexed again

    def __init__(self, choice: ChoiceModel, index: TextIndex, capacity: int) -> None:
        self._start(choice, index, capacity)

    def take_in(self, rows: Sequence[int], listings: Sequence[Listing | None]) -> Set[int]:
        """Place those of the rows whose text has changed, and return them. `listings` has an entry per item row.

        Where they are many, as after an import, it is quicker to index the whole catalog as training does.
        """
        texts = ((row, _text(listings[row])) for row in rows)
        changed = {row: text for row, text in texts if not self._is_placed(row, text)}
        if len(changed) > max(_ONE_BY_ONE, len(listings) // _INDEXED_PER_PLACED):
            self._index_again(list(map(_text, listings)))
        else:
            for row, text in changed.items():
                self._place(row, text)
        return changed.keys()

    def alike(self, rows: Ints) -> Csr:
        """The text graph's rows for these items, as they stand now."""
        graph, edges = self.choice.graphs[TEXT], self.edges
        trained = np.flatnonzero((rows < graph.size) & ~edges.replaced[rows]).astype(np.int32)
        place, neighbor, weight = graph.entries(rows[trained])
        parts = [(trained[place], neighbor, weight)]
        for at in np.flatnonzero(edges.replaced[rows]).tolist():
            span = self._links[int(rows[at])]
            outgoing = (edges.graph[span] == TEXT) & (edges.target[span] != rows[at])
            parts.append(
                (np.full(outgoing.sum(), at, np.int32), edges.target[span][outgoing], edges.weight[span][outgoing])
            )
        place, neighbor, weight = map(np.concatenate, zip(*parts, strict=True))
        return Csr.from_entries(place, neighbor, weight, len(rows))

    def grow(self, capacity: int) -> None:
        """Make room for so many items."""
        self.edges = self.edges.enlarged(capacity, len(self.edges.target))

    def _start(self, choice: ChoiceModel, index: TextIndex, capacity: int) -> None:
        self.edges = AddedEdges.allocate(capacity)
        self.choice, self._index, self._used = choice, index, 1
        self._digests: dict[int, int] = {}
        self._links: dict[int, slice] = {}
        self._terms: dict[int, set[int]] = {}
        self._postings: dict[int, dict[int, float]] = defaultdict(dict)

    def _is_placed(self, row: int, text: str) -> bool:
        trained = self._index.digests.item(row) if row < len(self._index.digests) else 0
        return self._digests.get(row, trained) == digest_of(text)

    def _index_again(self, texts: Sequence[str]) -> None:
        from core.choice.cold_start import cold_start_graph, text_graph

        counts, graphs = self.choice.counts, list(self.choice.graphs)
        index, cosines = index_texts(texts, np.pad(counts, (0, len(texts) - len(counts))).astype(np.int64), SERIAL)
        graphs[TEXT], graphs[COLD_START] = text_graph(cosines), cold_start_graph(cosines, graphs[COOCCURRENCE], counts)
        self._start(self.choice._replace(graphs=tuple(graphs)), index, len(self.edges.first))

    def _place(self, row: int, text: str) -> None:
        from core.choice.cold_start import edges_into  # SciPy is slow to import, and only catalogs that change need it

        self._digests[row] = digest_of(text)
        self.edges.weight[self._links.get(row, slice(0))] = 0
        neighbor, cosine = self._nearest(row, terms_of(text))
        own, weight, counts = (
            np.full(len(neighbor), row, np.int32),
            cosine ** np.float32(CHOICE.text_power),
            self.choice.counts,
        )
        parts = [(own, neighbor, weight, TEXT), (neighbor, own, weight, TEXT)]
        if len(neighbor) and counts[min(row, len(counts) - 1)] < CHOICE.young:
            cooccurrence = self.choice.graphs[COOCCURRENCE]
            parts.append(
                (*edges_into(own[:1], own * 0, neighbor, cosine, cooccurrence, counts, CHOICE.cold_edges), COLD_START)
            )
        first = self._used
        for part in parts:
            self._link(*part)
        self._links[row], self.edges.replaced[row] = slice(first, self._used), True

    def _nearest(self, row: int, terms: set[int]) -> tuple[Ints, Floats]:
        """Among the trained texts that still stand, and among the late ones."""
        index, hashes = self._index, np.array(sorted(terms), np.int64)
        vector = index.vectors(hashes, np.array([0, len(hashes)]), 1)
        neighbor, cosine = (part[0] for part in nearest(index, vector, np.array([row], np.int32), CHOICE.text_edges))
        found = dict(
            zip(
                *(part[(cosine > 0) & ~self.edges.replaced[neighbor]].tolist() for part in (neighbor, cosine)),
                strict=True,
            )
        )
        for term in self._terms.pop(row, ()):
            self._postings[term].pop(row, None)
        # A term that training did not see is as rare as any.
        weights = dict.fromkeys(sorted(terms)[: 4 * CHOICE.text_terms], max(float(index.idf_of(1)), 1.0))
        weights |= dict(zip(index.terms[vector.indices].tolist(), index.idf[vector.indices].tolist(), strict=True))
        length = sum(weight**2 for weight in weights.values()) ** 0.5
        for term, weight in weights.items():
            postings = self._postings[term]
            for other, theirs in postings.items():
                found[other] = found.get(other, 0.0) + weight / length * theirs
            postings[row] = weight / length
            if len(postings) > _MOST_LATE_POSTINGS:
                del postings[next(iter(postings))]
        self._terms[row] = set(weights)
        best = sorted(found, key=found.__getitem__, reverse=True)[: CHOICE.text_edges]
        return np.array(best, np.int32), np.minimum(np.array([found[other] for other in best], np.float32), 1)

    def _link(self, source: Ints, target: Ints, weight: Floats, graph: int) -> None:
        span = slice(self._used, self._used + len(source))
        if span.stop > len(self.edges.target):
            self.edges = self.edges.enlarged(len(self.edges.first), 2 * span.stop + 10_000)
        edges, self._used = self.edges, span.stop
        edges.target[span], edges.graph[span], edges.weight[span] = target, graph, weight
        for link, item in enumerate(source.tolist(), span.start):  # last, so that a reader meets only whole edges
            edges.following[link] = edges.first[item]
            edges.first[item] = link


def _text(listing: Listing | None) -> str:
    return text_of(listing) if listing else ""
