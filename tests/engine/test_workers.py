"""Workers that die, pause, or were started with Dask's own settings."""

import logging
import os
import time

import dask
import numpy as np
import pytest
from distributed import Client, Event, LocalCluster

import ensemble_inv
from ensemble_inv import RunError
from ensemble_inv.core.processes import kill_tree
from ensemble_inv.engine import cluster, health, pool
from ensemble_inv.engine.creating import create_run
from tests import faults, models
from tests.conftest import long_test
from tests.jobs import small_job
from tests.pools import carry_on, fingerprints, run_here

LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "protocol": "tcp",
    "threads_per_worker": 1,
    "silence_logs": logging.CRITICAL,
}


def result_of(dask_pool, task):
    dask_pool.submit("tag", task)
    finished = []

    def has_finished():
        dask_pool.slots()
        finished.extend(dask_pool.collect())
        return finished

    faults.wait_for(has_finished, 60)
    return finished[0][1]


def test_a_function_costs_only_its_member_on_a_cluster_with_dasks_defaults(tmp_path):
    """Such workers are daemons, which multiprocessing allows no children."""

    def model(properties):
        models.uses_a_pool(properties)
        return models.ends_its_process_at_times(properties)

    job = small_job("prior", {"flow": {"function": model, "timeout": 60}, "method.members": 8})
    create_run(job, tmp_path / "run")
    with LocalCluster(n_workers=1, **LOOPBACK) as theirs, Client(theirs) as client:
        workers = client.run(os.getpid)
        dask_pool = pool.DaskPool(client, print, is_local=False)
        folder = carry_on(tmp_path / "run", dask_pool, job=job)
        assert client.run(os.getpid) == workers
    result = folder.dataset()
    crashed = result.facies.sum(["z", "y", "x"]).values % 4 == 0
    assert 0 < crashed.sum() == folder.summary()["failures"]
    np.testing.assert_array_equal(np.isnan(result.misfit), crashed)
    run_here(job.changed({"engine.batch": 3}), tmp_path / "here")
    assert fingerprints(tmp_path / "run") == fingerprints(tmp_path / "here")


def test_a_local_worker_is_replaced_and_a_run_with_none_left_stops(monkeypatch):
    monkeypatch.setattr(pool, "COUNT_SECONDS", 0)
    impatient = dask.config.set({"distributed.deploy.lost-worker-timeout": "1ms"})
    with impatient, cluster.Cluster(workers=1).pool(print) as dask_pool:
        first = result_of(dask_pool, os.getpid)
        kill_tree(first)
        assert result_of(dask_pool, os.getpid) != first

        monkeypatch.setattr(health, "RESTART_SECONDS", 0.1)
        cluster._end_workers(dask_pool._client.cluster)
        with pytest.raises(RunError, match="All local workers have died"):
            result_of(dask_pool, os.getpid)


@long_test
def test_a_simulator_that_ends_its_process_stops_the_run_with_the_cause(tmp_path):
    class Fatal:
        def fill(self, field, unknown, rng):
            time.sleep(1)
            os._exit(1)

    job = small_job("prior", {"geology": {"simulator": Fatal()}, "method.members": 1})
    with pytest.raises(RunError, match="a simulator or a proxy function of your own"):
        ensemble_inv.run(job, tmp_path / "run")


@pytest.fixture
def two_workers(monkeypatch):
    """In this process, so that a test can tell each how much memory it uses."""
    monkeypatch.setattr(pool, "COUNT_SECONDS", 0)
    with (
        dask.config.set(cluster.NO_PAGES | {"distributed.worker.memory.spill": False}),
        LocalCluster(n_workers=2, processes=False, memory_limit="4GiB", **LOOPBACK) as theirs,
        Client(theirs, set_as_default=False) as client,
    ):
        yield client


def fill_memory(worker):
    worker.monitor.get_process_memory = lambda: 0.875 * 2**32
    faults.wait_for(lambda: worker.status.name == "paused")


def test_a_task_that_waits_on_a_paused_worker_goes_to_another(two_workers):
    said, workers = [], two_workers.cluster.workers.values()
    dask_pool = pool.DaskPool(two_workers, said.append, is_local=False)
    release = Event(client=two_workers)
    holds = [two_workers.submit(release.wait, pure=False) for _ in workers]
    faults.wait_for(lambda: all(worker.state.executing_count for worker in workers))
    try:
        dask_pool.submit("first", os.getpid)
        faults.wait_for(lambda: any(worker.state.ready for worker in workers))
        fill_memory(next(worker for worker in workers if worker.state.ready))
    finally:
        release.set()
    two_workers.gather(holds)
    faults.wait_for(lambda: dask_pool.slots() and dask_pool.collect(), 20)
    assert len(said) == 1
    assert "paused 1 of 2 workers for lack of memory" in said[0]


def test_a_run_whose_workers_all_stay_paused_stops_with_the_cause(two_workers, monkeypatch):
    monkeypatch.setattr(health, "PAUSE_SECONDS", 0.1)
    for worker in two_workers.cluster.workers.values():
        fill_memory(worker)
    with pytest.raises(RunError, match=r"2 of 2 .* 3.50 GiB of its 4.00 GiB. Give each"):
        result_of(pool.DaskPool(two_workers, print, is_local=False), os.getpid)


@pytest.mark.parametrize(
    ("scheduler", "is_file"),
    [
        (r"C:\shared\scheduler", True),
        ("C:/shared/scheduler", True),
        ("scheduler", True),
        ("tcp://host:8786", False),
        ("h:8786", False),
    ],
)
def test_a_scheduler_file_on_a_drive_is_not_taken_for_an_address(scheduler, is_file):
    assert cluster._names_a_file(scheduler) == is_file
