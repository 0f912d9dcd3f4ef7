"""Sorting the ratings of a file and resolving its repeats, in memory that does not grow with the file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from app.files.ratings import RatingsFile, as_frame, as_ratings

PART_ROWS = 1_200_000


def distinct_in_order(file: RatingsFile, scratch: Path) -> Iterator[pl.DataFrame]:
    """Blocks in order of user and item, with the one rating that stands for each pair."""
    for part in _parts(file, scratch):
        ratings = as_ratings(part, file.scale)
        yield as_frame(ratings.take(np.argsort(ratings.pair_keys)))


def _parts(file: RatingsFile, scratch: Path) -> Iterator[pl.DataFrame]:
    """Ranges of users, each with its rows in file order."""
    count = -(-(file.report.read - file.report.rejected) // PART_ROWS)
    if count <= 1:
        yield pl.concat(file.blocks())
        return
    # Going through Python lets go of each block; a slice of it would keep all its text alive.
    every = max(PART_ROWS // 500, 1)
    sample = sorted(id_ for block in file.blocks() for id_ in block["user_id"].gather_every(every).to_list())
    bounds = pl.Series(sorted({sample[len(sample) * part // count] for part in range(1, count)}))
    pieces: list[list[Path]] = [[] for _ in range(count)]
    for number, block in enumerate(file.blocks()):
        by_part = block.with_columns(part=bounds.search_sorted(block["user_id"]))
        for (part,), piece in by_part.partition_by("part", as_dict=True, include_key=False).items():
            pieces[part].append(scratch / f"part-{part}-{number}")
            piece.write_ipc(pieces[part][-1])
    for paths in filter(None, pieces):
        yield pl.concat(pl.read_ipc(path) for path in paths)
