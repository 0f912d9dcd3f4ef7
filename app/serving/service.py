"""What one worker process holds while it answers requests."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, closing
from typing import NamedTuple

from app.logs import log_fault
from app.serving.active import ActiveModel, Served
from app.serving.intake import Intake
from app.serving.metrics import Metrics
from app.serving.overview import Overview
from app.settings import Settings
from app.store.database import Database, open_database
from app.store.errors import DatabaseBusyError, DatabaseRefusalError, DatabaseUnavailableError
from app.store.probe import open_probe
from app.store.ratings import read_histories
from core.data.ratings import History

log = logging.getLogger(__name__)

_FOLLOW_SECONDS = 0.5
_STARTUP_SECONDS = 5  # a model that takes longer goes on loading while /healthz already answers
_NO_RATINGS = History((), ())


class Lookup(NamedTuple):
    served: Served
    live: dict[str, History]  # replaces what the model holds of these users
    degraded: bool = False


class Service:
    def __init__(self, settings: Settings, database: Database, metrics: Metrics) -> None:
        self.settings = settings
        self.database = database
        self.metrics = metrics
        self.active = ActiveModel(settings, database)
        self.intake = Intake(database, metrics)
        self.overview = Overview(database)
        self.probe = open_probe(database)

    async def look_up(self, user_ids: Collection[str]) -> Lookup:
        """The model, and whatever has changed for these users since it was trained."""
        served = self.active.served
        first = next(iter(user_ids), "")
        try:
            catalog_revision, revision = await self.probe.read(first)
            if served is None or served.catalog.revision != catalog_revision:
                served = await asyncio.to_thread(self.active.require)
            if len(user_ids) <= 1 and served.trained.revision_of(first) == revision:
                return Lookup(served, {})
            if len(user_ids) == 1 and (history := self.probe.short_history(first)):
                return Lookup(served, {first: history})
            return Lookup(served, await asyncio.to_thread(self._read_live, served, user_ids))
        except DatabaseUnavailableError as error:
            if served is None or isinstance(error, DatabaseBusyError):
                raise
            log_fault(error)
            # Anyone may have been erased since the model was trained, so everyone counts as new.
            self.metrics.degraded_answers.inc()
            return Lookup(served, dict.fromkeys(user_ids, _NO_RATINGS), degraded=True)

    def _read_live(self, served: Served, user_ids: Collection[str]) -> dict[str, History]:
        with self.database.read() as connection:
            # The probe has already told that a single user's ratings differ.
            return read_histories(connection, user_ids) if len(user_ids) == 1 else served.live(connection, user_ids)

    def keep_up(self, started: threading.Event, stop: threading.Event) -> None:
        """Follow the active version and score arriving ratings, until told to stop."""
        while not stop.is_set():
            try:
                self.active.follow()
                if self.active.served:
                    self.intake.live_error.score(self.active.served.model)
            except (DatabaseUnavailableError, DatabaseRefusalError) as error:
                log_fault(error)
            except Exception:
                log.exception("Following the active version failed.")
            started.set()
            stop.wait(_FOLLOW_SECONDS)


@asynccontextmanager
async def open_service(settings: Settings, metrics: Metrics) -> AsyncIterator[Service]:
    with open_database(settings) as database:
        service = Service(settings, database, metrics)
        started, stop = threading.Event(), threading.Event()
        follower = threading.Thread(target=service.keep_up, args=(started, stop), name="follower", daemon=True)
        follower.start()
        with closing(service.intake):
            try:
                await asyncio.to_thread(started.wait, _STARTUP_SECONDS)
                yield service
            finally:
                stop.set()
                await asyncio.to_thread(follower.join, _STARTUP_SECONDS)
                await service.probe.close()
