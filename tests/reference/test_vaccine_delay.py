"""The vaccine-delay study against the original program's results."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.problem.study_files import find_study, read_study

pytestmark = pytest.mark.slow
regions = pytest.mark.parametrize("region", ["london", "south_west"])
strategies = pytest.mark.parametrize("suffix", ["", "_3_weeks"])
STUDY = read_study(find_study("vaccine-delay"))


@cache
def load(shared, region, suffix="", assumptions="central"):
    if suffix:
        return load(shared, region).under("three_weeks")
    return covjax.load(
        "vaccine-delay", data=shared / "data", region=region, assumptions=assumptions
    )


def parameters(shared, region):
    return covjax.read_parameters(shared / "reference/vaccine-delay/parameters" / f"{region}.csv")


def reference(shared, region, name):
    table = pd.read_csv(shared / "reference/vaccine-delay" / region / f"{name}.csv")
    return table.assign(date=pd.to_datetime(table["date"])) if "date" in table else table


def test_londons_observations(shared):
    problem, key = load(shared, "london"), ["date", "stream", "age"]
    expected = reference(shared, "london", "observations").set_index(key).sort_index()
    found = problem.data.observations.set_index(key).sort_index()
    assert list(found.index) == list(expected.index)
    np.testing.assert_array_equal(found[["count", "total"]], expected)
    assert len(problem.parameter_names) == 58


@regions
@strategies
def test_doses(shared, region, suffix):
    found = load(shared, region, suffix).binding.doses
    names = {"care_home_workers": "CHW", "care_home_residents": "CHR"}
    found["group"] = [names.get(g) or g.rstrip("+").split("-")[0] for g in found["group"]]
    expected = reference(shared, region, f"doses{suffix}").astype({"group": str})
    both = found.merge(expected, "outer", on=["date", "group", "dose"]).fillna(0)
    np.testing.assert_allclose(both["count"], both["n"], rtol=0, atol=1)


@regions
@strategies
def test_trajectory(shared, region, suffix):
    expected = reference(shared, region, f"trajectory{suffix}").set_index("date")
    found = load(shared, region, suffix).simulate(parameters(shared, region))
    for column, values in expected.items():
        # The original leaves reinfections out of its PCR chain.
        tolerance = 0.045 if column == "pcr_react" else 1e-4
        values = values.dropna()
        np.testing.assert_allclose(
            found.loc[values.index, column], values, tolerance, tolerance, err_msg=column
        )


@regions
def test_log_likelihood_by_stream(shared, region):
    expected = reference(shared, region, "log_likelihood").set_index("stream")["log_likelihood"]
    found = load(shared, region).log_likelihood_by_stream(parameters(shared, region))
    assert set(found.index) == set(expected.index)
    expected = expected.drop(["react", "total"])
    np.testing.assert_allclose(found[expected.index], expected, rtol=0, atol=0.1)


def deaths(problem, shared):
    return problem.simulate(parameters(shared, "london"))["deaths"].sum()


@pytest.mark.parametrize(
    ("name", "worse"),
    [
        ("no_vaccination", True),
        ("three_weeks_more_infection", True),
        ("three_weeks_weaker_second", True),
        ("three_weeks_stronger_first", False),
        ("three_weeks_slower_waning", False),
    ],
)
@pytest.mark.long
def test_a_scenario_moves_deaths_the_right_way(shared, name, worse):
    plain = deaths(load(shared, "london", "_3_weeks"), shared)
    change = deaths(load(shared, "london").under(name), shared) - plain
    assert change > 1 if worse else change < -1


@pytest.mark.parametrize("name", STUDY.assumptions)
@pytest.mark.long
def test_an_assumption_set_changes_the_deaths(shared, name):
    change = deaths(load(shared, "london", "", name), shared) - deaths(
        load(shared, "london"), shared
    )
    signs = {"delta_ve_high": -1, "delta_ve_low": 1, "less_waning": -1, "more_waning": 1}
    assert signs.get(name, np.sign(change)) * change > 1
