"""`covjax prevalence`."""

from typing import Annotated

from covjax.cli import options
from covjax.cli.console import say, show_table, show_warnings
from covjax.cli.options import NAME


def prevalence(
    study: options.StudyName,
    out: options.Out,
    stream: Annotated[str | None, NAME("The stream of positives and totals.")] = None,
    data: options.Data = None,
    region: options.Region = None,
    assumptions: options.Assumptions = "central",
    until: options.Until = None,
    observations: options.Observations = None,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Smooth a survey's swabs into prevalence by age."""
    import pandas as pd

    from covjax.analysis.forecasts.schedule import some_ages
    from covjax.analysis.prevalence import prevalence as estimate
    from covjax.cli.loading import Choice
    from covjax.data.output import write_csv
    from covjax.findings import merged
    from covjax.report.figures.streams import plot_prevalence
    from covjax.report.images import save_png
    from covjax.results.estimates import rounded
    from covjax.results.predictive import ROW
    from covjax.store.outputs import check_output, new_output, subfolder_name

    check_output(out, overwrite, "prevalence")
    problems = Choice(study, data, region, assumptions, until, observations).load_each()
    with new_output(out, overwrite, "prevalence") as staged:
        made = []
        for problem in problems:
            found = estimate(problem, stream, seed=seed)
            folder = staged / subfolder_name(problem.region) if len(problems) > 1 else staged
            write_csv(rounded(found.table), folder / "prevalence.csv")
            save_png(plot_prevalence(found), folder / "prevalence.png")
            last = found.table[found.table["date"] == found.table["date"].max()]
            say(
                f"{problem.region}: the share infected on the last day, with 95% intervals, and "
                "the share of swabs that would be positive"
            )
            show_table(last.drop(columns="log_sd"))
            bands = found.swabs["age"].unique().tolist()
            if len(bands) > 1 and (ages := some_ages(bands)):
                say(f'The age "all" is these bands together: ages {ages} only.')
            made.append(found)
        if offered := any(found.can_be_fitted for found in made):
            # A region that has no estimates keeps its swabs.
            rows = [
                (one.observations if one.can_be_fitted else one.problem.data.observations)[ROW]
                .astype({"count": "int64", "total": "Int64"})
                .assign(region=one.problem.region)
                for one in made
            ]
            write_csv(pd.concat(rows), staged / "observations.csv")
    show_warnings(merged({found.problem.region: found.warnings for found in made}))
    say(f"Estimates and their figure: {out}")
    if offered:
        say(f"To fit them in place of the swabs, add --observations {out / 'observations.csv'}")
