"""Reading a graph from outside, such as who trusts whom."""

from pathlib import Path

import polars as pl

from app.files.kinds import LINKS
from app.files.options import ReadOptions
from app.files.reader import Reader
from app.files.sources import located, naming


def read_links(path: Path) -> list[tuple[str, str]]:
    """The columns `source` and `target`, or else the first two. A weight beside them is passed over."""
    with located(path, LINKS) as source, naming(source):
        reader = Reader(source, LINKS, ReadOptions(), {})
        blocks = [reader.sift(block, reader.id_faults("source", "target")) for block in reader.texts()]
        reader.conclude()
        return pl.concat(blocks).select("source", "target").rows()
