"""What must hold of any model, tried on seeded random ones."""

import datetime

import jax
import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.models.contract import Replay, daily_counts
from covjax.transitions.randomness import Randomness

DAYS = 12


def random_model(seed, size):
    """Arguments for `write`: a study with every kind of flow, among about `size` people a band."""
    random = np.random.default_rng(seed)
    bands, names = 1 + seed % 3, ["S", "I", "R", *"ABCD"[: random.integers(1, 5)]]

    def number(low, high):
        form, values = random.integers(3), random.uniform(low, high, max(bands, 2)).tolist()
        dates = [datetime.date(2024, 1, 3), datetime.date(2024, 1, 8)]
        return [values[0], values[:bands], list(map(list, zip(dates, values, strict=False)))][form]

    def target():
        first, second, third = random.choice(names, 3, replace=False).tolist()
        shares = {first: number(0, 0.5), second: "rest", third: number(0, 0.5)}
        return {"to": shares if random.random() < 0.5 else first}

    by = {"I": 1, names[-1]: number(0, 1)}
    flows = {
        "infections": {"from": "S", "to": "I", "transmission": number(0.2, 0.9), "by": by},
        "again": {"from": "R", "like": "infections", "susceptibility": number(0, 1), **target()},
        "births": {"people": number(0, size / 100), **target()},
        "jabs": {"from": "S", "dose": 1, "lag": 2, **target()},
        "deaths": {"from": "S", "rate": number(0, 0.05)},
        "recoveries": None,
    }
    for name in names[1:]:
        stages = int(random.integers(1, 4))
        flows[f"out_{name}"] = {"from": name, "days": number(1, 6), "stages": stages, **target()}
        if random.random() < 0.5:
            flows[f"deaths_{name}"] = {"from": name, "rate": number(0, 0.5)}
    dates = pd.date_range("2024-01-01", periods=DAYS + 1)
    return {
        "days": DAYS,
        "steps_per_day": int(random.integers(1, 4)),
        "ageing": bands > 1,
        "people": size * random.uniform(0.5, 1.5, bands),
        "contacts": random.uniform(0.1, 1, (bands, bands)) if bands > 1 else None,
        "doses": pd.DataFrame({"date": dates, "age": 0, "dose": 1, "count": size // 50}),
        "compartments": {name: {"start_share": random.uniform(0.01, 0.1)} for name in names[1:]},
        "flows": flows,
    }


def random_runs(problem, noise, count, values=()):
    keys = jax.random.key_data(jax.random.split(jax.random.key(1), (count, DAYS)))
    return problem.outcomes(np.tile(values, (count, 1)), Replay(np.asarray(keys), noise))[0]


def check_bookkeeping(problem, counts):
    """Axes `run day quantity group`. Each change in the population is a birth or a death."""
    assert counts.min() >= 0
    totals = dict(zip(problem.study.quantities, np.moveaxis(counts.sum(-1), -1, 0), strict=True))
    alive = sum(totals[name] for name in problem.study.compartments)
    change = totals["births"] - sum(totals[name] for name in totals if name.startswith("deaths"))
    np.testing.assert_allclose(alive, problem.people.sum() + change.cumsum(-1), rtol=1e-12)
    for flow in problem.study.flows:
        if branches := problem.study.branch_names(flow):
            np.testing.assert_allclose(sum(totals[name] for name in branches), totals[flow])


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "noise"), [(0, "all"), (1, "infections"), (2, "all"), (4, "all")])
def test_people_are_conserved_and_means_approach_the_expectation(load, seed, noise):
    for size in (50, 10**7):
        problem = load(**random_model(seed, size))
        expected = np.asarray(daily_counts(problem.bound, np.zeros(0)))
        runs = random_runs(problem, noise, 200)
        check_bookkeeping(problem, expected)
        check_bookkeeping(problem, runs)
        assert noise != "all" or (runs == runs.round()).all()
    assert runs.std(0).max() > 100
    # Rounding the starting numbers can move a mean by a person or two.
    assert (abs(runs.mean(0) - expected) <= 5 * runs.std(0) / np.sqrt(200) + 3).all()


@pytest.mark.slow
def test_a_run_is_the_same_alone_as_among_others(load):
    problem = load(**random_model(2, 500))
    keys = jax.random.split(jax.random.key(1), (200, DAYS))
    alone = daily_counts(problem.bound, np.zeros(0), keys[5], Randomness("all", "fast"))
    np.testing.assert_array_equal(alone, random_runs(problem, "all", 200)[5])


@pytest.mark.slow
def test_the_exact_sampler_keeps_the_books_too(load):
    problem = load(**random_model(0, 10**7))
    keys, exact = jax.random.split(jax.random.key(1), DAYS), Randomness("all", "exact")
    run = np.asarray(daily_counts(problem.bound, np.zeros(0), keys, exact))
    check_bookkeeping(problem, run)
    expected = daily_counts(problem.bound, np.zeros(0))
    assert (run == run.round()).all()
    assert (abs(run - expected) <= 10 * np.sqrt(expected) + 3).all()


@pytest.mark.slow
def test_the_gradient_is_that_of_the_log_likelihood(write):
    model = random_model(1, 10**4)
    model["flows"]["infections"] |= {"r0": "R0"}
    del model["flows"]["infections"]["transmission"]
    model["flows"]["out_I"] = {"from": "I", "to": {"R": "cured", "A": "rest"}, "days": "stay"}
    model["compartments"]["I"] = {"start": "first"}
    values = {"R0": 2.0, "cured": 0.6, "stay": 3.0, "first": 30.0}
    priors = {
        name: {"prior": "uniform", "lower": 0.1, "upper": 1.5 * x} for name, x in values.items()
    }
    rows = pd.DataFrame({"date": pd.date_range("2024-01-03", periods=9), "cases": 20})
    problem = covjax.load(write(**model, parameters=priors), observations=rows)
    slopes = jax.grad(problem.log_likelihood)(values)
    for name, value in values.items():
        up, down = (problem.log_likelihood(values | {name: value + h}) for h in (1e-5, -1e-5))
        assert float(slopes[name]) == pytest.approx(float(up - down) / 2e-5, rel=1e-5), name


def with_equations(seed, size):
    """`random_model` in two or three places, with every kind of expression in it."""
    model, random = random_model(seed, size), np.random.default_rng(seed)
    labels, flows = ["port", "town", "hills"][: 2 + seed % 2], model["flows"]

    def by_place(low, high):
        return {label: random.uniform(low, high) for label in labels}

    def matrix():
        return {"axis": "place", "rows": random.random((len(labels),) * 2).tolist()}

    force = f"beta * care * mix(visits, total(I, age) / {size}) + 1e-3 * water^0.9"
    flows["infections"] = {"from": "S", "to": "I", "force": force, "noise": 0.002}
    flows["moves"] = {"from": ["S", "I", "R"], "across": "moving", "rate": by_place(0.1, 0.3)}
    flows["deaths"] = {"from": ["S", "R"], "rate": "0.01 * (1 + sin(t)) * logistic(worry)"}
    flows["campaign"] = {"from": "S", "to": "R", "at": "day", "share": by_place(0.1, 0.3)}
    flows["visitors"] = {"from": "R", "to": {"I": 0.3, "S": "rest"}, "at": 7, "people": size / 500}
    values = {"beta": 0.3, "day": 4.0, "fear": 2.0}
    return values, model | {
        "time": "continuous" if seed % 2 else "steps",
        **({"random_steps_per_day": 48} if seed % 2 else {}),
        "strata": {"place": labels},
        "matrices": {"visits": matrix(), "moving": matrix()},
        "definitions": {"care": "exp(-fear * worry)"},
        "variables": {
            "water": {"start": by_place(0, 1), "change": f"total(I, age) / {size} - water / 3"},
            "worry": {"start": 0, "change": f"total(infections) / {size} - worry / 5"},
        },
        "parameters": {name: {"prior": "uniform", "lower": 0, "upper": 9} for name in values},
    }


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2])
def test_all_that_holds_with_strata_and_expressions_too(write, seed):
    rows = pd.DataFrame({"date": pd.date_range("2024-01-03", periods=9), "cases": 20})
    for size in (50, 10**7):
        values, model = with_equations(seed, size)
        problem = covjax.load(write(**model), observations=rows)
        expected = np.asarray(daily_counts(problem.bound, problem.vector(values)))
        runs = random_runs(problem, "all", 100, problem.vector(values))
        check_bookkeeping(problem, expected)
        check_bookkeeping(problem, runs)
    assert runs.std(0).max() > 100
    if problem.study.is_continuous:
        # The means of the steps come nearer to the solution in proportion to their length.
        stepped = [
            covjax.load(write(**model | {"solver": "euler", "random_steps_per_day": steps}))
            for steps in (24, 48)
        ]
        coarse, fine = (daily_counts(one.bound, one.vector(values)) for one in stepped)
        assert abs(coarse - expected).max() / abs(fine - expected).max() == pytest.approx(2, 0.1)
        expected = fine
    assert (abs(runs.mean(0) - expected) <= 5 * runs.std(0) / np.sqrt(100) + 3).all()
    values["day"] = 4.37
    slopes = jax.grad(problem.log_likelihood)(values)
    for name, value in values.items():
        up, down = (problem.log_likelihood(values | {name: value + h}) for h in (1e-5, -1e-5))
        assert float(slopes[name]) == pytest.approx(float(up - down) / 2e-5, rel=1e-5), name
