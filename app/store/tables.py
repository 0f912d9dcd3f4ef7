"""The schema as queries see it; `migrations/` builds it. Times are microseconds since 1970, UTC."""

from sqlalchemy import JSON, BigInteger, Boolean, Column, Double, Index, MetaData, Table, Text

SCHEMA_REVISION = "0001"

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

# A row for each user who has ratings; `app.store.revisions` explains the two numbers.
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
