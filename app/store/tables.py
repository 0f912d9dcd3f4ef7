"""The schema as queries see it; `migrations/` builds it. Times are microseconds since 1970, UTC."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    LargeBinary,
    MetaData,
    Table,
    Text,
    TextClause,
    false,
    text,
)

SCHEMA_REVISION = "0002"

# Byte order on both databases, whatever the server's locale.
_ID = Text().with_variant(Text(collation="C"), "postgresql")

metadata = MetaData()

ratings = Table(
    "ratings",
    metadata,
    Column("user_id", _ID, primary_key=True),
    Column("item_id", _ID, primary_key=True),
    Column("rating", Double, nullable=False),
    Column("rated_at", BigInteger),
    sqlite_with_rowid=False,
)

# The three parts of a user's events that are read apart. A query uses a part's index by repeating its condition.
EVENT_PARTS = {
    "activity": "event <> 'dismiss' AND event <> 'shown'",
    "dismissed": "event = 'dismiss'",
    "shown": "event = 'shown'",
}


def in_part(part: str) -> TextClause:
    return text(EVENT_PARTS[part])


# The key finds a pair's events, and an index a user's latest. Each row is in just one of the indexes.
events = Table(
    "events",
    metadata,
    Column("user_id", _ID, primary_key=True),
    Column("item_id", _ID, primary_key=True),
    Column("event", _ID, primary_key=True),
    Column("occurred_at", BigInteger, primary_key=True),  # NO_TIME if there is none
    *(
        Index(f"events_{part}", "user_id", "occurred_at", "item_id", sqlite_where=text(of), postgresql_where=text(of))
        for part, of in EVENT_PARTS.items()
    ),
    sqlite_with_rowid=False,
)

event_kinds = Table("event_kinds", metadata, Column("event", _ID, primary_key=True), sqlite_with_rowid=False)

# The times under which events that were posted with a time ahead of the clock are stored.
clamped_times = Table(
    "clamped_times",
    metadata,
    Column("user_id", _ID, primary_key=True),
    Column("stated_at", BigInteger, primary_key=True),
    Column("stored_at", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

# A row for each user who has ratings or events; `app.store.revisions` explains the two numbers.
users = Table(
    "users",
    metadata,
    Column("user_id", _ID, primary_key=True),
    Column("revision", BigInteger, nullable=False),
    Column("first_revision", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)

items = Table(
    "items",
    metadata,
    Column("item_id", _ID, primary_key=True),
    Column("title", Text),
    Column("categories", Text, nullable=False),  # a JSON array, as text so that both databases can compare it
    Column("hidden", Boolean, nullable=False),
    Column("description", Text),
    Column("url", Text),
    Column("image_url", Text),
    Column("attributes", Text, nullable=False, server_default="{}"),  # a JSON object
    Column("deleted", Boolean, nullable=False, server_default=false()),
    Column("serial", BigInteger, nullable=False, server_default="0"),  # of the write that changed it last
    Index("items_by_serial", "serial"),
)

# The latest writes to the catalog; `app.store.catalog` explains them.
catalog_revisions = Table(
    "catalog_revisions",
    metadata,
    Column("serial", BigInteger, primary_key=True, autoincrement=False),
    Column("revision", Text, nullable=False),
    Index("catalog_revisions_by_revision", "revision"),
    sqlite_with_rowid=False,
)

# Digests of the rows that files have brought, so that none is imported twice.
imported = Table(
    "imported",
    metadata,
    Column("kind", _ID, primary_key=True),
    Column("part", BigInteger, primary_key=True),
    Column("digests", LargeBinary, nullable=False),
)

links = Table(
    "links",
    metadata,
    Column("graph", _ID, primary_key=True),
    Column("source", _ID, primary_key=True),
    Column("target", _ID, primary_key=True),
    sqlite_with_rowid=False,
)

state = Table(
    "state",
    metadata,
    Column("name", _ID, primary_key=True),
    Column("value", Text, nullable=False),
    sqlite_with_rowid=False,
)

versions = Table(
    "versions",
    metadata,
    Column("version", _ID, primary_key=True),
    Column("status", Text, nullable=False),
    Column("created_at", BigInteger, nullable=False),
    Column("activated_at", BigInteger),
    Column("job_id", Text),
    Column("fingerprint", Text, nullable=False),
    Column("options", JSON, nullable=False),
    Column("report", JSON, nullable=False),
    Column("reason", Text),
)

jobs = Table(
    "jobs",
    metadata,
    Column("job_id", _ID, primary_key=True),
    Column("status", Text, nullable=False),
    Column("scheduled", Boolean, nullable=False),
    Column("force", Boolean, nullable=False),
    Column("options", JSON, nullable=False),
    Column("stage", Text),
    Column("progress", Double, nullable=False),
    Column("model_version", Text),
    Column("error", Text),
    Column("created_at", BigInteger, nullable=False),
    Column("started_at", BigInteger),
    Column("finished_at", BigInteger),
    Column("lease_until", BigInteger),
    Index("jobs_by_status", "status"),
)
