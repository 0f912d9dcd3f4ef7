"""Whether a job's candidate may replace the active model. Only a clear loss rejects it: noise must not."""

import math
from typing import TYPE_CHECKING

import numpy as np

from app.store.artifacts import Trained
from app.store.snapshot import Snapshot
from core.compute.arrays import Doubles
from core.data.ratings import History, Ratings

if TYPE_CHECKING:
    from core.model import Model

NOT_FINITE = "The model holds numbers that are not finite. Try larger penalties, or the default options."

_FEWEST_RATINGS = 200  # held out, for either comparison to mean anything
_TOLERANCE = 0.02  # share of the RMSE
_MOST_USERS = 300  # whose newer ratings are folded into the active model


def find_rejection(candidate: "Model", snapshot: Snapshot, active: Trained | None, force: bool = False) -> str | None:
    """The reason to keep the active model, if there is one."""
    if not candidate.is_finite():
        return NOT_FINITE
    if force or active is None:  # a first model is better than none
        return None
    return _loses_to_baselines(candidate) or _loses_to_active(candidate, snapshot, active)


def _loses_to_baselines(candidate: "Model") -> str | None:
    validation, baselines = candidate.report["validation"], candidate.report["baselines"]
    if not baselines or not validation or validation["count"] < _FEWEST_RATINGS:
        return None
    name = min(baselines, key=lambda name: baselines[name]["rmse"])
    rmse, best = validation["rmse"], baselines[name]["rmse"]
    if rmse <= best * (1 + _TOLERANCE + 1 / math.sqrt(validation["count"])) + _slack(candidate):
        return None
    return (
        f"Worse than the {name.replace('_', ' ')} baseline on {validation['count']} held-out ratings: "
        f"RMSE {rmse:.4f} against {best:.4f}."
    )


def _loses_to_active(candidate: "Model", snapshot: Snapshot, active: Trained) -> str | None:
    if candidate.holdout is None or active.model.scale != candidate.scale:
        return None
    held, expected = candidate.holdout
    rows, live = _unseen_by(active, held, snapshot)
    if len(rows) < _FEWEST_RATINGS:
        return None
    newer = held.take(np.array(rows))
    incumbent = active.model.with_catalog(snapshot.context.catalog).predict_pairs(newer.user_ids, newer.item_ids, live)
    ours, theirs = (expected[rows] - newer.value) ** 2, (incumbent.expected_rating - newer.value) ** 2
    significant = (ours - theirs).mean() > 3 * (ours - theirs).std() / math.sqrt(len(rows))
    if not significant or _root_mean(ours) <= _root_mean(theirs) * (1 + _TOLERANCE) + _slack(candidate):
        return None
    return (
        f"Worse than the active version {active.version} on {len(rows)} held-out ratings newer than it: "
        f"RMSE {_root_mean(ours):.4f} against {_root_mean(theirs):.4f}."
    )


def _unseen_by(active: Trained, held: Ratings, snapshot: Snapshot) -> tuple[list[int], dict[str, History]]:
    """The held-out rows that the active model was not trained on, and what else their users have rated."""
    stored = snapshot.ratings
    changed = [id_ for id_ in sorted(set(held.user_ids)) if not active.is_current(id_, snapshot.revisions[id_])]
    changed = changed[:: math.ceil(len(changed) / _MOST_USERS) or 1]
    held_rows, stored_rows = _rows_by_user(held, changed), _rows_by_user(stored, changed)
    rows: list[int] = []
    live = {}
    for user_id in changed:
        held_items = {held.items.ids[held.item[row]]: row for row in held_rows[user_id]}
        seen = set(active.model.history(user_id).item_ids) if user_id in active.model.users else set()
        if unseen := [row for item_id, row in held_items.items() if item_id not in seen]:
            rows += unseen
            others = [row for row in stored_rows[user_id] if stored.items.ids[stored.item[row]] not in held_items]
            known = stored.take(np.array(others, int))
            live[user_id] = History(known.item_ids, known.value.tolist(), known.time.tolist())
    return rows, live


def _rows_by_user(ratings: Ratings, user_ids: list[str]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {user_id: [] for user_id in user_ids}
    theirs = np.flatnonzero(np.isin(ratings.user, ratings.users.rows(user_ids)))
    for row, user_id in zip(theirs.tolist(), ratings.users.names(ratings.user[theirs]), strict=True):
        rows[user_id].append(row)
    return rows


def _root_mean(squares: Doubles) -> float:
    return math.sqrt(squares.mean())


def _slack(model: "Model") -> float:
    """Where nearly all ratings are equal a mean is nearly perfect, and a modest model must still pass."""
    return float(model.scale.high - model.scale.low) / 200
