from app.store.catalog import Item
from app.store.ratings import Rating
from core.data.ratings import DAY
from tests.support.service import fill


def test_an_entry_is_put_changed_and_deleted(client):
    assert client.get("/items/7").status_code == 404
    client.put("/items/7", json={"title": "Seven", "categories": ["Crime", "Crime", "Drama"]})
    client.put("/items/7", json={"hidden": True})
    expected = {"item_id": "7", "title": "Seven", "categories": ["Crime", "Drama"], "hidden": True}
    expected |= {"description": None, "url": None, "image_url": None, "attributes": {}}
    assert client.get("/items/7").json() == client.put("/items/7", json={}).json() == expected
    assert client.delete("/items/7").status_code == 204
    assert client.get("/items/7").status_code == 404
    assert client.get("/items").json() == {"items": []}


def test_search_ignores_case_and_accents_and_finds_items_without_an_entry(client, database):
    catalog = [Item("1", "Amélie", ("Comedy",)), Item("2", "Amelie, the 100% Return", ("Comedy", "Sequel"))]
    rows = [Rating("a", "2", 3, None), Rating("b", "2", 3, None), Rating("a", "camel", 3, None)]
    fill(database, rows, [*catalog, Item("3", "Gone", ("Comedy",), hidden=True)])

    def found(**parameters):
        return [item["item_id"] for item in client.get("/items", params=parameters).json()["items"]]

    assert found(q="AMEL") == ["2", "camel", "1"]
    assert found(q="amelie") == ["1", "2"]
    assert found(q="return amélie") == found(q="%") == found(category="Sequel") == ["2"]
    assert found(n=2, offset=1) == ["camel", "1"]
    assert client.get("/categories").json()["categories"] == [
        {"name": "Comedy", "items": 2},
        {"name": "Sequel", "items": 1},
    ]


def test_stats_follow_the_data(client, database):
    assert client.get("/stats").json()["histogram"] == [0] * 5
    fill(database, [Rating("a", "x", 1, -1), Rating("a", "y", 5, DAY), Rating("b", "y", 5, None)])
    stats = client.get("/stats").json()
    assert [stats[name] for name in ("ratings", "users", "items", "untimed_ratings")] == [3, 2, 2, 1]
    assert (stats["histogram"], stats["sample_users"], stats["model_version"]) == ([1, 0, 0, 0, 2], ["a", "b"], None)
    assert [tuple(day.values()) for day in stats["timeline"]] == [
        ("1969-12-31", 1),
        ("1970-01-01", 0),
        ("1970-01-02", 1),
    ]
