"""Peers that make lists from who chose what. Each turns a matrix of users by items into a scorer of histories."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from core.compute.arrays import Floats, Ints
from core.data.ratings import Ratings
from core.experiments.lists import score_lists
from core.experiments.log import Log
from core.experiments.protocols import Split
from core.experiments.search import Settings, coordinate_search

Matrix = Any  # SciPy's CSR
Scorer = Callable[[Matrix], Floats]

GRIDS: dict[str, dict[str, Sequence[Any]]] = {
    "ease": {"penalty": (3, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000)},
    "knn": {"shrinkage": (0, 5, 20, 100, 500), "neighbors": (50, 200, 1000)},
    "als": {"factors": (16, 32, 64, 128), "regularization": (1.0, 10.0, 100.0), "alpha": (1.0, 4.0, 16.0)},
}
_MOST_DENSE_CELLS = 50_000_000
_ROWS_PER_BLOCK = 1000


def interactions(rows: Ratings | Log) -> Matrix:
    """Users by items, with a 1 for each pair that occurs."""
    shape = len(rows.users), len(rows.items)
    return sparse.csr_matrix((np.ones(len(rows), np.float32), (rows.user, rows.item)), shape).sign()


def _gram(matrix: Matrix) -> Floats:
    if matrix.shape[0] * matrix.shape[1] > _MOST_DENSE_CELLS:
        return np.asarray((matrix.T @ matrix).toarray(order="C"))
    dense = matrix.toarray()
    return np.asarray(dense.T @ dense)


def _ease(matrix: Matrix, settings: Settings) -> Scorer:
    """EASE (Steck 2019). With P = inv(gram + penalty * I), the weight from item j to item i is -P[j, i] / P[i, i]."""
    gram = _gram(matrix)
    gram[np.diag_indices_from(gram)] += settings["penalty"]
    factor, failed = lapack.spotrf(gram.T, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError(f"A penalty of {settings['penalty']} is too small for single precision.")
    lower = lapack.spotri(factor, overwrite_c=True)[0].T
    diagonal = lower.diagonal().copy()
    np.fill_diagonal(lower, 0)
    precision = np.ascontiguousarray(lower + lower.T)
    return lambda histories: np.asarray(histories @ precision / -diagonal)


def _knn(matrix: Matrix, settings: Settings) -> Scorer:
    """Item-kNN: cosine similarity with shrinkage, cut to each item's nearest neighbors."""
    gram = _gram(matrix)
    norm, blocks = np.sqrt(gram.diagonal()), []
    np.fill_diagonal(gram, 0)
    for start in range(0, len(gram), _ROWS_PER_BLOCK):
        rows = slice(start, start + _ROWS_PER_BLOCK)
        block = gram[rows] / (np.outer(norm[rows], norm) + settings["shrinkage"] + 1e-6)
        least = np.sort(block, axis=1)[:, -min(settings["neighbors"], len(gram))]
        blocks.append(sparse.csr_matrix(block * (block >= least[:, None])))
    similarity = sparse.vstack(blocks, "csr")
    return lambda histories: np.asarray((histories @ similarity).toarray())


def _als(matrix: Matrix, settings: Settings) -> Scorer:
    from implicit.cpu.als import AlternatingLeastSquares

    model = AlternatingLeastSquares(num_threads=1, random_state=0, **settings)
    model.fit(matrix, show_progress=False)
    return lambda histories: np.asarray(
        model.recalculate_user(np.arange(histories.shape[0]), histories) @ model.item_factors.T
    )


SCORERS: dict[str, Callable[[Matrix, Settings], Scorer]] = {"ease": _ease, "knn": _knn, "als": _als}


def best_first(scores: Floats, length: int) -> Ints:
    """The columns of each row's highest scores."""
    best = np.argpartition(-scores, min(length, scores.shape[1]) - 1, axis=1)[:, :length]
    return np.take_along_axis(best, np.argsort(-np.take_along_axis(scores, best, 1), axis=1), 1).astype(np.int32)


def tuned_ranker(name: str, split: Split, liked: float) -> dict[str, Any]:
    """Choose settings by validation nDCG, on all ratings and on liked ones; refit with the validation ratings."""

    def measures(known: Ratings, held_out: Ratings, settings: Settings) -> dict[str, Any]:
        matrix = interactions(known.take(known.value >= liked) if settings["liked_only"] else known)
        score = SCORERS[name](matrix, {key: settings[key] for key in GRIDS[name]})
        return score_lists(lambda users, length: best_first(score(matrix[users]), length), known, held_out, liked)

    grids = {"liked_only": (False, True), **GRIDS[name]}
    best = coordinate_search(grids, lambda at: -(measures(split.train, split.validation, at)["ndcg"] or 0))
    return {**measures(split.known, split.test, best), "settings": best}
