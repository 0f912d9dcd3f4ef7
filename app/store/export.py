"""Reading every rating, a block at a time."""

from collections.abc import Iterator

import polars as pl
from sqlalchemy import Connection, select

from app.store.tables import ratings

_BLOCK_ROWS = 20_000
_SCHEMA = pl.Schema({"user_id": pl.String, "item_id": pl.String, "rating": pl.Float64, "rated_at": pl.Int64})


def all_ratings(connection: Connection) -> Iterator[pl.DataFrame]:
    """In order of user and item id. The first block is empty, so that there always is one."""
    yield pl.DataFrame(schema=_SCHEMA)
    query = select(ratings).order_by(ratings.c.user_id, ratings.c.item_id)
    for rows in connection.execute(query, execution_options={"stream_results": True}).partitions(_BLOCK_ROWS):
        yield pl.DataFrame(list(zip(*rows, strict=True)), schema=_SCHEMA, orient="col")
