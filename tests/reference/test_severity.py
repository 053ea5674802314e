"""The severity study against the original program's results."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.problem.load import bind
from covjax.problem.study_files import find_study, read_study

pytestmark = pytest.mark.slow

CASES = {
    "london": ("london", "central"),
    "north_west": ("north_west", "central"),
    "north_west_fixed_si_low": ("north_west", "fixed_si_low"),
    "south_west_perturbed": ("south_west", "central"),
}
LOG_LIKELIHOODS = {
    "east_of_england": -46490.65,
    "london": -52048.61,
    "midlands": -57223.94,
    "north_east_and_yorkshire": -54500.75,
    "north_west": -53657.91,
    "south_east": -49113.43,
    "south_west": -41246.50,
}
ASSUMPTIONS = list(read_study(find_study("severity")).assumptions)


@cache
def load(shared, region, assumptions="central"):
    return covjax.load("severity", data=shared / "data", region=region, assumptions=assumptions)


def parameters(shared, case):
    return covjax.read_parameters(shared / "reference/severity/parameters" / f"{case}.csv")


def reference(shared, case, name):
    return pd.read_csv(shared / "reference/severity" / case / f"{name}.csv", index_col=0)


@pytest.fixture(scope="module")
def central(shared):
    return load(shared, "london").simulate(parameters(shared, "london"))


def test_every_case_is_tested(shared):
    found = (shared / "reference/severity").glob("*/trajectory.csv")
    assert {path.parent.name for path in found} == set(CASES)


@pytest.mark.parametrize("case", CASES)
def test_trajectory(shared, case):
    expected = reference(shared, case, "trajectory")
    found = load(shared, *CASES[case]).simulate(parameters(shared, case))
    found = found.loc[pd.to_datetime(expected.index)]
    for column in expected:
        np.testing.assert_allclose(
            found[column], expected[column], rtol=1e-6, atol=1e-6, err_msg=column
        )


@pytest.mark.parametrize("case", CASES)
def test_log_likelihood_by_stream(shared, case):
    expected = reference(shared, case, "log_likelihood")["log_likelihood"]
    found = load(shared, *CASES[case]).log_likelihood_by_stream(parameters(shared, case))
    assert set(found.index) == set(expected.index)
    np.testing.assert_allclose(found[expected.index], expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize("case", CASES)
def test_basic_severity(shared, case):
    expected = reference(shared, case, "basic_severity")
    found = load(shared, *CASES[case]).basic_severity(parameters(shared, case))
    pd.testing.assert_frame_equal(found.iloc[:, :4], expected, rtol=1e-6, atol=0)


def test_weighting_by_infections_gives_the_early_effective_ihr(shared, central):
    basic = load(shared, "london").basic_severity(parameters(shared, "london"))
    assert basic.loc["wildtype", "ihr_by_infections"] == pytest.approx(0.0123, abs=5e-5)
    assert central.loc["2020-03-16", "ihr"] == pytest.approx(0.0120, abs=5e-5)


@pytest.mark.parametrize("region", LOG_LIKELIHOODS)
def test_each_regions_log_likelihood(shared, region):
    found = load(shared, region).log_likelihood_by_stream(parameters(shared, region))
    assert found["total"] == pytest.approx(LOG_LIKELIHOODS[region], abs=0.006)


def test_there_are_sixteen_other_assumption_sets():
    assert len(set(ASSUMPTIONS) - {"central"}) == 16


@pytest.mark.parametrize("assumptions", sorted(set(ASSUMPTIONS) - {"central"}))
@pytest.mark.long
def test_an_assumption_set_simulates_and_changes_the_deaths(shared, central, assumptions):
    data = load(shared, "london").data
    problem = bind(read_study(find_study("severity"), assumptions), data, assumptions)
    case = "london_mu_d_summer" if assumptions == "mu_d_summer" else "london"
    values = parameters(shared, case)
    found = problem.simulate({name: values[name] for name in problem.parameter_names})
    late = found.loc["2020-03-16":, ["deaths", "rt_effective", "ihr", "hfr", "ifr", "immunity"]]
    assert (late > 0).all(axis=None)
    assert np.isfinite(late).all(axis=None)
    assert not np.allclose(found["deaths"], central["deaths"], rtol=1e-4)
