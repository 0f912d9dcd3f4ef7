"""The one query that every recommendation waits for: has this user, or the catalog, changed?

It runs on a driver connection of its own, since a pool and a hop to a thread would cost more than the list does.
"""

import sqlite3
from typing import Any, Protocol

from app.store.database import Database
from app.store.ratings import history_of
from core.data.ratings import NO_TIME, History

CATALOG_REVISION = "(SELECT value FROM state WHERE name = 'catalog_revision')"
PATIENCE_SECONDS = 3
_SHORT_HISTORY = 1000

Freshness = tuple[str | None, int | None]  # the catalog's revision and the user's


class Probe(Protocol):
    read_only: bool  # as of the latest `read`

    async def read(self, user_id: str) -> Freshness: ...

    def short_history(self, user_id: str) -> History | None:
        """The user's ratings, where they can be had sooner than a thread."""

    async def close(self) -> None: ...


def open_probe(database: Database) -> Probe:
    if database.is_sqlite:
        return _SqliteProbe(database)
    from app.store.postgres_probe import PostgresProbe  # psycopg is slow to import

    return PostgresProbe(database)


class _SqliteProbe:
    """Reads on the event loop: in WAL mode a reader waits for no writer."""

    _QUERY = f"SELECT {CATALOG_REVISION}, (SELECT revision FROM users WHERE user_id = ?)"
    _HISTORY = f"SELECT item_id, rating, coalesce(rated_at, {NO_TIME}) FROM ratings WHERE user_id = ? LIMIT ?"

    read_only = False

    def __init__(self, database: Database) -> None:
        self._database = database
        self._connection = sqlite3.connect(str(database.url.database), timeout=PATIENCE_SECONDS, isolation_level=None)

    async def read(self, user_id: str) -> Freshness:
        row: Freshness = self._fetch(self._QUERY, user_id)[0]
        return row

    def short_history(self, user_id: str) -> History | None:
        rows = self._fetch(self._HISTORY, user_id, _SHORT_HISTORY)
        return None if len(rows) == _SHORT_HISTORY else history_of(rows)

    async def close(self) -> None:
        self._connection.close()

    def _fetch(self, query: str, *values: object) -> list[Any]:
        try:
            return self._connection.execute(query, values).fetchall()
        except sqlite3.Error:
            with self._database.reporting_outages():
                raise
