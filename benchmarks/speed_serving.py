"""The speed and the memory of the HTTP service."""

import sys
import time

import psutil

from benchmarks.processes import Load, Server, environment, put_load, run_timed
from benchmarks.results import Row, repeated
from benchmarks.stage import Stage
from core.errors import RatefieldError

_JOB_SECONDS = 600


def lists(stage: Stage) -> Row:
    """One user in a hundred has a rating newer than the model."""
    empty = stage.write_lines("empty.txt", ["/readyz"])
    with stage.our_server(stage.copy_of(stage.trained)) as ours, stage.peer_server() as peer:
        _post_ratings(stage, ours)
        routes = {"ours": (ours, stage.list_requests), "als": (peer, stage.list_requests), "empty": (peer, empty)}
        for route in routes.values():
            put_load(*route, 1)
        return repeated(
            stage.repeats, lambda: _figures({name: put_load(*route, stage.seconds) for name, route in routes.items()})
        )


def lists_while_training(stage: Stage) -> Row:
    """The busy spell begins when the job runs, and ends with the job or after three idle spells."""
    with stage.our_server(stage.copy_of(stage.trained)) as ours:

        def once() -> Row:
            _post_ratings(stage, ours)
            put_load(ours, stage.list_requests, 1)
            idle = put_load(ours, stage.list_requests, stage.seconds)
            job = ours.client.post("/admin/retrain").raise_for_status().json()["job_id"]
            _wait_while(ours, job, "queued")
            busy = put_load(ours, stage.list_requests, 3 * stage.seconds, until=lambda: _status(ours, job) != "running")
            _wait_while(ours, job, "running")
            return _figures({"idle": idle, "busy": busy})

        return repeated(stage.repeats, once)


def post_ratings(stage: Stage) -> Row:
    with stage.our_server(stage.copy_of(stage.trained)) as ours, stage.peer_server() as peer:
        servers, requests = {"ours": ours, "bare": peer}, stage.rating_requests
        return repeated(
            stage.repeats,
            lambda: _figures({name: put_load(server, requests, stage.seconds) for name, server in servers.items()}),
        )


def start(stage: Stage) -> Row:
    def once() -> Row:
        imports = run_timed(environment(stage.threads), sys.executable, "-c", "import numba, fastapi")
        with stage.our_server(stage.trained) as ours:
            return {"ours": ours.start_seconds, "imports": imports.seconds}

    once()  # fills the cache of compiled code
    return repeated(stage.repeats, once)


def second_worker(stage: Stage) -> Row:
    """Resident counts a shared page in each worker; proportional counts it once. Linux only."""
    with stage.our_server(stage.trained, "--workers", 2, "--no-trainer") as ours:
        for _ in range(30):  # ready means one worker; the other may still be starting
            put_load(ours, stage.list_requests, stage.seconds, clients=64)
            maps = {
                worker: [each for each in worker.memory_maps() if each.path.endswith(".npy")]
                for worker in psutil.Process(ours.pid).children(recursive=True)
            }
            workers = [worker for worker, own in maps.items() if own]
            if len(workers) == 2:
                return {
                    "resident": [sum(each.rss for own in maps.values() for each in own) / 1e6],
                    "proportional": [sum(each.pss for own in maps.values() for each in own) / 1e6],
                    "private": [worker.memory_full_info().uss / 1e6 for worker in workers],
                }
    raise RatefieldError("The two workers did not both map the model.")


def _figures(loads: dict[str, Load]) -> Row:
    return {f"{name}_{figure}": value for name, load in loads.items() for figure, value in load._asdict().items()}


def _post_ratings(stage: Stage, server: Server) -> None:
    ratings = stage.random_ratings(len(stage.ratings.users) // 100 + 1)
    server.client.post("/ratings", json=ratings).raise_for_status()


def _status(server: Server, job: str) -> str:
    state = server.client.get(f"/admin/jobs/{job}").raise_for_status().json()
    if state["status"] == "failed":
        raise RatefieldError(f"Retraining failed: {state['error']}")
    return str(state["status"])


def _wait_while(server: Server, job: str, status: str) -> None:
    deadline = time.monotonic() + _JOB_SECONDS
    while _status(server, job) == status:
        if time.monotonic() > deadline:
            raise RatefieldError(f"Retraining was still {status} after {_JOB_SECONDS} seconds.")
        time.sleep(0.1)
