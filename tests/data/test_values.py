"""Values that are censored, fractional or negative."""

from dataclasses import replace

import pandas as pd
import pytest

from covjax.analysis.backtests.targets import values_of
from covjax.data.region import RegionData
from covjax.data.series.observations import read_observations, write_observations
from covjax.errors import InputError
from covjax.observation.families import FAMILIES
from covjax.problem.study_files import read_study

LAYOUTS = {
    "long": ('observations = "t.csv"', "date,stream,count", "deaths,"),
    "wide": ('observations = "t.csv"', "date,deaths", ""),
    "source": ('sources = [{ stream = "deaths", file = "t.csv", count = "n" }]', "date,n", ""),
}


@pytest.fixture(params=LAYOUTS)
def read(request, read_study_data):
    keys, header, stream = LAYOUTS[request.param]

    def read(*values, more=""):
        lines = [f"2021-03-0{day},{stream}{value}" for day, value in enumerate(values, 1)]
        return read_study_data(f"{keys}\n{more}", {"t.csv": "\n".join([header, *lines])})

    return read


def test_a_censored_value_is_read_stored_and_written(read, tmp_path):
    data = read("<5", 7, "< 10")
    data.save(tmp_path)
    write_observations(data.observations, tmp_path / "o.csv")
    again = RegionData.open(tmp_path).observations, read_observations(tmp_path / "o.csv")
    for rows in (data.observations, *again):
        assert rows["count"].tolist() == [5, 7, 10]
        assert rows["censored"].tolist() == [True, False, True]
    assert any("2 values written with <" in note for note in data.notes)
    stored = tmp_path / "observations.csv"
    pd.read_csv(stored).drop(columns="censored").to_csv(stored, index=False)
    assert not RegionData.open(tmp_path).observations["censored"].any()


@pytest.mark.parametrize("value", ["<0", "<", "<=5", "2.5", "-1"])
def test_what_no_count_can_be_is_refused(read, value):
    with pytest.raises(InputError, match=r"t\.csv, row 3"):
        read(1, value)


def test_measurements_may_be_fractional_or_negative(read, monkeypatch):
    monkeypatch.setitem(FAMILIES, "poisson", replace(FAMILIES["normal"], noise=None))
    for more in ("", 'negative = "missing"'):
        rows = read(2.25, -1.5, "<0.5", more=more).observations
        assert rows["count"].tolist() == [2.25, -1.5, 0.5]
        assert rows["censored"].tolist() == [False, False, True]


def test_censored_days_are_not_added_up(read):
    with pytest.raises(InputError, match=r"t\.csv, row 3: <5 is censored"):
        read(8, "<5", more="add_up_days = 2")


@pytest.mark.parametrize(
    "keys", ["cumulative = true", 'sum_over = ["sex"]', 'add = "m"', 'age = "age"\npool = ["all"]']
)
def test_a_source_does_no_sums_with_a_censored_value(read_source, keys):
    with pytest.raises(InputError, match=r"row 2: n '<5' is censored"):
        read_source("date,sex,age,n,m\n2021-03-01,f,0+,<5,1\n2021-03-02,f,0+,9,1", keys)


def test_a_bound_is_no_spike_and_no_outcome(read, tmp_path):
    data = read(2, 3, 2, "<500", 3, 2, 1)
    assert not data.warnings
    rows = data.observations
    outcomes = values_of(rows, rows, read_study(tmp_path / "study.toml"))
    assert pd.isna(outcomes).tolist() == rows["censored"].tolist()
