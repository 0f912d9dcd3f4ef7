"""What is stored, in figures: counts, the histogram, ratings over time, and searching items."""

import heapq
import threading
import time
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

import numpy as np
from sqlalchemy import Connection

from app.store.catalog import Item
from app.store.database import Database
from app.store.revisions import read_fingerprint
from app.store.state import read_scale
from app.store.summary import count_by_day_and_rating, count_by_item, count_users
from core.data.scale import STARS

Result = TypeVar("Result")

_CHEAP_SECONDS = 0.25
_MOST_PERIODS = 400


class _Scan(Generic[Result]):
    """The result of a scan, redone when the data has changed; a slow one at most a twentieth of the time."""

    def __init__(self, database: Database, scan: Callable[[Connection], Result]) -> None:
        self._database = database
        self._scan = scan
        self._lock = threading.Lock()
        self._kept: tuple[str | None, Result] | None = None
        self._good_until = 0.0

    def get(self) -> Result:
        with self._lock, self._database.read() as connection:
            start = time.monotonic()
            if self._kept is None or start >= self._good_until:
                fingerprint = read_fingerprint(connection)
                if self._kept is None or fingerprint is None or fingerprint != self._kept[0]:
                    self._kept = fingerprint, self._scan(connection)
                    took = time.monotonic() - start
                    self._good_until = start + 20 * took if took > _CHEAP_SECONDS else 0.0
            return self._kept[1]


class Overview:
    def __init__(self, database: Database) -> None:
        self.item_counts = _Scan(database, count_by_item)
        self.figures = _Scan(database, _read_figures)

    def search(
        self, catalog: Mapping[str, Item], text: str, category: str | None, limit: int
    ) -> list[tuple[Item, int]]:
        """Items whose id or title holds every word, with their rating counts; exact matches, then the most rated."""
        counts = self.item_counts.get()
        wanted = _fold(text).strip()
        words = wanted.split()
        found = []
        for item_id in counts.keys() | catalog.keys():
            entry = catalog.get(item_id) or Item(item_id)
            if category is not None and category not in entry.categories:
                continue
            names = (_fold(item_id), _fold(entry.title or item_id)) if words else ("", "")
            if all(word in names[0] or word in names[1] for word in words):
                found.append((wanted not in names, -counts.get(item_id, 0), entry))
        return [(entry, -negated) for _, negated, entry in heapq.nsmallest(limit, found)]


def _fold(text: str) -> str:
    """Without case or accents."""
    if text.isascii():
        return text.lower()
    return "".join(char for char in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(char))


def _read_figures(connection: Connection) -> dict[str, Any]:
    scale = read_scale(connection) or STARS
    rows = count_by_day_and_rating(connection)
    days = np.array([day for day, _, _ in rows], "datetime64[us]")
    counts = np.array([count for _, _, count in rows], np.int64)
    histogram = np.bincount(scale.level_of([rating for _, rating, _ in rows]), counts, len(scale.levels))
    timed = ~np.isnat(days)
    return {
        "ratings": int(counts.sum()),
        "users": count_users(connection),
        "scale": scale.levels.tolist(),
        "scale_setting": str(scale),
        "histogram": histogram.astype(int).tolist(),
        "untimed_ratings": int(counts[~timed].sum()),
        **_timeline(days[timed], counts[timed]),
    }


def _timeline(days: Any, counts: Any) -> dict[str, Any]:
    if not len(days):
        return {"period": "day", "timeline": []}
    for period, unit in (("day", "D"), ("month", "M"), ("year", "Y")):  # noqa: B007
        starts = days.astype(f"datetime64[{unit}]")
        if (starts.max() - starts.min()).astype(int) < _MOST_PERIODS:
            break
    totals = np.bincount((starts - starts.min()).astype(int), counts)
    dates = (starts.min() + np.arange(len(totals))).astype("datetime64[D]")
    timeline = [{"start": str(date), "ratings": int(total)} for date, total in zip(dates, totals, strict=True)]
    return {"period": period, "timeline": timeline}
