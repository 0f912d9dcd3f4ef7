"""Makes the stored models of a new artifact format, once: python -m tests.support.stored_models"""

import shutil
import tempfile
from pathlib import Path

from core import Context, Event, History, ListOptions, ModelOptions, fit, save
from core.artifact import FORMAT_VERSION
from tests.support.departments import CATALOG, END, department_events, department_ratings

RELEASED = Path(__file__).parents[1] / "core" / "released"
OPTIONS = {
    "hybrid": ModelOptions(threads=1, scope="joint", rank=4),
    "paper": ModelOptions(threads=1, preset="paper"),
    "gaussian": ModelOptions(threads=1, preset="paper", potential="gaussian", normalize=True),
    "events": ModelOptions(threads=1),
}
ASKED = ["tea01", "toy04", "tea31", "nothing"]
VISITOR = [["tea00", "toy03"], [5, 1], [END - 2, END - 1], [["tea02", "purchase", END], ["tea04", "shown", END]]]


def answers(model, user_id, history, item_ids, at):
    history = history and History(*history[:3], events=[Event(*event) for part in history[3:] for event in part])
    return {
        "probabilities": model.predict(user_id, item_ids, history).probabilities.tolist(),
        "scores": model.recommend(user_id, ListOptions(at=at), history).scores.tolist(),
    }


def archive(model, path):
    """The model, with what it answers now in its notes."""
    if path.exists():
        raise FileExistsError(f"{path} is released, and is never made again.")
    cases = [
        {"user_id": user_id, "history": history, "item_ids": ASKED, "at": END}
        | answers(model, user_id, history, ASKED, END)
        for user_id, history in (("c000", None), ("nobody", None), (None, VISITOR))
    ]
    with tempfile.TemporaryDirectory() as folder:
        save(model, Path(folder, "model"), {"cases": cases})
        shutil.make_archive(str(path.with_suffix("")), "zip", Path(folder, "model"))


if __name__ == "__main__":
    for name, options in OPTIONS.items():
        ratings = None if name == "events" else department_ratings()
        trained = fit(ratings, options, events=department_events(), context=Context(CATALOG))
        archive(trained, RELEASED / f"format-{FORMAT_VERSION}-{name}.zip")
