"""A fit as the commands run it: progress, the run folder, a closing table and the report."""

import time
from pathlib import Path

import pandas as pd
import typer

from covjax.cli.console import STARTED, cause, complain, say, show_table, warn
from covjax.cli.problems import Choice
from covjax.errors import InputError
from covjax.runs.costs import charge, charging
from covjax.runs.fitting import fit_with
from covjax.runs.folder import plan_regions
from covjax.runs.outputs import (
    RECORD,
    adding_to,
    check_output,
    holds_results,
    replace_output,
    spare_folder,
    subfolder_name,
    write_json,
)
from covjax.runs.progress import Display, duration
from covjax.runs.regions import fit_regions
from covjax.runs.run import Run
from covjax.runs.settings import Settings
from covjax.studies.problem import Problem

_MOST_ROWS = 15


def fit_one(choice: Choice, settings: Settings, out: Path, overwrite: bool) -> None:
    run = start(choice, settings, out, overwrite)
    show_summary(run)
    finish(run, out, overwrite)


def start(choice: Choice, settings: Settings, out: Path, overwrite: bool) -> Run:
    """Fit one region, having made sure that the result can be written."""
    check_output(out, overwrite, "run")
    problem = choice.load()
    reading = time.process_time(), time.monotonic() - STARTED
    _introduce(problem)
    with Display() as display:
        run = fit_with(problem, settings, display.of())
    charge(run.record, "reading", *reading)
    return run


def finish(run: Run, out: Path, overwrite: bool) -> None:
    """Give the verdict, and write the run folder and its report."""
    (warn if run.verdict.converged is False else say)(str(run.verdict))
    say("Writing the estimates and the report.")
    report = _keep(run, out, overwrite)
    say(f"CPU time: {duration(run.record['cpu_seconds'])}")
    say(f"Run:      {report.parent}")
    say(f"Report:   {report}")


def show_summary(run: Run) -> None:
    summary = run.summary
    say(f"\n{len(run.flat_draws):,} draws ({run.label}), with 95% intervals:")
    shown = summary[["median", "lower", "upper"]]
    if run.method != "mode":
        shown = shown.assign(
            ESS=summary["ess_bulk"].round(), **{"R-hat": summary["r_hat"].round(3)}
        )
    if len(shown) <= _MOST_ROWS:
        show_table(shown)
        return
    by_ess = run.method != "mode"
    show_table((shown.sort_values("ESS") if by_ess else shown).head(_MOST_ROWS))
    which = f"{_MOST_ROWS} with the least ESS" if by_ess else f"first {_MOST_ROWS}"
    say(f"These are the {which}; summary.csv has all {len(shown)} parameters.")


def fit_all(choice: Choice, settings: Settings, out: Path, overwrite: bool) -> None:
    """Fit every region into a subfolder, then add them up."""
    check_output(out, overwrite, "regions")
    problems, faults = choice.load_those_that_can()
    reading = time.process_time() / len(problems), (time.monotonic() - STARTED) / len(problems)
    failed = {region: cause(error) for region, error in faults.items()}
    for region in failed:
        warn(f"{region}: left out, as its data cannot be read")
    # Earlier results stay until all the new ones are whole.
    parent = spare_folder(out) if holds_results(out) else out
    regions = choice.regions()
    plan_regions(parent, regions)
    if parent != out:
        say(f"Writing to {parent}, which replaces {out} once every region is done.")
    for problem in problems:
        _introduce(problem)

    runs: dict[str, Run] = {}
    with Display() as display:
        for region, run in fit_regions(problems, settings, display):
            try:
                if isinstance(run, Exception):
                    raise run
                charge(run.record, "reading", *reading)
                _keep(run, parent / subfolder_name(region), False)
                runs[region] = run
            except Exception as error:
                failed[region] = cause(error)
            display.note(f"{region}: {'failed' if region in failed else 'done'}.")

    _show_regions([runs[region] for region in regions if region in runs])
    if failed:
        for region, reason in failed.items():
            complain(f"{region} failed: {reason}")
        complain(
            f"no totals without {', '.join(failed)}. Fit each with --region NAME into its "
            f"subfolder of {parent}, then run `covjax report {parent}`"
        )
        raise typer.Exit(1)
    if parent != out:
        replace_output(out, parent, "regions")
    say(f"Runs:   {out}")
    say(f"Report: {_report(out)}")


def _introduce(problem: Problem) -> None:
    say(
        f"Fitting {problem.study.name} ({problem.assumptions}) in {problem.region}, to "
        f"{problem.until}: {len(problem.parameter_names)} parameters, "
        f"{len(problem.data.observations):,} observations."
    )
    for note in problem.data.notes:
        say(f"Note: {note}")


def _show_regions(runs: list[Run]) -> None:
    rows = [
        (run.problem.region, run.record["log_likelihood_at_mode"], run.verdict.headline)
        for run in runs
    ]
    if rows:
        show_table(pd.DataFrame(rows, columns=["region", "log-likelihood at the mode", "verdict"]))
    for run in runs:
        if run.verdict.converged is False:
            warn(f"{run.problem.region}: {run.verdict}")


def _keep(run: Run, out: Path, overwrite: bool) -> Path:
    """Save a run and write its report, whose path this returns."""
    try:
        check_output(out, overwrite, "run")
    except InputError as error:
        out = spare_folder(out)
        warn(f"{error}. That happened during the fit, so the run goes to {out}")
    run.save_draws(out, overwrite=overwrite)
    try:
        run.save_estimates(out)
        with charging(run.record, "report"):
            report = _report(out)
    except Exception as error:
        raise RuntimeError(
            f"the draws are safe in {out}, but their estimates or report failed: {cause(error)}"
        ) from error
    write_json(run.record, out / RECORD)
    return report


def _report(folder: Path) -> Path:
    from covjax.cli.report import write_outputs

    with adding_to(folder):
        return write_outputs(folder)
