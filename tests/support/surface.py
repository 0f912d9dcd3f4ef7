"""What outside programs can rely on, as JSON. `tests/released` keeps what these functions gave for each release."""

import dataclasses
import inspect
import json
from importlib import import_module
from typing import get_args

from typer.main import get_command

import core
from app.api.application import create_app
from app.cli.main import COMMANDS, _build
from app.settings import Settings

RESULTS = ("Predictions", "Ranked", "Lists", "Contribution", "Terms", "Explanation", "Neighbor", "Graph")


def openapi():
    return create_app(Settings(admin_key="unused")).openapi()


def commands():
    found = {"": _flags(get_command(_build(None)))}
    for name in COMMANDS:
        command = get_command(_build(name)).commands[name]
        found[name] = _flags(command)
        found |= {f"{name} {part}": _flags(sub) for part, sub in getattr(command, "commands", {}).items()}
    return found


def _flags(command):
    """Each spelling of an option, and each argument by its position."""
    flags, position = {}, 0
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        if parameter.param_type_name == "argument":
            names, position = [f"argument {position}"], position + 1
        shape = {
            "required": parameter.required,
            "switch": getattr(parameter, "is_flag", False),
            "repeats": parameter.multiple or parameter.nargs != 1,
            "choices": _choices(parameter.type_descriptor.annotation),
        }
        flags |= dict.fromkeys(names, shape)
    return flags


def _choices(annotation):
    """The values of every Literal in it."""
    return [annotation] if isinstance(annotation, str) else [c for part in get_args(annotation) for c in _choices(part)]


def settings():
    prefix = Settings.model_config["env_prefix"]
    return {f"{prefix}{name.upper()}": str(field.default) for name, field in Settings.model_fields.items()}


def python_names():
    exported = {name: getattr(core, name) for name in core.__all__}
    results = {name: getattr(import_module("core.results"), name) for name in RESULTS}
    results["Artifact"] = import_module("core.artifact").Artifact
    return {name: _describe(name, value) for name, value in (exported | results).items()}


def _describe(name, value):
    if not inspect.isclass(value):
        return {"parameters": _parameters(value)}
    if issubclass(value, Exception):
        return {}
    if hasattr(value, "model_fields"):
        return {"options": json.loads(value().model_dump_json())}
    own = [base for base in value.__mro__ if base.__module__.startswith("core.")]
    members = {member for base in own for member in vars(base) if not member.startswith("_")} - {"index", "count"}
    if dataclasses.is_dataclass(value):
        members |= {field.name for field in dataclasses.fields(value) if not field.name.startswith("_")}
    methods = {member for member in members if callable(getattr(value, member, None))}
    return {
        # Only `fit` and `load` make a model.
        "parameters": [] if name == "Model" else _parameters(value),
        "fields": sorted(members - methods),
        "methods": {member: _parameters(getattr(value, member)) for member in sorted(methods)},
    }


def _parameters(function):
    return [
        {
            "name": parameter.name,
            "positional": parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD),
            "required": parameter.default is parameter.empty and not parameter.kind.name.startswith("VAR"),
        }
        for parameter in inspect.signature(function).parameters.values()
    ]
