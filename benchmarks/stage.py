"""What the speed rows share. Each piece is made when a row first needs it, outside any timing."""

import pickle
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from random import Random
from typing import Any
from urllib.parse import quote

from threadpoolctl import threadpool_limits

from benchmarks.data import catalog_file, load, write_log
from benchmarks.generated import warm_up
from benchmarks.peers.rankers import interactions
from benchmarks.peers.server import DATABASE_VARIABLE, MODEL_VARIABLE
from benchmarks.processes import PYTHON, Cost, Server, environment, our_server, ratefield, serving
from core.data.ratings import Ratings
from core.experiments.log import Log

SPELLS = 3  # of load, for each side


def list_path(user_id: str) -> str:
    return f"/users/{quote(user_id, safe='')}/recommendations"


def write_lines(path: Path, lines: Iterable[str]) -> Path:
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


@dataclass
class Stage:
    file: Path
    folder: Path
    threads: int
    repeats: int
    seconds: int  # of each spell of load
    random: Random = field(default_factory=lambda: Random(0))

    @property
    def ratings(self) -> Ratings:
        return load(self.file)

    def ratefield(self, home: Path, *arguments: object) -> Cost:
        return ratefield(home, self.threads, *arguments)

    def copy_of(self, home: Path) -> Path:
        """So that no row sees what another one wrote."""
        return Path(shutil.copytree(home, Path(tempfile.mkdtemp(dir=self.folder)) / "home"))

    def import_rows(self, home: Path, rows: Ratings | None = None) -> Path:
        """Some of the ratings or the whole file, with the catalog beside it."""
        files = [self.file] if rows is None else write_log(Log.of(rows), self.folder)
        catalog = catalog_file(self.file.parent)
        self.ratefield(home, "import", *files, *(("--items", catalog) if catalog else ()))
        return home

    @cached_property
    def imported(self) -> Path:
        warm_up(self.folder, self.threads)
        return self.import_rows(self.folder / "imported")

    @cached_property
    def first_training(self) -> tuple[Path, Cost]:
        """The home that the other rows serve, and what training it took."""
        home = self.copy_of(self.imported)
        return home, self.ratefield(home, "train")

    def our_server(self) -> AbstractContextManager[Server]:
        return our_server(self.copy_of(self.first_training[0]), self.threads)

    def peer_server(self) -> AbstractContextManager[Server]:
        """One BLAS thread, as implicit advises."""
        files = {MODEL_VARIABLE: str(self.als), DATABASE_VARIABLE: str(self.copy_of(self.imported) / "ratefield.db")}
        app = ("--factory", "benchmarks.peers.server:create", "--no-access-log")
        return serving(environment(1) | files, *PYTHON, "uvicorn", *app)

    @cached_property
    def als(self) -> Path:
        from implicit.cpu.als import AlternatingLeastSquares

        rated, path = interactions(self.ratings), self.folder / "als.pickle"
        with threadpool_limits(1, "blas"):
            model = AlternatingLeastSquares(factors=64, num_threads=self.threads, random_state=0)
            model.fit(rated, show_progress=False)
        model.num_threads = 1
        path.write_bytes(pickle.dumps((model, rated, self.ratings.users.ids, self.ratings.items.ids)))
        return path

    def action(self, path: str, user_id: str | None = None) -> dict[str, Any]:
        """A random body for POST /ratings or POST /events."""
        known, pick = self.ratings, self.random.choice
        what = {"event": "view"} if path == "/events" else {"rating": float(known.value[pick(range(len(known)))])}
        return {"user_id": user_id or pick(known.users.ids), "item_id": pick(known.items.ids), **what}

    @cached_property
    def list_requests(self) -> Path:
        return write_lines(self.folder / "lists.txt", map(list_path, self.ratings.users.ids))
