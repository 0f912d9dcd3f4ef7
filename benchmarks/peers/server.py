"""What one would write in an afternoon: implicit's ALS, an empty route and a bare insert behind FastAPI."""

import os
import pickle
import sqlite3
import threading
import time
from pathlib import Path
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel

FOLDER_VARIABLE = "BENCHMARK_FOLDER"


class NewRating(BaseModel):
    user_id: str
    item_id: str
    rating: float


def create() -> FastAPI:
    folder = Path(os.environ[FOLDER_VARIABLE])
    model, rated, user_ids, item_ids = pickle.loads((folder / "als.pickle").read_bytes())
    row_of = {user_id: row for row, user_id in enumerate(user_ids)}
    database, writing = sqlite3.connect(folder / "bare.sqlite", check_same_thread=False), threading.Lock()
    database.executescript(
        "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL;"
        "CREATE TABLE IF NOT EXISTS ratings (user_id, item_id, rating, rated_at, PRIMARY KEY (user_id, item_id))"
        " WITHOUT ROWID"
    )
    app = FastAPI()

    @app.get("/readyz")
    async def empty() -> dict[str, Any]:
        return {}

    @app.get("/users/{user_id}/recommendations")
    async def recommend(user_id: str, n: int = 10) -> dict[str, Any]:  # async spares it the hop to a thread
        items, scores = model.recommend(row_of[user_id], rated[row_of[user_id]], N=n)
        pairs = zip(items.tolist(), scores.tolist(), strict=True)
        return {"user_id": user_id, "items": [{"item_id": item_ids[item], "score": score} for item, score in pairs]}

    @app.post("/ratings", status_code=201)
    def rate(new: NewRating) -> dict[str, int]:
        with writing, database:
            row = (new.user_id, new.item_id, new.rating, time.time_ns())
            database.execute("INSERT OR REPLACE INTO ratings VALUES (?, ?, ?, ?)", row)
        return {"stored": 1}

    return app
