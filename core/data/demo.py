"""An invented bookshop, with tastes planted so plainly that anyone can check a list by eye."""

from itertools import product
from typing import NamedTuple

import numpy as np

from core.compute.arrays import Doubles, Longs
from core.data.context import Catalog, Listing
from core.data.demo_shelves import FIRST_NAMES, LAST_NAMES, SHELVES
from core.data.generated import EPOCH
from core.data.ratings import DAY, SECOND, Ratings
from core.data.scale import STARS

FEATURED_USER = "ada"
END = EPOCH + 700 * DAY  # no rating is later
_SINGLES_PER_SHELF = 28
_NO_SERIES = -1


class DemoItem(NamedTuple):
    item_id: str
    title: str
    categories: tuple[str, ...]


class Demo(NamedTuple):
    ratings: Ratings
    items: list[DemoItem]
    user_id: str  # a reader with one clear favorite, and most of that shelf still to read

    @property
    def catalog(self) -> Catalog:
        return {item.item_id: Listing(item.categories) for item in self.items}


class _Books(NamedTuple):
    shelf: Longs
    series: Longs
    volume: Longs
    quality: Doubles
    fame: Doubles


def generate_demo(seed: int = 0) -> Demo:
    """About 20,000 ratings of 288 books by 500 readers."""
    random = np.random.default_rng(seed)
    items, books = _stock(random)
    names = [f"{first}.{last}" for first, last in product(FIRST_NAMES.split(), LAST_NAMES.split())]
    names[0] = FEATURED_USER
    user_ids: list[str] = []
    item_ids: list[str] = []
    values, times = [], []
    for number, name in enumerate(names):
        count = 24 if name == FEATURED_USER else int(np.clip(random.lognormal(3.6, 0.45), 8, 120))
        read, stars = _reading(books, _liking(number % len(SHELVES), random), count, random)
        joined = EPOCH + random.integers(400) * DAY
        user_ids += [name] * count
        item_ids += [items[book].item_id for book in read]
        values.append(stars)
        times.append(np.sort(random.integers(joined // SECOND, END // SECOND, count)) * SECOND)
    ratings = Ratings.from_columns(user_ids, item_ids, np.concatenate(values), np.concatenate(times), STARS)
    return Demo(ratings, items, FEATURED_USER)


def _stock(random: np.random.Generator) -> tuple[list[DemoItem], _Books]:
    rows: list[tuple[str, int, int, int]] = []
    for number, shelf in enumerate(SHELVES):
        singles = [" ".join(words) for words in product(shelf.openings.split("|"), shelf.endings.split("|"))]
        rows += [
            (singles[pick], number, _NO_SERIES, 0) for pick in random.permutation(len(singles))[:_SINGLES_PER_SHELF]
        ]
        for name, volumes in shelf.series.items():
            first = len(rows)  # a series goes by the row of its first volume
            rows += [(f"{title} ({name} {n + 1})", number, first, n) for n, title in enumerate(volumes.split("|"))]
    items = [DemoItem(f"book-{n + 1:03}", row[0], (SHELVES[row[1]].category,)) for n, row in enumerate(rows)]
    shelves, series, volume = np.array([row[1:] for row in rows]).T
    quality = random.normal(0, 0.35, len(rows))
    return items, _Books(shelves, series, volume, quality, quality + random.normal(0, 0.45, len(rows)))


def _liking(favorite: int, random: np.random.Generator) -> Doubles:
    """Stars above or below a reader's average, per shelf: a favorite, a runner-up and a pet hate."""
    liking = random.normal(-0.2, 0.25, len(SHELVES))
    liking[(favorite + random.choice([-1, 1, 1, 4])) % len(SHELVES)] = 0.7
    liking[[shelf.category for shelf in SHELVES].index(SHELVES[favorite].opposite)] = -1.5
    liking[favorite] = 1.25
    return liking


def _reading(books: _Books, liking: Doubles, count: int, random: np.random.Generator) -> tuple[list[int], Doubles]:
    """The books that one reader picks, in order, and their stars."""
    in_series = books.series != _NO_SERIES
    fondness = np.where(in_series, random.normal(0, 0.6, len(books.series))[books.series], 0)
    opinion = 3.2 + random.normal(0, 0.3) + liking[books.shelf] + books.quality + fondness
    stars = np.rint(random.normal(opinion, 0.45)).clip(1, 5)
    # Disliked shelves are sampled too, or nobody would ever give one star.
    pull = np.exp(2.1 * liking.clip(0)[books.shelf] + books.fame) * np.where(books.volume > 0, 0.05, 1 + in_series)
    read: list[int] = []
    for _ in range(count):
        running = pull.cumsum()
        book = int(running.searchsorted(random.random() * running[-1], "right"))
        read.append(book)
        pull[book] = 0
        if stars[book] >= 3 and (sequel := book + 1) < len(pull) and books.volume[sequel] and pull[sequel]:
            pull[sequel] = 4 * stars[book] ** 2
    return read, stars[read]
