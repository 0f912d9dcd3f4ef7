"""Training jobs. Change them under `TRAINING_LOCK`."""

import secrets
from typing import Any, Literal, NamedTuple

from sqlalchemy import Connection, func, insert, select, update

from app.store.database import is_sqlite
from app.store.errors import NotFoundError
from app.store.tables import jobs
from app.store.times import now

JobStatus = Literal["queued", "running", "succeeded", "rejected", "failed", "cancelled"]


class Job(NamedTuple):
    job_id: str
    status: JobStatus
    scheduled: bool
    force: bool
    options: dict[str, Any]
    stage: str | None = None
    progress: float = 0.0
    model_version: str | None = None
    error: str | None = None
    created_at: int = 0
    started_at: int | None = None
    finished_at: int | None = None
    lease_until: int | None = None


def shared_time(connection: Connection) -> int:
    """The database's clock, on which replicas agree even if their own differ."""
    if is_sqlite(connection):
        return now()
    return int(connection.exec_driver_sql("SELECT extract(epoch FROM clock_timestamp()) * 1000000").scalar_one())


def add_job(connection: Connection, options: dict[str, Any], *, scheduled: bool, force: bool) -> Job:
    job = Job(secrets.token_hex(8), "queued", scheduled, force, options, created_at=shared_time(connection))
    connection.execute(insert(jobs).values(job._asdict()))
    return job


def change_job(connection: Connection, job_id: str, while_status: JobStatus, **values: object) -> bool:
    """False if the job no longer has that status: it was cancelled, or given up for dead."""
    statement = update(jobs).where(jobs.c.job_id == job_id, jobs.c.status == while_status).values(values)
    return bool(connection.execute(statement).rowcount)


def finish_job(connection: Connection, job_id: str, status: JobStatus, **values: object) -> bool:
    return change_job(connection, job_id, "running", status=status, finished_at=shared_time(connection), **values)


def read_job(connection: Connection, job_id: str) -> Job:
    row = connection.execute(select(jobs).where(jobs.c.job_id == job_id)).first()
    if row is None:
        raise NotFoundError(f"There is no job {job_id!r}.")
    return Job(*row)


def read_jobs(connection: Connection, limit: int) -> list[Job]:
    """Newest first."""
    return [Job(*row) for row in connection.execute(select(jobs).order_by(jobs.c.created_at.desc()).limit(limit))]


def has_open_jobs(connection: Connection) -> bool:
    query = "SELECT 1 FROM jobs WHERE status IN ('queued', 'running') LIMIT 1"
    return connection.exec_driver_sql(query).first() is not None


def read_open_jobs(connection: Connection) -> list[Job]:
    """Those queued or running, oldest first."""
    query = select(jobs).where(jobs.c.status.in_(("queued", "running"))).order_by(jobs.c.created_at)
    return [Job(*row) for row in connection.execute(query)]


def count_jobs(connection: Connection) -> dict[str, int]:
    """By status."""
    return dict(connection.execute(select(jobs.c.status, func.count()).group_by(jobs.c.status)).all())
