"""Warnings of a model that is validly written and still wrong; and none for a sound one."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import covjax

INFECTION = {"from": "S", "to": "I"}
VECTORS = {
    "infections": INFECTION | {"transmission": 0.2, "by": {"carrying": 1}},
    "picked_up": {"from": "clean", "to": "carrying", "transmission": 0.2, "by": {"I": 1}},
    "hatched": {"to": "clean", "people": 400},
    "deaths": {"from": ["clean", "carrying"], "days": 10},
}
TWO_AGES = {"people": (5e5, 5e5), "contacts": np.ones((2, 2))}
WEEKS = pd.DataFrame({"date": pd.date_range("2024-01-08", periods=4, freq="7D"), "days": 7})


def warnings_of(problem):
    return {one.code: str(one) for one in problem.warnings if one.code != "no-observations"}


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        (
            {
                "compartments": {"S2": {"start": 5e5}, "I2": {"start": 5}},
                "flows": {
                    "infections": INFECTION | {"r0": 2, "by": {"I": 1}},
                    "second": {"from": "S2", "to": "I2", "transmission": 0.5, "by": {"I2": 1}},
                    "better": {"from": "I2", "to": "R", "days": 4},
                },
            },
            "susceptibles-guessed",
            ("compartments.S2", "naive_share", "`r0`"),
        ),
        (
            {"compartments": {"clean": {"start": 4_000}, "carrying": {}}, "flows": VECTORS},
            "susceptibles-guessed",
            ("compartments.clean", "naive_share", "people = false"),
        ),
        (
            TWO_AGES | {"flows": {"births": {"to": "S", "people": 30}}},
            "born-old",
            ("flows.births",),
        ),
        (
            {"flows": {"infections": INFECTION | {"force": "0.5 * S * I / population"}}},
            "counted-twice",
            ("flows.infections.force", "multiplied by S"),
        ),
        (
            {"flows": {"infections": INFECTION | {"rate": "0.5 * I / population"}}},
            "unmarked-infection",
            ("flows.infections.rate", "`force`"),
        ),
        (
            TWO_AGES | {"flows": {"infections": INFECTION | {"force": "0.5 * I / population"}}},
            "no-mixing",
            ("flows.infections.force", "age band"),
        ),
        ({"strata": {"place": ["port", "town"]}}, "unreachable", ("strata.place", "town")),
        (
            TWO_AGES
            | {
                "streams": {
                    "cases": {"quantity": "100 * I / population", "distribution": "normal", "sd": 1}
                }
            },
            "summed-ratio",
            ("streams.cases", "total(x) / total(y)"),
        ),
        ({"flows": {"late": INFECTION | {"at": 90, "people": 1}}}, "no-effect", ("flows.late",)),
    ],
)
def test_a_slip_is_named(load, changes, code, words):
    found = warnings_of(load(**changes))
    assert list(found) == [code]
    assert all(word in found[code] for word in words)


@pytest.mark.parametrize(
    "changes",
    [
        TWO_AGES | {"flows": {"births": {"to": "S", "people": [30, 0]}}},
        TWO_AGES | {"flows": {"infections": INFECTION | {"force": "0.5 * total(I) / 1e6"}}},
        {"flows": {"fear": {"from": "S", "to": "R", "rate": "0.1 * I / population"}}},
        {
            "compartments": {"V": {"start_share": 0.3}},
            "flows": {
                "jabs": {"from": "S", "to": "V", "rate": 0.01},
                "breakthroughs": {"from": "V", "to": "I", "like": "infections"},
            },
        },
    ],
)
def test_a_sound_model_gets_no_warning(load, changes):
    assert not warnings_of(load(**changes))


def test_a_vector_is_in_r_and_not_in_the_peoples_infections(load):
    kept = {"clean": {"start": 4_000, "people": False}, "carrying": {"people": False}}
    flows = {"bitten" if name == "infections" else name: one for name, one in VECTORS.items()}
    problem = load(
        people=(1_000,),
        time="continuous",
        compartments=kept,
        flows=flows | {"infections": None},
    )
    found = problem.simulate({})
    assert not warnings_of(problem)
    np.testing.assert_allclose(found["infections"], found["bitten"])
    np.testing.assert_allclose(found[["S", "I", "R"]].sum(axis=1), 1_000)
    # A person infects 0.2 × 4 vectors a day for 4 days, and a vector 0.2 people for 10.
    np.testing.assert_allclose(found["rt"], np.sqrt(3.2 * 2), rtol=1e-3)


@pytest.mark.parametrize(
    ("force", "cause"),
    [("water / 1e6", "the variable water"), ("I^0.8 / population", "not in proportion")],
)
def test_where_r_would_be_wrong_there_is_none(load, force, cause):
    variables = {"water": {"start": 0, "change": "I - water / 3"}}
    problem = load(variables=variables, flows={"infections": INFECTION | {"force": force}})
    assert not {"rt", "rt_effective"} & set(problem.simulate({}))
    assert any("no R is given" in note and cause in note for note in problem.notes)


def test_counts_can_pass_the_population_only_where_people_come_back(write):
    rows, waning = WEEKS.assign(cases=[60, 110, 90, 80]), {"from": "R", "to": "S", "days": 7}
    assert not warnings_of(
        covjax.load(write(people=(200,), flows={"waning": waning}), observations=rows)
    )
    assert "add up to 340" in str(warnings_of(covjax.load(write(people=(200,)), observations=rows)))


@pytest.mark.slow
def test_a_fit_warns_if_the_step_moves_it_and_continuous_time_finds_the_truth(write):
    def slopes(_, y):
        infections = 2.5 / 4 * y[0] * y[1] / 1e6
        return [-infections, infections - y[1] / 4]

    left = solve_ivp(slopes, (0, 24), [1e6 - 10, 10], t_eval=np.arange(25), rtol=1e-10).y[0]
    rows = pd.DataFrame({"date": pd.date_range("2024-01-02", periods=24)})
    rows["cases"] = np.random.default_rng(0).poisson(-np.diff(left))

    def fit(**changes):
        path = write(
            days=24,
            flows={"infections": INFECTION | {"r0": "R0", "by": {"I": 1}}},
            definitions={"herd": "1 - 1 / R0"},
            parameters={"R0": {"prior": "lognormal", "median": 2.5, "log_sd": 0.4}},
            **changes,
        )
        run = covjax.fit(covjax.load(path, observations=rows), "mode", workers=0, progress=False)
        return run, {finding.code: str(finding) for finding in run.warnings}

    stepped, found = fit()
    assert stepped.summary.loc["R0", "lower"] > 2.55
    finer = fit(steps_per_day=16, check_steps=False)
    assert "step-matters" not in finer[1]
    assert f"from {stepped.mode['R0']:.4g} to {finer[0].mode['R0']:.4g}" in found["step-matters"]
    assert 'time = "continuous"' in found["step-matters"]
    run, found = fit(time="continuous")
    assert not found
    assert run.summary.loc["R0", "lower"] < 2.5 < run.summary.loc["R0", "upper"]
    assert run.summary.loc["herd", "mean"] == pytest.approx((1 - 1 / run.flat_draws).mean())
    assert "herd" in run.posterior.posterior
