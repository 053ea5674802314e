"""Scaling a forecast's counts so that they go on from the latest data."""

from collections.abc import Collection

import numpy as np
from jaxtyping import Float

from covjax.data.remarks import Remarks
from covjax.problem.problem import Problem

# Added to both sides of a ratio of counts, so that a handful cannot rescale a stream.
_PRIOR_COUNT = 10


def anchors(
    problem: Problem,
    recent: Float[np.ndarray, "path day series"],
    dispersion: Float[np.ndarray, "path series"],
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
    factors, scaled = np.ones_like(dispersion), {}
    for name in counted:
        own = rows[rows["stream"] == name]
        if own.empty:  # all beds, say, follow the streams of each kind of bed
            parts = problem.study.SUMS.get(streams[name].quantity, ())
            own = rows[rows["stream"].isin([n for n in counted if streams[n].quantity in parts])]
        if own.empty:
            continue
        series = [columns[key] for key in zip(own["stream"], own["age"], strict=True)]
        means = recent[:, dates.get_indexer(own["date"]), series]
        fitted = means.sum(1) + _PRIOR_COUNT
        family = streams[own["stream"].iloc[0]].family
        variance = family.variance(None, means, dispersion[:, series]).sum(1)
        error = np.sqrt(variance) / fitted * generator.standard_normal(len(means))
        ratio = (own["count"].sum() + _PRIOR_COUNT) / fitted * np.exp(error)
        factors[:, [one.stream == name for one in problem.series]] = ratio[:, None]
        scaled[name] = f"{name} by {np.median(ratio):.2f}"
    if scaled:
        remarks.append(
            f"Counts are scaled to meet their data of the last {len(dates)} days: "
            f"{', '.join(scaled.values())}."
        )
    if len(dates) and (others := [name for name in counted if name not in scaled]):
        remarks.append(
            f"Not scaled, with no data in the last {len(dates)} days: {', '.join(others)}."
        )
    return factors
