"""The probe on PostgreSQL, whose connection has to outlast restarts, switchovers and silence."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from psycopg import AsyncConnection, OperationalError
from psycopg.errors import ConnectionTimeout

from app.store.batcher import Batcher
from app.store.database import Database
from app.store.errors import DatabaseBusyError, DatabaseUnavailableError
from app.store.postgres import REVIEW_SECONDS, Session, connect_async, read_session
from app.store.probe import CATALOG_REVISION, PATIENCE_SECONDS, Freshness
from core.errors import RatefieldError

_QUERY = (
    f"SELECT {CATALOG_REVISION}, (SELECT revision FROM users WHERE user_id = asked.id)"
    " FROM unnest(%b::text[]) WITH ORDINALITY AS asked (id, position) ORDER BY position"
)
_SILENT = "The database is unavailable: it does not answer."


class PostgresProbe:
    """Requests that arrive during one round trip share the next."""

    marker = "%s"

    def __init__(self, database: Database) -> None:
        self.read_only = False
        self._database = database
        self._batcher = Batcher(self._read_many)
        self._turn = asyncio.Lock()
        self._cursor: Any = None
        self._prepare = False
        self._review_at = 0.0
        self._connecting: asyncio.Task[tuple[AsyncConnection, Session]] | None = None
        self._silent = False  # then requests do not each wait for it again

    async def read(self, user_id: str) -> Freshness:
        return await self._batcher.submit(user_id)

    async def fetch(self, query: str, values: Sequence[object]) -> list[Any]:
        async with self._turn:
            return await self._query(query, values)

    async def close(self) -> None:
        if self._connecting is not None:
            self._connecting.cancel()
            with suppress(asyncio.CancelledError, RatefieldError):
                await self._adopt()
        await self._disconnect()

    async def _read_many(self, user_ids: list[str]) -> Sequence[Freshness]:
        return await self.fetch(_QUERY, (user_ids,))

    async def _query(self, query: str, values: Sequence[object]) -> list[Any]:
        if self._cursor is not None:
            try:
                return await self._ask(query, values)
            except DatabaseBusyError:
                raise
            except DatabaseUnavailableError:
                await self._disconnect()  # the connection may only have died with a restart
        done, _ = await asyncio.wait([self._connect()], timeout=0 if self._silent else PATIENCE_SECONDS)
        if not done:
            self._silent = True
            raise DatabaseUnavailableError(_SILENT)
        await self._adopt()
        return await self._ask(query, values)

    async def _ask(self, query: str, values: Sequence[object]) -> list[Any]:
        try:
            with self._database.reporting_outages():
                async with asyncio.timeout(PATIENCE_SECONDS):
                    if time.monotonic() > self._review_at:
                        await self._review()
                    await self._cursor.execute(query, values, prepare=self._prepare)
                    rows: list[Any] = await self._cursor.fetchall()
        except TimeoutError:
            raise DatabaseUnavailableError(_SILENT) from None
        return rows

    async def _review(self) -> None:
        """While the server is read-only, look for a writable one, without making requests wait for that."""
        self._review_at = time.monotonic() + REVIEW_SECONDS
        if self._connecting is not None and self._connecting.done():
            with suppress(DatabaseUnavailableError):
                await self._adopt()
        self.read_only = (await read_session(self._cursor.connection)).read_only
        if self.read_only:
            self._connect()

    def _connect(self) -> "asyncio.Task[tuple[AsyncConnection, Session]]":
        if self._connecting is None:
            self._connecting = asyncio.create_task(self._reach())
        return self._connecting

    async def _reach(self) -> tuple[AsyncConnection, Session]:
        """A server that has fallen silent is tried until it is back, since no request waits for it."""
        while True:
            try:
                return await connect_async(self._database.engine)
            except OperationalError as error:
                self._silent |= isinstance(error, ConnectionTimeout) and self._cursor is None
                if not self._silent:
                    raise
            await asyncio.sleep(REVIEW_SECONDS)

    async def _adopt(self) -> None:
        """Take the new connection, or raise what kept it from being made."""
        connecting, self._connecting = self._connect(), None
        with self._database.reporting_outages():
            connection, session = await connecting
        await self._disconnect()
        self._cursor = connection.cursor(binary=True)
        self._prepare, self.read_only, self._silent = not session.pooled, session.read_only, False
        self._review_at = time.monotonic() + REVIEW_SECONDS

    async def _disconnect(self) -> None:
        cursor, self._cursor = self._cursor, None
        if cursor is not None:
            await cursor.connection.close()
