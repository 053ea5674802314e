"""When a row's count happened, and when it was published."""

import datetime

import numpy as np
import pandas as pd

from covjax.data import limits
from covjax.data.remarks import Remarks, tally
from covjax.data.schema import DatedRows
from covjax.data.tables.dates import has_time, parse_week
from covjax.data.tables.table import DATE, Table, each

WEEK = 7


def times_of(table: Table, layout: DatedRows, said: Remarks, timed: bool = True) -> pd.DataFrame:
    """For each `row`: the last `date` and the `days` that it covers, and its `as_of`.

    `days` is NaN where nothing states it. `timed` allows a time of day.
    """
    days: pd.Series | float = layout.rolling or layout.days or np.nan
    if layout.weeks:
        dates, days = _week_ends(table, layout), layout.rolling or WEEK
    else:
        dates, text = table.dates(layout.date, timed=timed), table.text(layout.date)
        late = text.isin(list(filter(has_time, text.unique())))
        tally(said, "dropped the time of day in {}", text.index[late])
    if column := layout.days_column:
        days = table.counts(column)
        cause = f"is not from 1 to {limits.DAYS:,}"
        table.refuse((days == 0) | (days > limits.DAYS), column, cause)
        days = days.clip(1, limits.DAYS)
    times = pd.DataFrame({"row": dates.index, "date": dates, "days": days}, dates.index)
    if layout.dated == "first":
        if column:
            table.filled(column)
        times["date"] += pd.to_timedelta(times["days"] - 1, unit="D")
        tally(said, "moved {} to the last day of the period", times["row"])
    times["as_of"] = pd.Series(pd.NaT, dates.index, DATE)
    if column := vintage_column(table, layout):
        times["as_of"] = table.select(table.text(column) != "").dates(column, timed=True)
    return times.astype({"days": float, "date": DATE, "as_of": DATE})


def vintage_column(table: Table, layout: DatedRows) -> str | None:
    return layout.as_of or ("as_of" if table.has("as_of") else None)


def _week_ends(table: Table, layout: DatedRows) -> pd.Series:
    system, text = layout.weeks, table.text(layout.date)
    assert system is not None
    table.filled(layout.date)
    weeks = table.text(layout.year) + "-" + text if layout.year else text
    dates = each(weeks, lambda week: parse_week(week, system))
    example = "of its year" if layout.year else "such as 2021-W01"
    example += f", in the years {limits.YEARS[0]} to {limits.YEARS[-1]}"
    table.refuse(
        dates.isna() & (text != ""), layout.date, f"is not an {system.upper()} week {example}"
    )
    return pd.to_datetime(dates).astype(DATE)


def within(
    rows: pd.DataFrame, first: datetime.date | None, last: datetime.date | None, said: Remarks
) -> pd.DataFrame:
    """The rows dated from `first` to `last`."""
    early, late = rows["date"] < pd.Timestamp(first), rows["date"] > pd.Timestamp(last)
    tally(said, f"left out {{}} dated before {first}", rows.loc[early, "row"])
    tally(said, f"left out {{}} dated after {last}", rows.loc[late, "row"])
    return rows[~early & ~late]
