"""Asking a service for lists."""

import pytest

on_sqlite = pytest.mark.parametrize("settings", ["sqlite"], indirect=True)


def items_at(client, path, **parameters):
    response = client.get(path, params=parameters)
    assert response.status_code == 200, response.text
    return response.json()["items"]


def listed(client, user_id="u0", **parameters):
    return items_at(client, f"/users/{user_id}/recommendations", **parameters)


def ids(items):
    return [item["item_id"] for item in items]


def act(client, user_id, kind, *item_ids, **more):
    body = [{"user_id": user_id, "item_id": item_id, "event": kind, **more} for item_id in item_ids]
    response = client.post("/events", json=body)
    assert response.status_code == 201, response.text


def assert_adds_up(terms):
    amounts = [*(item["contribution"] for item in terms["items"]), *terms["parts"].values()]
    assert sum(amounts) == pytest.approx(terms["total"], abs=1e-4)
