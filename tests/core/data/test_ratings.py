import numpy as np
import pytest

from core.data.ratings import DAY, NO_TIME, Ratings
from core.data.scale import STARS
from core.data.vocabulary import UNKNOWN, IdColumn, Vocabulary
from core.errors import InputError


@pytest.mark.parametrize(
    ("times", "kept"), [(None, 3), ([9, 5, 7], 1), ([5, 9, 7], 2), ([9, 9, 5], 2), ([9, NO_TIME, 5], 3)]
)
def test_of_a_repeated_pair_the_latest_stays(times, kept):
    assert Ratings.from_columns("aaa", "xxx", [1, 2, 3], times).value.tolist() == [kept]


def test_takes_dates_and_ids_of_any_type():
    ratings = Ratings.from_columns([7, 10], "xy", [1, 2], np.array(["1970-01-02", "NaT"], "datetime64[D]"))
    assert (ratings.user_ids, ratings.time.tolist()) == (["7", "10"], [DAY, NO_TIME])


@pytest.mark.parametrize(
    ("values", "cause"), [([1], "differ in length"), ([1, 6], "6 in row 1"), ([np.nan, 1], "nan in row 0")]
)
def test_names_what_is_wrong_with_the_columns(values, cause):
    with pytest.raises(InputError, match=cause):
        Ratings.from_columns("ab", "xy", values, scale=STARS)


def test_joins_ratings_with_other_vocabularies():
    both = Ratings.from_columns("bc", "xy", [1, 2]).joined(Ratings.from_columns("ac", "zy", [3, 4]))
    assert (both.user_ids, both.item_ids, both.value.tolist()) == (list("bac"), list("xzy"), [1, 3, 4])


def test_a_vocabulary_maps_ids_both_ways():
    vocabulary, rows = Vocabulary.encode(["7", "007", "é", "7"])
    assert vocabulary.names(rows) == ["7", "007", "é", "7"]
    assert vocabulary.rows(["007", "07"]).tolist() == [0, UNKNOWN]


def test_a_column_of_ids_is_the_list_that_it_encodes():
    column = IdColumn(["b", "nobody", "a"], np.array([2, 0, 0, 1], np.int32))
    assert (list(column), column[1], list(column[2:])) == (["a", "b", "b", "nobody"], "b", ["b", "nobody"])
    assert Vocabulary(["a", "b"]).rows(column).tolist() == [0, 1, 1, UNKNOWN]
