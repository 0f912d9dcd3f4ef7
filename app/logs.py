"""Logs of long-running commands: a JSON object per line, on standard error."""

import logging
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import orjson

_REPEAT_SECONDS = 60
_reported: dict[str, float] = {}


def write_log(level: str, message: str, **fields: Any) -> None:
    """Requests are logged by calling this directly; `logging` would cost as much as a recommendation."""
    entry = {"time": datetime.now(UTC), "level": level, "message": message, **fields}
    with suppress(OSError, ValueError):  # a full disk or a closed pipe must not fail a request
        sys.stderr.write(orjson.dumps(entry, option=orjson.OPT_UTC_Z | orjson.OPT_APPEND_NEWLINE).decode())


def log_fault(error: Exception) -> None:
    """For a fault that every request meets while it lasts: each cause is logged once a minute."""
    cause, now = str(error), time.monotonic()
    if now >= _reported.get(cause, now):
        if len(_reported) > 100:
            _reported.clear()
        _reported[cause] = now + _REPEAT_SECONDS
        logging.getLogger("app").error("%s", cause)


class _JsonHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        fields = {"logger": record.name}
        if hasattr(record, "request_id"):
            fields["request_id"] = record.request_id
        if record.exc_info:
            fields["exception"] = logging.Formatter().formatException(record.exc_info)
        write_log(record.levelname.lower(), record.getMessage().encode(errors="replace").decode().strip(), **fields)


def log_as_json() -> None:
    logging.basicConfig(handlers=[_JsonHandler()], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("app").setLevel(logging.INFO)
