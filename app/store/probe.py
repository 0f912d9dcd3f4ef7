"""The one query that every recommendation waits for: has this user, or the catalog, changed?

It runs on a driver connection of its own, since a pool and a hop to a thread would cost more than the list does.
"""

import sqlite3
from collections.abc import Sequence
from typing import Any, Protocol

from app.store.database import Database

CATALOG_REVISION = "(SELECT value FROM state WHERE name = 'catalog_revision')"
PATIENCE_SECONDS = 3

Freshness = tuple[str | None, int | None]  # the catalog's revision and the user's


class Probe(Protocol):
    marker: str  # stands for a value in a query
    read_only: bool  # as of the latest `read`

    async def read(self, user_id: str) -> Freshness: ...

    async def fetch(self, query: str, values: Sequence[object]) -> list[Any]:
        """The rows of another short query."""

    async def close(self) -> None: ...


def open_probe(database: Database) -> Probe:
    if database.is_sqlite:
        return _SqliteProbe(database)
    from app.store.postgres_probe import PostgresProbe  # psycopg is slow to import

    return PostgresProbe(database)


class _SqliteProbe:
    """Reads on the event loop: in WAL mode a reader waits for no writer."""

    _QUERY = f"SELECT {CATALOG_REVISION}, (SELECT revision FROM users WHERE user_id = ?)"

    marker = "?"
    read_only = False

    def __init__(self, database: Database) -> None:
        self._database = database
        self._connection = sqlite3.connect(str(database.url.database), timeout=PATIENCE_SECONDS, isolation_level=None)

    async def read(self, user_id: str) -> Freshness:
        row: Freshness = self._fetch(self._QUERY, user_id)[0]
        return row

    async def fetch(self, query: str, values: Sequence[object]) -> list[Any]:
        return self._fetch(query, *values)

    async def close(self) -> None:
        self._connection.close()

    def _fetch(self, query: str, *values: object) -> list[Any]:
        try:
            return self._connection.execute(query, values).fetchall()
        except sqlite3.Error:
            with self._database.reporting_outages():
                raise
