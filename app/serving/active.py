"""The model that this process answers with, following the version and the catalog that the database names."""

import logging
import threading
import time
from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

from sqlalchemy import Connection

from app.serving.catalog_copy import CatalogCopy
from app.settings import Settings
from app.store.artifacts import Artifacts, Trained
from app.store.catalog import listings, read_changes
from app.store.database import Database
from app.store.errors import DatabaseUnavailableError
from app.store.ratings import read_histories
from app.store.revisions import read_revisions
from app.store.state import read_state
from app.store.versions import read_once_active
from core.data.ratings import History
from core.errors import ArtifactError, RatefieldError

if TYPE_CHECKING:
    from core.model import Model

log = logging.getLogger(__name__)

NO_MODEL = (
    "There is no model yet. Store ratings or events (`ratefield import FILE`, POST /ratings or /events), "
    "then train (`ratefield train` or POST /admin/retrain)."
)
_RETRY_SECONDS = 10  # before a version that failed to load is tried again


class NoModelError(RatefieldError):
    """There is no model to answer with."""


class Served(NamedTuple):
    """A request takes one of these and keeps it, so that no response mixes two versions."""

    trained: Trained
    model: "Model"  # with the catalog
    catalog: CatalogCopy
    levels: list[float]

    def live(self, connection: Connection, user_ids: Collection[str]) -> dict[str, History]:
        """The present ratings of those users whose ratings differ from what the model holds."""
        stored = read_revisions(connection, user_ids)
        return read_histories(
            connection, [id_ for id_ in user_ids if not self.trained.is_current(id_, stored.get(id_))]
        )

    def erased(self, connection: Connection, user_ids: Collection[str]) -> set[str]:
        stored = read_revisions(connection, user_ids)
        return {id_ for id_ in user_ids if self.trained.is_erased(id_, stored.get(id_))}


class ActiveModel:
    """`served` is only ever replaced whole, so reading it needs no lock."""

    def __init__(self, settings: Settings, database: Database, *, warm_up: bool = True) -> None:
        self.served: Served | None = None
        self.fault: str | None = None  # why the version that should be served is not
        self._database = database
        self._artifacts = Artifacts(settings)
        self._warm_up = warm_up
        self._catalog = CatalogCopy()
        self._failed: tuple[str | None, float] = (None, 0.0)
        self._loading = threading.Lock()
        self._swapping = threading.Lock()

    def require(self) -> Served:
        """What to answer with, its catalog up to date. Waits for a first model that is still loading."""
        if self.served is None:
            self.follow()
        self.catalog()
        if self.served is None:
            raise NoModelError(self.fault or NO_MODEL)
        return self.served

    def catalog(self) -> CatalogCopy:
        with self._swapping, self._database.read() as connection:
            if read_state(connection, "catalog_revision") != self._catalog.revision:
                changes = read_changes(connection, self._catalog.revision)
                catalog = self._catalog.with_changes(changes)
                if self.served:
                    self.served = _join(self.served.trained, catalog)
                self._catalog = catalog
            return self._catalog

    def follow(self, *, retry: bool = False) -> None:
        """Switch to the active version. If it is damaged, stay with the last good one, or go back to it."""
        with self._loading:
            self._artifacts.drop_pruned_copies(self._database)
            with self._database.read() as connection:
                wanted = read_state(connection, "active_version")
                if wanted is None or (self.served and self.served.trained.version == wanted):
                    self.fault = None
                    return
                earlier = [row.version for row in read_once_active(connection) if row.version != wanted]
            if not retry and self._failed[0] == wanted and time.monotonic() < self._failed[1]:
                return
            self.fault = None
            for version in [wanted] if self.served else [wanted, *earlier]:
                try:
                    self._switch(version)
                    return
                except DatabaseUnavailableError:
                    raise
                except Exception as error:  # whatever keeps a version from loading, the last good one must serve
                    log.error(
                        "Version %s is refused. %s", version, error, exc_info=not isinstance(error, ArtifactError)
                    )
                    self.fault = self.fault or f"The active version {wanted} is refused. {error}"
                    self._failed = (wanted, time.monotonic() + _RETRY_SECONDS)

    def _switch(self, version: str) -> None:
        trained = self._artifacts.load(version)
        if self._warm_up:
            trained.model.warm_up()
        self.catalog()
        with self._swapping:
            self.served = _join(trained, self._catalog)
        log.info("Serving version %s.", version)


def _join(trained: Trained, catalog: CatalogCopy) -> Served:
    model = trained.model.with_catalog(listings(catalog.entries, catalog.deleted))
    return Served(trained, model, catalog, model.scale.levels.tolist())
