"""Posted ratings and events. Requests that arrive during one commit share the next, and so its wait for the disk."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np
from sqlalchemy import Connection

from app.serving.live_error import LiveError
from app.serving.metrics import Metrics
from app.store.batcher import Batcher
from app.store.database import Database
from app.store.events import Event, admit_kinds, insert_events
from app.store.ratings import Rating, store_ratings
from app.store.state import lock_scale, read_scale, settle_scale
from core.data.scale import STARS, Scale
from core.errors import InputError

Row = TypeVar("Row")
Faults = Sequence[InputError | None]  # one for each request


def scale_fault(scale: Scale, values: Sequence[float]) -> InputError | None:
    stray = np.flatnonzero(~scale.holds(values))
    if not len(stray):
        return None
    place = f" (at index {stray[0]})" if len(values) > 1 else ""
    return InputError(f"The rating {values[stray[0]]:.15g}{place} is not on the scale {scale} (MIN:MAX:STEP).")


class _ScaleChangedError(Exception):
    """The ratings were checked against a scale that no longer holds."""


class Intake:
    def __init__(self, database: Database, metrics: Metrics) -> None:
        self._database = database
        self._metrics = metrics
        self._writer = ThreadPoolExecutor(1, thread_name_prefix="writer")
        self._ratings: Batcher[Sequence[Rating], None] = Batcher(partial(self._in_writer, self._commit_ratings))
        self._events: Batcher[Sequence[Event], None] = Batcher(partial(self._in_writer, self._commit_events))
        self.live_error = LiveError(database, metrics)

    async def store_ratings(self, rows: Sequence[Rating]) -> None:
        """All or none of them; returns once they are durable."""
        await self._ratings.submit(rows)

    async def store_events(self, rows: Sequence[Event]) -> None:
        """Likewise. Their kinds are folded already."""
        await self._events.submit(rows)

    def close(self) -> None:
        self._writer.shutdown()

    async def _in_writer(self, commit: Callable[[Any], Faults], requests: Any) -> Faults:
        return await asyncio.get_running_loop().run_in_executor(self._writer, commit, requests)

    def _commit_ratings(self, requests: list[Sequence[Rating]]) -> Faults:
        while True:
            with suppress(_ScaleChangedError):
                return self._try_ratings(requests)

    def _try_ratings(self, requests: list[Sequence[Rating]]) -> Faults:
        with self._database.write() as connection:
            scale = read_scale(connection)
            # Only ratings that will be stored may settle the scale; refused ones leave it to a first import.
            if scale is None and any(rows and not _faults(STARS, [rows])[0] for rows in requests):
                scale = settle_scale(connection)
            faults = _faults(scale or STARS, requests)
            accepted = _accepted(requests, faults)
            store_ratings(connection, accepted)
            if accepted and not self._database.is_sqlite and lock_scale(connection, shared=True) != scale:
                raise _ScaleChangedError
        self._metrics.ratings_stored.inc(len(accepted))
        self.live_error.arrivals.extend(accepted)
        return faults

    def _commit_events(self, requests: list[Sequence[Event]]) -> Faults:
        with self._database.write() as connection:
            faults: Faults = [None] * len(requests)
            if _kinds_fault(connection, chain(*requests)):
                faults = [_kinds_fault(connection, rows) for rows in requests]
            accepted = _accepted(requests, faults)
            insert_events(connection, accepted)
        self._metrics.events_stored.inc(len(accepted))
        return faults


def _accepted(requests: list[Sequence[Row]], faults: Faults) -> list[Row]:
    return [row for rows, fault in zip(requests, faults, strict=True) if fault is None for row in rows]


def _kinds_fault(connection: Connection, rows: Iterable[Event]) -> InputError | None:
    try:
        admit_kinds(connection, {row.event for row in rows})
    except InputError as error:
        return error
    return None


def _faults(scale: Scale, requests: list[Sequence[Rating]]) -> Faults:
    if scale.holds([row.rating for rows in requests for row in rows]).all():
        return [None] * len(requests)
    return [scale_fault(scale, [row.rating for row in rows]) for rows in requests]
