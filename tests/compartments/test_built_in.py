import pandas as pd
import pytest

import covjax
from covjax.problem.study_files import BUILT_IN

MADE_UP = ["seir", "measles", "rsv"]


@pytest.mark.slow
@pytest.mark.parametrize("name", MADE_UP)
def test_the_observations_are_simulated_from_the_truth(name):
    problem, truth = covjax.load(name), covjax.read_parameters(BUILT_IN / name / "truth.csv")
    assert sorted(truth) == sorted(problem.parameter_names)
    simulated = covjax.simulate_observations(problem, truth, seed=1, noise=None)
    shipped = pd.read_csv(BUILT_IN / name / "observations.csv")
    assert simulated["count"].tolist() == shipped["count"].tolist()
    assert problem.warnings == []
