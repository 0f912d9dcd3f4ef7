"""Storing, reading and taking back ratings."""

import base64
from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Discriminator, Field, RootModel, Tag

from app.api.dependencies import ServiceDep, service_of
from app.api.fields import Body, Id, PathId, Time
from app.api.limits import MAX_BATCH, MAX_N
from app.api.problems import ProblemError
from app.api.routing import StrictRoute, answer
from app.store import ratings as stored
from app.store.catalog import read_items
from app.store.times import iso_time, now

router = APIRouter(route_class=StrictRoute, tags=["Ratings"])


class NewRating(Body):
    model_config = ConfigDict(json_schema_extra={"examples": [{"user_id": "ada", "item_id": "book-17", "rating": 5}]})

    user_id: Id
    item_id: Id
    rating: float
    timestamp: Time = Field(None, description="ISO 8601, or seconds or milliseconds since 1970. By default, now.")


OneOrMany = Annotated[
    Annotated[NewRating, Tag("<one>")] | Annotated[list[NewRating], Field(max_length=MAX_BATCH), Tag("<many>")],
    Discriminator(lambda body: "<many>" if isinstance(body, list) else "<one>"),
]


class RatingsBody(RootModel[OneOrMany]):
    """One rating, or an array of them."""


class Stored(BaseModel):
    stored: int = Field(description="Ratings accepted, also those that a later one outranks.", examples=[1])


class StoredRating(BaseModel):
    item_id: str = Field(examples=["book-17"])
    rating: float = Field(examples=[5])
    timestamp: datetime | None
    title: str | None = Field(None, description="Only where the catalog has one.")


class RatingsPage(BaseModel):
    ratings: list[StoredRating]
    next: str | None = Field(description="The `cursor` of the next page, or null on the last.")


@router.post("/ratings", status_code=201, response_model=Stored)
async def store_ratings(body: RatingsBody, request: Request) -> Response:
    """All or nothing, and durable once answered. Per user and item the latest time wins, then the last sent."""
    arrival = now()
    rows = [
        stored.Rating(new.user_id, new.item_id, new.rating, arrival if new.timestamp is None else new.timestamp)
        for new in (body.root if isinstance(body.root, list) else [body.root])
    ]
    await (await service_of(request)).intake.store(rows)
    return answer({"stored": len(rows)}, 201)


@router.get("/users/{user_id:id}/ratings", response_model=RatingsPage)
def list_ratings(
    user_id: PathId,
    service: ServiceDep,
    limit: Annotated[int, Query(ge=1, le=MAX_N)] = 100,
    cursor: Annotated[str, Query(description="The `next` of the page before.")] = "",
) -> Response:
    """In order of item id. An unknown user has none."""
    with service.database.read() as connection:
        rows = stored.read_page(connection, user_id, _item_at(cursor), limit + 1)
        catalog = read_items(connection, [row.item_id for row in rows])
    ratings: list[dict[str, Any]] = []
    for row in rows[:limit]:
        ratings.append({"item_id": row.item_id, "rating": row.rating, "timestamp": iso_time(row.rated_at)})
        if row.item_id in catalog and catalog[row.item_id].title is not None:
            ratings[-1]["title"] = catalog[row.item_id].title
    return answer({"ratings": ratings, "next": _cursor_at(rows[limit - 1].item_id) if len(rows) > limit else None})


@router.delete("/users/{user_id:id}/ratings/{item_id:id}", status_code=204)
def delete_rating(user_id: PathId, item_id: PathId, service: ServiceDep) -> None:
    """Take a rating back. It is no error if there is none, so this is safe to repeat."""
    with service.database.write() as connection:
        stored.delete_rating(connection, user_id, item_id)


@router.delete("/users/{user_id:id}", status_code=204)
def erase_user(user_id: PathId, service: ServiceDep) -> None:
    """Remove a user's ratings, links and place among neighbors, under every model version. Safe to repeat."""
    with service.database.write() as connection:
        stored.erase_user(connection, user_id)


def _cursor_at(item_id: str) -> str:
    return base64.urlsafe_b64encode(item_id.encode()).decode().rstrip("=")


def _item_at(cursor: str) -> str:
    try:
        item_id = base64.urlsafe_b64decode(f"{cursor}==").decode()
    except ValueError:
        item_id = "\0"
    if "\0" in item_id or _cursor_at(item_id) != cursor:
        raise ProblemError(422, "The cursor is not the `next` of an earlier page.")
    return item_id
