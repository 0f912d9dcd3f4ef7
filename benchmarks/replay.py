"""Lists at the moment that they are shown, beside tuned peers.

The same trainings also answer for `similar`, for `repeats` and for the learnt weights of events.
"""

from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.data import catalog_file, identity_of, load_log
from benchmarks.peers import replayed
from benchmarks.peers.rankers import GRIDS
from benchmarks.results import Job, Row, Run, at_least, print_markdown, with_error
from benchmarks.sites import Route
from core.experiments.replay import LEAST_MOMENTS, Window, cut_windows, ndcg, replay, summarize
from core.options import ListOptions

# The nDCG@10 that each group should reach. The slowest logs come first, so that parallel rows end together.
TARGETS = {
    "ml-1m": {"returning": 0.064, "in_session": 0.107},
    "amazon-beauty": {"returning": 0.092, "new": 0.025},
    "online-retail": {"returning": 0.100},
    "deskdrop": {"returning": 0.032, "in_session": 0.046},
    "amazon-magazines": {"returning": 0.124, "new": 0.110},
    "amazon-music": {"returning": 0.058, "new": 0.020},
}
_WITH_REPEATS, _WITH_MANY_KINDS = "online-retail", "deskdrop"
_PEERS = {
    "trending": "Trending",
    "popularity": "Popularity",
    "ease": "EASE",
    "ease-fading": "EASE, fading",
    "knn": "Item-kNN",
    "knn-fading": "Item-kNN, fading",
    "als": "implicit ALS",
}


def replay_logs(run: Run, data: Path, route: Route, earlier: bool) -> None:
    """Rows are LOG/ours/{plain,catalog,equal-weights} and LOG/peers/{trending,ease,knn,als,similar,most-bought}."""
    folders = [data / name for name in TARGETS if (data / name).is_dir()]
    ours = run.sheet("replay", *identity_of(folders), route, earlier)
    peers = run.sheet("replay-peers", *identity_of(folders), GRIDS, earlier)
    our_jobs: dict[str, Job] = {}
    peer_jobs: dict[str, Job] = {}
    for folder in folders:
        name = folder.name
        variants = ["plain", *["catalog"] * bool(catalog_file(folder)), *["equal-weights"] * (name == _WITH_MANY_KINDS)]
        our_jobs |= {f"{name}/ours/{each}": partial(_ours, folder, route, earlier, each) for each in variants}
        rivals = ["trending", *GRIDS, "similar", *["most-bought"] * (name == _WITH_REPEATS)]
        peer_jobs |= {f"{name}/peers/{each}": partial(_peer, folder, each) for each in rivals if not earlier}
    peers.measure(peer_jobs, reuse=True, parallel=True)
    ours.measure(our_jobs, parallel=True)
    period = "the tenth before the last" if earlier else "the last tenth"
    _print([folder.name for folder in folders], ours.rows | peers.rows, f"Replay of {period}, {route}: nDCG@10")


@cache
def _windows(folder: Path, earlier: bool = False, repeats: bool = False) -> list[Window]:
    return cut_windows(load_log(folder), earlier=earlier, repeats=repeats)


def _peer(folder: Path, name: str) -> Row:
    if name == "most-bought":
        windows = [replayed.with_history(window) for window in _windows(folder, repeats=True)]
        return {"scores": replay(windows, replayed.most_bought).tolist()}
    earlier, test = _windows(folder, earlier=True), _windows(folder)
    if name == "trending":
        return replayed.tuned_trending(earlier, test)
    return replayed.tuned_similar(earlier, test) if name == "similar" else replayed.tuned_personal(name, earlier, test)


def _ours(folder: Path, route: Route, earlier: bool, variant: str) -> Row:
    log, windows = load_log(folder), _windows(folder, earlier)
    with_repeats = _windows(folder, earlier, True) if (folder.name, variant) == (_WITH_REPEATS, "plain") else []
    again = {len(window.known): replayed.with_history(window).moments for window in with_repeats}
    changes = {"event_weights": dict.fromkeys(log.kinds.ids, 1.0)} if variant == "equal-weights" else {}
    row: Row = {"scores": [], "repeats": [], "similar": []}
    for window in windows:
        moments = [*window.moments, *again.get(len(window.known), [])]
        scores = np.zeros(len(moments))
        with route.trained_on(window.known, folder if variant == "catalog" else None, **changes) as site:
            # In order of time, so that the service never holds more of a user than the moment's history.
            for index in np.argsort([moment.time for moment in moments], kind="stable").tolist():
                moment = moments[index]
                options = ListOptions(at=moment.time, repeats=index >= len(window.moments))
                listed = site.recommend(log.users.ids[moment.user], options, window.history(moment))
                scores[index] = ndcg(log.items.rows(listed), moment.wanted)
            for index, moment in enumerate(window.moments):
                if variant != "equal-weights" and moment.group != "new":
                    listed = site.similar(log.items.ids[replayed.last_item(window, index)], moment.time)
                    row["similar"].append(ndcg(log.items.rows(listed), moment.wanted))
        row["scores"] += scores[: len(window.moments)].tolist()
        row["repeats"] += scores[len(window.moments) :].tolist()
    groups = [moment.group for window in windows for moment in window.moments]
    return {**row, "group": groups, "groups": summarize(windows, np.array(row["scores"]), 1)}


def _print(names: Sequence[str], rows: dict[str, Row], title: str) -> None:
    main, pairs = [], []
    for name in names:
        plain, catalog, equal = (rows.get(f"{name}/ours/{each}", {}) for each in ("plain", "catalog", "equal-weights"))
        peers: dict[str, Any] = {}
        for each in ("trending", *GRIDS):
            peers |= rows.get(f"{name}/peers/{each}", {})
        for group, size in (plain.get("groups") or catalog.get("groups") or peers.get("trending", {})).items():
            if size["moments"] < LEAST_MOMENTS and group not in TARGETS[name]:
                continue
            label, own = group.replace("_", " "), plain.get("groups", {}).get(group)
            ours = own and with_error(own["ndcg"], own["standard_error"])
            target = at_least(own and own["ndcg"], TARGETS[name].get(group))
            others = [
                each.get(group, {}).get("ndcg")
                for each in (catalog.get("groups", {}), *(peers.get(peer, {}) for peer in _PEERS))
            ]
            main.append((name, label, f"{size['moments']:,}", ours, target, *others))
            for what, rival, above, below in (
                ("With the catalog", "Without", catalog, plain),
                ("Learnt weights", "Equal weights", plain, equal),
            ):
                if above and below:
                    a, b = (np.array(each["scores"])[np.array(each["group"]) == group] for each in (above, below))
                    pairs.append((name, f"{what}, {label}", rival, *_paired(a, b, must_win=False)))
        for what, rival, own, key, peer in (
            ("`similar`", "Item-kNN", plain, "similar", "similar"),
            ("`similar`, with the catalog", "Item-kNN", catalog, "similar", "similar"),
            ("`repeats=true`", "The user's most bought", plain, "repeats", "most-bought"),
        ):
            if own.get(key):
                theirs = rows.get(f"{name}/peers/{peer}", {}).get("scores")
                cells = _paired(own[key], theirs) if theirs else (f"{np.mean(own[key]):.4f}", None, None, None)
                pairs.append((name, what, rival, *cells))
    print_markdown(
        title, ("Log", "Users", "Moments", "Ratefield", "Target", "With the catalog", *_PEERS.values()), main
    )
    print_markdown("On the same moments", ("Log", "Ours", "Beside", "nDCG@10", "Its", "Difference", "Target"), pairs)


def _paired(ours: Any, theirs: Any, must_win: bool = True) -> tuple[str, ...]:
    """A difference within two standard errors counts as noise."""
    change = np.subtract(ours, theirs)
    mean, error = float(change.mean()), float(change.std() / np.sqrt(len(change)))
    aim, met = ("better", mean > 0) if must_win else ("no worse", mean >= -2 * error)
    verdict = f"{aim}: {'met' if met else '**missed**'}"
    return f"{np.mean(ours):.4f}", f"{np.mean(theirs):.4f}", f"{mean:+.4f} ± {error:.4f}", verdict
