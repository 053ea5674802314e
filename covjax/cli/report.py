"""`covjax report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from covjax.cli.console import say, warn
from covjax.errors import InputError

RunFolder = Annotated[Path, Argument(metavar="RUN", help="A folder that `covjax fit` wrote.")]


def report(run: RunFolder) -> None:
    """Write RUN/report.html. For a folder of regions, add them up first."""
    from covjax.runs.outputs import adding_to

    if not run.is_dir():
        raise InputError(f"{run}: no such run folder")
    with adding_to(run):
        path = write_outputs(run, warning=True)
    say(f"Report: {path}")


def write_outputs(folder: Path, warning: bool = False) -> Path:
    """Write a run's overview figure, or a folder of regions' totals, and then the report."""
    from covjax.analysis.totals import Totals, open_result, runs_in
    from covjax.report.images import save_png
    from covjax.report.page import write_report
    from covjax.report.stream_figures import observed_streams, plot_fit

    result = open_result(folder)
    for run in runs_in(result):
        if warning and run.verdict.converged is False:
            warn(f"{run.problem.region}: {run.verdict}")
    if isinstance(result, Totals):
        result.estimates.save_tables(folder)
    else:
        if not (folder / "estimates.csv").is_file():
            result.save_estimates(folder)
        if observed_streams(result):
            save_png(plot_fit(result), folder / "fit.png")
    return write_report(result, folder / "report.html")
