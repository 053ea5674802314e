"""Each series of counts along a forecast's paths, from its past into its future.

Past counts are as they will finally be: those that are still incomplete differ from path to path.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from covjax.analysis.scoring.forecast_scores import NOISE_REPEATS, Paths
from covjax.observation.families import FLOOR
from covjax.problem.observed.censoring import is_censored
from covjax.results.predictive import by_day, have_a_sum
from covjax.study.streams import Series

WEEK = 7
_YEAR = pd.Timedelta(days=365)


class Course(NamedTuple):
    stream: str
    age: str
    days: int
    """That each value covers."""
    values: pd.DataFrame
    """A row for each date, and a column for each path."""
    reported: pd.Series
    """The counts as they stand, by date."""

    def weekly(self, weekday: int, adds_up: bool) -> "Course":
        """On one day of the week. Daily events become totals, in the weeks that have every day."""
        values, reported, days = self.values, self.reported, self.days
        if adds_up and days == 1:
            values, reported = (
                x.asfreq("D").rolling(WEEK).sum().dropna() for x in (values, reported)
            )
            days = WEEK
        on_the_day = (x[x.index.day_of_week == weekday] for x in (values, reported))
        return Course(self.stream, self.age, days, *on_the_day)


def courses(paths: Paths, planned: pd.DataFrame) -> Iterator[Course]:
    """For the last year and the forecast, with each stream's sum over ages after its bands."""
    problem, generator = paths.problem, np.random.default_rng([paths.seed, 2])
    periods = planned.groupby(["stream", "age"])["days"].first()
    by_stream: dict[str, list[Course]] = {}
    for column, one in enumerate(problem.series):
        if (one.stream, one.band) in periods and not one.settings.family.is_proportion:
            course = _course(paths, one, column, int(periods[one.stream, one.band]), generator)
            by_stream.setdefault(one.stream, []).append(course)
    for name, own in by_stream.items():
        yield from own
        stream = problem.study.streams[name]
        bands = (stream.adds_over_ages and stream.bands) or ()
        if len(own) == len(bands) and have_a_sum(bands) and len({c.days for c in own}) == 1:
            values = sum((course.values for course in own[1:]), own[0].values).dropna()
            reported = sum((course.reported for course in own[1:]), own[0].reported).dropna()
            yield Course(name, "all", own[0].days, values, reported)


def _course(
    paths: Paths, one: Series, column: int, days: int, generator: np.random.Generator
) -> Course:
    problem, family = paths.problem, one.settings.family
    until, rows = pd.Timestamp(problem.until), problem.data.observations
    own = (rows["stream"] == one.stream) & (rows["age"] == one.band) & (rows["days"] == days)
    rows = rows[own & rows["date"].between(until - _YEAR, until)].set_index("date")
    reported, censored = rows["count"], is_censored(rows)
    dates = problem.dates[-paths.expected.shape[1] :]
    means, spread = (
        np.tile(x[..., column].T, NOISE_REPEATS)
        for x in (paths.expected, by_day(paths.dispersion, paths.expected))
    )
    drawn = pd.DataFrame(family.draw(generator, 0 * means, means, spread), dates, dtype=float)
    past = pd.DataFrame(np.repeat(reported.to_numpy()[:, None], means.shape[1], 1), reported.index)
    if censored.any():  # any value from 0 up to the limit is as likely as another
        limits = past.loc[censored].to_numpy()
        below = np.minimum(limits, limits * generator.random(limits.shape))
        past.loc[censored] = np.floor(below) if family.is_whole else below
    if paths.completeness is not None:
        shares = np.tile(paths.completeness[..., column].T, NOISE_REPEATS)
        recent = dates[: len(shares)].intersection(past.index)
        days_of = dates.get_indexer(recent)
        so_far, usual = past.loc[recent].to_numpy(), np.maximum(means[days_of], FLOOR)
        if family.is_whole:
            excess = family.variance(None, usual, spread[days_of]) / usual - 1
            past.loc[recent] = _completed(so_far, usual, excess, shares[days_of], generator)
        else:
            past.loc[recent] = so_far / shares[days_of]
    # A day that has no count yet takes the model's, so that its week has a total.
    lacking = (dates > until) | (
        (days == 1) & ~dates.isin(past.index) & (dates > until - pd.Timedelta(days=WEEK))
    )
    values = pd.concat([past, drawn[lacking]]).sort_index()
    return Course(one.stream, one.band, days, values, reported[~censored])


def _completed(
    counts: Float[np.ndarray, "day path"],
    means: np.ndarray,
    excess: np.ndarray,
    shares: np.ndarray,
    generator: np.random.Generator,
) -> Float[np.ndarray, "day path"]:
    """What is still to come has the Poisson rate that the model and the count so far give together.

    `excess` is the variance over the mean, less 1. A share above 1 means a revision downwards.
    """
    size = means / np.maximum(excess, 1e-9)
    rates = generator.gamma(size + counts, means / (size + means))
    to_come = generator.poisson(rates * np.maximum(1 / shares - 1, 0))
    return generator.binomial(counts.astype(np.int64), np.minimum(1 / shares, 1)) + to_come
