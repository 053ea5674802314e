"""What format 3 added to a run folder: labels, covariates, a scenario, and a user's own model."""

import runpy
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import covjax

pytestmark = pytest.mark.slow
TESTS = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-3")
    with tarfile.open(TESTS / "fixtures/format-3/fits.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize("name", ["equations", "scenario", "own-model"])
def test_a_finished_run_opens_and_forecasts(fits, name):
    model = runpy.run_path(TESTS / "custom/sir.py")["SIR"] if name == "own-model" else None
    run = covjax.open_run(fits / name, model=model)
    expected = run.record["log_likelihood_at_mode"]
    assert float(run.problem.log_likelihood(run.mode)) == pytest.approx(expected, abs=1e-6)
    stored = pd.read_csv(fits / name / "summary.csv", index_col="name")
    pd.testing.assert_frame_equal(run.summary, stored, rtol=1e-4)
    assert bool(run.problem.scenario.changes) == (name == "scenario")
    assert model or run.estimates.paths("trend").min() < 0
    assert covjax.forecast(run, days=7).table["upper"].gt(0).all()


@pytest.mark.long
def test_a_killed_fit_goes_on_to_the_same_draws(fits):
    choices = {"out": fits / "killed", "resume": True, "workers": 0, "progress": False}
    run = covjax.fit(covjax.load(fits / "study"), chains=2, draws=20, **choices)
    np.testing.assert_allclose(run.draws, covjax.open_run(fits / "equations").draws, rtol=0.05)
