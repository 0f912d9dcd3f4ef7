"""Connecting to PostgreSQL: directly or through a pooler, and to whichever server takes writes now."""

import time
from contextlib import suppress
from typing import Any, NamedTuple

import psycopg
from sqlalchemy import URL, Engine, create_engine, event, exc
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.pool import ConnectionPoolEntry

REVIEW_SECONDS = 1  # how long a connection to a read-only server is used before a writable one is looked for

# With these, a connection whose packets are dropped fails after about ten seconds, be it sending or waiting.
_DEFAULTS = {
    "connect_timeout": "3",
    "tcp_user_timeout": "10000",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "client_encoding": "utf8",
}
# The server must give up on such a connection too, or it would hold that transaction's locks for hours.
_WATCH_CLIENT = (
    "SELECT set_config(name, wanted, false) FROM pg_settings JOIN (VALUES ('tcp_user_timeout', '15000'),"
    " ('tcp_keepalives_idle', '5'), ('tcp_keepalives_interval', '2'), ('tcp_keepalives_count', '5'))"
    " AS ours (name, wanted) USING (name) WHERE source = 'default'"
)
_SESSION = "SELECT pg_backend_pid(), current_setting('transaction_read_only') = 'on'"
_WRITABLE = {"target_session_attrs": "read-write"}


class Session(NamedTuple):
    pooled: bool  # then nothing outlives a transaction: no prepared statement, and no setting
    read_only: bool


def create_postgres_engine(url: URL) -> Engine:
    engine = create_engine(
        url.set(query={**_DEFAULTS, **url.query}),
        pool_pre_ping=True,
        pool_size=5,
        max_overflow=10,
        pool_timeout=10,
        hide_parameters=True,
    )

    @event.listens_for(engine, "do_connect")
    def connect(_: object, entry: ConnectionPoolEntry, __: object, arguments: dict[str, Any]) -> Any:
        # A read-only server is a last resort rather than refused, so that lists and exports work on a standby.
        connection, session = _connect(arguments)
        if session.read_only and not _WRITABLE.keys() & arguments.keys():
            with suppress(psycopg.OperationalError):
                standby, (connection, session) = connection, _connect(arguments | _WRITABLE)
                standby.close()
        entry.info["review_at"] = time.monotonic() + REVIEW_SECONDS if session.read_only else None
        return connection

    @event.listens_for(engine, "checkout")
    def look_for_a_primary(_: object, entry: ConnectionPoolEntry, __: object) -> None:
        if (review_at := entry.info.get("review_at")) and time.monotonic() > review_at:
            raise exc.DisconnectionError

    @event.listens_for(engine, "handle_error")
    def drop_connections_that_cannot_write(context: ExceptionContext) -> None:
        if isinstance(context.original_exception, psycopg.errors.ReadOnlySqlTransaction):
            context.is_disconnect = True  # which renews the whole pool

    return engine


def _connect(arguments: dict[str, Any]) -> tuple[psycopg.Connection, Session]:
    connection = psycopg.connect(**arguments)
    try:
        connection.autocommit = True
        session = _session(connection, connection.execute(_SESSION).fetchone())
        if session.pooled:
            connection.prepare_threshold = None
        else:
            connection.execute(_WATCH_CLIENT)
        connection.autocommit = False
    except BaseException:
        connection.close()
        raise
    return connection, session


async def connect_async(engine: Engine) -> tuple[psycopg.AsyncConnection, Session]:
    """A connection outside the pool, in autocommit mode, to the server that the pool would choose."""
    _, arguments = engine.dialect.create_connect_args(engine.url)
    arguments = {name: value for name, value in arguments.items() if name != "context"}  # SQLAlchemy's adapters
    connection, session = await _connect_async(arguments)
    if session.read_only and not _WRITABLE.keys() & arguments.keys():
        with suppress(psycopg.OperationalError):
            standby, (connection, session) = connection, await _connect_async(arguments | _WRITABLE)
            await standby.close()
    return connection, session


async def _connect_async(arguments: dict[str, Any]) -> tuple[psycopg.AsyncConnection, Session]:
    connection = await psycopg.AsyncConnection.connect(**arguments, autocommit=True)
    try:
        return connection, await read_session(connection)
    except BaseException:
        await connection.close()
        raise


async def read_session(connection: psycopg.AsyncConnection) -> Session:
    cursor = await connection.execute(_SESSION, prepare=False)
    return _session(connection, await cursor.fetchone())


def _session(connection: psycopg.BaseConnection[Any], row: Any) -> Session:
    # A pooler greets its client with a process id of its own making, since no one server process will be theirs.
    return Session(pooled=row[0] != connection.info.backend_pid, read_only=row[1])
