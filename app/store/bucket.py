"""Model versions in a bucket, or at any other fsspec URL."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from core.artifact import MANIFEST
from core.errors import ArtifactError

# These have no folders, and asking for one would create the bucket.
_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "abfs", "abfss", "az"}


class Bucket:
    """Every method raises ArtifactError if it fails."""

    def __init__(self, url: str) -> None:
        self._url = url

    def check(self) -> None:
        """That the store answers and the bucket exists."""
        with self._open("be read") as (store, root):
            _list(store, root)

    def upload(self, version: str, folder: Path) -> None:
        with self._open(f"take version {version}") as (store, root):
            if _OBJECT_STORES.isdisjoint(link.partition("://")[0] for link in self._url.split("::")):
                store.makedirs(f"{root}/{version}", exist_ok=True)
            # Object stores have no rename: a version exists once its manifest does.
            for file in sorted(folder.iterdir(), key=lambda file: file.name == MANIFEST):
                store.put_file(str(file), f"{root}/{version}/{file.name}")

    def download(self, version: str, folder: Path) -> None:
        with self._open(f"give version {version}") as (store, root):
            for name in store.ls(f"{root}/{version}", detail=False):
                store.get_file(name, str(folder / Path(name).name))

    def delete(self, version: str) -> None:
        with self._open(f"delete version {version}") as (store, root):
            if _list(store, f"{root}/{version}"):
                store.rm(f"{root}/{version}", recursive=True)
                # S3 refuses key by key, inside a successful response, and s3fs drops those refusals.
                if left := _list(store, f"{root}/{version}"):
                    raise PermissionError(f"{len(left)} files are still there. Does the bucket allow deletion?")

    @contextmanager
    def _open(self, purpose: str) -> Iterator[tuple[Any, str]]:
        import fsspec

        root = ""  # unlike the URL it holds no password
        try:
            store, root = fsspec.url_to_fs(self._url, use_listings_cache=False)
            yield store, root.rstrip("/")
        except ImportError as error:
            raise ArtifactError(f"The model store needs a package: {error}. For S3, install the s3 extra.") from error
        except Exception as error:  # each fsspec backend has exceptions of its own
            if _is_missing_bucket(error):
                raise ArtifactError(
                    f"The bucket {root.partition('/')[0]!r} does not exist. Check RATEFIELD_MODEL_URL, or create it."
                ) from error
            raise ArtifactError(f"The model store cannot {purpose}. {type(error).__name__}: {error}") from error


def _list(store: Any, path: str) -> list[str]:
    try:
        return list(store.ls(path, detail=False))
    except FileNotFoundError as error:
        if _is_missing_bucket(error):
            raise
        return []


def _is_missing_bucket(error: BaseException) -> bool:
    """s3fs raises FileNotFoundError for a key and for a bucket alike; S3's own code is in its cause."""
    return "NoSuchBucket" in f"{error} {error.__cause__}"
