"""Taking users' data away: one rating, a pair's events, a whole user, a guest who is merged, and old events."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, bindparam, delete, exists, select, tuple_, union, update

from app.store.database import Database, is_sqlite
from app.store.events import Event
from app.store.links import move_links, unlink_user
from app.store.ratings import Rating, upsert_ratings
from app.store.revisions import new_revision
from app.store.state import write_state
from app.store.tables import clamped_times, events, in_part, ratings, users
from app.store.writing import renew_users, take_turn, upsert
from core.data.events import DISMISS
from core.data.ratings import NO_TIME
from core.errors import InputError

_USERS_PER_STEP = 200


class Moved(NamedTuple):
    ratings: int
    events: int


def delete_rating(connection: Connection, user_id: str, item_id: str) -> None:
    if _delete(connection, ratings, ratings.c.user_id == user_id, ratings.c.item_id == item_id):
        _after_deletion(connection, [user_id])


def delete_events(connection: Connection, user_id: str, item_id: str) -> None:
    if _delete(connection, events, events.c.user_id == user_id, events.c.item_id == item_id):
        _after_deletion(connection, [user_id])


def erase_user(connection: Connection, user_id: str) -> None:
    for table in (ratings, events):
        _delete(connection, table, table.c.user_id == user_id)
    _after_deletion(connection, [user_id], erased=True)
    unlink_user(connection, user_id)


def merge_users(connection: Connection, account: str, guest: str) -> Moved:
    """Move all that the guest has to the account, and erase the guest. Of two ratings of an item the later stands."""
    if account == guest:
        raise InputError("A user cannot be merged into themselves. `from` names the guest, and the path the account.")
    take_turn(connection, "merge")  # or two users who are merged into each other would both end up empty
    rated, done = (
        connection.execute(select(table).where(table.c.user_id == guest).order_by(*table.primary_key)).all()
        for table in (ratings, events)
    )
    # Rows are locked in order of key, as every writer does, so the guest's may have to go before the account's come.
    in_order = sorted((account, guest))
    changed = False
    for user_id in in_order:
        if user_id == guest:
            _delete_rows(connection, ratings, rated)
        else:
            changed |= bool(upsert_ratings(connection, [Rating(account, *row[1:]) for row in rated]))
    for user_id in in_order:
        if user_id == guest:
            _delete_rows(connection, events, done)
        else:
            moved = [Event(account, *row[1:]) for row in done]
            changed |= bool(upsert(connection, "events", moved, "ON CONFLICT DO NOTHING"))
    for user_id in in_order:
        if user_id == guest:
            _renew_or_drop(connection, [guest], erased=True)
        elif changed:
            renew_users(connection, [account])
    move_links(connection, guest, account)
    return Moved(len(rated), len(done))


def drop_old_events(database: Database, before: int) -> Iterator[int]:
    """Drop events older than that time, but for dismissals and those without a time.

    It goes through the users in short transactions, and yields how many events each dropped.
    """
    is_old = events.c.occurred_at > NO_TIME, events.c.occurred_at < before
    last = ""
    while True:
        with database.read() as connection:
            following = select(users.c.user_id).where(users.c.user_id > last).order_by(users.c.user_id)
            step = connection.scalars(following.limit(_USERS_PER_STEP)).all()
            if not step:
                break
            theirs = select(events.c.user_id).where(events.c.user_id.in_(step), *is_old)
            due = connection.scalars(union(theirs.where(in_part("activity")), theirs.where(in_part("shown")))).all()
        last, dropped = step[-1], 0
        if due:
            with database.write() as connection:
                dropped = _delete(connection, events, events.c.user_id.in_(due), *is_old, events.c.event != DISMISS)
                _after_deletion(connection, due)
        yield dropped
    with database.write() as connection:
        _delete(connection, clamped_times, clamped_times.c.stored_at < before)


def _delete(connection: Connection, table: Table, *conditions: ColumnElement[bool]) -> int:
    if not is_sqlite(connection):
        # Locked in the order that every writer keeps, whatever plan PostgreSQL chooses.
        locked = select(*table.primary_key).where(*conditions).order_by(*table.primary_key).with_for_update()
        conditions = (*conditions, tuple_(*table.primary_key).in_(locked))
    return connection.execute(delete(table).where(*conditions)).rowcount


def _delete_rows(connection: Connection, table: Table, rows: Sequence[Sequence[Any]]) -> None:
    """Just these: what was posted or changed since they were read stays."""
    if rows:
        same = (
            column.is_not_distinct_from(bindparam(column.name)) if column.nullable else column == bindparam(column.name)
            for column in table.c
        )
        connection.execute(delete(table).where(*same), [dict(zip(table.c.keys(), row, strict=True)) for row in rows])


def _after_deletion(connection: Connection, user_ids: Collection[str], *, erased: bool = False) -> None:
    _renew_or_drop(connection, user_ids, erased=erased)
    write_state(connection, "kinds_in_use", None)  # the last event of a kind may be gone


def _renew_or_drop(connection: Connection, user_ids: Collection[str], *, erased: bool) -> None:
    # After an erasure, a row that was posted at the same moment counts as the first of someone new.
    revisions = {name: new_revision() for name in (("revision", "first_revision") if erased else ("revision",))}
    # The update locks the user, so that the next statement sees every row committed before it.
    one_user = update(users).where(users.c.user_id == bindparam("id")).values(revisions)
    connection.execute(one_user, [{"id": user_id} for user_id in sorted(user_ids)])
    has_nothing = (~exists().where(table.c.user_id == users.c.user_id) for table in (ratings, events))
    connection.execute(delete(users).where(users.c.user_id.in_(user_ids), *has_nothing))
    is_gone = [] if erased else [~exists().where(users.c.user_id == clamped_times.c.user_id)]
    _delete(connection, clamped_times, clamped_times.c.user_id.in_(user_ids), *is_gone)
