"""The active model for commands, which answer as the service would without running one."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from app.serving.active import ActiveModel, Served
from app.settings import Settings
from app.store.database import Database, open_database
from app.store.revisions import read_revisions
from core.data.ratings import History


class Offline:
    def __init__(self, database: Database, served: Served) -> None:
        self._database = database
        self._served = served
        self.version = served.trained.version
        self.model = served.model
        self.catalog = served.catalog.entries
        self.unlisted = served.catalog.unlisted

    @property
    def user_ids(self) -> list[str]:
        """Everyone who has ratings now, in order."""
        with self._database.read() as connection:
            return list(read_revisions(connection))

    def live(self, user_ids: Collection[str]) -> dict[str, History]:
        with self._database.read() as connection:
            return self._served.live(connection, set(user_ids))

    def erased(self, user_ids: Collection[str]) -> set[str]:
        with self._database.read() as connection:
            return self._served.erased(connection, set(user_ids))


@contextmanager
def open_active(settings: Settings) -> Iterator[Offline]:
    with open_database(settings) as database:
        yield Offline(database, ActiveModel(settings, database, warm_up=False).require())
