"""What chance in the epidemic changes: a particle fit beside the NUTS fit that came before it."""

import textwrap

import numpy as np

from covjax.report.figures import style
from covjax.report.figures.streams import draw_limits, stream_axis
from covjax.report.figures.style import Figure, styled
from covjax.report.rendering import Section, picture
from covjax.report.tables import Cell, Table
from covjax.report.words import shown_parameters, stream_label
from covjax.results.predictive import uncensored
from covjax.results.run import Run
from covjax.results.verdict import judge_chains, summarise
from covjax.study.streams import Series

_PATHS, _MOST_PANELS = 20, 6


def noise_section(run: Run) -> Section:
    introduction = (
        "NUTS fitted the expectation model, in which every flow takes its mean. Particle MCMC "
        f"fitted the stochastic one, with noise on {run.noise}. Where the two agree, chance in the "
        "epidemic matters little, and NUTS will do."
    )
    pictures = []
    if series := _counted_series(run):
        caption = (
            "Each line is an epidemic that the filter kept, before any delay or loss in reporting. "
            "A count of several days' events is drawn as its daily mean."
        )
        figure = _plot_paths(run, series)
        pictures = [picture("filtered-paths", figure, "Filtered paths against the data", caption)]
    return Section("What noise changes", introduction, pictures, [_beside_nuts(run)])


def _counted_series(run: Run) -> list[Series]:
    """Of each stream of counts, the band with the most."""
    sums = run.problem.data.observations.groupby(["stream", "age"])["count"].sum()
    series = [one for one in run.problem.series if (one.stream, one.band) in sums]
    series.sort(key=lambda one: sums[one.stream, one.band])
    largest = {one.stream: one for one in series if not one.settings.family.is_proportion}
    return [largest[name] for name in run.problem.study.streams if name in largest][:_MOST_PANELS]


@styled
def _plot_paths(run: Run, series: list[Series]) -> Figure:
    problem, (canvas, axes) = run.problem, style.panels(len(series), 2, 2.4)
    for panel, one in zip(axes, series, strict=True):
        paths = run.estimates.paths(one.column)
        paths = paths[:: max(len(paths) // _PATHS, 1)]
        if one.settings.per:
            paths = paths * one.settings.per / (one.weights @ problem.instance.people)
        lines = panel.plot(problem.dates, paths.T, color=style.BLUE, linewidth=0.6, alpha=0.4)
        lines[0].set_label("Filtered paths")
        rows = problem.data.observations
        rows = rows[(rows["stream"] == one.stream) & (rows["age"] == one.band)]
        days = rows["days"] if one.stream in problem.study.event_streams else 1
        rows = rows.assign(count=rows["count"] / days)
        values = uncensored(rows)["count"]
        panel.plot(rows["date"], values, "o", color=style.INK, ms=1.8, label="Data")
        draw_limits(panel, rows, one.stream, one.band)
        ages = f", ages {one.band}" * (one.band != "all")
        panel.set_title(textwrap.fill(stream_label(problem.study, one.stream) + ages, 26))
        style.date_axis(panel, problem.dates[0], problem.dates[-1], 4)
        stream_axis(panel, one.settings)
    style.legend(canvas, axes[0])
    return canvas


def _beside_nuts(run: Run) -> Table:
    assert run.nuts_draws is not None
    before = summarise(run.problem.parameter_names, run.nuts_draws, from_chains=True)

    def row(name: str) -> list[Cell]:
        ours, theirs = run.summary.loc[name], before.loc[name]
        widths = [one["upper"] - one["lower"] for one in (ours, theirs)]
        with np.errstate(divide="ignore", invalid="ignore"):
            shift, wider = (ours["median"] - theirs["median"]) / theirs["sd"], np.divide(*widths)
        both = [
            (f"{x['median']:.4g}", f"{x['lower']:.4g} to {x['upper']:.4g}") for x in (theirs, ours)
        ]
        return [(name, ""), *both, (f"{shift:+z.1f}", ""), (f"{wider:.2f}", "")]

    note = (
        "Medians, with 95% intervals. The shift is of the median, in NUTS's standard deviations, "
        "and the width is the interval's over NUTS's."
    )
    if not judge_chains(before, {}, len(run.nuts_draws), {}).converged:
        note += " NUTS's chains stopped short of converging, so its figures are rough."
    columns = ["", "NUTS", "Particle MCMC", "Shift", "Width"]
    return Table("With noise and without", columns, list(map(row, shown_parameters(run))), note)
