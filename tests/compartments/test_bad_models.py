"""Each fault is named with its place."""

import numpy as np
import pytest

import covjax

INFECTION = {"from": "S", "to": "I", "by": {"I": 1}}
RECOVERY = {"from": "I", "to": "R"}
WIDE = {"prior": "lognormal", "median": 0.3, "log_sd": 1}


def recoveries(**keys):
    return {"flows": {"recoveries": RECOVERY | keys}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"compartments": {"R": None, "recovered": {}}, **recoveries(to="recoverd", days=4)},
            r"flows.recoveries.to: unknown compartment 'recoverd'.*'recovered'",
        ),
        (recoveries(dayz=4), r"flows.recoveries.*'dayz'.*'days'"),
        (recoveries(form="I", days=4), r"flows.recoveries.*'form'.*'from'"),
        ({"compartments": {"R": {"strat": 1}}}, r"compartments.R.*'strat'.*'start'"),
        (recoveries(), r"flows.recoveries: say how fast"),
        (recoveries(days=4, rate=1), r"flows.recoveries: give `rate` or `days`, not both"),
        (recoveries(days=0), r"flows.recoveries.days: it must be above 0"),
        (recoveries(rate=-1), r"flows.recoveries.rate: .*0 or more"),
        (recoveries(days=[1, 2]), r"flows.recoveries.days: 2 values for 1 age band"),
        (recoveries(days="__import__('os')"), r"flows.recoveries.days: .*has no meaning here"),
        (recoveries(days="stay"), r"'stay' has no prior"),
        (recoveries(days=4, stages=51), r"flows.recoveries.stages: .*50"),
        (recoveries(days=4, to={"R": 0.5, "S": 0.4}), r"recoveries.to: the shares add up to 0.9"),
        (recoveries(days=4, to={"R": 0.8, "S": 0.4, "I": "rest"}), r"add up to 1.2"),
        (recoveries(days=4, to={"R": "rest", "S": "rest"}), r'only one share can be "rest"'),
        (
            {"parameters": {"p": WIDE}, **recoveries(days=4, to={"R": "p", "S": "rest"})},
            r"flows.recoveries.to: the shares can add up to more than 1",
        ),
        (recoveries(dose=1), r"flows.recoveries.dose: it needs a file of doses"),
        ({"compartments": {"S": {}}}, r'compartments: exactly one needs start = "rest".*none'),
        ({"compartments": {"R": {"start": "rest"}}}, r"compartments: .*S and R have it"),
        ({"compartments": {"R": {"start_share": 1.2}}}, r"compartments.R.start_share: .*0 and 1"),
        ({"compartments": {"R": {"start": 2e6}}}, r"compartments: I, R start with 2,000,010"),
        ({"compartments": {"rt": {}}}, r"compartments.rt: covjax's results use the name"),
        (
            {"compartments": {"recoveries": {}}},
            r"compartments.recoveries: flows.recoveries already",
        ),
        ({"compartments": {f"C{n}": {} for n in range(99)}}, r"102 are over the limit of 100"),
        (
            {"flows": {f"f{n}": RECOVERY | {"rate": 1} for n in range(300)}},
            r"flows: 302 are over the limit of 300",
        ),
        (
            {"flows": {name: RECOVERY | {"days": 4, "stages": 2} for name in "ab"}},
            r"flows.b.stages: a already gives I its stages",
        ),
        (
            {"flows": {"infections": INFECTION | {"r0": 2}, "recoveries": None}},
            r"flows.infections.r0: nobody leaves I",
        ),
        ({"sums": {"both": ["I", "recoveries"]}}, r"sums.both: list either flows or compartments"),
        ({"scenarios": {"a": {"flows": {"recovery": []}}}}, r"scenario a: flows: .*'recoveries'"),
    ],
)
def test_a_fault_is_refused(write, changes, message):
    with pytest.raises(covjax.InputError, match=message):
        covjax.load(write(**changes)).check()


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"compartments": {"ward": {}}}, "unreachable", "compartments.ward: nobody starts"),
        ({"compartments": {"I": {}}}, "unreachable", "compartments.I: nobody starts"),
        (recoveries(days=0.25), "rate-too-fast", "Set steps_per_day = 8 or more"),
        (
            {"flows": {"infections": INFECTION | {"transmission": 9}}},
            "rate-too-fast",
            "flows.infections: one person can infect 9 a day",
        ),
        (
            {"compartments": {"R": {"start": "1e6*p"}}, "parameters": {"p": WIDE}},
            "start-above-population",
            "of the prior",
        ),
        (
            {"compartments": {"I": {"start": 1}}, "people": (100, 100, 100)},
            "start-rounds-to-nobody",
            "compartments.I",
        ),
    ],
)
def test_a_doubt_is_a_warning(load, changes, code, words):
    problem = load(**changes)
    problem.check()
    assert any(one.code == code and words in str(one) for one in problem.warnings)


def test_a_sound_model_has_no_warnings_of_its_own(load):
    assert ["no observations" in str(one) for one in load().warnings] == [True]


def test_values_that_the_priors_did_not_foresee(load):
    problem = load(
        compartments={"R": {"start": "immune"}},
        parameters={"immune": WIDE, "rate": WIDE},
        **recoveries(rate="rate"),
    )
    with pytest.raises(covjax.InputError, match="but the population is 1,000,000"):
        problem.simulate({"immune": 2e6, "rate": 0.3})
    fast = np.asarray(problem.vector({"immune": 1, "rate": 5}))[None]
    assert [one.code for one in problem.caps_reached(fast)] == ["rate-too-fast"]


def test_a_flow_is_no_outcome_by_its_name_alone(load):
    flows = {"deaths": {"from": "S", "rate": 1e-4}}
    assert load(flows=flows).study.outcomes == ["infections"]
    assert load(flows=flows, outcomes=["deaths"]).study.outcomes == ["deaths"]
