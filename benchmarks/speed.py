"""Our speed as a ratio to a peer's, measured in the same run."""

import statistics
import tempfile
from functools import partial
from pathlib import Path

from benchmarks import speed_serving, speed_training
from benchmarks.results import Run, print_markdown, ratio, typical
from benchmarks.stage import Stage

_JOBS = {
    "train": speed_training.train,
    "train-paper": speed_training.train_paper,
    "warm": speed_training.warm,
    "lists": speed_serving.lists,
    "retraining": speed_serving.lists_while_training,
    "recommend": speed_training.recommend_all,
    "predict": speed_training.predict,
    "post": speed_serving.post_ratings,
    "start": speed_serving.start,
    "workers": speed_serving.second_worker,
}
# The job, the work, the peer, our figure, the peer's figure, and their unit.
_LINES = (
    ("train", "`train`", "Surprise SVD, 50 epochs", "ours", "svd", "s"),
    ("train", "`train`", "cmfrec", "ours", "cmfrec", "s"),
    ("train-paper", "`train --preset paper`", "Surprise KNNBaseline, fit and test", "ours", "knn", "s"),
    ("warm", "Warm retraining after 1% new ratings", "Our cold training", "warm", "cold", "s"),
    ("lists", "Top 10 over HTTP, requests", "implicit ALS", "ours_per_second", "als_per_second", "a second"),
    ("lists", "Top 10 over HTTP, requests", "An empty route", "ours_per_second", "empty_per_second", "a second"),
    ("lists", "Top 10 over HTTP, p99", "implicit ALS", "ours_p99_ms", "als_p99_ms", "ms"),
    ("retraining", "Top 10 while retraining, p99", "Ourselves, idle", "busy_p99_ms", "idle_p99_ms", "ms"),
    ("recommend", "`recommend --all`", "Surprise SVD, scaled up from a sample", "ours", "svd", "s"),
    ("predict", "`predict`", "Surprise SVD", "ours", "svd", "s"),
    ("post", "`POST /ratings`, 16 clients", "A bare insert", "ours_per_second", "bare_per_second", "a second"),
    ("start", "From `serve` to ready", "Importing numba and FastAPI", "ours", "imports", "s"),
    ("workers", "Model memory of two workers", "If it were not shared", "proportional", "resident", "MB"),
)
_AS_SPEEDUP = ("recommend", "predict")


def speed(run: Run, file: Path, repeats: int, seconds: int) -> None:
    sheet = run.sheet("speed", file, run.threads)
    with tempfile.TemporaryDirectory() as folder:
        stage = Stage(file.absolute(), Path(folder), run.threads, repeats, seconds)
        sheet.measure({name: partial(job, stage) for name, job in _JOBS.items()})

    lines = []
    for job, work, peer, our_key, their_key, unit in _LINES:
        if row := sheet.rows.get(job):
            ours, theirs = row[our_key], row[their_key]
            verdict = f"{ratio(theirs, ours)} as fast" if job in _AS_SPEEDUP else ratio(ours, theirs)
            lines.append((work, peer, typical(ours, unit), typical(theirs, unit), verdict))
    print_markdown("Speed", ("Work", "Beside", "Ours", "Theirs", "Ours ÷ theirs: median (range)"), lines)

    notes = [
        (f"Peak memory of {command}", typical(sheet.rows[job]["megabytes"], "MB"))
        for job, command in (("train", "`train`"), ("train-paper", "`train --preset paper`"))
        if job in sheet.rows
    ]
    if row := sheet.rows.get("warm"):
        change = statistics.median(row["warm_rmse"]) - statistics.median(row["cold_rmse"])
        notes.append(("Test RMSE, warm less cold", f"{change:+.4f}"))
    if row := sheet.rows.get("workers"):
        notes.append(("Private memory of each worker", typical(row["private"], "MB")))
    print_markdown("Beside the timings", ("Figure", "Value"), notes)
