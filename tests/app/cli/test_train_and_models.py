import json

from app.store.links import read_stored_links
from tests.support.camps import camps_rows
from tests.support.service import fill


def test_train_then_list_roll_back_and_prune(cli, database, store_environment, tmp_path):
    fill(database, camps_rows())
    (tmp_path / "tuned.json").write_text('{"seed": 5, "neighbors": 30}')
    (tmp_path / "trust.csv").write_text("source,target\nu1,u0\n")
    flags = ["--options", tmp_path / "tuned.json", "--seed", 6, "--threads", 1]

    first = json.loads(cli("train", *flags, "--user-graph", tmp_path / "trust.csv", "--json").out)
    assert (first["options"]["seed"], first["options"]["neighbors"], first["report"]["warm"]) == (6, 30, False)
    with database.read() as connection:
        assert read_stored_links(connection, "user") == [("u0", "u1")]

    assert "960 ratings" in cli("train", *flags, "--warm").out
    second, _ = json.loads(cli("models", "--json").out)["models"]
    assert second["active"]

    _, table, note = cli("models", "activate", first["version"])
    assert [line.split()[1] for line in table.splitlines()[1:]] == ["ready", "active"]
    assert "paused" in note
    assert json.loads(cli("models", "prune", "--keep", 1, "--json").out) == {"removed": [second["version"]]}
