"""Reading every rating, a block at a time."""

from collections.abc import Iterator
from contextlib import closing
from itertools import chain, islice
from typing import Any

import polars as pl
from sqlalchemy import Connection

from app.store.database import is_sqlite

_BLOCK_ROWS = 100_000
_SCHEMA = pl.Schema({"user_id": pl.String, "item_id": pl.String, "rating": pl.Float64, "rated_at": pl.Int64})


def all_ratings(connection: Connection) -> Iterator[pl.DataFrame]:
    """In order of user and item id. The first block is empty, so that there always is one."""
    yield pl.DataFrame(schema=_SCHEMA)
    # The driver's own cursor, since wrapping each row would triple the time. A named one streams from PostgreSQL.
    driver: Any = connection.connection.driver_connection
    with closing(driver.cursor() if is_sqlite(connection) else driver.cursor("export")) as cursor:
        if not is_sqlite(connection):
            cursor.itersize = _BLOCK_ROWS // 10
        cursor.execute("SELECT user_id, item_id, rating, rated_at FROM ratings ORDER BY user_id, item_id")
        rows = iter(cursor)
        while values := list(chain.from_iterable(islice(rows, _BLOCK_ROWS))):
            yield pl.DataFrame([values[offset::4] for offset in range(4)], schema=_SCHEMA, orient="col")
