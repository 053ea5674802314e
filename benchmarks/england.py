"""The fits behind the validation page, and its tables. Run it again to go on after a stop."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import common
import numpy as np
import pandas as pd

import covjax
from covjax.report.words import estimate
from covjax.results.estimates import estimates

FIRST_WAVE = "2020-06-19"
OTHER_REGIONS = [
    *("east_of_england", "midlands", "north_east_and_yorkshire"),
    *("north_west", "south_east", "south_west"),
]
PARTICLES = "severity-particles"
# By study, each fit's folder and options.
FITS = {
    "severity": {"": "--region all"},
    "vaccine-delay": {
        "london": "--region london",
        **{region: f"--region {region} --method mode" for region in OTHER_REGIONS},
    },
    "household": {"london": "--region london --draws 750"},
    "realtime": {
        "london": f"--region london --until {FIRST_WAVE}",
        "joint": f"--region all --until {FIRST_WAVE} --method mode",
        "whole-period": "--region london --method mode",
    },
    PARTICLES: {
        "london": "--region london --until 2020-09-16 --method pmcmc",
        "north_west": "--region north_west --until 2020-09-16 --method pmcmc",
        "whole-period": "--region london --method pmcmc --particles 128 --draws 30",
    },
}

Tables = Iterator[tuple[str, list[dict[str, object]]]]


def shown(row: pd.Series, share: bool = False) -> str:
    return "{} ({})".format(*estimate(row, share))


def cost(run: covjax.Run, unit: float) -> dict[str, object]:
    record, summary = run.record, run.summary
    row = {
        "region": run.problem.region,
        "until": run.problem.until,
        "method": run.method,
        "converged": run.verdict.converged,
        "log-likelihood at the mode": f"{record['log_likelihood_at_mode']:,.1f}",
        "CPU yardsticks": record["cpu_seconds"] / unit,
        "GB": record["peak_memory_bytes"] / 1e9,
        "gradients": sum(record["gradient_evaluations"].values()),
    }
    if run.method == "mode":
        return row
    if run.method == "pmcmc":
        after = sum(s for stage, s in record["cpu_seconds_by_stage"].items() if "particle" in stage)
        row |= {name: record[name] for name in ("particles", "log_likelihood_sd", "acceptance")}
        row |= {"after NUTS": after / unit, "median ESS": summary["ess_bulk"].median()}
    return row | {
        "draws": record["draws"],
        "divergences": record["divergences"],
        "least bulk ESS": summary["ess_bulk"].min(),
        "least tail ESS": summary["ess_tail"].min(),
        "largest R-hat": f"{summary['r_hat'].max():.3f}",
    }


def severity(runs: dict[str, covjax.Run]) -> Tables:
    reference = common.SHARED / "reference" / "severity"
    rows = []
    for region, run in runs.items():
        values = covjax.read_parameters(reference / "parameters" / f"{region}.csv")
        rows.append({"region": region, "value": f"{run.problem.log_likelihood(values):,.1f}"})
    yield "Log-likelihoods at the authors' values", rows

    basic = covjax.national_totals(list(runs.values())).estimates.basic_severity
    rows = [
        {"measure": name}
        | {row["variant"]: shown(row, not name.startswith("r0")) for _, row in own.iterrows()}
        for name, own in basic.groupby("measure", sort=False)
    ]
    yield "England's basic severity", rows

    ours = runs["london"].summary
    other = pd.read_csv(reference / "london" / "posterior.csv", index_col="name")
    shifts, ratios = (ours["mean"] - other["mean"]) / other["sd"], ours["sd"] / other["sd"]
    row = {"largest shift, sd": shifts.abs().max(), "sds": ratios.min(), "to": ratios.max()}
    yield "London against a separate implementation's draws", [row]


def vaccine_delay(runs: dict[str, covjax.Run]) -> Tables:
    outcomes = covjax.run_scenarios(list(runs.values()), draws=60)
    totals = outcomes.totals.query("quantity in ['admissions', 'deaths']")
    rows = []
    for (region, name), own in totals.groupby(["region", "scenario"], sort=False):
        if region == outcomes.place or (region, name) == ("london", "three_weeks"):
            columns = ["median", "lower", "upper"]
            chosen = own.set_index("quantity").filter(regex="^(median|lower|upper)$")
            if name != "fitted":
                chosen = own.set_index("quantity")[[f"difference_{end}" for end in columns]]
                chosen.columns = columns
            rows.append({"region": region, "scenario": name, **chosen.apply(shown, axis=1)})
    yield "As fitted, and how many more in each scenario", rows


def household(runs: dict[str, covjax.Run]) -> Tables:
    regions = runs["london"].problem.study.regions
    problems = [
        covjax.load("household", data=common.SHARED / "data", region=one) for one in regions
    ]
    table = covjax.sweep(problems).reproduction.groupby("protection").nth([0, -1])
    yield "R with no restrictions, before vaccination and after", table.to_dict("records")


def realtime(runs: dict[str, covjax.Run]) -> Tables:
    def on(fit: covjax.Run, name: str, date: str) -> str:
        return shown(fit.estimates.quantity(name).loc[date], not name.startswith("rt"))

    fits = {run.problem.region: run for run in runs["joint"].regions}
    rows = [
        {
            "fit": label,
            "R on 23 March": on(fit, "rt_effective", "2020-03-23"),
            "R on 24 March": on(fit, "rt_effective", "2020-03-24"),
            "infected": on(fit, "ever_infected", FIRST_WAVE),
            "IFR": on(fit, "ifr_so_far", FIRST_WAVE),
        }
        for label, fit in (
            fits | {"england": runs["joint"], "london alone": runs["london"]}
        ).items()
    ]
    yield "The first wave", rows
    whole, dates = runs["whole-period"], ("2021-12-17", "2022-02-23")
    yield "London, ever infected", [{date: on(whole, "ever_infected", date) for date in dates}]


def particles(runs: dict[str, covjax.Run]) -> Tables:
    rows = []
    for name, run in runs.items():
        before = pd.DataFrame(np.concatenate(run.nuts_draws), columns=run.summary.index)
        shifts = (run.summary["mean"] - before.mean()) / before.std()
        widths = run.summary["sd"] / before.std()
        row = {"fit": name, "median shift": shifts.abs().median(), "largest": shifts.abs().max()}
        rows.append(row | {"in": shifts.abs().idxmax(), "median width": widths.median()})
        rows[-1] |= {"widest": widths.max(), "of": widths.idxmax()}
    yield "Against NUTS, in its standard deviations", rows

    whole, rows = runs["whole-period"], []
    by_nuts = estimates(whole.problem, np.concatenate(whole.nuts_draws))
    for label, found in {"NUTS": by_nuts, "particle MCMC": whole.estimates}.items():
        for name, own in found.basic_severity.groupby("measure"):
            if name in ("ihr", "hfr", "ifr"):
                values = {row["variant"]: shown(row, True) for _, row in own.iterrows()}
                rows.append({"measure": name, "by": label} | values)
    yield "London's basic severity", sorted(rows, key=lambda row: row["measure"])


TABLES = dict(zip(FITS, (severity, vaccine_delay, household, realtime, particles), strict=True))


def fit_all(study: str, folder: Path, more: list[str]) -> dict[str, covjax.Run]:
    for name, choices in FITS[study].items():
        out, by_nuts = folder / name, folder.parent / "severity" / "london"
        if study == PARTICLES and name == "whole-period" and by_nuts.is_dir() and not out.exists():
            shutil.copytree(by_nuts, out)
            (out / "report.html").unlink(missing_ok=True)
        if not (out / "report.html").is_file():
            command = [sys.executable, "-m", "covjax", "fit", study.removesuffix("-particles")]
            command += [*choices.split(), *more]
            places = ["--data", common.SHARED / "data", "--out", out, "--resume"]
            subprocess.run([*command, *places], check=True, stdout=sys.stderr)
    return {
        path.parent.name: covjax.open_run(path.parent) for path in sorted(folder.glob("*/run.json"))
    }


def main() -> None:
    parser = common.options(__doc__)
    parser.add_argument("--runs", type=Path, default=Path("runs/validation"), help="keep fits here")
    parser.add_argument("--study", action="append", choices=list(FITS), help="only these")
    parser.add_argument("--workers", help="as for covjax fit")
    arguments = parser.parse_args()
    if not common.has_england(arguments.tiny):
        return print("These fits need England's data, and take hours. None was run.")
    unit, everything = common.yardstick(), []
    for study in arguments.study or FITS:
        more = ["--workers", arguments.workers] if arguments.workers else []
        runs = fit_all(study, arguments.runs / study, more)
        # A slow moment would lengthen the yardstick and flatter every cost.
        unit = min(unit, common.yardstick())
        costs = "Fits", [cost(run, unit) for run in runs.values()]
        for title, rows in (costs, *TABLES[study](runs)):
            common.report(f"\n{study}: {title}", rows, None, yardstick=unit)
            everything += [{"study": study, "table": title, **row} for row in rows]
    return common.save(arguments.json, "England", everything, yardstick=unit)


if __name__ == "__main__":
    main()
