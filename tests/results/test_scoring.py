import shutil

import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.analysis.scoring.later_data import built_in_later, read_later
from covjax.problem.study_files import BUILT_IN


@pytest.fixture(scope="module")
def made(early_run):
    return covjax.forecast(early_run, 14, volatility=0)


def later(*rows):
    return pd.DataFrame(rows, columns=["date", "stream", "count", "total", "days"])


@pytest.mark.slow
def test_a_count_of_several_days_is_scored_against_their_sum(made):
    scoring = made.scoring(later(("2021-02-22", "admissions", 30, None, 3)))
    daily = made.table.query("stream == 'admissions'").set_index("date")["median"]
    [row] = scoring.rows.itertuples()
    assert (row.days, row.observed) == (3, 30)
    assert row.median == pytest.approx(daily["2021-02-20":"2021-02-22"].sum(), rel=0.07)


@pytest.mark.slow
def test_every_later_row_is_scored_or_listed_with_its_reason(made, tmp_path):
    rows = later(
        ("2021-02-17", "admissions", 50, None, 3),
        ("2021-02-18", "admissions", 15, None, 1),
        ("2021-03-05", "admissions", 15, None, 1),
        ("2021-02-20", "survey", 9, 2000, 1),
    )
    rows.assign(age=["all", "all", "all", "65+"]).to_csv(tmp_path / "new.csv", index=False)
    scoring = made.scoring(tmp_path / "new.csv")
    assert scoring.table[["observations", "source"]].to_numpy().tolist() == [
        [1, str(tmp_path / "new.csv")]
    ]
    assert dict(zip(scoring.left_out["place"], scoring.left_out["reason"], strict=True)) == {
        "new.csv, row 2": "the days covered start before the forecast",
        "new.csv, row 4": "after the forecast's last day",
        "new.csv, row 5": "that stream or band was not forecast",
    }
    assert [one.code for one in scoring.warnings].count("not-scored") == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (("2021-02-20", "survey", 9, None, 1), "needs a `total`"),
        (("2021-02-20", "admissions", 9, 100, 1), "takes no `total`"),
        (("2021-02-20", "survey", 9, 5, 1), "above its total"),
    ],
)
def test_later_data_that_a_fit_would_refuse_are_refused(made, row, cause):
    with pytest.raises(covjax.InputError, match=cause):
        made.score(later(row))


def test_later_data_get_a_fits_warnings(early_run, tiny_problem):
    problem = early_run.problem
    rows = tiny_problem.data.observations[["date", "stream", "count", "total"]]
    assert read_later(problem, rows).warnings == ()
    assert "empty" in str(read_later(problem, rows.assign(count=rows["count"][:-1])).notes)
    spike = np.where((rows["date"] == "2021-02-21") & rows["total"].isna(), 5000, rows["count"])
    [found] = read_later(problem, rows.assign(count=spike)).warnings
    assert "5,000" in found.message
    halved = read_later(problem, rows.assign(count=rows["count"] // 2)).warnings
    assert "scored-on-other-data" in [one.code for one in halved]


def test_only_a_fit_to_a_built_in_studys_files_is_scored_against_them(tmp_path):
    own = covjax.load("example", until="2021-02-10")
    assert built_in_later(own).source == str(BUILT_IN / "example" / "observations.csv")

    folder = shutil.copytree(BUILT_IN / "example", tmp_path / "mine")
    lines = (folder / "observations.csv").read_text().splitlines()
    (folder / "observations.csv").write_text("\n".join(lines[:-1]))
    table = own.data.observations[["date", "stream", "age", "count", "total"]]
    for changed in ({"data": folder}, {"observations": table}):
        with pytest.raises(covjax.InputError, match="not fitted to the example study's own files"):
            built_in_later(covjax.load("example", until="2021-02-10", **changed))
