"""`covjax simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from covjax.cli import options
from covjax.cli.console import say, show_table
from covjax.errors import InputError

_MOST_RUNS = 100_000


def simulate(
    study: options.StudyName,
    out: options.Out,
    parameters: Annotated[
        Path | None, Option(metavar="FILE", help="A name,value table, such as a run's mode.csv.")
    ] = None,
    runs: Annotated[
        int, Option(metavar="N", min=0, max=_MOST_RUNS, help="Stochastic runs to make as well.")
    ] = 0,
    noise: Annotated[
        str, Option(metavar="all|infections", help="What is random in those runs.")
    ] = "all",
    binomial: Annotated[
        str, Option(metavar="fast|exact", help="The sampler of their counts.")
    ] = "fast",
    data: options.Data = None,
    region: options.Region = None,
    assumptions: options.Assumptions = "central",
    until: options.Until = None,
    observations: options.Observations = None,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Run a study's model with given parameters."""
    from covjax.cli.problems import Choice
    from covjax.data.parameters import read_parameters
    from covjax.runs.outputs import check_output, new_output, subfolder_name
    from covjax.runs.progress import Display
    from covjax.runs.simulation import write_expectation, write_stochastic_runs
    from covjax.studies.problem import randomness

    check_output(out, overwrite, "simulation")
    chosen = randomness(noise, binomial)  # type: ignore[arg-type]
    problems = Choice(study, data, region, assumptions, until, observations).load_each()
    source = parameters or _truth(study)
    params = read_parameters(source) if source else {}
    if source is None and (names := problems[0].parameter_names):
        raise InputError(
            f"give the study's {len(names)} parameters ({names[0]}, ...) with --parameters FILE: "
            "a name,value table, such as the mode.csv of a fit"
        )
    try:
        for problem in problems:
            problem.vector(params)
    except InputError as error:
        lines = str(error).splitlines()
        raise InputError("\n".join(f"{source}: {line}" for line in lines)) from None

    with new_output(out, overwrite, "simulation") as staged, Display() as display:
        for problem in problems:
            folder = staged / subfolder_name(problem.region) if region == options.ALL else staged
            say(f"Simulating {problem.study.name} in {problem.region}, to {problem.until}.")
            show_table(write_expectation(problem, params, folder).round(1))
            if runs:
                write_stochastic_runs(problem, params, folder, runs, seed, chosen, display.of())
    say(f"Simulation: {out}")


def _truth(study: str) -> Path | None:
    """The parameters behind a built-in study's made-up data."""
    from covjax.studies.files import BUILT_IN, built_in_names

    path = BUILT_IN / study / "truth.csv"
    return path if study in built_in_names() and path.is_file() else None
