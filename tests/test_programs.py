"""JAX's unstable interfaces: where they are used, their trials, and life without them."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import covjax
from covjax.compiling import cache, programs, tracing, trials
from covjax.compiling.configuration import configure_jax

UNSTABLE = re.compile(
    r"\bjax\.(_src|core|custom_batching|experimental|extend|interpreters|lib|config\.values)\b"
    r"|from jax import .*\b(_src|core|custom_batching|experimental|extend|interpreters|lib)\b"
    r"|(import|from) jaxlib|\bxla_\w+|XLA_FLAGS|compiler_options"
)


REPLACED = """
import sys, jax, covjax
covjax.load("school")
modules = [module for name, module in sys.modules.items() if name.split(".")[0] == "jax"]
codes = [getattr(x, "__code__", None) for module in modules for x in list(vars(module).values())]
assert not [code for code in codes if code and code.co_filename.startswith(covjax.__path__[0])]
"""


def test_no_other_folder_uses_an_unstable_interface():
    package = Path(covjax.__file__).parent
    users = [path for path in package.rglob("*.py") if UNSTABLE.search(path.read_text("utf-8"))]
    assert {path.parent for path in users} == {package / "compiling"}, users


def test_no_function_of_jax_is_replaced():
    python(REPLACED)


def test_no_fast_path_has_fallen_back():
    # Later versions of XLA have only the newer emitters, and so no option to choose them.
    excused = set() if jax.__version__ == "0.10.2" else {"xla_cpu_use_fusion_emitters"}
    assert {name for name in trials.INTERFACES if not trials.works(name)} <= excused


@pytest.fixture
def refused(monkeypatch):
    """A program whose options the compiler refuses, which shows when it is given them."""
    monkeypatch.setattr(trials, "OPTIONS", {"no_such_option": 1})
    monkeypatch.setattr(trials, "verdicts", lambda: {"no_such_option": True})
    return programs.Program(lambda x, power: x**power, ["power"])


def test_a_whole_program_on_a_cpu_gets_the_options(refused):
    with pytest.raises(jax.errors.JaxRuntimeError, match="no_such_option"):
        refused(3.0, 2)
    with pytest.raises(jax.errors.JaxRuntimeError, match="no_such_option"):
        refused.lower(3.0, power=2).compile()


def test_it_gets_none_that_failed_its_trial(refused, monkeypatch):
    monkeypatch.setattr(trials, "verdicts", lambda: {"no_such_option": False})
    assert refused(3.0, 2) == 9


@pytest.mark.parametrize("tracer", [tracing._TRACER, None])
def test_inside_a_callers_transformation_it_gets_none(refused, monkeypatch, tracer):
    monkeypatch.setattr(tracing, "_TRACER", tracer)
    assert not any(map(tracing.is_traced, [1.0, np.ones(2), jnp.ones(2), jax.random.key(0)]))
    assert jax.jit(lambda: refused(3.0, 2))() == 9
    assert jax.vmap(lambda x: refused(x=x, power=2))(jnp.arange(3.0)).tolist() == [0, 1, 4]
    _, slope = jax.linearize(lambda x: refused(x, 2), 3.0)
    assert jax.jit(slope)(1.0) == 6


def test_on_another_device_it_gets_none(refused, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert refused(3.0, 2) == 9


@pytest.fixture
def hold(monkeypatch, tmp_path):
    """Hold the trials afresh, with probes that run `fault` when they come to the layout's."""

    def verdicts(fault):
        probes = (
            "import os, resource, sys\n"
            "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
            "for name in sys.argv[1:]:\n"
            "    print('trying', name, flush=True)\n"
            f"    if name == {trials.LAYOUT!r}: {fault}\n"
            "    print('passed', name, flush=True)\n"
        )
        monkeypatch.setattr(trials, "_COMMAND", [sys.executable, "-c", probes])
        return trials.verdicts.__wrapped__()

    monkeypatch.setattr(trials, "own_folder", lambda: tmp_path / "own")
    return verdicts


@pytest.mark.parametrize("fault", ["os.abort()", "continue"])
def test_a_failed_trial_costs_one_interface_and_is_said_once(hold, caplog, fault):
    expected = {name: name != trials.LAYOUT for name in trials.INTERFACES}
    assert hold(fault) == expected
    assert hold("pass") == expected
    [message] = caplog.messages
    assert trials.LAYOUT in message


@pytest.mark.parametrize("fault", ["os.kill(os.getpid(), 9)", "syntax error"])
def test_a_trial_that_was_killed_or_never_began_is_held_again(hold, fault):
    assert not hold(fault).get(trials.LAYOUT)
    assert hold("pass")[trials.LAYOUT]


def test_so_is_one_of_another_jax_or_with_a_damaged_record(hold, monkeypatch, tmp_path):
    hold("continue")
    [record] = tmp_path.rglob("*.json")
    record.write_text("{")
    assert hold("pass")[trials.LAYOUT]
    monkeypatch.setattr(jax, "__version__", "99.0")
    assert not hold("continue")[trials.LAYOUT]


def test_trials_need_no_cache_folder(hold, tmp_path):
    (tmp_path / "own").touch()
    assert all(hold("pass").values())


def python(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *map(str, arguments)]
    ended = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return ended


RESULTS = """
def results(problem, params):
    value, gradient = jax.value_and_grad(problem.log_likelihood)(params)
    filtered = problem.particle_filter(params, jax.random.key(0), particles=8, noise="infections")
    return [float(x) for x in (value, *gradient.values(), filtered.log_likelihood)]
"""
A_JAX_WITHOUT_THEM = """
import json, sys, jax, jax.experimental.layout, jax.experimental.xla_metadata
import jax.experimental.scheduling_groups
del jax.experimental.layout.with_layout_constraint, jax.experimental.xla_metadata.set_xla_metadata
del jax.experimental.scheduling_groups.xla_metadata_call, jax.custom_batching.custom_vmap
import covjax
"""


@pytest.mark.slow
def test_plain_jax_gives_the_same_likelihood_gradient_and_filter(
    tiny_study, tiny_problem, tiny_truth
):
    last = f"print(json.dumps(results(covjax.load(sys.argv[1]), {tiny_truth})))"
    plain = python(A_JAX_WITHOUT_THEM + RESULTS + last, tiny_study, COVJAX_PLAIN_JAX="1")
    exec(RESULTS, here := {"jax": jax})
    expected = here["results"](tiny_problem, tiny_truth)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(json.loads(plain.stdout), expected, rtol=1e-9)


DAMAGE = """
import pathlib, warnings, jax
from covjax.compiling import cache
from covjax.compiling.configuration import configure_jax
configure_jax()
hits = []
jax.monitoring.register_event_listener(lambda name, **_: hits.append(name.endswith("cache_hits")))

def is_found():
    jax.clear_caches(), hits.clear()
    assert float(jax.jit(jax.lax.square)(3.0)) == 9
    return any(hits)

assert not is_found() and is_found()
folder = pathlib.Path(cache.folder_in_use())
[entry] = folder.glob("jit_square*")
whole = entry.read_bytes()
another_pythons = folder / f"jit_f-{'0' * 64}-cache"
another_pythons.write_bytes(b"(" if whole.startswith(b"x") else b"x")
(folder / "notes").write_text("mine")

def start_again():
    jax.config.update("jax_compilation_cache_dir", None)
    configure_jax()

for damaged in (whole[:-1], whole[:100], b"", bytes(len(whole))):
    entry.write_bytes(damaged)
    with warnings.catch_warnings(action="ignore"):
        assert not is_found()
    start_again()
    with warnings.catch_warnings(action="error"):
        assert not is_found()
        start_again()
        assert is_found()
assert another_pythons.exists() and (folder / "notes").exists()
"""


def test_a_damaged_entry_is_replaced_and_nothing_else_is_touched(tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    python(DAMAGE, XDG_CACHE_HOME=str(tmp_path))


LIMITED = """
import warnings, jax, jax.numpy as jnp
from covjax.compiling import configuration, programs
configuration.configure_jax()
warnings.simplefilter("error")
assert programs.Program(jax.lax.square)(3.0) == 9 and jax.jit(jnp.cos)(0.0) == 1
"""


def test_a_users_cache_with_a_limit_takes_programs_beside_new_and_old_traces(tmp_path):
    old = [tmp_path / f"{start}traced_f-{'0' * 64}-cache" for start in ("", "a" * 32)]
    others = [tmp_path / f"jit_traced_f-{'0' * 64}-{end}" for end in ("cache", "atime")]
    for path in old + others:
        path.write_bytes(bytes(8))
    limit = {"JAX_COMPILATION_CACHE_MAX_SIZE": "1000000000"}
    python(LIMITED, JAX_COMPILATION_CACHE_DIR=str(tmp_path), **limit)
    assert [path.exists() for path in old + others] == [False, False, True, True]
    assert list(tmp_path.glob("square-*-trace")) and list(tmp_path.glob("jit_cos-*-cache"))


@pytest.mark.parametrize("chosen", ["by covjax", "by the environment", "by a program"])
def test_only_covjaxs_own_cache_is_trimmed_and_the_stalest_go(tmp_path, monkeypatch, chosen):
    (folder := tmp_path / "jax").mkdir()
    entries = [folder / f"f-{str(n) * 64}-{'trace' if n % 2 else 'cache'}" for n in range(4)]
    for path, read_and_written in zip(entries, [(9, 1), (2, 2), (3, 3), (4, 4)], strict=True):
        path.write_bytes(bytes(100))
        os.utime(path, read_and_written)
    (folder / "notes").write_bytes(bytes(1000))
    monkeypatch.setattr(cache, "MOST_BYTES", 250)
    monkeypatch.setattr(cache, "own_folder", lambda: tmp_path)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    monkeypatch.setattr(cache, "folder_in_use", lambda: folder if "program" in chosen else None)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(folder))
    if "environment" not in chosen:
        monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    configure_jax()
    kept = entries[::3] if chosen == "by covjax" else entries
    assert set(folder.iterdir()) - {folder / "checked"} == {folder / "notes", *kept}
