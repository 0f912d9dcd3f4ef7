"""The speed of the HTTP service, with one worker."""

import json
import statistics
from contextlib import closing

from benchmarks.load import Client, figures, put_load, put_visits
from benchmarks.results import Row, repeated
from benchmarks.stage import SPELLS, Stage, list_path, write_lines

_ACTIONS = "/ratings", "/events"
_USERS_PER_SPELL = 100
_POSTS = 100_000


def lists(stage: Stage) -> Row:
    """In one server nobody has acted since training. In the other everybody has: half by a rating, half by an event."""
    users = stage.ratings.users.ids
    with stage.our_server() as usual, stage.our_server() as live, stage.peer_server() as als:
        for half, path in enumerate(_ACTIONS):
            live.client.post(path, json=[stage.action(path, user_id) for user_id in users[half::2]]).raise_for_status()
        servers = {"usual": usual, "live": live, "als": als}
        for server in servers.values():
            put_load(server, stage.list_requests, stage.seconds)
        return repeated(
            SPELLS * stage.repeats,
            lambda: figures(
                {name: put_load(each, stage.list_requests, stage.seconds) for name, each in servers.items()}
            ),
        )


def first_list(stage: Stage) -> Row:
    """One client. Each user's list before they act, and then right after."""
    users, spells = stage.ratings.users.ids, SPELLS * stage.repeats
    count = min(_USERS_PER_SPELL, len(users) // (2 * spells + 2))
    fresh = stage.random.sample(users, len(users))

    def spell(client: Client) -> Row:
        times: dict[str, list[float]] = {"usual": [], "/ratings": [], "/events": []}
        acting = {path: [fresh.pop() for _ in range(count)] for path in _ACTIONS}
        times["usual"] = [client.call("GET", list_path(user_id)) for each in acting.values() for user_id in each]
        for path, user_ids in acting.items():
            for user_id in user_ids:
                client.call("POST", path, stage.action(path, user_id))
                times[path].append(client.call("GET", list_path(user_id)))
        return {name.lstrip("/"): statistics.median(each) for name, each in times.items()}

    with stage.our_server() as server, closing(Client(server)) as client:
        spell(client)
        return repeated(spells, lambda: spell(client))


def post_then_list(stage: Stage) -> Row:
    def visit(client: Client) -> float:
        event = stage.action("/events")
        return client.call("POST", "/events", event) + client.call("GET", list_path(event["user_id"]))

    with stage.our_server() as ours, stage.peer_server() as als:
        servers = {"ours": ours, "als": als}
        for server in servers.values():
            put_visits(server, visit, 1)
        return repeated(
            SPELLS * stage.repeats,
            lambda: figures({name: put_visits(server, visit, stage.seconds) for name, server in servers.items()}),
        )


def post(stage: Stage) -> Row:
    """Single rows, each durable before its answer."""
    requests = {
        name: write_lines(
            stage.folder / f"{name}.txt", (f"/{name}\t{json.dumps(stage.action(f'/{name}'))}" for _ in range(_POSTS))
        )
        for name in ("ratings", "events")
    }
    with stage.our_server() as server:
        return repeated(
            SPELLS * stage.repeats,
            lambda: figures({name: put_load(server, file, stage.seconds) for name, file in requests.items()}),
        )
