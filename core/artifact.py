"""A model on disk: a flat folder of `.npy` arrays, and a JSON manifest with their checksums. No pickle."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.data.scale import Scale
from core.data.vocabulary import Vocabulary
from core.errors import ArtifactError
from core.options import ModelOptions

if TYPE_CHECKING:
    from core.model import Model

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
_DATA_FILES = ("histories.", "user_ids", "item_ids")
_ATTACHMENT = "attachment."


class Artifact(NamedTuple):
    model: "Model"
    notes: dict[str, Any]
    attachments: dict[str, NDArray[Any]]


def save(
    model: "Model",
    folder: Path | str,
    notes: Mapping[str, Any] | None = None,
    attachments: Mapping[str, NDArray[Any]] | None = None,
) -> None:
    """Publish atomically: the folder appears whole or not at all. `notes` and `attachments` are the caller's own."""
    from core.scoring.parameters import leaves

    folder = Path(folder)
    if folder.exists():
        raise ArtifactError(f"{folder} already exists, and a stored model is never overwritten.")
    parts = dict(leaves(model.parameters))
    arrays = {name: part for name, part in parts.items() if isinstance(part, np.ndarray)}
    arrays |= {"user_ids": _packed(model.users), "item_ids": _packed(model.items)}
    arrays |= {_ATTACHMENT + name: array for name, array in (attachments or {}).items()}
    folder.parent.mkdir(parents=True, exist_ok=True)
    draft = Path(tempfile.mkdtemp(prefix=".tmp-", dir=folder.parent))
    try:
        files = {f"{name}.npy": _write_array(draft / f"{name}.npy", array) for name, array in arrays.items()}
        manifest = {
            "format_version": FORMAT_VERSION,
            "options": model.options.model_dump(),
            "scale": str(model.scale),
            "data_fingerprint": _digest({name: files[name] for name in files if name.startswith(_DATA_FILES)}),
            "report": model.report,
            "notes": dict(notes or {}),
            "values": {name: part for name, part in parts.items() if name not in arrays},
            "files": files,
        }
        (draft / MANIFEST).write_text(json.dumps({**manifest, "checksum": _digest(manifest)}, indent=1), "ascii")
        draft.chmod(0o755)
        for path in (*draft.iterdir(), draft):
            sync(path)
        draft.rename(folder)
    except BaseException:
        shutil.rmtree(draft, ignore_errors=True)
        raise
    sync(folder.parent)


def read_manifest(folder: Path | str) -> dict[str, Any]:
    try:
        manifest: dict[str, Any] = json.loads((Path(folder) / MANIFEST).read_bytes())
        version = int(manifest["format_version"])
    except FileNotFoundError:
        raise ArtifactError(f"There is no model in {folder}: {MANIFEST} is missing.") from None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise _damaged(folder, f"{MANIFEST} cannot be read ({error})") from None
    if version > FORMAT_VERSION:
        raise ArtifactError(
            f"The model in {folder} has format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade Ratefield."
        )
    if manifest.pop("checksum", None) != _digest(manifest):
        raise _damaged(folder, f"{MANIFEST} does not match its checksum")
    return manifest


def load(folder: Path | str) -> Artifact:
    """Verify and memory-map a model, so that processes share one copy."""
    from core.model import Model
    from core.scoring.integrity import check, grow
    from core.scoring.parameters import Parameters

    folder, manifest = Path(folder), read_manifest(folder)
    try:
        arrays = {
            name.removesuffix(".npy"): _read_array(folder, name, digest) for name, digest in manifest["files"].items()
        }
        parameters = grow(Parameters, arrays | manifest["values"])
        users, items, scale = (
            _unpacked(arrays["user_ids"]),
            _unpacked(arrays["item_ids"]),
            Scale.parse(manifest["scale"]),
        )
        check(parameters, len(users), len(items), len(scale.levels))
        model = Model(ModelOptions(**manifest["options"]), scale, users, items, parameters, manifest["report"])
    except KeyError as error:
        raise _damaged(folder, f"{error} is missing") from None
    except (OSError, ValueError, TypeError, IndexError) as error:
        raise _damaged(folder, str(error)) from None
    attached = {name.removeprefix(_ATTACHMENT): array for name, array in arrays.items() if name.startswith(_ATTACHMENT)}
    return Artifact(model, manifest["notes"], attached)


def _damaged(folder: Path | str, cause: str) -> ArtifactError:
    return ArtifactError(f"The model in {folder} is damaged: {cause}. Train again, or activate another version.")


def _digest(manifest: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write_array(path: Path, array: NDArray[Any]) -> str:
    array = np.ascontiguousarray(array)
    with path.open("wb") as file:  # `np.save` would hide the cause of a short write, such as a full disk
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
        file.write(array.reshape(-1).view(np.uint8).data)
    return _file_digest(path)


def _read_array(folder: Path, name: str, digest: str) -> NDArray[Any]:
    path = folder / Path(name).name
    if not path.is_file():
        raise ValueError(f"{name} is missing")
    if _file_digest(path) != digest:
        raise ValueError(f"{name} does not match its checksum")
    # Copy-on-write is as shared as read-only, since nothing writes; it spares every kernel a second compilation.
    return np.asarray(np.load(path, mmap_mode="c", allow_pickle=False))


def sync(path: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _packed(vocabulary: Vocabulary) -> NDArray[np.uint8]:
    return np.frombuffer(json.dumps(vocabulary.ids).encode(), np.uint8)


def _unpacked(array: NDArray[np.uint8]) -> Vocabulary:
    return Vocabulary(json.loads(array.tobytes()))
