"""What a study does to the periods of all its counts: leave some out, or add days up."""

import datetime
from collections.abc import Collection, Sequence

import pandas as pd

from covjax.data.faults import Problems
from covjax.data.remarks import Remarks, counted
from covjax.data.series.merging import Reading

Span = tuple[datetime.date, datetime.date]


def without_spans(reading: Reading, spans: Sequence[Span], remarks: Remarks) -> Reading:
    """Without the counts that cover any day of these, in any of their publications."""
    rows, vintages = reading.rows, reading.vintages
    for first, last in spans:
        begins = rows["date"] - pd.to_timedelta(rows["days"].fillna(1) - 1, unit="D")
        inside = (rows["date"] >= pd.Timestamp(first)) & (begins <= pd.Timestamp(last))
        for stream, own in rows[inside].groupby("stream"):
            count = counted(len(own), "count")
            remarks.append(f"{stream}: left out {count} from {first} to {last}, as the study asks")
            gone = vintages["date"].between(pd.Timestamp(first), own["date"].max())
            vintages = vintages[~(gone & (vintages["stream"] == stream))]
        rows = rows[~inside]
    return reading._replace(rows=rows, vintages=vintages)


def added_up(
    reading: Reading,
    days: int,
    flows: Collection[str],
    signed: Collection[str],
    problems: Problems,
    remarks: Remarks,
) -> Reading:
    """Daily counts of events as totals of so many days, back from each stream's last date.

    A negative count corrects earlier ones, and so belongs in its total.
    """
    rows = reading.rows
    is_daily = rows["stream"].isin(flows) & (rows["days"].fillna(1) == 1)
    daily = rows[is_daily].sort_values("date", kind="stable")
    if "censored" in daily:
        cause = "<{count:g} is censored, so add_up_days cannot add it to other days"
        problems.add_rows(daily[daily["censored"].isin([True])], cause)
    since = (daily.groupby("stream")["date"].transform("max") - daily["date"]).dt.days
    groups = daily.groupby([daily["stream"], daily["age"], since // days])
    totals = groups.tail(1).assign(
        days=float(days),
        count=groups["count"].transform("sum").loc[groups.tail(1).index],
        whole=groups["date"].transform("nunique").loc[groups.tail(1).index] == days,
    )
    for stream, own in totals.groupby("stream"):
        remarks.append(f"{stream}: added up daily counts into totals of {days} days")
        if short := (~own["whole"]).sum():
            remarks.append(f"{stream}: left out {counted(short, 'total')} with a day missing")
    joined = pd.concat([rows[~is_daily], totals[totals["whole"]].drop(columns="whole")])
    below = (joined["count"] < 0) & ~joined["stream"].isin(signed)
    for stream, own in joined[below].groupby("stream"):
        remarks.append(
            f"{stream}: left out {counted(len(own), 'negative total')} "
            f"(the first: {own['place'].iloc[0]})"
        )
    vintages = reading.vintages[~reading.vintages["stream"].isin(daily["stream"])]
    return reading._replace(rows=joined[~below], vintages=vintages)
