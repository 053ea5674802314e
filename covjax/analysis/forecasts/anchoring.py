"""Scaling a forecast's counts so that they go on from the latest data."""

from collections.abc import Collection

import numpy as np
from jaxtyping import Float

from covjax.data.remarks import Remarks
from covjax.observation.families import Family
from covjax.problem.observed.censoring import is_censored
from covjax.problem.observed.panels import given_in
from covjax.problem.problem import Problem

# Added to both sides of a ratio of counts, so that a handful cannot rescale a stream.
_PRIOR_COUNT = 10


def anchors(
    problem: Problem,
    recent: Float[np.ndarray, "path day series"],
    dispersion: Float[np.ndarray, "path day series"],
    generator: np.random.Generator,
    planned: Collection[str],
    remarks: Remarks,
) -> Float[np.ndarray, "path series"]:
    """For each stream of counts, its recent data over the model's values, with sampling error.

    A fit to months of data can run above or below a stream for weeks, and would go on doing so.
    """
    streams, rows = problem.study.streams, problem.data.observations
    dates = problem.dates[len(problem.dates) - recent.shape[1] :]
    counted = [n for n, one in streams.items() if n in planned and not one.family.is_proportion]
    rows = rows[rows["date"].isin(dates) & rows["stream"].isin(counted)]
    columns = {(one.stream, one.band): index for index, one in enumerate(problem.series)}
    factors, scaled = np.ones((len(recent), len(columns))), {}
    negative = []
    for name in counted:
        own = rows[rows["stream"] == name]
        if own.empty:  # all beds, say, follow the streams of each kind of bed
            parts = problem.study.SUMS.get(streams[name].quantity, ())
            own = rows[rows["stream"].isin([n for n in counted if streams[n].quantity in parts])]
        if own.empty:
            continue
        series = [columns[key] for key in zip(own["stream"], own["age"], strict=True)]
        means, spread = (x[:, dates.get_indexer(own["date"]), series] for x in (recent, dispersion))
        values = own["count"].to_numpy(float)
        if min(values.min(), means.min()) < 0:
            negative.append(name)
            continue
        # A censored value counts against the model only where that is above the limit.
        values = np.where(is_censored(own), np.minimum(means, values), values)
        family = streams[own["stream"].iloc[0]].family
        ratio, error = _ratio(family, values, means, family.variance(given_in(own), means, spread))
        ratio *= np.exp(error * generator.standard_normal(len(means)))
        factors[:, [one.stream == name for one in problem.series]] = ratio[:, None]
        scaled[name] = f"{name} by {np.median(ratio):.2f}"
    if scaled:
        remarks.append(
            f"Counts are scaled to meet their data of the last {len(dates)} days: "
            f"{', '.join(scaled.values())}."
        )
    if negative:
        remarks.append(f"Not scaled, with values below 0: {', '.join(negative)}.")
    if len(dates) and (others := [n for n in counted if n not in (*scaled, *negative)]):
        remarks.append(
            f"Not scaled, with no data in the last {len(dates)} days: {', '.join(others)}."
        )
    return factors


def _ratio(
    family: Family, values: np.ndarray, means: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each path, the data over the model, and the standard error of its logarithm."""
    if not (family.is_whole or family.is_signed):  # the model gives medians
        error = np.sqrt((variance / means**2).sum(1)) / means.shape[1]
        return np.exp(np.log(values / means).mean(1)), error
    error = np.sqrt(variance.sum(1))
    # Where the unit is not a person, a handful is what the noise could hide.
    handful = _PRIOR_COUNT if family.is_whole else error
    fitted = means.sum(1) + handful
    return (values.sum(1) + handful) / fitted, error / fitted
