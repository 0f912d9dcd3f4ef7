"""`ratefield models`"""

from typing import Annotated

import typer

from app.cli.flags import STORE_SETTINGS, JsonFlag, with_settings
from app.cli.output import note, print_json, print_table
from app.serving.active import NO_MODEL
from app.settings import Settings
from app.store.database import open_database
from app.training.registry import Registry

command = typer.Typer(help="List, activate and prune model versions. Alone, it lists them.", rich_markup_mode=None)

_PAUSED = "After a rollback the schedule is paused, until you retrain or activate the newest version."


@command.callback(invoke_without_command=True)
@with_settings(*STORE_SETTINGS)
def list_by_default(context: typer.Context, settings: Settings, as_json: JsonFlag = False) -> None:
    if context.invoked_subcommand is None:
        _show(settings, as_json)
    elif any(value not in (None, False) for value in context.params.values()):
        raise typer.BadParameter(f"Put the flags after `{context.invoked_subcommand}`.")


@command.command("list")
@with_settings(*STORE_SETTINGS)
def list_versions(settings: Settings, as_json: JsonFlag = False) -> None:
    """Show the versions and their figures, newest first."""
    _show(settings, as_json)


@command.command()
@with_settings(*STORE_SETTINGS)
def activate(version: str, settings: Settings, as_json: JsonFlag = False) -> None:
    """Switch, roll back, or overrule the quality gate."""
    with open_database(settings) as database:
        Registry(settings, database).activate(version)
    _show(settings, as_json)


@command.command()
@with_settings(*STORE_SETTINGS)
def prune(
    settings: Settings,
    keep: Annotated[int | None, typer.Option(min=1, help="Versions to keep. [RATEFIELD_KEEP_VERSIONS, 5]")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Remove old versions and their files. The active one always stays."""
    with open_database(settings) as database:
        removed = Registry(settings, database).prune(keep)
    if as_json:
        print_json({"removed": removed})
    else:
        print(f"Removed {', '.join(removed) or 'nothing'}.")


def _show(settings: Settings, as_json: bool) -> None:
    with open_database(settings) as database:
        listing = Registry(settings, database).describe()
    if as_json:
        print_json(listing)
    elif not listing["models"]:
        note(NO_MODEL)
    else:
        rows = [
            (
                model["version"],
                "active" if model["active"] else model["status"],
                model["options"]["preset"],
                model["report"]["ratings"],
                model["report"].get("events", 0),
                *(model["metrics"].get(name) for name in ("rmse", "mae", "ll")),
                model["reason"]
                or ("Figures of an earlier version" if model["report"].get("figures_inherited") else ""),
            )
            for model in listing["models"]
        ]
        print_table(["Version", "Status", "Preset", "Ratings", "Events", "RMSE", "MAE", "Log-likelihood", "Note"], rows)
        if listing["schedule_paused"]:
            note(_PAUSED)
