"""The speed of training and of the bulk commands."""

import json
import time
from collections.abc import Callable

import numpy as np

from benchmarks.generated import warm_up
from benchmarks.peers.raters import cmfrec_fitter, surprise_trainset
from benchmarks.processes import PYTHON, environment, run_timed
from benchmarks.results import Row, repeated
from benchmarks.stage import SPELLS, Stage
from core.errors import RatefieldError


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def train(stage: Stage) -> Row:
    """Our whole command, beside only the fit of each peer."""
    from surprise import SVD

    trainset, fit_cmfrec = surprise_trainset(stage.ratings), cmfrec_fitter(stage.ratings, stage.threads)
    unused = [stage.first_training[1]]

    def once() -> Row:
        cost = unused.pop() if unused else stage.ratefield(stage.copy_of(stage.imported), "train")
        return {
            "ours": cost.seconds,
            "megabytes": cost.bytes / 1e6,
            "svd": _seconds(lambda: SVD(n_epochs=50, random_state=0).fit(trainset)),
            "cmfrec": _seconds(lambda: fit_cmfrec({})),
        }

    return repeated(stage.repeats, once)


def retrain(stage: Stage) -> Row:
    """The model lacks the latest 1% of the ratings."""
    older, newer = np.split(np.argsort(stage.ratings.time, kind="stable"), [len(stage.ratings) * 99 // 100])
    warm_up(stage.folder, stage.threads)
    home = stage.import_rows(stage.folder / "retrain", stage.ratings.take(older))
    stage.ratefield(home, "train")
    stage.import_rows(home, stage.ratings.take(newer))
    stage.ratefield(stage.copy_of(home), "train", "--warm")  # it may have kernels of its own to compile

    def once() -> Row:
        warm, cold = (stage.ratefield(stage.copy_of(home), "train", "--json", *flags) for flags in (["--warm"], []))
        if not json.loads(warm.output)["report"]["warm"]:
            raise RatefieldError("`train --warm` started from nothing, so the figure is void.")
        return {"warm": warm.seconds, "cold": cold.seconds}

    return repeated(stage.repeats, once)


def recommend_all(stage: Stage) -> Row:
    """Both sides are whole commands that load a model and write CSV."""
    home, peer = stage.first_training[0], (*PYTHON, "benchmarks.peers.commands", stage.als)
    stage.ratefield(home, "recommend", stage.ratings.users.ids[0])  # fills the cache of compiled code

    def once() -> Row:
        ours = stage.ratefield(home, "recommend", "--all")
        return {"ours": ours.seconds, "als": run_timed(environment(stage.threads), *peer).seconds}

    return repeated(SPELLS * stage.repeats, once)
