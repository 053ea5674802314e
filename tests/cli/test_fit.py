import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import covjax
from covjax.fitting import batch

pytestmark = pytest.mark.slow
QUICK = ("--method", "mode", "--draws", 20, "--workers", 0)


@pytest.fixture
def no_report(monkeypatch):
    """Drawing is tested once, below."""
    monkeypatch.setattr("covjax.cli.fitting.write_outputs", lambda folder: folder / "report.html")


@pytest.fixture
def two_regions(tiny_study, tmp_path):
    study = shutil.copytree(tiny_study.parent, tmp_path / "study") / "study.toml"
    study.write_text(study.read_text().replace('["north"]', '["north", "../south"]'))
    return study


def test_an_unconverged_fit_warns_and_writes_everything(command, tiny_study):
    status, out, err = command("fit", tiny_study, "--out", "o", "--draws", 10, "--workers", 0)
    assert status == 0
    assert "Not converged" in err
    assert str(Path("o/report.html")) in out
    written = {path.name for path in Path("o").iterdir()}
    assert {"mode.csv", "posterior.nc", "estimates.csv", "fit.png", "report.html"} <= written
    record = json.loads(Path("o/run.json").read_text())
    assert (record["draws"], record["converged"]) == (40, False)
    assert {"mode", "sampling", "estimates", "report"} <= set(record["cpu_seconds_by_stage"])

    status, out, _ = command("fit", tiny_study, "--out", "o")
    assert (status, out) == (2, "")


def test_a_fit_that_misses_its_data_says_so_everywhere(command, tiny_study, tmp_path, no_report):
    study = shutil.copytree(tiny_study.parent, tmp_path / "study") / "study.toml"
    rows = pd.read_csv(study.parent / "observations.csv")
    rows.loc[rows["date"].between("2021-01-20", "2021-02-02"), "count"] *= 4
    rows.to_csv(study.parent / "observations.csv", index=False)
    status, _, err = command("fit", study, "--out", "o", *QUICK)
    stored = json.loads(Path("o/run.json").read_text())["warnings"]
    assert (status, bool(stored)) == (0, True)
    assert all(warning["message"] in err for warning in stored)
    assert [w.code for w in covjax.open_run("o").warnings] == [w["code"] for w in stored]


def test_the_draws_outlive_failed_estimates(command, tiny_study, monkeypatch):
    monkeypatch.setattr("covjax.results.run.estimates", lambda *_, **__: 1 / 0)
    status, _, err = command("fit", tiny_study, "--out", "o", *QUICK)
    assert status == 1
    assert "the draws are safe in o" in err
    assert covjax.open_run("o").draws.shape == (1, 20, 4)


def test_a_folder_taken_during_the_fit_costs_nothing(command, tiny_study, monkeypatch, no_report):
    Path("o").mkdir()
    monkeypatch.setattr("covjax.cli.fitting.show_summary", lambda run: Path("o/mine").touch())
    assert command("fit", tiny_study, "--out", "o", *QUICK).status == 0
    assert [path.name for path in Path("o").iterdir()] == ["mine"]
    assert covjax.open_run("o-new").method == "mode"


def test_ctrl_c_before_any_work_leaves_nothing(command, tiny_study, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("covjax.fitting.stages.mode._search", interrupt)
    assert command("fit", tiny_study, "--out", "o", *QUICK).status == 130
    assert not list(Path().iterdir())


def test_a_failed_region_is_named_and_can_be_fitted_later(
    command, two_regions, monkeypatch, no_report
):
    fit_in = batch.fit_in

    def fail_in_the_north(space, *arguments, **named):
        if space.problem.region == "north":
            raise MemoryError("too big")
        return fit_in(space, *arguments, **named)

    def fit(region, out, *more):
        return command("fit", two_regions, "--region", region, "--out", out, *QUICK, *more)

    monkeypatch.setattr(batch, "fit_in", fail_in_the_north)
    status, _, err = fit("all", "o")
    assert status == 1
    assert "north failed: MemoryError: too big" in err
    assert sorted(path.name for path in Path().iterdir()) == ["o", "study"]
    south = Path("o/%2E%2E%2Fsouth")
    assert covjax.open_run(south).problem.region == "../south"
    assert fit("north", "o/north").status == 0

    assert fit("all", "o", "--overwrite", "--seed", 1).status == 1
    assert covjax.open_run(south).seed == 0
    monkeypatch.setattr(batch, "fit_in", fit_in)
    assert fit("all", "o", "--overwrite", "--seed", 2).status == 0
    assert [covjax.open_run(folder).seed for folder in (south, "o/north")] == [2, 2]


def test_a_batch_has_a_folder_for_each_set_and_region(command, two_regions, no_report):
    with two_regions.open("a") as file:
        file.write("[assumptions.milder]\nseverity.symptomatic = 0.25\n")
    arguments = ("fit", two_regions, "--region", "all", "--assumptions", "central,milder", *QUICK)
    assert command(*arguments, "--out", "o").status == 0
    central, milder = (covjax.open_run(f"o/{name}/north") for name in ("central", "milder"))
    assert milder.mode["p_severe"] > 1.3 * central.mode["p_severe"]

    shutil.rmtree("o/milder/north")
    untouched = Path("o/central/north/posterior.nc").stat().st_mtime_ns
    assert command(*arguments, "--out", "o", "--resume").status == 0
    assert covjax.open_run("o/milder/north").mode == milder.mode
    assert Path("o/central/north/posterior.nc").stat().st_mtime_ns == untouched


def test_a_joint_fit_shares_parameters_and_has_each_regions_part(command, two_regions):
    two_regions.write_text('shared = ["p_severe"]\n' + two_regions.read_text())
    status, _, err = command("fit", two_regions, "--region", "all", "--out", "o", *QUICK)
    assert status == 0, err
    run = covjax.open_run("o")
    assert [name for name in run.mode if name.startswith("p_severe")] == ["p_severe"]
    north = covjax.open_run("o/regions/north")
    assert north.mode["beta1"] == run.mode["beta1_north"]
    # The two regions have the same data.
    whole, part = (one.estimates.quantity("admissions")["median"].sum() for one in (run, north))
    assert whole == pytest.approx(2 * part, rel=0.05)
    assert "fitted together" in Path("o/report.html").read_text("utf-8")


def test_amgs_samples_a_joint_fit_in_blocks(command, two_regions, monkeypatch):
    monkeypatch.setattr("covjax.fitting.stages.amgs.ADAPTING_BATCHES", 40)
    two_regions.write_text('shared = ["p_severe"]\n' + two_regions.read_text())
    choices = ["--method", "amgs", "--draws", "60", "--workers", "0"]
    status, _, err = command("fit", two_regions, "--region", "all", "--out", "o", *choices)
    assert status == 0, err
    run = covjax.open_run("o")
    assert run.record["acceptance"] == pytest.approx(0.234, abs=0.07)
    # The two regions have the same data.
    (_, one), (_, other) = run.summary.filter(like="beta1_", axis=0).iterrows()
    assert abs(one["mean"] - other["mean"]) < 0.5 * one["sd"]
