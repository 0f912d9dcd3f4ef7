"""Lists from a large catalog that changes all day."""

import statistics
import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

import polars as pl

from benchmarks.generated import Shape, write_rows
from benchmarks.load import Client, figures, meanwhile, put_load
from benchmarks.processes import our_server, ratefield
from benchmarks.results import Ratio, Row, Run, print_ratios, repeated, typical
from benchmarks.stage import SPELLS, list_path, write_lines
from core.errors import RatefieldError

_SHAPE = Shape(20_000, 200_000, 1_000_000)
_EDITS_PER_SECOND, _EDITS_PER_SPELL = 20, 30
_WORDS, _CATEGORIES = 20_000, 200
_WHERE = "?where=price%3C1"  # prices are even from 0 to 100
_USUAL, _RATE = "Usual lists", "a second"
_RATIOS = (
    Ratio("lists", "The list right after an edit", "A usual list", "after_edit_ms", "usual_ms", "ms", most=5),
    Ratio("lists", "Lists under 20 edits a second", _USUAL, "edited_per_second", "usual_per_second", _RATE, least=0.7),
    Ratio("lists", "With a `where` that 1% pass", _USUAL, "where_per_second", "usual_per_second", _RATE, least=0.5),
)


def catalog(run: Run, shrink: int, seconds: int) -> None:
    sheet, shape = run.sheet("catalog", shrink, run.threads), _SHAPE.shrunk(shrink)
    sheet.measure({"lists": partial(_measure, shape, run.threads, seconds)})
    print_ratios(f"A catalog of {shape.items:,} items", _RATIOS, sheet.rows)
    if row := sheet.rows.get("lists"):
        kept_up = statistics.median(row["edits"]) >= 0.9 * _EDITS_PER_SECOND
        verdict = "" if kept_up else ", so **that row is void**"
        print(f"The service took edits at {typical(row['edits'], _RATE)}{verdict}.\n")


def _measure(shape: Shape, threads: int, seconds: int) -> Row:
    random, paths = Random(0), [list_path(str(user)) for user in range(1, shape.users + 1)]

    def entry() -> dict[str, Any]:
        title = " ".join(f"word{int(_WORDS ** random.random())}" for _ in range(5))  # a few words are common
        return {
            "title": title,
            "category": f"shelf {random.randrange(_CATEGORIES)}",
            "price": random.randrange(10_000) / 100,
        }

    def edit(client: Client) -> None:
        """A new title, category and price; one edit in ten adds an item."""
        new, item = entry(), random.randint(1, shape.items * 10 // 9)
        body = {"title": new["title"], "categories": [new["category"]], "attributes": {"price": new["price"]}}
        client.call("PUT", f"/items/{item}", body)

    with tempfile.TemporaryDirectory() as name:
        folder, home = Path(name), Path(name, "home")
        pl.DataFrame([{"item_id": item + 1, **entry()} for item in range(shape.items)]).write_csv(folder / "items.csv")
        ratefield(home, threads, "import", write_rows(folder / "ratings.csv", shape), "--items", folder / "items.csv")
        ratefield(home, threads, "train")
        usual = write_lines(folder / "usual.txt", paths)
        where = write_lines(folder / "where.txt", (path + _WHERE for path in paths))
        with our_server(home, threads) as server, closing(Client(server)) as client:
            if not server.client.get(paths[0] + _WHERE).raise_for_status().json()["items"]:
                raise RatefieldError("The filtered list is empty, so the figure would be void.")

            def one_list() -> float:
                return client.call("GET", random.choice(paths))

            def after_edit() -> float:
                edit(client)
                return one_list()

            def once() -> Row:
                loads = {"usual": put_load(server, usual, seconds), "where": put_load(server, where, seconds)}
                with meanwhile(server, edit, _EDITS_PER_SECOND) as rate:
                    loads["edited"], edits = put_load(server, usual, seconds), rate()
                latencies = {
                    name: statistics.median(call() for _ in range(_EDITS_PER_SPELL))
                    for name, call in (("usual_ms", one_list), ("after_edit_ms", after_edit))
                }
                return {**figures(loads), **latencies, "edits": edits}

            put_load(server, usual, 1)
            return repeated(SPELLS, once)
