"""Fits on a Dask scheduler that the tests start on this machine's loopback address."""

import os
import signal
import socket
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from distributed import Client, LocalCluster

import covjax
from covjax.execution.cluster import Cluster
from covjax.fitting.batch import fit_batch
from covjax.fitting.fit import open_pool
from covjax.fitting.settings import Settings
from covjax.fitting.workspace import Workspace


@pytest.mark.slow
def test_an_unreachable_scheduler_is_bad_input(tiny_problem):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(covjax.InputError, match="cannot be reached"):
            covjax.fit(tiny_problem, scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


class Watcher:
    """Stands in for the display, and calls `act` once, as the first fit begins."""

    def __init__(self, act=None):
        self.act = act

    def of(self, label):
        def report(stage, done, total, note):
            if self.act:
                self.act, act = None, self.act
                act()

        return report

    def finish(self, label):
        pass


def fit_two(study, watcher, **where):
    settings = Settings(chains=1, draws=30, **where)
    problem = covjax.load(study)
    spaces = {seed: Workspace(problem, replace(settings, seed=seed), {}) for seed in (0, 1)}
    with open_pool(settings) as pool:
        return {label: run.draws for label, run in fit_batch(spaces, pool, watcher)}


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="no SIGKILL")
def test_a_batch_survives_a_killed_worker_and_matches_the_local_one(tiny_study):
    where = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        **where,
    )
    with cluster, Client(cluster) as client:
        processes = client.run(os.getpid)

        with Cluster(cluster.scheduler_address, {}) as pool:
            trimming = "MALLOC_TRIM_THRESHOLD_"
            assert all(client.run(os.getenv, trimming).values())
            assert pool.submit(os.getenv, trimming).result().result is None
        killed = []

        def kill_the_busy():
            while not (
                busy := [address for address, tasks in client.processing().items() if tasks]
            ):
                time.sleep(0.01)
            os.kill(processes[busy[0]], signal.SIGKILL)
            killed.append(busy[0])

        watcher = Watcher(threading.Thread(target=kill_the_busy, daemon=True).start)
        on_the_cluster = fit_two(tiny_study, watcher, scheduler=cluster.scheduler_address)
    assert killed
    np.testing.assert_equal(on_the_cluster, fit_two(tiny_study, Watcher(), workers=1))
