"""Telling the rows of a file that were imported before, so that they undo no erasure and no later change.

For each row that counted, the store keeps a digest of its key (such as user and item), of its value (rating and time)
and of its file's name, in order of import. A row is known if an entry has its key and value. The exception is a value
that changes back, as stock does: another value has been imported since, and that is not merely an old file read again.
"""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray
from sqlalchemy import Connection

from app.files.digests import Digests, of_texts
from app.store.imported import read_digests, write_digests

NEW, KNOWN, CHANGED_BACK = 0, 1, 2

# The stored form. The leading bits of the key are the number of the part.
_ENTRY = np.dtype([("key", "<u8"), ("value", "<u4"), ("file", "<u2")])
_PART_BITS = 10
_BATCH_BITS = 5  # a 32nd of all digests is in memory at a time
_LOW_HALF = np.uint64(2**32 - 1)


class Ledger:
    """One file's rows of one kind: `add` them all, `compare` them if any are stored, and `record` them."""

    def __init__(self, kind: str, file_name: str, scratch: Path) -> None:
        self.kind, self._scratch = kind, scratch
        self._file = int(of_texts(pl.Series([file_name.encode(errors="replace").decode()]))[0]) % 2**16
        self._rows = 0
        self._batches: dict[int, Path] = {}
        self._verdicts: NDArray[np.uint8] | None = None

    def add(self, keys: Digests, values: Digests) -> None:
        numbers = np.arange(self._rows, self._rows + len(keys), dtype=np.uint64)
        self._rows += len(keys)
        rows = np.column_stack([keys, (values & ~_LOW_HALF) | numbers])
        for batch, piece in _by_leading_bits(rows, _BATCH_BITS):
            with self._batches.setdefault(batch, self._scratch / f"digests-{self.kind}-{batch}").open("ab") as spool:
                spool.write(piece.data)

    def compare(self, connection: Connection, again: bool = False) -> NDArray[np.uint8]:
        """A verdict per row, in the order added. With `again`, the file's values become the latest of their keys."""
        self._verdicts = verdicts = np.full(self._rows, NEW, np.uint8)
        both = ["key", "value"]
        for rows in self._spooled():
            parts = np.flatnonzero(np.bincount(_leading_bits(rows, _PART_BITS))).tolist()
            entries = np.frombuffer(b"".join(read_digests(connection, self.kind, parts).values()), _ENTRY)
            stored = pl.DataFrame({name: entries[name].copy() for name in (*both, "file")})
            ours = pl.DataFrame({"key": rows[:, 0], "value": _values(rows), "row": rows[:, 1] & _LOW_HALF})
            known = ours.join(stored, on=both, how="semi")
            verdicts[known["row"].to_numpy()] = KNOWN
            superseded = known.join(stored.unique("key", keep="last"), on=both, how="anti")
            if superseded.height and not again:
                from_this_file = stored.filter(pl.col("file") == self._file).unique("key", keep="last")
                superseded = superseded.join(from_this_file, on=both, how="anti")
            verdicts[superseded["row"].to_numpy()] = CHANGED_BACK
        return verdicts

    def record(self, connection: Connection) -> None:
        """Call it in the transaction that stores the rows, under `lock_digests`."""
        for rows in self._spooled():
            if self._verdicts is not None:
                rows = rows[self._verdicts[rows[:, 1] & _LOW_HALF] != KNOWN]
            parts = {}
            for part, piece in _by_leading_bits(rows, _PART_BITS):
                entries = np.empty(len(piece), _ENTRY)
                entries["key"], entries["value"], entries["file"] = piece[:, 0], _values(piece), self._file
                parts[part] = entries.tobytes()
            if parts:
                stored = read_digests(connection, self.kind, list(parts))
                write_digests(connection, self.kind, {part: stored.get(part, b"") + new for part, new in parts.items()})

    def _spooled(self) -> Iterator[Digests]:
        """Rows of two numbers: the key; and the value in the high half, above the row's number."""
        return (np.fromfile(path, np.uint64).reshape(-1, 2) for path in self._batches.values())


def _values(rows: Digests) -> NDArray[np.uint32]:
    return (rows[:, 1] >> np.uint64(32)).astype(np.uint32)


def _leading_bits(rows: Digests, bits: int) -> NDArray[np.uint16]:
    return (rows[:, 0] >> np.uint64(64 - bits)).astype(np.uint16)


def _by_leading_bits(rows: Digests, bits: int) -> Iterator[tuple[int, Digests]]:
    groups = _leading_bits(rows, bits)
    ordered = rows.take(np.argsort(groups, kind="stable"), axis=0)
    counts = np.bincount(groups)
    present = np.flatnonzero(counts)
    for group, (start, end) in zip(present.tolist(), pairwise([0, *np.cumsum(counts[present]).tolist()]), strict=True):
        yield group, ordered[start:end]
