import re

import jax
import numpy as np
import pytest

from covjax.runs import expectation, particles
from covjax.runs.journal import Journal
from covjax.runs.particles import ParticleSettings, Preparation
from covjax.studies import density
from covjax.studies.problem import Replay


@pytest.mark.slow
def test_a_chain_moves_finds_the_truth_and_can_be_continued(tiny_problem, tiny_truth):
    settings = ParticleSettings(draws=150)
    straightening = expectation.fit_mode(tiny_problem, 0, Journal()).straightening
    coordinates = np.random.default_rng(0).normal(size=(100, len(tiny_truth)))
    prepared = particles.prepare(tiny_problem, straightening, coordinates, settings, 0, Journal())
    assert 0 < prepared.sd < 1
    tuned = particles.warm_up(tiny_problem, prepared, settings, 0, 0, Journal())

    def sample(chain, draws):
        return particles.sample(tiny_problem, prepared, settings, chain, draws, Journal())

    draws = sample(tuned, settings.draws)[1]
    assert draws.accepted.mean() > 0.4
    assert (draws.accepted[1:] == (np.diff(draws.parameters, axis=0) != 0).any(1)).all()
    error = draws.parameters.mean(0) - tiny_problem.vector(tiny_truth)
    assert (np.abs(error) < 3.5 * draws.parameters.std(0)).all()

    continued = sample(sample(tuned, 4)[0], 6)[1]
    assert jax.tree.all(jax.tree.map(lambda a, b: (a == b[4:10]).all(), continued, draws))

    parameters = draws.parameters[-1]
    counts = tiny_problem.measure(parameters, Replay(draws.lineage[-1], settings.noise))[1]
    fit = density.pointwise_log_likelihood(tiny_problem.bound, parameters, counts).sum()
    assert fit == pytest.approx(draws.log_likelihood[-1], abs=6)


@pytest.mark.parametrize(
    ("sd", "noise", "words"),
    [
        (1.0, "infections", "accept up to 48%"),
        (3.0, "infections", "often stick.*roughly 768 particles"),
        (400.0, "all", "hardly move.*noise=infections"),
        (np.inf, "infections", "hardly move.*shorter period"),
    ],
)
def test_the_outlook_says_what_noise_and_time_mean(sd, noise, words):
    text = particles.outlook(Preparation(None, None, None, sd, 2.0), ParticleSettings(noise=noise))
    assert "600 steps will take about 20 minutes" in text
    assert re.search(words, text)
