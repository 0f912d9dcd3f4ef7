"""What `evaluate`, `sweep` and `tune` share: from files named on the command line to a split."""

import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.flags import Command, expand_into_flags, with_settings
from app.cli.output import note
from app.cli.read_flags import tell_notes, with_catalog_options, with_read_options
from app.files.options import CatalogOptions, ReadOptions
from app.settings import Settings
from core.data.context import Context, Links, Listing
from core.data.ratings import NO_TIME
from core.data.vocabulary import Vocabulary
from core.errors import InputError
from core.experiments.protocols import Protocol, split_ratings

if TYPE_CHECKING:
    from core.experiments.assessment import Experiment


@dataclass(frozen=True, kw_only=True)
class Study:
    """Each field is an argument, a flag or a group of flags."""

    file: Annotated[Path, typer.Argument(help="Ratings: a file, a folder, a zip, or - for a pipe.")]
    protocol: Annotated[Protocol, typer.Option(help="Hold out each user's latest, the latest of all, or any.")] = (
        "paper"
    )
    items: Annotated[Path | None, typer.Option(metavar="FILE", help="A catalog with the items' categories.")] = None
    user_graph: Annotated[Path | None, typer.Option(metavar="FILE", help="Pairs of linked users.")] = None
    item_graph: Annotated[Path | None, typer.Option(metavar="FILE", help="Pairs of linked items.")] = None
    reading: ReadOptions
    catalog_options: CatalogOptions
    settings: Settings

    def prepare(self, seed: int, refit: bool = False) -> "Experiment":
        """The heavy libraries are imported here, so that help and wrong usage are answered at once."""
        from app.files.ratings import read_ratings

        ratings = read_ratings(self.file, self.reading, self.settings.chosen_scale, tell_notes)
        split = split_ratings(ratings, self.protocol, seed)
        context = Context(
            self._catalog(split.train.items),
            _links(self.item_graph, ratings.items, "item"),
            _links(self.user_graph, ratings.users, "user"),
        )
        train, validation, test = split
        note(
            f"Protocol {self.protocol}: {len(train.users):,} users and {len(train.items):,} items, on the scale "
            f"{train.scale}. Ratings: {len(train):,} to train, {len(validation):,} to validate, {len(test):,} to test."
        )
        if self.protocol == "paper" and (ratings.time == NO_TIME).all():
            note(
                "The file has no times, so each user's last rows are held out. If it is sorted, use --protocol random."
            )
        from core.experiments.assessment import Experiment

        return Experiment(split, context, refit, self.settings.cluster)

    def _catalog(self, rated: Vocabulary) -> dict[str, Listing]:
        """As with `import`, a MovieLens folder brings its own. Lists compete on the rated items, hidden or not."""
        from app.files.catalog import read_catalog
        from app.files.kinds import CATALOG
        from app.files.sources import holds_catalog

        path = self.items or (self.file if holds_catalog(self.file, CATALOG) else None)
        entries = read_catalog(path, self.catalog_options, self.reading) if path else {}
        catalog = {item_id: Listing(item.categories) for item_id, item in entries.items() if item_id in rated}
        if self.items and not catalog:
            raise InputError(f"{self.items}: none of its item ids occurs in the ratings.")
        return catalog


def with_study(command: Command) -> Command:
    """Give a command the fields of `Study` as flags, and pass it `study`."""
    flags = inspect.signature(Study).parameters.values()
    command = expand_into_flags(command, "study", flags, lambda given: Study(**given))
    return with_settings("scale", "cluster")(with_catalog_options(with_read_options()(command)))


def _links(path: Path | None, known: Vocabulary, kind: str) -> Links:
    from app.files.links import read_links

    links = read_links(path) if path else []
    if path and not any(source in known and target in known for source, target in links):
        raise InputError(f"{path}: none of its pairs joins two {kind}s of the ratings.")
    return links
