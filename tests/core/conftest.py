"""Planted ratings, and models of them that are trained once for all the engine's tests."""

from functools import cache

import numpy as np
import pytest

from core.data.generated import generate_ratings
from core.options import ModelOptions
from core.training.fit import fit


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
    return cache(lambda **options: fit(known, ModelOptions(threads=1, **options)))


@pytest.fixture(scope="session")
def hybrid(trained):
    return trained()


def _held(ratings):
    return np.random.default_rng(0).random(len(ratings)) < 0.15
