"""Stored times are microseconds since 1970, UTC."""

import time
from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


def now() -> int:
    return time.time_ns() // 1000


def stored_time(moment: datetime) -> int:
    """A time without a zone is UTC."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // _MICROSECOND


def iso_time(microseconds: int | None) -> str | None:
    if microseconds is None:
        return None
    return (_EPOCH + microseconds * _MICROSECOND).isoformat().replace("+00:00", "Z")
