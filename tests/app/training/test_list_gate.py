import pytest

from app.training.list_gate import loses_to_active_lists, loses_to_trending, pool_lists


def group(ndcg, trending, error=0.001, moments=1000):
    figures = {"ndcg": ndcg, "trending": trending, "popularity": 0.01}
    return {"moments": moments, **figures, "standard_error": error, "lead_error": error}


def report(*figures, method="replay", inherited=False, **groups):
    return {"lists": {"method": method, "inherited": inherited, "groups": groups or {"returning": group(*figures)}}}


def test_groups_count_by_their_moments():
    groups = {"new": group(0.1, 0.2, 0.04, moments=300), "returning": group(0.5, 0.4, 0.16, moments=100)}
    assert pool_lists(groups) == pytest.approx((0.2, 0.25, 0.05, 0.05))


def test_only_a_clear_loss_to_trending_rejects():
    assert "0.0800 against 0.1000" in loses_to_trending(report(0.08, 0.1))
    assert loses_to_trending(report(0.095, 0.1)) is None  # sure, but small
    assert loses_to_trending(report(0.08, 0.1, 0.01)) is None  # large, but perhaps noise
    assert loses_to_trending(report(new=group(0.01, 0.1, moments=50), returning=group(0.2, 0.1))) is None


@pytest.mark.parametrize(
    ("candidate", "active", "is_rejected"),
    [
        (report(0.11, 0.1), report(0.2, 0.1), True),
        (report(0.11, 0.1), report(0.2, 0.1, inherited=True), True),
        (report(0.13, 0.1), report(0.2, 0.1), False),
        (report(0.11, 0.1, 0.03), report(0.2, 0.1, 0.02), False),
        (report(0.05, 0.02), report(0.2, 0.1), False),
        (report(0.11, 0.1, method="holdout"), report(0.2, 0.1), False),
        (report(new=group(0.11, 0.1)), report(0.2, 0.1), False),
        (
            report(new=group(0.1, 0.1, moments=9000), returning=group(0.4, 0.1)),
            report(new=group(0.1, 0.1), returning=group(0.4, 0.1, moments=9000)),
            False,
        ),
        (report(0.11, 0.1), report(None, None), False),
        (report(0.11, 0.1), {"lists": None}, False),
        (report(0.11, 0.1), {}, False),
    ],
    ids=[
        *("a collapse", "of a warm version", "a modest fall", "noise", "a harder period", "another method"),
        *("other groups", "another mix of users", "figures not finite", "no figures", "format 1"),
    ],
)
def test_only_a_collapse_since_the_active_version_rejects(candidate, active, is_rejected):
    assert ("active version v1" in (loses_to_active_lists(candidate, active, "v1") or "")) == is_rejected


@pytest.mark.parametrize("candidate", [{}, {"lists": None}, report(0.01, 0.1, inherited=True)])
def test_missing_and_inherited_figures_are_not_judged(candidate):
    assert loses_to_trending(candidate) is None
    assert loses_to_active_lists(candidate, report(0.2, 0.1), "v1") is None
