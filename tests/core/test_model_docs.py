"""The manual's equations lead to code, and its Python examples run."""

import pkgutil
import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def exists(name):
    try:
        return pkgutil.resolve_name(name) is not None
    except (ImportError, AttributeError):
        return False


def test_every_function_that_the_model_page_names_exists():
    names = set(re.findall(r"`(core\.[\w.]+)`", (DOCS / "model.md").read_text()))
    assert len(names) > 30
    assert [name for name in names if not exists(name)] == []


def test_the_events_example(capsys):
    exec(re.findall(r"(?s)```python\n(.*?)```", (DOCS / "python.md").read_text())[1], {})
    similar, trending, visitor = capsys.readouterr().out.splitlines()
    assert (similar, "pot" in trending) == ("['pot', 'jam']", False)
    assert visitor.startswith("['pot', 'jam'] [Contribution(item_id='tea'")
