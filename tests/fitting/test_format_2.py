"""Fits and a backtest that the release of format 2 finished, or left when it was killed."""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import covjax

pytestmark = pytest.mark.slow
FINISHED = {
    "mode": (1, 30),
    "nuts": (2, 20),
    "extended": (2, 30),
    "amgs": (2, 20),
    "pmcmc": (2, 20),
    "walk": (1, 30),
    "walk-nuts": (2, 20),
    "joint": (2, 20),
    "batch/south": (1, 30),
}
# Each kill's finished twin, the draws that every chain had made, and the stage that goes on first.
KILLED = {
    "mode": ("mode", 0, "mode"),
    "ridges": ("mode", 0, "ridges"),
    "laplace": ("mode", 30, "laplace"),
    "warm-up": ("nuts", 0, "warm-up"),
    "sampling": ("nuts", 13, "sampling"),
    "extending": ("extended", 26, "sampling"),
    "adaptation": ("amgs", 0, "adaptation"),
    "block-sampling": ("amgs", 13, "block sampling"),
    "proposals": ("pmcmc", 0, "proposals"),
    "particle-trials": ("pmcmc", 0, "filter trials"),
    "particle-warm-up": ("pmcmc", 0, "particle warm-up"),
    "particle-sampling": ("pmcmc", 13, "particle MCMC"),
    "walk-mode": ("walk", 0, "mode"),
    "walk-sampling": ("walk-nuts", 13, "sampling"),
    "joint-sampling": ("joint", 13, "sampling"),
}


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-2")
    with tarfile.open(Path(__file__).parents[1] / "fixtures/format-2/fits.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def go_on(fits, tmp_path, monkeypatch):
    """Resume a copy of a folder towards a twin's length. It gives the run and the stages run."""
    monkeypatch.setattr(covjax.Run, "save_estimates", lambda *_: None)
    monkeypatch.setattr("covjax.fitting.stages.amgs.ADAPTING_BATCHES", 40)

    def resume(name, twin, more=0):
        like, stages = covjax.open_run(fits / twin), []
        study = {"walk": "walk", "batc": "apart"}.get(twin[:4], "study")
        problem = covjax.load(fits / f"study/{study}.toml", region=like.problem.region)
        out = shutil.copytree(fits / name, tmp_path / "run")
        choices = {"out": out, "resume": True, "workers": 0, "draws": like.draws.shape[1] + more}
        covjax.fit(problem, like.method, progress=lambda stage, *_: stages.append(stage), **choices)
        return covjax.open_run(out), like, [stage for stage in stages if stage != "note"]

    return resume


@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_run_opens_and_forecasts(fits, name):
    run = covjax.open_run(fits / name)
    assert run.draws.shape[:2] == FINISHED[name]
    expected = run.record["log_likelihood_at_mode"]
    assert float(run.problem.log_likelihood(run.mode)) == pytest.approx(expected, abs=1e-6)
    stored = pd.read_csv(fits / name / "summary.csv", index_col="name")
    pd.testing.assert_frame_equal(run.summary, stored, rtol=0.1)
    assert run.estimates.quantity("rt_effective")["median"].max() > 1
    for part in run.regions or [run]:
        assert covjax.forecast(part, days=7).table["upper"].gt(0).all()


@pytest.mark.long
@pytest.mark.parametrize("name", FINISHED)
def test_a_finished_run_is_extended(go_on, name):
    run, before, _ = go_on(name, name, 12)
    chains, length = FINISHED[name]
    assert run.draws.shape[:2] == (chains, length + 12)
    np.testing.assert_array_equal(run.draws[:, :length], before.draws)
    assert_alike(run.draws[:, length:], before)


@pytest.mark.long
@pytest.mark.parametrize("kill", KILLED)
def test_a_killed_fit_keeps_its_stages_and_draws(go_on, kill):
    name, made, first = KILLED[kill]
    run, twin, stages = go_on(f"killed-in-{kill}", name)
    assert (run.draws.shape, stages[0]) == (twin.draws.shape, first)
    np.testing.assert_allclose(run.draws[:, :made], twin.draws[:, :made], rtol=1e-9)
    assert_alike(run.draws, twin)


def test_a_half_done_backtest_fits_only_its_other_round(fits, tmp_path, monkeypatch):
    out, fitted = shutil.copytree(fits / "killed-in-backtest", tmp_path / "backtest"), []

    def fit(problem, *others, **named):
        fitted.append(str(problem.until))
        return covjax.fit(problem, *others, **named)

    monkeypatch.setattr("covjax.analysis.backtests.rounds.fit", fit)
    dates, choices = ["2021-02-07", "2021-02-14"], {"workers": 0, "progress": False}
    study = fits / "study/apart.toml"
    made = covjax.backtest(study, dates, 7, region="north", out=out, resume=True, **choices)
    assert fitted == dates[1:]
    whole = pd.read_csv(fits / "backtest/quantiles.csv")
    kept = whole["as_of"] == dates[0]
    np.testing.assert_allclose(made.quantiles["value"][kept], whole["value"][kept], rtol=1e-5)
    assert len(made.quantiles) == len(whole)


def assert_alike(draws, run):
    """The chains move, and stay in the run's posterior."""
    assert np.ptp(draws, axis=1).any()
    gaps = (draws.mean((0, 1)) - run.summary["mean"]) / run.summary["sd"]
    assert gaps.abs().max() < 3
