"""Whether the days that counts cover agree with the gaps between their dates."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from covjax.data.faults import Problems
from covjax.data.remarks import Remarks, flags, where
from covjax.data.series.timing import WEEK

_ALIKE = 0.85  # months differ by less than this
_NEIGHBOURS = 3
_DAYS_ADVICE = (
    "If they are totals since the count before, give their days in a days column, or in a source "
    "set since_last = true. If each is one day's count, set days to 1."
)


def check_spacing(
    rows: pd.DataFrame, flows: Collection[str], problems: Problems, remarks: Remarks
) -> None:
    """`rows` are in order of date, with `stated` true where something gave their `days`."""
    rows = rows.assign(gap=rows.groupby(["stream", "age"])["date"].diff().dt.days)
    problems.add_rows(
        rows[rows["gap"] < rows["days"]],
        "{stream}, {age} covers {days:.0f} days, but the count before is {gap:.0f} earlier",
    )
    empty, totals, sparse = [], [], []
    for (stream, _), series in rows.groupby(["stream", "age"]):
        if series["stated"].all():
            continue
        forgotten = _forgotten(series)
        if stream not in flows:
            empty.append(series[forgotten])
        elif forgotten.any():
            cause = "days is empty, but the counts beside it cover several days"
            problems.add_rows(series[forgotten], cause)
        elif _is_weekly(series):
            problems.add_rows(
                series[~series["stated"]].head(1),
                "{stream}, {age} is reported every 7 days without 'days'; set days to 7 for "
                "weekly totals, or to 1 for single days' counts",
            )
        elif _lacks_zeros(series):
            sparse.append(series[series["gap"] > 1])
        else:
            totals.append(series[~series["stated"] & (_regular(series) | _catches_up(series))])
    remarks += flags(
        "days-unstated",
        empty,
        lambda rows: f"days is empty {where(rows)}, so it is taken as 1, unlike its neighbours.",
        "Fill in the days that it covers.",
    )
    remarks += flags(
        "days-unstated",
        totals,
        lambda rows: (
            f"the count {where(rows)} comes {rows['gap'].iloc[0]:.0f} days after the one before, "
            "but is fitted as one day's, since days is not stated."
        ),
        _DAYS_ADVICE,
    )
    remarks += flags(
        "zeros-absent",
        sparse,
        lambda rows: (
            f"the counts are small but never 0, and days with no row, as before that "
            f"{where(rows)}, are taken as not observed."
        ),
        'If no row means none, add rows of 0, or in a source set absent = "zero". '
        "If not, set days to 1.",
    )


def _forgotten(series: pd.DataFrame) -> pd.Series:
    """Rows with no `days`, though they are spaced as their neighbours' `days` would have it."""
    several = series["days"].where(series["days"] > 1)
    beside = np.fmin(several.shift(), several.shift(-1))
    first = series["gap"].isna() & several.iloc[1:3].notna().all() & (len(series) > 1)
    return ~series["stated"] & (first | (series["gap"] >= _ALIKE * beside))


def _is_weekly(series: pd.DataFrame) -> bool:
    """A late report, as after a holiday, does not make a weekly series daily."""
    gaps = series["gap"].dropna()
    return len(gaps) > 1 and gaps.min() > 1 and (gaps % WEEK == 0).mean() > 0.5


def _lacks_zeros(series: pd.DataFrame) -> bool:
    """Counts of 1 are common, so there should be zeros, and the gaps lie beside them."""
    count, after_gap = series["count"], series["gap"] > 1
    if count.min() == 0 or (count == 1).sum() < 4 or after_gap.sum() < 3:
        return False
    return count[after_gap].median() <= 2 and not series["stated"].any()


def _regular(series: pd.DataFrame) -> pd.Series:
    """Gaps that follow a timetable, rather than days that happen to be missing."""
    gap, dates = series["gap"], series["date"]
    wide = gap > 1
    if wide.iloc[1:].all():
        return wide
    # Evenly spaced, or twice a week, for at least a fortnight.
    steady = wide & wide.shift(fill_value=False)
    alike = np.minimum(gap / gap.shift(), gap.shift() / gap) >= _ALIKE
    run = (~(steady & (alike | (gap + gap.shift() == WEEK)))).cumsum()
    runs = gap.groupby(run)
    even = wide & (runs.transform("size") > 1) & (runs.transform("sum") >= 2 * WEEK)
    # The same weekday after a gap, week upon week, as Mondays are after weekends.
    weeks = [(dates + pd.Timedelta(weeks=n)).isin(dates[wide]) for n in range(-3, 4)]
    month = np.any([np.all(weeks[start : start + 4], axis=0) for start in range(4)], axis=0)
    by_weekday = wide.iloc[1:].groupby(dates.dt.day_of_week)
    always = by_weekday.transform("all") & (by_weekday.transform("size") > 1)
    return even | month | always.reindex(wide.index, fill_value=False)


def _catches_up(series: pd.DataFrame) -> pd.Series:
    """Counts after a gap that are nearer to the whole gap's worth than to one day's."""
    plain = (series["count"] / series["days"]).where(series["gap"].fillna(1) == series["days"])
    before = plain.dropna().rolling(_NEIGHBOURS, min_periods=1).max().reindex(plain.index).ffill()
    after = plain[::-1].dropna().rolling(_NEIGHBOURS, min_periods=1).max()
    level = np.fmax(before, after.reindex(plain.index).bfill())
    excess = series["count"] - level
    return (
        (series["gap"] > 1)
        & (excess > 0.5 * level * np.minimum(series["gap"] - 1, 2))
        & (excess > 3 * np.sqrt(level + 1))
    )
