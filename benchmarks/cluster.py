"""`train --cluster` on Dask workers of one thread on this machine, beside `train` with as many threads."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.generated import Shape, warm_up
from benchmarks.results import Row, Run, amount, print_markdown
from benchmarks.scale import imported, print_checks, train

_SHAPES = {"small": Shape(8000, 4000, 1_200_000), "large": Shape(32_000, 4000, 4_800_000)}
_ROWS = "small/dask", "large/dask", "large/local"


def cluster(run: Run, workers: int, shrink: int) -> None:
    sheet = run.sheet("cluster", workers, shrink)
    with tempfile.TemporaryDirectory() as folder:
        jobs = {
            name: partial(_measure, Path(folder), _SHAPES[name.split("/")[0]].shrunk(shrink), workers, "dask" in name)
            for name in _ROWS
        }
        sheet.measure(jobs)
    lines = [
        (
            f"{row['ratings']:,}",
            f"{workers} workers" if "dask" in name else f"{workers} threads",
            amount(row["seconds"]),
            amount(row["gigabytes"]),
            f"{row['rmse']:.4f}",
        )
        for name, row in sheet.among(_ROWS).items()
    ]
    print_markdown("Dask", ("Ratings", "On", "Training, s", "Peak of the calling process, GB", "RMSE"), lines)

    small, large, local = (sheet.rows.get(name) for name in _ROWS)
    checks = []
    if small and large:
        checks.append(("The calling process's peak, large ÷ small", large["gigabytes"] / small["gigabytes"], 1.25))
    if large and local:
        checks.append(("Time on workers ÷ on threads", large["seconds"] / local["seconds"], 1.25))
        checks.append(("RMSE on workers, off that on threads", abs(large["rmse"] - local["rmse"]), 0.001))
    print_checks(checks)


def _measure(folder: Path, shape: Shape, workers: int, on_dask: bool) -> Row:
    from distributed import LocalCluster

    home = imported(folder, shape, workers)[0]
    if not on_dask:
        warm_up(folder, workers)
        return train(home, workers, "--threads", workers)
    # Dask opens an HTTP port even without a dashboard, so that too gets a loopback address.
    with LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
    ) as local:
        flags = "--threads", workers, "--cluster", local.scheduler_address
        warm_up(folder, workers, *flags)
        return train(home, workers, *flags)
