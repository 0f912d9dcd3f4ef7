"""Storing many ratings at once.

They are first staged in a temporary table, which blocks nobody, and then merged in one transaction.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

import polars as pl
from sqlalchemy import Connection

from app.store.database import Database, is_sqlite
from app.store.ratings import ON_RATING_CONFLICT, replaces
from app.store.revisions import ON_USER_CONFLICT, new_revision

_ROWS_PER_STATEMENT = 240  # four variables each; old SQLite allows 999
_ROWS_PER_CALL = 100 * _ROWS_PER_STATEMENT

_CHANGING = (
    "FROM staged LEFT JOIN ratings AS kept USING (user_id, item_id)"
    f" WHERE kept.rating IS NULL OR {replaces('staged', 'kept')}"
)


class Changes(NamedTuple):
    added: int
    replaced: int


@contextmanager
def staged(database: Database, blocks: Iterable[pl.DataFrame], dry_run: bool = False) -> Iterator[Connection]:
    """A transaction for `merge_staged` or, in a dry run, `foresee_changes`. It is durable once the block ends.

    The blocks hold `user_id`, `item_id`, `rating` and `rated_at`, each pair once, and are fastest in order of pair.
    """
    with database.reporting_outages(), database.engine.connect() as connection:
        if database.is_sqlite:
            _stage_in_sqlite(connection, iter(blocks), dry_run)
        else:
            _stage_in_postgres(connection, blocks)
        yield connection
        if not dry_run:
            connection.commit()


def foresee_changes(connection: Connection) -> Changes:
    total, replaced = connection.exec_driver_sql(f"SELECT count(*), count(kept.rating) {_CHANGING}").one()
    return Changes(total - replaced, replaced)


def merge_staged(connection: Connection) -> Changes:
    """Upsert the staged ratings, and renew the revisions of users for whom that changed anything."""
    run = connection.exec_driver_sql
    if not is_sqlite(connection):
        # Only rows that change are locked, and in the order in which posted ratings lock theirs.
        run(
            f"WITH written AS (INSERT INTO ratings SELECT staged.* {_CHANGING} ORDER BY 1, 2 {ON_RATING_CONFLICT}"
            " RETURNING user_id, xmax = 0 AS added)"
            " INSERT INTO changes SELECT user_id, count(*), count(*) FILTER (WHERE NOT added) FROM written GROUP BY 1"
        )
    elif _is_empty(connection):
        run("INSERT INTO changes SELECT user_id, count(*), 0 FROM staged GROUP BY 1")
        # In just this form SQLite copies the records without decoding them.
        run("INSERT INTO ratings SELECT * FROM staged")
    else:
        run(f"INSERT INTO changes SELECT staged.user_id, count(*), count(kept.rating) {_CHANGING} GROUP BY 1")
        theirs = "user_id IN (SELECT user_id FROM changes)"
        run(f"INSERT INTO ratings SELECT * FROM staged WHERE {theirs} {ON_RATING_CONFLICT}")
    revision = new_revision()
    run(
        f"INSERT INTO users (user_id, revision, first_revision) SELECT user_id, {revision}, {revision}"
        f" FROM changes WHERE TRUE ORDER BY 1 {ON_USER_CONFLICT}"
    )
    total, replaced = run("SELECT coalesce(sum(total), 0), coalesce(sum(replaced), 0) FROM changes").one()
    return Changes(int(total - replaced), int(replaced))


def _stage_in_sqlite(connection: Connection, blocks: Iterator[pl.DataFrame], dry_run: bool) -> None:
    """Ends inside the transaction of the merge."""
    run = connection.exec_driver_sql
    driver: Any = connection.connection.driver_connection
    connection.detach()  # closing the connection is the one sure way to be rid of its temporary tables
    run("CREATE TEMP TABLE changes (user_id TEXT, total BIGINT, replaced BIGINT)")
    run(
        "CREATE TEMP TABLE staged (user_id TEXT NOT NULL, item_id TEXT NOT NULL, rating DOUBLE NOT NULL,"
        " rated_at BIGINT, PRIMARY KEY (user_id, item_id)) WITHOUT ROWID"
    )
    first = list(islice(blocks, 2))
    if len(first) == 1 and not dry_run:
        run("BEGIN IMMEDIATE")
        if _is_empty(connection):
            # There is nothing to merge with, and one block holds the lock no longer than a merge would.
            _insert(driver, "ratings", first[0])
            _insert(driver, "changes", first[0].group_by("user_id").agg(total=pl.len(), replaced=0))
            return
        run("ROLLBACK")
    run("BEGIN")
    while first:  # popped, so that their memory is free for the rest
        _insert(driver, "staged", first.pop(0))
    for block in blocks:
        _insert(driver, "staged", block)
    run("COMMIT")
    run("BEGIN" if dry_run else "BEGIN IMMEDIATE")


def _is_empty(connection: Connection) -> bool:
    return connection.exec_driver_sql("SELECT 1 FROM ratings LIMIT 1").first() is None


def _insert(driver: Any, table: str, block: pl.DataFrame) -> None:
    """Many rows to a statement, which is twice as fast as `executemany`."""
    row, size = f"({','.join('?' * block.width)})", block.width * _ROWS_PER_STATEMENT
    for part in block.iter_slices(_ROWS_PER_CALL):
        values: list[object] = [None] * (block.width * part.height)
        for offset, column in enumerate(part):
            values[offset :: block.width] = column.to_list()
        for start in range(0, len(values), size):
            chunk = values[start : start + size]
            # OR FAIL spares SQLite a journal per statement. The transaction is rolled back whole anyway.
            driver.execute(f"INSERT OR FAIL INTO {table} VALUES {','.join([row] * (len(chunk) // block.width))}", chunk)


def _stage_in_postgres(connection: Connection, blocks: Iterable[pl.DataFrame]) -> None:
    run = connection.exec_driver_sql
    run('CREATE TEMP TABLE changes (user_id TEXT COLLATE "C", total BIGINT, replaced BIGINT) ON COMMIT DROP')
    run("CREATE TEMP TABLE staged (LIKE ratings) ON COMMIT DROP")
    driver: Any = connection.connection.driver_connection
    with driver.cursor() as cursor, cursor.copy("COPY staged FROM STDIN (FORMAT csv)") as copy:
        for block in blocks:
            for part in block.iter_slices(_ROWS_PER_CALL):
                copy.write(part.write_csv(include_header=False, quote_style="non_numeric"))
    run("ANALYZE staged (user_id)")
