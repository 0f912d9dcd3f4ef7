"""Everything that a trained model holds. The artifact stores each array under its path in this tree."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from core.arrays import Bytes, Doubles, Floats, Ints, Longs
from core.data.grouping import Sparse
from core.data.histories import Histories
from core.field.potential import Form, Overall
from core.latent.factors import Factors

SHORT_HISTORY = 12


class Traits(NamedTuple):
    """A row per user or item."""

    bias: Floats
    stand_in: Floats  # takes the place of the edges when the other side has next to no ratings
    vector: Floats  # of the factor model
    features: Floats
    norms: Floats

    def rows(self, rows: Ints) -> "Traits":
        return Traits(*(part.take(rows, 0) for part in self))

    def joined(self, more: "Traits") -> "Traits":
        return Traits(*(np.vstack(parts, dtype=np.float32) for parts in zip(self, more, strict=True)))


class Acting(NamedTuple):
    """Ratings by owner, as they act through edges."""

    starts: Longs
    node: Ints
    channel: Bytes
    strength: Floats


class Profiles(NamedTuple):
    """Users, ready to be predicted for."""

    traits: Traits
    rated: Acting
    value: Doubles  # of each rating
    recency: Floats  # each rating's weight as evidence of presence
    node: Ints  # the row among the user edges, or -1


class Calibration(NamedTuple):
    """Logits become `logits * (1 + features @ temperature) + features @ correction + expected * feedback`.

    `expected` is the mean position before calibration, from the middle of the scale. Each array has one entry for
    users with a SHORT_HISTORY or more, and a second for the others.
    """

    temperature: Floats
    correction: Floats
    feedback: Floats


class Scorer(NamedTuple):
    form: Form
    levels: Doubles
    overall: Overall
    offset: Floats
    feature_weights: Floats
    calibration: Calibration
    items: Traits
    unrated: Traits  # the items after `items`; the last row serves every item beyond
    item_edges: Sparse
    user_edges: Sparse
    raters: Acting  # by item; empty without user edges
    few_ratings: float  # below this many ratings, the items' stand-ins fade in

    def item_traits(self, item: Ints) -> Traits:
        rated = len(self.items.bias)
        traits, beyond = self.items.rows(np.minimum(item, rated - 1)), np.flatnonzero(item >= rated)
        if len(beyond):
            unrated = self.unrated.rows(np.minimum(item[beyond] - rated, len(self.unrated.bias) - 1))
            for part, other in zip(traits, unrated, strict=True):
                part[beyond] = other
        return traits


class Ranker(NamedTuple):
    presence: Sparse  # no rows in a model without that field
    popularity: Floats  # 1 for the most rated item
    popularity_weight: float
    directions: Floats  # ends with a row of zeros for unrated items
    liked_level: int
    liked_power: float


class Recipe(NamedTuple):
    """What it takes to make a profile from a history, or to go on training."""

    user_penalty: Floats
    item_penalty: Floats
    typical_history: float  # for normalization by neighborhood size; 0 without
    typical_audience: float
    memory: float  # of the presence field; 0 for no fading
    recency: bool
    curvature: float


class Parameters(NamedTuple):
    scorer: Scorer
    ranker: Ranker
    recipe: Recipe
    factors: Factors | None
    histories: Histories
    profiles: Profiles  # the trained users, then one with no ratings


def leaves(tree: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The arrays and plain values of nested named tuples, each with its dotted path."""
    if isinstance(tree, tuple):
        for name, branch in zip(tree._fields, tree, strict=True):  # type: ignore[attr-defined]
            yield from leaves(branch, f"{path}.{name}" if path else name)
    else:
        yield path, tree


def is_finite(parameters: Parameters) -> bool:
    return all(np.isfinite(leaf).all() for _, leaf in leaves(parameters) if leaf is not None)
