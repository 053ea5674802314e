"""What was read from a study's files, with the observations that warnings are about."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from covjax.data.tables.ages import bands_from, parse_band
from covjax.problem.observed.censoring import is_censored
from covjax.problem.problem import Problem
from covjax.report.figures import style
from covjax.report.figures.streams import stream_axis

_WARNING = "#b3261e"
_SHAPES = "osD^vP"
_PANEL = (4.6, 2.3)
_MOST_PANELS = 120
_LETTERS_PER_INCH = 14
_LINE = 0.17  # inches


@style.styled
def plot_data(problems: Sequence[Problem]) -> style.Figure:
    """A panel for each stream, band and region, and for each dose. The warnings stand below."""
    panels = [(problem, *one) for problem in problems for one in _series_of(problem)]
    shown = panels[:_MOST_PANELS]
    columns = int(np.clip(math.ceil(math.sqrt(len(shown) / 2)), 1, 6)) if len(shown) > 3 else 1
    width = max(columns * _PANEL[0], 7)
    canvas, axes = style.panels(max(len(shown), 1), columns, _PANEL[1], width)
    codes = list(dict.fromkeys(code for one in problems for code in one.data.marks["code"]))
    for panel, (problem, name, age, rows) in zip(axes, shown, strict=False):
        parts = [problem.region] * (len(problems) > 1) + [name] + [age] * (age != "all")
        panel.set_title(textwrap.shorten(", ".join(parts), 44, placeholder="..."))
        if "dose" in rows:
            _draw_doses(panel, rows, problem)
        else:
            marks = problem.data.marks
            marks = marks[(marks["stream"] == name) & (marks["age"] == age)]
            _draw_counts(panel, rows, name in problem.study.event_streams, marks, codes)
            if not (stream := problem.study.streams[name]).family.is_of_people:
                unit = panel.get_ylabel().replace("count", "")
                stream_axis(panel, stream)
                is_rate = bool(panel.get_ylabel().startswith("per"))
                panel.set_ylabel(f"per {stream.per:,.10g} {unit}" if is_rate else unit)
        style.date_axis(panel, problem.dates[0], problem.dates[-1])
    if not shown:
        axes[0].set_axis_off()
    lines = _caption(problems, len(panels) - len(shown), int(width * _LETTERS_PER_INCH))
    canvas.set_figheight(canvas.get_figheight() + _LINE * len(lines))
    canvas.supxlabel("\n".join(lines), x=0.01, ha="left", multialignment="left", fontsize=9)
    return canvas


def _series_of(problem: Problem) -> list[tuple[str, str, pd.DataFrame]]:
    order, data = list(problem.study.streams), problem.data
    series = [(*names, rows) for names, rows in data.observations.groupby(["stream", "age"])]
    series.sort(key=lambda one: (order.index(one[0]), parse_band(one[1]).low))
    return series + [(f"dose {dose}", "all", rows) for dose, rows in data.doses.groupby("dose")]


def _draw_counts(
    panel: Axes, rows: pd.DataFrame, are_events: bool, marks: pd.DataFrame, codes: list[str]
) -> None:
    """Events over several days are drawn as a rate, if their periods differ."""
    is_share, period = rows["total"].notna().any(), rows["days"].iloc[0]
    value, unit = rows["count"], "count"
    if is_share:
        value, unit = value / rows["total"], "positive"
    elif are_events and (rows["days"] != period).any():
        value, unit = value / rows["days"], "a day"
    elif are_events:
        unit = "a day" if period == 1 else f"in {period} days"
    spans = rows["days"] > 1
    starts = rows["date"] - pd.to_timedelta(rows["days"] - 1, unit="D")
    panel.hlines(value[spans], starts[spans], rows.loc[spans, "date"], style.BLUE, linewidth=1.2)
    size = 3.5 if len(rows) < 150 else 1.8
    dates, low = rows["date"], is_censored(rows)
    panel.plot(dates[~low], value[~low], "o", color=style.BLUE, markersize=size, clip_on=False)
    if low.any():
        panel.plot(dates[low], value[low], "v", color=style.BLUE, mfc="w", ms=4, label="below this")
    for code, own in marks.groupby("code"):
        marked = rows["date"].isin(own["date"])
        panel.plot(
            rows.loc[marked, "date"],
            value[marked],
            _SHAPES[codes.index(code) % len(_SHAPES)],
            color=_WARNING,
            markerfacecolor="none",
            markersize=2 * size + 1,
            markeredgewidth=0.9,
            label=code,
            clip_on=False,
        )
    if len(marks) or low.any():
        # Above the panel, where its marker cannot be taken for a count.
        panel.legend(
            labelcolor=_WARNING if len(marks) else style.BLUE,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            borderaxespad=0,
        )
    panel.set_ylabel(unit)
    style.value_axis(panel, share=is_share, signed=value.min() < 0)


def _draw_doses(panel: Axes, rows: pd.DataFrame, problem: Problem) -> None:
    """As running totals against the population, where too many or too few show at once."""
    bands, people = bands_from(problem.study.ages), problem.data.population
    given = rows.pivot_table("count", "date", "age", "sum", 0).cumsum()
    if len(given.columns) > 6:
        lines = {"all ages": given.sum(axis=1) / people.sum()}
    else:
        lines = {bands[age].label: given[age] / people[age] for age in given.columns}
    for index, (label, share) in enumerate(lines.items()):
        dot = "o" if len(share) == 1 else ""
        panel.step(share.index, share, where="post", marker=dot, label=label, **style.look(index))
    panel.legend(loc="upper left", ncols=1 + (len(lines) > 3))
    panel.set_ylabel("given, per person")
    style.value_axis(panel)


def _caption(problems: Sequence[Problem], hidden: int, letters: int) -> list[str]:
    said = [
        f"{problem.region + ', ' if len(problems) > 1 else ''}{warning.code}: {warning.message}"
        for problem in problems
        for warning in problem.warnings
    ]
    if len(said) > _MOST_PANELS // 4:
        said[_MOST_PANELS // 4 :] = [f"And {len(said) - _MOST_PANELS // 4} more warnings."]
    said = said or ["No warnings."]
    if hidden:
        said.append(f"{hidden} more series are not drawn; choose one region.")
    return [
        line for text in said for line in textwrap.wrap(text, letters, subsequent_indent="    ")
    ]
