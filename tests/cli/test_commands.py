import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import covjax
from covjax.data.parameters import write_parameters


def test_help_and_version_need_no_jax():
    script = (
        "import sys, covjax.cli.main; sys.exit('jax' in sys.modules or 'pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_version(command):
    assert command("--version")[:2] == (0, f"covjax {covjax.__version__}\n")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fit exmple --out o", "did you mean 'example'"),
        ("fit example --out o --region madeup", "did you mean 'madeupshire'"),
        ("fit example --out o --method gibbs", "unknown method"),
        ("fit example --out o --until [red]", "'[red]' is not a date"),
        ("fit example --out o --observations none.csv", "none.csv"),
        ("fit example --out o --region all --data none", "no such data folder"),
        ("fit example", "--out"),
        ("simulate example --out o --noise some", "unknown noise"),
        ("simulate example --out o --parameters none.csv", "none.csv"),
        ("data fetch scotland", "unknown data set"),
        ("init o --from severty", "did you mean 'severity'"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, arguments, cause):
    status, _, err = command(*arguments.split())
    assert status == 2
    assert cause in err
    assert not list(Path().iterdir())


def test_init_gives_a_study_that_reads_and_never_overwrites(command):
    assert command("init", "mine").status == 0
    status, out, err = command("data", "check", "mine/study.toml", "--out", "long.csv")
    assert (status, err) == (0, "")
    assert "admissions" in out
    assert Path("long.csv").read_text() == Path("mine/observations.csv").read_text()

    Path("mine/study.toml").write_text("edited")
    assert command("init", "mine").status == 2
    assert Path("mine/study.toml").read_text() == "edited"


def test_data_check_keeps_existing_files(command):
    command("init", ".")
    Path("long.csv").write_text("mine")
    assert command("data", "check", ".", "--out", "long.csv").status == 2
    assert command("data", "check", ".", "--out", "long.csv", "--overwrite").status == 0
    refused = command("data", "check", ".", "--out", "observations.csv", "--overwrite")
    assert "one of the study's inputs" in refused.err


def test_simulate_names_the_file_with_the_bad_parameter(command):
    command("init", ".")
    assert "--parameters FILE" in command("simulate", ".", "--out", "o").err
    write_parameters(covjax.read_parameters("truth.csv") | {"p_death": 2}, "bad.csv")
    status, _, err = command("simulate", ".", "--out", "o", "--parameters", "bad.csv")
    assert status == 2
    assert "bad.csv: p_death is 2.0, outside 0 to 1" in err


@pytest.mark.slow
def test_simulate_writes_the_expectation_and_stochastic_runs(command, tiny_study, tiny_truth):
    write_parameters(tiny_truth, "truth.csv")
    arguments = ["simulate", tiny_study, "--parameters", "truth.csv", "--noise", "infections"]
    assert command(*arguments, "--out", "o", "--runs", 3).status == 0
    trajectory = pd.read_csv("o/trajectory.csv")
    assert (len(trajectory), trajectory["date"][0]) == (60, "2021-01-01")
    total = pd.read_csv("o/log_likelihood.csv", index_col="stream").loc["total"].item()
    assert total == pytest.approx(float(covjax.load(tiny_study).log_likelihood(tiny_truth)))
    assert pd.read_csv("o/basic_severity.csv")["variant"].tolist() == ["only"]

    runs = pd.read_csv("o/simulations.csv")
    assert list(runs)[:2] == ["run", "date"]
    sizes = runs.groupby("run")["infections"].sum()
    assert sizes.nunique() == 3
    assert sizes.mean() == pytest.approx(trajectory["infections"].sum(), rel=0.3)
    assert command(*arguments, "--out", "o", "--runs", 1, "--overwrite").status == 0
    pd.testing.assert_frame_equal(pd.read_csv("o/simulations.csv"), runs[:60], check_dtype=False)
