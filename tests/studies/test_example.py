import jax
import pandas as pd
import pytest

import covjax
from covjax.problem.study_files import BUILT_IN
from covjax.problem.synthetic import simulate_observations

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


@pytest.mark.slow
def test_a_gradient_can_be_compiled_with_the_data_as_constants(tiny_problem, tiny_truth):
    value, gradient = jax.jit(jax.value_and_grad(tiny_problem.log_likelihood))(tiny_truth)
    above = tiny_problem.log_likelihood(tiny_truth | {"beta1": tiny_truth["beta1"] + 1e-7})
    assert float(gradient["beta1"]) == pytest.approx(float(above - value) / 1e-7, rel=1e-3)
