"""The gate's checks of a candidate's lists, from the figures in its report."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

Report = Mapping[str, Any]
Groups = Mapping[str, Mapping[str, Any]]

_STANDARD_ERRORS = 3
_TOLERANCE = 0.1  # share of the nDCG of trending
_SHARE_OF_ACTIVE = 0.6  # the two were measured in different periods, and some periods are much harder to foresee


class Pooled(NamedTuple):
    """nDCG@10 over several groups of users. `lead_error` is the standard error of `ndcg - trending`."""

    ndcg: float
    trending: float
    standard_error: float
    lead_error: float


def pool_lists(groups: Groups, like: Groups | None = None) -> Pooled:
    """Each group counts by its number of moments, or by that of its namesake in `like`."""
    moments = {name: group["moments"] for name, group in (like or groups).items()}
    total = sum(moments.values())

    def terms(figure: str) -> list[float]:
        # A stored report has null for a figure that was not finite.
        return [count / total * _number(groups[name][figure]) for name, count in moments.items()]

    errors = (math.hypot(*terms(figure)) for figure in ("standard_error", "lead_error"))
    return Pooled(sum(terms("ndcg")), sum(terms("trending")), *errors)


def loses_to_trending(report: Report) -> str | None:
    if not (groups := _fresh_groups(report)):
        return None
    ours = pool_lists(groups)
    gap = ours.trending - ours.ndcg
    if gap > _TOLERANCE * ours.trending and gap > _STANDARD_ERRORS * ours.lead_error:
        return (
            "Its lists foresee what users choose clearly worse than a plain list of what is trending: "
            f"nDCG@10 {ours.ndcg:.4f} against {ours.trending:.4f}."
        )
    return None


def loses_to_active_lists(report: Report, active: Report, version: str) -> str | None:
    fresh, earlier = _fresh_groups(report), active.get("lists")
    if not fresh or not earlier or earlier["method"] != report["lists"]["method"]:
        return None
    if not (shared := {name: group for name, group in fresh.items() if name in earlier["groups"]}):
        return None
    # Both in the same mix of users, or a wave of newcomers would look like a loss.
    ours, theirs = pool_lists(shared), pool_lists(earlier["groups"], like=shared)
    if (
        ours.ndcg < _SHARE_OF_ACTIVE * theirs.ndcg
        and theirs.ndcg - ours.ndcg > _STANDARD_ERRORS * math.hypot(ours.standard_error, theirs.standard_error)
        and ours.ndcg * theirs.trending < theirs.ndcg * ours.trending  # it fell further than trending did
    ):
        return (
            f"Its lists foresee what users choose far worse than those of the active version {version} did: nDCG@10 "
            f"{ours.ndcg:.4f} against {theirs.ndcg:.4f}, while a list of what is trending went from "
            f"{theirs.trending:.4f} to {ours.trending:.4f}."
        )
    return None


def _fresh_groups(report: Report) -> Groups:
    """A warm start repeats the figures of a version that was already let through."""
    lists = report.get("lists")
    return lists["groups"] if lists and not lists["inherited"] else {}


def _number(figure: float | None) -> float:
    return math.nan if figure is None else figure
