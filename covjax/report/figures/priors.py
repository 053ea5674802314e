"""What the priors imply, against the data."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from covjax.analysis.prior_check import PriorCheck
from covjax.arguments import instance
from covjax.report.figures import style
from covjax.report.figures.streams import bands_of, draw_limits, stream_axis
from covjax.report.figures.style import Figure, styled
from covjax.report.words import phrase, stream_label

# Where the priors reach this many times the data's highest, the axis is logarithmic.
_FAR_ABOVE = 5


@styled
def plot_prior_check(check: PriorCheck) -> Figure:
    """Each stream's data in the priors' 50% and 95% intervals; then infections and R.

    A stream with no data shows the quantity that it would count.
    """
    check = instance("check", check, PriorCheck)
    study, observed = check.problem.study, list(check.predictive["stream"].unique())
    streams = [
        (stream, age, rows.set_index("date").sort_index())
        for stream in observed
        for age, rows in bands_of(check.predictive, stream).items()
    ]
    titles = {
        one.quantity: f"{phrase(one.quantity)}, in the model"
        for name, one in study.streams.items()
        if name not in observed
    }
    titles |= {"infections": "Infections a day", "rt_effective": "Effective R"}
    titles = {name: title for name, title in titles.items() if name in check._paths}
    count = len(streams) + len(titles)
    columns = 1 if count < 4 else 2 if count == 4 else 3
    canvas, axes = style.panels(count, columns, 2.3, max(3.9 * columns, style.WIDTH))

    for panel, (stream, age, rows) in zip(axes, streams, strict=False):
        _bands(panel, rows, 6 if columns == 1 else 4)
        size = 3.5 if len(rows) <= 40 else 2.2
        panel.plot(rows["observed"], "o", color=style.INK, ms=size, mew=0, label="Data", zorder=4)
        draw_limits(panel, check.problem.data.observations, stream, age)
        family, seen = study.streams[stream].family, rows["observed"]
        stream_axis(panel, study.streams[stream])
        is_far = rows["upper"].max() > _FAR_ABOVE * seen.max()
        if is_far and not family.is_proportion and seen.min() >= 0:
            unit = 1 if family.is_of_people else seen[seen > 0].min()
            _logarithmic(panel, 10 ** np.floor(np.log10(np.nan_to_num(unit, nan=1))))
        ages = "" if age == "all" else f", ages {age}"
        panel.set_title(textwrap.fill(stream_label(study, stream) + ages, 38))
    for panel, (name, title) in zip(axes[len(streams) :], titles.items(), strict=True):
        rows = check.table[check.table["quantity"] == name].set_index("date")
        _bands(panel, rows, 6 if columns == 1 else 4)
        for path in check._paths[name]:
            panel.plot(rows.index, path, color=style.GREY, linewidth=0.5, label="Draws")
        if np.isfinite(top := rows["upper"].max()) and top > 0:
            panel.set_ylim(0, 1.25 * top)
        style.value_axis(panel)
        panel.set_title(title)
    style.legend(canvas, *axes)
    return canvas


def _bands(panel: Axes, rows: pd.DataFrame, ticks: int) -> None:
    for ends, alpha, label in (("", 0.18, "Prior 95%"), ("inner_", 0.38, "50%")):
        lower, upper = rows[f"{ends}lower"], rows[f"{ends}upper"]
        width = 4 * (len(rows) == 1)
        panel.fill_between(
            rows.index, lower, upper, color=style.BLUE, alpha=alpha, linewidth=width, label=label
        )
    style.date_axis(panel, rows.index[0], rows.index[-1], ticks)


def _logarithmic(panel: Axes, unit: float) -> None:
    """Linear from 0 to `unit`, so that zeros show."""
    formatter = panel.yaxis.get_major_formatter()
    panel.set_yscale("symlog", linthresh=unit, linscale=0.4)
    panel.set_ylim(0, 1.5 * panel.dataLim.y1)
    panel.yaxis.set_major_formatter(formatter)
    panel.minorticks_off()
    panel.set_ylabel(", ".join(filter(None, [panel.get_ylabel(), "Log scale"])).capitalize())
