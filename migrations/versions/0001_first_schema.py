"""Ratings, users, the catalog, outside graphs, model versions and jobs."""

from alembic import op
from sqlalchemy import JSON, BigInteger, Boolean, Column, Double, Text

revision = "0001"
down_revision = None


def _key(name: str) -> Column[str]:
    return Column(name, Text().with_variant(Text(collation="C"), "postgresql"), primary_key=True)


def upgrade() -> None:
    op.create_table(
        "ratings",
        _key("user_id"),
        _key("item_id"),
        Column("rating", Double, nullable=False),
        Column("rated_at", BigInteger),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "users",
        _key("user_id"),
        Column("revision", BigInteger, nullable=False),
        Column("first_revision", BigInteger, nullable=False),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "items",
        _key("item_id"),
        Column("title", Text),
        Column("categories", Text, nullable=False),
        Column("hidden", Boolean, nullable=False),
    )
    op.create_table("links", _key("graph"), _key("source"), _key("target"), sqlite_with_rowid=False)
    op.create_table("state", _key("name"), Column("value", Text, nullable=False), sqlite_with_rowid=False)
    op.create_table(
        "versions",
        _key("version"),
        Column("status", Text, nullable=False),
        Column("created_at", BigInteger, nullable=False),
        Column("activated_at", BigInteger),
        Column("job_id", Text),
        Column("fingerprint", Text, nullable=False),
        Column("options", JSON, nullable=False),
        Column("report", JSON, nullable=False),
        Column("reason", Text),
    )
    op.create_table(
        "jobs",
        _key("job_id"),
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
    )
    op.create_index("jobs_by_status", "jobs", ["status"])
