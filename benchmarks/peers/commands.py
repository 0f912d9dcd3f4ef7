"""The peers' counterparts of our commands. Run as a module, so that both sides pay for their start."""

import csv
import heapq
import sys
import time
from pathlib import Path


def predict(model: str, pairs: str) -> None:
    from surprise import dump

    svd = dump.load(model)[1]
    with Path(pairs).open(newline="") as lines:
        rows = csv.reader(lines)
        next(rows)
        csv.writer(sys.stdout).writerows((user, item, svd.predict(user, item).est) for user, item in rows)


def recommend(model: str, users: str, timing: str) -> None:
    """Lists for evenly spaced users. `timing` gets the seconds that the remaining users would add."""
    from surprise import dump

    svd = dump.load(model)[1]
    known, output = svd.trainset, csv.writer(sys.stdout)
    item_ids = [known.to_raw_iid(item) for item in known.all_items()]
    sample = known.all_users()[:: max(known.n_users // int(users), 1)]
    start = time.perf_counter()
    for user in sample:
        user_id, rated = known.to_raw_uid(user), {item for item, _ in known.ur[user]}
        scored = ((svd.predict(user_id, id_).est, id_) for item, id_ in enumerate(item_ids) if item not in rated)
        output.writerows((user_id, item_id, score) for score, item_id in heapq.nlargest(10, scored))
    Path(timing).write_text(str((time.perf_counter() - start) * (known.n_users / len(sample) - 1)))


def load(file: str, url: str) -> None:
    """Append a CSV to our `ratings` table with pandas."""
    import pandas
    from sqlalchemy import create_engine

    frame = pandas.read_csv(file, dtype={"user_id": str, "item_id": str}).rename(columns={"timestamp": "rated_at"})
    with create_engine(url).begin() as connection:
        frame.to_sql("ratings", connection, if_exists="append", index=False)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
