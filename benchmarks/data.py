"""Data sets, read as the product reads them and at most once per process."""

from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import get_args

from app.files.kinds import RATINGS
from app.files.ratings import read_ratings
from app.files.sources import located
from core.data.ratings import NO_TIME, Ratings
from core.errors import InputError
from core.experiments.protocols import Protocol, Split, split_ratings


def ratings_file(path: Path) -> Path:
    """The file itself, or the one in a data set's folder that holds the ratings."""
    with located(path, RATINGS) as source:
        return source.path.absolute()


@cache
def load(file: Path) -> Ratings:
    return read_ratings(file)


@cache
def load_split(file: Path, protocol: Protocol) -> Split:
    return split_ratings(load(file), protocol)


def fitting_protocols(file: Path) -> list[Protocol]:
    """Without times, only a random split means anything."""
    if (load(file).time == NO_TIME).all():
        return ["random"]
    fitting = []
    for protocol in get_args(Protocol):
        with suppress(InputError):
            load_split(file, protocol)
            fitting.append(protocol)
    return fitting or ["random"]
