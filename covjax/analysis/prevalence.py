"""Smoothed, poststratified prevalence from a survey's swabs."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from covjax.data.ages import parse_band
from covjax.errors import InputError, unknown
from covjax.inference.smoothing import DAYS_BETWEEN_KNOTS, Swabs, smooth
from covjax.observation.distributions import PROPORTIONS
from covjax.studies.predictive import INTERVAL, ROW, interval
from covjax.studies.problem import Problem

_DRAWS = 1_000
_FEWEST_DATES = 3
_MOST_KNOTS = 4_000
# Neighbouring days of a smooth curve would not be independent observations.
_DAYS_APART = pd.Timedelta(days=14)


@dataclass(frozen=True, eq=False, repr=False)
class Prevalence:
    problem: Problem
    stream: str
    swabs: pd.DataFrame
    table: pd.DataFrame
    """By `date` and `age`: the share positive with its interval, and the number as a lognormal."""

    def __repr__(self) -> str:
        return f"<Prevalence from {self.stream} in {self.problem.region}>"

    @property
    def smoothed_stream(self) -> str | None:
        """The study's stream that `smooths` this one, if it has one."""
        streams = self.problem.study.streams
        return next((name for name, one in streams.items() if one.smooths == self.stream), None)

    @property
    def observations(self) -> pd.DataFrame:
        """All the problem's, with estimates a fortnight or more apart in place of these swabs."""
        if self.smoothed_stream is None:
            raise InputError(
                f"the study has no stream for the estimates: add one with "
                f'distribution = "lognormal" and smooths = "{self.stream}"'
            )
        dates: list[pd.Timestamp] = []
        for date in sorted(set(self.swabs["date"])):
            if not dates or date - dates[-1] >= _DAYS_APART:
                dates.append(date)
        table, rows = self.table, self.problem.data.observations
        chosen = table[table["date"].isin(dates) & table["age"].isin(self.swabs["age"])]
        counts = chosen["people"].round().clip(lower=1)
        estimates = chosen.assign(stream=self.smoothed_stream, count=counts, days=1, total=np.nan)
        others = rows[~rows["stream"].isin([self.stream, self.smoothed_stream])]
        both = pd.concat([others[ROW], estimates[ROW]], ignore_index=True)
        return both.astype({"count": "int64", "total": "Int64"})


def prevalence(problem: Problem, stream: str | None = None, *, seed: int = 0) -> Prevalence:
    """Smooth a stream of positives and totals over time and age, and weight it by population.

    Without a `stream`, the one that the study has a smoothed stream for, or else its only survey.
    """
    rows = problem.data.observations
    stream = _chosen(problem, stream)
    swabs = rows[rows["stream"] == stream]
    series = [
        one for one in problem.series if one.stream == stream and one.band in set(swabs["age"])
    ]
    bands = [one.band for one in series]
    for one, other in combinations(map(parse_band, bands), 2):
        if one.overlaps(other):
            raise InputError(f"stream {stream}: the bands {one.label} and {other.label} overlap")
    if swabs["date"].nunique() < _FEWEST_DATES:
        raise InputError(f"stream {stream}: a curve needs swabs on {_FEWEST_DATES} dates or more")
    # A count over several days stands at their middle.
    swabs = swabs.assign(date=swabs["date"] - pd.to_timedelta((swabs["days"] - 1) // 2, unit="D"))
    dates = pd.date_range(swabs["date"].min(), swabs["date"].max())
    if len(dates) * len(bands) > _MOST_KNOTS * DAYS_BETWEEN_KNOTS:
        raise InputError(f"stream {stream}: its weeks times its bands are over {_MOST_KNOTS:,}")

    places = dates.get_indexer(swabs["date"]), pd.Index(bands).get_indexer(swabs["age"])
    shares = smooth(Swabs(*places, *swabs[["count", "total"]].to_numpy(float).T), _DRAWS, seed)
    people = {one.band: one.weights @ problem.people for one in series}
    positive = {band: shares[..., index] * people[band] for index, band in enumerate(bands)}
    if len(bands) > 1:
        positive["all"], people["all"] = sum(positive.values()), sum(people.values())
    tables = [
        pd.DataFrame({"date": dates, "age": band, **interval(draws / people[band])}).assign(
            people=np.exp(np.log(draws).mean(0)), log_sd=np.log(draws).std(0)
        )
        for band, draws in positive.items()
    ]
    table = pd.concat(tables, ignore_index=True)[["date", "age", *INTERVAL, "people", "log_sd"]]
    return Prevalence(problem, stream, swabs[ROW], table)


def _chosen(problem: Problem, stream: str | None) -> str:
    streams, observed = problem.study.streams, set(problem.data.observations["stream"])
    surveys = [
        name
        for name, one in streams.items()
        if name in observed and one.distribution in PROPORTIONS and one.against is None
    ]
    if not surveys:
        raise InputError(f"{problem.region} has no stream of positives and totals to smooth")
    if stream is not None and stream not in surveys:
        raise InputError(unknown("observed stream of swabs", stream, surveys))
    likely = [
        name for name in surveys if any(s.smooths == name for s in streams.values())
    ] or surveys
    if stream is None and len(likely) > 1:
        raise InputError(f"choose the stream to smooth with --stream: {', '.join(likely)}")
    return stream or likely[0]
