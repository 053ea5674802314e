"""The observations that a forecast is of: which series, over how many days, among how many."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from covjax.data.remarks import Remarks, counted
from covjax.data.tables.ages import Band, parse_band
from covjax.errors import InputError
from covjax.problem.problem import Problem
from covjax.study.streams import Series

_RECENT_ROWS = 8
_STILL_REPORTED = pd.Timedelta(days=56)


def schedule(problem: Problem, dates: pd.DatetimeIndex, remarks: Remarks) -> pd.DataFrame:
    """A row a day for each series, with its usual period and as many tested as of late."""
    observed = problem.data.observations.sort_values("date", kind="stable")
    parts, left_out = [], {}
    for one in problem.series:
        if one.settings.family.given == "log_sd":
            continue  # an estimate that was made from data, and is not itself observed
        stream = observed[observed["stream"] == one.stream]
        rows = stream[stream["age"] == one.band].tail(_RECENT_ROWS)
        if reason := _why_not(problem, one, rows, dates[0]):
            left_out[one.stream, one.band] = reason
            continue
        tested = one.settings.family.given == "total"
        row = {
            "stream": one.stream,
            "age": one.band,
            "count": 0.0 if one.settings.family.is_whole else (one.settings.per or 1) / 2,
            "total": float(max(round(rows["total"].median()), 1)) if tested else math.nan,
            "days": usual_period(rows if len(rows) else stream.tail(_RECENT_ROWS)),
        }
        parts.append(pd.DataFrame({"date": dates, "log_sd": math.nan, **row}))
    if not parts:
        raise InputError(
            f"no stream was being observed by {problem.until}, so none can be forecast"
        )
    planned = pd.concat(parts, ignore_index=True)
    remarks += [*_meanings(problem, planned), *_omissions(left_out, planned), *_last_data(problem)]
    return planned


def usual_period(rows: pd.DataFrame) -> int:
    """The days that most of these counts cover; one day, if no period is that usual."""
    shares = rows["days"].value_counts(normalize=True)
    return int(shares.index[0]) if len(shares) and shares.iloc[0] > 0.5 else 1


def some_ages(bands: Sequence[str] | None) -> str | None:
    """The ages that these bands make up, unless that is everyone."""
    spans: list[Band] = []
    for band in sorted(map(parse_band, bands or ()), key=lambda band: band.low):
        if spans and spans[-1].high == band.low - 1:
            spans[-1] = spans[-1]._replace(high=band.high)
        else:
            spans.append(band)
    labels = [span.label for span in spans]
    return None if "all" in labels else ", ".join(labels) or None


def _why_not(problem: Problem, one: Series, rows: pd.DataFrame, first: pd.Timestamp) -> str | None:
    has_stopped = rows.empty or rows["date"].iloc[-1] < first - _STILL_REPORTED
    if one.settings.family.is_proportion and has_stopped:
        return "no data in the last eight weeks"
    if any(
        name not in problem.priors and problem.study.parameter(name).fixed is None
        for name in problem.study.parameters_in(one.settings.noise)
    ):
        return "no data to tell its noise"
    return None


def _meanings(problem: Problem, planned: pd.DataFrame) -> Iterator[str]:
    """What each row stands for."""
    study, series = problem.study, planned.drop_duplicates(["stream", "age"])
    alike = series.groupby("stream")["days"].transform("nunique") == 1
    named = series.assign(
        name=series["stream"].where(alike, series["stream"] + " at ages " + series["age"]),
        adds_up=series["stream"].isin(study.event_streams) | (series["days"] == 1),
    )
    for (days, adds_up), own in named.groupby(["days", "adds_up"]):
        meaning = f"the {'total' if adds_up else 'mean'} of the {days} days to its date"
        overlap = f" These rows overlap: to add them up, take one in {days}." * bool(adds_up)
        ending = "for one day." if days == 1 else f"{meaning}.{overlap}"
        yield f"Each value of {', '.join(own['name'].unique())} is {ending}"
    for name, own in series.groupby("stream", sort=False):
        bands = (study.streams[name].adds_over_ages and study.streams[name].bands) or ()
        if 1 < len(own) == len(bands) and (ages := some_ages(bands)):
            yield f'For {name}, the age "all" is the sum of its bands: ages {ages} only.'


def _omissions(left_out: dict[tuple[str, str], str], planned: pd.DataFrame) -> Iterator[str]:
    partly = set(planned["stream"])
    for reason in dict.fromkeys(left_out.values()):
        names = dict.fromkeys(
            f"{stream} at ages {band}" if stream in partly else stream
            for (stream, band), own in left_out.items()
            if own == reason
        )
        yield f"Not forecast, with {reason}: {', '.join(names)}."


def _last_data(problem: Problem) -> Iterator[str]:
    dates = problem.data.observations["date"]
    if len(dates) and (gap := (problem.until - dates.max().date()).days):
        yield (
            f"The data stop on {dates.max().date()}, {counted(gap, 'day')} before the fit does. "
            f"The forecast starts after {problem.until}."
        )
