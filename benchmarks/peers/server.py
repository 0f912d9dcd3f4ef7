"""What one would write in an afternoon: implicit's ALS behind FastAPI, on a copy of our database."""

import os
import pickle
import sqlite3
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np
from fastapi import FastAPI
from pydantic import BaseModel
from scipy import sparse

MODEL_VARIABLE, DATABASE_VARIABLE = "BENCHMARK_MODEL", "BENCHMARK_DATABASE"
_HISTORY = "SELECT item_id FROM ratings WHERE user_id = ?1 UNION SELECT item_id FROM events WHERE user_id = ?1"


class NewEvent(BaseModel):
    user_id: str
    item_id: str
    event: str


def create() -> FastAPI:
    model, rated, user_ids, item_ids = pickle.loads(Path(os.environ[MODEL_VARIABLE]).read_bytes())
    row_of, column_of = ({id_: place for place, id_ in enumerate(ids)} for ids in (user_ids, item_ids))
    reader, writer = (sqlite3.connect(os.environ[DATABASE_VARIABLE], check_same_thread=False) for _ in range(2))
    writer.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL")
    writing, live, app = threading.Lock(), set[str](), FastAPI()

    @app.get("/readyz")
    async def empty() -> dict[str, Any]:
        return {}

    @app.get("/users/{user_id}/recommendations")
    async def recommend(user_id: str, n: int = 10) -> dict[str, Any]:  # async spares it the hop to a thread
        if user_id in live:
            columns = [column_of[item_id] for (item_id,) in reader.execute(_HISTORY, [user_id]).fetchall()]
            own = sparse.csr_matrix((np.ones(len(columns), np.float32), columns, [0, len(columns)]), (1, len(item_ids)))
            items, scores = model.recommend(0, own, N=n, recalculate_user=True)
        else:
            items, scores = model.recommend(row_of[user_id], rated[row_of[user_id]], N=n)
        pairs = zip(items.tolist(), scores.tolist(), strict=True)
        return {"user_id": user_id, "items": [{"item_id": item_ids[item], "score": score} for item, score in pairs]}

    @app.post("/events", status_code=201)
    def store(new: NewEvent) -> dict[str, int]:
        with writing, writer:
            row = (new.user_id, new.item_id, new.event, time.time_ns() // 1000)
            writer.execute(
                "INSERT OR IGNORE INTO events (user_id, item_id, event, occurred_at) VALUES (?, ?, ?, ?)", row
            )
        live.add(new.user_id)
        return {"stored": 1}

    return app
