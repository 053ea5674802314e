"""What the checks of several models have in common."""

import datetime
from collections.abc import Iterator

import numpy as np
import pandas as pd
from jaxtyping import PyTree

from covjax.findings import Finding
from covjax.models.context import Draws, Instance
from covjax.study.linking import filled_for_each

UNLIKELY = 0.05
"""A prior lies above a value if it has no more than this below."""
NOTABLE = 0.025
"""The share of draws at which a 95% interval meets a cap."""
ONE = 1 + 1e-9
AS_A_SHARE = "Write it as a share, not a percentage, and give its prior an `upper` bound."
_MOST_DRAWS = 200
_SIZEABLE = 20


def at_draws(template: PyTree, draws: Draws) -> PyTree:
    """What a `Linker` made, at some of the draws, which are along a new first axis."""
    rows = np.linspace(0, len(draws) - 1, min(len(draws), _MOST_DRAWS)).astype(int)
    return filled_for_each(template, np.asarray(draws, float)[rows])


def too_early(
    model: Instance, stream: str, days: float, lacking: str, fewest: int = _SIZEABLE
) -> Iterator[Finding]:
    """If a stream counts the `fewest` or more within so many days of the origin."""
    rows, origin = model.fitted_rows, model.study.origin
    starts = (rows["date"] - pd.Timestamp(origin)).dt.days - rows["days"]
    if rows.loc[(rows["stream"] == stream) & (starts < days), "count"].sum() >= fewest:
        yield Finding(
            "early-data",
            f"streams.{stream}: it has counts within {days:.0f} days of the origin, {origin}. The "
            f"model has no {lacking} would be among them, and so expects too few.",
            "Move `origin` earlier, or leave those rows out.",
        )


def doses_left_out(rows: pd.DataFrame, cause: str, advice: str) -> Iterator[Finding]:
    if (count := rows["count"].sum()) >= 1:
        message = f"data.doses: {count:,.0f} doses {cause}, and are left out."
        yield Finding("doses-left-out", message, advice)


def before(rows: pd.DataFrame, date: datetime.date) -> pd.DataFrame:
    return rows[rows["date"] < pd.Timestamp(date)]
