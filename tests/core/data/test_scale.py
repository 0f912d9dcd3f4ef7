import pytest

from core.data.scale import MAX_LEVELS, Scale
from core.errors import InputError


@pytest.mark.parametrize(
    ("ratings", "scale"),
    [
        ([2, 4], "1:5:1"),
        ([3.5, 5], "0.5:5:0.5"),
        ([0, 1], "0:1:1"),
        ([-1, 1], "-1:1:2"),
        ([0, 7, 10], "0:10:1"),
        ([0.5, 1, 4], "0.5:4:0.5"),
        ([-9.87, 0.01, 9.5], "-9.87:9.5"),
    ],
)
def test_infers_a_scale_that_holds_the_ratings(ratings, scale):
    assert Scale.infer(ratings) == Scale.parse(scale)
    assert str(Scale.infer(ratings)) == scale
    assert Scale.parse(scale).holds(ratings).all()


@pytest.mark.parametrize(
    "text", ["", "5", "a:b", "5:1", "1:1", "1:5:0", "1:5:-1", "1:5:3", "1:inf", "nan:5", "1:5:1:1"]
)
def test_refuses_a_senseless_scale(text):
    with pytest.raises(InputError, match="scale"):
        Scale.parse(text)


def test_holds_only_its_own_steps():
    assert Scale(0, 1, 0.1).holds([0.1 + 0.2, 1]).all()
    assert not Scale(0, 1, 0.1).holds([0.25, 1.1, -0.1, float("nan"), float("inf")]).any()


@pytest.mark.parametrize("scale", [Scale(0, 100, 1), Scale(0, 100)])
def test_a_fine_scale_is_cut_into_levels(scale):
    assert len(scale.levels) == MAX_LEVELS
    assert scale.levels[scale.level_of([0, 2, 3, 100])].tolist() == [0, 0, 5, 100]
