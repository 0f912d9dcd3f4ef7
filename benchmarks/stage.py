"""What the speed rows share. Each piece is made when a row first needs it, outside any timing."""

import json
import pickle
import shutil
import sys
import tempfile
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.data import load
from benchmarks.peers.rankers import interactions
from benchmarks.peers.raters import surprise_trainset
from benchmarks.peers.server import FOLDER_VARIABLE
from benchmarks.processes import KEY, RATEFIELD, Cost, Server, environment, run_timed, serving
from core.data.ratings import Ratings

PEER = (sys.executable, "-m", "benchmarks.peers.commands")


@dataclass
class Stage:
    file: Path
    folder: Path
    threads: int
    repeats: int
    seconds: int  # of each spell of load

    @property
    def ratings(self) -> Ratings:
        return load(self.file)

    def ratefield(self, home: Path, *arguments: object) -> Cost:
        return run_timed(environment(self.threads, home=home), *RATEFIELD, *arguments)

    def copy_of(self, home: Path) -> Path:
        """So that no row sees what another one wrote."""
        return Path(shutil.copytree(home, Path(tempfile.mkdtemp(dir=self.folder)) / "home"))

    @cached_property
    def imported(self) -> Path:
        home = self.folder / "imported"
        self.ratefield(home, "import", self.file)
        return home

    @cached_property
    def trained(self) -> Path:
        home = self.copy_of(self.imported)
        self.ratefield(home, "train", "--threads", self.threads)
        return home

    def our_server(self, home: Path, *flags: object) -> AbstractContextManager[Server]:
        settings = {"home": home, "api_key": KEY, "admin_key": KEY, "retrain_every": "off", "access_log": "false"}
        return serving(environment(self.threads, **settings), *RATEFIELD, "serve", *flags)

    def peer_server(self) -> AbstractContextManager[Server]:
        """One BLAS thread, as implicit advises."""
        env = environment(1) | {FOLDER_VARIABLE: str(self._als.parent)}
        app = ("--factory", "benchmarks.peers.server:create", "--no-access-log")
        return serving(env, sys.executable, "-m", "uvicorn", *app)

    @cached_property
    def _als(self) -> Path:
        from implicit.cpu.als import AlternatingLeastSquares

        rated, path = interactions(self.ratings, -np.inf), self.folder / "als.pickle"
        with threadpool_limits(1, "blas"):
            model = AlternatingLeastSquares(factors=64, num_threads=self.threads, random_state=0)
            model.fit(rated, show_progress=False)
        model.num_threads = 1
        path.write_bytes(pickle.dumps((model, rated, self.ratings.users.ids, self.ratings.items.ids)))
        return path

    @cached_property
    def trainset(self) -> Any:
        return surprise_trainset(self.ratings, by_id=True)

    @cached_property
    def svd(self) -> Path:
        """The cost of a prediction does not depend on the epochs, so one is enough."""
        from surprise import SVD, dump

        path = self.folder / "svd.pickle"
        dump.dump(str(path), algo=SVD(n_epochs=1, random_state=0).fit(self.trainset))
        return path

    def random_ratings(self, count: int) -> list[dict[str, Any]]:
        random, known = np.random.default_rng(0), self.ratings
        users, items = (random.choice(each.ids, count).tolist() for each in (known.users, known.items))
        rows = zip(users, items, random.choice(known.value, count).tolist(), strict=True)
        return [{"user_id": user, "item_id": item, "rating": rating} for user, item, rating in rows]

    @cached_property
    def list_requests(self) -> Path:
        paths = [f"/users/{quote(user_id, safe='')}/recommendations" for user_id in self.ratings.users.ids]
        return self.write_lines("lists.txt", paths)

    @cached_property
    def rating_requests(self) -> Path:
        return self.write_lines("posts.txt", [f"/ratings\t{json.dumps(row)}" for row in self.random_ratings(100_000)])

    def write_lines(self, name: str, lines: list[str]) -> Path:
        path = self.folder / name
        path.write_text("\n".join(lines) + "\n")
        return path
