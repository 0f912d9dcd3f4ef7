"""`ratefield import` beside pandas, and how its time and memory grow with the file."""

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import polars as pl
from sqlalchemy import create_engine, make_url, text

from app.settings import Settings
from app.store.database import open_database
from benchmarks.processes import RATEFIELD, Cost, environment, run_timed
from benchmarks.results import Row, Run, print_markdown, ratio, repeated, typical
from benchmarks.stage import PEER
from core.data.generated import generate_ratings
from core.data.ratings import SECOND

_GROWTH = 10


def imports(run: Run, rows: int, repeats: int, postgres: str | None) -> None:
    sheet = run.sheet("imports", rows, run.threads)
    servers = {"sqlite": None, **({"postgres": postgres} if postgres else {})}
    with tempfile.TemporaryDirectory() as name:
        file_of = cache(partial(_write_ratings, Path(name)))

        def ours(server: str | None, count: int) -> Cost:
            with _empty_store(server) as (home, url):
                env = environment(run.threads, home=home, database_url=url)
                return run_timed(env, *RATEFIELD, "import", file_of(count))

        def beside_pandas(server: str | None) -> Row:
            with _empty_store(server) as (_, url):
                theirs = run_timed(environment(run.threads), *PEER, "load", file_of(rows), url)
            return {"ours": ours(server, rows).seconds, "pandas": theirs.seconds}

        def growth(server: str | None) -> Row:
            return {"small": ours(server, rows), "large": ours(server, rows * _GROWTH)}

        for kind, server in servers.items():
            jobs = {f"{kind}/pandas": partial(repeated, repeats, partial(beside_pandas, server))}
            sheet.measure({**jobs, f"{kind}/growth": partial(growth, server)})

    lines, growing = [], []
    for kind, title in (("sqlite", "SQLite"), ("postgres", "PostgreSQL")):
        if row := sheet.rows.get(f"{kind}/pandas"):
            lines.append(
                (title, typical(row["ours"], "s"), typical(row["pandas"], "s"), ratio(row["ours"], row["pandas"]))
            )
        if row := sheet.rows.get(f"{kind}/growth"):
            for figure, unit, size, small, large in zip(
                ("Time", "Peak memory"), ("s", "MB"), (1, 1e6), row["small"], row["large"], strict=True
            ):
                sizes = (typical([each / size], unit) for each in (small, large))
                growing.append((title, figure, *sizes, ratio([large], [small])))
    print_markdown(f"Importing {rows:,} rows", ("Database", "Ours", "pandas", "Ours ÷ pandas: median (range)"), lines)
    print_markdown("Growth", ("Database", "Figure", f"{rows:,} rows", f"{rows * _GROWTH:,} rows", "Ratio"), growing)


def _write_ratings(folder: Path, rows: int) -> Path:
    """In order of time, as a site's log would be, so that neither side gets its keys sorted."""
    made, path = generate_ratings(max(rows // 100, 100), max(rows // 300, 300), rows), folder / f"{rows}.csv"
    columns = {
        "user_id": pl.Series(made.users.ids).gather(made.user),
        "item_id": pl.Series(made.items.ids).gather(made.item),
        "rating": made.value.astype(int),
        "timestamp": made.time // SECOND,
    }
    pl.DataFrame(columns).sort("timestamp").write_csv(path)
    return path


@contextmanager
def _empty_store(server: str | None) -> Iterator[tuple[Path, str]]:
    """A home and the URL of a database that has our tables. Both are removed afterwards."""
    with tempfile.TemporaryDirectory() as home, _scratch_database(server, Path(home)) as url:
        with open_database(Settings.read(home=home, database_url=url)):
            pass
        yield Path(home), url


@contextmanager
def _scratch_database(server: str | None, home: Path) -> Iterator[str]:
    if server is None:
        yield f"sqlite:///{home / 'ratings.sqlite'}"
        return
    url, name = make_url(server).set(drivername="postgresql+psycopg"), f"benchmark_{uuid.uuid4().hex}"
    engine = create_engine(url, isolation_level="AUTOCOMMIT")
    with engine.connect() as connection:
        connection.execute(text(f"CREATE DATABASE {name}"))
        try:
            yield url.set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(text(f"DROP DATABASE {name} WITH (FORCE)"))
    engine.dispose()
