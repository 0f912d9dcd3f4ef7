"""Ratings as the field sees them."""

from typing import Literal, NamedTuple

import numpy as np

from core.arrays import Bytes, Doubles, Floats, Ints, Longs
from core.data.scale import Scale
from core.field.potential import CENTER, Form, normalized, positions

Kind = Literal["item", "user"]  # what an edge joins


class Sites(NamedTuple):
    user: Ints
    item: Ints
    level: Bytes
    outcome: Floats  # the normalized rating

    @classmethod
    def of(
        cls, user: Ints, item: Ints, value: Doubles, scale: Scale, user_norms: Floats, item_norms: Floats
    ) -> "Sites":
        outcome = normalized(normalized(positions(value, scale), user_norms, user), item_norms, item)
        return cls(user, item, scale.level_of(value), outcome)

    def part(self, rows: slice | Ints) -> "Sites":
        return Sites(self.user[rows], self.item[rows], self.level[rows], self.outcome[rows])

    def nodes_and_owners(self, kind: Kind) -> tuple[Ints, Ints]:
        """An edge joins two nodes, and acts between their ratings that share an owner."""
        return (self.item, self.user) if kind == "item" else (self.user, self.item)


class Evidence(NamedTuple):
    """How each rating acts on its neighbors."""

    channel: Bytes
    strength: Floats

    @classmethod
    def of(cls, sites: Sites, kind: Kind, form: Form, node_norms: Floats, owner_gain: Floats) -> "Evidence":
        node, owner = sites.nodes_and_owners(kind)
        plain = sites.outcome if form.continuous else form.strength[sites.level]
        return cls(form.channel[sites.level], (plain - node_norms[:, CENTER][node]) * owner_gain[owner])


def neighborhood_gain(counts: Longs, typical: float) -> Floats:
    """What an owner's edges are multiplied by: 1 at the typical size, then falling as 1 / size. 0 turns it off."""
    return (2 * typical / (counts + typical) if typical else np.ones(len(counts))).astype(np.float32)
