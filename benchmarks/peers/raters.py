"""Peers that predict ratings."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from core.compute.arrays import Doubles, Ints
from core.data.ratings import DAY, NO_TIME, Ratings
from core.experiments.protocols import Split
from core.experiments.search import Settings, climb
from core.training.measures import point_measures, rating_measures

Predictor = Callable[[Ratings], Doubles]


def surprise_trainset(known: Ratings, *, by_id: bool = False) -> Any:
    """Its raw ids are our row numbers, or our ids."""
    from surprise import Dataset, Reader

    users, items = (known.user_ids, known.item_ids) if by_id else (known.user.tolist(), known.item.tolist())
    rows = zip(users, items, known.value.tolist(), [None] * len(known), strict=True)
    return Dataset(Reader(rating_scale=(known.scale.low, known.scale.high))).construct_trainset(list(rows))


def surprise_predictor(fitted: Any) -> Predictor:
    return lambda query: np.array(
        [fitted.predict(user, item).est for user, item in zip(query.user.tolist(), query.item.tolist(), strict=True)]
    )


def _svd(known: Ratings) -> Callable[[Settings], Predictor]:
    from surprise import SVD

    trainset = surprise_trainset(known)
    return lambda settings: surprise_predictor(SVD(n_epochs=50, random_state=0, **settings).fit(trainset))


def cmfrec_fitter(known: Ratings, threads: int = 1) -> Callable[[Settings], Predictor]:
    from cmfrec import CMF

    # Ids without ratings are left out of the matrix, so that the library treats them as unknown.
    (users, user), (items, item) = (np.unique(rows, return_inverse=True) for rows in (known.user, known.item))
    matrix = sparse.coo_matrix((known.value.astype(np.float32), (user, item)))

    def fit(settings: Settings) -> Predictor:
        model = CMF(add_implicit_features=True, precompute_for_predictions=False, nthreads=threads, **settings)
        model.fit(matrix)

        def predict(query: Ratings) -> Doubles:
            user_bias, user_factors = _lookup(users, query.user, model.user_bias_, model.A_)
            item_bias, item_factors = _lookup(items, query.item, model.item_bias_, model.B_)
            mean = model.glob_mean_ + user_bias + item_bias + (user_factors * item_factors).sum(axis=1)
            return np.asarray(mean.clip(known.scale.low, known.scale.high), np.float64)

        return predict

    return fit


def _lookup(fitted: Ints, asked: Ints, bias: Doubles, factors: Doubles) -> tuple[Doubles, Doubles]:
    """Zeros for an unknown user or item, so that the other side's bias still counts."""
    row = np.searchsorted(fitted, asked).clip(max=len(fitted) - 1)
    known = fitted[row] == asked
    return bias[row] * known, factors[row] * known[:, None]


LADDERS: dict[str, dict[str, Sequence[Any]]] = {
    "svd": {
        "reg_all": (0.01, 0.02, 0.035, 0.05, 0.08, 0.12, 0.18),
        "lr_all": (0.0025, 0.005, 0.01),
        "n_factors": (20, 50, 100),
    },
    "cmfrec": {
        "lambda_": (2.0, 4.0, 7.0, 10.0, 15.0, 22.0, 33.0, 50.0, 75.0),
        "w_implicit": (0.03, 0.15, 0.5, 1.5, 5.0),
        "k": (10, 20, 40, 60),
    },
}
_FITTERS: dict[str, Callable[[Ratings], Callable[[Settings], Predictor]]] = {"svd": _svd, "cmfrec": cmfrec_fitter}


def tuned_rater(name: str, split: Split) -> dict[str, Any]:
    """Choose settings by validation RMSE, refit with the validation ratings, and score on the test part."""
    train, validation, test = split
    fit = _FITTERS[name](train)
    best = climb(LADDERS[name], lambda settings: point_measures(fit(settings)(validation), validation.value)["rmse"])
    expected = _FITTERS[name](split.known)(best)(test)
    rounded = test.scale.levels[test.scale.level_of(expected)]
    return {
        "rmse": point_measures(expected, test.value)["rmse"],
        "mae": point_measures(rounded, test.value)["mae"],
        "settings": best,
    }


def ordered_probit(split: Split, rank: int = 10, sweeps: int = 200) -> dict[str, Any]:
    """myFM with the day and with who rated what. Gibbs sampling learns its penalties, so nothing is searched."""
    from myfm import MyFMOrderedProbit, RelationBlock

    known, test = split.known, split.test
    rated = sparse.csr_matrix((np.ones(len(known)), (known.user, known.item)), (len(known.users), len(known.items)))
    sides = [
        sparse.hstack([sparse.identity(each.shape[0]), sparse.diags(each.getnnz(axis=1).clip(1) ** -0.5) @ each], "csr")
        for each in (rated, rated.T.tocsr())
    ]
    days = np.unique(known.time[known.time != NO_TIME] // DAY)
    used, level = np.unique(known.scale.level_of(known.value), return_inverse=True)

    def features(part: Ratings) -> tuple[Any, list[Any]]:
        row = np.flatnonzero(np.isin(part.time // DAY, days))
        column = np.searchsorted(days, part.time[row] // DAY)
        day = sparse.csr_matrix((np.ones(len(row)), (row, column)), (len(part), len(days) + 1))
        return day, [RelationBlock(part.user.tolist(), sides[0]), RelationBlock(part.item.tolist(), sides[1])]

    day, blocks = features(known)
    groups = [len(days) + 1, *rated.shape, *rated.shape[::-1]]
    model = MyFMOrderedProbit(rank).fit(day, level, X_rel=blocks, n_iter=sweeps, group_shapes=groups)
    probabilities = np.zeros((len(test), len(test.scale.levels)))
    probabilities[:, used] = model.predict_proba(*features(test))
    return {**rating_measures(probabilities, test.scale.levels, test.value), "settings": {"rank": rank}}
