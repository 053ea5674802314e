"""How much of its final value each of a stream's latest counts has reached."""

import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from covjax.data.region import RegionData

SETTLED_DAYS = 56
"""A count of this age is taken as final."""
_MOST_PUBLICATIONS = 60
_FEWEST_PUBLICATIONS = 2
# Reporting changes, so a publication counts half as much as one that is this many days later.
_HALF_LIFE = 84


class Completeness(NamedTuple):
    """By age or by date: the median share, and the sd of its logarithm."""

    share: Float[np.ndarray, "day"]
    log_sd: Float[np.ndarray, "day"]
    unknown: Bool[np.ndarray, "day"]
    """Where it should have been estimated, but too few counts have been revised."""


def ages_of(
    name: str, data: RegionData, dates: pd.DatetimeIndex, until: datetime.date
) -> Float[np.ndarray, "day"]:
    """In days, when published. Infinite with no count, and for forecasts, which are final."""
    rows = _rows(name, data, until)
    if rows.empty:
        return np.full(len(dates), np.inf)
    ages = np.maximum((_published(name, data, rows) - dates).days, 0)
    return np.where(dates.isin(rows["date"]), ages, np.inf)


def estimated(
    name: str, data: RegionData, dates: pd.DatetimeIndex, until: datetime.date
) -> Completeness:
    """A stream's completeness by date."""
    rows = _rows(name, data, until)
    period = 1 if rows.empty else int(rows["days"].mode().iloc[0])
    vintages = data.vintages[data.vintages["stream"] == name]
    by_age = estimate(vintages, _published(name, data, rows), period)
    places = np.minimum(ages_of(name, data, dates, until) / period, len(by_age.share) - 1)
    return Completeness(*(values[places.astype(int)] for values in by_age))


def _rows(name: str, data: RegionData, until: datetime.date) -> pd.DataFrame:
    rows = data.observations
    return rows[(rows["stream"] == name) & (rows["date"] <= pd.Timestamp(until))]


def _published(name: str, data: RegionData, rows: pd.DataFrame) -> pd.Timestamp:
    """Data that were not read from a file, or that an earlier release stored, do not say."""
    latest = rows["as_of"].fillna(rows["date"]).max()
    return pd.Timestamp(data.published.get(name, latest))


def estimate(vintages: pd.DataFrame, published: pd.Timestamp, period: int) -> Completeness:
    """By age in whole periods, to the first that is settled: a chain ladder, over all bands.

    Each earlier publication's count of an age is compared with what it has since become, itself
    made up to its final value. So the oldest age is estimated first.
    """
    settled = -(-SETTLED_DAYS // period)
    share, log_sd, unknown = np.ones(settled + 1), np.zeros(settled + 1), np.ones(settled + 1, bool)
    unknown[-1] = False
    if vintages.empty:
        return Completeness(share, log_sd, unknown)
    since, counts, now, age_then, age_now = _then_and_now(vintages, published, period)
    days, publication = np.unique(since, return_inverse=True)
    for age in reversed(range(settled)):
        own = (age_then == age) & (age_now > age)
        made_up = now[own] / share[np.minimum(age_now[own], settled)]
        sums = [np.bincount(publication[own], x, len(days)) for x in (counts[own], made_up)]
        then, final, old = np.array([*sums, days])[:, sums[1] > 0][:, :_MOST_PUBLICATIONS]
        if len(final) >= _FEWEST_PUBLICATIONS:
            share[age], log_sd[age] = _ratio(then, final, 0.5 ** ((old - old[0]) / _HALF_LIFE))
            unknown[age] = False
        else:
            share[age], log_sd[age] = share[age + 1], log_sd[age + 1]
    # An age between two that are known, or after them, is close to its neighbour.
    return Completeness(share, log_sd, np.logical_and.accumulate(unknown))


def _then_and_now(
    vintages: pd.DataFrame, published: pd.Timestamp, period: int
) -> tuple[np.ndarray, ...]:
    """For each recent count in each publication: the days since that, its value and its latest, and
    its age then and now. A revision of the whole past says nothing of delays, so the latest value
    of an old count is the one that it had when it settled."""
    # A row stands until another replaces it, and an empty one withdraws the count.
    stated = vintages.assign(count=vintages["count"].fillna(-1))
    table = stated.pivot_table("count", ["date", "age"], "as_of", "last").ffill(axis=1)
    counts = table.to_numpy(float)
    dates, days = (
        np.asarray(x, "datetime64[D]") for x in (table.index.get_level_values(0), table.columns)
    )
    ages = (days - dates[:, None]).astype(int)
    last = np.maximum((ages < SETTLED_DAYS + period).sum(1) - 1, 0)
    latest = counts[np.arange(len(counts)), last]
    row, column = np.nonzero((counts >= 0) & (latest[:, None] >= 0) & (ages < SETTLED_DAYS))
    since, old = ((published - pd.DatetimeIndex(x)).days.to_numpy() for x in (days, dates))
    then = np.maximum(ages[row, column], 0) // period
    return since[column], counts[row, column], latest[row], then, old[row] // period


def _ratio(then: np.ndarray, final: np.ndarray, recency: np.ndarray) -> tuple[float, float]:
    """The median of the next publication's share, and its log sd.

    That sd is the publications' spread beyond binomial chance, which a count's own distribution
    has already, together with the error of the mean.
    """
    weights = recency * final / (recency @ final)
    mean, concentration = max(recency @ then, 0.5) / (recency @ final), weights @ weights
    chance = max(mean * (1 - mean), 0) / final
    spread = weights @ ((then / final - mean) ** 2 - (1 - weights) * chance)
    spread = max(spread, 0) / max(1 - concentration, 1 / len(final))
    error = weights**2 @ (spread + chance)
    variance = np.log1p((spread + error) / mean**2)
    # James and Stein's estimate, so that one odd publication does not pass for the rule.
    mean = 1 + (mean - 1) * max(1 - error / max((mean - 1) ** 2, 1e-12), 0)
    return mean * np.exp(-variance / 2), np.sqrt(variance)
