import numpy as np

from core.data.demo_shop import generate_shop
from core.data.ratings import DAY, SECOND

NOW = 1_800_000_000 * SECOND


def test_the_shop_runs_up_to_now_and_has_new_arrivals():
    ratings, events, catalog = generate_shop(NOW)
    for times in (ratings.time, events.time):
        assert NOW - DAY < times.max() <= NOW
    counts = dict(zip(events.kinds.ids, np.bincount(events.kind), strict=True))
    assert sorted(counts, key=counts.get) == ["return", "cart", "purchase", "view"]
    assert len(catalog.keys() - {*ratings.item_ids, *events.items.ids}) == 8
    assert all(entry.description and entry.attributes["price"] > 0 for entry in catalog.values())
    assert {entry.attributes["in_stock"] is True for entry in catalog.values()} == {True, False}
