"""The peer's counterpart of `recommend --all`. Run as a module, so that both sides pay for their start."""

import csv
import pickle
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits


def recommend(path: Path) -> None:
    """implicit's batch `recommend` for every user, on all threads, written as CSV."""
    model, rated, user_ids, item_ids = pickle.loads(path.read_bytes())
    model.num_threads = 0
    with threadpool_limits(1, "blas"):
        items, scores = model.recommend(np.arange(len(user_ids)), rated, N=10)
    csv.writer(sys.stdout).writerows(
        (user_id, item_ids[item], score)
        for user_id, own, own_scores in zip(user_ids, items.tolist(), scores.tolist(), strict=True)
        for item, score in zip(own, own_scores, strict=True)
    )


if __name__ == "__main__":
    recommend(Path(sys.argv[1]))
