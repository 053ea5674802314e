"""The compartments model against a separate implementation of its equations."""

import jax
import numpy as np
import pandas as pd
import pytest

import covjax

SCHOOL = {"beta": 1.85, "illness_days": 1.9, "noise": 0.08}


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("compartments/ages", 1e-8),
        ("compartments/school", 1e-8),
        ("equations/places", 1e-8),
        ("equations/water", 1e-8),
        ("equations/vector", 1e-4),
    ],
)
def test_every_column_of_the_trajectory(shared, name, tolerance):
    folder = shared / "reference" / name
    expected = pd.read_csv(folder / "trajectory.csv", index_col="date", parse_dates=True)
    found = covjax.load(folder).simulate(covjax.read_parameters(folder / "parameters.csv"))
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found[expected.columns], expected, rtol=tolerance, atol=tolerance)


def test_the_log_likelihood_of_the_school():
    assert covjax.load("school").log_likelihood(SCHOOL) == pytest.approx(-61.7936, abs=1e-4)


def test_the_filter_on_the_school():
    problem = covjax.load("school")
    runs = [problem.particle_filter(SCHOOL, jax.random.key(seed), 50_000) for seed in range(4)]
    assert np.mean([run.log_likelihood for run in runs]) == pytest.approx(-61.010, abs=0.025)


@pytest.mark.long
@pytest.mark.parametrize(
    ("choices", "expected"),
    [
        ({}, [[1.681, 1.772, 1.878], [1.590, 1.848, 2.151], [0.033, 0.092, 0.254]]),
        (
            {"method": "pmcmc", "noise": "all"},
            [[1.623, 1.912, 2.269], [1.707, 1.977, 2.260], [0.009, 0.040, 0.149]],
        ),
    ],
    ids=["expectation", "stochastic"],
)
def test_the_posterior_of_the_school(choices, expected):
    run = covjax.fit(covjax.load("school"), **choices, workers=0, progress=False)
    assert run.verdict.converged
    for draws, ends in zip(run.flat_draws.T, expected, strict=True):
        below = (draws[:, None] < ends).mean(0)
        assert (abs(below - [0.025, 0.5, 0.975]) < [0.018, 0.055, 0.018]).all()
