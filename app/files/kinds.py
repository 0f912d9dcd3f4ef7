"""The kinds of table that we read, and the column names by which each is recognized."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Role:
    """What a column is for. `fallbacks` count only where none of `names` is present."""

    field: str
    noun: str
    flag: str
    names: frozenset[str]
    fallbacks: frozenset[str] = frozenset()
    required: bool = True

    def matches(self, header: Sequence[str]) -> list[int]:
        """The positions of the plausible columns."""
        keys = [name_key(name) for name in header]
        # Beside `movieId`, a column `movie` is the title.
        sure = [at for at, key in enumerate(keys) if key in self.names and f"{key}id" not in keys]
        return sure or [at for at, key in enumerate(keys) if key in self.fallbacks]


@dataclass(frozen=True)
class Kind:
    """`roles` are in the order of a file without a header. `files` are usual names in a folder or zip."""

    noun: str
    roles: tuple[Role, ...]
    files: tuple[str, ...]
    least_columns: int = 2
    flag_prefix: str = "--"


def name_key(name: str) -> str:
    """`Book-Rating`, `book rating` and `bookRating (1-10)` are one name. So are `Größe` and `grosse`."""
    plain = unicodedata.normalize("NFKD", re.sub(r"(?<=\w) *([(\[].*[)\]]|:(token|float)(_seq)?)$", "", name.strip()))
    return "".join(filter(str.isalnum, plain.casefold()))


def _spellings(stems: str, suffixes: str = "-", others: str = "") -> frozenset[str]:
    joined = {stem + suffix.strip("-") for stem in stems.split() for suffix in suffixes.split()}
    return frozenset(joined | set(others.split()))


def _ids(stems: str, others: str) -> frozenset[str]:
    return _spellings(stems, "- id no nr number key code uuid", others) | _spellings("id", stems)


_PEOPLE = "user customer member reader reviewer client patron visitor rater buyer shopper person account profile"
_THINGS = "item product movie film book article song track album game recipe anime business listing show video joke"
_SUBJECTS = f"{_THINGS} user review customer my"

USER = Role(
    "user_id",
    "user",
    "--user-column",
    _ids(_PEOPLE, "uid custid"),
    _spellings(_PEOPLE, "name email", "email login authorid kunde benutzer usuario cliente utilisateur"),
)
ITEM = Role(
    "item_id",
    "item",
    "--item-column",
    _ids(_THINGS, "iid isbn isbn10 isbn13 asin sku productsku"),
    _spellings(_THINGS, "name title", "title parentasin ean upc gtin imdbid tmdbid artikel produkt producto produit"),
)
RATING = Role(
    "rating",
    "rating",
    "--rating-column",
    _spellings(_SUBJECTS, "rating score", "rating ratings stars star starrating score overall ratingvalue"),
    _spellings("rate grade value vote preference points bewertung note nota"),
)
TIME = Role(
    "timestamp",
    "time",
    "--time-column",
    _spellings(
        "rated rating review reviewed created creation updated modified submitted submission event",
        "at on date time timestamp",
        "timestamp time date datetime ts created updated when epoch unixtime unixtimestamp unixreviewtime tstamp "
        "daterated datecreated datereviewed timestampms timestamputc createdutc",
    ),
    _spellings("day dateadded datum fecha"),
    required=False,
)

CATALOG_ID = replace(ITEM, flag="--id-column", fallbacks=_spellings("id ean upc gtin parentasin code"))
TITLE = Role(
    "title",
    "title",
    "--title-column",
    _spellings(_THINGS, "name title", "title name"),
    _spellings(_THINGS, others="label originaltitle displayname titel titre titulo"),
    required=False,
)
CATEGORIES = Role(
    "categories",
    "categories",
    "--categories-column",
    _spellings("product item movie book", "category categories genre genres")
    | _spellings("category categories genre genres"),
    _spellings("tags tag class subjects topics categoryname producttype department kategorie categorie categoria"),
    required=False,
)
HIDDEN = Role("hidden", "hidden", "--hidden-column", _spellings("hidden ishidden hide"), required=False)

_SOURCE = Role("source", "source", "", _spellings("source from truster trustor follower", "- id", "user1 item1"))
_TARGET = Role("target", "target", "", _spellings("target to trustee followee", "- id", "user2 item2"))

RATINGS = Kind("ratings", (USER, ITEM, RATING, TIME), ("ratings", "u.data", "rating", "reviews", "bx-book-ratings"), 3)
CATALOG = Kind(
    "items",
    (CATALOG_ID, TITLE, CATEGORIES, HIDDEN),
    ("movies", "u.item", "items", "catalog", "products", "books", "bx-books"),
    flag_prefix="--items-",
)
PAIRS = Kind("pairs", (USER, ITEM), ("pairs",))
LINKS = Kind("links", (_SOURCE, _TARGET), ("trust", "links"))
