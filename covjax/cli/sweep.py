"""`covjax sweep`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from covjax.cli import options
from covjax.cli.console import say, show_table, warn


def sweep(
    study: options.StudyName,
    out: options.Out,
    parameters: Annotated[
        Path | None, Option(metavar="FILE", help="A name,value table, in place of the published.")
    ] = None,
    data: options.Data = None,
    region: options.Region = options.ALL,
    assumptions: options.Assumptions = "central",
    until: options.Until = None,
    observations: options.Observations = None,
    seed: Annotated[int, Option(hidden=True)] = 0,  # every command with a study takes it
    overwrite: options.Overwrite = False,
) -> None:
    """Sweep the household model over scenarios, release dates and priorities."""
    from covjax.analysis.scenarios import sweeps
    from covjax.cli.loading import Choice
    from covjax.data.parameters import read_parameters
    from covjax.execution.progress import Display, show_warnings
    from covjax.report.scenario_pages import write_sweep_page
    from covjax.store.outputs import check_output, new_output

    check_output(out, overwrite, "sweep")
    problems = Choice(study, data, region, assumptions, until, observations).load_each()
    params = None if parameters is None else read_parameters(parameters)
    with Display() as display:
        made = sweeps.sweep(problems, params, progress=display.of())
    with new_output(out, overwrite, "sweep") as folder:
        made.save_tables(folder)
        write_sweep_page(made, folder / "sweep.html")
    if observations is not None:
        warn(f"{observations} changes nothing, since a sweep fits no observations")
    show_warnings(made.warnings)
    say(f"In {made.place} from {made.since}:")
    show_table(made.totals)
    say(f"The order of priority with the fewest deaths: {made.priority['order'].iloc[0]}")
    say(f"Tables: {out}")
    say(f"Page:   {out / 'sweep.html'}")
