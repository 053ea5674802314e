"""Observations simulated from known parameters."""

import jax
import numpy as np
import pandas as pd

from covjax.arguments import LARGEST_SEED, whole_number
from covjax.errors import InputError
from covjax.models.contract import daily_counts
from covjax.problem import density
from covjax.problem.observed.censoring import is_censored
from covjax.problem.observed.panels import drawn
from covjax.problem.parameters import Parameters
from covjax.problem.problem import Problem
from covjax.transitions.randomness import NoiseKind, randomness


def simulate_observations(
    problem: Problem, params: Parameters, seed: int, noise: NoiseKind | None = "infections"
) -> pd.DataFrame:
    """The problem's observations in the long format, with every count drawn afresh.

    Dates, bands and numbers tested stay as they are, and a value that was censored is so again if
    it is below its limit. Without `noise`, the epidemic itself is the expectation model's. A joint
    problem's have a `region`.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be what `covjax.load` gives, not {problem!r:.60}")
    seed = whole_number("seed", seed, 0, LARGEST_SEED)
    generator = np.random.default_rng(seed)
    if problem.recipe.joint:
        seeds = generator.integers(LARGEST_SEED, size=len(problem.parts))
        parts = [
            simulate_observations(part, values, own, noise).assign(region=part.region)
            for part, values, own in zip(
                problem.parts, problem.regional(params), seeds, strict=True
            )
        ]
        return pd.concat(parts, ignore_index=True)

    bound, parameters = problem.bound, problem.vector(params)
    chosen_noise = None if noise is None else randomness(noise, "exact")
    if chosen_noise is None or problem.model.days is None:
        counts = daily_counts(problem.instance.bound, parameters)
    else:
        keys = jax.random.split(jax.random.key(seed), len(problem.dates))
        counts = daily_counts(problem.instance.bound, parameters, keys, chosen_noise)
    expected, dispersion = jax.device_get(density.expected_observations(bound, parameters, counts))

    rows = problem.data.observations.drop(columns="place")
    limits, dispersion = rows["count"].copy(), np.broadcast_to(dispersion, expected.shape)
    for column, one in enumerate(problem.series):
        chosen = rows[(rows["stream"] == one.stream) & (rows["age"] == one.band)]
        cells = problem.dates.get_indexer(chosen["date"]), column
        values = drawn(one.settings, chosen, generator, expected[cells], dispersion[cells])
        rows.loc[chosen.index, "count"] = values
    hidden = is_censored(rows) & (rows["count"] < limits)
    rows = rows.drop(columns="censored")
    if rows["log_sd"].isna().all():
        rows = rows.drop(columns="log_sd")
    rows = rows.astype({"count": float if (rows["count"] % 1).any() else "int64", "total": "Int64"})
    if hidden.any():
        rows["count"] = rows["count"].astype(object).mask(hidden, limits.map("<{:.15g}".format))
    return rows
