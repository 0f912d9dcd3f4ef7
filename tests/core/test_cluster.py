"""Training on a real Dask scheduler and worker processes, all on loopback."""

import os
import signal

import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from core.options import ModelOptions
from core.training.fit import fit


@pytest.fixture(scope="module")
def client():
    # Dask opens an HTTP port even without a dashboard, so that too gets a loopback address.
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def assert_alike(model, local, unseen):
    pairs = unseen.user_ids, unseen.item_ids
    assert_allclose(model.predict_pairs(*pairs).expected_rating, local.predict_pairs(*pairs).expected_rating, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"preset": "paper", "passes": 4}], ids=["hybrid", "paper"])
def test_matches_local_training(client, known, unseen, trained, options):
    model = fit(known, ModelOptions(threads=1, **options), cluster=client.scheduler.address)
    assert_alike(model, trained(**options), unseen)
    report = model.report["cluster"]
    assert report["workers"] == 2
    assert report["bytes_per_pass"] > 0
    assert 0.5 <= report["largest_share"]["ratings"] < 0.6


def test_a_killed_worker_does_not_lose_the_job(client, known, unseen, hybrid):
    victims, stages = [min(client.run(os.getpid).values())], []

    def kill_on_the_second_step(stage, _):
        stages.append(stage)
        if len(stages) == 2:
            os.kill(victims.pop(), signal.SIGKILL)

    model = fit(known, ModelOptions(threads=1), cluster=client.scheduler.address, progress=kill_on_the_second_step)
    assert not victims
    assert_alike(model, hybrid, unseen)
