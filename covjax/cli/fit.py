"""`covjax fit`."""

from typing import Annotated, Any

from typer import Option

from covjax.cli import options


def _count(text: str) -> Any:
    return Option(metavar="N", help=text)


def fit(
    study: options.StudyName,
    out: options.Out,
    method: Annotated[
        str, Option(metavar="mode|nuts|pmcmc", help="The last stage to run.")
    ] = "nuts",
    chains: Annotated[int | None, _count("How many chains (2).")] = None,
    draws: Annotated[
        int | None,
        _count("Draws that each chain keeps in the last stage. Without it, NUTS decides."),
    ] = None,
    noise: Annotated[
        str | None, Option(metavar="infections|all", help="pmcmc: what is random (infections).")
    ] = None,
    particles: Annotated[int | None, _count("pmcmc: the filter's particles (192).")] = None,
    reestimate: Annotated[
        bool, Option("--reestimate", help="pmcmc: free stuck chains as published; not exact.")
    ] = False,
    nuts_draws: Annotated[int | None, _count("pmcmc: draws a chain in the NUTS stage.")] = None,
    workers: Annotated[int | None, _count("The most worker processes (one a core).")] = None,
    data: options.Data = None,
    region: options.Region = None,
    assumptions: options.Assumptions = "central",
    until: options.Until = None,
    observations: options.Observations = None,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit a study, and write a run folder with a report."""
    from covjax.cli.fitting import fit_all, fit_one
    from covjax.cli.problems import Choice
    from covjax.runs.settings import Settings

    choice = Choice(study, data, region, assumptions, until, observations)
    chosen: Any = (method, chains, draws, noise, seed, particles, reestimate, nuts_draws, workers)
    (fit_all if region == options.ALL else fit_one)(choice, Settings(*chosen), out, overwrite)
