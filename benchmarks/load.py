"""Load on a server that a benchmark started: over loopback, from a few clients, for a few seconds."""

import http.client
import json
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.processes import KEY, Server
from benchmarks.results import Row
from core.errors import RatefieldError

CLIENTS = 16
_HEADERS = {"X-API-Key": KEY, "Content-Type": "application/json"}


class Load(NamedTuple):
    per_second: float
    p99_ms: float


class Client:
    """One connection. httpx would take longer over a request than the server does."""

    def __init__(self, server: Server) -> None:
        self._connection = http.client.HTTPConnection("127.0.0.1", server.client.base_url.port, timeout=120)

    def call(self, method: str, path: str, body: object = None) -> float:
        """Returns the milliseconds until the whole answer was read."""
        content, start = None if body is None else json.dumps(body).encode(), time.perf_counter()
        self._connection.request(method, path, content, _HEADERS)
        answer = self._connection.getresponse()
        text = answer.read()
        if answer.status >= 300:
            raise RatefieldError(f"{method} {path} answered {answer.status}, so the figure is void: {text[:500]!r}")
        return 1000 * (time.perf_counter() - start)

    def close(self) -> None:
        self._connection.close()


def put_load(server: Server, requests: Path, seconds: int) -> Load:
    """Have wrk draw requests at random from a file."""
    script = Path(__file__).with_name("load.lua")
    limits = ["-t1", f"-c{CLIENTS}", f"-d{seconds}s", "--timeout", "30s"]
    command = ["wrk", *limits, "-s", str(script), str(server.client.base_url), "--", str(requests), KEY]
    try:
        summary = json.loads(subprocess.check_output(command, text=True).splitlines()[-1])
    except FileNotFoundError:
        raise RatefieldError("This row needs wrk. Install it, with `apt install wrk` or `brew install wrk`.") from None
    if summary["failed"] or not summary["requests"]:
        raise RatefieldError(f"{summary['failed']} of {summary['requests']} requests failed, so the figure is void.")
    return Load(summary["requests"] / summary["microseconds"] * 1e6, summary["p99"] / 1000)


def put_visits(server: Server, visit: Callable[[Client], float], seconds: int) -> Load:
    """For requests that depend on each other, which wrk cannot send. `visit` returns its milliseconds."""
    start = time.perf_counter()

    def keep_visiting(_: int) -> list[float]:
        with closing(Client(server)) as client:
            times = [visit(client)]
            while time.perf_counter() - start < seconds:
                times.append(visit(client))
            return times

    with ThreadPoolExecutor(CLIENTS) as pool:
        times = np.concatenate(list(pool.map(keep_visiting, range(CLIENTS))))
    return Load(len(times) / (time.perf_counter() - start), float(np.percentile(times, 99)))


@contextmanager
def meanwhile(server: Server, call: Callable[[Client], object], per_second: int) -> Iterator[Callable[[], float]]:
    """Make a call at a steady rate, also while earlier ones wait. Yields a function that gives the rate so far."""
    done, start, turns, finished = threading.Event(), time.perf_counter(), count(), list[object]()

    def keep_calling() -> None:
        with closing(Client(server)) as client:
            while not done.wait(start + next(turns) / per_second - time.perf_counter()):
                finished.append(call(client))

    with ThreadPoolExecutor(CLIENTS) as pool:
        callers = [pool.submit(keep_calling) for _ in range(CLIENTS)]
        try:
            yield lambda: len(finished) / (time.perf_counter() - start)
        finally:
            done.set()
    for caller in callers:
        caller.result()


def figures(loads: dict[str, Load]) -> Row:
    return {f"{name}_{figure}": value for name, load in loads.items() for figure, value in load._asdict().items()}
