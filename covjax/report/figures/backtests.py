"""A backtest's fans, scores and coverage."""

from typing import Any

import numpy as np
import pandas as pd

from covjax.analysis.backtests.backtest import Backtest
from covjax.analysis.backtests.scores import OURS, WIDTHS
from covjax.report.figures import style
from covjax.report.figures.streams import bands_of, stream_axis
from covjax.report.figures.style import Figure, styled
from covjax.report.words import place_name

_MOST_MODELS = 6


@styled
def plot_fans(backtest: Backtest, stream: str, region: str) -> Figure:
    """As many of the rounds as do not overlap, against what followed."""
    targets = backtest.targets
    bands = bands_of(targets[(targets["model"] == OURS) & (targets["region"] == region)], stream)
    shown = [(place_name(region) + f", ages {age}" * (age != "all"), x) for age, x in bands.items()]
    canvas, axes = style.panels(len(shown), 1, 2.4)
    for panel, (title, rows) in zip(axes, shown, strict=True):
        reached = pd.Timestamp.min
        for _, fan in rows.groupby("as_of"):
            if fan["date"].min() > reached:
                style.band(panel, fan.set_index("date"), "Forecast, 95%", marker=".", markersize=3)
                reached = fan["date"].max()
        seen = rows.drop_duplicates("date").dropna(subset="outcome")
        dots: dict[str, Any] = {"color": style.INK, "markersize": 2.6, "markeredgewidth": 0}
        panel.plot(seen["date"], seen["outcome"], "o", label="What followed", **dots)
        panel.set_title(title)
        if len(seen) and seen["outcome"].max() > 0:
            panel.set_ylim(top=min(panel.get_ylim()[1], 2.5 * seen["outcome"].max()))
        style.date_axis(panel, rows["date"].min(), rows["date"].max(), 6)
        stream_axis(panel, backtest.study.streams[stream])
    style.legend(canvas, axes[0])
    return canvas


@styled
def plot_ratios(scores: pd.DataFrame, by: str) -> Figure:
    """Our score over each other model's, on the log scale."""
    names = list(scores[by].unique())
    canvas, (panel,) = style.panels(height=1.2 + 0.26 * len(names))
    others = list(scores[scores["model"] != OURS].groupby("model", sort=False))[:_MOST_MODELS]
    for number, (model, own) in enumerate(others):
        places = own[by].map(names.index)
        panel.plot(own["log_ratio"], places, linestyle="none", label=model, **style.mark(number))
    panel.axvline(1, color=style.GREY, linewidth=1)
    labels = [f"Week {name}" if by == "horizon" else place_name(name) for name in names]
    style.category_axis(panel, labels)
    panel.set_xlim(left=0)
    panel.set_xlabel("Score over the other model's: below 1 is better")
    panel.set_title(f"By {by}")
    style.legend(canvas, panel)
    return canvas


@styled
def plot_coverage(scores: pd.DataFrame) -> Figure:
    """By horizon, the share of outcomes in each of our intervals."""
    ours = scores[scores["model"] == OURS]
    canvas, (panel,) = style.panels(height=2.5)
    for number, width in enumerate(WIDTHS):
        look = style.mark(number)
        panel.plot(ours["horizon"], ours[f"coverage_{width}"], label=f"{width}% interval", **look)
        panel.axhline(width / 100, color=look["color"], linewidth=0.8, linestyle=":")
    panel.set_xticks(ours["horizon"].iloc[:: int(np.ceil(len(ours) / 12))])
    panel.set(xlabel="Weeks ahead", ylim=(0, 1.02), title="Outcomes inside the intervals")
    style.value_axis(panel, share=True)
    style.legend(canvas, panel)
    return canvas
