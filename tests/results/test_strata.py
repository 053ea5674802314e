"""What follows a fit, in a study with strata, a covariate, a variable and censored counts."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import covjax
from covjax import figures
from covjax.analysis.prevalence import Prevalence
from covjax.analysis.simulation import national_table
from covjax.errors import InputError
from covjax.results.packing import pack, unpack

PLACES, REGIONS = ["bay", "moor"], ["east", "west"]
STUDY = """
format_version = 1
name = "coast"
model = "compartments"
origin = 2025-01-05
end = 2025-02-16
regions = ["east", "west"]
ages = [0, 50]
steps_per_day = 1
check_steps = false
outputs = ["excess"]
data = { population = "population.csv", observations = "observations.csv" }

[strata]
place = ["bay", "moor"]

[covariates]
rain = { file = "rain.csv" }

[matrices]
moving = { axis = "place", file = "moving.csv" }

[variables]
germs = { start = 0, change = "rain * total(ill, age) / total(population, age) - germs / 2" }

[definitions]
excess = "total(germs) - 0.01"
doubled = "2 * beta_bay"

[compartments]
well = { start = "rest" }
ill = { start = 20 }
immune = {}

[flows]
infections = { from = "well", to = "ill", force = "beta_{place} * germs" }
recoveries = { from = "ill", to = "immune", days = 4 }
moves = { from = ["well", "immune"], across = "moving", rate = 0.001 }
visitors = { to = "ill", people = 5, at = 2025-01-15 }

[streams]
cases = { quantity = "infections", dispersion = 0.05 }

[parameters]
"beta_*" = { prior = "lognormal", median = 0.2, log_sd = 0.3 }

[scenarios.dry]
set.rain = [{ start = 2025-01-20, end = 2025-01-31, value = 0 }]
"""
TRUTH = {"beta_bay": 0.25, "beta_moor": 0.18}


def write_study(folder, text=STUDY):
    (folder / "study.toml").write_text(text)
    (folder / "moving.csv").write_text("place,bay,moor\nbay,0,1\nmoor,2,0\n")
    cells = pd.MultiIndex.from_product([REGIONS, PLACES, ["0-49", "50+"]])
    people = pd.Series([6000, 2000, 3000, 1000, 9000, 3000, 4000, 2000], cells, name="population")
    people.rename_axis(["region", "place", "age"]).to_csv(folder / "population.csv")
    days = pd.date_range("2025-01-01", "2025-02-28")
    rain = pd.DataFrame({"date": days, "rain": 1 + 0.2 * np.sin(np.arange(len(days)))})
    rain.to_csv(folder / "rain.csv", index=False)
    dates = pd.date_range("2025-01-06", "2025-02-16")
    cells = pd.MultiIndex.from_product([REGIONS, PLACES, dates], names=["region", "place", "date"])
    counts = np.outer([1, 0.4, 1, 0.4], 3 * np.exp(0.08 * np.arange(len(dates)))).ravel().round()
    written = [f"{count:.0f}" if count >= 3 else "<3" for count in counts]
    pd.DataFrame({"stream": "cases", "count": written}, cells).to_csv(folder / "observations.csv")
    return folder / "study.toml"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("coast"))


@pytest.fixture(scope="module")
def runs(study, run_near):
    return [run_near(covjax.load(study, region=name), TRUTH, spread=0) for name in REGIONS]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """Opened again, when the study's files have gone."""
    folder, out = tmp_path_factory.mktemp("gone"), tmp_path_factory.mktemp("runs") / "east"
    problem = covjax.load(write_study(folder), region="east")
    covjax.fit(problem, method="mode", draws=50, out=out, workers=0, progress=False)
    shutil.rmtree(folder)
    return covjax.open_run(out)


def titles(figure):
    return [panel.get_title("left") for panel in figure.axes]


def test_packing_keeps_signs():
    values = np.array([[-3.5, 0, 2e-6, np.nan], [1e5, -1e-4, 0, 7]])
    np.testing.assert_allclose(unpack(pack(values)), values, rtol=7e-4)
    assert pack(abs(values)).shape == values.shape


def test_negative_paths_are_stored_and_averaged(runs, tmp_path):
    exact = [run.problem.simulate(TRUTH)["excess"].to_numpy() for run in runs]
    assert exact[0].min() < 0 < exact[0].max()
    runs[0].estimates.save(tmp_path)
    opened = type(runs[0].estimates).open(tmp_path)
    np.testing.assert_allclose(opened.paths("excess")[0], exact[0], rtol=1e-3)
    np.testing.assert_array_equal(opened.paths("germs"), runs[0].estimates.paths("germs"))
    mean = np.average(exact, axis=0, weights=[12, 18])
    totals = covjax.national_totals(runs).estimates
    np.testing.assert_allclose(totals.paths("excess")[0], mean, rtol=2e-3, atol=1e-5)
    tables = [{"trajectory": run.problem.simulate(TRUTH)} for run in runs]
    whole = national_table([run.problem for run in runs], tables)["trajectory"]
    np.testing.assert_allclose(whole["excess"], mean)
    np.testing.assert_allclose(whole["ill_bay"] + whole["ill_moor"], whole["ill"])


def test_scenarios_by_label_and_age(runs, tmp_path):
    outcomes = covjax.run_scenarios(runs[0], draws=2)
    dry = runs[0].problem.under("dry").simulate(TRUTH).sum(numeric_only=True)
    by_label = outcomes.by_label.query("scenario == 'dry'").set_index("label")["median"]
    np.testing.assert_allclose(by_label[PLACES], dry[["infections_bay", "infections_moor"]])
    # Risk is the same at every age, and three in four are young in both places.
    by_age = outcomes.by_age.query("scenario == 'dry'")["median"]
    np.testing.assert_allclose(by_age, dry["infections"] * np.array([0.75, 0.25]), rtol=0.01)
    outcomes.save_tables(tmp_path)
    assert set(pd.read_csv(tmp_path / "by_label.csv")["stratum"]) == {"place"}
    page = covjax.write_scenario_page(outcomes, tmp_path / "page.html").read_text("utf-8")
    assert "rain is 0 from 20 January 2025 to 31 January 2025" in page
    assert "Dry, against the fit, by place" in page
    panel = figures.plot_scenario_differences(outcomes, by="place").axes[0]
    assert [label.get_text() for label in panel.get_yticklabels()] == ["Bay", "Moor"]


def test_a_stored_run_reports(fitted, tmp_path):
    page = covjax.write_report(fitted, tmp_path / "report.html").read_text("utf-8")
    for name in ("variables", "infections-by-place", "germs-by-place", "stream-cases_bay"):
        assert f'data-figure="{name}"' in page
    assert "doubled<small>derived" in page
    assert "A triangle is a censored value" in page
    assert figures.plot_variables(fitted).axes[1].get_ylim()[0] < 0


def test_a_forecast_needs_its_covariates(fitted):
    made = covjax.forecast(fitted, 7)
    assert set(made.table["stream"]) == {"cases_bay", "cases_moor"}
    assert any("covariate rain" in line for line in made.assumptions)
    with pytest.raises(InputError, match="covers only bay"):
        covjax.hub_submission(made, "tasks.json", "2025-02-22", stream="cases_bay")
    with pytest.raises(InputError, match=r"covariates\.rain.*after"):
        covjax.forecast(fitted, 30)


def test_figure_by_label(runs, monkeypatch):
    assert titles(figures.plot_by_label(runs[0])) == ["Bay", "Moor"]
    with pytest.raises(InputError, match="not counted by any stratum"):
        figures.plot_by_label(runs[0], "excess")
    monkeypatch.setattr("covjax.report.figures.labels.MOST_PANELS", 1)
    capped = figures.plot_by_label(runs[0], "germs", "place")
    assert titles(capped) == ["Bay"]
    assert "the 1 of 2" in capped.get_suptitle()


def test_diagram_has_moves_and_pulses(runs):
    arrows = runs[0].problem.binding.structure.arrows
    assert {(one.label, one.source, one.target, one.pulse) for one in arrows[2:]} == {
        ("moves (place)", "well", "well", False),
        ("moves (place)", "immune", "immune", False),
        ("visitors", None, "ill", True),
    }
    key = [text.get_text() for text in figures.plot_structure(runs[0]).legends[0].get_texts()]
    assert key == ["Infection", "Other flow", "At a set time"]


def test_a_backtest_by_label(study, tmp_path, monkeypatch):
    monkeypatch.setattr("covjax.analysis.forecasts.epidemic_paths._PATHS", 200)  # one for each draw
    made = covjax.backtest(study, ["2025-02-08"], 7, region="east", workers=0, progress=False)
    assert any("takes rain from today's file" in note for note in made.notes)
    page = covjax.write_backtest_page(made, tmp_path / "page.html").read_text("utf-8")
    assert "Cases, moor: forecasts" in page


def test_a_model_with_no_infection_forecasts(tmp_path, run_near):
    text = STUDY.replace('force = "beta_{place} * germs"', 'rate = "beta_{place} * rain / 100"')
    run = run_near(covjax.load(write_study(tmp_path, text), region="east"), TRUTH)
    made = covjax.forecast(run, 3)
    assert (made.table["median"] > 0).all()
    assert not any("Transmission" in line for line in made.assumptions)


def test_smoothing_keeps_other_streams_censored(runs):
    problem = runs[0].problem
    rows = problem.data.observations
    made = Prevalence(problem, "swabs", rows[:0], rows[:0], (), rows[:1].assign(stream="smooth"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Prevalence, "smoothed_stream", "smooth")
        assert (made.observations["count"] == "<3").sum() == rows["censored"].sum() > 0


def test_a_limit_under_the_priors_band_is_a_miss(runs):
    check = covjax.check_priors(runs[0].problem, 10)
    high = replace(check, predictive=check.predictive.assign(lower=1e6, upper=2e6))
    assert check.predictive["observed"].isna().any()
    assert high.summary["within"].sum() == 0
