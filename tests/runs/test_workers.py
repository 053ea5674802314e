import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

import covjax
from covjax.runs.packing import pack, unpack
from covjax.runs.pools import Processes
from covjax.runs.process import WorkerError
from covjax.runs.team import Job, Team


class Inner(NamedTuple):
    steps: int
    kept: tuple


class Outer(NamedTuple):
    inner: Inner
    shocks: list | None
    absent: list | None


def test_nested_states_survive_packing():
    state = Outer(Inner(3, (np.ones(2), np.zeros(1))), [np.full(2, n) for n in range(12)], None)
    assert repr(unpack(pack(state=state), "state", Outer)) == repr(state)


def test_a_worker_ends_when_its_parents_pipe_closes():
    command = [sys.executable, "-m", "covjax.runs.worker"]
    assert subprocess.run(command, input=b"", timeout=60).returncode == 0


@pytest.mark.slow
def test_a_workers_troubles_reach_the_caller():
    before_any_data = covjax.load("example", until="2021-01-05")
    job, quiet = Job({}, {"seed": 0}), lambda *report: None
    with Processes(1) as pool:
        team = Team(before_any_data, pool, {})
        with pytest.raises(covjax.InputError, match="no observations"):
            team.do("mode", [job], quiet)
        with pytest.raises(WorkerError, match="TypeError"):
            team.do("mode", [Job({}, {})], quiet)

        notes = []
        pool._idle[0]._process.kill()
        with pytest.raises(covjax.InputError, match="no observations"):
            team.do("mode", [job], lambda *report: notes.append(report[3]))
        assert "killed by signal 9" in notes[0]
    assert all(process._process.poll() is not None for process in pool._started)
