"""Lists for stored users and for visitors."""

import asyncio
from collections.abc import Container, Mapping, Sequence
from functools import lru_cache
from typing import Any
from urllib.parse import parse_qs

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from app.api.dependencies import service_of
from app.api.fields import Body, Id, Name, Time
from app.api.limits import MAX_BATCH, MAX_N, MAX_OFFSET, MAX_VISITOR_RATINGS
from app.api.problems import ProblemError, invalid
from app.api.routing import StrictRoute, answer
from app.api.shapes import ExplainedPrediction, FromModel, from_model, why
from app.serving.intake import scale_fault
from app.serving.service import Lookup
from app.store.catalog import Item
from app.store.ratings import Rating, latest_per_pair
from core.data.ratings import NO_TIME, History
from core.data.vocabulary import Vocabulary
from core.options import ListOptions, Ranking
from core.results import BASES

router = APIRouter(route_class=StrictRoute, tags=["Recommendations"])

# Anything slower leaves the event loop. Anything quicker would wait longer for a thread than it takes.
_LONGEST_INLINE_LIST = 100
_LONGEST_INLINE_HISTORY = 1000


class ListQuery(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    n: int = Field(10, ge=1, le=MAX_N, description="Length of the list.")
    offset: int = Field(0, ge=0, le=MAX_OFFSET, description="Items to skip, for later pages.")
    ranking: Ranking = Field("energy", description="What orders the list.")
    category: list[str] = Field([], max_length=MAX_BATCH, description="Only items in any of these. Repeat it for more.")
    exclude: list[str] = Field([], max_length=MAX_BATCH, description="Items to leave out. Repeat it for more.")
    min_confidence: float = Field(0, ge=0, le=1, description="Only items predicted at least this surely.")
    novelty_weight: float = Field(0, ge=-100, le=100, description="Added to the score per nat of entropy.")
    diversity: float = Field(0, ge=0, le=1, description="How strongly items like those above them are moved down.")
    explain: bool = Field(False, description="Add why each item is there.")


class VisitorRating(Body):
    item_id: Id
    rating: float
    timestamp: Time = None


class Visitor(ListQuery):
    """The list parameters may stand here or in the query string; here they win."""

    model_config = ConfigDict(
        strict=True, json_schema_extra={"examples": [{"ratings": [{"item_id": "book-17", "rating": 5}], "n": 5}]}
    )

    ratings: list[VisitorRating] = Field([], max_length=MAX_VISITOR_RATINGS)
    candidates: list[Id] | None = Field(None, max_length=MAX_BATCH, description="Rank only these items.")
    category: list[Name] | Name = Field([], description="Only items in this category, or any of these.")  # type: ignore[assignment]
    exclude: list[Id] = Field([], max_length=MAX_BATCH, description="Items to leave out.")


class Recommendation(ExplainedPrediction):
    score: float = Field(description="What the ranking orders by.", examples=[0.41])


class Recommendations(FromModel):
    user_id: str | None = Field(description="Null for a visitor.", examples=["ada"])
    ranking: Ranking
    items: list[Recommendation]


# FastAPI would take longer over these ten parameters than the model takes over the list. So pydantic is called
# directly, once for each distinct query string, and they are described to OpenAPI by hand.
_LIST_PARAMETERS = {
    "parameters": [
        {"name": name, "in": "query", "description": schema["description"], "schema": schema}
        for name, schema in ListQuery.model_json_schema()["properties"].items()
    ]
}
_USER_ID: TypeAdapter[str] = TypeAdapter(Name)
_USER_PARAMETER = {
    "name": "user_id",
    "in": "path",
    "required": True,
    "description": "Percent-encoded.",
    "schema": _USER_ID.json_schema(),
}


@lru_cache(maxsize=256)
def _parse_query(query_string: bytes) -> ListQuery:
    try:
        given = parse_qs(query_string.decode(), keep_blank_values=True, errors="strict")
    except UnicodeDecodeError:
        raise ProblemError(422, "The query string is not percent-encoded UTF-8.") from None
    fields = {
        name: [value for value in values if value] if name in ("category", "exclude") else values[-1]
        for name, values in given.items()
    }
    try:
        return ListQuery.model_validate(fields)
    except ValidationError as error:
        raise invalid(error.errors(), within=("query",)) from None


def _user_of(request: Request) -> str:
    try:
        return _USER_ID.validate_python(request.path_params["user_id"])
    except ValidationError as error:
        raise invalid(error.errors(), within=("path", "user_id")) from None


@router.get(
    "/users/{user_id:id}/recommendations",
    response_model=Recommendations,
    openapi_extra={"parameters": [_USER_PARAMETER, *_LIST_PARAMETERS["parameters"]]},
)
async def recommend_for_user(request: Request) -> Response:
    """Items that the user has not rated, best first. An unknown user gets what is widely liked."""
    user_id, query = _user_of(request), _parse_query(request.scope["query_string"])
    lookup = await (await service_of(request)).look_up((user_id,))
    history = lookup.live.get(user_id)
    is_long = query.n + query.offset > _LONGEST_INLINE_LIST or (
        history and len(history.item_ids) > _LONGEST_INLINE_HISTORY
    )
    if is_long or query.explain or query.diversity or query.ranking != "energy":
        return await asyncio.to_thread(_answer_list, lookup, user_id, history, query)
    return _answer_list(lookup, user_id, history, query)


@router.post("/recommendations", response_model=Recommendations, openapi_extra=_LIST_PARAMETERS)
async def recommend_for_visitor(visitor: Visitor, request: Request) -> Response:
    """A list for someone who is not stored, from the ratings in the body. Nothing is kept."""
    chosen: dict[str, Any] = {
        name: getattr(visitor, name) for name in visitor.model_fields_set & set(ListQuery.model_fields)
    }
    if isinstance(visitor.category, str):
        chosen["category"] = [visitor.category]
    query = _parse_query(request.scope["query_string"]).model_copy(update=chosen)
    lookup = await (await service_of(request)).look_up(())
    if fault := scale_fault(lookup.served.model.scale, [entry.rating for entry in visitor.ratings]):
        raise fault
    rows = latest_per_pair(Rating("", entry.item_id, entry.rating, entry.timestamp) for entry in visitor.ratings)
    times = [NO_TIME if row.rated_at is None else row.rated_at for row in rows]
    history = History([row.item_id for row in rows], [row.rating for row in rows], times)
    return await asyncio.to_thread(_answer_list, lookup, None, history, query, visitor.candidates)


def _answer_list(
    lookup: Lookup, user_id: str | None, history: History | None, query: ListQuery, candidates: list[str] | None = None
) -> Response:
    model, catalog = lookup.served.model, lookup.served.catalog
    options = ListOptions(
        query.n, query.offset, query.ranking, (), (), None, query.min_confidence, query.novelty_weight, query.diversity
    )
    if query.category or query.exclude or candidates is not None:
        options = options._replace(
            categories=_split_unknown(query.category, catalog.categories),
            exclude=_split_unknown(query.exclude, model.items, catalog.entries, set(candidates or ())),
            candidates=candidates,
        )
    item_ids, rows = model.recommend_rows(user_id, options, history)
    items = _listed(item_ids, rows, catalog.entries)
    if query.explain and items:
        for item, explanation in zip(items, model.explain(user_id, item_ids, history), strict=True):
            item["explanation"] = why(explanation, catalog.entries)
    return answer({"user_id": user_id, "ranking": query.ranking, **from_model(lookup), "items": items})


def _listed(item_ids: list[str], rows: list[list[float]], entries: Mapping[str, Item]) -> list[dict[str, Any]]:
    """In one step, since building a record and then adding to it takes a tenth of the request."""
    return [
        {
            "item_id": item_id,
            "map_rating": mode,
            "confidence": confidence,
            "expected_rating": expected,
            "median_rating": median,
            "novelty": novelty,
            "probabilities": probabilities,
            "basis": BASES[int(basis)],
            "score": score,
            "title": entry and entry.title,
            "categories": entry.categories if entry else (),
        }
        for item_id, entry, (mode, confidence, expected, median, novelty, *probabilities, _, score, basis) in zip(
            item_ids, map(entries.get, item_ids), rows, strict=True
        )
    ]


def _split_unknown(values: Sequence[str], *known: Container[str] | Vocabulary) -> list[str]:
    """`a,b` means two names, unless it is itself the name of something."""
    return [
        part for value in values for part in ([value] if any(value in names for names in known) else value.split(","))
    ]
