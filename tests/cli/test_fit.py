import json
import shutil
from pathlib import Path

import pytest

import covjax
from covjax.runs import regions

pytestmark = pytest.mark.slow
QUICK = ("--method", "mode", "--draws", 20, "--workers", 0)


@pytest.fixture
def no_report(monkeypatch):
    """Drawing is tested once, below."""
    monkeypatch.setattr("covjax.cli.report.write_outputs", lambda folder: folder / "report.html")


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
    assert (record["draws"], record["converged"]) == (20, False)
    assert {"mode", "sampling", "estimates", "report"} <= set(record["cpu_seconds_by_stage"])

    status, out, _ = command("fit", tiny_study, "--out", "o")
    assert (status, out) == (2, "")


def test_the_draws_outlive_failed_estimates(command, tiny_study, monkeypatch):
    monkeypatch.setattr("covjax.runs.run.estimates", lambda *_, **__: 1 / 0)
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


def test_ctrl_c_leaves_nothing(command, tiny_study, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("covjax.runs.expectation.fit_mode", interrupt)
    assert command("fit", tiny_study, "--out", "o", *QUICK).status == 130
    assert not list(Path().iterdir())


def test_a_failed_region_is_named_and_can_be_fitted_later(
    command, two_regions, monkeypatch, no_report
):
    fit_with = regions.fit_with

    def fail_in_the_north(problem, *arguments):
        if problem.region == "north":
            raise MemoryError("too big")
        return fit_with(problem, *arguments)

    def fit(region, out, *more):
        return command("fit", two_regions, "--region", region, "--out", out, *QUICK, *more)

    monkeypatch.setattr(regions, "fit_with", fail_in_the_north)
    status, _, err = fit("all", "o")
    assert status == 1
    assert "north failed: MemoryError: too big" in err
    assert sorted(path.name for path in Path().iterdir()) == ["o", "study"]
    south = Path("o/%2E%2E%2Fsouth")
    assert covjax.open_run(south).problem.region == "../south"
    assert fit("north", "o/north").status == 0

    assert fit("all", "o", "--overwrite", "--seed", 1).status == 1
    assert covjax.open_run(south).seed == 0
    monkeypatch.setattr(regions, "fit_with", fit_with)
    assert fit("all", "o", "--overwrite", "--seed", 2).status == 0
    assert [covjax.open_run(folder).seed for folder in (south, "o/north")] == [2, 2]
