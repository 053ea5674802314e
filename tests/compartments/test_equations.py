"""Continuous time, pulses, noise, strata and expressions, against exact answers."""

import datetime

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import covjax
from covjax.models.contract import Replay

FORCE = {"from": "S", "to": "I", "force": "0.5 * I / population"}
WIDE = {"prior": "uniform", "lower": 0, "upper": 30}
PLACES = {"place": ["port", "town", "hills"]}


def exact_sir(days, first=10, since=0.0, beta=lambda t: 0.5):
    """S, I and R at the end of each day after `since`."""

    def slopes(t, y):
        infections = beta(t) * y[0] * y[1] / 1e6
        return [-infections, infections - y[1] / 4, y[1] / 4]

    ends = np.arange(int(since) + 1, days + 1)
    start = [1e6 - first, first, 0]
    return solve_ivp(slopes, (since, days), start, "DOP853", ends, rtol=1e-12, atol=1e-9).y.T


def random_runs(problem, count, values=()):
    keys = jax.random.key_data(jax.random.split(jax.random.key(1), (count, len(problem.dates))))
    counts = problem.outcomes(np.tile(values, (count, 1)), Replay(np.asarray(keys), "all"))[0]
    return dict(zip(problem.study.quantities, np.moveaxis(counts.sum(-1), -1, 0), strict=True))


def test_the_solver_is_of_the_fourth_order_with_a_rate_that_changes(load):
    flows = {"infections": FORCE | {"force": "(0.6 + 0.3 * sin(t / 9)) * I / population"}}
    expected = exact_sir(60, beta=lambda t: 0.6 + 0.3 * np.sin(t / 9))
    errors = []
    for steps in (1, 2):
        found = load(days=60, time="continuous", steps_per_day=steps, flows=flows).simulate({})
        errors.append(abs(found[["S", "I", "R"]] / expected - 1).max(axis=None))
        np.testing.assert_allclose(found["infections"].cumsum(), 1e6 - 10 - found["S"], atol=1e-6)
    assert errors[1] < 1e-3
    assert 12 < errors[0] / errors[1] < 20


def test_in_continuous_time_a_stay_and_r_are_as_written(load):
    flows = {"infections": {"from": "S", "to": "I", "r0": 2.0, "by": {"I": 1}}}
    found = load(time="continuous", flows=flows).simulate({})
    np.testing.assert_allclose(found["I"], exact_sir(30)[:, 1], rtol=1e-3)
    np.testing.assert_allclose(found["rt"], 2, rtol=1e-4)
    np.testing.assert_allclose(found["rt_effective"], 2 * found["S"] / 1e6, rtol=1e-4)


@pytest.mark.parametrize("time", ["steps", "continuous"])
def test_a_force_gives_what_transmission_does(load, time):
    plain = load(time=time).simulate({})
    written = load(time=time, flows={"infections": FORCE}).simulate({})
    pd.testing.assert_frame_equal(written, plain, rtol=1e-7)


def test_a_rate_far_too_fast_for_the_solver_keeps_the_books(load):
    flows = {"recoveries": {"from": "I", "to": "R", "rate": 500}}
    problem = load(time="continuous", steps_per_day=1, flows=flows)
    found = problem.simulate({})[["S", "I", "R"]]
    assert found.min(axis=None) >= 0
    np.testing.assert_allclose(found.sum(axis=1), 1e6)
    assert "rate-too-fast" in {finding.code for finding in problem.warnings}


def introduced(load, **changes):
    seed = {"from": "S", "to": "I", "at": "day", "people": 10}
    return load(compartments={"I": {}}, flows={"seed": seed}, parameters={"day": WIDE}, **changes)


def test_an_introduction_comes_at_its_exact_moment(load):
    problem = introduced(load, time="continuous", steps_per_day=3)
    for day in (0, 0.2, 3, 3.0001, 7.77):
        found = problem.simulate({"day": day})
        assert found["seed"].sum() == pytest.approx(10)
        expected = exact_sir(30, since=day)
        np.testing.assert_allclose(found["I"][int(day) :], expected[:, 1], rtol=1e-5)
    last = jax.value_and_grad(lambda day: problem.expected({"day": day}, "I")[-1])
    size, slope = last(7.77)
    assert slope / size == pytest.approx(-0.25, rel=0.03)


def test_in_steps_an_introduction_is_shared_by_nearness(load):
    problem = introduced(load, steps_per_day=1)
    for day, expected in {2.25: [0, 7.5, 2.5], 3: [0, 0, 10], 0.5: [10, 0, 0]}.items():
        np.testing.assert_allclose(problem.simulate({"day": day})["seed"][:3], expected)
    runs = random_runs(problem, 400, [2.25])["seed"]
    assert (runs.sum(1) == 10).all()
    assert runs[:, 1].mean() == pytest.approx(7.5, abs=0.7)


def test_a_yearly_pulse_keeps_its_date_and_takes_no_more_than_are_there(load):
    date = datetime.date(2024, 2, 10)
    flows = {
        "infections": FORCE | {"force": 0},
        "campaign": {"from": "S", "to": "R", "at": date, "share": 0.5, "yearly": True},
        "cull": {"from": "I", "at": 0, "people": 1_000},
    }
    found = load(days=800, flows=flows).simulate({})
    moved = found["campaign"][found["campaign"] > 0]
    assert list(moved.index.strftime("%F")) == ["2024-02-10", "2025-02-10", "2026-02-10"]
    np.testing.assert_allclose(moved, (1e6 - 10) / np.array([2, 4, 8]))
    assert found["cull"].sum() == pytest.approx(10)


def test_noise_on_a_rate_has_the_stated_variance_at_any_step(load):
    flows = {"leaks": {"from": "S", "rate": 1e-3, "noise": 0.3}, "infections": FORCE | {"force": 0}}
    for steps in (1, 4):
        leaks = random_runs(load(days=10, steps_per_day=steps, flows=flows), 300)["leaks"]
        assert leaks.mean() == pytest.approx(995, rel=0.02)
        assert leaks.std() == pytest.approx(np.sqrt(300**2 + 1000), rel=0.05)


def test_people_move_between_labels_as_the_matrix_says(load):
    rows = [[9, 0.2, 0.1], [0.05, 9, 0], [0, 0.3, 9]]
    problem = load(
        time="continuous",
        steps_per_day=4,
        strata=PLACES,
        matrices={"moving": {"axis": "place", "rows": rows}},
        flows={"moves": {"from": ["S", "I", "R"], "across": "moving", "rate": 0.5}},
    )
    found = problem.simulate({})
    rates = 0.5 * np.array(rows) * (1 - np.eye(3))
    expected = solve_ivp(
        lambda _, y: y @ rates - y * rates.sum(1), (0, 30), [1e6, 0, 0], t_eval=[30], rtol=1e-10
    )
    there = [sum(found[f"{name}_{place}"].iloc[-1] for name in "SIR") for place in PLACES["place"]]
    np.testing.assert_allclose(there, expected.y[:, 0], rtol=1e-6)
    # Mixing is even, so that places change nothing in the totals.
    np.testing.assert_allclose(found["I"], exact_sir(30)[:, 1], rtol=1e-5)
    np.testing.assert_allclose(found["rt"], 2, rtol=1e-3)


@pytest.mark.parametrize("places", [3, 80])
def test_r_among_places_is_the_next_generation_matrixs(write, places):
    labels, random = [f"p{n}" for n in range(places)], np.random.default_rng(0)
    visits, people = random.random((places, places)) ** 4, random.integers(1e4, 1e5, places)
    path = write(
        days=3,
        time="continuous",
        strata={"place": labels},
        matrices={"visits": {"axis": "place", "rows": visits.tolist()}},
        flows={"infections": FORCE | {"force": "0.1 * mix(visits, I / population)"}},
    )
    rows = pd.DataFrame({"place": labels, "age": 0, "population": people})
    rows.to_csv(path.with_name("population.csv"), index=False)
    expected = 0.4 * abs(np.linalg.eigvals(visits)).max()
    np.testing.assert_allclose(covjax.load(path).simulate({})["rt"], expected, rtol=1e-3)


def test_a_negative_rate_is_impossible_and_is_named_with_its_day(write):
    flows = {"recoveries": {"from": "I", "to": "R", "rate": "(limit - t) / 100"}}
    rows = pd.DataFrame({"date": pd.date_range("2024-01-02", periods=5), "cases": 9})
    path = write(flows=flows, parameters={"limit": WIDE | {"upper": 60, "initial": 10.1}})
    problem = covjax.load(path, observations=rows)
    assert problem.log_likelihood({"limit": 29.5}) == -np.inf
    assert np.isfinite(problem.log_likelihood({"limit": 30.0}))
    with pytest.raises(covjax.InputError, match=r"flows.recoveries.rate: .* on 2024-01-12"):
        covjax.fit(problem, "mode")


def test_a_parameter_hides_a_compartment_and_a_built_in_name(load):
    flows = {"recoveries": {"from": "I", "to": "R", "days": "I * t / pi"}}
    fixed = {"I": {"fixed": 2}, "t": {"fixed": 6}, "pi": {"fixed": 3}}
    pd.testing.assert_frame_equal(
        load(flows=flows, parameters=fixed).simulate({}), load().simulate({})
    )


def test_a_scenario_sets_a_parameter_between_dates(load):
    flows = {"infections": FORCE | {"force": "beta * I / population"}}
    problem = load(time="continuous", steps_per_day=4, flows=flows, parameters={"beta": WIDE})
    period = {"start": datetime.date(2024, 1, 12), "end": datetime.date(2024, 1, 21), "value": 0.1}
    found = problem.under({"set": {"beta": [period]}}).simulate({"beta": 0.5})
    expected = exact_sir(30, beta=lambda t: 0.1 if 10 <= t < 20 else 0.5)
    np.testing.assert_allclose(found["I"], expected[:, 1], rtol=1e-5)
