"""Each series of counts along a forecast's paths, from its past into its future.

Past counts are as they will finally be: those that are still incomplete differ from path to path.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from covjax.analysis.scoring.forecast_scores import NOISE_REPEATS, Paths
from covjax.results.predictive import have_a_sum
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
        bands = problem.study.streams[name].bands or ()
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
    reported = rows[own & rows["date"].between(until - _YEAR, until)].set_index("date")["count"]
    dates = problem.dates[-paths.expected.shape[1] :]
    means, spread = (
        np.tile(x[..., column].T, NOISE_REPEATS) for x in (paths.expected, paths.dispersion)
    )
    drawn = pd.DataFrame(family.draw(generator, 0 * means, means, spread), dates, dtype=float)
    past = pd.DataFrame(np.repeat(reported.to_numpy()[:, None], len(spread), 1), reported.index)
    if paths.completeness is not None:
        shares = np.tile(paths.completeness[..., column].T, NOISE_REPEATS)
        recent = dates[: len(shares)].intersection(past.index)
        days_of = dates.get_indexer(recent)
        excess = family.variance(None, means[days_of], spread) / means[days_of] - 1
        final = _completed(
            past.loc[recent].to_numpy(), means[days_of], excess, shares[days_of], generator
        )
        past.loc[recent] = final
    # A day that has no count yet takes the model's, so that its week has a total.
    lacking = (dates > until) | (
        (days == 1) & ~dates.isin(past.index) & (dates > until - pd.Timedelta(days=WEEK))
    )
    return Course(
        one.stream, one.band, days, pd.concat([past, drawn[lacking]]).sort_index(), reported
    )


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
