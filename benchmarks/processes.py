"""Commands and servers, each in a process of its own. Servers listen on loopback only."""

import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import psutil

from core.errors import RatefieldError

PYTHON = (sys.executable, "-m")
RATEFIELD = (*PYTHON, "app.cli.main")
KEY = "benchmark-key"
SERVER_SETTINGS: dict[str, Any] = {"api_key": KEY, "admin_key": KEY, "retrain_every": "off", "access_log": "false"}
ROOT = Path(__file__).parent.parent
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS", "POLARS_MAX_THREADS")
_START_SECONDS = 600
_SAMPLE_SECONDS = 0.01


class Cost(NamedTuple):
    seconds: float
    bytes: int  # the peak of `owned_bytes`
    output: str


class Server(NamedTuple):
    client: httpx.Client
    pid: int
    log: Path
    start_seconds: float


def environment(threads: int, checkout: Path = ROOT, **settings: object) -> dict[str, str]:
    """No RATEFIELD_ variable is inherited, so a benchmark can never reach somebody's real store."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RATEFIELD_")}
    own = {f"RATEFIELD_{name.upper()}": str(value) for name, value in settings.items() if value is not None}
    code = {"PYTHONPATH": str(checkout.absolute()), "PYTHONSAFEPATH": "1"}  # or the current folder's would run
    return inherited | dict.fromkeys(THREAD_VARIABLES, str(threads)) | own | code


def ratefield(home: Path, threads: int, *arguments: object) -> Cost:
    return run_timed(environment(threads, home=home), *RATEFIELD, *arguments)


def our_server(home: Path, threads: int, *flags: object) -> AbstractContextManager[Server]:
    return serving(environment(threads, home=home, **SERVER_SETTINGS), *RATEFIELD, "serve", *flags)


def run_timed(env: Mapping[str, str], *command: object) -> Cost:
    """The whole command, from the start of its interpreter."""
    arguments, peak, done = list(map(str, command)), 0, threading.Event()

    def watch(pid: int) -> None:
        nonlocal peak
        while not done.wait(_SAMPLE_SECONDS):
            peak = max(peak, owned_bytes(pid))

    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        with subprocess.Popen(arguments, env=env, stdout=output, stderr=log) as process:
            threading.Thread(target=watch, args=[process.pid], daemon=True).start()
            try:
                process.wait()
            finally:
                done.set()
        seconds = time.perf_counter() - start
        output.seek(0)
        log.seek(0)
        if process.returncode:
            raise RatefieldError(f"{' '.join(arguments)} ended with {process.returncode}:\n{log.read()[-3000:]}")
        return Cost(seconds, peak, output.read())


def owned_bytes(pid: int) -> int:
    """Resident memory that the kernel cannot simply drop: no mapped files on Linux, all of it elsewhere."""
    try:
        if sys.platform != "linux":
            return int(psutil.Process(pid).memory_info().rss)
        status = Path(f"/proc/{pid}/status").read_text()
    except (OSError, psutil.Error):  # it has just ended
        return 0
    return 1024 * sum(map(int, re.findall(r"Rss(?:Anon|Shmem):\s*(\d+)", status)))


@contextmanager
def serving(
    env: Mapping[str, str], *command: object, is_ready: Callable[[Server], bool] | None = None
) -> Iterator[Server]:
    """Start a server that takes `--host` and `--port`, and wait until it `is_ready` or its `/readyz` answers 200."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    arguments = [*map(str, command), "--host", "127.0.0.1", "--port", str(port)]
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}", headers={"X-API-Key": KEY}, trust_env=False, timeout=300)
    with client, tempfile.NamedTemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen(arguments, env=env, stdout=log, stderr=log, start_new_session=True)
        server = Server(client, process.pid, Path(log.name), 0)
        try:
            while not (is_ready(server) if is_ready else answers(server, "/readyz")):
                if process.poll() is not None or time.perf_counter() - start > _START_SECONDS:
                    raise RatefieldError(f"{' '.join(arguments)} did not start:\n{server.log.read_text()[-3000:]}")
                time.sleep(0.05)
            yield server._replace(start_seconds=time.perf_counter() - start)
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def answers(server: Server, path: str) -> bool:
    try:
        return server.client.get(path).status_code == 200
    except httpx.TransportError:
        return False
