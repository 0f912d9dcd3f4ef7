"""Shards on Dask workers.

Each worker gets an actor that holds some of the shards and adds up their results, so one sum per worker travels back.
Steps that change shards are journaled. When a worker dies, its shards are placed on the others and the journal is
replayed on them alone, which gives the same result.
"""

import gc
import hashlib
import logging
import pickle
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, reduce
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from core.compute.resources import available_memory
from core.compute.scratch import Scratch
from core.compute.shards import Call, Maker, Runtime, add
from core.compute.threads import Threads
from core.errors import RatefieldError

_WAIT_SECONDS = 60  # for a first worker, or for one to come back
_POLL_SECONDS = 1
_MOST_LOSSES = 5
_RESIDENT_SHARE = 0.3  # of a worker's memory; its shards use its local directory beyond that
_PROTOCOL = 4  # arrays arrive writable, and so need no kernels of their own


@cache
def engine_digest() -> str:
    """Of the engine's source. A worker with other code would train another model."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes().replace(b"\r", b"") for file in files)).hexdigest()


@contextmanager
def connect(address: str, scratch: Scratch) -> Iterator["ClusterExecutor"]:
    """An executor on the workers of the scheduler at `address`. `scratch` takes the journal."""
    try:
        from distributed import Client
    except ImportError:
        raise RatefieldError("--cluster needs Dask. Install the cluster extra: pip install '.[cluster]'") from None
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL + 1)  # it logs a traceback for each fault that is reported here in plain words
    try:
        try:
            client = Client(address, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise RatefieldError(f"The Dask scheduler at {address} cannot be reached: {error}") from None
        try:
            with client.as_current():  # an actor finds its client this way
                yield ClusterExecutor(client, address, scratch)
        finally:
            with suppress(OSError):
                client.close(timeout=2)
    finally:
        log.setLevel(level)


class Host:
    """The actor on a worker. It takes and gives bytes, which keeps Dask from taking tuples apart."""

    def __init__(self) -> None:
        from distributed import get_worker

        worker = get_worker()
        allowance = _RESIDENT_SHARE * (worker.memory_manager.memory_limit or available_memory())
        self.runtime = Runtime(Threads(worker.state.nthreads), Scratch(allowance, Path(worker.local_directory)))
        self.shards: dict[int, Any] = {}

    def clear(self, _numbers: Sequence[int], _: bytes) -> bytes:
        """Drop every shard."""
        self.shards.clear()
        return self._answer(lambda: None)

    def place(self, numbers: Sequence[int], maker: bytes) -> bytes:
        """Build one shard from a pickled `Maker`."""
        return self._answer(lambda: self.shards.update({numbers[0]: pickle.loads(maker)(self.runtime)}))

    def run(self, numbers: Sequence[int], call: bytes) -> bytes:
        """The sum of a pickled `Call` over these shards."""
        return self._answer(lambda: reduce(add, map(pickle.loads(call).on, (self.shards[n] for n in numbers))))

    def _answer(self, work: Callable[[], Any]) -> bytes:
        """A step's own error travels as a value, so that it is not taken for a lost worker."""
        try:
            with threadpool_limits(1):
                return pickle.dumps(work(), _PROTOCOL)
        except Exception as error:
            return pickle.dumps(error, _PROTOCOL)


class ClusterExecutor:
    """An `Executor` over a Dask client."""

    def __init__(self, client: Any, address: str, scratch: Scratch) -> None:
        self._client, self._address, self._scratch = client, address, scratch
        self._hosts: dict[str, Any] = {}
        self._homes: dict[int, str] = {}  # the worker of each shard that is in place
        self._journal = scratch.open_file(self)
        self._count = self._journaled = self._losses = self._largest_step = 0
        self._largest_share = 0.0
        self._enlist()
        self.workers = len(self._hosts)

    def place(self, count: int, maker_of: Callable[[int], Maker]) -> None:
        """See `Executor`."""
        self._count, self._maker_of, self._homes, self._journaled = count, maker_of, {}, 0
        self._journal.seek(0)
        self._journal.truncate()
        self._ask("clear", {worker: ([], b"") for worker in self._hosts})
        self._restore()
        if count:
            self._largest_share = max(map(len, self._by_worker(range(count)).values())) / count

    def run(self, call: Call, changes: bool, only: int | None = None) -> Any:
        """See `Executor`."""
        pickled, waiting = pickle.dumps(call, _PROTOCOL), set(range(self._count) if only is None else [only])
        results: dict[int, Any] = {}
        while waiting:
            self._restore()
            # A shard that answered and was then lost has been rebuilt without this step, so it takes it again.
            asked = self._by_worker(sorted(waiting))
            answers = self._ask("run", {worker: (numbers, pickled) for worker, numbers in asked.items()})
            for worker, answer in answers.items():
                results[asked[worker][0]] = (worker, asked[worker], answer)
            results = {first: result for first, result in results.items() if result[0] in self._hosts}
            done = {number for _, numbers, _ in results.values() for number in numbers}
            waiting = set(range(self._count) if only is None else [only]) - done
        if changes:
            with self._scratch.naming_faults():
                pickle.dump(pickled, self._journal)
            self._journaled += 1
        return reduce(add, (results[first][2] for first in sorted(results)))

    def report(self) -> dict[str, Any]:
        """The most bytes that one step moved, and the largest share of the shards on one worker."""
        shares = {"ratings": self._largest_share, "edges": 1.0}
        return {"cluster": {"workers": self.workers, "bytes_per_pass": self._largest_step, "largest_share": shares}}

    def _by_worker(self, numbers: Sequence[int]) -> dict[str, list[int]]:
        grouped: dict[str, list[int]] = {}
        for number in numbers:
            if number in self._homes:
                grouped.setdefault(self._homes[number], []).append(number)
        return grouped

    def _restore(self) -> None:
        """Place every shard that has no worker, and bring it up to date."""
        while lost := [number for number in range(self._count) if number not in self._homes]:
            self._enlist()
            for first in range(0, len(lost), len(self._hosts)):  # one for each worker at a time bounds the memory
                load = self._by_worker(range(self._count))
                idlest = sorted(self._hosts, key=lambda worker: len(load.get(worker, ())))
                turn = dict(zip(idlest, lost[first:], strict=False))
                requests = {worker: ([n], pickle.dumps(self._maker_of(n), _PROTOCOL)) for worker, n in turn.items()}
                self._homes |= {turn[worker]: worker for worker in self._ask("place", requests)}
                if len(self._hosts) < len(idlest):
                    break
            self._journal.seek(0)
            for _ in range(self._journaled):
                call = pickle.load(self._journal)
                self._ask("run", {worker: (numbers, call) for worker, numbers in self._by_worker(lost).items()})

    def _ask(self, method: str, requests: Mapping[str, tuple[list[int], bytes]]) -> dict[str, Any]:
        """The answers of the workers that live to give one."""
        gc.collect(1)  # Dask holds the bytes of each earlier call in a reference cycle
        pending = dict.fromkeys(requests)
        for worker, request in requests.items():
            with suppress(RuntimeError):  # Dask knows already that the worker is gone
                pending[worker] = getattr(self._hosts[worker], method)(*request)
        answers, moved = {}, sum(len(request[1]) for request in requests.values())
        for worker, future in pending.items():
            if future is None or (answer := self._await(worker, future)) is None:
                self._live_workers()  # raises if the scheduler is what went
                self._lose(worker)
                continue
            moved += len(answer)
            answers[worker] = pickle.loads(answer)
            if isinstance(answers[worker], Exception):
                raise answers[worker]
        self._largest_step = max(self._largest_step, moved * (method == "run"))
        return answers

    def _await(self, worker: str, future: Any) -> Any:
        """None if the worker goes first."""
        while True:
            try:
                return future.result(_POLL_SECONDS)
            except TimeoutError:
                if worker not in self._live_workers():
                    return None
            except Exception:  # Dask has many errors for a broken connection; a step's own come as values
                self._live_workers()
                return None

    def _lose(self, worker: str) -> None:
        self._hosts.pop(worker, None)
        self._homes = {number: home for number, home in self._homes.items() if home != worker}
        self._losses += 1
        if self._losses > _MOST_LOSSES + len(self._hosts):
            raise RatefieldError("The Dask cluster keeps losing its workers. They may be short of memory.")
        time.sleep(0.5)  # lets the scheduler notice that the worker is gone

    def _live_workers(self) -> list[str]:
        try:
            if self._client.status == "running":
                return sorted(self._client.sync(self._client.scheduler.ncores, callback_timeout=15))
        except (OSError, RuntimeError, AttributeError):
            pass
        raise RatefieldError(f"The Dask scheduler at {self._address} went away during training.")

    def _enlist(self) -> None:
        """Give every worker that has none an actor, waiting until there is at least one."""
        deadline = time.monotonic() + _WAIT_SECONDS
        while True:
            for worker in self._live_workers():
                if worker not in self._hosts and self._runs_this_engine(worker):
                    future = self._client.submit(Host, actor=True, workers=[worker], pure=False)
                    if (host := self._await(worker, future)) is not None:
                        self._hosts[worker] = host
            if self._hosts:
                return
            if time.monotonic() > deadline:
                raise RatefieldError(f"The Dask cluster has had no worker for {_WAIT_SECONDS} seconds.")
            time.sleep(0.2)

    def _runs_this_engine(self, worker: str) -> bool:
        """False for a worker that is gone; an error for one with another engine."""

        def digest() -> str:  # nested, so that it travels as code to a worker that lacks this module
            from importlib import import_module

            for module, fault in (("core.errors", "missing"), ("core.compute.cluster", "other")):
                try:
                    found = import_module(module)
                except ImportError:
                    return fault
            return str(found.engine_digest())

        try:
            theirs = self._client.run(digest, workers=[worker]).get(worker)
        except OSError:
            return False
        if theirs not in (None, engine_digest()):
            fault = "does not have Ratefield installed" if theirs == "missing" else "has another version of Ratefield"
            raise RatefieldError(f"The Dask worker {worker} {fault}. Install this version on every worker.")
        return theirs is not None
