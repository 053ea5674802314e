import shutil

import numpy as np
import pandas as pd
import pytest

import covjax

SMOOTHED = 'streams.smooth = { quantity = "swab", distribution = "lognormal", smooths = "survey" }'


@pytest.mark.slow
def test_the_estimates_can_be_fitted_in_place_of_the_swabs(
    tiny_study, tiny_truth, command, tmp_path
):
    study = shutil.copytree(tiny_study.parent, tmp_path / "study") / "study.toml"
    study.write_text(f"{SMOOTHED}\n{study.read_text()}")
    status, printed = command("prevalence", study, "--out", tmp_path / "o")
    assert status == 0, printed
    assert (tmp_path / "o/prevalence.png").stat().st_size > 1000

    problem = covjax.load(study, observations=tmp_path / "o/observations.csv")
    rows = problem.data.observations.query("stream != 'admissions'")
    assert set(rows["stream"]) == {"smooth"}
    assert rows["date"].diff().min() >= pd.Timedelta(days=14)
    truth = problem.simulate(tiny_truth, measures=False).loc[rows["date"], "swab"].to_numpy()
    scores = np.log(rows["count"] / truth) / rows["log_sd"]
    assert (scores.abs() < 3).all()
    fit = problem.log_likelihood_by_stream(tiny_truth)["smooth"]
    assert fit == pytest.approx(
        (-(scores**2) / 2 - np.log(rows["log_sd"] * (2 * np.pi) ** 0.5)).sum()
    )

    both = [
        pd.read_csv(tmp_path / name) for name in ("o/observations.csv", "study/observations.csv")
    ]
    with pytest.raises(covjax.InputError, match="same swabs would count twice"):
        covjax.load(study, observations=pd.concat(both).drop(columns="region"))


def test_a_stream_of_counts_is_refused(tiny_problem):
    with pytest.raises(covjax.InputError, match="stream of swabs 'admissions'"):
        covjax.prevalence(tiny_problem, "admissions")


@pytest.mark.slow
@pytest.mark.long
def test_react_is_smoothed_and_weighted_by_population(shared):
    problem = covjax.load("realtime", data=shared / "data", region="london", until="2021-03-31")
    table = covjax.prevalence(problem, "react").table.set_index(["date", "age"])["median"].unstack()
    assert "2020-12-20" < str(table["all"].idxmax()) < "2021-01-25"
    assert 0.015 < table["all"].max() < 0.05
    assert (table.drop(columns="all").min(axis=1) < table["all"]).all()
