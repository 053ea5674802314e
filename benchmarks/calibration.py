"""Simulation-based calibration: draw parameters from the prior, simulate data, fit, and rank.

If the fits are right, the truth's rank among the draws is uniform, and intervals cover as they say.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import options, report
from scipy import stats

import covjax
from covjax.report import style
from covjax.report.images import save_png

STUDY = """
format_version = 1
name = "calibration"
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
data = { population = "population.csv" }

[parameters]
beta1 = { prior = "lognormal", median = 0.7, log_sd = 0.2 }
beta2 = { prior = "lognormal", median = 0.4, log_sd = 0.3 }
p_severe = { prior = "beta", a = 2, b = 10 }
dispersion = { prior = "lognormal", median = 0.03, log_sd = 1 }
"""
WIDTHS = (0.5, 0.8, 0.95)


def ranks(folder: Path, fits: int, first: int) -> tuple[pd.DataFrame, int]:
    """The share of each fit's draws that are below the truth, and how many fits converged."""
    (folder / "study.toml").write_text(STUDY)
    (folder / "population.csv").write_text("age,population\n0+,500000\n")
    days = pd.date_range("2021-01-05", "2021-03-01")
    schedule = [
        pd.DataFrame({"date": days, "stream": "admissions", "count": 0}),
        pd.DataFrame({"date": days[::5], "stream": "survey", "count": 0, "total": 2000}),
    ]
    blank = covjax.load(folder, observations=pd.concat(schedule, ignore_index=True))
    generator, rows, converged = np.random.default_rng(first), [], 0
    for seed in range(first, first + fits):
        truth = {name: float(p.quantile(generator.uniform())) for name, p in blank.priors.items()}
        observations = covjax.simulate_observations(blank, truth, seed, noise=None)
        problem = covjax.load(folder, observations=observations)
        run = covjax.fit(problem, seed=seed, workers=0, progress=False)
        rows.append((run.flat_draws < np.asarray(problem.vector(truth))).mean(0))
        converged += bool(run.verdict.converged)
    return pd.DataFrame(rows, columns=blank.parameter_names), converged


@style.styled
def plot(shares: pd.DataFrame) -> style.Figure:
    canvas, [panel] = style.panels(height=3.8)
    widths, count = np.linspace(0, 1, 101), len(shares)
    ends = (stats.binom.ppf(level, count, widths) / count for level in (0.025, 0.975))
    panel.fill_between(widths, *ends, color=style.FAINT, label="Expected, 95%")
    for index, (name, own) in enumerate(shares.items()):
        covered = (2 * np.abs(own.to_numpy() - 0.5)[:, None] <= widths).mean(0)
        panel.plot(widths, covered, label=name, **style.look(index))
    panel.set(title=f"How often intervals held the truth, in {count} fits", xlabel="The interval")
    for axis in "xy":
        style.value_axis(panel, share=True, axis=axis)
    style.legend(canvas, panel, columns=3)
    return canvas


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--fits", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0, help="the first fit's")
    parser.add_argument("--figure", type=Path, help="draw the coverage in this PNG file")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        shares, converged = ranks(
            Path(scratch), 2 if arguments.tiny else arguments.fits, arguments.seed
        )
    rows = [
        {"parameter": name}
        | {f"{width:.0%} cover": (2 * (own - 0.5).abs() <= width).mean() for width in WIDTHS}
        | {"p of uniform ranks": stats.kstest(own, "uniform").pvalue}
        for name, own in shares.items()
    ]
    report("Calibration of NUTS", rows, arguments.json, fits=len(shares), converged=converged)
    if arguments.figure:
        save_png(plot(shares), arguments.figure)


if __name__ == "__main__":
    main()
