import datetime

import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.problem.load import bind

slow = pytest.mark.slow
DIFFERENCES = ["difference_lower", "difference_median", "difference_upper"]
CHANGES = {
    "same": {},
    "none": {"vaccination": False},
    "double": {"supply": 2},
    "late": {"start": datetime.date(2021, 5, 1)},
    "weak": {"effectiveness": [{"times": 0.5}]},
    "slow": {"lag": {"first": 40}},
    "young_first": {"tiers": [{"0-64": 1}, {"65+": 1}], "uptake": {"0+": 0.9}},
    "lockdown": {"transmission": [{"start": datetime.date(2021, 5, 1), "factor": 0.5}]},
}


@pytest.fixture(scope="module")
def outcomes(example_run):
    return covjax.run_scenarios(example_run, CHANGES, draws=8)


@slow
def test_each_change_moves_deaths_the_right_way(outcomes):
    deaths = outcomes.totals.query("quantity == 'deaths'").set_index("scenario")
    assert (
        deaths.loc[["none", "late", "weak", "slow", "young_first"], "difference_lower"] > 0
    ).all()
    assert (deaths.loc[["double", "lockdown"], "difference_upper"] < 0).all()
    assert deaths["difference_median"].idxmax() == "none"
    assert any(note.startswith("late, madeupshire") for note in outcomes.notes)


@slow
def test_no_change_differs_by_exactly_0_and_nothing_changes_before_its_date(outcomes):
    for table in (outcomes.daily, outcomes.totals, outcomes.by_age, outcomes.by_vaccine_status):
        assert (table.loc[table["scenario"] == "same", DIFFERENCES] == 0).all(axis=None)
    early = outcomes.daily.query("scenario == 'lockdown' and date < '2021-05-01'")
    assert (early[DIFFERENCES] == 0).all(axis=None)


@slow
def test_past_the_fit_transmission_changes_on_the_scenarios_dates_alone(early_run):
    pauses = {
        "ahead": {"transmission": [{"start": "2021-02-20", "end": "2021-02-22", "factor": 0}]},
        "behind": {"transmission": [{"start": "2021-02-09", "end": "2021-02-15", "factor": 0}]},
    }
    daily = covjax.run_scenarios(early_run, pauses, days=14).daily.query("quantity == 'infections'")
    for name, pause in pauses.items():
        own, [period] = daily[daily["scenario"] == name], pause["transmission"]
        own = own[own["date"] > "2021-02-15"]
        paused = own["date"].between(period["start"], period["end"])
        assert len(own) == 14
        assert list(own["median"] == 0) == list(paused)
        assert (own.loc[own["date"] < period["start"], DIFFERENCES] == 0).all(axis=None)


@slow
def test_the_tables_agree_with_a_simulation(example, truth, run_near):
    made = covjax.run_scenarios(
        run_near(example, truth, 0), ["no_vaccination"], draws=4, since="2021-03-01"
    )
    expected = example.under("no_vaccination").simulate(truth).loc["2021-03-01":].sum()
    for table in (made.totals, made.by_age, made.by_vaccine_status):
        sums = table.query("scenario == 'no_vaccination'").groupby("quantity")["median"].sum()
        np.testing.assert_allclose(sums, expected[sums.index], rtol=1e-9)
    last = made.daily.query("quantity == 'cumulative_deaths'").iloc[-1]
    assert last["median"] == pytest.approx(expected["deaths"])


@slow
def test_random_runs_are_paired(early_run):
    halved = {"transmission": [{"start": datetime.date(2021, 2, 1), "factor": 0.5}]}
    made = covjax.run_scenarios(early_run, {"same": {}, "halved": halved}, noise="infections")
    plain = covjax.run_scenarios(early_run, {"same": {}})
    assert (made.totals["median"][:3] != plain.totals["median"][:3]).all()
    unchanged = made.daily.query("scenario == 'same' or date < '2021-02-01'")
    assert (unchanged[DIFFERENCES] == 0).all(axis=None)
    assert made.totals.query("scenario == 'halved'")["difference_upper"].max() < 0


@slow
def test_the_command_adds_up_regions_and_keeps_names_as_text(regional_runs, command, tmp_path):
    for number, run in enumerate(regional_runs):
        (tmp_path / "runs").mkdir(exist_ok=True)
        run.save_draws(tmp_path / "runs" / str(number))
    file = tmp_path / "mine.toml"
    file.write_text(
        '[scenarios."=less"]\nlabel = "<b>less"\n'
        "transmission = [{ start = 2021-01-20, factor = 0.8 }]"
    )
    status, printed = command(
        "scenario", tmp_path / "runs", "--scenarios", file, "--out", tmp_path / "o"
    )
    assert status == 0, printed
    totals = pd.read_csv(tmp_path / "o/totals.csv").query("quantity == 'deaths'")
    whole, *parts = totals.loc[totals["scenario"] == "'=less", "difference_median"]
    assert whole == pytest.approx(sum(parts), rel=1e-5)
    page = (tmp_path / "o/scenarios.html").read_text("utf-8")
    assert ("<b>less" in page, "&lt;b&gt;less" in page, "<script" in page) == (False, True, False)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"suply": 1}, "unknown key 'suply'; did you mean 'supply'"),
        ({"supply": -1}, "supply: .*greater than or equal to 0"),
        ({"uptake": {"0+": 1.5}}, "uptake.*less than or equal to 1"),
        ({"effectiveness": [{"value": 1.2}]}, "effectiveness.*less than 1"),
        ({"tiers": [{"0-64": 0.5}, {"65+": 1}]}, "tiers: .*add up to 0.5"),
        ({"interval": 21}, "interval: the study has no second dose"),
    ],
)
def test_a_bad_scenario_is_named_with_its_key(example_run, table, cause):
    with pytest.raises(covjax.InputError, match=f"scenario mine: .*{cause}"):
        covjax.run_scenarios(example_run, {"mine": table})


def test_doses_that_cannot_be_given_are_reported(example):
    changed = example.under({"uptake": {"65+": 0.5}})
    lost = example.binding.doses["count"].sum() - changed.binding.doses["count"].sum()
    assert changed.notes[-1].startswith(f"{lost:,.0f} doses could not be given")


@slow
def test_a_scenario_that_cannot_act_is_named(early_run, run_near):
    def halved(start):
        return {"transmission": [{"start": start, "factor": 0.5}]}

    def warned(made):
        return [one.message.split(":")[0] for one in made.warnings if "Scenario" in one.message]

    idle = {"late": halved("2021-03-01"), "unvaccinated": {"vaccination": False}, "same": {}}
    made = covjax.run_scenarios(early_run, idle | {"real": halved("2021-01-10")})
    assert warned(made) == [f"Scenario {name}" for name in idle]

    made = covjax.run_scenarios(early_run, {"real": halved("2021-01-10")}, since="2021-02-10")
    assert made.warnings[0].code == "effect-before-sums"

    problem = early_run.problem
    report = problem.study.report.model_copy(update={"scenarios_from": datetime.date(2021, 2, 20)})
    late = bind(
        problem.study.model_copy(update={"report": report}), problem.data, until=problem.until
    )
    made = covjax.run_scenarios(run_near(late, early_run.mode), {"real": halved("2021-01-10")})
    assert (made.since, made.warnings[0].code) == (datetime.date(2021, 1, 1), "sums-moved")
