"""A fit that is stopped and taken up again gives the draws of one that was left alone."""

import errno
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import covjax
from covjax import InputError
from covjax.fitting.workspace import locked
from covjax.inference.mode.search import Rival, find_mode
from covjax.store import checkpoints

slow = pytest.mark.slow
QUICK = {"draws": 20, "workers": 0}
PARTICLES = {"method": "pmcmc", "draws": 6, "nuts_draws": 20, "particles": 16, "workers": 0}
DOOMED = f"""
import os, signal, sys
import covjax
from covjax.fitting import work
from covjax.fitting.stages import mode
work.SECONDS_BETWEEN_SAVES = work.SECONDS_IN_A_STEP = 0
study, out, last = sys.argv[1:]
if last == "mode":  # or a quick machine would finish the search in its first step
    mode._LONGEST_STEP = 0

def progress(stage, done, total, note):
    print(stage, done, sep=":", flush=True)
    if stage == last and done >= 1 + 3 * (stage != "mode"):
        os.kill(os.getpid(), signal.SIGKILL)

covjax.fit(covjax.load(study), out=out, resume=True, progress=progress, **{PARTICLES})
"""


@pytest.fixture(autouse=True)
def no_estimates(monkeypatch):
    monkeypatch.setattr(covjax.Run, "save_estimates", lambda *_: None)


@pytest.fixture(scope="module")
def undisturbed(tiny_problem):
    return covjax.fit(tiny_problem, progress=False, **QUICK)


def interrupt(problem, out, last="sampling", after=8, **choices):
    def progress(stage, done, total, note):
        if stage == last and done >= after:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("covjax.fitting.work.SECONDS_IN_A_STEP", 0)
        if last == "mode":
            patch.setattr("covjax.fitting.stages.mode._LONGEST_STEP", 0)
        covjax.fit(problem, out=out, progress=progress, **QUICK | choices)


def resume(problem, out, **choices):
    reports = []
    run = covjax.fit(
        problem, out=out, resume=True, progress=lambda *r: reports.append(r), **QUICK | choices
    )
    return run, reports


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="no SIGKILL")
def test_a_fit_killed_in_each_stage_goes_on_in_a_new_process(tiny_study, tiny_problem, tmp_path):
    finished = []
    for stage in ("mode", "warm-up", "sampling", "particle MCMC", "none"):
        arguments = [sys.executable, "-c", DOOMED, tiny_study, tmp_path / "run", stage]
        ended = subprocess.run(arguments, capture_output=True, text=True, timeout=900)
        assert ended.returncode == (0 if stage == "none" else -signal.SIGKILL), ended.stderr
        assert not any(f"{earlier}:0" in ended.stdout.splitlines() for earlier in finished)
        finished.append(stage)
    resumed = covjax.open_run(tmp_path / "run")
    expected = covjax.fit(tiny_problem, progress=False, **PARTICLES)
    np.testing.assert_array_equal(resumed.nuts_draws, expected.nuts_draws)
    np.testing.assert_array_equal(resumed.draws, expected.draws)
    np.testing.assert_array_equal(resumed.lineages, expected.lineages)
    assert not (tmp_path / "run/.checkpoint").exists()


@slow
def test_ctrl_c_loses_no_work(tiny_problem, undisturbed, tmp_path):
    interrupt(tiny_problem, tmp_path)
    with pytest.raises(InputError, match=r"unfinished.*--resume"):
        covjax.fit(tiny_problem, out=tmp_path, **QUICK)
    with pytest.raises(InputError, match=r"unfinished.*--resume"):
        covjax.open_run(tmp_path)
    run, reports = resume(tiny_problem, tmp_path)
    np.testing.assert_array_equal(run.draws, undisturbed.draws)
    steps = [report[:2] for report in reports if report[0] != "note"]
    assert steps[0] == ("sampling", 8)


@slow
def test_a_finished_run_is_extended(tiny_problem, undisturbed, tmp_path):
    covjax.fit(tiny_problem, "mode", out=tmp_path, workers=0, progress=False)
    resume(tiny_problem, tmp_path, draws=12)
    resume(tiny_problem, tmp_path)
    np.testing.assert_array_equal(covjax.open_run(tmp_path).draws, undisturbed.draws)
    for choices, cause in [({"draws": 5}, "already has 20"), ({"method": "amgs"}, "by amgs")]:
        with pytest.raises(InputError, match=cause):
            resume(tiny_problem, tmp_path, **choices)


@slow
def test_a_fit_keeps_the_numerics_it_began_with(tiny_study, tiny_problem, undisturbed, tmp_path):
    interrupt(tiny_problem, tmp_path / "run", "mode", after=1)
    study = shutil.copytree(tiny_study.parent, tmp_path / "study") / "study.toml"
    study.write_text('ridges = "many"\nstarting_values = "initial"' + study.read_text())
    resume(covjax.load(study), tmp_path / "run")
    resumed = covjax.open_run(tmp_path / "run")
    assert resumed.problem.study.starting_values == "data"
    np.testing.assert_array_equal(resumed.draws, undisturbed.draws)


@slow
def test_what_has_changed_is_named(tiny_study, tiny_problem, tmp_path):
    interrupt(tiny_problem, tmp_path / "run", "mode", after=1)
    study = shutil.copytree(tiny_study.parent, tmp_path / "study") / "study.toml"
    study.write_text(study.read_text().replace("a = 2, b = 10", "a = 3, b = 10"))
    fewer = pd.read_csv(tiny_study.parent / "observations.csv")[1:]
    for problem, choices, cause in [
        (tiny_problem, {"seed": 1}, r"seed \(0, now 1\)"),
        (tiny_problem, {"chains": 3}, "chains"),
        (covjax.load(study), {}, r"the study's parameters\.p_severe\.a"),
        (covjax.load(tiny_study, observations=fewer), {}, "the data's observations"),
        (covjax.load(tiny_study, until="2021-02-20"), {}, "until"),
    ]:
        with pytest.raises(InputError, match=cause):
            resume(problem, tmp_path / "run", **choices)
    assert list(tmp_path.glob("run/.checkpoint/state-*"))


@slow
def test_particles_that_the_fit_chose_are_not_changed_unsaid(tiny_problem, tmp_path):
    interrupt(tiny_problem, tmp_path, "mode", after=1, method="pmcmc")
    with pytest.raises(InputError, match=r"particles \(not given, now 192\)"):
        resume(tiny_problem, tmp_path, method="pmcmc", particles=192)


@slow
def test_a_full_disk_and_a_damaged_file_cost_only_their_own_steps(
    tiny_problem, undisturbed, tmp_path, monkeypatch
):
    write_bytes, full = Path.write_bytes, []

    def fill_up(path, content):
        if full:
            write_bytes(path, content[:20])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, content)

    def progress(stage, done, total, note):
        if (stage, done) == ("sampling", 9):
            full.append(True)

    interrupt(tiny_problem, tmp_path, after=5)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr("covjax.fitting.work.SECONDS_BETWEEN_SAVES", 0)
        patch.setattr("covjax.fitting.work.SECONDS_IN_A_STEP", 0)
        patch.setattr(Path, "write_bytes", fill_up)
        covjax.fit(tiny_problem, out=tmp_path, resume=True, progress=progress, **QUICK)
    assert checkpoints.last_checkpoint(tmp_path / ".checkpoint", pytest.fail)
    assert not list(tmp_path.glob(".checkpoint/*.part"))

    last = max(tmp_path.glob(".checkpoint/state-*"))
    last.write_bytes(last.read_bytes()[:-9])
    run, reports = resume(tiny_problem, tmp_path)
    assert any(f"{last.name} is damaged" in report[3] for report in reports)
    assert next(report[:2] for report in reports if report[0] != "note") == ("sampling", 8)
    np.testing.assert_array_equal(run.draws, undisturbed.draws)


@slow
def test_a_stop_between_rounds_changes_no_draw(tiny_problem, tmp_path, monkeypatch):
    monkeypatch.setattr("covjax.fitting.chains._FIRST_ROUND_IF_SMALL", 10)
    monkeypatch.setattr("covjax.fitting.chains.draws_needed", lambda *_: 50)
    interrupt(tiny_problem, tmp_path, after=60, draws=None)
    run = resume(tiny_problem, tmp_path, draws=None)[0]
    whole = covjax.fit(tiny_problem, workers=0, progress=False)
    assert whole.draws.shape[1] == 60
    np.testing.assert_array_equal(run.draws, whole.draws)


@slow
def test_a_second_process_is_refused(tiny_study, tmp_path):
    with locked(tmp_path):
        command = [sys.executable, "-m", "covjax", "fit", tiny_study, "--out", tmp_path, "--resume"]
        ended = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (ended.returncode, "another process is writing" in ended.stderr) == (2, True)


@pytest.fixture
def with_a_rival(monkeypatch):
    """The search claims a second peak, one standard deviation along the loosest axis."""

    def search(*arguments):
        mode = find_mode(*arguments)
        return mode._replace(rivals=[Rival(1, mode.position, mode.position + mode.scale[:, 0])])

    monkeypatch.setattr("covjax.fitting.stages.mode.find_mode", search)


@slow
def test_slides_go_on_from_a_saved_mode_and_after_a_stop(
    tiny_problem, undisturbed, tmp_path, with_a_rival
):
    whole = covjax.fit(tiny_problem, progress=False, **QUICK)
    assert whole.straightening.slides.sliding == [1]
    assert not np.array_equal(whole.draws, undisturbed.draws)
    covjax.fit(tiny_problem, "mode", out=tmp_path, workers=0, progress=False)
    assert "more than one peak in beta2" in str(covjax.open_run(tmp_path).verdict)
    interrupt(tiny_problem, tmp_path, resume=True, method="nuts")
    np.testing.assert_array_equal(resume(tiny_problem, tmp_path)[0].draws, whole.draws)
