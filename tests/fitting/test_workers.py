import contextlib
import os
import signal
import subprocess
import sys
import time
from io import StringIO
from typing import NamedTuple

import numpy as np
import psutil
import pytest

from covjax.execution.pools import Processes, WorkerError, cores
from covjax.store.arrays import pack, unpack

posix = pytest.mark.skipif(sys.platform == "win32", reason="no SIGKILL")


class Inner(NamedTuple):
    steps: int
    kept: tuple


class Outer(NamedTuple):
    inner: Inner
    shocks: list | None
    absent: list | None = None


def test_nested_states_survive_packing():
    state = Outer(Inner(3, (np.ones(2), np.zeros(1))), [np.full(2, n) for n in range(12)], None)
    assert repr(unpack(pack(state=state), "state", Outer)) == repr(state)


# It has no `__main__` guard, and its standard input stays open and empty.
PARENT = """
import os, sys, time
from covjax.execution.pools import Processes

pool = Processes(1)
print(pool.submit(os.getpid).result().result, flush=True)
pool.submit(time.sleep, 600).result()
"""


@posix
def test_a_busy_worker_ends_with_its_killed_parent(tmp_path):
    (tmp_path / "script.py").write_text(PARENT)
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, tmp_path / "script.py"], **pipes) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
        deadline = time.monotonic() + 60
        with contextlib.suppress(psutil.NoSuchProcess):
            while worker.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.05)


@posix
def test_a_workers_troubles_reach_the_caller():
    with Processes(1) as pool:
        with pytest.raises(ValueError, match="invalid literal"):
            pool.submit(int, "x").result()
        os.kill(pool.submit(os.getpid).result().result, signal.SIGKILL)
        outcome = pool.submit(os.getpid).result()
        assert len(outcome.lost) == 1
        with pytest.raises(WorkerError, match="out of memory, in each of 3 tries"):
            pool.submit(signal.raise_signal, signal.SIGKILL).result()
        last = pool.submit(os.getpid).result().result
    assert not psutil.pid_exists(last)


@pytest.mark.skipif(sys.platform != "linux", reason="no control groups")
def test_a_containers_quota_limits_the_workers(monkeypatch):
    with monkeypatch.context() as machine:
        machine.setattr(os, "cpu_count", lambda: 64)
        machine.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
        machine.setattr(os.path, "exists", lambda path: path == "/sys/fs/cgroup/cpu.max")
        machine.setattr("builtins.open", lambda _: StringIO("300000 100000"))
        found = cores()
    assert found == 3
