"""How near the main kernels come to this machine's limits, on one thread."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from core.field.layout import arrange_slots, arrange_sources, arrange_targets
from core.latent.posteriors import USER_FIXED, LocalSolver, Problem, packed
from core.ranking.presence import by_popularity, precision_of
from threadpoolctl import threadpool_limits

from benchmarks.data import load
from benchmarks.results import print_markdown
from core.compute.arrays import Floats, Ints
from core.compute.jit import kernel, unsigned
from core.compute.linalg import aligned_zeros
from core.compute.simd import NARROW, line, line_of, total
from core.compute.sparse import owners
from core.compute.threads import SERIAL
from core.data.histories import Dataset
from core.field.pairs import LocalPairs
from core.field.sites import Evidence

_LINE_BYTES, _VECTOR = 4 * NARROW, 26


def kernels(file: Path) -> None:
    data, random = Dataset.of(load(file)), np.random.default_rng(0)
    items, users, node = len(data.items), len(data.users), by_popularity(data)[1][data.histories.item]
    evidence = Evidence(data.scale.level_of(data.histories.value), np.ones(len(data), np.float32))
    sources = arrange_sources(node, data.user, evidence, users, len(data.scale.levels), items)[0].compact()
    targets, chain = arrange_targets(node, data.user, items, users), np.arange(items, dtype=np.int32)
    pairs = LocalPairs(targets, sources, arrange_slots(chain[:-1], chain[1:], items, items), SERIAL)
    visits = np.unique(owners(targets.starts).astype(np.int64) * users + targets.owner) % users
    touched = float(data.histories.counts[visits].sum()) * _LINE_BYTES
    weight, pull = np.ones(items - 1, np.float32), np.ones((len(data), sources.channels), np.float32)

    vectors, zeros = packed(random.random((items, _VECTOR), np.float32)), np.zeros((users, _VECTOR), np.float32)
    problem = Problem(vectors, evidence.strength, 1.0, zeros, np.eye(_VECTOR, dtype=np.float32), USER_FIXED)
    solver, width = LocalSolver(data.histories.starts, data.histories.item, SERIAL), vectors.moments.shape[1]
    square = random.random((min(items, 4000),) * 2, np.float32)
    with threadpool_limits(1):
        scattered, rows = _reading_rate(sources.offset // NARROW, NARROW), _reading_rate(data.histories.item, width)
        multiplying = _rate(2.0 * len(square) ** 3, lambda: square @ square)
        inverting = _rate(len(square) ** 3, lambda: precision_of(square.copy(), 1e4))
        measured = (
            ("Edge sums", _rate(touched, lambda: pairs.sums(weight)), scattered, "GB/s"),
            ("Edge gradients", _rate(touched, lambda: pairs.totals(pull)), scattered, "GB/s"),
            ("Factor solves", _rate(4.0 * len(data) * width, lambda: solver.solve(problem)), rows, "GB/s"),
            ("Presence inverse", inverting, multiplying, "GFLOP/s"),
        )
    lines = [
        (name, f"{ours:.0f} {unit}", f"{most:.0f} {unit}", f"{ours / most:.0%}") for name, ours, most, unit in measured
    ]
    print_markdown("Kernels", ("Kernel", "Rate", "Limit", "Share"), lines)


def _rate(amount: float, work: Callable[[], object]) -> float:
    """In billions a second, at the best of seven tries."""
    seconds = []
    for _ in range(7):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return amount / min(seconds) / 1e9


def _reading_rate(index: Ints, width: int) -> float:
    """Of a loop that does nothing but read these rows of a table."""
    starts = np.resize(index, 2**26 // width) * width
    offsets, table = (
        (starts[:, None] + np.arange(0, width, NARROW)).astype(np.int32).ravel(),
        aligned_zeros(int(index.max()) + 1, width),
    )
    return _rate(len(offsets) * _LINE_BYTES, lambda: _read_lines(table, offsets))


@kernel
def _read_lines(table: Floats, offsets: Ints) -> float:
    a = b = c = d = line_of(0)
    for n in range(0, len(offsets) - 3, 4):
        a, b = a + line(table, offsets[unsigned(n)]), b + line(table, offsets[unsigned(n + 1)])
        c, d = c + line(table, offsets[unsigned(n + 2)]), d + line(table, offsets[unsigned(n + 3)])
    return float(total(a + b + c + d))
