"""Estimates the memory of a training run before it starts."""

import numpy as np

from core.compute.resources import available_memory
from core.data.histories import Dataset
from core.errors import MemoryBudgetError
from core.latent.features import FEATURES
from core.latent.posteriors import moment_width
from core.ranking.presence import HEAD, partner_count
from core.training.plan import Plan

_BYTES_PER_EDGE = 64
_PAIRS_PER_KEPT_EDGE = 25  # at an L1 penalty of 5; screening drops the rest


def estimate(data: Dataset, plan: Plan) -> dict[str, int]:
    """Bytes, by what would lower them."""
    levels, nodes = len(data.scale.levels), len(data.users) + len(data.items)
    per_rating = 90 + 20 * levels + 32 * len(plan.l1) + 4 * FEATURES * plan.hybrid
    needs = {"the number of ratings": len(data) * per_rating}
    if plan.hybrid:
        needs["--rank"] = nodes * (12 * moment_width(plan.rank + 2) + 1000)
    if plan.hybrid and plan.options.presence:
        head = min(len(data.items), HEAD)
        tail = len(data.items) - head
        needs["the presence field (--no-presence)"] = 12 * head**2 + 100 * tail * partner_count(tail)
    for kind, l1 in plan.l1.items():
        size, degrees = (
            (len(data.items), data.histories.counts) if kind == "item" else (len(data.users), data.item_counts)
        )
        pairs = float(np.square(degrees, dtype=np.float64).sum()) / 2 / max(1.0, _PAIRS_PER_KEPT_EDGE * l1 / 5)
        edges = min(plan.neighbors[kind] * (size - plan.neighbors[kind] / 2), pairs) * (plan.passes > 0)
        needs["--neighbors" if kind == "item" else "--neighbors-user"] = int(edges * _BYTES_PER_EDGE)
    return needs


def within_memory(data: Dataset, plan: Plan) -> Plan:
    """The plan with the number of edges that fit; or an error that says what to lower."""
    asked, needs = plan.options.memory_gb, estimate(data, plan)
    budget = available_memory() if asked is None else int(asked * 2**30)
    total = sum(needs.values())
    if total > budget:
        largest = sorted(needs, key=needs.__getitem__, reverse=True)
        shares = "; ".join(f"{name}, {needs[name] / 2**30:.2g} GB" for name in largest if needs[name])
        raise MemoryBudgetError(
            f"Training needs about {total / 2**30:.2g} GB of memory, and {budget / 2**30:.2g} GB "
            f"{'is free' if asked is None else 'is allowed by --memory-gb'}. Lower what takes most: {shares}."
        )
    beside_edges = sum(need for name, need in needs.items() if not name.startswith("--neighbors"))
    return plan._replace(most_edges=min((budget - beside_edges) // _BYTES_PER_EDGE, 2**30 - 1))
