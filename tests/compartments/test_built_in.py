import pandas as pd
import pytest

import covjax
from covjax.cli.main import main
from covjax.problem.study_files import BUILT_IN

MADE_UP = ["seir", "measles", "rsv", "dengue", "cholera", "towns"]


@pytest.mark.slow
@pytest.mark.parametrize("name", MADE_UP)
def test_the_observations_are_simulated_from_the_truth(name):
    problem, truth = covjax.load(name), covjax.read_parameters(BUILT_IN / name / "truth.csv")
    assert sorted(truth) == sorted(problem.parameter_names)
    simulated = covjax.simulate_observations(problem, truth, seed=1, noise=None)
    shipped = pd.read_csv(BUILT_IN / name / "observations.csv")
    if "place" in shipped:
        shipped = shipped.sort_values(["place", "date"])
        simulated = simulated.sort_values(["stream", "date"])
    assert simulated["count"].tolist() == shipped["count"].tolist()
    assert problem.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "derived"),
    [("dengue", "bites_received"), ("cholera", "halving_deaths"), ("towns", "city_r0")],
)
def test_a_copy_has_the_covariates_and_matrices_that_it_needs(tmp_path, name, derived):
    with pytest.raises(SystemExit) as ended:
        main(["init", str(tmp_path), "--from", name])
    assert ended.value.code == 0
    study = covjax.load(tmp_path).study
    assert study.is_continuous
    assert derived in study.derived


@pytest.mark.parametrize("name", ["seir", "towns"])
def test_rows_that_were_read_can_be_given_back_with_their_censoring(name):
    rows = pd.read_csv(BUILT_IN / name / "observations.csv")
    small = rows["count"] < 5
    rows["count"] = rows["count"].astype(object).mask(small, "<5")
    first = covjax.load(name, observations=rows).data.observations
    again = covjax.load(name, observations=first).data.observations
    assert again["censored"].sum() == small.sum() > 0
    pd.testing.assert_frame_equal(again.drop(columns="place"), first.drop(columns="place"))
