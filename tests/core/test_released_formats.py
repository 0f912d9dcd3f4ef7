"""Models as earlier releases stored them. The archives are never made again: a new format adds new ones."""

import json
import zipfile
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from core.artifact import FORMAT_VERSION, load
from core.data.ratings import History

RELEASED = Path(__file__).parent / "released"


@pytest.mark.parametrize("archive", sorted(RELEASED.glob("*.zip")), ids=lambda path: path.stem)
def test_a_released_model_predicts_what_it_did(archive, tmp_path):
    with zipfile.ZipFile(archive) as files:
        files.extractall(tmp_path)
    model, notes, _ = load(tmp_path)
    assert notes["cases"]
    for case in notes["cases"]:
        history = case["history"] and History(*case["history"])
        predictions = model.predict(case["user_id"], case["item_ids"], history)
        assert_allclose(predictions.probabilities, case["probabilities"], atol=1e-4)
        assert_allclose(model.recommend(case["user_id"], history=history).scores, case["scores"], atol=1e-3)


def test_every_format_has_stored_models():
    versions = set()
    for archive in RELEASED.glob("*.zip"):
        with zipfile.ZipFile(archive) as files:
            versions.add(json.loads(files.read("manifest.json"))["format_version"])
    assert versions == set(range(1, FORMAT_VERSION + 1))
