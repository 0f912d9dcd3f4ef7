"""What is known beside the ratings: the catalog, and graphs from outside."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Listing(NamedTuple):
    """What the engine needs of a catalog entry."""

    categories: Sequence[str] = ()
    hidden: bool = False


Catalog = Mapping[str, Listing]
Links = Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Context:
    """Linked pairs are always candidates for an edge, and are penalized less."""

    catalog: Catalog = field(default_factory=dict)
    item_links: Links = ()
    user_links: Links = ()
