"""Counts over all ratings. Each is a scan of the table, so callers keep the result."""

from sqlalchemy import Connection, func, literal_column, select

from app.store.limits import MIN_TIME
from app.store.tables import ratings, users
from core.data.ratings import DAY


def count_by_item(connection: Connection) -> dict[str, int]:
    return dict(connection.execute(select(ratings.c.item_id, func.count()).group_by(ratings.c.item_id)).all())


def count_by_day_and_rating(connection: Connection) -> list[tuple[int | None, float, int]]:
    """The start of the day, or None for ratings without a time; the rating; how many there are."""
    # Both databases round a quotient toward zero, so the times are made positive first.
    day = literal_column(f"(rated_at + {-MIN_TIME}) / {DAY}", ratings.c.rated_at.type)
    rows = connection.execute(select(day, ratings.c.rating, func.count()).group_by(day, ratings.c.rating))
    return [(None if days is None else days * DAY + MIN_TIME, rating, count) for days, rating, count in rows]


def count_users(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(users)).scalar_one()


def first_user_ids(connection: Connection, limit: int) -> list[str]:
    return list(connection.scalars(select(users.c.user_id).order_by(users.c.user_id).limit(limit)))
