"""Events, the richer catalog and its change feed, digests of imported rows, and no rating dated in the future."""

import secrets
import time

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, LargeBinary, Text, false, text

revision = "0002"
down_revision = "0001"


def _key(name: str) -> Column[str]:
    return Column(name, Text().with_variant(Text(collation="C"), "postgresql"), primary_key=True)


def _number_key(name: str) -> Column[int]:
    return Column(name, BigInteger, primary_key=True, autoincrement=False)


def upgrade() -> None:
    _add_events()
    _extend_catalog()
    op.create_table("imported", _key("kind"), _number_key("part"), Column("digests", LargeBinary, nullable=False))
    _clamp_future_ratings()


def _add_events() -> None:
    op.create_table(
        "events", _key("user_id"), _key("item_id"), _key("event"), _number_key("occurred_at"), sqlite_with_rowid=False
    )
    for name, condition in (
        ("events_activity", text("event <> 'dismiss' AND event <> 'shown'")),
        ("events_dismissed", text("event = 'dismiss'")),
        ("events_shown", text("event = 'shown'")),
    ):
        columns = ["user_id", "occurred_at", "item_id"]
        op.create_index(name, "events", columns, sqlite_where=condition, postgresql_where=condition)
    op.create_table("event_kinds", _key("event"), sqlite_with_rowid=False)
    op.create_table(
        "clamped_times",
        _key("user_id"),
        _number_key("stated_at"),
        Column("stored_at", BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )


def _extend_catalog() -> None:
    for name in ("description", "url", "image_url"):
        op.add_column("items", Column(name, Text))
    op.add_column("items", Column("attributes", Text, nullable=False, server_default="{}"))
    op.add_column("items", Column("deleted", Boolean, nullable=False, server_default=false()))
    op.add_column("items", Column("serial", BigInteger, nullable=False, server_default="0"))
    op.create_index("items_by_serial", "items", ["serial"])
    op.create_table(
        "catalog_revisions", _number_key("serial"), Column("revision", Text, nullable=False), sqlite_with_rowid=False
    )
    op.create_index("catalog_revisions_by_revision", "catalog_revisions", ["revision"])
    op.execute("INSERT INTO catalog_revisions SELECT 0, value FROM state WHERE name = 'catalog_revision'")


def _clamp_future_ratings() -> None:
    """Such a time outranked every correction. New revisions make the service read these users' ratings afresh."""
    now = time.time_ns() // 1000
    theirs = f"SELECT user_id FROM ratings WHERE rated_at > {now}"
    op.execute(f"UPDATE users SET revision = {secrets.randbits(63)} WHERE user_id IN ({theirs})")
    op.execute(f"UPDATE ratings SET rated_at = {now} WHERE rated_at > {now}")
