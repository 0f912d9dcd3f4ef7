"""`ratefield import`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from app.cli.flags import STORE_SETTINGS, JsonFlag, with_settings
from app.cli.output import note, print_json, print_table, progress_bar
from app.cli.read_flags import tell_notes, with_catalog_options, with_read_options
from app.files.importing import import_files
from app.files.options import CatalogOptions, ReadOptions
from app.files.report import BadRowsError, FileReport, ImportResult
from app.settings import Settings
from app.store.database import Database, open_database

_SEPARATOR_NAMES = {"\t": "tabs", " ": "spaces"}


@with_settings(*STORE_SETTINGS, "scale")
@with_catalog_options
@with_read_options()
def command(
    file: Annotated[Path | None, typer.Argument(help="Ratings: a file, a folder, a zip, or - for a pipe.")] = None,
    items: Annotated[Path | None, typer.Option(metavar="FILE", help="A catalog of titles and categories.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what was understood; store nothing.")] = False,
    rejects: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where --skip-bad writes bad rows. [NAME.rejects.csv]")
    ] = None,
    as_json: JsonFlag = False,
    *,
    reading: ReadOptions,
    catalog_options: CatalogOptions,
    settings: Settings,
) -> None:
    """Store ratings, a catalog or both, all or nothing. The format, columns and scale are found from the file."""
    if file is None and items is None:
        raise typer.BadParameter("Give a file of ratings, --items FILE, or both.")
    with open_database(settings) as database:
        try:
            result = import_with_progress(settings, database, file, items, reading, catalog_options, dry_run, rejects)
        except BadRowsError as error:
            if dry_run and not as_json:
                _show_understood(error.report)
            raise
    if as_json:
        print_json(asdict(result))
        return
    if dry_run:
        for report in filter(None, (result.ratings, result.items)):
            _show_understood(report)
    print(summary(result))


def import_with_progress(
    settings: Settings,
    database: Database,
    file: Path | None,
    items: Path | None,
    reading: ReadOptions = ReadOptions(),
    catalog_options: CatalogOptions = CatalogOptions(),
    dry_run: bool = False,
    rejects: Path | None = None,
) -> ImportResult:
    """Import, with progress and notes on standard error."""
    name = (file or items or Path()).absolute().name.partition(".")[0].strip("-") or "import"
    with progress_bar("Importing") as progress:
        result = import_files(
            database,
            file,
            items,
            options=reading,
            catalog_options=catalog_options,
            scale=settings.chosen_scale,
            dry_run=dry_run,
            rejects=rejects or Path(f"{name}.rejects.csv"),
            progress=progress,
        )
    for report in filter(None, (result.ratings, result.items)):
        tell_notes(report)
    if result.scale_inferred:
        note(f"The scale {result.scale} was inferred from the ratings. `ratefield scale` changes it.")
    return result


def summary(result: ImportResult) -> str:
    lines = []
    for noun, report in (("Ratings", result.ratings), ("Items", result.items)):
        if report:
            others = {name: getattr(report, name) for name in ("replaced", "unchanged", "repeated", "rejected")}
            counts = "".join(f", {count:,} {name}" for name, count in others.items() if count)
            lines.append(f"{noun}: {report.read:,} read, {report.stored:,} new{counts}.")
    if result.ratings:
        lines.append(f"Scale: {result.scale}")
    if result.dry_run:
        lines.append("This was a dry run. Nothing was stored.")
    return "\n".join(lines)


def _show_understood(report: FileReport) -> None:
    separator = report.separator and f"separated by {_SEPARATOR_NAMES.get(report.separator, repr(report.separator))}"
    traits = (report.format, report.encoding, separator, None if report.header else "no header")
    print(f"{report.file}: {', '.join(filter(None, traits))}")
    for field, label in report.columns.items():
        print(f"  {field} from column {label}")
    if report.preview:
        print_table(list(report.preview[0]), ([_cell(value) for value in row.values()] for row in report.preview))
    print()


def _cell(value: object) -> object:
    if isinstance(value, tuple):
        return " | ".join(value)
    return f"{value:g}" if isinstance(value, float) else value
