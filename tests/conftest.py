import contextlib
import logging
import os
from pathlib import Path

import jax
import pandas as pd
import pytest

import covjax
from covjax.cli.main import main
from covjax.models.arrays import by_group
from covjax.problem.synthetic import simulate_observations

jax.config.update("jax_enable_x64", True)


@pytest.fixture(scope="session")
def shared():
    """The folder with England's data and the original programs' results."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("COVJAX_SHARED", default))
    if not (folder / "reference").is_dir():
        reason = f"no reference results in {folder}; set COVJAX_SHARED to their folder"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


TINY_STUDY = """
format_version = 1
name = "tiny"
origin = 2020-12-31
end = 2021-03-01
regions = ["north"]
ages = [0]
infection = { seeded_age = 0 }
severity = { symptomatic = 0.5, severe = "p_severe", ward_death = 0.2 }
curves = { transmission = [[2021-01-30, "beta1"], [2021-02-05, "beta2"]] }
variants.only = { seeding_date = 2021-01-01, seeding_rate = 1e-4 }
tests.swab = { starts_at = "infection", conversion_days = 2, positive_days = 12 }
streams.admissions = { quantity = "admissions", dispersion = "dispersion" }
streams.survey = { quantity = "swab", distribution = "binomial" }
data = { population = "population.csv", observations = "observations.csv" }

[parameters]
"beta*" = { prior = "lognormal", median = 0.6, log_sd = 0.5 }
p_severe = { prior = "beta", a = 2, b = 10 }
dispersion = { prior = "lognormal", median = 0.03, log_sd = 1 }
"""


@pytest.fixture(scope="session")
def tiny_truth():
    """The parameters behind `tiny_study`'s observations."""
    return {"beta1": 0.85, "beta2": 0.35, "p_severe": 0.1, "dispersion": 0.03}


@pytest.fixture(scope="session")
def tiny_study(tmp_path_factory, tiny_truth):
    """A study file with one band, one variant and 60 days. Copy its folder before changing it."""
    folder = tmp_path_factory.mktemp("tiny")
    (folder / "study.toml").write_text(TINY_STUDY)
    (folder / "population.csv").write_text("age,population\n0+,500000\n")
    days = pd.date_range("2021-01-05", "2021-03-01")
    schedule = [
        pd.DataFrame({"date": days, "stream": "admissions", "count": 0}),
        pd.DataFrame({"date": days[::5], "stream": "survey", "count": 0, "total": 2000}),
    ]
    blank = covjax.load(folder / "study.toml", observations=pd.concat(schedule, ignore_index=True))
    observations = simulate_observations(blank, tiny_truth, seed=1, noise=None)
    observations.to_csv(folder / "observations.csv", index=False)
    return folder / "study.toml"


@pytest.fixture(scope="session")
def tiny_problem(tiny_study):
    return covjax.load(tiny_study)


@pytest.fixture(scope="session")
def living():
    """Counts everyone alive in a state of the pathways model, by group."""

    def count(state):
        hospital = state.hospital
        places = (
            *state[: state._fields.index("hospital")],
            hospital.before_icu.everyone,
            hospital.recovering.everyone,
            hospital.dying.everyone,
            hospital.dying_in_community,
        )
        return sum(by_group(place) for place in places)

    return count


@pytest.fixture
def compilations(caplog):
    """A context that, once left, has listed the programs compiled within it."""

    @contextlib.contextmanager
    def watch():
        compiled = []
        caplog.clear()
        with jax.log_compiles(), caplog.at_level(logging.WARNING):
            yield compiled
            jax.jit(lambda x: x + 1)(0.0)
        compiled.extend(line for line in caplog.messages if line.startswith("Compiling"))
        assert "lambda" in compiled.pop(), "the lambda shows that the log is read"

    return watch


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `covjax` in an empty folder, and gives its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def execute(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, "".join(capsys.readouterr())

    return execute
