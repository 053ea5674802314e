"""Streams that are not of counts, rates and censored values, from likelihood to forecast."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import covjax
from covjax.problem.synthetic import simulate_observations
from covjax.results.misfits import find_misfits

DAYS = pd.date_range("2021-01-20", "2021-03-01")
TRUTH = {"beta1": 0.85, "beta2": 0.35, "p_severe": 0.1}


def stream(keys, quantity="admissions", name="x"):
    return f'streams.{name} = {{ quantity = "{quantity}", {keys} }}\n'


def rows(values, name="x", **columns):
    return pd.DataFrame({"date": DAYS[: len(values)], "stream": name, "count": values, **columns})


def beta(m):
    return stats.beta(m / 5e5 * 49, (1 - m / 5e5) * 49)


CASES = {
    'distribution = "normal", sd = "1 + p_severe * mean"': (
        ["-2.5", "<3"],
        lambda m: (
            stats.norm.pdf(-2.5, m[0], 1 + m[0] / 10) * stats.norm.cdf(3, m[1], 1 + m[1] / 10)
        ),
    ),
    'distribution = "rounded_normal", sd = 30, floor = 1e-18': (
        ["9000", "<5"],
        lambda m: 1e-18 * (stats.norm.cdf(4.5, m[1], 30) + 1e-18),
    ),
    'distribution = "lognormal", log_sd = 0.8, per = 100000': (
        ["0.25", "<0.5"],
        lambda m: (
            stats.lognorm.pdf(0.25, 0.8, 0, m[0] / 5) * stats.lognorm.cdf(0.5, 0.8, 0, m[1] / 5)
        ),
    ),
    'distribution = "beta", dispersion = 0.02, per = 100': (
        ["0.2", "0"],
        lambda m: beta(m[0]).pdf(0.002) / 100 * beta(m[1]).cdf(0.001),
    ),
    "dispersion = 0.5": (
        ["<5", "<2"],
        lambda m: stats.nbinom.cdf([4, 1], 2, 2 / (2 + m)).prod(),
    ),
}


@pytest.mark.parametrize("keys", CASES)
def test_the_likelihood_is_scipys(changed, keys):
    values, chance = CASES[keys]
    problem = changed(stream(keys), observations=rows(values))
    means = problem.simulate(TRUTH, measures=False)["admissions"][DAYS[:2]].to_numpy()
    assert problem.log_likelihood(TRUTH) == pytest.approx(np.log(chance(means)), rel=1e-6)


def test_a_limit_above_the_number_tested_says_nothing(changed):
    keys = 'distribution = "beta_binomial", dispersion = 0.1'
    problem = changed(stream(keys), observations=rows(["<5"], total=3))
    assert problem.log_likelihood(TRUTH) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("keys", "value", "cause"),
    [
        ("dispersion = 0.1, per = 100", 1, "takes no `per`"),
        ('distribution = "normal"', 1, "needs an `sd`"),
        ('distribution = "poisson", floor = 1e-9', 1, "takes no `floor`"),
        ('distribution = "poisson"', "<500", "limits up to <100"),
        ('distribution = "beta", dispersion = 0.1', 12.5, "set `per = 100`"),
        ('distribution = "lognormal", log_sd = 1', 0, "needs values above 0"),
        ("dispersion = 0.1, delay = { shares = [0.5, 0.3] }", 1, "add up to 0.8"),
        ("dispersion = 0.1, delay = { mean = 3 }", 1, "or else `shares`"),
    ],
)
def test_what_makes_no_sense_is_refused(changed, keys, value, cause):
    with pytest.raises(covjax.InputError, match=cause):
        changed(stream(keys), observations=rows([value]))


MIXED = (
    stream('distribution = "rounded_normal", sd = "sqrt(mean + (psi * mean)^2)"', name="a")
    + stream('distribution = "normal", sd = 8, per = 100000', name="b")
    + stream('distribution = "lognormal", log_sd = "spread", per = 100', "swab", "c")
    + stream('distribution = "beta", dispersion = 0.002', "swab", "d")
    + stream(
        'dispersion = 0.02, delay = { distribution = "gamma", mean = "wait", sd = 2 }', name="e"
    )
    + stream('distribution = "rounded_normal", sd = "3 + mean / 5", floor = 1e-300', name="f")
    + """
    parameters.psi = { prior = "lognormal", median = 0.1, log_sd = 1 }
    parameters.spread = { prior = "lognormal", median = 0.1, log_sd = 1 }
    parameters.wait = { prior = "uniform", lower = 1, upper = 9 }
    """
)


def test_the_mode_recovers_the_truth_and_all_is_forecast(changed):
    truth = TRUTH | {"psi": 0.2, "spread": 0.3, "wait": 4}
    blank = pd.concat([rows([0.5 if n in "bcd" else 1] * len(DAYS), n) for n in "abcdef"])
    seen = simulate_observations(changed(MIXED, observations=blank), truth, seed=1, noise=None)
    low = seen["stream"].isin(["a", "e"]) & (seen["count"] < 15)
    seen["count"] = seen["count"].round(3).astype(object).mask(low, "<15")
    problem = changed(MIXED, observations=seen, until="2021-02-22")
    run = covjax.fit(problem, method="mode", seed=1)
    found = run.summary.loc[list(truth)]
    assert (abs(found["median"] - pd.Series(truth)) < 3.5 * found["sd"]).all()
    assert not find_misfits(problem, run.flat_draws, run.estimates)
    assert run.estimates.predictive["observed"].isna().sum() == low.sum() > 0
    made = covjax.forecast(run, 7)
    assert set(made.weekly()["stream"]) == set("abcdef")
    assert made.against(seen)["coverage_95"].mean() > 0.85
