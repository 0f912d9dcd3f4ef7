"""Training that outgrows memory: whole commands on generated ratings, and the memory that they own."""

import json
import shutil
import statistics
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path

from benchmarks.generated import Shape, warm_up, write_rows
from benchmarks.load import Client
from benchmarks.processes import our_server, owned_bytes, ratefield
from benchmarks.results import Row, Run, amount, at_most, print_markdown
from benchmarks.stage import list_path
from core.errors import RatefieldError

_LARGE, _HUGE = Shape(101_000, 35_000, 12_500_000), Shape(1_000_000, 50_000, 100_000_000)
_BUDGET_GB, _HUGE_GB = 1.5, 8.0
_DISK_BYTES_PER_ROW = 250  # the file, the database with its log, training's scratch files and the model
_LISTS = 200


def scale(run: Run, shrink: int) -> None:
    """Rows are large/free, large/budget and huge."""
    sheet, large, huge = run.sheet("scale", shrink, run.threads), _LARGE.shrunk(shrink), _HUGE.shrunk(shrink)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sheet.measure(
            {
                "large/free": partial(_measure, folder, large, run.threads, None),
                "large/budget": partial(_measure, folder, large, run.threads, _BUDGET_GB),
            }
        )
    with tempfile.TemporaryDirectory() as name:
        sheet.measure({"huge": partial(_measure, Path(name), huge, run.threads, _HUGE_GB)})

    lines = [
        (
            *(f"{row[count]:,}" for count in ("ratings", "users", "items")),
            row["budget"] and f"{row['budget']:g}",
            *(amount(row[figure]) for figure in ("import_seconds", "seconds", "gigabytes")),
            f"{row['rmse']:.4f}",
            *(amount(row[figure]) for figure in ("disk_gigabytes", "start_seconds", "list_ms", "serving_gigabytes")),
        )
        for row in sheet.among(("large/free", "large/budget", "huge")).values()
    ]
    headers = "Ratings", "Users", "Items", "`--memory-gb`", "Import, s", "Training, s", "Its peak, GB", "RMSE"
    print_markdown("Scale on one machine", (*headers, "Disk, GB", "Ready in, s", "A list, ms", "Serving, GB"), lines)

    free, budget, largest = (sheet.rows.get(name) for name in ("large/free", "large/budget", "huge"))
    checks = []
    if budget:
        checks.append(("Peak within the budget, GB", budget["gigabytes"], _BUDGET_GB))
    if budget and free:
        checks.append(("RMSE within the budget, off that without", abs(budget["rmse"] - free["rmse"]), 0.002))
        checks.append(("Time within the budget ÷ without", budget["seconds"] / free["seconds"], 1.5))
    if largest:
        checks.append((f"Peak of {huge.rows:,} ratings, GB", largest["gigabytes"], _HUGE_GB))
    if largest and free:
        checks.append((f"Their time ÷ that of {large.rows:,}", largest["seconds"] / free["seconds"], 12))
    print_checks(checks)


def print_checks(checks: list[tuple[str, float, float]]) -> None:
    lines = [(title, f"{value:.{4 if most < 0.1 else 2}f}", at_most(value, most)) for title, value, most in checks]
    print_markdown("Beside the targets", ("Figure", "Value", "Target"), lines)


def imported(folder: Path, shape: Shape, threads: int) -> tuple[Path, float]:
    """A home that holds the ratings, made once; and the seconds that importing them took."""
    home, record = folder / f"home-{shape.rows}", folder / f"import-{shape.rows}.txt"
    if not record.exists():
        if (free := shutil.disk_usage(folder).free) < (needed := shape.rows * _DISK_BYTES_PER_ROW):
            raise RatefieldError(
                f"This needs {needed / 1e9:.0f} GB in {folder}, which has {free / 1e9:.0f}. Set TMPDIR."
            )
        file = write_rows(folder / "ratings.csv", shape)
        record.write_text(str(ratefield(home, threads, "import", file).seconds))
        file.unlink()
    return home, float(record.read_text())


def train(home: Path, threads: int, *flags: object) -> Row:
    """RMSE is on the ratings that training holds out."""
    cost = ratefield(home, threads, "train", "--json", *flags)
    report = json.loads(cost.output)["report"]
    sizes = {count: report[count] for count in ("ratings", "users", "items")}
    return {**sizes, "seconds": cost.seconds, "gigabytes": cost.bytes / 1e9, "rmse": report["validation"]["rmse"]}


def _measure(folder: Path, shape: Shape, threads: int, budget: float | None) -> Row:
    flags = ("--memory-gb", budget) if budget else ()
    warm_up(folder, threads, *flags)
    with our_server(folder / "warm-up", threads, "--no-trainer"):  # compiles what serving needs
        pass
    home, import_seconds = imported(folder, shape, threads)
    row = train(home, threads, "--keep-versions", 1, *flags)
    with our_server(home, threads, "--no-trainer") as server, closing(Client(server)) as client:
        users = range(1, shape.users + 1, max(shape.users // _LISTS, 1))
        row["list_ms"] = statistics.median(client.call("GET", list_path(str(user))) for user in users)
        row |= {"start_seconds": server.start_seconds, "serving_gigabytes": owned_bytes(server.pid) / 1e9}
    disk = sum(path.stat().st_size for path in home.rglob("*") if path.is_file())
    return {**row, "budget": budget, "import_seconds": import_seconds, "disk_gigabytes": disk / 1e9}
