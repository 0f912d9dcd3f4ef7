"""Commands, servers and load, each in a process of its own. Servers listen on loopback only."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import httpx

from core.errors import RatefieldError

RATEFIELD = (sys.executable, "-m", "app.cli.main")
KEY = "benchmark-key"
_ROOT = Path(__file__).parent.parent
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS", "POLARS_MAX_THREADS")
_START_SECONDS = 300


class Cost(NamedTuple):
    seconds: float
    bytes: int


class Server(NamedTuple):
    client: httpx.Client
    pid: int
    start_seconds: float


class Load(NamedTuple):
    per_second: float
    p99_ms: float


def environment(threads: int, **settings: object) -> dict[str, str]:
    """No RATEFIELD_ variable is inherited, so a benchmark can never reach somebody's real store."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RATEFIELD_")}
    own = {f"RATEFIELD_{name.upper()}": str(value) for name, value in settings.items() if value is not None}
    return inherited | dict.fromkeys(_THREAD_VARIABLES, str(threads)) | own | {"PYTHONPATH": str(_ROOT)}


def run_timed(env: Mapping[str, str], *command: object) -> Cost:
    """The whole command, from the start of its interpreter."""
    arguments = [sys.executable, "-m", "benchmarks.stopwatch", *map(str, command)]
    done = subprocess.run(arguments, env=env, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RatefieldError(f"{' '.join(arguments[3:])} failed:\n{done.stderr[-3000:]}")
    return Cost(**json.loads(done.stdout))


@contextmanager
def serving(env: Mapping[str, str], *command: object) -> Iterator[Server]:
    """Start a server that takes `--host` and `--port`, and wait until its `/readyz` answers 200."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    arguments = [*map(str, command), "--host", "127.0.0.1", "--port", str(port)]
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}", headers={"X-API-Key": KEY}, trust_env=False, timeout=60)
    with client, tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(arguments, env=env, stdout=log, stderr=log, start_new_session=True)
        try:
            while not _is_ready(client):
                if process.poll() is not None or time.perf_counter() - start > _START_SECONDS:
                    log.seek(0)
                    raise RatefieldError(f"{' '.join(arguments)} did not start:\n{log.read()[-3000:]}")
                time.sleep(0.02)
            yield Server(client, process.pid, time.perf_counter() - start)
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def _is_ready(client: httpx.Client) -> bool:
    try:
        return client.get("/readyz").status_code == 200
    except httpx.TransportError:
        return False


def put_load(
    server: Server, requests: Path, seconds: int, clients: int = 16, until: Callable[[], bool] | None = None
) -> Load:
    """Have wrk draw requests at random from a file, for `seconds` or `until` something has happened."""
    script = Path(__file__).with_name("load.lua")
    limits = ["-t1", f"-c{clients}", f"-d{seconds}s", "--timeout", "30s"]
    command = ["wrk", *limits, "-s", str(script), str(server.client.base_url), "--", str(requests), KEY]
    try:
        wrk = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    except FileNotFoundError:
        raise RatefieldError("This row needs wrk. Install it, with `apt install wrk` or `brew install wrk`.") from None
    with wrk:
        while until and wrk.poll() is None:
            time.sleep(0.25)
            if until():
                wrk.send_signal(signal.SIGINT)
                break
        summary = json.loads(wrk.communicate()[0].splitlines()[-1])
    if summary["failed"] or not summary["requests"]:
        raise RatefieldError(f"{summary['failed']} of {summary['requests']} requests failed, so the figure is void.")
    return Load(summary["requests"] / summary["microseconds"] * 1e6, summary["p99"] / 1000)
