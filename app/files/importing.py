"""From files into the store, all or nothing. `import`, `run` and `POST /admin/import` all come here."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import polars as pl
from sqlalchemy import Connection

from app.files.catalog import CatalogFile
from app.files.kinds import CATALOG, RATINGS
from app.files.options import CatalogOptions, ReadOptions
from app.files.ordering import distinct_in_order
from app.files.ratings import Progress, RatingsFile
from app.files.report import ImportResult
from app.files.sources import holds_catalog, located, naming
from app.store.bulk import foresee_changes, merge_staged, staged
from app.store.catalog import read_items, store_items
from app.store.database import Database
from app.store.errors import ConflictError
from app.store.state import lock_scale, read_scale, set_scale, settle_scale
from core.data.scale import Scale
from core.errors import InputError


def import_files(
    database: Database,
    ratings: Path | None,
    items: Path | None = None,
    *,
    options: ReadOptions = ReadOptions(),
    catalog_options: CatalogOptions = CatalogOptions(),
    scale: Scale | None = None,
    dry_run: bool = False,
    rejects: Path | None = None,
    name: str | None = None,
    progress: Progress = lambda stage, fraction: None,
) -> ImportResult:
    """`scale` replaces the stored one. Skipped rows go to `rejects`. `name` stands for the path in messages."""
    if items is None and ratings is not None and holds_catalog(ratings, CATALOG):
        items = ratings
    with database.read() as connection:
        known_scale = scale or read_scale(connection)
    if scale and dry_run:
        with database.write() as connection:
            set_scale(connection, scale)  # for its refusal of a scale that leaves out stored ratings
            connection.rollback()
    with ExitStack() as stack:
        file = catalog = None
        if items is not None:
            reading = catalog_options.reading(options, alone=ratings is None)
            source = stack.enter_context(located(items, CATALOG, reading.member, name))
            with naming(source):
                catalog = CatalogFile(source, catalog_options, reading)
                catalog.reader.conclude()
        if ratings is not None:
            source = stack.enter_context(located(ratings, RATINGS, options.member, name))
            with naming(source):
                file = RatingsFile(source, options, known_scale, lambda stage, done: progress(stage, done * 0.4))
                file.conclude()
        main = file or catalog
        if main is None:
            raise InputError("There is nothing to import: give a file of ratings, a catalog, or both.")
        if rejects is not None and not dry_run:
            main.reader.write_rejects(rejects)
            if file and catalog:
                catalog.reader.write_rejects(rejects.with_suffix(f".items{rejects.suffix}"))
        with staged(database, _to_stage(file, progress) if file else (), dry_run) as connection:
            progress("storing", 0.7)
            if file:
                _store_ratings(connection, file, dry_run)
            # It comes after the ratings, so that a first posted rating does not wait for the whole import.
            if scale and not dry_run:
                set_scale(connection, scale)
            elif file:
                known_scale = file.scale if dry_run else _keep_scale(connection, file)
            if catalog:
                _store_catalog(connection, catalog, dry_run)
    counts = {
        key: getattr(main.report, key) for key in ("read", "stored", "replaced", "rejected", "unchanged", "repeated")
    }
    return ImportResult(
        **counts,
        dry_run=dry_run,
        scale=None if known_scale is None else str(known_scale),
        scale_inferred=file is not None and file.scale_inferred,
        ratings=file.report if file else None,
        items=catalog.report if catalog else None,
    )


def _to_stage(file: RatingsFile, progress: Progress) -> Iterator[pl.DataFrame]:
    report, distinct = file.report, 0
    for block in distinct_in_order(file, file.reader.source.scratch):
        progress("sorting", 0.4 + 0.3 * distinct / report.read)
        distinct += block.height
        yield block
    report.repeated = report.read - report.rejected - distinct


def _store_ratings(connection: Connection, file: RatingsFile, dry_run: bool) -> None:
    file.report.stored, file.report.replaced = foresee_changes(connection) if dry_run else merge_staged(connection)
    file.report.count_unchanged()


def _keep_scale(connection: Connection, file: RatingsFile) -> Scale:
    settle_scale(connection, file.scale)
    scale = lock_scale(connection) or file.scale
    if scale.holds(file.values).all():
        return scale
    if file.scale_inferred:
        # A rating posted meanwhile has set the default scale.
        set_scale(connection, file.scale)
        return file.scale
    raise ConflictError(
        f"The scale became {scale} during the import, and does not hold its ratings. Nothing was stored."
    )


def _store_catalog(connection: Connection, catalog: CatalogFile, dry_run: bool) -> None:
    report, latest = catalog.report, {item.item_id: item for item in catalog.items}
    kept = read_items(connection, latest)
    report.repeated = len(catalog.items) - len(latest)
    report.stored = len(latest) - len(kept)
    report.replaced = sum(
        any(getattr(item, field) != getattr(latest[id_], field) for field in catalog.fields)
        for id_, item in kept.items()
    )
    report.count_unchanged()
    if not dry_run:
        store_items(connection, latest.values(), catalog.fields)
