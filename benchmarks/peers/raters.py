"""Peers that predict ratings."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from core.compute.arrays import Doubles, Ints
from core.data.ratings import Ratings
from core.experiments.protocols import Split
from core.experiments.search import Settings, coordinate_search
from core.training.measures import point_measures

Predictor = Callable[[Ratings], Doubles]


def surprise_trainset(known: Ratings) -> Any:
    """Its raw ids are our row numbers."""
    from surprise import Dataset, Reader

    rows = zip(known.user.tolist(), known.item.tolist(), known.value.tolist(), [None] * len(known), strict=True)
    return Dataset(Reader(rating_scale=(known.scale.low, known.scale.high))).construct_trainset(list(rows))


def surprise_predictor(fitted: Any) -> Predictor:
    return lambda query: np.array(
        [fitted.predict(user, item).est for user, item in zip(query.user.tolist(), query.item.tolist(), strict=True)]
    )


def _svd(known: Ratings) -> Callable[[Settings], Predictor]:
    from surprise import SVD

    trainset = surprise_trainset(known)
    return lambda settings: surprise_predictor(SVD(n_epochs=50, random_state=0, **settings).fit(trainset))


def _baseline(known: Ratings) -> Callable[[Settings], Predictor]:
    from surprise import BaselineOnly

    trainset = surprise_trainset(known)
    return lambda settings: surprise_predictor(BaselineOnly(settings, verbose=False).fit(trainset))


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


GRIDS: dict[str, dict[str, Sequence[Any]]] = {
    "baseline": {"reg_u": (1, 2, 5, 15, 40), "reg_i": (2, 5, 10, 25, 60)},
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
_FITTERS: dict[str, Callable[[Ratings], Callable[[Settings], Predictor]]] = {
    "baseline": _baseline,
    "svd": _svd,
    "cmfrec": cmfrec_fitter,
}


def tuned_rater(name: str, split: Split) -> dict[str, Any]:
    """Choose settings by validation RMSE, refit with the validation ratings, and score on the test part."""
    train, validation, test = split
    fit = _FITTERS[name](train)
    best = coordinate_search(
        GRIDS[name], lambda settings: point_measures(fit(settings)(validation), validation.value)["rmse"]
    )
    expected = _FITTERS[name](split.known)(best)(test)
    rounded = test.scale.levels[test.scale.level_of(expected)]
    return {
        "rmse": point_measures(expected, test.value)["rmse"],
        "mae": point_measures(rounded, test.value)["mae"],
        "settings": best,
    }
