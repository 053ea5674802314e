"""Traced programs that are kept between processes."""

import jax
import numpy as np
import pytest

from covjax.compiling import programs, traces
from covjax.inference.particles.pmcmc import Proposal

TRACED = []


def scaled(values, power):
    TRACED.append(power)
    return Proposal(values**power, None), [values.sum()]


scaled.__module__ = "covjax.stand_in"


@pytest.fixture
def in_a_new_process(tmp_path, monkeypatch):
    """Calls `scaled` with nothing in memory, checks the result, and says if it was traced."""
    monkeypatch.setattr(traces, "folder_in_use", lambda: str(tmp_path))

    def call(values=(1.0, 2.0), power=2):
        TRACED.clear()
        values = np.array(values)
        found = jax.device_get(programs.Program(scaled, ["power"])(values, power))
        assert isinstance(found[0], Proposal)
        np.testing.assert_equal(found, (Proposal(values**power, None), [values.sum()]))
        return bool(TRACED)

    return call


def test_only_new_shapes_types_choices_or_code_are_traced(in_a_new_process, monkeypatch):
    assert in_a_new_process()
    assert not in_a_new_process((3.0, 4.0))
    assert in_a_new_process((1.0, 2.0, 3.0))
    assert in_a_new_process((1, 2))
    assert in_a_new_process(power=3)
    monkeypatch.setattr(traces, "_code", lambda: ("edited",))
    assert in_a_new_process()


def test_a_damaged_one_is_replaced(in_a_new_process, tmp_path):
    in_a_new_process()
    [path] = tmp_path.iterdir()
    for damaged in (path.read_bytes()[:-1], b""):
        path.write_bytes(damaged)
        assert in_a_new_process()
        assert not in_a_new_process()


def test_code_from_outside_is_never_kept(in_a_new_process, tmp_path, monkeypatch):
    monkeypatch.setattr(scaled, "__module__", "a_users_script")
    assert in_a_new_process()
    assert not list(tmp_path.iterdir())


def test_a_folder_that_cannot_be_written_does_no_harm(in_a_new_process, tmp_path):
    tmp_path.rmdir()
    tmp_path.touch()
    assert in_a_new_process()
