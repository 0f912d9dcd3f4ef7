"""Where the files of model versions live: a folder, or any fsspec URL with a copy in the home to memory-map."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from app.settings import Settings
from app.store.database import Database
from app.store.revisions import Revisions
from app.store.snapshot import Snapshot
from app.store.versions import read_versions
from core.arrays import Longs
from core.artifact import MANIFEST, load, save, sync
from core.errors import ArtifactError

if TYPE_CHECKING:
    from core.model import Model


class Trained(NamedTuple):
    """A model, and the state in which it saw each user."""

    version: str
    model: "Model"
    revisions: Longs  # a row of `Revisions` for each of `model.users`

    def revision_of(self, user_id: str) -> int | None:
        row = self.model.users.row(user_id)
        return None if row < 0 else self.revisions.item(row, 0)

    def is_current(self, user_id: str, stored: Revisions | None) -> bool:
        """Whether the model holds exactly the ratings that the user has now."""
        return self.revision_of(user_id) == (None if stored is None else stored.latest)

    def is_erased(self, user_id: str, stored: Revisions | None) -> bool:
        """Whether the person whom the model knows by this id is gone, even if the id is in use again."""
        row = self.model.users.row(user_id)
        return row >= 0 and (stored is None or stored.first != self.revisions.item(row, 1))


class Artifacts:
    def __init__(self, settings: Settings) -> None:
        location = (settings.model_url or str(settings.home / "models")).removeprefix("file://")
        self._url = location if "://" in location else None
        self.folder = settings.home / "model-cache" if self._url else Path(location).expanduser()

    def save(self, version: str, model: "Model", snapshot: Snapshot) -> None:
        revisions = np.array([snapshot.revisions[user_id] for user_id in model.users.ids], np.int64)
        with self._staging(version) as folder:
            save(model, folder, {"version": version, "fingerprint": snapshot.fingerprint}, {"revisions": revisions})
            if self._url:
                with self._remote(version) as (store, target):
                    store.makedirs(target, exist_ok=True)
                    # Object stores have no rename: a version exists once its manifest does.
                    for file in sorted(folder.iterdir(), key=lambda file: file.name == MANIFEST):
                        store.put_file(str(file), f"{target}/{file.name}")

    def load(self, version: str) -> Trained:
        """Verifies the files. Raises ArtifactError."""
        if self._url:
            with suppress(ArtifactError):
                return self._open(version)
            self._download(version)
        return self._open(version)

    def delete(self, version: str) -> None:
        """Also removes whatever a killed trainer left of it."""
        if self._url:
            with self._remote(version) as (store, target), suppress(FileNotFoundError):
                store.rm(target, recursive=True)
        for folder in [self.folder / version, *self.folder.glob(f".tmp-{version}-*")]:
            with suppress(FileNotFoundError, NotADirectoryError):
                shutil.rmtree(folder)

    def drop_pruned_copies(self, database: Database) -> None:
        """Another machine may have pruned versions of which this one still holds a copy, erased ratings included."""
        # Listed first: a version's row precedes its files, so one that is being published is never taken for pruned.
        if copies := list(self.folder.glob("*")) if self._url else []:
            with database.read() as connection:
                kept = [row.version for row in read_versions(connection, "publishing", "ready", "rejected")]
            for folder in copies:
                if not any(version in folder.name for version in kept):
                    shutil.rmtree(folder, ignore_errors=True)

    def _open(self, version: str) -> Trained:
        model, notes, attachments = load(self.folder / version)
        if notes.get("version") != version:
            raise ArtifactError(f"The folder {self.folder / version} holds another model than version {version}.")
        return Trained(version, model, np.asarray(attachments["revisions"]))

    def _download(self, version: str) -> None:
        damaged = (self.folder / version).exists()
        with self._staging(version) as folder, self._remote(version) as (store, source):
            folder.mkdir()
            for name in store.ls(source, detail=False):
                store.get_file(name, str(folder / Path(name).name))
            if damaged:
                shutil.rmtree(self.folder / version, ignore_errors=True)

    @contextmanager
    def _staging(self, version: str) -> Iterator[Path]:
        """A path to fill, which then becomes the version's folder in one step."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=f".tmp-{version}-", dir=self.folder) as staging:
                yield Path(staging, version)
                try:
                    Path(staging, version).rename(self.folder / version)
                except OSError:
                    if not (self.folder / version / MANIFEST).exists():  # else another worker fetched it first
                        raise
            sync(self.folder)
        except OSError as error:
            raise ArtifactError(f"Version {version} cannot be written to {self.folder}: {error}") from error

    @contextmanager
    def _remote(self, version: str) -> Iterator[tuple[Any, str]]:
        import fsspec

        try:
            store, root = fsspec.url_to_fs(self._url, use_listings_cache=False)
            yield store, f"{root.rstrip('/')}/{version}"
        except ImportError as error:
            raise ArtifactError(f"The model store needs a package: {error}. For S3, install the s3 extra.") from error
        except Exception as error:  # each fsspec backend has exceptions of its own
            cause = f"{type(error).__name__}: {error}"
            raise ArtifactError(f"The model store failed on version {version}. {cause}") from error
