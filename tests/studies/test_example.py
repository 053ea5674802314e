import pandas as pd
import pytest

import covjax
from covjax.studies.files import BUILT_IN
from covjax.studies.synthetic import simulate_observations

FOLDER = BUILT_IN / "example"


def test_the_truth_names_every_parameter():
    truth = covjax.read_parameters(FOLDER / "truth.csv")
    assert sorted(truth) == sorted(covjax.load("example").parameter_names)


@pytest.mark.slow
def test_the_observations_are_simulated_from_the_truth():
    truth = covjax.read_parameters(FOLDER / "truth.csv")
    simulated = simulate_observations(covjax.load("example"), truth, seed=1)
    shipped = pd.read_csv(FOLDER / "observations.csv")
    assert simulated["count"].tolist() == shipped["count"].tolist()
