"""Opening SQLite or PostgreSQL, and transactions that behave alike on both."""

import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, exc, make_url
from sqlalchemy.dialects import sqlite

from app.settings import Settings
from app.store.errors import DatabaseUnavailableError
from app.store.schema import schema_is_current, upgrade_schema
from core.errors import InputError

_BUSY_SECONDS = 60  # how long a write on SQLite waits for another, such as an import
_POSTGRES_DEFAULTS = {
    "connect_timeout": "3",
    "keepalives_idle": "10",
    "keepalives_interval": "3",
    "keepalives_count": "3",
    "client_encoding": "utf8",
}


class Database:
    """Open one with `open_database`. Queries take the connection that `read` or `write` gives."""

    def __init__(self, url: URL) -> None:
        self.url = url
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(url) if self.is_sqlite else _postgres_engine(url)
        self._driver = self.engine.dialect.loaded_dbapi

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A transaction in which every statement sees the same data."""
        with self.reporting_outages(), self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection
            connection.commit()

    @contextmanager
    def write(self, lock: str | None = None) -> Iterator[Connection]:
        """A transaction that is durable once the block ends. Those that name the same `lock` take turns."""
        with self.reporting_outages(), self.engine.begin() as connection:
            if self.is_sqlite:
                # A read that later turns into a write would fail at once, whatever the busy timeout.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif lock:
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({zlib.crc32(f'ratefield {lock}'.encode())})")
            yield connection

    @contextmanager
    def reporting_outages(self) -> Iterator[None]:
        """Turn faults of the database, as opposed to faults in a query, into one error."""
        try:
            yield
        except exc.TimeoutError as error:
            raise DatabaseUnavailableError("The database is busy: every connection is in use.") from error
        except (exc.DBAPIError, self._driver.Error) as error:
            cause = error.orig if isinstance(error, exc.DBAPIError) else error
            outage = isinstance(cause, self._driver.OperationalError | self._driver.InterfaceError)
            # A damaged SQLite file; a read-only standby; a role without rights.
            unusable = type(cause) is sqlite3.DatabaseError or getattr(cause, "sqlstate", None) in ("25006", "42501")
            if not (outage or unusable):
                raise
            reason = str(cause).partition("\n")[0].rstrip(".")
            raise DatabaseUnavailableError(f"The database is unavailable: {reason}.") from cause


def open_database(settings: Settings) -> Database:
    """Connect, and bring the schema up to date."""
    database = Database(_url(settings))
    try:
        with database.read() as connection:
            current = schema_is_current(connection)
        if not current:
            with database.write(lock="schema") as connection:
                upgrade_schema(connection)
    except DatabaseUnavailableError as error:
        database.close()
        place = database.url.set(drivername=database.url.get_backend_name(), query={})
        raise DatabaseUnavailableError(f"{error} Check {place.render_as_string(hide_password=True)}") from error
    except BaseException:
        database.close()
        raise
    return database


def is_sqlite(connection: Connection) -> bool:
    return connection.dialect.name == "sqlite"


def insert_into(connection: Connection, table: Table) -> sqlite.Insert:
    """An INSERT with `on_conflict_do_update`, which both dialects spell alike."""
    if is_sqlite(connection):
        return sqlite.insert(table)
    from sqlalchemy.dialects import postgresql

    statement: Any = postgresql.insert(table)
    return statement  # type: ignore[no-any-return]


def _url(settings: Settings) -> URL:
    if settings.database_url is None:
        url = URL.create("sqlite", database=str(settings.home / "ratefield.db"))
    else:
        try:
            url = make_url(settings.database_url.get_secret_value())
        except (exc.ArgumentError, ValueError):
            raise InputError("The database URL is not like postgresql://user:password@host/name.") from None
    backend = url.get_backend_name()
    if backend in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg", query={**_POSTGRES_DEFAULTS, **url.query})
    if backend != "sqlite":
        raise InputError(f"The database must be SQLite or PostgreSQL, not {backend}.")
    if not url.database or url.database == ":memory:":
        raise InputError("SQLite needs a file, as in sqlite:///ratings.db, because training runs in its own process.")
    Path(url.database).parent.mkdir(parents=True, exist_ok=True)
    return url.set(drivername="sqlite")


def _postgres_engine(url: URL) -> Engine:
    return create_engine(url, pool_pre_ping=True, pool_size=5, max_overflow=10, pool_timeout=10, hide_parameters=True)


def _sqlite_engine(url: URL) -> Engine:
    arguments = {"timeout": _BUSY_SECONDS, "isolation_level": None}
    engine = create_engine(url, connect_args=arguments, max_overflow=-1, hide_parameters=True)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: object) -> None:
        # Processes that open a new file together race for this switch, and it ignores the busy timeout.
        for _ in range(50):
            with suppress(sqlite3.OperationalError):
                connection.execute("PRAGMA journal_mode=WAL")
                break
            time.sleep(0.02)
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA journal_size_limit=67108864")

    return engine
