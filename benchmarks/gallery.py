"""The figures of the gallery's page. It needs the published data."""

import runpy
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from common import SHARED, options, report
from scipy.special import logsumexp

import covjax

PUBLISHED = SHARED / "reference" / "published"
TABLES = Path(__file__).resolve().parents[1] / "docs" / "gallery" / "tables.py"


def filtered(problem: covjax.Problem, values: dict, count: int, particles: int) -> Iterator[dict]:
    runs = (problem.particle_filter(values, jax.random.key(n), particles) for n in range(count))
    logs = [run.log_likelihood for run in runs]
    log_mean = logsumexp(logs) - np.log(count)
    yield {"of": problem.region, "name": "log-likelihood", "median": f"{log_mean:.2f}"}


def fitted(problem: covjax.Problem, method: str = "nuts", **choices: str) -> Iterator[dict]:
    start = time.process_time()
    run = covjax.fit(problem, method, workers=0, progress=False, **choices)
    print(f"{problem.region}, {time.process_time() - start:.0f} CPU seconds: {run.verdict}")
    print(*run.warnings, sep="\n", flush=True)
    for name, row in run.summary[["median", "lower", "upper"]].iterrows():
        yield {"of": problem.region, "name": name} | {end: f"{x:.4g}" for end, x in row.items()}


def consett(folder: Path) -> Iterator[dict]:
    values = {"Beta": 3.62925, "rho": 0.0556942, "eta": 0.612564}
    yield from filtered(covjax.load(folder), values, 10, 5_000)


def ebola(folder: Path) -> Iterator[dict]:
    for region, chosen in {
        "Guinea": "guinea",
        "Sierra Leone": "central",
        "Liberia": "liberia",
    }.items():
        yield from fitted(covjax.load(folder, region=region, assumptions=chosen))


def switzerland(folder: Path) -> Iterator[dict]:
    yield from fitted(covjax.load(folder))


def tristan(folder: Path) -> Iterator[dict]:
    yield from fitted(covjax.load(folder), "pmcmc", noise="all")


def measles(folder: Path) -> Iterator[dict]:
    rows = pd.read_csv(PUBLISHED / "he2010-measles" / "published.csv", index_col="town")
    for town, row in rows.iterrows():
        problem = covjax.load(folder, region=town)
        yield from filtered(problem, dict(row[problem.parameter_names]), 8, 10_000)


def main() -> None:
    studies = {one.__name__: one for one in (consett, ebola, switzerland, tristan, measles)}
    parser = options(__doc__)
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    arguments = parser.parse_args()
    if not PUBLISHED.is_dir():
        print("Skipped: the published data are not there.")
        return
    with tempfile.TemporaryDirectory() as folder:
        runpy.run_path(str(TABLES))["write_all"](PUBLISHED, Path(folder))
        chosen = ["consett"] if arguments.tiny else arguments.only
        rows = [row for name in chosen for row in studies[name](Path(folder) / name)]
    report("The gallery", rows, arguments.json)


if __name__ == "__main__":
    main()
