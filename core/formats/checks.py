"""Rebuilds stored parameters and checks them. Kernels check no bounds, so a wrong shape or index must stop here."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
from core.latent.features import FEATURES, ITEM_FEATURES, USER_FEATURES
from core.latent.posteriors import moment_width
from core.scoring.parameters import Acting, Parameters
from numpy.typing import NDArray

from core.compute.arrays import Ints, Longs
from core.compute.linalg import STRIP
from core.compute.simd import WIDE
from core.compute.sparse import Sparse

Tree = TypeVar("Tree")


def grow(kind: type[Tree], leaves: Mapping[str, Any], path: str = "") -> Tree:
    """The inverse of `core.scoring.parameters.leaves`."""
    branches: list[Any] = []
    for name, hint in get_type_hints(kind).items():
        branch, optional = path + name, type(None) in get_args(hint)
        hint = get_args(hint)[0] if optional else hint
        if optional and branch in leaves:
            branches.append(None)
        elif hasattr(hint, "_fields"):
            branches.append(grow(hint, leaves, branch + "."))
        elif hint in (bool, int, float):
            branches.append(hint(leaves[branch]))
        else:
            _require(
                leaves[branch].dtype == get_args(get_args(hint)[1])[0] and leaves[branch].flags.c_contiguous, branch
            )
            branches.append(leaves[branch])
    return kind(*branches)


def check(parameters: Parameters, users: int, items: int, levels: int) -> None:
    scorer, ranker, recipe, factors, histories, profiles = parameters
    (channels, width), ratings = scorer.form.table.shape, len(histories.item)
    features, size = (FEATURES, factors.items.mean.shape[1]) if factors else (0, 0)
    _require(width == (1 if scorer.form.continuous else levels) and max(size, channels) <= WIDE, "the potential")
    _shaped("the levels", (levels,), scorer.levels, scorer.form.channel, scorer.form.strength, scorer.form.position)
    _shaped("the offset", (1, width), scorer.offset)
    _shaped("the penalties", (width, width), recipe.user_penalty, recipe.item_penalty)
    _shaped("the feature weights", (features, width), scorer.feature_weights)
    _shaped("the temperature", (2, features), scorer.calibration.temperature)
    _shaped("the calibration", (2, features, levels), scorer.calibration.correction)
    _shaped("the feedback", (2, levels), scorer.calibration.feedback)
    _shaped("the popularity", (items,), ranker.popularity)
    _shaped("the directions", (items + 1, STRIP), ranker.directions)
    _shaped("the ratings", (ratings,), histories.value, histories.time, profiles.recency, profiles.rated.node)
    _shaped("the ratings", (ratings,), profiles.value)
    _shaped("the users' nodes", (users + 1,), profiles.node)
    _require(
        0 <= ranker.liked_level < levels and scorer.form.channel.max() < channels and profiles.node.max() < users,
        "an index",
    )
    for name, traits, rows, own in (
        ("the users", profiles.traits, users + 1, USER_FEATURES),
        ("the items", scorer.items, items, ITEM_FEATURES),
        ("the unrated item", scorer.unrated, 1, ITEM_FEATURES),
    ):
        for part, columns in zip(traits, (width, width, size, own * bool(factors), 3), strict=True):
            _shaped(name, (rows, columns), part)
    _rows("the histories", histories.starts, histories.item, (users,), items)
    _acting("the users' ratings", profiles.rated, (users + 1,), items, channels)
    _acting("the items' ratings", scorer.raters, (items if len(scorer.user_edges.starts) > 1 else 0,), users, channels)
    _edges("the item edges", scorer.item_edges, items)
    _edges("the user edges", scorer.user_edges, users)
    _edges("the presence edges", ranker.presence, items)
    if factors:
        _shaped("the item vectors", (items + 1, size), factors.items.mean)
        _shaped("the item moments", (items + 1, moment_width(size)), factors.items.moments)
        _shaped("the prior's mean", (2 + STRIP, size), factors.user_prior.coefficients)
        _shaped("the typical user", (size,), factors.typical_user)
        _shaped("the priors", (size, size), *factors.user_prior[1:], factors.item_covariance)


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} has the wrong type, shape or range")


def _shaped(what: str, shape: tuple[int, ...], *arrays: NDArray[Any]) -> None:
    _require(all(array.shape == shape for array in arrays), f"an array of {what}")


def _rows(what: str, starts: Longs, column: Ints, allowed_rows: tuple[int, ...], columns: int) -> None:
    sizes = np.diff(starts)
    whole = (
        starts.ndim == column.ndim == 1 and len(sizes) in allowed_rows and (starts[0], starts[-1]) == (0, len(column))
    )
    inside = column.min(initial=0) >= 0 and column.max(initial=0) < columns
    _require(whole and inside and sizes.min(initial=0) >= 0 and sizes.max(initial=0) <= columns, f"an array of {what}")


def _acting(what: str, acting: Acting, allowed_rows: tuple[int, ...], nodes: int, channels: int) -> None:
    _rows(what, acting.starts, acting.node, allowed_rows, nodes)
    _shaped(what, acting.node.shape, acting.channel, acting.strength)
    _require(acting.channel.max(initial=0) < channels, f"an array of {what}")


def _edges(what: str, edges: Sparse, nodes: int) -> None:
    _rows(what, edges.starts, edges.column, (0, nodes), nodes)
    _shaped(what, edges.column.shape, edges.weight)
