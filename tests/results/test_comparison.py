from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import covjax
from covjax.analysis.scoring.leave_one_out import pointwise_log_likelihood, psis
from covjax.problem.load import bind
from covjax.store.outputs import subfolder_name


@pytest.mark.slow
def test_compare_writes_a_table_and_a_figure(regional_runs, command, tmp_path):
    folders = [run.save(tmp_path / subfolder_name(run.problem.region)) for run in regional_runs]
    status, printed = command("compare", *folders, "--out", tmp_path / "out")
    assert status == 0, printed
    table = pd.read_csv(tmp_path / "out/comparison.csv").set_index(["measure", "run"])["median"]
    assert table["ihr"].to_dict() == {"north": 0.05, regional_runs[1].problem.region: 0.15}
    assert (tmp_path / "out/comparison.png").stat().st_size > 5000
    assert "15.0%" in printed
    assert command("compare", folders[0], "--out", tmp_path / "one")[0] == 2


def test_runs_that_differ_in_nothing_are_numbered(early_run):
    assert list(covjax.compare([early_run] * 2).runs["run"]) == ["run (1)", "run (2)"]


def codes(comparison):
    return {finding.code for finding in comparison.warnings}


@pytest.mark.slow
def test_runs_on_different_data_are_warned_of_and_named_by_folder(
    early_run, run_near, command, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    problem, rows = early_run.problem, early_run.problem.data.observations

    def on(observations):
        data = replace(problem.data, observations=observations)
        return run_near(bind(problem.study, data, until=problem.until), early_run.mode)

    early_run.save("full"), on(rows[5:]).save("fewer")
    status, printed = command("compare", "full", "fewer", "--out", "out")
    assert status == 0, printed
    assert f"different data: full ({len(rows)} observations); fewer ({len(rows) - 5} " in printed
    fits = pd.read_csv("out/runs.csv")
    assert fits[["run", "data"]].to_numpy().tolist() == [["full", 1], ["fewer", 2]]
    assert fits["elpd_loo"].isna().all()

    revised = on(rows.assign(count=rows["count"] + (rows.index == 3)))
    assert "different-data" in codes(covjax.compare([early_run, revised]))
    assert "different-data" not in codes(covjax.compare([early_run, on(rows[::-1])]))


@pytest.mark.slow
def test_totals_over_different_periods_are_warned_of(early_run, regional_runs):
    assert "different-periods" in codes(covjax.compare([early_run, regional_runs[0]]))


@pytest.mark.slow
def test_predictive_accuracy_prefers_the_truth_and_doubts_itself(
    tiny_problem, tiny_truth, run_near
):
    runs = {
        "true": run_near(tiny_problem, tiny_truth, draws=100),
        "severe": run_near(tiny_problem, tiny_truth | {"p_severe": 0.14}, draws=100),
        "wild": run_near(tiny_problem, tiny_truth, spread=0.1, draws=100),
        "short": run_near(tiny_problem, tiny_truth),
    }
    compared = covjax.compare(runs)
    fits = compared.runs.set_index("run")
    values = pointwise_log_likelihood(runs["true"], np.arange(200))
    first = dict(zip(tiny_problem.parameter_names, runs["true"].flat_draws[0], strict=True))
    assert values[0].sum() == pytest.approx(float(tiny_problem.log_likelihood(first)))
    # With weights this even, smoothing them changes nothing.
    unsmoothed = -(logsumexp(-values, axis=0) - np.log(200)).sum()
    assert fits.loc["true", "elpd_loo"] == pytest.approx(unsmoothed, abs=0.01)
    assert fits.loc["true", ["difference", "unreliable_points"]].tolist() == [0, 0]
    assert fits.loc["severe", "difference"] < -2 * fits.loc["severe", "difference_se"] < 0
    assert np.isnan(fits.loc["short", "elpd_loo"])
    doubted = [
        one.message.split(":")[0] for one in compared.warnings if one.code == "loo-unreliable"
    ]
    assert doubted == ["wild", "short"]


@pytest.mark.parametrize(("draws", "efficiency"), [(100, 1), (1000, 1), (1000, 0.05)])
def test_rows_with_no_tail_to_smooth_have_an_elpd(draws, efficiency):
    varied = np.random.default_rng(0).normal(-2, 0.05, draws)
    stuck = np.where(np.arange(draws) < draws // 2, -3, varied)
    constant = np.full(draws, -1.5)
    found = psis(np.stack([varied, stuck, constant], 1), efficiency)
    harmonic = [-np.log(np.exp(-row).mean()) for row in (varied, stuck)]
    np.testing.assert_allclose(found.elpd, [*harmonic, -1.5], atol=1e-3)
    assert found.unreliable.tolist() == [False, True, False]
    assert psis(varied[:, None], efficiency).parameters == pytest.approx(varied.var(), rel=0.1)
    assert psis(constant[:, None], efficiency).elpd == pytest.approx(-1.5)


def test_compare_gives_an_elpd_where_no_parameter_moves_an_observation(tmp_path, run_near):
    (tmp_path / "people.csv").write_text("age,population\n0+,900\n")
    (tmp_path / "cases.csv").write_text("date,cases\n2025-03-02,4\n2025-03-03,3\n2025-03-04,6\n")
    (tmp_path / "study.toml").write_text("""
        format_version = 1
        name = "ship"
        model = "compartments"
        origin = 2025-03-01
        end = 2025-03-04
        regions = ["ship"]
        ages = [0]
        steps_per_day = 1
        data = { population = "people.csv", observations = "cases.csv" }
        compartments = { well = { start = "rest" }, latent = { start = 12 }, ill = {} }
        flows.infections = { from = "well", to = "latent", transmission = "b", by = { ill = 1 } }
        flows.onsets = { from = "latent", to = "ill", days = 2 }
        streams.cases = { quantity = "onsets", distribution = "poisson" }
        parameters.b = { prior = "lognormal", median = 1, log_sd = 0.3 }
    """)
    run = run_near(covjax.load(tmp_path / "study.toml"), {"b": 1.0}, draws=100)
    values = pointwise_log_likelihood(run, np.arange(200))
    assert np.ptp(values[:, 0]) == 0 < np.ptp(values[:, -1])
    elpd = covjax.compare([run, run]).runs["elpd_loo"]
    np.testing.assert_allclose(elpd, -np.log(np.exp(-values).mean(0)).sum(), atol=1e-3)
