"""Reading everything that training needs, as of one moment.

The database packs each user's ratings into one row, so Python handles a row per user rather than one per rating.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from app.store.catalog import listings, read_items
from app.store.database import Database, is_sqlite
from app.store.links import read_stored_links
from app.store.revisions import Revisions, read_fingerprint, read_revisions
from app.store.state import read_scale
from core.compute.arrays import Doubles, Longs
from core.data.context import Context
from core.data.ratings import NO_TIME, Ratings
from core.data.scale import STARS, Scale
from core.data.vocabulary import Vocabulary
from core.errors import InputError

NO_RATINGS = "There are no ratings to train on. Store some with `ratefield import FILE` or POST /ratings."
_USERS_PER_BLOCK = 500


class Snapshot(NamedTuple):
    ratings: Ratings
    context: Context
    revisions: dict[str, Revisions]
    fingerprint: str


class _Block(NamedTuple):
    user_ids: Sequence[str]
    counts: Sequence[int]
    item_ids: str  # joined by NUL, which no id holds
    values: Doubles
    times: Longs


def read_snapshot(database: Database) -> Snapshot:
    with database.read() as connection:
        fingerprint = read_fingerprint(connection)
        if fingerprint is None:
            raise InputError(NO_RATINGS)
        context = Context(
            listings(read_items(connection)),
            item_links=read_stored_links(connection, "item"),
            user_links=read_stored_links(connection, "user"),
        )
        return Snapshot(_read_ratings(connection), context, read_revisions(connection), fingerprint)


def _read_ratings(connection: Connection) -> Ratings:
    scale = read_scale(connection) or STARS
    row_of_item: dict[str, int] = defaultdict(count().__next__)
    user_ids: list[str] = []
    counts: list[int] = []
    item, value, time = [], [], []
    for block in _sqlite_blocks(connection, scale) if is_sqlite(connection) else _postgres_blocks(connection):
        user_ids += block.user_ids
        counts += block.counts
        item.append(np.fromiter(map(row_of_item.__getitem__, block.item_ids.split("\0")), np.int32, len(block.values)))
        value.append(block.values.clip(scale.low, scale.high))
        time.append(block.times)
    user = np.repeat(np.arange(len(user_ids), dtype=np.int32), counts)
    columns = np.concatenate(item), np.concatenate(value), np.concatenate(time)
    return Ratings(Vocabulary(user_ids), Vocabulary(row_of_item), user, *columns, scale)


def _sqlite_blocks(connection: Connection, scale: Scale) -> Iterator[_Block]:
    # SQLite prints floats slowly and to 15 digits. Whole numbers are quick, and scaling by a power of two is exact.
    if all(float(part).is_integer() and abs(part) < 2**53 for part in (scale.low, scale.high, scale.step or 0.5)):
        unit, rating = 1.0, "rating + (CASE WHEN rating < 0 THEN -0.5 ELSE 0.5 END)"
    else:
        unit = float(2.0 ** (np.frexp(max(abs(scale.low), abs(scale.high)))[1] - 62))
        rating = "rating / :unit"
    query = (
        f"SELECT user_id, count(*), group_concat(item_id, char(0)), group_concat(CAST({rating} AS INTEGER)),"
        f" group_concat(coalesce(rated_at, {NO_TIME})) FROM ratings GROUP BY user_id"
    )
    for rows in connection.exec_driver_sql(query, {"unit": unit}).partitions(_USERS_PER_BLOCK):
        user_ids, counts, item_ids, values, times = zip(*rows, strict=True)
        value = _parse_integers(values).astype(np.float64) * unit
        yield _Block(user_ids, counts, "\0".join(item_ids), value, _parse_integers(times))


def _parse_integers(lists: Sequence[str]) -> Longs:
    return np.fromstring(",".join(lists), np.int64, sep=",")


def _postgres_blocks(connection: Connection) -> Iterator[_Block]:
    query = (
        r"SELECT user_id, count(*), string_agg(textsend(item_id), '\x00'), string_agg(float8send(rating), ''),"
        f" string_agg(int8send(coalesce(rated_at, '{NO_TIME}')), '') FROM ratings GROUP BY user_id"
    )
    driver: Any = connection.connection.driver_connection
    with driver.cursor("snapshot", binary=True) as cursor:
        cursor.execute(query)
        while rows := cursor.fetchmany(_USERS_PER_BLOCK):
            user_ids, counts, item_ids, values, times = zip(*rows, strict=True)
            yield _Block(
                user_ids,
                counts,
                b"\0".join(item_ids).decode(),
                np.frombuffer(b"".join(values), ">f8").astype(np.float64),
                np.frombuffer(b"".join(times), ">i8").astype(np.int64),
            )
