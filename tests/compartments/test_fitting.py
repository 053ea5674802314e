"""A model of compartments, from a fit to its results."""

import pandas as pd
import pytest

import covjax
from covjax.problem.study_files import BUILT_IN


@pytest.mark.slow
def test_a_joint_fit_with_a_walk_gives_a_report_a_forecast_and_a_scenario(write, tmp_path):
    walk = {"level": "R0", "sd": 0.03, "every": 7, "name": "walk", "common": 0.5}
    study = write(
        days=21,
        steps_per_day=1,
        regions=["north", "south"],
        shared=["R0"],
        flows={"infections": {"from": "S", "to": "I", "r0": walk, "by": {"I": 1}}},
        parameters={"R0": {"prior": "lognormal", "median": 1.5, "log_sd": 0.3}},
    )
    blank = pd.DataFrame({"date": pd.date_range("2024-01-02", periods=21), "cases": 0})
    north = covjax.load(study, region="north", observations=blank)
    truth = dict.fromkeys(north.latent_names, 0.0) | {"R0": 2.0}
    rows = covjax.simulate_observations(north, truth, seed=1, noise=None)
    joint = covjax.load(study, region="all", observations=rows)
    run = covjax.fit(joint, "mode", draws=20, workers=0, progress=False)
    assert run.mode["R0"] == pytest.approx(2, rel=0.05)

    region = run.regions[0]
    page = covjax.write_report(region, tmp_path / "report.html").read_text("utf-8")
    assert 'data-figure="model"' in page
    ahead = covjax.forecast(region, 7).table.iloc[-1]
    assert rows["count"].iloc[-1] < ahead["lower"] < ahead["upper"]
    quicker = {"flows": {"recoveries": [{"start": "2024-01-10", "factor": 1.5}]}}
    totals = covjax.run_scenarios(region, {"quicker": quicker}, draws=4).totals
    assert totals.query("quantity == 'infections'")["difference_upper"].iloc[-1] < 0


@pytest.mark.slow
@pytest.mark.thorough
@pytest.mark.parametrize("name", ["seir", "measles", "rsv", "dengue", "cholera", "towns"])
def test_a_starting_point_fits_as_it_stands(name):
    run = covjax.fit(covjax.load(name), workers=0, progress=False)
    truth = pd.Series(covjax.read_parameters(BUILT_IN / name / "truth.csv"))
    assert run.verdict.converged
    assert (abs(run.summary["mean"] - truth) < 3.5 * run.summary["sd"]).all()
