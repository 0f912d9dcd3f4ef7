"""The one query that every recommendation waits for: has this user, or the catalog, changed?

It runs on a driver connection of its own, since a pool and a hop to a thread would cost more than the list does.
"""

import asyncio
import sqlite3
from collections.abc import Sequence
from typing import Any, Protocol

from app.store.batcher import Batcher
from app.store.database import Database
from app.store.errors import DatabaseUnavailableError
from app.store.ratings import history_of
from core.data.ratings import NO_TIME, History

_CATALOG_REVISION = "(SELECT value FROM state WHERE name = 'catalog_revision')"
_PATIENCE_SECONDS = 3
_SHORT_HISTORY = 1000

Freshness = tuple[str | None, int | None]  # the catalog's revision and the user's


class Probe(Protocol):
    async def read(self, user_id: str) -> Freshness: ...

    def short_history(self, user_id: str) -> History | None:
        """The user's ratings, where they can be had sooner than a thread."""

    async def close(self) -> None: ...


def open_probe(database: Database) -> Probe:
    return _SqliteProbe(database) if database.is_sqlite else _PostgresProbe(database)


class _SqliteProbe:
    """Reads on the event loop: in WAL mode a reader waits for no writer."""

    _QUERY = f"SELECT {_CATALOG_REVISION}, (SELECT revision FROM users WHERE user_id = ?)"
    _HISTORY = f"SELECT item_id, rating, coalesce(rated_at, {NO_TIME}) FROM ratings WHERE user_id = ? LIMIT ?"

    def __init__(self, database: Database) -> None:
        self._database = database
        self._connection = sqlite3.connect(str(database.url.database), timeout=_PATIENCE_SECONDS, isolation_level=None)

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


class _PostgresProbe:
    """Requests that arrive during one round trip share the next."""

    _QUERY = (
        f"SELECT {_CATALOG_REVISION}, (SELECT revision FROM users WHERE user_id = asked.id)"
        " FROM unnest(%b::text[]) WITH ORDINALITY AS asked (id, position) ORDER BY position"
    )

    def __init__(self, database: Database) -> None:
        self._database = database
        self._cursor: Any = None
        self._batcher = Batcher(self._read_many)

    async def read(self, user_id: str) -> Freshness:
        return await self._batcher.submit(user_id)

    def short_history(self, user_id: str) -> None:
        return None

    async def close(self) -> None:
        cursor, self._cursor = self._cursor, None
        if cursor is not None:
            await cursor.connection.close()

    async def _read_many(self, user_ids: list[str]) -> Sequence[Freshness]:
        if self._cursor is not None:
            try:
                return await self._ask(user_ids)
            except DatabaseUnavailableError:
                await self.close()  # the connection may only have died with a restart
        import psycopg

        _, arguments = self._database.engine.dialect.create_connect_args(self._database.url)
        arguments = {name: value for name, value in arguments.items() if name != "context"}  # SQLAlchemy's adapters
        with self._database.reporting_outages():
            connection = await psycopg.AsyncConnection.connect(**arguments, autocommit=True)
        self._cursor = connection.cursor(binary=True)
        return await self._ask(user_ids)

    async def _ask(self, user_ids: list[str]) -> Sequence[Freshness]:
        try:
            with self._database.reporting_outages():
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    await self._cursor.execute(self._QUERY, (user_ids,), prepare=True)
                    rows: list[Freshness] = await self._cursor.fetchall()
        except TimeoutError:
            raise DatabaseUnavailableError("The database is unavailable: it does not answer.") from None
        return rows
