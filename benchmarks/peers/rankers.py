"""Peers that make lists from who rated what."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from core.compute.arrays import Floats, Ints
from core.data.ratings import Ratings
from core.experiments.lists import Proposer, by_popularity, score_lists
from core.experiments.protocols import Split
from core.experiments.search import Settings, climb

Scorer = Callable[[Ints], Floats]

LADDERS: dict[str, dict[str, Sequence[Any]]] = {
    "ease": {"penalty": (10, 30, 100, 200, 400, 800, 1600, 4000, 10_000)},
    "als": {
        "factors": (8, 16, 32, 64, 128, 192),
        "regularization": (0.1, 1.0, 10.0, 30.0, 100.0),
        "alpha": (0.5, 1.0, 2.0, 4.0, 10.0),
    },
}


def interactions(known: Ratings, least: float) -> Any:
    """Users by items, with a 1 for each rating of `least` or more."""
    kept = known.take(known.value >= least)
    shape = (len(known.users), len(known.items))
    return sparse.csr_matrix((np.ones(len(kept), np.float32), (kept.user, kept.item)), shape)


def _ease(matrix: Any, settings: Settings) -> Scorer:
    """Steck's closed form. With fewer users than items, the same scores come from the smaller inverse."""
    dense, penalty = matrix.toarray(), np.float32(settings["penalty"])
    if len(dense) < dense.shape[1]:
        product = linalg.solve(dense @ dense.T + penalty * np.eye(len(dense), dtype=np.float32), dense, assume_a="pos")
        diagonal = (1 - (dense * product).sum(axis=0)) / penalty
    else:
        precision = linalg.inv(dense.T @ dense + penalty * np.eye(dense.shape[1], dtype=np.float32))
        product, diagonal = matrix @ precision, precision.diagonal()
    scores = dense - product / diagonal
    return lambda users: np.asarray(scores[users])


def _als(matrix: Any, settings: Settings) -> Scorer:
    from implicit.cpu.als import AlternatingLeastSquares

    model = AlternatingLeastSquares(num_threads=1, random_state=0, **settings)
    model.fit(matrix, show_progress=False)
    return lambda users: np.asarray(model.user_factors[users] @ model.item_factors.T)


SCORERS = {"ease": _ease, "als": _als}


def tuned_ranker(name: str, split: Split, liked: float) -> dict[str, Any]:
    """Choose settings by validation nDCG, on all ratings and on liked ones; refit with the validation ratings."""

    def measures(known: Ratings, held_out: Ratings, settings: Settings) -> dict[str, Any]:
        own = {key: value for key, value in settings.items() if key != "liked_only"}
        matrix = interactions(known, liked if settings["liked_only"] else -np.inf)
        return score_lists(_proposer(SCORERS[name](matrix, own), matrix, known), known, held_out, liked)

    def loss(settings: Settings) -> float:
        return -float(measures(split.train, split.validation, settings)["ndcg"] or 0)

    best = climb({"liked_only": (False, True), **LADDERS[name]}, loss)
    return {**measures(split.known, split.test, best), "settings": best}


def _proposer(score: Scorer, matrix: Any, known: Ratings) -> Proposer:
    """A user of whom the peer knows nothing gets the popular items, as any service would arrange."""
    popular = by_popularity(known)

    def propose(users: Ints, length: int) -> Ints:
        best = np.argsort(-score(users), axis=1)[:, :length].astype(np.int32)
        return np.where(matrix.getnnz(axis=1)[users, None] > 0, best, popular(users, length))

    return propose
