"""Shapes that several resources answer with. They describe responses in OpenAPI; routes build dictionaries."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel, Field

from app.serving.service import Lookup
from app.store.catalog import Item
from core.results import Explanation, Terms


class Described(BaseModel):
    title: str | None = Field(description="From the catalog.", examples=["The Salt Road"])
    categories: list[str] = Field(examples=[["Adventure"]])


class Contribution(BaseModel):
    item_id: str
    title: str | None
    rating: float = Field(description="What this user gave it.")
    contribution: float = Field(description="Above 0 it pushed the item up, below 0 down.")


class EnergyTerms(BaseModel):
    """The contributions of `items` and `parts` add up to `total`."""

    total: float
    items: list[Contribution]
    parts: dict[str, float] = Field(examples=[{"item_standing": 1.9, "user_habits": -0.3, "taste": 1.1}])


class Why(BaseModel):
    presence: EnergyTerms | None = Field(description="Why the user is likely to choose it; null in a model without.")
    rating: EnergyTerms = Field(description="The log-odds of the top rating against the bottom one.")


class Prediction(BaseModel):
    item_id: str = Field(examples=["book-17"])
    map_rating: float = Field(description="The most probable rating.", examples=[5])
    confidence: float = Field(description="Its probability.", examples=[0.52])
    expected_rating: float = Field(description="The mean of the distribution.", examples=[4.34])
    median_rating: float = Field(description="Its median.", examples=[5])
    novelty: float = Field(description="Its entropy in nats.", examples=[1.08])
    probabilities: list[float] = Field(
        description="One per level of `scale`.", examples=[[0.01, 0.03, 0.09, 0.35, 0.52]]
    )
    basis: Literal["personal", "new_user", "new_item", "new_both"]


class ExplainedPrediction(Prediction, Described):
    explanation: Why | None = Field(None, description="Only with explain=true.")


class FromModel(BaseModel):
    model_version: str = Field(examples=["20250301-120000-9f3a1c"])
    scale: list[float] = Field(description="The rating levels, ascending.", examples=[[1, 2, 3, 4, 5]])
    degraded: bool = Field(description="The database is down, so every stored user is taken for a new one.")


def from_model(lookup: Lookup) -> dict[str, Any]:
    return {"model_version": lookup.served.trained.version, "scale": lookup.served.levels, "degraded": lookup.degraded}


def describe(record: dict[str, Any], entry: Item | None) -> dict[str, Any]:
    """Add the catalog fields."""
    record["title"], record["categories"] = (entry.title, entry.categories) if entry else (None, ())
    return record


def why(explanation: Explanation, catalog: Mapping[str, Item]) -> dict[str, Any]:
    def spell(terms: Terms) -> dict[str, Any]:
        items = [
            own._asdict() | {"title": catalog[own.item_id].title if own.item_id in catalog else None}
            for own in terms.items
        ]
        return {"total": terms.total, "items": items, "parts": terms.parts}

    return {"presence": explanation.presence and spell(explanation.presence), "rating": spell(explanation.rating)}
