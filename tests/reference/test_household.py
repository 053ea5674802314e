"""The household model against the original program's results."""

from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.analysis.simulation import simulation_tables
from covjax.cli.main import main
from covjax.models.household.measures import stacked_counts
from covjax.problem import density

pytestmark = pytest.mark.slow

DEATHS = {
    ("no_vaccine", "london"): 56256.10,
    ("no_vaccine", "scotland"): 26308.35,
    ("gradual", "london"): 24691.64,
    ("gradual", "scotland"): 16728.83,
    ("step_partial", "london"): 16569.75,
    ("step_partial", "scotland"): 8149.76,
    ("step_release", "london"): 30483.09,
    ("step_release", "scotland"): 19078.15,
}
cases = pytest.mark.parametrize(("scenario", "region"), DEATHS)


@cache
def load(shared, region, assumptions="sample"):
    return covjax.load("household", data=shared / "data", region=region, assumptions=assumptions)


@cache
def tables(shared, scenario, region):
    problem = load(shared, region)
    changed = problem.under(scenario, shared / "reference/household/scenarios.json")
    return simulation_tables(changed, problem.published_parameters())


def reference(shared, scenario, region, name, index):
    path = shared / "reference/household" / scenario / region / f"{name}.csv"
    return pd.read_csv(path, index_col=index)


def assert_close(found, expected, columns, relative, absolute=0):
    for name in columns:
        values = found.loc[expected.index, name].astype(float)
        np.testing.assert_allclose(values, expected[name], relative, absolute, err_msg=name)


@cases
def test_daily(shared, scenario, region):
    found = tables(shared, scenario, region)["daily"].set_index("day")
    expected = reference(shared, scenario, region, "daily", "day")
    assert_close(found, expected, expected, 1e-3, 1e-3)
    assert found["deaths"].sum() == pytest.approx(DEATHS[scenario, region], rel=2e-4)


@cases
def test_segments(shared, scenario, region):
    found = tables(shared, scenario, region)["segments"].set_index("start_day")
    expected = reference(shared, scenario, region, "segments", "start_day")
    assert list(found.index) == list(expected.index)
    assert_close(found, expected, ["end_day", "schools_open"], 0)
    assert_close(found, expected, ["phi", "variant_multiplier", "quarantine", "supply"], 1e-6)
    assert_close(found, expected, ["R", "R_basic"], 1e-4)
    assert_close(found, expected, ["growth_rate"], 0, 1e-4)
    assert_close(found, expected, ["first_doses", "second_doses"], 1e-3, 1e-3)


@cases
def test_moves_and_ages(shared, scenario, region):
    found = tables(shared, scenario, region)
    moves = reference(shared, scenario, region, "moves", ["day", "band"])
    assert not (found["moves"].sub(moves, fill_value=0).abs() > 2).any(axis=None)
    ages = reference(shared, scenario, region, "ages", ["day", "band"])
    assert_close(found["ages"], ages, ages.columns[:3], 1e-4, 5)
    assert_close(found["ages"], ages, ages.columns[3:], 1e-3, 1e-3)


def test_only_the_sample_gives_more_doses_than_the_supply(shared):
    def excess(assumptions):
        plan = load(shared, "london", assumptions).under("gradual").binding.details
        given = plan.allocation.given.sum((1, 2))
        return (given.cumsum() - plan.supply[: len(given)].cumsum()).max() / given.sum()

    assert excess("central") < 1e-6
    assert 0.02 < excess("sample") < 0.08


@pytest.mark.long
def test_the_gradient_agrees_with_finite_differences(shared):
    problem = load(shared, "london", "central")
    params = problem.published_parameters()
    gradient = jax.grad(problem.log_likelihood)(params)
    for name, value in params.items():
        step = 1e-6 * value
        above, below = (problem.log_likelihood(params | {name: value + h}) for h in (step, -step))
        difference = (above - below) / (2 * step)
        np.testing.assert_allclose(gradient[name], difference, 1e-5, 1e-9 / step, err_msg=name)


@pytest.mark.long
def test_what_a_fit_climbs_has_no_jump_where_a_stay_gains_a_day(shared):
    problem = load(shared, "london", "central")
    edge = 55 / (len(problem.data.arrays["ward_stay"]) - 1)
    sides = [problem.published_parameters() | {"ward_stretch": edge + h} for h in (-1e-9, 1e-9)]
    exact = [float(problem.log_likelihood(side)) for side in sides]
    smoothed = replace(problem.bound, smoothing="slope")
    below, above = (float(density.log_likelihood(smoothed, problem.vector(s))) for s in sides)
    assert exact[1] - exact[0] == pytest.approx(0.281, abs=1e-3)
    assert above == pytest.approx(below, abs=1e-3)
    assert min(exact) < below < max(exact)


@pytest.mark.long
def test_regions_and_scenarios_can_be_vmapped(shared):
    file, cases = shared / "reference/household/scenarios.json", list(DEATHS)[1:4]
    problems = [load(shared, region).under(scenario, file) for scenario, region in cases]
    vectors = [problem.vector(problem.published_parameters()) for problem in problems]
    counts = stacked_counts([problem.bound for problem in problems], vectors, vmapped=True)
    np.testing.assert_allclose(counts[..., -1].sum(1), [DEATHS[case] for case in cases], 2e-4)


@pytest.mark.long
def test_a_sweep_orders_its_outcomes_as_expected(shared, tmp_path):
    made = covjax.sweep([load(shared, "london", "central")])
    infections, deaths = (made.totals.set_index("scenario")[n] for n in ("infections", "deaths"))
    assert infections[[f"protection_{share}" for share in (85, 60, 35, 0)]].is_monotonic_increasing
    assert deaths[["uptake_high", "uptake_central", "uptake_low"]].is_monotonic_increasing
    for _, rows in made.release.groupby("protection"):
        assert rows["deaths"].iloc[0] > rows["deaths"].iloc[-1]
    by_protection = made.reproduction.groupby("protection")["r"]
    assert by_protection.last()[0.0] == pytest.approx(by_protection.first()[0.85])
    assert by_protection.last().is_monotonic_decreasing
    assert made.priority["order"].iloc[0].startswith("80+")
    page = covjax.write_sweep_page(made, tmp_path / "sweep.html").read_text("utf-8")
    assert page.count("<img") == 7


@pytest.mark.long
def test_the_command_adds_up_the_united_kingdom(shared, tmp_path):
    file = shared / "reference/household/scenarios.json"
    arguments = ["--data", shared / "data", "--region", "all", "--assumptions", "sample"]
    arguments += ["--scenarios", file, "--scenario", "gradual", "--out", tmp_path]
    with pytest.raises(SystemExit, match="0"):
        main(["simulate", "household", *map(str, arguments)])
    regions = {path.parent.name: pd.read_csv(path) for path in tmp_path.glob("*/daily.csv")}
    whole = pd.read_csv(tmp_path / "daily.csv")
    assert len(regions) == 10
    assert set(whole) == set(regions["wales"])
    assert regions["london"]["deaths"].sum() == pytest.approx(DEATHS["gradual", "london"], rel=2e-4)
    np.testing.assert_allclose(whole["occupancy"], sum(r["occupancy"] for r in regions.values()))


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"priority": ["80+", "70-84"]}, "priority.*overlap"),
        ({"uptake": {"50+": 1.2}}, "uptake.*less than or equal to 1"),
        ({"pfizer": [0.5, -0.1]}, "pfizer.*greater than or equal to 0"),
        (
            {"relaxation": {"start": "2021-06-01", "end": "2021-03-01"}},
            "relaxation.*before it starts",
        ),
    ],
)
def test_a_bad_scenario_is_refused(shared, table, cause):
    with pytest.raises(covjax.InputError, match=cause):
        load(shared, "london").under(table)


@pytest.mark.parametrize("content", [None, b"not a MATLAB file"])
def test_a_missing_or_damaged_file_is_named(shared, tmp_path, content):
    (tmp_path / "warwick").mkdir()
    for path in (shared / "data/warwick").glob("*.mat"):
        if path.name != "Probabilities.mat":
            (tmp_path / "warwick" / path.name).symlink_to(path)
    if content is not None:
        (tmp_path / "warwick/Probabilities.mat").write_bytes(content)
    with pytest.raises(covjax.InputError, match=r"Probabilities\.mat"):
        covjax.load("household", data=tmp_path, region="wales")
