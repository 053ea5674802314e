"""What was read, by stream."""

import numpy as np
import pandas as pd

from covjax.data.tables.ages import parse_band

_COLUMNS = ["stream", "first", "last", "bands", "rows", "gaps", "longest gap", "count", "total"]


def summarise(observations: pd.DataFrame) -> pd.DataFrame:
    """A row for each stream.

    `gaps` are the days between the `first` and `last` dates that no row covers. `count` and
    `total` are sums: the first leaves out censored values, and the second is NaN without totals.
    """
    summary = []
    for stream, rows in observations.sort_values("date", kind="stable").groupby("stream"):
        labels = sorted(rows["age"].unique(), key=lambda label: parse_band(label).low)
        gaps = _gaps(rows)
        dates = rows["date"].iloc[0], rows["date"].iloc[-1]
        sums = rows.loc[~rows["censored"], "count"].sum(), rows["total"].sum(min_count=1)
        summary.append(
            (stream, *dates, ", ".join(labels), len(rows), gaps.sum(), gaps.max(initial=0), *sums)
        )
    return pd.DataFrame(summary, columns=_COLUMNS)


def _gaps(rows: pd.DataFrame) -> np.ndarray:
    """The lengths of the runs of days that no row covers."""
    covers = rows.groupby("date")["days"].max()
    ends = (covers.index - covers.index[0]).days.to_numpy()
    starts = np.minimum.accumulate((ends - covers.to_numpy() + 1)[::-1])[::-1]
    return np.maximum(starts[1:] - ends[:-1] - 1, 0)
