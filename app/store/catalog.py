"""Titles, categories and hidden items."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, delete, or_, select

from app.store.database import insert_into
from app.store.revisions import in_chunks, new_revision
from app.store.state import write_state
from app.store.tables import items
from core.data.context import Catalog, Listing

ITEM_FIELDS = ("title", "categories", "hidden")


class Item(NamedTuple):
    item_id: str
    title: str | None = None
    categories: Sequence[str] = ()
    hidden: bool = False


def store_items(connection: Connection, entries: Iterable[Item], fields: Collection[str] = ITEM_FIELDS) -> int:
    """Add items, and overwrite `fields` of those already there. Returns how many changed; the last repeat counts."""
    rows = [
        entry._asdict() | {"categories": orjson.dumps(list(dict.fromkeys(entry.categories))).decode()}
        for _, entry in sorted({entry.item_id: entry for entry in entries}.items())
    ]
    if not rows:
        return 0
    statement = insert_into(connection, items)
    if fields:
        new = {name: statement.excluded[name] for name in fields}
        differs = or_(*(items.c[name].is_distinct_from(value) for name, value in new.items()))
        statement = statement.on_conflict_do_update(index_elements=["item_id"], set_=new, where=differs)
    else:
        statement = statement.on_conflict_do_nothing()
    changed = len(connection.execute(statement.returning(items.c.item_id), rows).all())
    if changed:
        write_state(connection, "catalog_revision", new_revision())
    return changed


def delete_item(connection: Connection, item_id: str) -> None:
    """Remove the catalog entry. Ratings of the item stay."""
    if connection.execute(delete(items).where(items.c.item_id == item_id)).rowcount:
        write_state(connection, "catalog_revision", new_revision())


def read_items(connection: Connection, item_ids: Collection[str] | None = None) -> dict[str, Item]:
    """Those entries, or the whole catalog, in order of id."""
    every = select(items).order_by(items.c.item_id)
    queries = [every] if item_ids is None else [every.where(items.c.item_id.in_(c)) for c in in_chunks(item_ids)]
    return {
        item_id: Item(item_id, title, tuple(orjson.loads(categories)), hidden)
        for query in queries
        for item_id, title, categories, hidden in connection.execute(query)
    }


def listings(entries: Mapping[str, Item]) -> Catalog:
    """The catalog as the engine takes it."""
    return {item_id: Listing(entry.categories, entry.hidden) for item_id, entry in entries.items()}
