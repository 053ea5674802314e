"""What expressions and strata cost: `rsv` written both ways, and a gradient over many places."""

import datetime
import tempfile
import tomllib
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import tomli_w
from common import BUILT_IN, cpu_seconds, options, report, yardstick

import covjax
from covjax.problem.density import log_posterior_and_gradient

ORIGIN, DAYS, BANDS = datetime.date(2020, 1, 1), 200, 17
MEETING = {"": "mix(visits, I / population)", ", without the matrix": "I / population"}


def rsv_in_expressions(folder: Path, unit: float) -> covjax.Problem:
    """`unit` is R0 for a transmission of 1."""
    study = tomllib.loads((BUILT_IN / "rsv.toml").read_text(encoding="utf-8"))
    flows = study["flows"]
    for key in ("r0", "by"):
        del flows["first_infections"][key]
    del flows["reinfections"]["like"], flows["reinfections"]["susceptibility"]
    del flows["recoveries"]["days"], flows["waning"]["days"]
    study["definitions"] = {
        "season": "exp(swing * cos(2 * pi * (t - peak_day) / 365.25))",
        "lambda": f"R0 / {unit} * season * mix(contacts, infectious)",
    }
    flows["first_infections"]["force"] = "lambda"
    flows["reinfections"]["force"] = "0.5 * lambda"
    flows["recoveries"]["rate"] = "1 / (2 * 4)"
    flows["waning"]["rate"] = "exp(-log(immunity_days))"
    (folder / "study.toml").write_text(tomli_w.dumps(study), encoding="utf-8")
    return covjax.load(folder, data=BUILT_IN / "rsv")


def among_places(folder: Path, places: int, met: str) -> covjax.Problem:
    labels, ages = [f"p{n}" for n in range(places)], [5 * band for band in range(BANDS)]
    visits = 0.9 * np.eye(places) + np.random.default_rng(0).random((places, places)) * 0.2 / places
    pd.DataFrame(visits, labels, labels).to_csv(folder / "visits.csv", index_label="place")
    groups = pd.MultiIndex.from_product([labels, ages], names=["place", "age"])
    pd.DataFrame({"population": 10_000}, groups).to_csv(folder / "population.csv")
    force = f"beta * mix(contacts, total(population, place) * {met})"
    study = {
        **{"format_version": 1, "name": "places", "model": "compartments", "regions": ["here"]},
        **{"origin": ORIGIN, "end": ORIGIN + datetime.timedelta(DAYS), "ages": ages},
        "data": {"population": "population.csv"},
        "strata": {"place": labels},
        "matrices": {"visits": {"axis": "place", "file": "visits.csv"}},
        "compartments": {"S": {"start": "rest"}, "E": {}, "I": {"start": 100}, "R": {}},
        "flows": {
            "infections": {"from": "S", "to": "E", "force": force},
            "onsets": {"from": "E", "to": "I", "days": 3, "stages": 2},
            "recoveries": {"from": "I", "to": "R", "days": "illness"},
        },
        "streams": {"cases": {"quantity": "onsets", "dispersion": 0.1}},
        "parameters": {
            "beta": {"prior": "lognormal", "median": 0.5, "log_sd": 0.5},
            "illness": {"prior": "lognormal", "median": 4, "log_sd": 0.5},
        },
    }
    (folder / "study.toml").write_text(tomli_w.dumps(study), encoding="utf-8")
    rows = pd.DataFrame({"date": pd.date_range(ORIGIN, periods=DAYS + 1)[1:], "cases": 100})
    return covjax.load(folder, observations=rows)


def measure(name: str, problem: covjax.Problem) -> dict:
    position = jax.device_put(problem.bound.prior.unconstrain(problem.instance.typical))
    gradient = partial(log_posterior_and_gradient, problem.bound, position)
    first, later = cpu_seconds(gradient), cpu_seconds(gradient, repeats=10)
    assert np.isfinite(gradient()[1]).all()
    return {"study": name, "compile s": first - later, "gradient ms": 1000 * later}


def main() -> None:
    arguments = options(__doc__).parse_args()
    jax.config.update("jax_enable_compilation_cache", False)
    with tempfile.TemporaryDirectory() as name:
        folder, rsv = Path(name), covjax.load("rsv")
        truth = covjax.read_parameters(BUILT_IN / "rsv" / "truth.csv")
        plain, raw = (
            one.simulate(truth)["rt"].iloc[0] for one in (rsv, rsv_in_expressions(folder, 1))
        )
        written = rsv_in_expressions(folder, raw / plain)
        assert np.isclose(written.log_likelihood(truth), rsv.log_likelihood(truth))
        rows = [measure("rsv", rsv), measure("rsv in expressions", written)]
        for places in [2] if arguments.tiny else [5, 50, 500]:
            for words, met in MEETING.items():
                rows.append(measure(f"{places} places{words}", among_places(folder, places, met)))
    unit = yardstick()
    rows = [row | {"compile yardsticks": row["compile s"] / unit} for row in rows]
    report("Gradients with expressions and strata", rows, arguments.json, yardstick=unit)


if __name__ == "__main__":
    main()
