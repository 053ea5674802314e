"""`covjax sweep`."""

from pathlib import Path
from typing import Annotated

import covjax
from covjax.cli import options
from covjax.cli.console import say, show_table, warn
from covjax.cli.options import FILE


def sweep(
    study: options.StudyName,
    out: options.Out,
    parameters: Annotated[
        Path | None, FILE("A name,value table, in place of the published.")
    ] = None,
    data: options.Data = None,
    region: options.Region = options.ALL,
    assumptions: options.Assumptions = "central",
    until: options.Until = None,
    observations: options.Observations = None,
    seed: options.UnusedSeed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Sweep the household model over scenarios, release dates and priorities."""
    from covjax.cli.loading import Choice
    from covjax.execution.progress import Display, show_warnings
    from covjax.store.outputs import check_output, new_output

    check_output(out, overwrite, "sweep")
    problems = Choice(study, data, region, assumptions, until, observations).load_each()
    params = None if parameters is None else covjax.read_parameters(parameters)
    with Display() as display:
        made = covjax.sweep(problems, params, progress=display.of())
    with new_output(out, overwrite, "sweep") as folder:
        made.save_tables(folder)
        covjax.write_sweep_page(made, folder / "sweep.html")
    if observations is not None:
        warn(f"{observations} changes nothing, since a sweep fits no observations")
    show_warnings(made.warnings)
    say(f"In {made.place} from {made.since}:")
    show_table(made.totals)
    say(f"The order of priority with the fewest deaths: {made.priority['order'].iloc[0]}")
    say(f"Tables: {out}")
    say(f"Page:   {out / 'sweep.html'}")
