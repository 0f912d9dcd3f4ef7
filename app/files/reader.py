"""The one reader: any file as blocks of text under our field names, with an account of its bad rows."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import polars as pl

from app.files.cells import id_fault
from app.files.csv_writer import write_csv
from app.files.formats.detection import open_table
from app.files.formats.table import column
from app.files.kinds import Kind
from app.files.layout import Chosen, find_layout, named_columns
from app.files.options import ReadOptions
from app.files.report import LISTED_BAD_ROWS, BadRow, BadRowsError, FileReport
from app.files.sources import Source
from core.errors import InputError

PREVIEW_ROWS = 5


class Reader:
    def __init__(self, source: Source, kind: Kind, options: ReadOptions, chosen: Chosen) -> None:
        self.source, self.kind, self.options = source, kind, options
        self.table = table = open_table(source, kind, options, partial(named_columns, kind=kind, chosen=chosen))
        self.layout = layout = find_layout(table, kind, chosen, options.header)
        columns = {field: layout.label(position) for field, position in layout.positions.items()}
        self.report = FileReport(
            source.name, table.format, table.encoding, table.separator, layout.header, columns, table.unit, table.notes
        )
        self._rejects: list[Path] = []

    def texts(self, extra: Mapping[str, int] = {}) -> Iterator[pl.DataFrame]:
        """Blocks with `line`, `fault` and a text column per field. It may be called again."""
        positions = {**self.layout.positions, **extra}
        wanted = pl.col("line") >= self.layout.first_line
        if (header := self.layout.header) and self.table.names is None:
            repeats = [pl.col(field).eq_missing(header[at]) for field, at in self.layout.positions.items()]
            wanted &= ~pl.all_horizontal(repeats)
        for block in self.table.blocks(sorted(set(positions.values())), self.layout.width):
            named = block.select("line", "fault", **{field: column(at) for field, at in positions.items()})
            yield named.filter(wanted)

    def id_faults(self, *fields: str) -> dict[str, pl.Expr]:
        may_nest = self.table.format in ("json", "jsonl", "parquet")
        return {field: id_fault(pl.col(field), field.replace("_", " "), may_nest) for field in fields}

    def sift(self, block: pl.DataFrame, faults: Mapping[str, pl.Expr]) -> pl.DataFrame:
        """Count a block of `texts`, and give its good rows. `faults` are by field."""
        self.report.read += block.height
        return self.reject(block, faults).drop("fault")

    def reject(self, block: pl.DataFrame, faults: Mapping[str, pl.Expr]) -> pl.DataFrame:
        """Set aside the rows with a fault, and give the others."""
        every = {"": pl.col("fault")} | {self.report.columns[field]: fault for field, fault in faults.items()}
        is_bad = block.select(pl.any_horizontal(fault.is_not_null() for fault in every.values())).to_series()
        if not is_bad.any():
            return block
        places = [pl.when(fault.is_not_null()).then(pl.lit(label)) for label, fault in every.items()]
        bad = block.filter(is_bad).select(
            *self.layout.positions, "line", column=pl.coalesce(places), cause=pl.coalesce(every.values())
        )
        self._check_for_another_header(bad)
        self._rejects.append(self.source.scratch / f"rejects-{len(self._rejects)}")
        bad.write_ipc(self._rejects[-1])
        self.report.rejected += bad.height
        first = bad.select("line", "column", "cause").head(LISTED_BAD_ROWS).rows()
        listed = [*self.report.bad_rows, *(BadRow(line, label or None, cause) for line, label, cause in first)]
        self.report.bad_rows = sorted(listed, key=lambda row: row.line)[:LISTED_BAD_ROWS]
        return block.filter(~is_bad)

    def _check_for_another_header(self, bad: pl.DataFrame) -> None:
        """Skipping a second header with the columns in another order would swap them in all rows below it."""
        if header := [name.lower() for name in self.layout.header or ()]:
            cells = {at: pl.col(field).str.to_lowercase() for field, at in self.layout.positions.items()}
            moved = pl.any_horizontal(cell != header[at] for at, cell in cells.items())
            names = [name for name in header if name]
            if lines := bad.filter(moved, *(cell.is_in(names) for cell in cells.values()))["line"].to_list():
                raise InputError(
                    f"{self.table.unit.capitalize()} {lines[0]} is a second header, with the columns in another order. "
                    "Import the two tables one by one."
                )

    def conclude(self, advice: str = "") -> None:
        """Raise unless the file may be used."""
        if not self.report.read:
            raise InputError(f"It holds no {self.kind.noun}.")
        if self.report.rejected == self.report.read:
            columns = ", ".join(f"{field} from column {label}" for field, label in self.report.columns.items())
            flags = ", ".join(role.flag for role in self.kind.roles if role.flag)
            remedy = f"It read {columns}." + (f" To choose others: {flags}." if flags else "")
            raise BadRowsError(self.report, f"{remedy} {advice}".strip())
        if self.report.rejected and not self.options.skip_bad:
            skip = ", or pass --skip-bad to go on without them" if self.kind.roles[0].flag else ""
            raise BadRowsError(self.report, f"Nothing was taken from it. Correct the bad rows{skip}. {advice}".strip())

    def write_rejects(self, path: Path) -> None:
        """The bad rows with their line, column and cause. Once corrected, the file can be imported as it is."""
        if not self._rejects:
            return
        if path.exists() and path.samefile(self.source.path):
            raise InputError(f"The bad rows would overwrite {path} itself. Name another file with --rejects.")
        with path.open("wb") as target:
            write_csv(target, map(pl.read_ipc, self._rejects))
        self.report.rejects_file = str(path)
