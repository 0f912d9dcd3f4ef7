"""The one object that serving sees. It is immutable and safe to share between threads.

Wherever a method takes a `history`, that replaces all that the model holds of the user: live ratings, or a visitor's.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from core.arrays import Bytes, Doubles, Ints
from core.data.context import Catalog
from core.data.grouping import starts_of
from core.data.histories import Dataset
from core.data.ratings import History, Ratings
from core.data.scale import Scale
from core.data.vocabulary import Vocabulary
from core.errors import InputError
from core.options import ListOptions, ModelOptions
from core.ranking.lists import make_query, plain_rows, ranked, top_n
from core.ranking.walk import ITEM, Packed, pack
from core.results import SUMMARY, Explanation, Graph, Lists, Neighbor, Predictions, Ranked
from core.scoring.audience import Audience
from core.scoring.density import log_density
from core.scoring.explain import Explainer
from core.scoring.graphs import GraphName, Graphs, Sign
from core.scoring.parameters import Parameters, Profiles, is_finite
from core.scoring.predict import predict_table
from core.scoring.shelf import Shelf
from core.threads import SERIAL, Threads

_NOBODY: Mapping[str, History] = MappingProxyType({})
_DEFAULT_LIST = ListOptions()
_ROWS_PER_BLOCK = 100_000


class Holdout(NamedTuple):
    """Ratings that training held out, and their expected ratings before they were seen."""

    ratings: Ratings
    expected: Doubles


class Model:
    def __init__(
        self,
        options: ModelOptions,
        scale: Scale,
        users: Vocabulary,
        items: Vocabulary,
        parameters: Parameters,
        report: dict[str, Any],
    ) -> None:
        self.options, self.scale, self.users, self.items = options, scale, users, items
        self.parameters, self.report = parameters, report
        self.holdout: Holdout | None = None
        self.data = Dataset(users, items, parameters.histories, scale)
        self._graphs = Graphs(parameters, self.data)
        self._shelve({})

    @property
    def liked(self) -> float:
        """The lowest level that counts as liked."""
        return float(self.scale.levels[self.parameters.ranker.liked_level])

    @property
    def graphs(self) -> tuple[GraphName, ...]:
        return tuple(self._graphs.edges)

    def is_finite(self) -> bool:
        return is_finite(self.parameters)

    def with_catalog(self, catalog: Catalog) -> "Model":
        """The same model, honouring the catalog's categories and hidden items, and predicting its unrated ones."""
        model = copy(self)
        model._shelve(catalog)
        return model

    def warm_up(self) -> None:
        """Compile or load every kernel that serving uses."""
        history = History(self.items.ids[:1], [self.scale.high])
        self.recommend(None, history=history)
        for graph in self.graphs[:1]:
            self.neighbors(graph, (self.users if graph == "user" else self.items).ids[0])

    def history(self, user_id: str) -> History:
        """The user's ratings that the model was trained on."""
        return self._audience.trained_history(user_id)

    def predict(self, user_id: str | None, item_ids: Sequence[str], history: History | None = None) -> Predictions:
        profiles, user = self._audience.profile(user_id, history)
        users, items = np.full(len(item_ids), user, np.int32), self._shelf.rows(item_ids)
        table = predict_table(self._scorer, profiles, users, items)
        return Predictions(item_ids, table, self._basis(profiles, users, items))

    def predict_pairs(
        self, user_ids: Sequence[str], item_ids: Sequence[str], live: Mapping[str, History] = _NOBODY, threads: int = 1
    ) -> Predictions:
        if len(user_ids) != len(item_ids):
            raise InputError(f"There are {len(user_ids)} users for {len(item_ids)} items; give one of each per pair.")
        items = self._shelf.rows(item_ids)
        table, basis = np.empty((len(items), SUMMARY + len(self.scale.levels))), np.empty(len(items), np.uint8)
        with Threads(threads) as pool:
            for profiles, rows, users in self._audience.batches(user_ids, live, pool):
                part = predict_table(self._scorer, profiles, users, items[rows], pool)
                basis[rows] = self._basis(profiles, users, items[rows])
                if len(part) == len(table):  # spares a large copy
                    return Predictions(item_ids, part, basis)
                table[rows] = part
        return Predictions(item_ids, table, basis)

    def recommend(
        self, user_id: str | None, options: ListOptions = _DEFAULT_LIST, history: History | None = None
    ) -> Ranked:
        found, strangers = self._find(user_id, options, history)
        return ranked(found[found[:, ITEM] >= 0], self._shelf, strangers)

    def recommend_rows(
        self, user_id: str | None, options: ListOptions, history: History | None
    ) -> tuple[list[str], list[list[float]]]:
        """The same list for the service: the ids, and for each a row as `core.ranking.walk` describes it."""
        found, strangers = self._find(user_id, options, history)
        return plain_rows(found, self._shelf, strangers)

    def recommend_all(
        self,
        user_ids: Sequence[str],
        options: ListOptions = _DEFAULT_LIST,
        live: Mapping[str, History] = _NOBODY,
        threads: int = 1,
    ) -> Iterator[Lists]:
        """The users' lists, in their order, a block of users at a time."""
        query, strangers = make_query(options, self._shelf, self.scale, ())
        block = max(1, _ROWS_PER_BLOCK // max(options.n, 50))
        with Threads(threads) as pool:
            for first in range(0, len(user_ids), block):
                ids = user_ids[first : first + block]
                owners, parts = [], []
                for profiles, rows, users in self._audience.batches(ids, live, pool):
                    found = top_n(self._packed(profiles), len(self.scale.levels), users, query, options.n, pool)
                    filled = found[:, :, ITEM] >= 0
                    owners.append(np.repeat(np.arange(len(ids))[rows], filled.sum(1)))
                    parts.append(found[filled])
                owner = np.concatenate(owners)
                in_order = np.concatenate(parts)[np.argsort(owner, kind="stable")]
                starts = starts_of(np.bincount(owner, minlength=len(ids)))
                yield Lists(ids, starts, *ranked(in_order, self._shelf, strangers))

    def explain(
        self, user_id: str | None, item_ids: Sequence[str], history: History | None = None, limit: int = 10
    ) -> list[Explanation]:
        """Per item, the terms behind its presence and its rating; at most `limit` of the user's ratings by name."""
        profiles, user = self._audience.profile(user_id, history)
        rated = self._audience.rated(user_id, history)
        explainer = Explainer(self._scorer, self.parameters.ranker, profiles, user, rated, limit)
        return explainer.explain(self._shelf.rows(item_ids))

    def density(self, user_ids: Sequence[str], item_ids: Sequence[str], values: Doubles) -> Doubles:
        """For the Gaussian potential: the paper's log-density of each rating, on the normalized scale."""
        if not self._scorer.form.continuous:
            raise InputError("Only a model with --potential gaussian has a density.")
        users, items = self._audience.trained_rows(user_ids), self._shelf.rows(item_ids)
        return log_density(self._scorer, self.parameters.profiles, users, items, np.asarray(values), self.scale)

    def neighbors(self, graph: GraphName, id: str, sign: Sign | None = None) -> list[Neighbor]:
        """All of a user's or an item's neighbors, best supported first, without hidden items."""
        found, shelf = self._graphs.neighbors(graph, id, sign), self._shelf
        return [n for n in found if graph == "user" or math.isfinite(shelf.hidden[shelf.items.row(n.id)])]

    def graph(self, graph: GraphName) -> Graph:
        return self._graphs.graph(graph)

    def _shelve(self, catalog: Catalog) -> None:
        self._shelf = Shelf(self.items, catalog)
        self._scorer = self._shelf.with_unrated(self.parameters.scorer)
        parameters = self.parameters._replace(scorer=self._scorer)
        self._audience = Audience(parameters, self.options.potential, self.data, self._shelf)
        self._default_query = make_query(_DEFAULT_LIST, self._shelf, self.scale, ())
        self._packed_trained: Packed | None = None

    def _find(self, user_id: str | None, options: ListOptions, history: History | None) -> tuple[Doubles, list[str]]:
        profiles, user = self._audience.profile(user_id, history)
        query, strangers = self._default_query
        if options.candidates is not None or options != _DEFAULT_LIST:
            query, strangers = make_query(options, self._shelf, self.scale, history.item_ids if history else ())
        users = np.array([user], np.int32)
        return top_n(self._packed(profiles), len(self.scale.levels), users, query, options.n, SERIAL)[0], strangers

    def _packed(self, profiles: Profiles) -> Packed:
        if profiles is not self.parameters.profiles:
            return pack(self._scorer, self.parameters.ranker, profiles)
        if self._packed_trained is None:
            self._packed_trained = pack(self._scorer, self.parameters.ranker, profiles)
        return self._packed_trained

    def _basis(self, profiles: Profiles, users: Ints, items: Ints) -> Bytes:
        is_new = profiles.rated.starts[users] == profiles.rated.starts[users + 1]
        return np.asarray(((items >= len(self.items)) * 2 + is_new), np.uint8)
