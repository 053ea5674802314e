"""Each check on made-up bands and draws, whose truth is known, and then on a model's own."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from covjax.problem.load import bind
from covjax.results.estimates import estimates
from covjax.results.misfits import find_misfits
from covjax.study.priors import Parameter

DAYS = np.arange(200)
WAVE = 20 + 300 * np.exp(-(((DAYS - 60) / 25) ** 2))
NO_DATA = pd.DataFrame(columns=["date", "stream", "age", "total", "observed", "median"])


def counts(mean, dispersion):
    return stats.nbinom(1 / dispersion, 1 / (1 + mean * dispersion))


def bands(truth, fitted=WAVE, dispersion=0.02, seed=0, every=1):
    """Data around `truth`, with a dispersion of 0.02, beside the bands of a fit."""
    lower, median, upper = counts(fitted, dispersion).ppf([[0.025], [0.5], [0.975]])
    table = pd.DataFrame({"lower": lower, "median": median, "upper": upper, "total": np.nan})
    dates = pd.Timestamp("2021-01-01") + pd.to_timedelta(DAYS, "D")
    observed = counts(truth, 0.02).rvs(random_state=seed)
    return table.assign(date=dates, stream="admissions", age="all", observed=observed)[::every]


def misfits(problem, predictive=NO_DATA, **given):
    typical = {
        name: prior.quantile(np.linspace(0.4, 0.6, 400)) for name, prior in problem.priors.items()
    }
    draws = np.column_stack([given.get(name, values) for name, values in typical.items()])
    found = find_misfits(problem, draws, SimpleNamespace(predictive=predictive))
    return {one.code: one.message for one in found}


def test_sound_streams_are_seldom_warned_of(tiny_problem):
    # Bands at the true values are the hardest case: a fit's own lean towards its data.
    warned = [bool(misfits(tiny_problem, bands(WAVE, seed=seed))) for seed in range(50)]
    assert sum(warned) <= 1


def test_a_stretch_outside_the_bands_is_named_though_most_points_are_inside(tiny_problem):
    found = misfits(tiny_problem, bands(np.where(DAYS < 12, 4, 1) * WAVE))
    assert list(found) == ["outside-bands"]
    assert "points from 2021-01-01 to 2021-01-1" in found["outside-bands"]


def test_a_long_run_on_one_side_is_named_unless_the_gap_is_small(tiny_problem):
    found = misfits(tiny_problem, bands(np.where(DAYS > 150, 0.6, 1) * WAVE, dispersion=0.2))
    assert "lie below the fit's median" in found["one-sided"]
    close = bands(WAVE)
    assert "one-sided" not in misfits(tiny_problem, close.assign(observed=1.03 * close["median"]))


@pytest.mark.parametrize("every", [1, 7])
def test_a_missed_wave_that_the_noise_has_taken_in_is_named(tiny_problem, every):
    second = WAVE * np.exp(0.9 * np.sin(DAYS / 18))
    found = misfits(tiny_problem, bands(second, dispersion=0.7, every=every))
    assert "is a pattern" in found["noise-hides-signal"]


def test_so_is_a_wave_that_takes_up_a_fifth_of_the_period(tiny_problem):
    truth = WAVE * np.where(abs(DAYS - 130) < 22, 2.5, 1)
    found = misfits(tiny_problem, bands(truth, 1.4 * WAVE, dispersion=0.5))
    assert "noise-hides-signal" in found


def test_noise_larger_than_the_signal_is_named(tiny_problem):
    found = misfits(tiny_problem, bands(WAVE), dispersion=np.linspace(2, 4, 400))
    assert "fitted dispersion, 3" in found["noise-hides-signal"]


SHARES = (np.arange(400) + 0.5) / 400
PILE, BELL = stats.expon.ppf(SHARES), stats.norm.ppf(SHARES)
UNIFORM = {"prior": "uniform", "lower": 0.2, "upper": 0.6}


@pytest.mark.parametrize(
    ("name", "prior", "draws", "expected"),
    [
        ("beta1", UNIFORM, 0.6 - 0.002 * PILE, "pressed against its upper bound, 0.6"),
        ("beta1", UNIFORM, 0.2 + 0.002 * PILE, "pressed against its lower bound, 0.2"),
        ("beta1", UNIFORM, 0.2 + 0.4 * SHARES, None),
        ("beta1", UNIFORM, 0.59 + 0.002 * BELL, None),
        ("beta1", UNIFORM | {"lower": 0, "upper": 1000}, 0.5 + 0.01 * BELL, None),
        ("beta1", {"prior": "normal", "mean": 5, "sd": 1}, 1 + 0.1 * BELL, "is 1, far below"),
        ("beta1", {"prior": "normal", "mean": 5, "sd": 1}, 7 + 0.1 * BELL, None),
        ("p_severe", {"prior": "beta", "a": 2, "b": 10}, 0.8 + 0.01 * BELL, "is 0.8, far above"),
        ("dispersion", UNIFORM | {"lower": 0}, 1e-4 * PILE, None),
    ],
)
def test_bounds_and_priors(tiny_problem, name, prior, draws, expected):
    study = tiny_problem.study
    study = study.model_copy(update={"parameters": study.parameters | {name: Parameter(**prior)}})
    found = list(misfits(bind(study, tiny_problem.data), **{name: draws}).values())
    assert [expected in message for message in found] == [True] * bool(expected)


@pytest.mark.slow
def test_a_models_own_data_pass_and_a_population_in_thousands_does_not(example_run, early_run):
    for run in (example_run, early_run):
        assert find_misfits(run.problem, run.flat_draws, run.estimates) == []
    problem, data = early_run.problem, early_run.problem.data
    data = replace(data, population=data.population / 1000, contacts=data.contacts * 1000)
    small = bind(problem.study, data, until=problem.until)
    found = find_misfits(small, early_run.flat_draws, estimates(small, early_run.flat_draws))
    assert (found[0].code, "Check the population" in found[0].advice) == ("outside-bands", True)
