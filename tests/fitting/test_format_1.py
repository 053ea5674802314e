"""Fits that the release of format 1 finished, or left when it was killed."""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest

import covjax
from covjax.cli.main import main
from covjax.fitting.stages import nuts
from covjax.store.older.format1 import NOTE

pytestmark = pytest.mark.slow
FINISHED = {
    "mode": (1, 30),
    "nuts": (2, 20),
    "extended": (2, 30),
    "learnt": (2, 20),
    "amgs": (2, 20),
    "pmcmc": (2, 10),
    "joint": (2, 20),
    "joint-amgs": (2, 20),
    "batch/south": (1, 30),
}
# Each stage's finished twin, the draws that each chain had made, and the stage that goes on first.
KILLED = {
    "mode": ("nuts", (0, 0), "mode"),
    "warm-up": ("nuts", (0, 0), "warm-up"),
    "sampling": ("nuts", (20, 7), "sampling"),
    "extending": ("extended", (30, 23), "sampling"),
    "exploring": ("learnt", (0, 0), "warm-up"),
    "restarting": ("learnt", (20, 7), "sampling"),
    "adaptation": ("amgs", (0, 0), "adaptation"),
    "block-sampling": ("amgs", (20, 7), "block sampling"),
    "particle-trials": ("pmcmc", (0, 0), "proposals"),
    "particle-warm-up": ("pmcmc", (0, 0), "particle warm-up"),
    "particle-sampling": ("pmcmc", (10, 4), "particle MCMC"),
    "joint-sampling": ("joint", (20, 7), "sampling"),
}


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-1")
    with tarfile.open(Path(__file__).parents[1] / "fixtures/format-1/fits.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def go_on(fits, tmp_path, monkeypatch):
    """Resume a copy of a folder, as the user's command would. It gives the run and its reports."""
    monkeypatch.setattr(covjax.Run, "save_estimates", lambda *_: None)
    monkeypatch.setattr("covjax.fitting.stages.amgs.ADAPTING_BATCHES", 40)
    monkeypatch.setattr(nuts, "_WINDOW_IF_SMALL", 20)

    def resume(name, like, draws):
        out, reports = shutil.copytree(fits / name, tmp_path / "run"), []
        study = "apart" if name.startswith("batch") else "study"
        problem = covjax.load(fits / f"study/{study}.toml", region=like.problem.region)
        choices = {"out": out, "resume": True, "workers": 0, "draws": draws}
        covjax.fit(problem, like.method, progress=lambda *r: reports.append(r), **choices)
        return covjax.open_run(out), reports

    return resume


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_run_opens_and_forecasts(fits, name):
    run = covjax.open_run(fits / name)
    assert run.draws.shape[:2] == FINISHED[name]
    expected = run.record["log_likelihood_at_mode"]
    assert float(run.problem.log_likelihood(run.mode)) == pytest.approx(expected, abs=1e-6)
    assert run.verdict.converged is (None if run.method == "mode" else False)
    for part in run.regions or [run]:
        table = covjax.forecast(part, days=7).table
        assert table["median"].gt(0).all()


@pytest.mark.long
@pytest.mark.parametrize("name", ["mode", "nuts", "amgs", "pmcmc", "joint", "batch"])
def test_a_finished_run_is_reported(fits, name, tmp_path):
    folder = shutil.copytree(fits / name, tmp_path / "run")
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(folder)])
    assert "<img" in (folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["nuts", "learnt"])
def test_a_stored_map_takes_its_draws_to_their_places(fits, name):
    run = covjax.open_run(fits / name)
    position = run.straightening.apply(run.arrays["nuts_tracks.tuple1.draws.coordinates"][-1])[0]
    np.testing.assert_allclose(run.problem.bound.prior.constrain(position), run.draws[1, -1])


@pytest.mark.long
@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_run_is_extended_with_its_draws_and_chains(fits, go_on, name, tmp_path):
    before, (chains, length) = covjax.open_run(fits / name), FINISHED[name]
    run = go_on(name, before, length + 12)[0]
    assert run.draws.shape[:2] == (chains, length + 12)
    np.testing.assert_array_equal(run.draws[:, :length], before.draws)
    assert_alike(run.draws[:, length:], before)
    assert json.loads((tmp_path / "run/run.json").read_text())["format_version"] == 3


@pytest.mark.long
@pytest.mark.parametrize("stage", KILLED)
def test_a_killed_fit_keeps_its_stages_and_draws(fits, go_on, stage):
    name, made, first = KILLED[stage]
    twin = covjax.open_run(fits / name)
    run, reports = go_on(f"killed-in-{stage}", twin, twin.draws.shape[1])
    assert run.draws.shape == twin.draws.shape
    assert NOTE in [report[3] for report in reports]
    assert next(report[0] for report in reports if report[0] != "note") == first
    for chain, length in enumerate(made):
        np.testing.assert_allclose(run.draws[chain, :length], twin.draws[chain, :length], rtol=1e-9)
    assert (run.mode == twin.mode) == (stage != "mode")
    assert_alike(run.draws, twin)


def assert_alike(draws, run):
    """The chains move, and stay in the run's posterior."""
    assert np.ptp(draws, axis=1).any()
    gaps = (draws.mean((0, 1)) - run.summary["mean"]) / run.summary["sd"]
    assert gaps.abs().max() < 3
