"""What a user waits for: a small study from a cold cache, and any study a week later."""

import datetime
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common
from calibration import blank

import covjax

WEEK = datetime.timedelta(7)
TRUTH = {"beta1": 0.85, "beta2": 0.35, "p_severe": 0.1, "dispersion": 0.03}


def simulated_study(folder: Path) -> Path:
    """The tests' study: four parameters, one age band and 60 days."""
    observations = covjax.simulate_observations(blank(folder, False), TRUTH, 1, noise=None)
    observations.to_csv(folder / "observations.csv", index=False)
    study = folder / "study.toml"
    text = re.sub(r"(beta\d = .*)median.*", r"\1median = 0.6, log_sd = 0.5 }", study.read_text())
    study.write_text(text.replace('.csv" }', '.csv", observations = "observations.csv" }'))
    return study


def fit(study: list[object], until: datetime.date, out: Path, cache: Path, *more: object) -> dict:
    """Run the command in a new process."""
    command = [sys.executable, "-m", "covjax", "fit", *study, "--until", until, "--out", out, *more]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    del environment["PJRT_NPROC"]
    began = time.monotonic()
    subprocess.run([str(part) for part in command], env=environment, check=True, stdout=sys.stderr)
    seconds, record = time.monotonic() - began, covjax.open_run(out).record
    return {
        "seconds": seconds,
        "CPU seconds": record["cpu_seconds"],
        "gradients": sum(record["gradient_evaluations"].values()),
        "converged": record["converged"],
    }


def small(folder: Path, tiny: bool) -> dict[str, dict]:
    study, cache = simulated_study(folder), folder / "cache"
    last, more = covjax.load(study).until, ["--draws", 20] * tiny
    return {
        "from a cold cache": fit([study], last - WEEK, folder / "first", cache, *more),
        "a week on": fit([study], last, folder / "second", cache, *more),
    }


def updated(folder: Path, name: str, last: datetime.date) -> dict[str, dict]:
    study = [name, "--data", common.SHARED / "data", "--region", "london", "--workers", 1]
    earlier, cache = folder / "earlier", folder / "cache"
    rows = {
        "a week before": fit(study, last - WEEK, earlier, cache),
        "--start-from": fit(study, last, folder / "updated", cache, "--start-from", earlier),
        "cold": fit(study, last, folder / "cold", folder / "empty cache"),
    }
    whole = rows["cold"]["CPU seconds"]
    return {what: row | {"share": row["CPU seconds"] / whole} for what, row in rows.items()}


def main() -> None:
    ends = {"severity": datetime.date(2021, 1, 15), "realtime": datetime.date(2020, 6, 26)}
    parser = common.options(__doc__)
    parser.add_argument("--study", choices=list(ends), help="London's, in place of the small one")
    arguments = parser.parse_args()
    unit, name = common.yardstick(), arguments.study
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        found = updated(folder, name, ends[name]) if name else small(folder, arguments.tiny)
    unit = min(unit, common.yardstick())
    rows = [
        {"fit": what, "yardsticks": row["seconds"] / unit, **row} for what, row in found.items()
    ]
    common.report(name or "Four parameters", rows, arguments.json, yardstick=unit)


if __name__ == "__main__":
    main()
