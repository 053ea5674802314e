import runpy
from pathlib import Path

import pandas as pd
import pytest

import covjax
from covjax.problem.study_files import BUILT_IN


@pytest.fixture(scope="session")
def sir():
    """What `sir.py` defines. No worker can import it, as with a notebook's."""
    return runpy.run_path(Path(__file__).with_name("sir.py"))


@pytest.fixture(scope="session")
def study():
    return {
        "origin": "1978-01-21",
        "end": "1978-02-04",
        "data": {"population": 763},
        "streams": {"in_bed": {"quantity": "in_bed", "dispersion": "noise"}},
        "parameters": {
            "beta": {"prior": "lognormal", "median": 2, "log_sd": 0.5},
            "illness_days": {"prior": "lognormal", "median": 2.5, "log_sd": 0.5},
            "noise": {"prior": "lognormal", "median": 0.1, "log_sd": 1},
        },
    }


@pytest.fixture(scope="session")
def load(study, sir):
    """Loads the study with `sir`, and any changes to either."""
    counts = pd.read_csv(BUILT_IN / "school/in-bed.csv")
    names = {
        "values": ["beta", "illness_days"],
        "compartments": ["susceptible", "in_bed", "recovered"],
        "flows": ["infections", "recoveries"],
        "conserved": True,
        "transmission": "beta",
        "steps_per_day": 12,
    }

    def loaded(keys=None, start=sir["start"], step=sir["step"], **changes):
        model = covjax.define_model("sir", start, step, **names | changes)
        return covjax.load(study | (keys or {}), model=model, observations=counts)

    return loaded


@pytest.fixture(scope="session")
def problem(study, sir):
    counts = pd.read_csv(BUILT_IN / "school/in-bed.csv")
    return covjax.load(study, model=sir["SIR"], observations=counts)
