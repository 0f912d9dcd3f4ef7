"""The kinds of value that requests hold."""

import re
from datetime import datetime
from typing import Annotated, Any

from fastapi import Path
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, WithJsonSchema

from app.store.limits import MAX_ID_LENGTH, MAX_TIME, MIN_TIME
from app.store.times import stored_time
from core.data.ratings import SECOND

_MILLISECONDS_FROM = 1e11  # as seconds this is the year 5138, as milliseconds 1973
_NUMBER = re.compile(r"-?\d{9,}(\.\d+)?")


class Body(BaseModel):
    """Strict, so that `true` is not taken for a number."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


def _without_nul(text: str) -> str:
    if "\0" in text:
        raise ValueError("Text cannot hold the NUL character")
    return text


def _spell_integer(value: object) -> object:
    return str(value) if type(value) is int else value


def _read_time(value: Any) -> int | None:
    if value is None:
        return None
    try:
        if type(value) in (int, float) or _NUMBER.fullmatch(value):
            number = float(value)
            moment = round(number * (SECOND if abs(number) < _MILLISECONDS_FROM else SECOND // 1000))
        else:
            moment = stored_time(datetime.fromisoformat(value.upper()))
    except (TypeError, ValueError, OverflowError):
        raise ValueError("Give ISO 8601 such as 2025-03-01T12:00:00Z, or seconds or milliseconds since 1970") from None
    if not MIN_TIME <= moment <= MAX_TIME:
        raise ValueError("The time is outside the years 1 to 9999")
    return moment


NO_NUL = AfterValidator(_without_nul)

Name = Annotated[str, Field(min_length=1, max_length=MAX_ID_LENGTH), NO_NUL]
Id = Annotated[Name, BeforeValidator(_spell_integer, json_schema_input_type=Name | int)]
PathId = Annotated[str, Path(min_length=1, max_length=MAX_ID_LENGTH, description="Percent-encoded."), NO_NUL]
Time = Annotated[
    int | None,
    PlainValidator(_read_time),
    WithJsonSchema({"anyOf": [{"type": "string", "format": "date-time"}, {"type": "number"}, {"type": "null"}]}),
]
