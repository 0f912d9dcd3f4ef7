"""`ratefield recommend`."""

import math
from collections.abc import Iterator
from typing import Annotated

import polars as pl
import typer

from app.cli.csv_output import OutputFlag, ThreadsFlag, opened_output
from app.cli.flags import STORE_SETTINGS, with_settings
from app.cli.output import progress_bar
from app.files.csv_writer import write_csv
from app.files.predictions import list_columns
from app.settings import Settings
from core.compute.resources import available_threads
from core.errors import InputError
from core.options import ListOptions, Ranking


@with_settings(*STORE_SETTINGS)
def command(
    users: Annotated[
        list[str] | None, typer.Argument(help="User ids. An unknown one gets what is widely liked.")
    ] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Every user who has ratings.")] = False,
    n: Annotated[int, typer.Option("-n", "--n", min=1, max=10**6, help="Items per list.")] = 10,
    offset: Annotated[int, typer.Option(min=0, max=10**6, help="Items to skip at the top.")] = 0,
    ranking: Annotated[Ranking, typer.Option(help="What orders a list.")] = "energy",
    category: Annotated[list[str] | None, typer.Option(help="Only items in this category. Repeat for several.")] = None,
    exclude: Annotated[list[str] | None, typer.Option(help="An item to leave out. Repeat for several.")] = None,
    min_confidence: Annotated[float, typer.Option(min=0, max=1, help="Leave out less certain items.")] = 0.0,
    novelty_weight: Annotated[float, typer.Option(min=-100, max=100, help="Score added per nat of entropy.")] = 0.0,
    diversity: Annotated[float, typer.Option(min=0, max=1, help="How much to avoid similar items.")] = 0.0,
    titles: Annotated[bool, typer.Option("--titles", help="Add a last column of titles.")] = False,
    output: OutputFlag = None,
    threads: ThreadsFlag = None,
    *,
    settings: Settings,
) -> None:
    """Write lists as CSV, as the service would give them."""
    if bool(users) == everyone:
        raise typer.BadParameter("Name one or more users, or pass --all.")
    if math.isnan(min_confidence + novelty_weight + diversity):
        raise typer.BadParameter("--min-confidence, --novelty-weight and --diversity take numbers.")
    if not all(id_ and id_ == id_.encode(errors="replace").decode() for id_ in users or ()):
        raise typer.BadParameter("A user id is empty, or is not text in the terminal's encoding.")
    from app.serving.offline import open_active  # loads numba, which --help can do without

    options = ListOptions(
        n, offset, ranking, category or (), exclude or (), None, min_confidence, novelty_weight, diversity
    )
    with open_active(settings) as active, opened_output(output) as target, progress_bar("Recommending") as progress:
        user_ids = users or active.user_ids
        if not user_ids:
            raise InputError("No user has ratings.")
        title_of = {id_: item.title for id_, item in active.catalog.items()} if titles else {}

        def blocks() -> Iterator[pl.DataFrame]:
            done = 0
            every = active.model.recommend_all(user_ids, options, active.live(user_ids), threads or available_threads())
            for lists in every:
                block = list_columns(lists, active.model.scale.levels, offset + 1)
                if titles:
                    named = pl.Series(list(map(title_of.get, lists.predictions.item_ids)), dtype=pl.String)
                    block = block.with_columns(title=named)
                yield block
                done += len(lists.user_ids)
                if everyone:
                    progress("lists", done / len(user_ids))

        write_csv(target, blocks())
