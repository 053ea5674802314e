"""Studies that follow their data, and counts that are left out or added up."""

import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.analysis.backtests.targets import values_of
from covjax.analysis.forecasts.series_paths import Course, _completed

DAYS = pd.date_range("2022-01-01", "2022-01-23")


def test_a_window_ends_with_what_had_been_published(folder):
    problem = covjax.load(folder, region="ca", as_of="2022-01-07")
    dates = problem.data.observations["date"]
    assert problem.study.regions == ["ca", "=na"]
    assert (str(problem.until), len(problem.dates)) == ("2022-01-01", 112)
    assert (dates.min(), len(dates)) == (pd.Timestamp("2021-10-02"), 14)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("origin = 2021-01-01\nend = 2022-01-01", "window: it sets `origin`"),
        ("data.leave_out = [[2021-12-01, 2021-11-01]]", "leave_out: it ends on 2021-11-01"),
        ('data.population = { people = { "0+" = 5 }, file = "x" }', "either file or people"),
    ],
)
def test_faults_are_refused_with_their_place(write, tmp_path, line, message):
    study = write(tmp_path) / "study.toml"
    study.write_text(study.read_text() + line)
    with pytest.raises(covjax.InputError, match=message):
        covjax.load(study, region="ca")


def test_a_count_that_touches_a_period_is_left_out_of_every_vintage(write, tmp_path):
    study = write(tmp_path) / "study.toml"
    study.write_text(study.read_text() + "data.leave_out = [[2021-11-06, 2021-11-14]]")
    data = covjax.load(study, region="ca").data
    for rows in (data.observations, data.vintages):
        assert set(rows.loc[rows["date"].dt.month == 11, "date"].dt.day) == {27}
    assert any("left out 3 counts from 2021-11-06" in note for note in data.notes)


def test_days_are_added_up_with_their_corrections(tmp_path):
    rows = pd.DataFrame({"date": DAYS, "cases": 10, "deaths": 1}).set_index("date")
    rows.loc["2022-01-20", "cases"], rows.loc["2022-01-12", "deaths"] = -25, -9
    (tmp_path / "population.csv").write_text("region,age,population\nx,0+,100000\n")
    data = covjax.load("covid-reports", data=tmp_path, observations=rows.reset_index()).data
    found = data.observations.assign(day=data.observations["date"].dt.day)
    assert found.set_index(["stream", "day"])["count"].to_dict() == {
        **{("cases", 9): 70, ("cases", 16): 70, ("cases", 23): 35},
        **{("deaths", 9): 7, ("deaths", 23): 7},
    }
    assert any("deaths: left out 1 negative total" in note for note in data.notes)


def test_outcomes_are_sums_of_whole_weeks_that_are_not_negative(folder):
    study = covjax.load(folder, region="ca").study
    labels = {"stream": "admissions", "age": "all"}
    rows = pd.DataFrame({"date": DAYS, "count": 2.0, "days": 1, "total": np.nan, **labels})
    rows.loc[[3, 10], "count"] = -1, -20
    targets = pd.DataFrame({"date": DAYS[[6, 13, 20]], "days": 7, **labels})
    np.testing.assert_array_equal(values_of(targets, rows.drop(17), study), [11, np.nan, np.nan])


def test_a_week_is_summed_along_each_path():
    values = pd.DataFrame(np.outer(np.ones(len(DAYS)), [1, 10]), DAYS)
    values[:"2022-01-04"] = 5
    weeks = Course("cases", "all", 1, values, values[0][:4]).weekly(5, adds_up=True)
    assert weeks.values.index.day.tolist() == [8, 15, 22]
    assert weeks.values.iloc[0].tolist() == [3 * 5 + 4, 3 * 5 + 40]


def test_a_completed_count_is_the_final_one_given_the_part_reported():
    generator, ones = np.random.default_rng(0), np.ones((1, 400_000))
    finals = generator.poisson(generator.gamma(5, 4 * ones))
    given = finals[generator.binomial(finals, 0.4) == 12]
    drawn = _completed(12 * ones, 8 * ones, 8 / 5 * ones, 0.4 * ones, generator)
    assert (drawn.mean(), drawn.std()) == pytest.approx((given.mean(), given.std()), rel=0.02)
