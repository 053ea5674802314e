"""Strata in populations and observations; covariates and matrices; long and old series."""

import datetime
import importlib
import itertools
import tomllib
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from covjax.analysis.backtests.targets import read_outcomes, values_of
from covjax.analysis.scoring.later_data import read_later
from covjax.data.region import BY_LABEL, COVARIATE, MATRIX
from covjax.errors import InputError
from covjax.problem.study_files import source_of, study_text

loading = importlib.import_module("covjax.problem.load")
PLACES, VACCINES, AGES = ["port", "Old Town", "hills"], ["none", "dosed"], ["0-59", "60+"]
PEOPLE = "age,place,population\n" + "".join(
    f"{age},{place},{size}\n"
    for age in AGES
    for place, size in zip(PLACES, (9000, 5000, 50), strict=True)
)
SOURCE = {"sources": [{"stream": "cases", "file": "t.csv", "count": "cases"}]}
LAYOUTS = {"long": {"observations": "t.csv"}, "wide": {"observations": "t.csv"}, "source": SOURCE}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """The settled study and its data, from these tables and keys."""
    monkeypatch.setattr(loading, "bind", lambda study, data, *_: (study, data))

    def load(table=None, people=PEOPLE, data=None, **keys):
        for name, one in (("t.csv", table), ("p.csv", people)):
            text = one.to_csv(index=False) if isinstance(one, pd.DataFrame) else one
            (tmp_path / name).write_text(text or "", encoding="utf-8")
        study = {
            "model": "compartments",
            "origin": "2021-01-01",
            "end": "2021-12-31",
            "regions": ["vale"],
            "ages": [0, 60],
            "strata": {"place": PLACES, "vaccine": VACCINES},
            "compartments": {"well": {"start": "rest"}, "ill": {"start": 5}},
            "flows": {"falls": {"from": "well", "to": "ill", "rate": "beta"}},
            "streams": {"cases": {"quantity": "falls", "distribution": "poisson"}},
            "parameters": {"beta": {"prior": "lognormal", "median": 0.01, "log_sd": 1}},
            "data": {"population": "p.csv"} | (data or {}),
        }
        return loading.load(study | keys, data=tmp_path)

    return load


def counts(data):
    return data.observations.groupby("stream")["count"].sum().to_dict()


@pytest.mark.parametrize("seed", range(3))
def test_people_are_laid_out_by_label_in_any_order(load, seed):
    cells = itertools.product(PLACES, VACCINES, ["0-29", "30-59", "60+"])
    table = pd.DataFrame(cells, columns=["Place", "vaccine", "age"])
    table["population"] = np.random.default_rng(seed).integers(1, 10**6, len(table))
    sizes = table["population"].to_numpy().reshape(3, 2, 3).copy()
    sizes[0, 0, 0] = 0
    table["Place"] = table["Place"].str.upper()
    _, data = load(people=table.iloc[1:].sample(frac=1, random_state=seed))
    expected = np.add.reduceat(sizes, [0, 2], axis=2)
    assert data.arrays[BY_LABEL].tolist() == expected.ravel().tolist()
    assert data.population.tolist() == expected.sum((0, 1)).tolist()
    assert any(
        "1 group with no row as 0 people (the first: port, none, 0-29)" in note
        for note in data.notes
    )


def test_a_stratum_with_no_column_starts_in_its_first_label_and_totals_count_once(load):
    _, data = load(people=PEOPLE + "0-59,all,14050\n60+,Total,14050\nall,all,28100\n")
    people = data.arrays[BY_LABEL].reshape(3, 2, 2)
    assert people[:, 0, 0].tolist() == [9000, 5000, 50]
    assert not people[:, 1].any()


def test_people_with_a_wrong_label_are_refused(load):
    with pytest.raises(InputError, match="row 4: unknown place 'hils'; did you mean 'hills'"):
        load(people=PEOPLE.replace("hills", "hils"))
    with pytest.raises(InputError, match="row 3: place is no label"):
        load(people="age,place,population\n0-59,port,9\n60+,,9")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_combination_of_labels_is_a_stream(load, layout, tmp_path):
    rows = [("port", "", 1), ("old town", "all", 2), ("hills", "dosed", 4)]
    table = pd.DataFrame(rows, columns=["place", "vaccine", "cases"]).assign(date="2021-03-01")
    if layout == "long":
        table = table.rename(columns={"cases": "count"}).assign(stream="cases")
    study, data = load(table, data=LAYOUTS[layout])
    assert counts(data) == {"cases_port": 1, "cases_Old_Town": 2, "cases_hills_dosed": 4}
    assert set(study.streams) == set(counts(data))
    assert not data.warnings
    part = study.streams["cases_hills_dosed"]
    assert (part.of, part.labels) == ("cases", {"place": "hills", "vaccine": "dosed"})
    assert part.label == "Cases, hills, dosed"

    stored = source_of(tomllib.loads(study_text(study))).read()
    again = loading.read_data(stored, tmp_path, "vale", study.end)
    assert not again.differences(data)
    outcomes = read_outcomes(stored, tmp_path, ["vale"], None)["vale"]
    assert (
        values_of(data.observations, outcomes, stored).tolist()
        == data.observations["count"].tolist()
    )


def test_a_total_beside_its_parts_is_treated_as_one_over_ages(load):
    table = "date,place,cases\n2021-03-01,port,3\n2021-03-01,all,3\n2021-03-02,all,5"
    study, data = load(table, data=LAYOUTS["wide"])
    assert counts(data) == {"cases": 8, "cases_port": 3}
    assert list(study.streams) == ["cases", "cases_port"]
    assert [one.code for one in data.warnings] == ["labels-overlap"]
    _, data = load(table, data=SOURCE)
    assert counts(data) == {"cases": 5, "cases_port": 3}
    assert not data.warnings


def test_running_totals_are_differenced_label_by_label(load):
    new = np.random.default_rng(0).poisson(2, (3, 6))
    table = pd.DataFrame(
        itertools.product(PLACES, pd.date_range("2021-03-01", periods=6)), columns=["place", "date"]
    )
    table["cases"] = new.cumsum(1).ravel()
    _, data = load(table, data={"sources": [SOURCE["sources"][0] | {"cumulative": True}]})
    names = ["cases_port", "cases_Old_Town", "cases_hills"]
    assert counts(data) == dict(zip(names, new[:, 1:].sum(1), strict=True))


def test_a_stream_with_its_own_labels_and_names_that_collide(load):
    plain = {"quantity": "falls", "distribution": "poisson"}
    own = {"cases": plain | {"labels": {"place": "hills"}}}
    _, data = load("date,cases\n2021-03-01,101", data=SOURCE, streams=own)
    assert counts(data) == {"cases": 101}
    assert "more than the 100 people" in data.warnings[0].message
    table = "date,place,cases\n2021-03-01,port,3"
    with pytest.raises(InputError, match=r"row 2: .*not those that the stream counts"):
        load(table, data=SOURCE, streams=own)
    with pytest.raises(InputError, match=r"row 2: .*the name of another stream"):
        load(table, data=SOURCE, streams={"cases": plain, "cases_port": plain})


def test_a_label_with_no_rows_leaves_a_study_that_opens_again(load):
    streams = {"cases": {"quantity": "falls", "dispersion": "k_{place}"}}
    parameters = {name: {"fixed": 0.1} for name in ("beta", "k_port", "k_Old_Town", "k_hills")}
    table = "date,place,cases\n2021-03-01,port,3"
    study, _ = load(table, data=SOURCE, streams=streams, parameters=parameters)
    stored = source_of(tomllib.loads(study_text(study))).read()
    assert stored.parameter_names() == ["beta", "k_port"]


def test_later_data_are_read_to_the_same_streams(load, tmp_path):
    study, data = load("date,place,cases\n2021-03-01,port,3", data=SOURCE)
    with (tmp_path / "t.csv").open("a") as file:
        file.write("\n2021-03-02,port,4\n2021-03-03,port,<5\n2021-03-02,hills,1")
    fit = SimpleNamespace(study=study, data=data, region="vale", until=datetime.date(2021, 3, 1))
    for source in (tmp_path, tmp_path / "t.csv"):
        later = read_later(fit, source)
        assert later.rows[["stream", "count"]].to_numpy().tolist() == [["cases_port", 4]]
        assert "did not score cases_hills" in str(later.notes)
        assert "did not score 1 censored value" in str(later.notes)


RAIN = {"covariates": {"rain": {"file": "t.csv", "column": "mm"}}}


@pytest.mark.parametrize("seed", range(3))
def test_a_covariate_is_laid_out_by_date_and_label(load, seed):
    dates = pd.date_range("2020-12-01", "2022-06-01", freq="MS")
    table = pd.DataFrame(itertools.product(dates, PLACES, AGES), columns=["date", "place", "age"])
    table["mm"] = np.random.default_rng(seed).normal(size=len(table)).round(2)
    both = pd.concat([table.assign(region="vale"), table.assign(region="far", mm=0)])
    study, data = load(both.iloc[:, ::-1].sample(frac=1, random_state=seed), **RAIN)
    rows = data.arrays[COVARIATE.format("rain")]
    assert study.vocabulary.covariates["rain"].by == ["place", "age"]
    assert rows[:, 0].tolist() == [date.toordinal() for date in dates]
    assert rows[:, 1:].ravel().tolist() == table["mm"].tolist()
    assert "t.csv" in data.hashes


@pytest.mark.parametrize(
    ("every", "missing"),
    [("D", "2021-01-06"), ("7D", "2021-02-05"), ("MS", "2021-06-01"), ("YS", "2026-01-01")],
)
def test_a_gap_in_a_covariate_is_refused(load, every, missing):
    table = pd.DataFrame({"date": pd.date_range("2021-01-01", periods=10, freq=every), "mm": 1.5})
    lacking = table.drop(5)
    by_vaccine = pd.concat([table.assign(vaccine="none"), lacking.assign(vaccine="dosed")])
    for gappy in (lacking, table.assign(mm=lacking["mm"]), by_vaccine):
        with pytest.raises(InputError, match=rf"covariates\.rain: t\.csv.*{missing}"):
            load(gappy, **RAIN)


def test_change_points_need_no_timetable(load):
    study, data = load("date,mm\n2021-01-01,1\n2021-01-08,0\n2021-03-01,1\n2021-03-08,0", **RAIN)
    assert study.vocabulary.covariates["rain"].by == []
    assert data.arrays[COVARIATE.format("rain")][:, 1].tolist() == [1, 0, 1, 0]


VISITS = {"matrices": {"visits": {"axis": "place", "file": "t.csv"}}}


@pytest.mark.parametrize("options", [{}, {"index_label": False}, {"sep": ";", "decimal": ","}])
def test_a_matrix_is_put_in_the_order_of_its_labels(load, options):
    values = np.random.default_rng(0).random((3, 3)).round(2)
    table = pd.DataFrame(values, PLACES, PLACES).iloc[[2, 0, 1], [1, 2, 0]]
    _, data = load(table.to_csv(**options), **VISITS)
    assert data.arrays[MATRIX.format("visits")].tolist() == values.tolist()
    assert "t.csv" in data.hashes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("hills,7,8,9", "", "no row for hills"),
        ("hills,7", "hils,7", "unknown place 'hils'; did you mean 'hills'"),
        ("hills,7", "port,7", "two rows for port"),
        (",5,", ",,", "row 3, column Old Town: the value is empty"),
        (",9", "", "row 4, column hills: the value is empty"),
        (",9", ",9,1", "row 4: more values"),
    ],
)
def test_a_faulty_matrix_is_refused(load, old, new, message):
    text = "place,port,Old Town,hills\nport,1,2,3\nOld Town,4,5,6\nhills,7,8,9"
    with pytest.raises(InputError, match=rf"matrices\.visits: t\.csv.*{message}"):
        load(text.replace(old, new), **VISITS)


def test_a_century_of_weeks_from_1600(load):
    dates = [datetime.date(1600, 1, 9) + datetime.timedelta(7 * week) for week in range(5218)]
    table = pd.DataFrame({"date": dates, "days": 7, "cases": np.arange(5218) % 5})
    period = {"origin": "1595-01-01", "end": "1700-06-01"}
    _, data = load(table, data=LAYOUTS["wide"], **period)
    assert data.observations["date"].dt.date.tolist() == dates
    with pytest.raises(InputError, match=r"row 2: date '1599-12-31'.* years 1600 to 2199"):
        load("date,cases\n1599-12-31,1", data=LAYOUTS["wide"], **period)
