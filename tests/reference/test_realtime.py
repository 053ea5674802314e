"""The real-time model against the original program's forward runs."""

import jax
import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.models.realtime.equations import timeline
from covjax.models.realtime.equations.inputs import Vaccination

pytestmark = pytest.mark.slow

RISKS = np.array([1e-5, 1e-5, 2e-5, 5e-5, 3e-4, 5e-3, 0.03, 0.15])
SUSCEPTIBILITY = [[0.5, 0.7, 1, 0.9, 0.8, 1.2], [0.35, 0.5, 0.6, 0.55, 0.45, 0.7]]


def load(shared, until=None, region="london", **more):
    return covjax.load("realtime", data=shared / "data", region=region, until=until, **more)


def initial(problem):
    return {name: prior.initial for name, prior in problem.priors.items()}


def forward_inputs(shared, days, log_betas, immunity_days, vaccinated):
    problem = load(shared, (pd.Timestamp("2020-02-16") + pd.Timedelta(days=days)).date())
    inputs = problem.bound.inputs_at(problem.vector(initial(problem)))
    by_dose = [
        np.outer([0.005, 0.02, 0.01, 0.005, 0], [0, 0, 0, 1, 1, 1, 2, 2]) * vaccinated,
        np.outer([0, 0.4, 0.7, 0.9, 0.5], np.ones(8)),
        np.outer([0, 0.5, 0.6, 0.8, 0.7], np.ones(8)),
    ]
    return inputs._replace(
        infection=inputs.infection._replace(
            growth_rate=0.25,
            seeding=-14.5,
            infectious_days=4.0,
            positive_days=12.0,
            immunity_days=np.full(days, immunity_days),
        ),
        transmission=inputs.transmission._replace(
            susceptibility=jax.numpy.array(SUSCEPTIBILITY)[:, np.array([0, 0, 0, 1, 2, 3, 4, 5])],
            walk_sd=1.0,
            jumps=np.diff([0, *log_betas]),
            jumped=1.0 * (np.arange(days)[:, None] >= [57, 85]),
        ),
        vaccination=Vaccination(*(np.tile(values, (days, 1, 1)) for values in by_dose)),
    )


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("first_wave", (140, [0.1, 0.05], 534.6, False)),
        ("vaccination", (200, [0.6, 1], 60.0, True)),
    ],
)
def test_a_forward_run(shared, name, settings):
    expected = pd.read_csv(shared / f"reference/realtime/forward_{name}.csv", index_col="day")
    inputs = forward_inputs(shared, *settings)
    history = jax.device_get(timeline.run(inputs))
    # The original books each step's infections a step later, and counts the first twice.
    by_step = history.at_risk.reshape(-1, 8)
    late = np.vstack([by_step[:1], by_step[:-1]]).reshape(history.at_risk.shape)
    found = {
        "infections": history.infections.sum(1),
        "at_risk": history.at_risk.sum(1),
        "positive": history.positive,
        "ever_infected": 1 - history.never_infected / inputs.population,
        "deaths": timeline.events(inputs.severity.delay, RISKS * late),
    }
    quantities = [quantity for quantity in found if f"{quantity}_0" in expected]
    assert 8 * len(quantities) == expected.shape[1]
    for quantity in quantities:
        columns = expected.filter(regex=f"^{quantity}_")
        np.testing.assert_allclose(found[quantity], columns, rtol=1e-7, err_msg=quantity)
    np.testing.assert_allclose(history.people / inputs.population, 1, rtol=1e-12)


@pytest.mark.long
def test_the_gradient_agrees_with_finite_differences_over_the_whole_period(shared):
    problem = load(shared)
    params = initial(problem)
    gradient = jax.grad(problem.log_likelihood)(params)
    for name, value in params.items():
        step = 1e-6 * (abs(value) or 1)
        above, below = (problem.log_likelihood(params | {name: value + h}) for h in (step, -step))
        difference = (above - below) / (2 * step)
        np.testing.assert_allclose(gradient[name], difference, 1e-5, 2e-8 / step, err_msg=name)


@pytest.mark.long
def test_the_joint_likelihood_is_the_sum_of_the_regions(shared):
    joint = load(shared, "2020-06-19", "all")
    generator = np.random.default_rng(0)
    params = {n: p.quantile(generator.uniform(0.4, 0.6)) for n, p in joint.priors.items()}
    assert {"d_I", "psi_london", "jump5_south_west"} <= set(params)
    pairs = zip(joint.parts, joint.regional(params), strict=True)
    expected = sum(float(part.log_likelihood(own)) for part, own in pairs)
    assert joint.log_likelihood(params) == pytest.approx(expected, rel=1e-10)


@pytest.mark.long
def test_admissions_can_stand_in_for_deaths(shared):
    problem = load(shared, "2020-06-19", assumptions="admissions")
    by_stream = problem.log_likelihood_by_stream(initial(problem))
    assert -np.inf < by_stream["admissions"] < 0
    assert "ihr" in problem.simulate(initial(problem))
