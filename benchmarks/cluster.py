"""Training on Dask workers beside training in one process: the same figures, and the bytes that move."""

from functools import partial

from benchmarks.results import Row, Run, amount, percent, print_markdown
from benchmarks.speed_training import compile_kernels, timed
from core.data.generated import generate_ratings
from core.experiments.assessment import Experiment, score_ratings
from core.experiments.protocols import Split, split_ratings
from core.options import ModelOptions, Preset

_PRESETS: tuple[Preset, ...] = ("hybrid", "paper")


def cluster(run: Run, shape: tuple[int, int, int], workers: list[int]) -> None:
    split = split_ratings(generate_ratings(*shape), "random")
    sheet = run.sheet("cluster", shape, run.threads)
    jobs = {
        f"{preset}/{count or 'local'}": partial(
            _measure, split, ModelOptions(preset=preset, threads=run.threads), count
        )
        for preset in _PRESETS
        for count in (0, *workers)
    }
    sheet.measure(jobs)
    lines = []
    for name, row in sheet.among(jobs).items():
        moved = row.get("bytes_per_pass")
        traffic = (None, None) if moved is None else (amount(moved / 1e6), amount(moved / len(split.train)))
        shares = [percent(row.get("largest_share", {}).get(part)) for part in ("ratings", "edges")]
        lines.append((*name.split("/"), amount(row["seconds"]), f"{row['rmse']:.4f}", *traffic, *shares))
    headers: tuple[str, ...] = ("Preset", "Workers", "Seconds", "Test RMSE", "MB per pass", "Bytes per rating")
    headers += ("Largest share of ratings", "Largest share of edges")
    print_markdown(f"Dask: {shape[0]:,} users, {shape[1]:,} items, {len(split.train):,} ratings", headers, lines)


def _measure(split: Split, options: ModelOptions, workers: int) -> Row:
    from distributed import LocalCluster

    def train(address: str | None) -> Row:
        seconds, model = timed(lambda: Experiment(split, cluster=address).train(options))
        traffic = model.report["cluster"] if address else {}
        return {"seconds": seconds, "rmse": score_ratings(model, split.test)["rmse"], **traffic}

    compile_kernels(options)
    if not workers:
        return train(None)
    # Dask opens an HTTP port even without a dashboard, so that too gets a loopback address.
    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
    ) as local:
        return train(local.scheduler_address)
