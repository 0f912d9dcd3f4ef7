import errno
import hashlib
import json

import numpy as np
import pytest

from core import artifact
from core.artifact import FORMAT_VERSION, MANIFEST, load, read_manifest, save
from core.errors import ArtifactError

EDGES = "scorer.item_edges.column.npy"


@pytest.fixture
def folder(hybrid, tmp_path):
    save(hybrid, tmp_path / "model", {"why": "test"}, {"extra": np.arange(3)})
    return tmp_path / "model"


def rewrite(folder, name, array):
    """Replace an array, and make the checksums agree."""
    np.save(folder / name, array)
    manifest = read_manifest(folder)
    manifest["files"][name] = hashlib.sha256((folder / name).read_bytes()).hexdigest()
    checksum = hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()
    (folder / MANIFEST).write_text(json.dumps(manifest | {"checksum": checksum}))


def test_keeps_notes_attachments_and_the_report(folder, hybrid):
    model, notes, attachments = load(folder)
    assert (notes, attachments["extra"].tolist(), model.report) == ({"why": "test"}, [0, 1, 2], hybrid.report)


@pytest.mark.parametrize("name", [EDGES, MANIFEST])
@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda data: data[:-9],
        lambda data: data.replace(b"1", b"0", 40)[:-1] + b"}",
        lambda _: b"[]",
        None,
    ],
    ids=["empty", "cut short", "altered", "replaced", "missing"],
)
def test_damage_is_named(folder, name, damage):
    if damage:
        (folder / name).write_bytes(damage((folder / name).read_bytes()))
    else:
        (folder / name).unlink()
    with pytest.raises(ArtifactError, match=name):
        load(folder)


@pytest.mark.parametrize(
    "name", [EDGES, "ranker.presence.column.npy", "histories.item.npy", "profiles.rated.starts.npy"]
)
@pytest.mark.parametrize(
    "change",
    [lambda a: a + 100, lambda a: a - 100, lambda a: a[:-1], lambda a: a.astype(float), lambda a: a.astype(object)],
    ids=["too high", "negative", "short", "other type", "pickled"],
)
def test_a_wrong_array_is_refused_despite_a_valid_checksum(folder, name, change):
    rewrite(folder, name, original := np.load(folder / name))
    load(folder)
    rewrite(folder, name, change(original))
    with pytest.raises(ArtifactError, match="damaged"):
        load(folder)


def test_a_newer_format_asks_for_an_upgrade(folder):
    (folder / MANIFEST).write_text(json.dumps({"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(ArtifactError, match="Upgrade"):
        load(folder)


def test_is_never_overwritten(folder, hybrid):
    with pytest.raises(ArtifactError, match="never overwritten"):
        save(hybrid, folder)
    assert load(folder).notes == {"why": "test"}


def test_a_failed_save_leaves_nothing(hybrid, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(artifact, "sync", full_disk)
    with pytest.raises(OSError, match="No space"):
        save(hybrid, tmp_path / "model")
    assert not list(tmp_path.iterdir())
