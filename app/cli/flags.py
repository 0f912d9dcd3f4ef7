"""Flags that commands share, derived from `Settings` and `ModelOptions` so that none is declared twice."""

import functools
import inspect
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Optional, get_args

import typer
from pydantic import SecretStr, ValidationError
from pydantic.fields import FieldInfo

from app.settings import Settings
from core.errors import InputError
from core.options import ModelOptions

Command = Callable[..., None]

STORE_SETTINGS = ("home", "database_url", "model_url")

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON for programs.")]
ClusterFlag = Annotated[str | None, typer.Option(metavar="ADDRESS", help=Settings.model_fields["cluster"].description)]
_OptionsFile = Annotated[
    Path | None, typer.Option("--options", metavar="FILE", help="Model options as JSON, as tune writes. Flags win.")
]
_EventWeights = Annotated[
    list[str] | None,
    typer.Option(
        "--event-weight",
        metavar="KIND=NUMBER",
        help=f"{ModelOptions.model_fields['event_weights'].description} Repeatable.",
    ),
]


def with_settings(*names: str) -> Callable[[Command], Command]:
    """Give a command flags for the named settings, or for all, and pass it `settings`."""

    def build(given: dict[str, Any]) -> Settings:
        try:
            return Settings.read(**given)
        except InputError as error:
            raise typer.BadParameter(str(error)) from None

    flags = [flag_for(name, Settings.model_fields[name]) for name in names or Settings.model_fields]
    return lambda command: expand_into_flags(command, "settings", flags, build)


def with_model_options(command: Command) -> Command:
    """Give a command a flag per model option and `--options FILE`, and pass it `options`.

    `options.model_fields_set` names those that the user chose.
    """
    flags = [
        _parameter(name, _EventWeights) if name == "event_weights" else flag_for(name, field)
        for name, field in ModelOptions.model_fields.items()
    ]
    return expand_into_flags(command, "options", [*flags, _parameter("options_file", _OptionsFile)], _model_options)


def _model_options(given: dict[str, Any]) -> ModelOptions:
    path = given.pop("options_file", None)
    try:
        saved = {} if path is None else json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path} is not JSON: {error}.") from None
    if not isinstance(saved, dict):
        raise InputError(f'{path} must hold a JSON object of model options, such as {{"preset": "paper"}}.')
    if pairs := given.pop("event_weights", None):
        earlier = saved.get("event_weights")
        given["event_weights"] = (earlier if isinstance(earlier, dict) else {}) | dict(map(_event_weight, pairs))
    try:
        return ModelOptions(**saved | given)
    except ValidationError as error:
        fault = error.errors()[0]
        name, cause = str(fault["loc"][0]) if fault["loc"] else "options", fault["msg"].removeprefix("Value error, ")
        if name in saved and name not in given:
            raise InputError(f"{path}: {name}: {cause.removesuffix('.')}.") from None
        flag = "--event-weight" if name == "event_weights" else f"--{name.replace('_', '-')}"
        raise typer.BadParameter(cause, param_hint=flag) from None


def _event_weight(pair: str) -> tuple[str, float]:
    kind, _, number = pair.rpartition("=")
    with suppress(ValueError):
        if kind.strip():
            return kind, float(number)
    raise typer.BadParameter(f"{pair!r} is not KIND=NUMBER, such as purchase=3.", param_hint="--event-weight")


def flag_for(name: str, field: FieldInfo) -> inspect.Parameter:
    """It defaults to None, so that only what was typed overrides a file or the environment."""
    kind = str if SecretStr in get_args(field.annotation) else field.annotation
    default = {True: "on", False: "off"}[field.default] if isinstance(field.default, bool) else field.default
    suffix = "" if default in (None, "") else f" [{default}]"
    option = typer.Option(help=f"{field.description}{suffix}", show_default=False)
    return _parameter(name, Annotated[Optional[kind], option])  # noqa: UP045


def _parameter(name: str, annotation: object) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def expand_into_flags(
    command: Command, target: str, flags: Iterable[inspect.Parameter], build: Callable[[dict[str, Any]], object]
) -> Command:
    """Show Typer `flags` in place of the parameter `target`, whose value `build` makes from those given."""
    added = {flag.name: flag for flag in flags}

    @functools.wraps(command)
    def expanded(**arguments: Any) -> None:
        given = {name: value for name in added if (value := arguments.pop(name)) is not None}
        command(**arguments, **{target: build(given)})

    kept = [parameter for parameter in inspect.signature(command).parameters.values() if parameter.name != target]
    parameters = [*kept, *added.values()]
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return expanded
