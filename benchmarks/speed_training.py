"""The speed of training and of the bulk commands."""

import csv
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from benchmarks.data import load_split
from benchmarks.peers.raters import cmfrec_fitter, surprise_predictor, surprise_trainset
from benchmarks.processes import environment, run_timed
from benchmarks.results import Row, repeated
from benchmarks.stage import PEER, Stage
from core.data.generated import generate_ratings
from core.experiments.assessment import score_ratings
from core.options import ModelOptions
from core.training.fit import fit

T = TypeVar("T")
_SAMPLED_USERS = 150


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def compile_kernels(options: ModelOptions) -> None:
    """Compiling happens once per installation, so no timing should include it."""
    fit(generate_ratings(200, 100, 5000), options).warm_up()


def train(stage: Stage) -> Row:
    from surprise import SVD

    compile_kernels(ModelOptions(threads=stage.threads))
    trainset, fit_cmfrec = stage.trainset, cmfrec_fitter(stage.ratings, stage.threads)

    def once() -> Row:
        return {
            **_train_command(stage),
            "svd": timed(lambda: SVD(n_epochs=50, random_state=0).fit(trainset))[0],
            "cmfrec": timed(lambda: fit_cmfrec({}))[0],
        }

    return repeated(stage.repeats, once)


def train_paper(stage: Stage) -> Row:
    from surprise import KNNBaseline

    compile_kernels(ModelOptions(preset="paper", threads=stage.threads))
    split = load_split(stage.file, "paper")
    trainset = surprise_trainset(split.known)

    def fit_and_test() -> None:
        knn = KNNBaseline(sim_options={"name": "pearson_baseline", "user_based": False}, verbose=False)
        surprise_predictor(knn.fit(trainset))(split.test)

    return repeated(
        stage.repeats, lambda: {**_train_command(stage, "--preset", "paper"), "knn": timed(fit_and_test)[0]}
    )


def _train_command(stage: Stage, *flags: str) -> Row:
    cost = stage.ratefield(stage.copy_of(stage.imported), "train", "--threads", stage.threads, *flags)
    return {"ours": cost.seconds, "megabytes": cost.bytes / 1e6}


def warm(stage: Stage) -> Row:
    options = ModelOptions(threads=stage.threads)
    split = load_split(stage.file, "paper")
    known = split.known
    older = known.take(np.argsort(known.time, kind="stable")[: len(known) * 99 // 100])
    previous = fit(older, options)

    def once() -> Row:
        row = {}
        for name, start in (("warm", previous), ("cold", None)):
            row[name], model = timed(partial(fit, known, options, previous=start))
            row[f"{name}_rmse"] = score_ratings(model, split.test)["rmse"]
        return row

    return repeated(stage.repeats, once)


def recommend_all(stage: Stage) -> Row:
    timing = stage.folder / "remaining-seconds.txt"
    stage.ratefield(stage.trained, "recommend", stage.ratings.users.ids[0])  # fills the cache of compiled code

    def once() -> Row:
        sample = run_timed(environment(stage.threads), *PEER, "recommend", stage.svd, _SAMPLED_USERS, timing)
        ours = stage.ratefield(stage.trained, "recommend", "--all")
        return {"ours": ours.seconds, "svd": sample.seconds + float(timing.read_text())}

    return repeated(stage.repeats, once)


def predict(stage: Stage) -> Row:
    """As many random pairs as the file has ratings, up to a million."""
    pairs, count = stage.folder / "pairs.csv", min(len(stage.ratings), 1_000_000)
    with pairs.open("w", newline="") as file:
        rows = ((row["user_id"], row["item_id"]) for row in stage.random_ratings(count))
        csv.writer(file).writerows([("user_id", "item_id"), *rows])
    stage.ratefield(stage.trained, "predict", pairs)  # fills the cache of compiled code

    def once() -> Row:
        theirs = run_timed(environment(stage.threads), *PEER, "predict", stage.svd, pairs)
        return {"ours": stage.ratefield(stage.trained, "predict", pairs).seconds, "svd": theirs.seconds}

    return repeated(stage.repeats, once)
