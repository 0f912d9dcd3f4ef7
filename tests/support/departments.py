"""A made-up shop for the engine's tests. Each customer keeps to one department, and buys some of what they view."""

from functools import cache

import numpy as np

from core.data.context import Listing
from core.data.events import Events
from core.data.ratings import DAY, SECOND, Ratings
from core.data.scale import STARS

WORDS = {"tea": "green leaf brew", "tool": "steel grip drill", "book": "novel pages author", "toy": "wooden child game"}
SIZE, CUSTOMERS, START, DAYS = 30, 600, 20_000 * DAY, 100
END = START + (DAYS + 1) * DAY

CATALOG = {
    f"{name}{n:02}": Listing([name], title=f"{words} line{name}{n // 3}", attributes={"price": n})
    for name, words in WORDS.items()
    for n in range(SIZE + 2)  # nobody has met the last two of each department
}


def department(item_id):
    return item_id.rstrip("0123456789")


@cache
def department_rows():
    """User, item, kind and time. Customer `c` shops in department `c % 4`, and glances at anything."""
    random, rows = np.random.default_rng(0), []
    appeal = 1 / np.arange(3, SIZE + 3)
    for customer in range(CUSTOMERS):
        user, name = f"c{customer:03}", list(WORDS)[customer % len(WORDS)]
        for day in random.choice(DAYS, 3, replace=False).tolist():
            time = START + day * DAY + int(random.integers(DAY // 2))
            for n in random.choice(SIZE, 3, replace=False, p=appeal / appeal.sum()):
                time += 60 * SECOND
                rows.append((user, f"{name}{n:02}", "view", time))
                if random.random() < 0.3:
                    rows.append((user, f"{name}{n:02}", "purchase", time + SECOND))
            rows.append((user, f"{random.choice(list(WORDS))}{random.integers(SIZE):02}", "glance", time + 9 * SECOND))
    return [*rows, ("watcher", "tea00", "shown", START), ("c000", "tea29", "dismiss", START)]


def department_events(more=()):
    return Events.from_columns(*zip(*department_rows(), *more, strict=True))


def department_ratings():
    """Of the purchases: higher for even numbers."""
    users, items, _, times = zip(*(row for row in department_rows() if row[2] == "purchase"), strict=True)
    values = np.random.default_rng(1).normal([4.3 - int(item[-1]) % 2 * 1.5 for item in items], 0.8)
    return Ratings.from_columns(users, items, values.round().clip(1, 5), times, STARS)
