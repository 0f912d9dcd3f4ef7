"""The rows that need no other library, on tiny data. Nothing here is timed."""

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.__main__ import app
from benchmarks.peers.rankers import SCORERS, interactions
from core.data.generated import generate_ratings
from tests.support.generated import write_generated


@pytest.fixture
def tables(tmp_path):
    """Runs a benchmark, and gives the cells of every line that it printed."""
    file = write_generated(tmp_path / "ratings.csv")

    def run(command, *flags):
        arguments = [command, file, "--threads", 1, "--results", tmp_path / "results", *flags]
        output = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout
        return [[cell.strip() for cell in line.split("|")[1:-1]] for line in output.splitlines() if "|" in line]

    return run


def test_the_papers_figures_stand_beside_ours(tables):
    rows = {row[0]: row[1:] for row in tables("paper", "--only", "weighted_mean", "--only", "joint/smooth/pl")[2:]}
    assert [row[0] for row in rows.values()] == ["0.992", "0.912"]
    assert float(rows["Field: joint, smooth, PL"][1]) < float(rows["Weighted mean"][1])


def test_quality_gives_the_ablation_and_live_users(tables, tmp_path):
    rows = tables("quality", "--only", "ours")
    column = next(row for row in rows if row[0] == "Model").index("nDCG@10")
    ndcg = {row[0]: row[column] for row in rows if len(row) > column}
    assert float(ndcg["+ presence: the default"]) > float(ndcg["+ recency"])
    _, users, live, retrained, _ = next(row for row in rows if row[0] == tmp_path.name)
    assert int(users) > 5
    assert float(live) == pytest.approx(float(retrained), abs=0.05)


@pytest.mark.parametrize("shape", [(30, 20), (20, 30)])
def test_ease_is_a_ridge_regression_of_each_item_on_the_others(shape):
    matrix = interactions(generate_ratings(*shape, 200), 3)
    target, others = matrix.toarray()[:, 0], matrix.toarray()[:, 1:]
    expected = others @ np.linalg.solve(others.T @ others + 5 * np.eye(shape[1] - 1), others.T @ target)
    assert SCORERS["ease"](matrix, {"penalty": 5})(np.arange(shape[0]))[:, 0] == pytest.approx(expected, abs=1e-4)
