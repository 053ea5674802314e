import re

import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.fitting.stages import particle_trials
from covjax.fitting.stages.particle_filter import Preparation
from covjax.inference.particles import screening
from covjax.inference.particles.proposals import Reference, log_density
from covjax.inference.particles.sizing import particles_for
from covjax.problem import density

QUICK = {"nuts_draws": 50, "workers": 0}
OUTBREAK = """
format_version = 1
name = "outbreak"
model = "compartments"
origin = 2020-12-31
end = 2021-01-21
regions = ["north"]
ages = [0]
steps_per_day = 2
data.population.people = { "0+" = 1000 }
compartments = { susceptible = { start = "rest" }, ill = { start = 6 }, recovered = {} }
flows.infections = { from = "susceptible", to = "ill", r0 = "R0", by = { ill = 1 } }
flows.recoveries = { from = "ill", to = "recovered", days = "stay" }
streams.ill = { quantity = "ill", dispersion = "spread" }
parameters.R0 = { prior = "lognormal", median = 2.5, log_sd = 0.2 }
parameters.stay = { prior = "lognormal", median = 3, log_sd = 0.2 }
parameters.spread = { prior = "lognormal", median = 0.05, log_sd = 0.5 }
"""


@pytest.mark.slow
def test_a_chain_moves_finds_the_truth_and_keeps_its_lineages(tiny_problem, tiny_truth, tmp_path):
    notes = []
    run = covjax.fit(
        tiny_problem, "pmcmc", draws=40, progress=lambda *report: notes.append(report[3]), **QUICK
    )
    assert any("standard deviation" in note for note in notes)
    assert 0 < run.record["log_likelihood_sd"] < 1.5
    assert (run.record["acceptance"] > 0.6, run.record["particles"]) == (True, 32)
    moved = (np.diff(run.draws, axis=1) != 0).any(2)
    np.testing.assert_array_equal(run.stats["accepted"][:, 1:], moved)
    error = run.summary["mean"] - np.asarray(tiny_problem.vector(tiny_truth))
    assert (error.abs() < 3.5 * run.summary["sd"]).all()

    parameters = run.flat_draws[-1]
    counts = tiny_problem.measure(parameters, run.replay(-1))[1]
    fit = density.pointwise_log_likelihood(tiny_problem.bound, parameters, counts).sum()
    assert fit == pytest.approx(run.stats["log_likelihood_estimate"][-1, -1], abs=6)

    page = covjax.write_report(run, tmp_path / "page.html").read_text("utf-8")
    assert 'data-figure="filtered-paths"' in page
    assert f"{np.median(run.nuts_draws[..., 0]):.4g}" in page.partition("What noise changes")[2]

    run.save_draws(tmp_path := tmp_path / "run")
    opened = covjax.open_run(tmp_path)
    assert (opened.noise, opened.nuts_draws.shape) == ("infections", (4, 50, 4))
    assert opened.lineages.shape == (160, 60, 2)
    np.testing.assert_array_equal(opened.lineages, run.lineages)


@pytest.mark.long
def test_an_unguided_chain_learns_a_posterior_that_noise_has_widened(tmp_path):
    (tmp_path / "study.toml").write_text(OUTBREAK)
    ill = [8, 12, 11, 14, 18, 42, 63, 96, 104, 86, 142]
    ill += [180, 288, 124, 285, 150, 233, 140, 116, 183, 118]
    rows = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=21), "ill": ill})
    problem = covjax.load(tmp_path, observations=rows)
    run = covjax.fit(problem, "pmcmc", noise="all", nuts_draws=100, seed=7, workers=0)
    assert run.verdict.converged
    assert run.record["acceptance"] > 0.5
    assert run.draws[..., 0].std() > 1.3 * run.nuts_draws[..., 0].std()


@pytest.mark.long
def test_workers_do_not_change_the_draws(tiny_problem):
    choices = {"draws": 10, "nuts_draws": 20, "progress": False}
    one, two = (covjax.fit(tiny_problem, "pmcmc", workers=n, **choices) for n in (1, 2))
    assert one.stats["accepted"].any()
    np.testing.assert_array_equal(one.draws, two.draws)
    np.testing.assert_array_equal(one.lineages, two.lineages)


@pytest.mark.slow
def test_chains_that_cannot_converge_are_stopped_with_the_cause(tiny_problem, monkeypatch):
    monkeypatch.setattr("covjax.fitting.chains.FIRST_ROUND", 6)
    monkeypatch.setattr("covjax.fitting.stages.pmcmc._WINDOWS_IF_SMALL", (0,))
    monkeypatch.setattr("covjax.fitting.stages.pmcmc.draws_needed", lambda *_, **__: 50_000)
    monkeypatch.setattr(screening, "_LEAST_LIKENESS", -np.inf)
    run = covjax.fit(tiny_problem, "pmcmc", progress=False, **QUICK)
    assert "pmcmc.screen.likeness" in run.arrays
    assert run.stats["accepted"].any()
    assert run.draws.shape[1] == 6
    assert re.search("stopped early: .* are accepted.* about 50,000 draws", str(run.verdict))


@pytest.mark.parametrize("shared", [0, 0.6, 1])
def test_the_expectation_model_screens_as_far_as_it_is_alike(shared):
    unit, random = Reference(np.zeros(2), np.eye(2)), np.random.default_rng(0)
    points, (excesses, noise) = random.normal(size=(200, 2)), random.normal(size=(2, 200))
    estimates = [log_density(unit, point) for point in points] + shared * excesses + 0.3 * noise
    estimates[0] = -np.inf
    screen = screening.fitted_screen(unit, unit, points, estimates, excesses)
    assert screen.likeness == pytest.approx(shared, abs=0.06) if shared else screen is None


@pytest.mark.parametrize(
    ("sd", "tried", "chosen"),
    [
        (0.3, 16, 16),
        (1.5, 16, 128),
        (3, 512, 1024),
        (3, 1024, 1024),
        (400, 16, 16),
        (np.inf, 16, 192),
    ],
)
def test_particles_are_added_only_where_they_can_help(sd, tried, chosen):
    assert particles_for(sd, tried) == chosen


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
    text = particle_trials.outlook(Preparation(None, None, sd, 2.0), 192, noise, 600)
    assert "first 600 will take about 20 min" in text
    assert re.search(words, text)
