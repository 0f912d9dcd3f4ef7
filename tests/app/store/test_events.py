import pytest

from app.store import events as stored
from app.store.events import Event, fold_kind, store_events
from app.store.limits import MAX_EVENT_KINDS, MAX_ID_LENGTH, MAX_KIND_LENGTH
from app.store.revisions import read_revisions
from app.store.tables import events
from app.store.times import now
from core.data.ratings import DAY, NO_TIME
from core.errors import InputError


def write(database, change, *arguments):
    with database.write() as connection:
        return change(connection, *arguments)


def read(database, query, *arguments):
    with database.read() as connection:
        return query(connection, *arguments)


def everything(database):
    with database.read() as connection:
        return sorted(Event(*row) for row in connection.execute(events.select()))


def test_the_same_user_item_kind_and_time_is_one_event(database):
    rows = [Event("ada", "a", "view", NO_TIME), Event("ada", "a", "view", 1), Event("bob", "a", "like", 1)]
    write(database, store_events, rows + rows)
    before = read(database, read_revisions)
    write(database, store_events, [Event("ada", "a", " VIEW", 1), Event("bob", "a", "like", 2)])
    after = read(database, read_revisions)
    assert everything(database) == [*rows, Event("bob", "a", "like", 2)]
    assert after["ada"] == before["ada"]
    assert (after["bob"].latest != before["bob"].latest, after["bob"].first) == (True, before["bob"].first)


def test_the_longest_names_fit_the_indexes(database):
    id_ = "".join(chr(0x20000 + number * 163) for number in range(MAX_ID_LENGTH))  # does not compress
    row = Event(id_, id_[::-1], id_[:MAX_KIND_LENGTH], 1)
    write(database, store_events, [row])
    assert everything(database) == [row]


@pytest.mark.parametrize("name", ["", "  ", "a\0", "a\nb", "x" * (MAX_KIND_LENGTH + 1)])
def test_what_is_no_name_for_a_kind(name):
    with pytest.raises(InputError, match="kind of event"):
        fold_kind(name)


def test_kinds_are_limited_but_the_reserved_ones_always_fit(database):
    write(database, store_events, [Event("ada", "a", f"k{number}", 1) for number in range(MAX_EVENT_KINDS)])
    with pytest.raises(InputError, match="at most 100 kinds"):
        write(database, store_events, [Event("bob", "a", "k0", 1), Event("bob", "a", "more", 1)])
    write(database, store_events, [Event("cy", "a", kind, 1) for kind in ("k0", "dismiss", "shown")])
    assert list(read(database, read_revisions)) == ["ada", "cy"]


def test_a_time_ahead_of_the_clock_is_the_present_and_a_retry_adds_nothing(database, monkeypatch):
    start = now()
    rows = [Event("ada", "b", "view", start + DAY), Event("ada", "b", "view", start + DAY + 1)]
    write(database, store_events, rows)
    first = everything(database)
    assert start - 2 < first[0].occurred_at < first[1].occurred_at <= now()
    write(database, store_events, rows)
    monkeypatch.setattr(stored, "now", lambda: start + 2 * DAY)
    write(database, store_events, rows)
    assert everything(database) == first
