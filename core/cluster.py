"""Runs the passes over pairs and the factor solves on Dask workers, with the kernels that run them locally.

Blocks never change once they are placed, and every parameter travels with its task. So a block that dies with its
worker is simply placed again, and the result is the same.
"""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from uuid import uuid4

import numpy as np

from core.arrays import Floats
from core.blocks import PairBlock, SolverBlock, pair_blocks, size_of, solver_blocks, writable
from core.errors import RatefieldError
from core.field.pairs import LocalPairs, Pairs
from core.latent.posteriors import LocalSolver, Posterior, Problem, Solver, Vectors
from core.threads import Threads
from core.workers import Workers

_WAIT_SECONDS = 60
_ATTEMPTS = 5


@contextmanager
def connect(address: str, threads: Threads) -> Iterator["Cluster"]:
    try:
        from distributed import Client
    except ImportError:
        raise RatefieldError("--cluster needs Dask. Install the cluster extra: pip install '.[cluster]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RatefieldError(f"The Dask scheduler at {address} cannot be reached: {error}") from None
    with client:
        yield Cluster(client, threads)


class Cluster(Workers):
    def __init__(self, client: Any, threads: Threads) -> None:
        super().__init__(threads)
        self.client, self.size = client, len(_workers(client))
        self.tallies: dict[object, _Tally] = {}

    def pairs(self, kind: str, local: LocalPairs) -> Pairs:
        # A grid of owners by nodes, so that a worker's share of the ratings and its share of the edges both fall.
        across = max(k for k in range(1, math.isqrt(self.size) + 1) if self.size % k == 0)
        blocks = pair_blocks(local, self.size // across, across)
        shares = {
            "ratings": max(len(block.pairs.sources.offset) for block in blocks) / len(local.sources.offset),
            "edges": max(len(block.halves) for block in blocks) / max(len(local.slots.half), 1),
        }
        return _RemotePairs(
            self._place(("edges", kind), [block.pairs for block in blocks], shares, calls_per_pass=2), blocks, local
        )

    def solver(self, kind: str, local: LocalSolver) -> Solver:
        blocks = solver_blocks(local, self.size)
        shares = {"ratings": max(len(block.solver.index) for block in blocks) / len(local.index)}
        return _RemoteSolver(
            self._place(("factors", kind), [block.solver for block in blocks], shares, calls_per_pass=1), blocks
        )

    def report(self) -> dict[str, Any]:
        """Of one pass over the factors and one over the edges, as they were first placed."""
        first = self.tallies.values()
        shares = {name: max((p.shares.get(name, 0.0) for p in first), default=0.0) for name in ("ratings", "edges")}
        traffic = sum(placed.bytes_per_pass for placed in first)
        return {"cluster": {"workers": self.size, "bytes_per_pass": round(traffic), "largest_share": shares}}

    def _place(self, role: object, blocks: Sequence[Any], shares: dict[str, float], calls_per_pass: int) -> "_Resident":
        resident = _Resident(self.client, blocks, _Tally(shares, calls_per_pass))
        self.tallies.setdefault(role, resident.tally)
        return resident


def _workers(client: Any) -> list[str]:
    deadline = time.monotonic() + _WAIT_SECONDS
    while not (workers := sorted(client.nthreads())):
        if time.monotonic() > deadline:
            raise RatefieldError(f"The Dask cluster has had no worker for {_WAIT_SECONDS} seconds.")
        time.sleep(0.2)
    return workers


class _Tally:
    """What a set of blocks weighs on the cluster."""

    def __init__(self, shares: dict[str, float], calls_per_pass: int) -> None:
        self.shares, self.calls_per_pass, self.calls, self.moved = shares, calls_per_pass, 0, 0

    @property
    def bytes_per_pass(self) -> float:
        return self.moved / max(self.calls, 1) * self.calls_per_pass


class _Resident:
    """Blocks that stay on the workers for as long as this object lives."""

    def __init__(self, client: Any, blocks: Sequence[Any], tally: _Tally) -> None:
        self.client, self.blocks, self.tally = client, blocks, tally
        self.futures: list[Any] = [None] * len(blocks)

    def run(self, method: str, arguments: Sequence[Any]) -> list[Any]:
        from distributed.client import FutureCancelledError
        from distributed.scheduler import KilledWorker

        for attempt in range(1, _ATTEMPTS + 1):
            try:
                results: list[Any] = self.client.gather([self._submit(n, method, a) for n, a in enumerate(arguments)])
                break
            except (FutureCancelledError, KilledWorker, OSError) as error:
                if attempt == _ATTEMPTS:
                    raise RatefieldError(f"The Dask cluster keeps losing its workers: {error}") from error
                time.sleep(attempt / 2)  # lets the scheduler notice which worker is gone
        self.tally.calls += 1
        self.tally.moved += size_of(tuple(arguments)) + size_of(tuple(results))
        return results

    def _submit(self, n: int, method: str, argument: Any) -> Any:
        if self.futures[n] is None or self.futures[n].status != "finished":
            workers = _workers(self.client)
            self.futures[n] = self._send(self.blocks[n], [workers[n % len(workers)]])
        home = list(self.client.who_has([self.futures[n]]).get(self.futures[n].key, ())) or None
        parcel = self._send(argument, home)
        return self.client.submit(
            _call,
            self.futures[n],
            method,
            parcel,
            key=f"{method}-{uuid4().hex}",
            workers=home,
            allow_other_workers=True,
        )

    def _send(self, value: Any, workers: list[str] | None) -> Any:
        return self.client.scatter([_Parcel(value)], workers=workers, hash=False, direct=False, timeout=5)[0]


class _Parcel:
    """Keeps Dask from taking tuples apart."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _call(block: _Parcel, method: str, argument: _Parcel) -> Any:
    from distributed import get_worker

    block.value, value = writable(block.value), writable(argument.value)
    with Threads(get_worker().state.nthreads) as threads:
        return getattr(replace(block.value, threads=threads), method)(value)


class _RemotePairs:
    def __init__(self, resident: _Resident, blocks: list[PairBlock], whole: LocalPairs) -> None:
        self.resident, self.blocks, self.whole = resident, blocks, whole

    def sums(self, weight: Floats) -> Floats:
        out = np.empty((len(self.whole.targets.site), self.whole.sources.channels), np.float32)
        parts = self.resident.run("sums", [weight[block.halves >> 1] for block in self.blocks])
        for block, part in zip(self.blocks, parts, strict=True):
            out[block.sites] = part
        return out

    def totals(self, pull: Floats) -> Floats:
        out = np.zeros(len(self.whole.slots.half), np.float32)
        parts = self.resident.run("slot_totals", [pull[block.sites] for block in self.blocks])
        for block, part in zip(self.blocks, parts, strict=True):
            out[block.halves] += part
        return out[0::2] + out[1::2]


class _RemoteSolver:
    def __init__(self, resident: _Resident, blocks: list[SolverBlock]) -> None:
        self.resident, self.blocks = resident, blocks

    def solve(self, problem: Problem) -> Posterior:
        parts: list[Posterior] = self.resident.run("solve", [block.share_of(problem) for block in self.blocks])
        vectors = Vectors(*map(np.concatenate, zip(*(part.vectors for part in parts), strict=True)))
        return Posterior(vectors, np.concatenate([part.squared_error for part in parts]))
