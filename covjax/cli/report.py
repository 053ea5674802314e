"""`covjax report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

import covjax
from covjax.cli.console import say, show_warnings, warn
from covjax.errors import InputError

RunFolder = Annotated[Path, Argument(metavar="RUN", help="A folder that `covjax fit` wrote.")]


def report(run: RunFolder) -> None:
    """Write RUN/report.html. For a folder of regions, add them up first."""
    if not run.is_dir():
        raise InputError(f"{run}: no such run folder")
    path = write_outputs(run, warning=True)
    say(f"Report: {path}")


def write_outputs(folder: Path, warning: bool = False) -> Path:
    """Write a run's overview figure, or a folder of regions' totals, and then the report."""
    from covjax.analysis.totals import Totals, open_result, runs_in
    from covjax.store.outputs import REGIONS, subfolder_name

    result = open_result(folder)
    if warning:
        for run in runs_in(result):
            if run.verdict.converged is False:
                warn(f"{run.problem.region}: {run.verdict}")
        show_warnings(result.warnings)
    if not isinstance(result, Totals):
        result.save_estimates(folder)
        _draw_fit(result, folder)
    elif result.joint is None:
        result.estimates.save_tables(folder)
    else:
        result.joint.save_estimates(folder)
        for run in result.runs:
            _draw_fit(run, folder / REGIONS / subfolder_name(run.problem.region))
    return covjax.write_report(result, folder / "report.html")


def _draw_fit(run: "covjax.Run", folder: Path) -> None:
    from covjax.report.figures.streams import observed_streams, plot_fit
    from covjax.report.images import save_png

    if observed_streams(run):
        save_png(plot_fit(run), folder / "fit.png")
