"""A tenth of the items is known by its catalog entry alone, and is ranked for users who chose one of them."""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.data import identity_of, load_log
from benchmarks.results import Row, Run, at_least, mean_and_error, print_markdown, with_error
from benchmarks.sites import Route
from core.compute.arrays import Ints
from core.experiments.replay import ndcg
from core.options import ListOptions, ModelOptions

TARGETS = {"amazon-beauty": 0.10, "online-retail": 0.38, "amazon-magazines": 0.43}
_SHARE, _MOST_USERS = 0.1, 3000


def new_items(run: Run, data: Path, route: Route) -> None:
    folders = [data / name for name in TARGETS if (data / name).is_dir()]
    sheet = run.sheet("new-items", *identity_of(folders), route)
    sheet.measure({folder.name: partial(_measure, folder, route) for folder in folders}, parallel=True)
    lines = []
    for name, row in sheet.among(TARGETS).items():
        ours = with_error(row["mean"], row["error"]), at_least(row["mean"], TARGETS[name])
        lines.append((name, f"{row['items']:,}", f"{row['count']:,}", *ours, row["chance"]))
    print_markdown(f"New items, {route}", ("Log", "New items", "Users", "nDCG@10", "Target", "Chance"), lines)


def _measure(folder: Path, route: Route) -> Row:
    log, random = load_log(folder), np.random.default_rng(0)
    choices = log.take(log.is_choice)
    items = _by_arrival(choices.item)
    new = items[random.random(len(items)) < _SHARE]
    is_new = np.isin(choices.item, new)
    hidden = choices.take(is_new & choices.is_liked(ModelOptions().liked_on(log.scale)))
    users = _by_arrival(choices.user)
    users = users[np.isin(users, hidden.user) & np.isin(users, choices.user[~is_new])]
    users = np.random.RandomState(0).permutation(users)[:_MOST_USERS]
    wanted = [np.unique(hidden.item[hidden.user == user]) for user in users]

    options = ListOptions(candidates=log.items.names(new), at=int(log.time[-1]))
    with route.trained_on(log.take(~np.isin(log.item, new)), folder) as site:
        lists = [log.items.rows(site.recommend(user_id, options)) for user_id in log.users.names(users)]
    chance = float(np.mean([ndcg(random.permutation(new), each) for each in wanted]))
    return {**mean_and_error(list(map(ndcg, lists, wanted))), "items": len(new), "chance": chance}


def _by_arrival(rows: Ints) -> Ints:
    distinct, first = np.unique(rows, return_index=True)
    return np.asarray(distinct[np.argsort(first)])
