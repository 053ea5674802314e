import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import covjax
from covjax.observation.families import FAMILIES

COUNT = np.array([0.0, 1, 7, 300, 20_000])
TOTAL = np.array([5.0, 1, 40, 9_000, 400_000])


def log_probability(family, expected, dispersion):
    kernel = FAMILIES[family].log_kernel(COUNT, TOTAL, expected, dispersion)
    return kernel + FAMILIES[family].log_constant(COUNT, TOTAL)


def from_scipy(family, expected, dispersion):
    size = 1 / dispersion
    return {
        "poisson": lambda: stats.poisson.logpmf(COUNT, expected),
        "negative_binomial": lambda: stats.nbinom.logpmf(COUNT, size, size / (size + expected)),
        "binomial": lambda: stats.binom.logpmf(COUNT, TOTAL, expected),
        "beta_binomial": lambda: stats.betabinom.logpmf(
            COUNT, TOTAL, expected * (size - 1), (1 - expected) * (size - 1)
        ),
    }[family]()


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial", "beta_binomial"])
@pytest.mark.parametrize(("expected", "dispersion"), [(1e-6, 0.9), (0.04, 0.003), (0.7, 0.2)])
def test_log_probabilities_and_their_slopes_are_scipys(family, expected, dispersion):
    np.testing.assert_allclose(
        log_probability(family, expected, dispersion),
        from_scipy(family, expected, dispersion),
        rtol=1e-8,
        atol=1e-8,
    )
    step = 1e-3 * dispersion
    above, below = (from_scipy(family, expected, dispersion + h) for h in (step, -step))
    slope = jax.jacfwd(log_probability, argnums=2)(family, expected, dispersion)
    np.testing.assert_allclose(slope, (above - below) / (2 * step), rtol=1e-4, atol=1e-4)


def test_the_negative_binomial_tends_to_the_poisson():
    np.testing.assert_allclose(
        log_probability("negative_binomial", 6.0, 1e-15), from_scipy("poisson", 6.0, 1), rtol=1e-9
    )


def test_a_count_over_several_days_meets_a_flows_sum_and_a_proportions_mean(tiny_study, tiny_truth):
    rows = pd.DataFrame(
        {
            "date": ["2021-02-07", "2021-02-07"],
            "stream": ["admissions", "survey"],
            "count": [150, 30],
            "total": [None, 1000],
            "days": [7, 3],
        }
    )
    problem = covjax.load(tiny_study, observations=rows)
    daily = problem.simulate(tiny_truth, measures=False)[:"2021-02-07"]
    mean, size = daily["admissions"][-7:].sum(), 1 / tiny_truth["dispersion"]
    found = problem.log_likelihood_by_stream(tiny_truth)
    assert found["admissions"] == pytest.approx(
        stats.nbinom.logpmf(150, size, size / (size + mean))
    )
    share = daily["swab"][-3:].mean() / 500_000
    assert found["survey"] == pytest.approx(stats.binom.logpmf(30, 1000, share))
