from dataclasses import replace

import numpy as np
import pytest

import covjax
from covjax.analysis.comparison import cumulative
from covjax.analysis.regions import counted_twice, name_of_whole
from covjax.analysis.runs import as_runs
from covjax.analysis.totals import open_result
from covjax.problem.load import bind
from covjax.results.opening import plan_regions

HALF = {"half": {"transmission": [{"start": "2021-01-20", "factor": 0.5}]}}


def test_totals_sum_counts_and_weight_the_rest(regional_runs):
    totals = covjax.national_totals(regional_runs).estimates
    small, large = (run.problem.simulate(run.mode).iloc[-1] for run in regional_runs)

    def weighted(name, by):
        return np.average([small[name], large[name]], weights=by)

    infections = [small["infections"], large["infections"]]
    expected = {
        "admissions": small["admissions"] + large["admissions"],
        "ihr": weighted("ihr", infections),
        "rt_effective": weighted("rt_effective", infections),
        "immunity": weighted("immunity", [1, 3]),
    }
    for name, value in expected.items():
        assert totals.quantity(name)["median"].iloc[-1] == pytest.approx(value, rel=2e-3), name
    assert np.isnan(totals.quantity("ihr")["median"].iloc[0])
    assert totals.quantity("rt")["median"].iloc[0] > 1
    basic = totals.basic_severity.set_index("measure")["median"]
    assert basic["ihr"] == pytest.approx((0.05 + 3 * 0.15) / 4)


def test_totals_refuse_runs_that_do_not_make_a_whole(regional_runs, early_run, tmp_path):
    north, other = regional_runs
    for runs, cause in [
        ([north], "without a finished run of <script>"),
        ([north, north, other], "more than one is of north"),
        ([early_run, other], "periods differ"),
    ]:
        with pytest.raises(covjax.InputError, match=cause):
            covjax.national_totals(runs)
    plan_regions(tmp_path / "all", north.problem.study.regions)
    with pytest.raises(covjax.InputError, match="no region has a finished run"):
        open_result(tmp_path / "all")


def regions_of(problem, sizes, **changes):
    study = problem.study.model_copy(update={"regions": list(sizes), **changes})
    people = problem.data.population
    return study, [replace(problem.data, region=n, population=k * people) for n, k in sizes.items()]


def test_scenarios_and_sweeps_add_up_only_a_whole(tiny_problem, tiny_truth, run_near):
    study, data = regions_of(tiny_problem, {"a": 1, "b": 1, "c": 1})
    a, b, c = (bind(study, one) for one in data)
    early = bind(
        study, replace(data[2], observations=c.data.observations[:9]), until=c.dates[30].date()
    )
    for problems, cause in [
        ([a, b], "no totals without .*c"),
        ([a, a, b, c], "more than one is of a"),
        ([a, b, early], "periods differ"),
    ]:
        with pytest.raises(covjax.InputError, match=cause):
            covjax.run_scenarios([run_near(one, tiny_truth) for one in problems], HALF)
        with pytest.raises(covjax.InputError, match=cause):
            covjax.sweep(problems)


def test_a_nation_among_its_own_regions_is_noticed(tiny_problem):
    def problems(**sizes):
        study, data = regions_of(tiny_problem, sizes)
        return [bind(study, one) for one in data]

    whole = problems(a=1, b=2, total=3)
    [found] = counted_twice(whole)
    assert found.message.startswith("total has as many people as the other regions together")
    assert name_of_whole(whole) == "total (sum)"
    assert counted_twice(problems(a=1, b=1, c=1)) == counted_twice(problems(a=1, b=1)) == []


@pytest.fixture(scope="module")
def joint(tiny_problem, tiny_truth, run_near):
    """Four like regions that share every parameter, so that their sum is four times any one."""
    study, data = regions_of(tiny_problem, dict.fromkeys("abcd", 1), shared=["*"])
    return run_near(bind(study, data, "central", study.end), tiny_truth, 0.02, draws=20)


def width(table, measure="admissions", by="measure"):
    row = table[table[by] == measure].iloc[0]
    return row["upper"] - row["lower"]


@pytest.mark.slow
def test_the_draws_of_a_joint_fit_stay_together(joint, run_near, tmp_path):
    one = width(cumulative(joint.regions[0]))
    folder = joint.save(tmp_path / "run")
    for runs in (joint.regions, joint.regions[::-1], joint, folder, folder / "regions"):
        assert width(cumulative(covjax.national_totals(runs))) == pytest.approx(4 * one, rel=0.01)
    with pytest.raises(covjax.InputError, match="more than one is of a"):
        covjax.national_totals([joint, joint.regions[0]])

    # The same draws, fitted apart, are independent: four of them have twice the spread of one.
    apart = [run_near(part.problem, joint.mode, 0.02, draws=20) for part in joint.regions]
    assert width(cumulative(covjax.national_totals(apart))) < 2.6 * one
    mixed = width(cumulative(covjax.national_totals([*joint.regions[:3], apart[3]])))
    assert 2.8 * one < mixed < 3.9 * one

    def scenario_ratio(runs):
        totals = covjax.run_scenarios(runs, HALF).totals.query("quantity == 'admissions'")
        return width(totals, "total", "region") / width(totals, "a", "region")

    assert scenario_ratio(joint.regions) == pytest.approx(4)
    assert scenario_ratio(apart) < 2.8


@pytest.mark.slow
def test_a_region_of_a_joint_fit_is_compared_by_its_own_likelihood(joint, tiny_problem):
    compared = covjax.compare(joint.regions[:2], loo=False).runs
    expected = float(tiny_problem.log_likelihood(joint.mode))
    np.testing.assert_allclose(compared["log_likelihood_at_mode"], expected)


def test_a_folder_of_some_regions_can_be_forecast_but_has_no_total(regional_runs, tmp_path):
    plan_regions(tmp_path / "some", ["north"])
    regional_runs[0].save(tmp_path / "some" / "north")
    assert [run.problem.region for run in as_runs("run", tmp_path / "some")] == ["north"]
    with pytest.raises(covjax.InputError, match="some: there are no totals without"):
        open_result(tmp_path / "some")
