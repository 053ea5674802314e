"""`covjax demo`."""

from pathlib import Path

import covjax
from covjax.cli import options
from covjax.cli.console import say, show_table

_NUTS_DRAWS = 250


def demo(
    out: options.Out = Path("covjax-demo"),
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit a made-up epidemic, and compare with the truth."""
    from covjax.cli.fitting import Destination, fitted
    from covjax.cli.loading import Choice
    from covjax.fitting.settings import Settings
    from covjax.study.schema import CENTRAL

    say("The region is made up, and its data were simulated from known parameters.")
    say("This takes a few minutes: the mode, then NUTS, then particle MCMC.\n")
    settings = Settings("pmcmc", nuts_draws=_NUTS_DRAWS, seed=seed)
    choice = Choice("example", None, None, CENTRAL, None, None)
    with fitted(choice, settings, Destination(out, overwrite=overwrite)) as run:
        _compare_with_the_truth(run)
    say("\nTo fit your own data, start with `covjax init my-study`.")


def _compare_with_the_truth(run: "covjax.Run") -> None:
    import pandas as pd

    from covjax.problem.study_files import BUILT_IN
    from covjax.results.verdict import summarise

    assert run.nuts_draws is not None
    nuts = summarise(run.problem.parameter_names, run.nuts_draws, from_chains=True)
    truth = pd.Series(covjax.read_parameters(BUILT_IN / "example" / "truth.csv"))
    table = pd.DataFrame({"truth": truth, "mode": pd.Series(run.mode)}, index=nuts.index)
    summaries = {"NUTS": nuts, run.label: run.summary}
    for label, summary in summaries.items():
        table[label] = [
            f"{row.median:.3g} ({row.lower:.3g}-{row.upper:.3g})" for row in summary.itertuples()
        ]
    say("\nMedians, with 95% intervals:")
    show_table(table)
    for label, summary in summaries.items():
        inside = truth.reindex(summary.index).between(summary["lower"], summary["upper"]).sum()
        say(f"By {label}, the intervals hold {inside} of the {len(table)} true values.")
