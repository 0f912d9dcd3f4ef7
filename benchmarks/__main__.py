"""The command line of the benchmarks. Tables go to standard output, progress to standard error."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.results import Run
from core.compute.resources import available_threads
from core.errors import RatefieldError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

File = Annotated[Path, typer.Argument(exists=True, help="Ratings: a file, or a data set's folder.")]
Only = Annotated[list[str] | None, typer.Option(metavar="ROW", help="Measure only these rows; print the saved rest.")]
Threads = Annotated[int | None, typer.Option(min=1, help="Threads for us and for the peers. [all available]")]
Results = Annotated[Path, typer.Option(help="Folder in which rows are saved.")]
Repeats = Annotated[int, typer.Option(min=1, help="Times to measure each side.")]
_RESULTS = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ratefield-benchmarks"


@contextmanager
def _running(results: Path, only: list[str] | None, threads: int | None) -> Iterator[Run]:
    run = Run(results, only or (), threads or available_threads())
    yield run
    run.print_hardware()
    if only and not run.measured:
        raise RatefieldError(f"No row is named by --only {' or '.join(only)}, so nothing was measured.")
    if run.failed:
        raise RatefieldError(f"These rows failed: {', '.join(run.failed)}.")


@app.command()
def paper(
    file: File,
    combinations: Annotated[bool, typer.Option("--combinations", help="All 18 beside the weighted mean.")] = False,
    trust: Annotated[Path | None, typer.Option(exists=True, help="Measure what this graph of users adds.")] = None,
    seeds: Annotated[int, typer.Option(min=2, help="Random splits for --trust.")] = 5,
    only: Only = None,
    threads: Threads = None,
    results: Results = _RESULTS,
) -> None:
    """The paper's MovieLens table beside ours."""
    from benchmarks import paper
    from benchmarks.data import ratings_file

    with _running(results, only, threads) as run:
        if trust:
            paper.trust(run, ratings_file(file), trust, seeds)
        if combinations:
            paper.combinations(run, ratings_file(file))
        if not trust and not combinations:
            paper.table(run, ratings_file(file))


@app.command()
def quality(
    folders: Annotated[list[Path], typer.Argument(exists=True, help="Data sets: folders, or their rating files.")],
    myfm: Annotated[bool, typer.Option("--myfm", help="Add myFM, which is slow.")] = False,
    only: Only = None,
    threads: Threads = None,
    results: Results = _RESULTS,
) -> None:
    """The default model beside tuned peers, its ablation, live users and calibration."""
    from benchmarks.quality import quality

    with _running(results, only, threads) as run:
        quality(run, folders, myfm)


@app.command()
def speed(
    file: File,
    repeats: Repeats = 3,
    seconds: Annotated[int, typer.Option(min=1, max=60, help="Length of each spell of HTTP load.")] = 4,
    only: Only = None,
    threads: Threads = None,
    results: Results = _RESULTS,
) -> None:
    """Training, serving and the bulk commands, each beside a peer."""
    from benchmarks.data import ratings_file
    from benchmarks.speed import speed

    with _running(results, only, threads) as run:
        speed(run, ratings_file(file), repeats, seconds)


@app.command()
def kernels(file: File) -> None:
    """The main kernels beside this machine's limits."""
    from benchmarks.data import ratings_file
    from benchmarks.kernels import kernels

    with _running(_RESULTS, None, 1):
        kernels(ratings_file(file))


@app.command()
def scale(
    shrink: Annotated[int, typer.Option(min=1, max=1000, help="Divide every size by this, for a quick look.")] = 1,
    only: Only = None,
    threads: Threads = None,
    results: Results = _RESULTS,
) -> None:
    """Time and memory on large generated data."""
    from benchmarks.scale import scale

    with _running(results, only, threads) as run:
        scale(run, shrink)


@app.command()
def cluster(
    shape: Annotated[tuple[int, int, int], typer.Option(help="Users, items and ratings.")] = (6000, 3700, 1_000_000),
    workers: Annotated[list[int] | None, typer.Option(min=1, max=64, help="Cluster sizes. [2 and 4]")] = None,
    only: Only = None,
    threads: Threads = None,
    results: Results = _RESULTS,
) -> None:
    """Bytes moved per pass on a Dask cluster on this machine."""
    from benchmarks.cluster import cluster

    with _running(results, only, threads) as run:
        cluster(run, shape, workers or [2, 4])


@app.command()
def imports(
    rows: Annotated[int, typer.Option(min=100, help="Rows of the small file; the large has ten times.")] = 1_000_000,
    postgres: Annotated[str | None, typer.Option(metavar="URL", help="A server to make scratch databases on.")] = None,
    repeats: Repeats = 3,
    only: Only = None,
    threads: Threads = None,
    results: Results = _RESULTS,
) -> None:
    """Importing beside pandas, and at ten times the size."""
    from benchmarks.imports import imports

    with _running(results, only, threads) as run:
        imports(run, rows, repeats, postgres)


if __name__ == "__main__":
    try:
        app(prog_name="python -m benchmarks")
    except RatefieldError as error:
        sys.exit(f"Error: {error}")
    except ModuleNotFoundError as error:
        sys.exit(f"Error: {error}. Install the peers with: pip install -e '.[benchmark,cluster]'")
