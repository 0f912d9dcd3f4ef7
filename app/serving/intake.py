"""Posted ratings. Requests that arrive during one commit share the next, and so share its wait for the disk."""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from app.serving.metrics import Metrics
from app.store.batcher import Batcher
from app.store.database import Database
from app.store.ratings import Rating, history_of, read_histories, store_ratings
from app.store.state import lock_scale, read_scale, settle_scale
from core.data.scale import STARS, Scale
from core.errors import InputError

if TYPE_CHECKING:
    from core.model import Model

_SCORED_PER_ROUND = 20
_SCORING_SECONDS = 0.01  # per round, so that measuring takes little from serving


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
        self._batcher: Batcher[Sequence[Rating], None] = Batcher(self._commit_in_thread)
        self._arrivals: deque[Rating] = deque(maxlen=_SCORED_PER_ROUND)

    async def store(self, rows: Sequence[Rating]) -> None:
        """All or none of them; returns once they are durable."""
        await self._batcher.submit(rows)

    def close(self) -> None:
        self._writer.shutdown()

    async def _commit_in_thread(self, requests: list[Sequence[Rating]]) -> Sequence[InputError | None]:
        return await asyncio.get_running_loop().run_in_executor(self._writer, self._commit, requests)

    def _commit(self, requests: list[Sequence[Rating]]) -> Sequence[InputError | None]:
        while True:
            with suppress(_ScaleChangedError):
                return self._try_commit(requests)

    def _try_commit(self, requests: list[Sequence[Rating]]) -> Sequence[InputError | None]:
        with self._database.write() as connection:
            scale = read_scale(connection)
            # Only ratings that will be stored may settle the scale; refused ones leave it to a first import.
            if scale is None and any(rows and not _faults(STARS, [rows])[0] for rows in requests):
                scale = settle_scale(connection)
            faults = _faults(scale or STARS, requests)
            accepted = [row for rows, fault in zip(requests, faults, strict=True) if fault is None for row in rows]
            store_ratings(connection, accepted)
            if accepted and not self._database.is_sqlite and lock_scale(connection, shared=True) != scale:
                raise _ScaleChangedError
        self._metrics.ratings_stored.inc(len(accepted))
        self._arrivals.extend(accepted)
        return faults

    def score_arrivals(self, model: "Model") -> None:
        """Predict the latest ratings from their users' other ratings, and record how far off that is."""
        deadline = time.monotonic() + _SCORING_SECONDS
        while self._arrivals and time.monotonic() < deadline:
            row = self._arrivals.pop()
            with self._database.read() as connection:
                item_ids, values, times = read_histories(connection, [row.user_id])[row.user_id]
            others = [entry for entry in zip(item_ids, values, times or (), strict=True) if entry[0] != row.item_id]
            expected = model.predict(row.user_id, [row.item_id], history_of(others)).expected_rating[0]
            self._metrics.observe_error(float(expected) - row.rating)


def _faults(scale: Scale, requests: list[Sequence[Rating]]) -> Sequence[InputError | None]:
    if scale.holds([row.rating for rows in requests for row in rows]).all():
        return [None] * len(requests)
    return [scale_fault(scale, [row.rating for row in rows]) for rows in requests]
