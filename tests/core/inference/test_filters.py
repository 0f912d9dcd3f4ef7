import numpy as np
import pytest

from core.data.context import Listing
from core.errors import InputError
from core.inference.filters import MAX_CONDITIONS, Filters

LISTINGS = [
    Listing(["tea"], attributes={"price": 5, "stock": True, "tags": ["red", "new"], "since": "2024-03-01"}),
    Listing(["tea", "jam"], attributes={"price": 19.9, "stock": False, "tags": ["a=b"], "code": "007"}),
    Listing(attributes={"price": "20.00", "stock": 1, "since": "2025-01-01", "code": "7"}),
    None,
]


def rows(filters, *where, categories=()):
    return np.flatnonzero(filters.allowed(categories, where)[: len(filters.listings)]).tolist()


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        (["price<20"], [0, 1]),
        (["price <= 20"], [0, 1, 2]),
        (["price>5", "price>=19.9"], [1, 2]),
        (["price=5.0"], [0]),
        (["price!=5"], [1, 2, 3]),
        (["stock=true"], [0]),
        (["stock=No"], [1]),
        (["tags=red"], [0]),
        (["tags=a=b"], [1]),
        (["tags!=red"], [1, 2, 3]),
        (["code=007"], [1]),
        (["since>=2024-06"], [2]),
        (["category=jam"], [1]),
        (["category=tea", "category!=jam"], [0]),
        (["code=' or 1=1"], []),
    ],
    ids=str,
)
def test_conditions(where, expected):
    assert rows(Filters(list(LISTINGS), 8), *where) == expected


@pytest.mark.parametrize(
    ("where", "cause"),
    [(["price"], "NAME=VALUE"), (["=3"], "NAME=VALUE"), (["prize=3"], "prize.*price"), (["a=1"] * 101, MAX_CONDITIONS)],
)
def test_names_what_is_wrong_with_a_condition(where, cause):
    with pytest.raises(InputError, match=str(cause)):
        rows(Filters(list(LISTINGS), 8), *where)


def test_filters_that_were_kept_up_to_date_equal_fresh_ones():
    random, filters = np.random.default_rng(0), Filters(list(LISTINGS), 5)
    conditions = ["price<20", "price!=5", "stock=true", "stock=1", "tags=red", "since>2024-06", "category=jam"]
    for step in range(200):
        if step == 100:
            filters.grow(9)
        row = int(random.integers(4, min(len(filters.listings), 4 + 4 * (step >= 100)) + 1))
        filters.put(row, LISTINGS[random.integers(4)])
        fresh = Filters(list(filters.listings), 9)
        assert [rows(filters, each) for each in conditions] == [rows(fresh, each) for each in conditions]
