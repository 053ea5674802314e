import inspect
from dataclasses import asdict, replace

import jax
import numpy as np
import pandas as pd
import pytest

import covjax
from covjax.analysis import forecast as forecasting
from covjax.analysis.outlook import Outlook, extend
from covjax.analysis.scores import LEVELS, covered, weighted_interval_score
from covjax.cli.forecast import forecast as forecast_command
from covjax.studies.models import bind
from covjax.studies.pathways import projection

DAYS = 14


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    monkeypatch.setattr(forecasting, "_PATHS", 100)


def admissions(forecast):
    return forecast.table.query("stream == 'admissions' and age == 'all'").set_index("date")


def test_the_score_is_the_weighted_sum_of_interval_scores():
    quantiles, observed = np.sort(np.random.default_rng(0).random((23, 1)), axis=0), 0.8
    total = abs(observed - quantiles[11, 0]) / 2
    for index, level in enumerate(LEVELS[:11]):
        alpha, lower, upper = 2 * level, quantiles[index, 0], quantiles[-1 - index, 0]
        outside = max(lower - observed, 0) + max(observed - upper, 0)
        total += alpha / 2 * (upper - lower + 2 / alpha * outside)
    assert weighted_interval_score(quantiles, np.array([observed])) == pytest.approx(total / 11.5)
    inside = covered(np.tile(LEVELS[:, None], 3), np.array([0.02, 0.03, 0.98]), 0.95)
    assert inside.tolist() == [False, True, False]


@pytest.mark.slow
def test_without_drift_it_continues_the_model(early_run, tiny_problem, tiny_truth):
    made = covjax.forecast(early_run, DAYS, volatility=0, anchor_days=0)
    expected = tiny_problem.simulate(tiny_truth)["admissions"].iloc[-DAYS:]
    assert admissions(made).index.equals(expected.index)
    np.testing.assert_allclose(admissions(made)["median"], expected, rtol=0.08)
    scores = made.score(tiny_problem.data.observations.drop(columns="place")).set_index("stream")
    assert scores.loc["admissions", "observations"] == DAYS
    assert (scores["coverage_95"] >= 0.8).all()


@pytest.mark.slow
def test_assumptions_move_the_forecast(early_run):
    def last(**assumptions):
        return admissions(covjax.forecast(early_run, DAYS, **assumptions)).iloc[-1]

    level, drifting = last(volatility=0), last(volatility=0.3)
    assert drifting["upper"] - drifting["lower"] > 1.2 * (level["upper"] - level["lower"])
    assert last(volatility=0, transmission=2)["median"] > 1.3 * level["median"]
    assert last(volatility=0, baseline_days=40)["median"] > 1.2 * level["median"]
    assert last(volatility=0).equals(level)


@pytest.mark.slow
def test_anchoring_follows_data_that_the_fit_misses(early_run, run_near):
    problem, rows = early_run.problem, early_run.problem.data.observations
    data = replace(problem.data, observations=rows.assign(count=2 * rows["count"]))
    doubled = run_near(bind(problem.study, data, until=problem.until), early_run.mode)
    own, anchored = (admissions(covjax.forecast(doubled, DAYS, anchor_days=n)) for n in (0, 7))
    assert (anchored["median"] / own["median"]).mean() == pytest.approx(2, rel=0.15)


@pytest.mark.slow
def test_a_filtered_run_goes_on_from_its_own_path(early_run, run_near, monkeypatch):
    problem, key = early_run.problem, jax.random.key(1)
    lineage = jax.random.key_data(jax.random.split(key, len(problem.dates)))
    lineages = np.tile(lineage, (2, 10, 1, 1))
    run = run_near(problem, early_run.mode, 0, 10, "pmcmc", lineages, "infections")
    starts, run_on = [], projection.run_on
    monkeypatch.setattr(projection, "run_on", lambda *x: starts.append(x[2]) or run_on(*x))
    covjax.forecast(run, DAYS)
    path = problem.simulate(run.mode, key, noise="infections", measures=False)
    assert float(starts[0][0].susceptible.sum()) == pytest.approx(path["susceptible"].iloc[-1])


def test_future_doses(tmp_path):
    problem = covjax.load("example", until="2021-05-01")

    def doses(**assumptions):
        given = extend(problem, 30, Outlook(**assumptions))[0].bound.inputs.doses
        return np.asarray(given[-15:].sum())  # the others were given before the forecast began

    last_week = problem.data.doses.query("date > '2021-04-24'")["count"].sum()
    assert doses() == pytest.approx(15 * last_week / 7)
    assert doses(dose_rate=0) == 0 < last_week
    file = tmp_path / "doses.csv"
    file.write_text("date,age,dose,count\n2021-04-30,65+,1,7\n2021-05-03,65+,1,500\n")
    assert doses(doses=file) == 500
    file.write_text("date,age,dose,count\n2021-05-03,65+,2,500\n")
    with pytest.raises(covjax.InputError, match="no dose 2"):
        doses(doses=file)


def test_the_command_has_the_functions_defaults():
    options = inspect.signature(forecast_command).parameters
    assert {name: options[name].default for name in asdict(Outlook())} == asdict(Outlook())


@pytest.mark.slow
def test_the_command_writes_and_scores(early_run, tiny_study, command, tmp_path):
    run, out = early_run.save(tmp_path / "run"), tmp_path / "out"
    start = ["forecast", run, "--days", DAYS]
    status, printed = command(*start, "--out", out, "--data", tiny_study.parent)
    assert status == 0, printed
    assert "Transmission starts at its mean" in printed
    table = pd.read_csv(out / "forecast.csv")
    assert list(table) == ["date", "stream", "age", "lower", "median", "upper"]
    assert table["date"].min() == "2021-02-16"
    hub = pd.read_csv(out / "quantiles.csv")
    np.testing.assert_allclose(hub.query("output_type_id == 0.5")["value"], table["median"], 1e-5)
    assert hub.groupby(["target", "horizon"])["value"].is_monotonic_increasing.all()
    assert list(pd.read_csv(out / "scores.csv")["stream"]) == ["admissions", "survey"]

    old = tmp_path / "old.csv"
    old.write_text("date,stream,age,count\n2021-01-20,admissions,all,3\n")
    for arguments, cause in [
        (["--volatility", "nan"], "volatility is nan"),
        (["--transmission", -1], "must be from 0"),
        (["--days", 10**6], "from 1 to 730"),
        (["--score"], "--data DIR or --observations FILE"),
        (["--observations", old], "no observation after 2021-02-15"),
    ]:
        status, printed = command(*start, "--out", tmp_path / "bad", *arguments)
        assert (status, cause in printed) == (2, True), printed
    assert not (tmp_path / "bad").exists()
