"""Traced programs that are kept between processes."""

import functools
import importlib.util
import shutil
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import covjax
from covjax.compiling import programs, sources, traces
from covjax.inference.particles.pmcmc import Proposal
from covjax.problem.study_files import BUILT_IN, built_in_names

TRACED = []


def scaled(values, power):
    TRACED.append(power)
    return Proposal(values**power, None), [values.sum()]


scaled.__module__ = "covjax.stand_in"


@pytest.fixture
def in_a_new_process(tmp_path, monkeypatch):
    """Calls `scaled` with nothing in memory, checks the result, and says if it was traced."""
    monkeypatch.setattr(traces, "folder_in_use", lambda: str(tmp_path))
    monkeypatch.setitem(sys.modules, "covjax.stand_in", types.SimpleNamespace(scaled=scaled))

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
    monkeypatch.setattr(traces, "fingerprint", lambda: "edited")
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


@pytest.mark.parametrize("answers", [[None, None], ["before tracing", None]])
def test_none_is_kept_by_a_process_whose_files_have_changed(
    in_a_new_process, tmp_path, monkeypatch, answers
):
    monkeypatch.setattr(traces, "fingerprint", iter(answers).__next__)
    assert in_a_new_process()
    assert not list(tmp_path.iterdir())


def test_an_upgrade_at_any_time_after_the_first_import_is_noticed(tmp_path):
    (tmp_path / "compiling").mkdir()
    (model := tmp_path / "model.py").write_text("FLOOR = 1")
    file = shutil.copy(sources.__file__, tmp_path / "compiling")

    def start():
        spec = importlib.util.spec_from_file_location("copy", file)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module.fingerprint

    asked, not_yet_asked = start(), start()
    old = asked()
    assert old and start()() == old
    model.write_text("FLOOR = 50")
    assert asked() is not_yet_asked() is None
    assert start()() not in (old, None)
    during = start()
    model.unlink()
    assert during() is None


def test_so_is_one_of_a_library_that_was_imported_before(monkeypatch):
    assert sources.fingerprint()
    monkeypatch.setattr(np, "__version__", "1.0")
    assert sources.fingerprint() is None


def test_a_function_that_only_bears_a_known_name_has_none():
    assert traces._described(jnp.multiply) != traces._described(jnp.add)
    wrapper = functools.wraps(jnp.stack)(lambda arrays: 2 * jnp.stack(arrays))
    method = covjax.Finding("code", "message").__str__
    for function in (wrapper, method, jnp.frompyfunc(lambda x: x, 1, 1), lambda x: x):
        with pytest.raises(traces._Nameless):
            traces._described((function,))


@pytest.mark.parametrize("name", [name for name in built_in_names() if (BUILT_IN / name).is_dir()])
def test_every_built_in_study_with_its_own_data_can_name_its_programs(name):
    assert traces._described(jax.tree.structure(covjax.load(name).bound))


def test_a_study_with_weekdays_stores_its_program(tiny_study, tiny_truth, tmp_path, monkeypatch):
    shutil.copytree(tiny_study.parent, tmp_path / "study")
    study = tmp_path / "study/weekdays.toml"
    study.write_text(
        'format_version = 1\nextends = "study.toml"\n'
        "streams.admissions.weekdays = [1, 1, 1, 1, 1, 0.5, 0.5]"
    )
    monkeypatch.setattr(traces, "folder_in_use", lambda: str(tmp_path))
    problem = covjax.load(study)
    assert np.isfinite(problem.log_likelihood(tiny_truth))
    assert list(tmp_path.glob("log_likelihood*-trace"))
