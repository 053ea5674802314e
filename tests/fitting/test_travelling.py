"""A problem is the same wherever it is sent or stored."""

import datetime

import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.problem.study_files import BUILT_IN
from covjax.store.recipes import as_text, from_text

HALF = {"transmission": [{"start": datetime.date(1978, 1, 22), "factor": 0.5}]}


def same_arrays(one, other):
    import jax

    assert one.parameter_names == other.parameter_names
    assert (one.bound.layout, one.scenario) == (other.bound.layout, other.scenario)
    jax.tree.map(np.testing.assert_array_equal, one.bound, other.bound)


@pytest.mark.parametrize("name", ["seir", "rsv", "example"])
def test_every_scenario_and_a_longer_period_travel(name):
    problem = covjax.load(name)
    longer = problem.extended(problem.until + datetime.timedelta(5))
    for one in [longer, *map(problem.under, problem.study.scenarios)]:
        same_arrays(one, from_text(as_text(one)))


@pytest.mark.parametrize("name", ["vaccine-delay", "household"])
def test_the_papers_scenarios_travel(name, shared):
    problem = covjax.load(name, data=shared / "data", region="london")
    for scenario in list(problem.study.scenarios)[:2]:
        same_arrays(one := problem.under(scenario), from_text(as_text(one)))


def test_a_region_of_a_joint_problem_keeps_the_parameters_of_streams_that_it_lacks():
    rows = pd.read_csv(BUILT_IN / "school/in-bed.csv")
    both = [
        rows.assign(region="a"),
        rows.assign(region="b"),
        rows.assign(region="b", stream="more"),
    ]
    study = {
        "extends": "school",
        "regions": ["a", "b"],
        "shared": ["illness_days"],
        "streams": {"more": {"quantity": "in_bed", "dispersion": "other"}},
        "parameters": {"other": {"prior": "gamma", "shape": 1, "scale": 0.1}},
    }
    joint = covjax.load(study, data=BUILT_IN / "school", region="all", observations=pd.concat(both))
    part = joint.parts[0]
    assert isinstance(joint, covjax.Problem)
    assert "other" in part.extended(datetime.date(1978, 2, 9)).parameter_names
    for one in (part, joint, joint.under(HALF)):
        same_arrays(one, from_text(as_text(one)))


@pytest.mark.slow
def test_a_fit_under_a_scenario_is_the_same_in_a_worker_and_once_opened(tmp_path):
    plain, out = covjax.load("school"), tmp_path / "run"
    choices = {"method": "mode", "draws": 20, "progress": False}
    here = covjax.fit(plain.under(HALF), workers=0, **choices)
    there = covjax.fit(plain.under(HALF), workers=1, out=out, **choices)
    assert there.mode == pytest.approx(here.mode, rel=1e-6)
    assert here.mode["beta"] == pytest.approx(2 * 1.77, rel=0.02)
    opened = covjax.open_run(out)
    expected = there.record["log_likelihood_at_mode"]
    assert opened.problem.log_likelihood(opened.mode) == pytest.approx(expected)
    totals = covjax.run_scenarios(opened, {"again": HALF}).totals
    assert not totals["difference_upper"].any()
    with pytest.raises(covjax.InputError, match="has changed: scenario"):
        covjax.fit(plain, out=out, resume=True, **choices)
