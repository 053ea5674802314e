"""Simulation-based calibration: draw parameters from the prior, simulate data, fit, and rank.

If the fits are right, the truth's rank among the draws is uniform, and intervals cover as they say.
For NUTS, every other data set is weakly informative: five counts, under vague priors. For particle
MCMC, the data are of a small outbreak, with noise on infections and on all moves by turns.
"""

import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import options, report
from scipy import stats

import covjax
from covjax.report.figures import style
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
VAGUE = STUDY.replace("log_sd = 0.2", "log_sd = 0.5").replace("a = 2, b = 10", "a = 1, b = 1")
VAGUE = re.sub(r"(tests.swab|streams.survey).*\n", "", VAGUE)
OUTBREAK = """
format_version = 1
name = "outbreak"
model = "compartments"
origin = 2020-12-31
end = 2021-01-21
regions = ["north"]
ages = [0]
steps_per_day = 2
data.population.people = { "0+" = 1000 }
compartments = { susceptible = { start = "rest" }, ill = { start = 6 }, recovered = {} }
flows.infections = { from = "susceptible", to = "ill", r0 = "R0", by = { ill = 1 } }
flows.recoveries = { from = "ill", to = "recovered", days = "illness_days" }
streams.ill = { quantity = "ill", dispersion = "dispersion" }

[parameters]
R0 = { prior = "lognormal", median = 2.5, log_sd = 0.2 }
illness_days = { prior = "lognormal", median = 3, log_sd = 0.2 }
dispersion = { prior = "lognormal", median = 0.05, log_sd = 0.5 }
"""
WIDTHS = (0.5, 0.8, 0.95)


def blank(folder: Path, weak: bool) -> covjax.Problem:
    """A problem with the dates to be observed, but no counts yet."""
    (folder / "study.toml").write_text(VAGUE if weak else STUDY)
    (folder / "population.csv").write_text("age,population\n0+,500000\n")
    days = pd.date_range("2021-01-05", "2021-03-01")
    schedule = [
        pd.DataFrame({"date": days[15::10] if weak else days, "stream": "admissions", "count": 0}),
        pd.DataFrame({"date": days[::5], "stream": "survey", "count": 0, "total": 2000}),
    ]
    return covjax.load(folder, observations=pd.concat(schedule[: 2 - weak], ignore_index=True))


def outbreak(folder: Path) -> covjax.Problem:
    (folder / "study.toml").write_text(OUTBREAK)
    days = pd.date_range("2021-01-01", "2021-01-21")
    return covjax.load(folder, observations=pd.DataFrame({"date": days, "ill": 0}))


def fit(folder: Path, seed: int, method: str, draws: int | None) -> dict[str, object]:
    """What was said of one fit, and for each parameter the share of its draws below the truth."""
    generator, choices = np.random.default_rng(seed), {"draws": draws, "seed": seed, "workers": 0}
    if method == "nuts":
        kind, noise, problem = ("strong", "weak")[seed % 2], None, blank(folder, seed % 2 == 1)
    else:
        kind = noise = ("infections", "all")[seed % 2]
        problem, choices = outbreak(folder), choices | {"noise": noise, "nuts_draws": 100}
    truth = {name: float(p.quantile(generator.uniform())) for name, p in problem.priors.items()}
    observations = covjax.simulate_observations(problem, truth, seed, noise)
    problem = covjax.load(folder, observations=observations)
    run = covjax.fit(problem, method, progress=False, **choices)
    codes = {finding.code for finding in run.warnings}
    said = {"data": kind, "converged": bool(run.verdict.converged), "warnings": sorted(codes)}

    def below(draws: np.ndarray) -> dict[str, float]:
        shares = (draws < np.asarray(problem.vector(truth))).mean((0, 1))
        return dict(zip(problem.parameter_names, shares.round(4).tolist(), strict=True))

    found = said | below(run.draws) | {"without noise": below(run.nuts_draws)}
    print(seed, found, run.record["draws"], file=sys.stderr, flush=True)
    return found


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
    parser.add_argument("--method", default="nuts", choices=["nuts", "pmcmc"])
    parser.add_argument("--fits", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0, help="the first fit's")
    parser.add_argument("--figure", type=Path, help="draw the coverage in this PNG file")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + (2 if arguments.tiny else arguments.fits))
    choices = arguments.method, 20 if arguments.tiny else None
    with tempfile.TemporaryDirectory() as scratch:
        fits = pd.DataFrame([fit(Path(scratch), seed, *choices) for seed in seeds])
    shares = fits.drop(columns=["data", "converged", "warnings", "without noise"])
    rows = [
        {"data": kind, "fits": len(own), "converged": own["converged"].sum()}
        | {"warned": own["warnings"].map(bool).sum(), "parameter": name}
        | {f"{w:.0%} cover": (2 * (own[name] - 0.5).abs() <= w).mean() for w in WIDTHS}
        | {"p of uniform ranks": stats.kstest(own[name], "uniform").pvalue}
        | {"NUTS's 95%": np.mean([abs(one[name] - 0.5) <= 0.475 for one in own["without noise"]])}
        for kind, own in fits.groupby("data")
        for name in shares
    ]
    report(f"Calibration of {arguments.method}", rows, arguments.json)
    if arguments.figure:
        save_png(plot(shares), arguments.figure)


if __name__ == "__main__":
    main()
