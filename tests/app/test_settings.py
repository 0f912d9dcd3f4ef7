import re
from pathlib import Path

import pytest

from app.settings import Settings
from core.errors import InputError


@pytest.mark.parametrize(
    ("text", "seconds"), [("90s", 90), ("30m", 1800), ("1.5h", 5400), ("1d", 86400), ("OFF", None)]
)
def test_intervals(text, seconds):
    assert Settings.read(retrain_every=text).retrain_seconds == seconds
    assert Settings.read(keep_events=text).keep_events_seconds == seconds


def test_picture_hosts_are_https_unless_they_say_otherwise():
    assert Settings.read().image_origins == []
    given = Settings.read(image_hosts="CDN.example, http://127.0.0.1:81/")
    assert given.image_origins == ["https://cdn.example", "http://127.0.0.1:81"]


def test_events_are_kept_by_default():
    assert Settings.read().keep_events_seconds is None


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("RETRAIN_EVERY", "0m"),
        ("RETRAIN_EVERY", "soon"),
        ("KEEP_EVENTS", "90"),
        ("SCALE", "5:1"),
        ("PORT", "http"),
        ("API_KEY", "two words"),
        ("IMAGE_HOSTS", "*"),
        ("IMAGE_HOSTS", "data:"),
        ("IMAGE_HOSTS", "cdn.example; script-src cdn.example"),
        ("IMAGE_HOSTS", "https://cdn.example/covers"),
    ],
)
def test_a_bad_variable_is_named(monkeypatch, name, value):
    monkeypatch.setenv(f"RATEFIELD_{name}", value)
    with pytest.raises(InputError, match=f"RATEFIELD_{name}") as refusal:
        Settings.read()
    assert "two words" not in str(refusal.value)


def test_a_flag_beats_the_environment(monkeypatch):
    monkeypatch.setenv("RATEFIELD_PORT", "1")
    assert (Settings.read().port, Settings.read(port=2).port) == (1, 2)


def test_a_child_process_gets_the_same_settings_whatever_it_inherits(monkeypatch):
    settings = Settings(api_key="secret", trainer=False, scale="0:10")
    monkeypatch.setenv("RATEFIELD_DATABASE_URL", "sqlite:///inherited.db")
    for name, value in settings.as_environment().items():
        monkeypatch.setenv(name, value)
    assert Settings.read() == settings
    assert "secret" not in repr(settings)


def test_the_port_that_kubernetes_injects_is_passed_over(monkeypatch):
    monkeypatch.setenv("RATEFIELD_PORT", "tcp://127.0.0.1:80")
    assert Settings.read().port == 8000


def test_the_manual_lists_exactly_the_settings():
    manual = (Path(__file__).parents[2] / "docs/settings.md").read_text()
    assert {name.lower() for name in re.findall(r"(?m)^\| `RATEFIELD_(\w+)`", manual)} == set(Settings.model_fields)
