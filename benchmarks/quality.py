"""The default model beside tuned peers; what each of its parts adds; live users; calibration where data is thin."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.data import fitting_protocols, load_split, ratings_file
from benchmarks.peers import rankers, raters
from benchmarks.results import Jobs, Row, Run, percent, print_markdown
from core.data.ratings import History, Ratings
from core.experiments.assessment import (
    FEW_PER_ITEM,
    FEW_PER_USER,
    Experiment,
    calibration_by_group,
    predict,
    score_ratings,
)
from core.experiments.lists import by_popularity, score_lists
from core.experiments.protocols import Protocol, Split, thin_out
from core.options import ModelOptions
from core.training.fit import fit
from core.training.measures import rating_measures

_PEERS = {
    "svd": "Surprise SVD",
    "cmfrec": "cmfrec",
    "myfm": "myFM",
    "ease": "EASE",
    "als": "implicit ALS",
    "popularity": "Popularity",
}
_ABLATION: dict[str, tuple[str, dict[str, Any]]] = {
    "biases": ("Biases", {"passes": 0, "rank": 0, "recency": False, "presence": False}),
    "edges": ("+ edges", {"rank": 0, "recency": False, "presence": False}),
    "latent": ("+ latent factors", {"recency": False, "presence": False}),
    "recency": ("+ recency", {"presence": False}),
    "default": ("+ presence: the default", {}),
    "no-edges": ("The default without edges", {"passes": 0}),
}
_HEADERS = ("RMSE", "MAE", "LL", "Calibration error", "nDCG@10", "Recall@10", "Hits disliked", "Coverage")


def quality(run: Run, paths: Sequence[Path], with_myfm: bool) -> None:
    """Rows are named DATA/PROTOCOL/PEER, DATA/PROTOCOL/ours/default, DATA/ours/ablation/PART, DATA/ours/live…"""
    options = ModelOptions(threads=run.threads)
    live, groups = [], []
    for path in paths:
        name, file = (path if path.is_dir() else path.absolute().parent).absolute().name, ratings_file(path)
        protocols = fitting_protocols(file)
        peers, ours = run.sheet(f"peers-{name}", file, raters.LADDERS, rankers.LADDERS), run.sheet(f"ours-{name}", file)
        peer_jobs: Jobs = {
            f"{name}/{protocol}/peers/{peer}": partial(_peer, peer, file, protocol)
            for peer in _PEERS
            for protocol in protocols
            if with_myfm or peer != "myfm"
        }
        # Nothing here is timed, and most peers use one core, so they run side by side.
        with ProcessPoolExecutor(run.threads, get_context("spawn")) as pool:
            peers.measure(peer_jobs, reuse=True, pool=pool)

        first = load_split(file, protocols[0])
        defaults = {protocol: f"{name}/{protocol}/ours/default" for protocol in protocols}
        parts = {part: f"{name}/ours/ablation/{part}" for part in _ABLATION} | {"default": defaults[protocols[0]]}
        jobs = {key: partial(_ours, load_split(file, protocol), options) for protocol, key in defaults.items()}
        jobs |= {key: partial(_ours, first, options.model_copy(update=_ABLATION[p][1])) for p, key in parts.items()}
        jobs[f"{name}/ours/live"] = partial(_live, first, options)
        jobs[f"{name}/ours/thinned"] = partial(_thinned, load_split(file, "random"), options)
        ours.measure(jobs)

        lines = []
        for protocol, key in defaults.items():
            rows = {"**Ratefield**": ours.rows.get(key)}
            rows |= {title: peers.rows.get(f"{name}/{protocol}/peers/{peer}") for peer, title in _PEERS.items()}
            lines += [(protocol, title, *_cells(row), _settings(row)) for title, row in rows.items() if row]
        print_markdown(f"{name} beside the peers", ("Split", "Method", *_HEADERS, "Chosen on validation"), lines)
        steps = [(_ABLATION[part][0], *_cells(ours.rows[key])) for part, key in parts.items() if key in ours.rows]
        print_markdown(f"What each part adds on {name}, {protocols[0]} split", ("Model", *_HEADERS), steps)

        if row := ours.rows.get(f"{name}/ours/live"):
            live.append((name, row["users"], row["live"], row["retrained"], f"{row['live'] - row['retrained']:+.4f}"))
        for label, key in (*defaults.items(), ("random, thinned", f"{name}/ours/thinned")):
            if row := ours.rows.get(key):
                groups.append((name, label, row["calibration_error"], *map(_group, row["groups"].values())))
    print_markdown("Live users", ("Data", "Users held out", "RMSE, live", "RMSE, retrained", "Difference"), live)
    thin = (f"Users with under {FEW_PER_USER} ratings", f"Items with under {FEW_PER_ITEM} ratings")
    print_markdown("Calibration error, and test ratings in the group", ("Data", "Split", "All", *thin), groups)


def _peer(name: str, file: Path, protocol: Protocol) -> Row:
    split = load_split(file, protocol)
    liked = ModelOptions().liked_on(split.test.scale)
    with threadpool_limits(1):
        if name in raters.LADDERS:
            return raters.tuned_rater(name, split)
        if name in rankers.LADDERS:
            return rankers.tuned_ranker(name, split, liked)
        if name == "myfm":
            return raters.ordered_probit(split)
        return score_lists(by_popularity(split.known), split.known, split.test, liked)


def _ours(split: Split, options: ModelOptions) -> Row:
    figures = Experiment(split, refit=True).evaluate(options, list_users=len(split.test.users))
    return {**figures, **figures["lists"]["model"]}


def _live(split: Split, options: ModelOptions) -> Row:
    """A tenth of the users is kept out of training and then given as live ratings."""
    known = split.known
    chosen = np.random.default_rng(0).permutation(np.intersect1d(known.user, split.test.user))
    chosen = chosen[: max(len(chosen) // 10, 1)]
    test = split.test.take(np.isin(split.test.user, chosen))
    histories = {known.users.ids[user]: _history(known.take(known.user == user)) for user in chosen}
    without = fit(known.take(~np.isin(known.user, chosen)), options)
    probabilities = without.predict_pairs(test.user_ids, test.item_ids, live=histories).probabilities
    return {
        "users": len(chosen),
        "live": rating_measures(probabilities, test.scale.levels, test.value)["rmse"],
        "retrained": score_ratings(fit(known, options), test)["rmse"],
    }


def _history(own: Ratings) -> History:
    return History(own.item_ids, own.value.tolist(), own.time.tolist())


def _thinned(split: Split, options: ModelOptions) -> Row:
    """Public data sets leave out light users, so a fifth of the users keep only one to four of their ratings."""
    known = split.known
    allowance = np.random.default_rng(0).permutation(len(known.users)) % (5 * (FEW_PER_USER - 1)) + 1
    keep = allowance[known.user] >= FEW_PER_USER
    for size in range(1, FEW_PER_USER):
        keep |= np.isin(known.pair_keys, thin_out(known.take(allowance[known.user] == size), size).pair_keys)
    thinned, test = known.take(keep), split.test
    probabilities = predict(fit(thinned, options), test).probabilities
    groups = calibration_by_group(probabilities, thinned, test)
    return {**rating_measures(probabilities, test.scale.levels, test.value), "groups": groups}


def _cells(row: Row) -> list[object]:
    plain = [row.get(name) for name in ("rmse", "mae", "ll", "calibration_error", "ndcg", "recall")]
    return [*plain, percent(row.get("hits_disliked")), percent(row.get("coverage"))]


def _settings(row: Row) -> str:
    return ", ".join(f"{name}={value}" for name, value in row.get("settings", {}).items())


def _group(group: Row) -> str:
    error = group["calibration_error"]
    return f"{'too few' if error is None else format(error, '.3f')} ({group['count']:,})"
