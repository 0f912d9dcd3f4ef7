"""Planted ratings, and models of them that are trained once for all the engine's tests."""

from functools import cache

import numpy as np
import pytest

import core
from core.data.context import Context
from core.data.generated import generate_ratings
from core.options import ModelOptions
from tests.support.departments import CATALOG, department_events, department_ratings


@pytest.fixture(scope="session")
def planted():
    return generate_ratings(300, 100, 10_000)


@pytest.fixture(scope="session")
def known(planted):
    return planted.take(~_held(planted))


@pytest.fixture(scope="session")
def unseen(planted):
    return planted.take(_held(planted))


@pytest.fixture(scope="session")
def trained(known):
    return cache(lambda **options: core.fit(known, ModelOptions(threads=1, **options)))


@pytest.fixture(scope="session")
def hybrid(trained):
    return trained()


@pytest.fixture(scope="session")
def shop():
    """A model of events alone."""
    model = core.fit(None, ModelOptions(threads=1), events=department_events(), context=Context(CATALOG))
    return model.with_catalog(CATALOG)


@pytest.fixture(scope="session")
def rated_shop():
    """A model that has something in nearly every array."""
    options = ModelOptions(threads=1, scope="joint")
    model = core.fit(department_ratings(), options, events=department_events(), context=Context(CATALOG))
    return model.with_catalog(CATALOG)


def _held(ratings):
    return np.random.default_rng(0).random(len(ratings)) < 0.15
