"""Time and peak memory on generated data of awkward shapes, each case in a fresh process."""

import resource
import statistics
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from typing import Any, Literal, NamedTuple

import numpy as np

from benchmarks.results import Row, Run, amount, print_markdown
from benchmarks.speed_training import compile_kernels, timed
from benchmarks.stopwatch import peak_bytes
from core.data.generated import generate_ratings
from core.data.ratings import Ratings
from core.options import ModelOptions
from core.training.fit import fit


class Case(NamedTuple):
    users: int
    items: int
    ratings: int
    options: dict[str, Any] = {}  # noqa: RUF012
    extreme: Literal["user", "item"] | None = None  # one who rates most items, or one that everybody rates


_DATING, _TENTH = (101_000, 35_000, 12_500_000), (10_100, 3_500, 1_250_000)
_PAPER = {"preset": "paper", "scope": "user"}
_CASES = {
    "movielens": Case(6_040, 3_706, 1_000_000),
    "default/tenth": Case(*_TENTH),
    "default/dating": Case(*_DATING),
    "paper-1000/tenth": Case(*_TENTH, _PAPER | {"neighbors": 1000}),
    "paper-1000/dating": Case(*_DATING, _PAPER | {"neighbors": 1000}),
    "paper-5000/dating": Case(*_DATING, _PAPER | {"neighbors": 5000}),
    "catalog": Case(50_000, 500_000, 2_500_000),
    "heavy-user": Case(10_000, 55_000, 500_000, extreme="user"),
    "universal-item": Case(100_000, 5_000, 1_000_000, extreme="item"),
}
# A case, what it is set against, and the figure compared.
_RATIOS = (
    ("default/dating", "default/tenth", "seconds", "Training time"),
    ("paper-1000/dating", "paper-1000/tenth", "seconds", "Training time"),
    ("catalog", "movielens", "list_ms", "Top-10 latency"),
)
_LISTS = 200


def scale(run: Run, shrink: int) -> None:
    sheet = run.sheet("scale", shrink, run.threads)
    sheet.measure({name: partial(_in_fresh_process, case, shrink, run.threads) for name, case in _CASES.items()})
    rows = sheet.among(_CASES)
    lines = [
        (
            name,
            *(f"{row[count]:,}" for count in ("users", "items", "ratings")),
            amount(row["seconds"]),
            f"{row['bytes'] / 1e9:.2f}",
            row["rmse"],
            row["baseline"],
            *(amount(row[figure]) for figure in ("list_ms", "heaviest_ms")),
        )
        for name, row in rows.items()
    ]
    figures = ("Training, s", "Peak GB", "RMSE", "Weighted mean", "Top 10, ms", "Heaviest user live, ms")
    print_markdown("Scale on one machine", ("Case", "Users", "Items", "Ratings", *figures), lines)
    ratios = [
        (title, case, base, f"{rows[case][figure] / rows[base][figure]:.1f}×")
        for case, base, figure, title in _RATIOS
        if case in rows and base in rows
    ]
    print_markdown("Growth", ("Figure", "Of", "Against", "Ratio"), ratios)


def _in_fresh_process(case: Case, shrink: int, threads: int) -> Row:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure, case, shrink, threads).result()


def _measure(case: Case, shrink: int, threads: int) -> Row:
    users, items = (max(count // shrink, 40) for count in (case.users, case.items))
    ratings = generate_ratings(users, items, min(case.ratings // shrink, users * items // 4))
    if case.extreme:
        ratings = _with_extreme(ratings, case.extreme)
    options = ModelOptions(**case.options, threads=threads)
    compile_kernels(options)
    seconds, model = timed(lambda: fit(ratings, options))

    sample = np.random.default_rng(0).choice(model.users.ids, _LISTS).tolist()
    latencies = [timed(partial(model.recommend, user_id))[0] for user_id in sample]
    heaviest = ratings.users.ids[np.bincount(ratings.user).argmax()]
    live = partial(model.recommend, heaviest, history=model.history(heaviest))
    return {
        **{count: model.report[count] for count in ("users", "items", "ratings")},
        "seconds": seconds,
        "rmse": model.report["validation"]["rmse"],
        "baseline": model.report["baselines"]["weighted_mean"]["rmse"],
        "list_ms": 1000 * statistics.median(latencies),
        "heaviest_ms": 1000 * timed(live)[0],
        "bytes": peak_bytes(resource.RUSAGE_SELF),
    }


def _with_extreme(ratings: Ratings, side: str) -> Ratings:
    """The first user rates ten items in eleven, or every user rates the first item. The values are drawn at random."""
    random = np.random.default_rng(0)
    others = np.arange(len(ratings.items) * 10 // 11 if side == "user" else len(ratings.users), dtype=np.int32)
    user, item = (others * 0, others) if side == "user" else (others, others * 0)
    return replace(
        ratings,
        user=np.append(ratings.user, user),
        item=np.append(ratings.item, item),
        value=np.append(ratings.value, random.choice(ratings.value, len(others))),
        time=np.append(ratings.time, random.choice(ratings.time, len(others))),
    ).without_repeats()
